"""MB for a sparse B, without making it dense where that would cost time or memory."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray
from scipy import sparse

from .projection import NOTHING_LEFT, Projection, Units, column_squares

# Products with a column that has fewer of its entries filled are faster if it stays sparse.
DENSE_ABOVE = 0.15
_ALWAYS_DENSE_CELLS = 2**17
CELLS_AT_ONCE = 2**20
_COLUMNS_AT_ONCE = 256  # so that their products stay in the processor's cache


class ResidualMatrix:
    """Rows are units. Columns come in no particular order: the dense ones are first."""

    def __init__(
        self, samples: sparse.csc_array, units: Units, projection: Projection, dtype: DTypeLike
    ) -> None:
        self.projection, self.n_columns = projection, samples.shape[1]
        self.sparse = sparse.csr_array((0, units.n), dtype=dtype)  # as they were before M
        self._sparse_blocks: list[tuple[slice, sparse.csc_array]] = []
        if samples.shape[0] * self.n_columns <= _ALWAYS_DENSE_CELLS:
            samples = samples.toarray()
            matrix = units.average(samples)
            residuals, order = projection.residuals(matrix), slice(None)
            self.dense, self.squares = (
                residuals.T.astype(dtype, order="C"),
                column_squares(residuals),
            )
        else:
            matrix = sparse.csc_array(units.average(samples))
            order = self._split(matrix, dtype)
        self.row_sums = projection.residuals((matrix @ np.ones(self.n_columns))[:, None])[:, 0]
        noise = np.maximum(NOTHING_LEFT * column_squares(matrix), 1e-20 * column_squares(samples))
        self.squares[self.squares <= noise[order]] = 0  # ‖Mb‖² of each column

    def _split(self, matrix: sparse.csc_array, dtype: DTypeLike) -> Any:
        """Store common columns dense and rare ones sparse; gives their order."""
        n, projection = matrix.shape[0], self.projection
        is_dense = np.diff(matrix.indptr) > DENSE_ABOVE * n
        common, rare = matrix[:, is_dense].T, matrix[:, ~is_dense]
        self.dense, squares = np.empty(common.shape, dtype), []
        for block in blocks(common.shape[0], CELLS_AT_ONCE // n):
            residuals = projection.residuals(common[block].toarray().T)
            self.dense[block] = residuals.T
            squares.append(column_squares(residuals))
        self.sparse = sparse.csr_array(rare.T, dtype=dtype)
        for block in blocks(rare.shape[1], _COLUMNS_AT_ONCE):
            place = slice(len(self.dense) + block.start, len(self.dense) + block.stop)
            self._sparse_blocks.append((place, self.sparse[block].tocsc()))
        self._removed = projection.coefficients(rare)
        self.squares = np.concatenate(
            [*squares, column_squares(rare) - sum(map(column_squares, self._removed))]
        )
        return np.argsort(~is_dense, kind="stable")

    def products(self, vectors: NDArray) -> Iterator[tuple[slice, NDArray]]:
        """Blocks of (MB)ᵀV, for vectors V that M leaves as they are."""
        vectors = vectors.astype(self.dense.dtype, order="C", copy=False)
        for block in blocks(len(self.dense), _COLUMNS_AT_ONCE):
            yield block, self.dense[block] @ vectors
        for block, columns in self._sparse_blocks:
            yield block, columns @ vectors

    def times(self, weights: NDArray) -> NDArray:
        """MB times ``weights``, which has a row for each column."""
        n_dense = len(self.dense)
        rare = self.projection.residuals(self.sparse.T @ weights[n_dense:])
        return self.dense.T @ weights[:n_dense] + rare

    def row_blocks(self, n_rows: int) -> Iterator[NDArray]:
        by_row = self.sparse.T.tocsr()
        for rows in blocks(by_row.shape[0], n_rows):
            parts = [self.dense[:, rows].T.astype(float)]
            if by_row.shape[1]:
                parts.append(by_row[rows].toarray() - self.projection.fitted(self._removed, rows))
            yield np.hstack(parts)


def blocks(length: int, size: int) -> Iterator[slice]:
    size = max(size, 1)
    return (slice(start, min(start + size, length)) for start in range(0, length, size))
