"""K, a sum of Gram matrices of unit trace, and W = K(K + λI)⁻¹, from the table's smaller side."""

from collections.abc import Iterator, Sequence

import numpy as np
from numpy.typing import DTypeLike, NDArray
from scipy import linalg, sparse
from scipy.sparse.linalg import LinearOperator, eigsh

from .precision import precision
from .residual_matrix import CELLS_AT_ONCE, ResidualMatrix, blocks

_STRIP = 256
_FULL_DECOMPOSITION_UNITS = 300  # below it, all eigenvectors cost less than an iteration
_BOTH_SPARSE_BELOW = 0.02  # of entries filled; above it, a product is faster with one side dense


class Kernel:
    """Σ K(B) over some matrices B, perhaps with each row's own mean subtracted."""

    def __init__(self, matrices: Sequence[ResidualMatrix], *, center_rows: bool) -> None:
        self.n, self._center_rows = matrices[0].dense.shape[1], center_rows
        self._projection = matrices[0].projection
        self._parts: list[tuple[ResidualMatrix, float]] = []  # each with 1 / its trace
        for matrix in matrices:
            trace = whole = matrix.squares.sum()
            if center_rows and whole:
                trace -= matrix.row_sums @ matrix.row_sums / matrix.n_columns
            if whole and trace > 1e-9 * whole:  # nothing is left of one column, or of copies of it
                self._parts.append((matrix, float(1 / trace)))
        self.trace = len(self._parts)
        self.n_columns = sum(matrix.n_columns for matrix, _ in self._parts)
        n_free = sum(np.count_nonzero(matrix.squares) - center_rows for matrix, _ in self._parts)
        self.ridge = self.trace / max(
            min(self._projection.rank, n_free), 1
        )  # over its largest rank

    def times(self, vectors: NDArray) -> NDArray:
        vectors = self._projection.residuals(vectors)
        terms = (m.times(self._factor(m, vectors)) * weight for m, weight in self._parts)
        return sum(terms, np.zeros(vectors.shape))

    def diagonal(self) -> NDArray:
        squares = [np.square(rows).sum(axis=1) for rows in self.factor_rows()]
        return np.concatenate(squares) if squares else np.zeros(self.n)

    def principal_axes(self, n_axes: int) -> tuple[NDArray, NDArray]:
        """Each unit's coordinates, with a root mean square distance of 1 over all axes, and each
        axis's share of the trace. An axis that the kernel lacks is 0."""
        if not self.trace:
            return np.zeros((self.n, n_axes)), np.zeros(n_axes)
        if self.n <= _FULL_DECOMPOSITION_UNITS:
            values, vectors = linalg.eigh(self.gram(float))
        else:
            operator = LinearOperator(
                (self.n, self.n), lambda v: self.times(v.reshape(-1, 1)), dtype=float
            )
            values, vectors = eigsh(operator, n_axes, v0=np.cos(np.arange(self.n)), tol=1e-8)
        top = np.argsort(-values)[:n_axes]
        shares, vectors = np.maximum(values[top] / self.trace, 0), vectors[:, top]
        signs = np.sign(vectors[np.abs(vectors).argmax(axis=0), range(n_axes)])
        return vectors * signs * np.sqrt(shares * (self.n - 1)), shares

    def factor_products(self, vectors: NDArray) -> NDArray:
        """FᵀV, where K = FFᵀ."""
        return np.vstack([self._factor(m, vectors) * weight**0.5 for m, weight in self._parts])

    def factor_rows(self) -> Iterator[NDArray]:
        """F, a block of rows at a time."""
        n_rows = CELLS_AT_ONCE // max(self.n_columns, 1)
        if self.n > self.n_columns:  # blocks will be multiplied, which is slow if they are thin
            n_rows = max(n_rows, 500)
        for parts in zip(*(matrix.row_blocks(n_rows) for matrix, _ in self._parts), strict=True):
            for rows, (_, weight) in zip(parts, self._parts, strict=True):
                rows -= self._center_rows * rows.mean(axis=1, keepdims=True)
                rows *= weight**0.5
            yield np.hstack(parts)

    def gram(self, dtype: DTypeLike) -> NDArray:
        """K itself, in the lower triangle."""
        gram = np.zeros((self.n, self.n), dtype, order="F")
        rare = [m.sparse.astype(dtype) * weight**0.5 for m, weight in self._parts if m.sparse.nnz]
        if rare:
            self._fill(gram, sparse.csr_array(sparse.vstack(rare, format="csr").T))
        for matrix, weight in self._parts:
            for block in blocks(len(matrix.dense), max(CELLS_AT_ONCE // self.n, 1000)):
                _add_gram(gram, matrix.dense[block], weight)
            if self._center_rows:
                _add_gram(gram, matrix.row_sums[None], -weight / matrix.n_columns)
        return gram

    def _fill(self, gram: NDArray, by_row: sparse.csr_array) -> None:
        """With M S Sᵀ M, for the sparse columns S."""
        n_columns = by_row.shape[1]
        is_very_sparse = by_row.nnz < _BOTH_SPARSE_BELOW * self.n * n_columns
        size = 500 if is_very_sparse else min(8 * CELLS_AT_ONCE // n_columns, 250)
        row_blocks = list(blocks(self.n, size))
        parts = [by_row[rows] if is_very_sparse else by_row[rows].tocsc() for rows in row_blocks]
        for index, columns in enumerate(row_blocks):
            right = parts[index].T.tocsr() if is_very_sparse else parts[index].T.toarray(order="C")
            for rows, left in zip(row_blocks[index:], parts[index:], strict=True):
                product = (left @ right).toarray() if is_very_sparse else left @ right
                gram[rows, columns], gram[columns, rows] = product, product.T
        for side in (gram, gram.T):
            for columns in row_blocks:
                side[:, columns] = self._projection.residuals(side[:, columns].astype(float))

    def _factor(self, matrix: ResidualMatrix, vectors: NDArray) -> NDArray:
        products = np.vstack([block for _, block in matrix.products(vectors)])
        return products - products.mean(axis=0) if self._center_rows else products


class WhitenedByUnits:
    """W = I − λ(K + λI)⁻¹, of which the part below the diagonal is kept."""

    def __init__(self, kernel: Kernel, dtype: DTypeLike) -> None:
        self._below = _lapack("potri", _cholesky(kernel.gram(dtype), kernel.ridge))
        self._below *= -kernel.ridge
        self.diagonal = 1 + self._below.diagonal().astype(float)
        np.fill_diagonal(self._below, 0)

    def off_diagonal_forms(self, vectors: NDArray) -> NDArray:
        """qᵀW°q for each column q."""
        return 2 * np.einsum("ij,ij->j", _lower_times(self._below, vectors), vectors, dtype=float)


class WhitenedByColumns:
    """For more units than columns. With K = FFᵀ and LLᵀ = FᵀF + λI, qᵀWq = ‖L⁻¹Fᵀq‖²."""

    def __init__(self, kernel: Kernel, dtype: DTypeLike) -> None:
        self._kernel, gram = kernel, np.zeros((kernel.n_columns,) * 2, dtype, order="F")
        for rows in kernel.factor_rows():
            _add_gram(gram, rows, 1)
        self._inverse_root = _lapack("trtri", _cholesky(gram, kernel.ridge))
        whitened = (_lower_times(self._inverse_root, rows.T) for rows in kernel.factor_rows())
        self.diagonal = np.concatenate([np.square(w).sum(0, dtype=float) for w in whitened])

    def off_diagonal_forms(self, vectors: NDArray) -> NDArray:
        whitened = _lower_times(self._inverse_root, self._kernel.factor_products(vectors))
        on_diagonal = self.diagonal.astype(vectors.dtype) @ np.square(vectors)
        return np.square(whitened, dtype=float).sum(axis=0) - on_diagonal


class Unwhitened:
    """For a kernel of zeros."""

    def __init__(self, kernel: Kernel) -> None:
        self.diagonal = np.zeros(kernel.n)

    def off_diagonal_forms(self, vectors: NDArray) -> NDArray:
        return np.zeros(vectors.shape[1])


def whitened(kernel: Kernel) -> WhitenedByUnits | WhitenedByColumns | Unwhitened:
    if not kernel.trace:
        return Unwhitened(kernel)
    side, other = sorted([kernel.n, kernel.n_columns])
    kind = WhitenedByColumns if kernel.n > kernel.n_columns else WhitenedByUnits
    return kind(kernel, precision(flops=side**2 * other))


def _lower_times(lower: NDArray, vectors: NDArray) -> NDArray:
    """By NumPy in strips, since SciPy's triangular product would hold the GIL."""
    vectors, products = (
        vectors.astype(lower.dtype, copy=False),
        np.empty(vectors.shape, lower.dtype),
    )
    for rows in blocks(len(lower), _STRIP):
        np.matmul(lower[rows, : rows.stop], vectors[: rows.stop], out=products[rows])
    return products


def _add_gram(gram: NDArray, rows: NDArray, weight: float) -> None:
    syrk = linalg.get_blas_funcs("syrk", dtype=gram.dtype)
    syrk(weight, rows.astype(gram.dtype, copy=False).T, 1, gram, lower=1, overwrite_c=1)


def _cholesky(gram: NDArray, ridge: float) -> NDArray:
    gram[np.diag_indices(len(gram))] += ridge
    return _lapack("potrf", gram)


def _lapack(name: str, matrix: NDArray) -> NDArray:
    """In place, on the lower triangle."""
    overwrite = {"overwrite_a" if name == "potrf" else "overwrite_c": 1}
    result, info = linalg.get_lapack_funcs(name, dtype=matrix.dtype)(matrix, lower=1, **overwrite)
    if info:
        raise ValueError(
            "The features are so nearly copies of one another that rounding decides the omnibus "
            'statistic. Remove the copies, or use statistic="adaptive".'
        )
    return result
