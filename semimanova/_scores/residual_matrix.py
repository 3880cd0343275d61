"""The residuals MB of a sparse B, without making it dense where that would cost time or memory."""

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
    """MB, (units, columns), where B is ``samples``, (samples, columns), averaged by unit.

    The columns are reordered, with the dense ones first, and are stored transposed.

    - ``dense``, (dense columns, units), holds columns of MB.
    - ``sparse``, (sparse columns, units), holds columns of B, to which M is applied on demand.
    - ``squares``, (columns,), is ‖Mb‖² for each column b, and 0 where only rounding is left.
    - ``row_sums``, (units,), is the sum of the columns of MB.
    """

    def __init__(
        self, samples: sparse.csc_array, units: Units, projection: Projection, dtype: DTypeLike
    ) -> None:
        self.projection = projection
        n_samples, self.n_columns = samples.shape
        self.sparse = sparse.csr_array((0, units.n), dtype=dtype)
        self._sparse_blocks: list[tuple[slice, sparse.csc_array]] = []
        if n_samples * self.n_columns <= _ALWAYS_DENSE_CELLS:
            samples = samples.toarray()
            B = units.average(samples)
            residuals = projection.residuals(B)
            self.dense = residuals.T.astype(dtype, order="C")
            self.squares = column_squares(residuals)
            order = slice(None)
        else:
            B = sparse.csc_array(units.average(samples))
            order = self._split(B, dtype)

        raw_row_sums = B @ np.ones(self.n_columns)
        self.row_sums = projection.residuals(raw_row_sums[:, None])[:, 0]

        projection_noise = NOTHING_LEFT * column_squares(B)
        averaging_noise = 1e-20 * column_squares(samples)
        noise = np.maximum(projection_noise, averaging_noise)
        self.squares[self.squares <= noise[order]] = 0

    def _split(self, B: sparse.csc_array, dtype: DTypeLike) -> Any:
        """Store the common columns of B dense and the rare ones sparse, and return their order."""
        n_units = B.shape[0]
        is_common = np.diff(B.indptr) > DENSE_ABOVE * n_units
        common = B[:, is_common].T  # (columns, units)
        rare = B[:, ~is_common]  # (units, columns)
        n_common = common.shape[0]

        self.dense = np.empty(common.shape, dtype)
        common_squares = []
        for block in blocks(n_common, CELLS_AT_ONCE // n_units):
            residuals = self.projection.residuals(common[block].toarray().T)
            self.dense[block] = residuals.T
            common_squares.append(column_squares(residuals))

        self.sparse = sparse.csr_array(rare.T, dtype=dtype)
        for block in blocks(rare.shape[1], _COLUMNS_AT_ONCE):
            among_all = slice(n_common + block.start, n_common + block.stop)
            self._sparse_blocks.append((among_all, self.sparse[block].tocsc()))
        self._coefficients = self.projection.coefficients(rare)
        of_strata, of_covariates = self._coefficients
        removed_squares = column_squares(of_strata) + column_squares(of_covariates)
        rare_squares = column_squares(rare) - removed_squares

        self.squares = np.concatenate([*common_squares, rare_squares])
        return np.argsort(~is_common, kind="stable")

    def products(self, vectors: NDArray) -> Iterator[tuple[slice, NDArray]]:
        """Yield each block of columns with its part of (MB)ᵀV, which is (columns, vectors).

        V is (units, vectors). M must leave it as it is, so that (MB)ᵀV = BᵀV.
        """
        vectors = vectors.astype(self.dense.dtype, order="C", copy=False)
        for block in blocks(len(self.dense), _COLUMNS_AT_ONCE):
            yield block, self.dense[block] @ vectors
        for block, columns in self._sparse_blocks:
            yield block, columns @ vectors

    def times(self, weights: NDArray) -> NDArray:
        """Multiply MB by ``weights``, (columns, vectors), which gives (units, vectors)."""
        n_dense = len(self.dense)
        of_sparse = self.projection.residuals(self.sparse.T @ weights[n_dense:])
        return self.dense.T @ weights[:n_dense] + of_sparse

    def row_blocks(self, n_rows: int) -> Iterator[NDArray]:
        """Yield MB in dense blocks of shape (at most ``n_rows``, columns), in double precision."""
        rare = self.sparse.T.tocsr()
        n_units, n_rare = rare.shape
        for rows in blocks(n_units, n_rows):
            parts = [self.dense[:, rows].T.astype(float)]
            if n_rare:
                parts.append(
                    rare[rows].toarray() - self.projection.fitted(self._coefficients, rows)
                )
            yield np.hstack(parts)


def blocks(length: int, size: int) -> Iterator[slice]:
    """Split ``range(length)`` into consecutive slices of ``size``, or of 1 if that is larger."""
    size = max(size, 1)
    return (slice(start, min(start + size, length)) for start in range(0, length, size))
