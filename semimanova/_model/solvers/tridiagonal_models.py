"""The Gaussian part as a function of the penalty, at a cost of O(|V|) a sample for each value.

An orthogonal change of basis makes each S_V tridiagonal, with the sample's residual r along the
last axis. With the pivots f of that matrix plus λI,

    log|Σ_V| = Σ log f,    rᵀΣ_V⁻¹r = |r|² / f_last,    tr Σ_V⁻¹ = d log|Σ_V| / dλ = Σ f′ / f.

The matrices of all samples and labellings are laid end to end, so one call serves all.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from . import engines


class Values(NamedTuple):
    """Sums over the samples at a given penalty, each of shape (models,)."""

    deviance: NDArray  # −2ℓ
    complexity: NDArray  # tr Σ⁻¹
    target_trace: NDArray  # tr TΣ⁻¹, the derivative of log|Σ|


class Terms(NamedTuple):
    """The sums that the search needs, each (models,). A ``_decay`` is minus a derivative in λ."""

    quadratic: NDArray  # rᵀΣ⁻¹r
    quadratic_decay: NDArray
    complexity: NDArray  # tr Σ⁻¹
    complexity_decay: NDArray
    target_trace: NDArray  # tr TΣ⁻¹


@dataclass(frozen=True)
class Spectra:
    """A batch of models, each a stretch of one tridiagonal matrix.

    It has the eigenvalues of the covariances, and serves for any penalty without finding them.
    """

    # One value for each position on the diagonal.
    diagonal: NDArray
    coupling: NDArray  # to the next position; 0 where a block ends
    multiplicity: NDArray  # how many samples share the position
    squared_residual: NDArray
    trace_weight: NDArray  # the multiplicity, unless the target rescaled the features
    # One value for each model.
    length: NDArray  # the number of its positions
    offset: NDArray  # the part of −2ℓ that does not depend on λ

    engine: str = "numpy"

    PER_POSITION = ("diagonal", "coupling", "multiplicity", "squared_residual", "trace_weight")

    @classmethod
    def concatenate(cls, batches: Sequence["Spectra"]) -> "Spectra":
        """Lay the models of several batches end to end."""
        if len(batches) == 1:
            return batches[0]
        names = [*cls.PER_POSITION, "length", "offset"]
        joined: dict[str, Any] = {
            name: np.concatenate([getattr(batch, name) for batch in batches]) for name in names
        }
        return replace(batches[0], **joined)

    def select(self, models: NDArray) -> "Spectra":
        """Take the models with these indices, which may repeat."""
        length = self.length[models]
        new_starts = np.cumsum(length) - length
        shift = self._starts[models] - new_starts
        positions = np.arange(length.sum()) + np.repeat(shift, length)
        chosen = {name: getattr(self, name)[positions] for name in self.PER_POSITION}
        return replace(self, **chosen, length=length, offset=self.offset[models])

    def weighted_sum(self, weights: NDArray) -> "Spectra":
        """Make one model whose deviance is the sum of these models', with ``weights`` (models,)."""
        position_weights = np.repeat(weights, self.length)
        return Spectra(
            diagonal=self.diagonal,
            coupling=self.coupling,
            multiplicity=self.multiplicity * position_weights,
            squared_residual=self.squared_residual * position_weights,
            trace_weight=self.trace_weight * position_weights,
            length=self.length.sum(keepdims=True),
            offset=np.array([self.offset @ weights]),
            engine=self.engine,
        )

    def reduce(self, values: NDArray, operation: np.ufunc = np.add) -> NDArray:
        """Combine one value for each position into one for each model."""
        return operation.reduceat(values, self._starts)

    def evaluate(self, penalties: NDArray) -> Values:
        """Compute each model's deviance and traces at its entry of ``penalties`` (models,)."""
        pivots, log_slope, _ = self._pivots(penalties)
        deviances = self.multiplicity * np.log(pivots) + self.squared_residual / pivots
        return Values(
            deviance=self.offset + self.reduce(deviances),
            complexity=self.reduce(self.trace_weight * log_slope),
            target_trace=self.reduce(self.multiplicity * log_slope),
        )

    def terms(self, penalties: NDArray) -> Terms:
        """Compute what the search needs of each model, at its entry of ``penalties`` (models,)."""
        pivots, log_slope, decay = self._pivots(penalties)
        quadratic = self.squared_residual / pivots
        return Terms(
            quadratic=self.reduce(quadratic),
            quadratic_decay=self.reduce(quadratic * log_slope),
            complexity=self.reduce(self.trace_weight * log_slope),
            complexity_decay=self.reduce(self.trace_weight * decay),
            target_trace=self.reduce(self.multiplicity * log_slope),
        )

    @cached_property
    def _starts(self) -> NDArray:
        return np.cumsum(self.length) - self.length

    def _pivots(self, penalties: NDArray) -> Sequence[NDArray]:
        return engines.pivots(self.diagonal, self.coupling, self.length, penalties, self.engine)
