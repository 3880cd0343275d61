"""The statistics of the test of change, for batches of labellings of its subjects."""

from collections.abc import Iterable, Sequence

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.special import logsumexp

from .._scores.between_groups import TIE_TOLERANCE, squared_lengths
from .._scores.feature_rows import FeatureRows
from .._scores.kernels import Kernel, whitened
from .._scores.precision import TOLERANCES, precision
from .._scores.projection import Units, contrasts, inverse_roots
from .._scores.residual_matrix import CELLS_AT_ONCE, ResidualMatrix, blocks
from .._study.study import Study
from .changes import Kinds
from .comparisons import Comparison

# Of a feature's scores for the log ratio and the relative change. The second alone sees a loss, but
# a constant factor does not cancel from it near the limit of detection, so it counts for less.
_WEIGHTS = (1, 0.7)


def contrasts_of(labellings: NDArray, study: Study) -> NDArray:
    return contrasts(labellings[:, study.units.first], study.levels, study.projection)


class ChangeProfiles:
    """tr QᵀW°Q times the rank of M, a column for each comparison and its changes."""

    def __init__(self, parts: Iterable[tuple[Comparison, Kinds]], study: Study) -> None:
        self._study, self._parts, self.tolerance = study, [], TIE_TOLERANCE
        for comparison, kinds in parts:
            projection, units = comparison.projection, Units(len(comparison.units))
            used = [matrix[:, np.diff(matrix.indptr) > 0] for matrix in kinds]
            dtype = precision(cells=units.n * used[-1].shape[1])
            matrices = [ResidualMatrix(B, units, projection, dtype) for B in used]
            W = whitened(Kernel(matrices, center_rows=False))
            # tr MW°: what the rank times one contrast's form comes to, on average, by chance.
            self._parts.append((comparison, W, W.diagonal @ projection.leverages()))
            self.tolerance = max(self.tolerance, TOLERANCES[dtype])

    def __call__(self, labellings: NDArray) -> NDArray:
        of_study, columns = contrasts_of(labellings, self._study), []
        n_contrasts = np.square(of_study).sum(axis=(0, 2))
        for comparison, W, by_chance in self._parts:
            Q = comparison.contrasts(of_study)
            forms = W.off_diagonal_forms(Q.reshape(len(Q), -1)).reshape(Q.shape[1:]).sum(axis=1)
            statistics = comparison.projection.rank * forms
            if not comparison.is_complete:
                # A labelling may leave a group out of it. That must not move the mean or spread.
                n_own = np.square(Q).sum(axis=(0, 2))
                excess = (statistics - n_own * by_chance) * inverse_roots(n_own, 0.5)
                statistics = n_contrasts * by_chance + excess * np.sqrt(n_contrasts)
            columns.append(statistics)
        return np.transpose(columns)


def standard_scores(rows: NDArray, tolerance: float) -> NDArray:
    """Each column by its mean and spread over all labellings alike, which keeps a test exact."""
    deviations = rows - rows.mean(axis=0)
    return deviations * inverse_roots(np.square(deviations).mean(axis=0), tolerance**2)


def combined(rows: NDArray, comparisons: Sequence[Comparison], tolerance: float) -> NDArray:
    """One statistic from a column for each comparison. A lone column is left as it is.

    It is log Σ w exp(z) of the standard scores, on the columns' own scale. That lies between their
    mean and their largest, so comparisons without the effect do not drown one that has it.
    """
    weights = np.array([max(comparison.projection.rank, 1) for comparison in comparisons], float)
    weights /= weights.sum()
    scores = logsumexp(standard_scores(rows, tolerance), axis=1, b=weights)
    return weights @ rows.mean(axis=0) + weights @ rows.std(axis=0) * scores


class ColumnSetScores:
    """For each feature, the largest weighted score of its ``n_each`` columns B in each matrix.

    A score is ‖QᵀB‖² over Σᵢ ‖qᵢ‖² ‖(MB)ᵢ‖². That is its mean if units are independent, even
    where they vary more in one group, as they do where a feature is rarer. If B adds up several
    ``comparisons``, ‖qᵢ‖² is the average over those in which unit i takes part.
    """

    def __init__(
        self,
        matrices: Sequence[sparse.csc_array],
        n_each: int,
        study: Study,
        comparisons: Sequence[Comparison] = (),
    ) -> None:
        self._n_each, self._study, self._comparisons = n_each, study, comparisons
        self._n_features, n = matrices[0].shape[1] // n_each, study.units.n
        self._blocks = list(blocks(self._n_features, CELLS_AT_ONCE // max(n, 1000) // n_each))
        self._parts = []
        for matrix in matrices:
            squares = []
            for block in self._blocks:
                residuals = study.projection.residuals(matrix[:, self._columns(block)].toarray())
                squares.append(np.square(residuals).reshape(n, -1, n_each).sum(axis=2).T)
            self._parts.append((FeatureRows(matrix), squares))

    def __call__(self, labellings: NDArray) -> NDArray:
        Q = contrasts_of(labellings, self._study)
        columns, leverages = Q.reshape(len(Q), -1), self._leverages(Q)
        statistics = np.zeros((self._n_features, len(labellings)))
        for weight, (rows, squares) in zip(_WEIGHTS, self._parts, strict=False):
            for block, own in zip(self._blocks, squares, strict=True):
                products = rows.of(self._columns(block), Q[0].size) @ columns
                by_visit = squared_lengths(products.reshape(-1, self._n_each, *Q.shape[1:]))
                scores = weight * by_visit.sum(axis=1) / np.maximum(own @ leverages, 1e-20)
                np.maximum(statistics[block], scores, out=statistics[block])
        return statistics.T

    def _leverages(self, Q: NDArray) -> NDArray:
        if all(comparison.is_complete for comparison in self._comparisons):
            return squared_lengths(Q)
        sums, weights = np.zeros(Q.shape[:2]), np.zeros((len(Q), 1))
        for comparison in self._comparisons:
            weight = len(comparison.pairs) * comparison.weights[0] ** 2
            sums[comparison.units] += weight * squared_lengths(comparison.share_of(Q))
            weights[comparison.units] += weight
        return sums / weights

    def _columns(self, block: slice) -> slice:
        return slice(self._n_each * block.start, self._n_each * block.stop)
