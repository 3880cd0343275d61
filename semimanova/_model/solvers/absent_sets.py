"""The Gaussian part through each sample's absent set W, which is cheap when zeros are few.

With P = Σ⁻¹ and G = P_WW, the inverse of Σ_V, padded with zeros, is P − P_·W G⁻¹ P_W·, and
log|Σ_V| = log|Σ| + log|G|. One eigendecomposition of S gives P for every λ. Digits cancel as Σ
nears singularity, so this route serves only well inside the feasible set.
"""

import numpy as np
from numpy.typing import NDArray

from .rotation import RotatableFeatures
from .tridiagonal_models import Terms, Values

_MIN_COLUMNS = 60  # with fewer, the direct route is faster anyway
# Fitted to timings of both routes.
_FIXED_COST, _COST_PER_ABSENT = 7.0, 9.0
_MAX_CONDITION = 1e4  # beyond it, this route loses too many digits


def cost(features: RotatableFeatures) -> float:
    """Of a search by this route, in tridiagonal reductions of the whole of S."""
    n_samples, n_columns = features.present.shape
    most_absent = n_columns - features.present.sum(axis=1).min()
    return (
        _FIXED_COST + _COST_PER_ABSENT * n_samples * most_absent * (most_absent + 30) / n_columns**2
    )


def is_cheaper(features: RotatableFeatures) -> bool:
    """Whether this route clearly beats one reduction for each pattern."""
    n_columns = features.present.shape[1]
    if n_columns < _MIN_COLUMNS:
        return False
    direct = sum(min(len(rows), 5) * (len(V) / n_columns) ** 3 for rows, V in features.patterns)
    return direct > 1.2 * cost(features)


class Complement:
    """One model with the identity target. Its methods mirror those of ``Spectra``."""

    def __init__(
        self, covariance: NDArray, residuals: NDArray, features: RotatableFeatures
    ) -> None:
        self.eigenvalues, vectors = np.linalg.eigh(covariance)
        self._residuals = residuals @ vectors
        self._n_flat, self._n_present = features.n_flat, features.present.sum()
        # Absent sets are padded to one size with rows of zeros, which G gets a 1 for.
        absent = features.present == 0
        columns = np.argsort(~absent, axis=1, kind="stable")[:, : absent.sum(axis=1).max()]
        real = np.take_along_axis(absent, columns, axis=1)
        self._absent_rows = vectors[columns] * real[:, :, None]
        self._padding = np.eye(real.shape[1]) * ~real[:, None, :]

    @property
    def lowest_accurate_penalty(self) -> float:
        low, high = self.eigenvalues[[0, -1]]
        return max((high - low) / _MAX_CONDITION - low, 0.0)

    def evaluate(self, penalties: NDArray) -> Values:
        terms, gram = self._terms_and_gram(penalties[0])
        log_determinant = (
            len(gram) * np.log(self.eigenvalues + penalties[0]).sum()
            + np.linalg.slogdet(gram)[1].sum()
            + self._n_flat * np.log(penalties[0])
        )
        constant = (self._n_present + self._n_flat) * np.log(2 * np.pi)
        deviance = constant + log_determinant + terms.quadratic
        return Values(deviance, terms.complexity, terms.target_trace)

    def terms(self, penalties: NDArray) -> Terms:
        return self._terms_and_gram(penalties[0])[0]

    def _terms_and_gram(self, penalty: float) -> tuple[Terms, NDArray]:
        # All in the eigenbasis of S, where P is diagonal.
        inverse = 1 / (self.eigenvalues + penalty)
        weighted = self._absent_rows * inverse  # P_W·
        gram = weighted @ self._absent_rows.transpose(0, 2, 1) + self._padding
        gram_inverse = np.linalg.inv(gram)
        correction = gram_inverse @ (weighted @ self._residuals[:, :, None])
        solved = inverse * self._residuals - (correction.transpose(0, 2, 1) @ weighted)[:, 0]

        transposed = weighted.transpose(0, 2, 1)
        second = gram_inverse @ (weighted @ transposed)  # G⁻¹ (P²)_WW
        third = (weighted * inverse) @ transposed  # (P³)_WW
        trace = len(gram) * inverse.sum() - np.einsum("nii->", second) + self._n_flat / penalty
        decay = (
            len(gram) * inverse @ inverse
            - 2 * np.vdot(gram_inverse, third)
            + np.einsum("nij,nji->", second, second)
            + self._n_flat / penalty**2
        )
        sums = (np.vdot(solved, self._residuals), np.vdot(solved, solved), trace, decay, trace)
        return Terms(*np.array(sums)[:, None]), gram
