"""MB for a sparse B, without making it dense where that would cost time or memory."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import DTypeLike, NDArray
from scipy import sparse

from .projection import Projection, Units

# Products with a column that has fewer of its entries filled are faster if it stays sparse.
DENSE_ABOVE = 0.15
_ALWAYS_DENSE_CELLS = 2**16
CELLS_AT_ONCE = 2**20
_COLUMNS_AT_ONCE = 512
# M has removed all of a column but rounding if this share of its sum of squares is left.
_NOTHING_LEFT = 1e-9


class ResidualMatrix:
    """Rows are units. Columns come in no particular order: the dense ones are first."""

    def __init__(
        self, samples: sparse.csc_array, units: Units, projection: Projection, dtype: DTypeLike
    ) -> None:
        matrix, self.projection = sparse.csc_array(units.average(samples)), projection
        n, self.n_columns = matrix.shape
        is_dense = np.diff(matrix.indptr) > DENSE_ABOVE * n
        is_dense |= n * self.n_columns <= _ALWAYS_DENSE_CELLS
        self.row_sums = projection.residuals((matrix @ np.ones(self.n_columns))[:, None])[:, 0]

        common, rare = matrix[:, is_dense].T, matrix[:, ~is_dense]
        self.dense, squares = np.empty(common.shape, dtype), []
        for block in blocks(common.shape[0], CELLS_AT_ONCE // n):
            residuals = projection.residuals(common[block].toarray().T)
            self.dense[block] = residuals.T
            squares.append(np.einsum("ij,ij->j", residuals, residuals))
        # Sparse columns are kept as they were before M.
        self.sparse = sparse.csr_array(rare.T, dtype=dtype)
        self._removed = of_strata, of_covariates = projection.coefficients(rare)
        squares.append(_squares(rare) - _squares(of_strata) - np.square(of_covariates).sum(axis=0))

        noise = np.maximum(_NOTHING_LEFT * _squares(matrix), 1e-20 * _squares(samples))
        self.squares = np.concatenate(squares)  # ‖Mb‖² of each column
        self.squares[self.squares <= np.r_[noise[is_dense], noise[~is_dense]]] = 0

    def products(self, vectors: NDArray) -> Iterator[tuple[slice, NDArray]]:
        """Blocks of (MB)ᵀV, for vectors V that M leaves as they are."""
        vectors, n_dense = vectors.astype(self.dense.dtype, copy=False), len(self.dense)
        for block in blocks(n_dense, _COLUMNS_AT_ONCE):
            yield block, self.dense[block] @ vectors
        for block in blocks(self.sparse.shape[0], _COLUMNS_AT_ONCE):
            yield slice(n_dense + block.start, n_dense + block.stop), self.sparse[block] @ vectors

    def times(self, weights: NDArray) -> NDArray:
        """MB times ``weights``, which has a row for each column."""
        n_dense = len(self.dense)
        rare = self.projection.residuals(self.sparse.T @ weights[n_dense:])
        return self.dense.T @ weights[:n_dense] + rare

    def row_blocks(self, n_rows: int) -> Iterator[NDArray]:
        by_row = self.sparse.T.tocsr()
        for rows in blocks(by_row.shape[0], n_rows):
            rare = by_row[rows].toarray() - self.projection.fitted(self._removed, rows)
            yield np.hstack([self.dense[:, rows].T, rare])


def blocks(length: int, size: int) -> Iterator[slice]:
    size = max(size, 1)
    return (slice(start, min(start + size, length)) for start in range(0, length, size))


def _squares(columns: sparse.sparray) -> NDArray:
    squared = type(columns)(
        (np.square(columns.data), columns.indices, columns.indptr), columns.shape
    )
    return np.ones(columns.shape[0]) @ squared
