"""The Gaussian part as a function of the penalty, at a cost of O(|V|) a sample for each value.

An orthogonal change of basis makes each S_V tridiagonal, with the sample's residual r along the
last axis. With the pivots f of that matrix plus λI,

    log|Σ_V| = Σ log f,    rᵀΣ_V⁻¹r = |r|² / f_last,    tr Σ_V⁻¹ = d log|Σ_V| / dλ = Σ f′ / f.

The matrices of all samples and labellings are laid end to end, so one LAPACK call serves all.
"""

from collections.abc import Sequence
from dataclasses import dataclass, fields
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import blas, lapack


class Values(NamedTuple):
    """Sums over the samples, for each model."""

    deviance: NDArray  # −2ℓ
    complexity: NDArray  # tr Σ⁻¹
    target_trace: NDArray  # tr TΣ⁻¹, the derivative of log|Σ|


class Terms(NamedTuple):
    """What the search needs, for each model. A ``_decay`` is minus the derivative in λ."""

    quadratic: NDArray  # rᵀΣ⁻¹r
    quadratic_decay: NDArray
    complexity: NDArray
    complexity_decay: NDArray
    target_trace: NDArray


@dataclass(frozen=True)
class Spectra:
    """A batch of models, each a stretch of one tridiagonal matrix."""

    # One value for each position on the diagonal.
    diagonal: NDArray
    coupling: NDArray  # to the next position; 0 where a block ends
    multiplicity: NDArray  # how many samples share the position
    squared_residual: NDArray
    trace_weight: NDArray  # the multiplicity, unless the target rescaled the features
    # One value for each model.
    length: NDArray
    offset: NDArray  # the part of −2ℓ that does not depend on λ

    _PER_MODEL = ("length", "offset")

    @classmethod
    def concatenate(cls, batches: Sequence["Spectra"]) -> "Spectra":
        if len(batches) == 1:
            return batches[0]
        names = [field.name for field in fields(cls)]
        return cls(*(np.concatenate([getattr(b, name) for b in batches]) for name in names))

    def select(self, models: NDArray) -> "Spectra":
        """The models with these indices, which may repeat."""
        length = self.length[models]
        shift = self._starts[models] - (np.cumsum(length) - length)
        positions = np.arange(length.sum()) + np.repeat(shift, length)
        return Spectra(
            *(
                getattr(self, field.name)[models if field.name in self._PER_MODEL else positions]
                for field in fields(self)
            )
        )

    def weighted_sum(self, weights: NDArray) -> "Spectra":
        """One model whose deviance is the weighted sum of these models' deviances."""
        scale = np.repeat(weights, self.length)
        return Spectra(
            self.diagonal,
            self.coupling,
            self.multiplicity * scale,
            self.squared_residual * scale,
            self.trace_weight * scale,
            self.length.sum(keepdims=True),
            np.array([self.offset @ weights]),
        )

    def reduce(self, values: NDArray, operation: np.ufunc = np.add) -> NDArray:
        """Combine one value for each position into one for each model."""
        return operation.reduceat(values, self._starts)

    def evaluate(self, penalties: NDArray) -> Values:
        pivots, _, _, slope = self._pivots(penalties)
        parts = self.multiplicity * np.log(pivots) + self.squared_residual / pivots
        slope /= pivots
        return Values(
            self.offset + self.reduce(parts),
            self.reduce(self.trace_weight * slope),
            self.reduce(self.multiplicity * slope),
        )

    def terms(self, penalties: NDArray) -> Terms:
        pivots, carry, band, slope = self._pivots(penalties)
        log_slope = slope / pivots
        # −f″ follows the same recurrence as f′, from another source.
        slope *= log_slope
        source = np.zeros_like(pivots)
        np.multiply(carry, slope[:-1], out=source[1:])
        decay = blas.dtbsv(1, band, source, lower=1, diag=1, overwrite_x=1)
        decay *= -2
        decay += slope
        decay /= pivots

        quadratic = self.squared_residual / pivots
        return Terms(
            self.reduce(quadratic),
            self.reduce(quadratic * log_slope),
            self.reduce(self.trace_weight * log_slope),
            self.reduce(self.trace_weight * decay),
            self.reduce(self.multiplicity * log_slope),
        )

    @cached_property
    def _starts(self) -> NDArray:
        return np.cumsum(self.length) - self.length

    def _pivots(self, penalties: NDArray) -> tuple[NDArray, NDArray, NDArray, NDArray]:
        """f; the recurrence's coefficients −(e/f)², alone and as a band matrix; and f′."""
        shifted = np.repeat(penalties, self.length)
        shifted += self.diagonal
        pivots, carry, info = lapack.dpttrf(shifted, self.coupling[:-1], overwrite_d=1)
        if info:
            raise np.linalg.LinAlgError("A penalty below the feasibility bound was evaluated.")
        # f[k] = d[k] + λ − e²/f[k−1] gives f′[k] = 1 + (e/f[k−1])² f′[k−1]: a bidiagonal solve.
        carry *= -carry
        band = np.empty((2, len(pivots)), order="F")
        band[1, :-1] = carry
        slope = blas.dtbsv(1, band, np.ones_like(pivots), lower=1, diag=1, overwrite_x=1)
        return pivots, carry, band, slope
