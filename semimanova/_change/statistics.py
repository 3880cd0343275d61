"""The statistics of the test of change, for batches of labellings of its units."""

from collections.abc import Iterable, Sequence

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from .._scores.between_groups import TIE_TOLERANCE, squared_lengths
from .._scores.feature_rows import FeatureRows
from .._scores.kernels import Kernel, whitened
from .._scores.precision import TOLERANCES, precision
from .._scores.projection import Projection, Units, contrasts
from .._scores.residual_matrix import CELLS_AT_ONCE, ResidualMatrix, blocks

# Of a feature's scores for the log ratio and the relative change. The second alone sees a loss, but
# a constant factor does not cancel from it near the limit of detection, so it counts for less.
_WEIGHTS = (1, 0.7)


class ChangeProfiles:
    """tr QᵀW°Q times the rank of M, a column for each pair of matrices of changes."""

    def __init__(self, pairs: Iterable[Sequence[sparse.csc_array]], projection: Projection) -> None:
        self._projection, self._whitened, self.tolerance = projection, [], TIE_TOLERANCE
        units = Units(len(projection.strata))
        for pair in pairs:
            used = [matrix[:, np.diff(matrix.indptr) > 0] for matrix in pair]
            dtype = precision(cells=units.n * used[-1].shape[1])
            kernel = Kernel(
                [ResidualMatrix(B, units, projection, dtype) for B in used], center_rows=False
            )
            self._whitened.append(whitened(kernel))
            self.tolerance = max(self.tolerance, TOLERANCES[dtype])

    def __call__(self, labellings: NDArray) -> NDArray:
        Q = contrasts(labellings, None, self._projection)
        forms = np.array([W.off_diagonal_forms(Q.reshape(len(Q), -1)) for W in self._whitened])
        return self._projection.rank * forms.reshape(-1, *Q.shape[1:]).sum(axis=2).T


class ColumnSetScores:
    """For each feature, the largest weighted score of its ``n_each`` columns B in each matrix.

    A score is ‖QᵀB‖² over Σᵢ ‖qᵢ‖² ‖(MB)ᵢ‖². That is its mean if units are independent, even
    where they vary more in one group, as they do where a feature is rarer.
    """

    def __init__(
        self, matrices: Sequence[sparse.csc_array], n_each: int, projection: Projection
    ) -> None:
        self._n_each, self._projection, self._parts = n_each, projection, []
        self._n_features, n = matrices[0].shape[1] // n_each, len(projection.strata)
        self._blocks = list(blocks(self._n_features, CELLS_AT_ONCE // max(n, 1000) // n_each))
        for matrix in matrices:
            squares = []
            for block in self._blocks:
                residuals = projection.residuals(matrix[:, self._columns(block)].toarray())
                squares.append(np.square(residuals).reshape(n, -1, n_each).sum(axis=2).T)
            self._parts.append((FeatureRows(matrix), squares))

    def __call__(self, labellings: NDArray) -> NDArray:
        Q = contrasts(labellings, None, self._projection)
        columns, leverages = Q.reshape(len(Q), -1), squared_lengths(Q)
        statistics = np.zeros((self._n_features, len(labellings)))
        for weight, (rows, squares) in zip(_WEIGHTS, self._parts, strict=False):
            for block, own in zip(self._blocks, squares, strict=True):
                products = rows.of(self._columns(block), Q[0].size) @ columns
                between = squared_lengths(products.reshape(-1, self._n_each, *Q.shape[1:])).sum(
                    axis=1
                )
                scores = weight * between / np.maximum(own @ leverages, 1e-20)
                np.maximum(statistics[block], scores, out=statistics[block])
        return statistics.T

    def _columns(self, block: slice) -> slice:
        return slice(self._n_each * block.start, self._n_each * block.stop)
