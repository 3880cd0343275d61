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
_MAX_CONDITION = 1e4  # beyond it, this route loses too many digits
_MIN_SPEEDUP = 1.2  # the costs are rough, so the gain must be clear
_MAX_REDUCTIONS_PER_PATTERN = 5  # the cost of an eigendecomposition, which its samples can share
# These three are fitted to timings of both routes.
_FIXED_COST = 7.0
_COST_PER_ABSENT = 9.0
_ABSENT_OVERHEAD = 30


def cost(features: RotatableFeatures) -> float:
    """Estimate the cost of a search by this route, in tridiagonal reductions of the whole of S."""
    n_samples, n_columns = features.present.shape
    most_absent = n_columns - features.present.sum(axis=1).min()
    work = _COST_PER_ABSENT * n_samples * most_absent * (most_absent + _ABSENT_OVERHEAD)
    return _FIXED_COST + work / n_columns**2


def is_cheaper(features: RotatableFeatures) -> bool:
    """Tell whether this route clearly beats the direct one, which factorizes each S_V."""
    n_columns = features.present.shape[1]
    if n_columns < _MIN_COLUMNS:
        return False
    direct_cost = sum(
        min(len(rows), _MAX_REDUCTIONS_PER_PATTERN) * (len(columns) / n_columns) ** 3
        for rows, columns in features.patterns
    )
    return direct_cost > _MIN_SPEEDUP * cost(features)


class Complement:
    """One model with the identity target, from S (columns, columns) and R (samples, columns).

    Its methods mirror those of ``Spectra``, so penalties and results have the shape (1,).
    """

    def __init__(
        self, covariance: NDArray, residuals: NDArray, features: RotatableFeatures
    ) -> None:
        self.eigenvalues, eigenvectors = np.linalg.eigh(covariance)
        self._residuals = residuals @ eigenvectors
        self._n_flat = features.n_flat
        self._n_present = features.present.sum()

        # Absent sets are padded to one size with rows of zeros, which G gets a 1 for.
        absent = features.present == 0
        most_absent = absent.sum(axis=1).max()
        padded_sets = np.argsort(~absent, axis=1, kind="stable")[:, :most_absent]
        is_absent = np.take_along_axis(absent, padded_sets, axis=1)
        self._absent_rows = eigenvectors[padded_sets] * is_absent[:, :, None]
        self._padding = np.eye(most_absent) * ~is_absent[:, None, :]

    @property
    def lowest_accurate_penalty(self) -> float:
        """Below about this penalty, the condition number of Σ exceeds ``_MAX_CONDITION``."""
        smallest = self.eigenvalues[0]
        largest = self.eigenvalues[-1]
        return max((largest - smallest) / _MAX_CONDITION - smallest, 0.0)

    def evaluate(self, penalties: NDArray) -> Values:
        """Compute the deviance and the traces at the penalty."""
        penalty = penalties[0]
        terms, gram = self._terms_and_gram(penalty)
        n_samples = len(gram)
        log_determinant = (
            n_samples * np.log(self.eigenvalues + penalty).sum()
            + np.linalg.slogdet(gram)[1].sum()
            + self._n_flat * np.log(penalty)
        )
        constant = (self._n_present + self._n_flat) * np.log(2 * np.pi)
        deviance = constant + log_determinant + terms.quadratic
        return Values(deviance, terms.complexity, terms.target_trace)

    def terms(self, penalties: NDArray) -> Terms:
        """Compute what the search needs at the penalty."""
        terms, _ = self._terms_and_gram(penalties[0])
        return terms

    def _terms_and_gram(self, penalty: float) -> tuple[Terms, NDArray]:
        """Compute the search's terms, and each sample's G, of shape (samples, |W|, |W|)."""
        n_samples = len(self._residuals)
        # All is in the eigenbasis of S, where P is diagonal.
        precision = 1 / (self.eigenvalues + penalty)
        precision_rows = self._absent_rows * precision  # P_W·
        precision_columns = precision_rows.transpose(0, 2, 1)  # P_·W
        gram = precision_rows @ self._absent_rows.transpose(0, 2, 1) + self._padding
        gram_inverse = np.linalg.inv(gram)

        # Σ_V⁻¹r = Pr − P_·W G⁻¹ P_W· r
        coefficients = gram_inverse @ (precision_rows @ self._residuals[:, :, None])
        solved = precision * self._residuals
        solved -= (coefficients.transpose(0, 2, 1) @ precision_rows)[:, 0]

        second_power = gram_inverse @ (precision_rows @ precision_columns)  # G⁻¹ (P²)_WW
        third_power = (precision_rows * precision) @ precision_columns  # (P³)_WW
        complexity = (
            n_samples * precision.sum() - np.einsum("nii->", second_power) + self._n_flat / penalty
        )
        complexity_decay = (
            (n_samples * precision) @ precision
            - 2 * np.vdot(gram_inverse, third_power)
            + np.einsum("nij,nji->", second_power, second_power)
            + self._n_flat / penalty**2
        )
        terms = Terms(
            quadratic=np.array([np.vdot(solved, self._residuals)]),
            quadratic_decay=np.array([np.vdot(solved, solved)]),
            complexity=np.array([complexity]),
            complexity_decay=np.array([complexity_decay]),
            target_trace=np.array([complexity]),
        )
        return terms, gram
