"""The kernel K, a sum of Gram matrices of unit trace, and its whitened form W = K(K + λI)⁻¹.

λ is the mean eigenvalue of K. W is computed from the table's smaller side: its units or its
columns. W° is W with zeros on its diagonal.
"""

from collections.abc import Iterator, Sequence

import numpy as np
from numpy.typing import DTypeLike, NDArray
from scipy import linalg, sparse
from scipy.sparse.linalg import LinearOperator, eigsh

from .precision import precision
from .projection import NOTHING_LEFT
from .residual_matrix import CELLS_AT_ONCE, ResidualMatrix, blocks

_ROWS_PER_STRIP = 256
_FULL_DECOMPOSITION_UNITS = 300  # below it, all eigenvectors cost less than an iteration
_BOTH_SPARSE_BELOW = 0.02  # of entries filled; above it, a product is faster with one side dense


class Kernel:
    """K = Σ (MB)(MB)ᵀ / tr (MB)(MB)ᵀ over some matrices B, of shape (units, units).

    With ``center_rows``, each row's mean is first subtracted from each B. K = FFᵀ, where the factor
    F, (units, columns), holds each MB over the root of that trace, side by side.
    """

    def __init__(self, matrices: Sequence[ResidualMatrix], *, center_rows: bool) -> None:
        self.n = matrices[0].dense.shape[1]
        self._center_rows = center_rows
        self._projection = matrices[0].projection

        self._parts: list[tuple[ResidualMatrix, float]] = []  # each with its weight, 1 / trace
        for matrix in matrices:
            sum_of_squares = matrix.squares.sum()
            if not sum_of_squares:
                continue
            trace = sum_of_squares
            if center_rows:
                trace = sum_of_squares - matrix.row_sums @ matrix.row_sums / matrix.n_columns
            # Centring the rows leaves nothing of one column, or of copies of it.
            if trace > NOTHING_LEFT * sum_of_squares:
                self._parts.append((matrix, float(1 / trace)))
        self.trace = len(self._parts)
        self.n_columns = sum(matrix.n_columns for matrix, _ in self._parts)

        n_free_columns = sum(int(np.count_nonzero(matrix.squares)) for matrix, _ in self._parts)
        if center_rows:
            n_free_columns -= len(self._parts)
        largest_rank = min(self._projection.rank, n_free_columns)
        self.ridge = self.trace / max(largest_rank, 1)

    def times(self, vectors: NDArray) -> NDArray:
        """Compute KV without forming K. Both V and the result are (units, vectors)."""
        vectors = self._projection.residuals(vectors)
        terms = (
            matrix.times(self._transpose_times(matrix, vectors)) * weight
            for matrix, weight in self._parts
        )
        return sum(terms, np.zeros(vectors.shape))

    def diagonal(self) -> NDArray:
        """Compute the diagonal of K, as (units,)."""
        squares = [np.square(rows).sum(axis=1) for rows in self.factor_rows()]
        return np.concatenate(squares) if squares else np.zeros(self.n)

    def principal_axes(self, n_axes: int) -> tuple[NDArray, NDArray]:
        """Find the coordinates, (units, axes), and each axis's share of the trace, (axes,).

        The units' root mean square distance over all axes is 1. An axis that the kernel lacks is 0.
        """
        if not self.trace:
            return np.zeros((self.n, n_axes)), np.zeros(n_axes)
        if self.n <= _FULL_DECOMPOSITION_UNITS:
            eigenvalues, vectors = linalg.eigh(self.gram(float))
        else:
            operator = LinearOperator(
                (self.n, self.n), lambda vector: self.times(vector.reshape(-1, 1)), dtype=float
            )
            start = np.cos(np.arange(self.n))  # a random start would change the result's rounding
            eigenvalues, vectors = eigsh(operator, n_axes, v0=start, tol=1e-8)
        top = np.argsort(-eigenvalues)[:n_axes]
        shares = np.maximum(eigenvalues[top] / self.trace, 0)
        vectors = vectors[:, top]

        # An eigenvector's sign is arbitrary, so each axis is turned toward its furthest unit.
        furthest = np.abs(vectors).argmax(axis=0)
        signs = np.sign(vectors[furthest, range(n_axes)])
        coordinates = vectors * signs * np.sqrt(shares * (self.n - 1))
        return coordinates, shares

    def factor_products(self, vectors: NDArray) -> NDArray:
        """Compute FᵀV, (columns, vectors), for V, (units, vectors), that M leaves as it is."""
        return np.vstack(
            [self._transpose_times(matrix, vectors) * weight**0.5 for matrix, weight in self._parts]
        )

    def factor_rows(self) -> Iterator[NDArray]:
        """Yield the factor F in dense blocks of shape (some units, columns)."""
        n_rows = CELLS_AT_ONCE // max(self.n_columns, 1)
        if self.n > self.n_columns:  # blocks will be multiplied, which is slow if they are thin
            n_rows = max(n_rows, 500)
        block_iterators = [matrix.row_blocks(n_rows) for matrix, _ in self._parts]
        for rows_of_each_part in zip(*block_iterators, strict=True):
            for rows, (_, weight) in zip(rows_of_each_part, self._parts, strict=True):
                if self._center_rows:
                    rows -= rows.mean(axis=1, keepdims=True)
                rows *= weight**0.5
            yield np.hstack(rows_of_each_part)

    def gram(self, dtype: DTypeLike) -> NDArray:
        """Form K itself, as (units, units). Only its lower triangle is valid."""
        gram = np.zeros((self.n, self.n), dtype, order="F")
        sparse_parts = [
            matrix.sparse.astype(dtype) * weight**0.5
            for matrix, weight in self._parts
            if matrix.sparse.nnz
        ]
        if sparse_parts:
            self._fill_sparse(gram, sparse.csr_array(sparse.vstack(sparse_parts, format="csr").T))

        block_size = max(CELLS_AT_ONCE // self.n, 1000)
        for matrix, weight in self._parts:
            for block in blocks(len(matrix.dense), block_size):
                _add_gram(gram, matrix.dense[block], weight)
            if self._center_rows:
                # Centring p columns, whose row sums are r, subtracts rrᵀ / p.
                _add_gram(gram, matrix.row_sums[None], -weight / matrix.n_columns)
        return gram

    def _fill_sparse(self, gram: NDArray, S: sparse.csr_array) -> None:
        """Overwrite ``gram``, (units, units), with M S Sᵀ M for a sparse S, (units, columns)."""
        n_columns = S.shape[1]
        is_very_sparse = S.nnz < _BOTH_SPARSE_BELOW * self.n * n_columns
        if is_very_sparse:
            unit_blocks = list(blocks(self.n, 500))
            strips = [S[rows] for rows in unit_blocks]
        else:
            block_size = min(8 * CELLS_AT_ONCE // n_columns, 250)
            unit_blocks = list(blocks(self.n, block_size))
            strips = [S[rows].tocsc() for rows in unit_blocks]

        # S Sᵀ is symmetric, so each pair of strips is multiplied once.
        for index, columns in enumerate(unit_blocks):
            strip = strips[index]
            right = strip.T.tocsr() if is_very_sparse else strip.T.toarray(order="C")
            for rows, left in zip(unit_blocks[index:], strips[index:], strict=True):
                product = (left @ right).toarray() if is_very_sparse else left @ right
                gram[rows, columns] = product
                gram[columns, rows] = product.T

        # Apply M from the left, and then from the right.
        for side in (gram, gram.T):
            for columns in unit_blocks:
                side[:, columns] = self._projection.residuals(side[:, columns].astype(float))

    def _transpose_times(self, matrix: ResidualMatrix, vectors: NDArray) -> NDArray:
        """Compute (MB)ᵀV for one matrix, with its rows centred if asked, as (columns, vectors)."""
        products = np.vstack([block for _, block in matrix.products(vectors)])
        if self._center_rows:
            return products - products.mean(axis=0)
        return products


class WhitenedByUnits:
    """W = I − λ(K + λI)⁻¹, for no more units than columns. It keeps the part below the diagonal."""

    def __init__(self, kernel: Kernel, dtype: DTypeLike) -> None:
        root = _cholesky(kernel.gram(dtype), kernel.ridge)
        self._below_diagonal = _lapack("potri", root)  # (K + λI)⁻¹
        self._below_diagonal *= -kernel.ridge
        self.diagonal = 1 + self._below_diagonal.diagonal().astype(float)
        np.fill_diagonal(self._below_diagonal, 0)

    def off_diagonal_forms(self, vectors: NDArray) -> NDArray:
        """Compute qᵀW°q for each column q of ``vectors``, which is (units, vectors)."""
        products = _lower_times(self._below_diagonal, vectors)
        return 2 * np.einsum("ij,ij->j", products, vectors, dtype=float)


class WhitenedByColumns:
    """W for more units than columns. With K = FFᵀ and LLᵀ = FᵀF + λI, qᵀWq = ‖L⁻¹Fᵀq‖²."""

    def __init__(self, kernel: Kernel, dtype: DTypeLike) -> None:
        self._kernel = kernel
        gram = np.zeros((kernel.n_columns, kernel.n_columns), dtype, order="F")
        for rows in kernel.factor_rows():
            _add_gram(gram, rows, 1)
        root = _cholesky(gram, kernel.ridge)
        self._inverse_root = _lapack("trtri", root)  # L⁻¹

        whitened_blocks = (
            _lower_times(self._inverse_root, rows.T) for rows in kernel.factor_rows()
        )
        squares = [np.square(block).sum(axis=0, dtype=float) for block in whitened_blocks]
        self.diagonal = np.concatenate(squares)

    def off_diagonal_forms(self, vectors: NDArray) -> NDArray:
        """Compute qᵀW°q for each column q of ``vectors``, which is (units, vectors)."""
        whitened_vectors = _lower_times(self._inverse_root, self._kernel.factor_products(vectors))
        on_diagonal = self.diagonal.astype(vectors.dtype) @ np.square(vectors)
        return np.square(whitened_vectors, dtype=float).sum(axis=0) - on_diagonal


class WhitenedZeros:
    """W = 0, for a kernel of zeros."""

    def __init__(self, kernel: Kernel) -> None:
        self.diagonal = np.zeros(kernel.n)

    def off_diagonal_forms(self, vectors: NDArray) -> NDArray:
        """Give qᵀW°q = 0 for each column q of ``vectors``, which is (units, vectors)."""
        return np.zeros(vectors.shape[1])


def whitened(kernel: Kernel) -> WhitenedByUnits | WhitenedByColumns | WhitenedZeros:
    """Compute W = K(K + λI)⁻¹ from the smaller side of the kernel's factor."""
    if not kernel.trace:
        return WhitenedZeros(kernel)
    smaller, larger = sorted([kernel.n, kernel.n_columns])
    dtype = precision(flops=smaller**2 * larger)
    if kernel.n > kernel.n_columns:
        return WhitenedByColumns(kernel, dtype)
    return WhitenedByUnits(kernel, dtype)


def _lower_times(lower: NDArray, vectors: NDArray) -> NDArray:
    """Multiply a lower triangular matrix, (m, m), by ``vectors``, (m, vectors).

    NumPy does it in strips, since SciPy's triangular product would hold the GIL.
    """
    vectors = vectors.astype(lower.dtype, copy=False)
    products = np.empty(vectors.shape, lower.dtype)
    for rows in blocks(len(lower), _ROWS_PER_STRIP):
        np.matmul(lower[rows, : rows.stop], vectors[: rows.stop], out=products[rows])
    return products


def _add_gram(gram: NDArray, rows: NDArray, weight: float) -> None:
    """Add weight × rowsᵀ rows to the lower triangle of ``gram``, (m, m). ``rows`` is (any, m)."""
    syrk = linalg.get_blas_funcs("syrk", dtype=gram.dtype)
    rows = rows.astype(gram.dtype, copy=False)
    syrk(weight, rows.T, beta=1, c=gram, lower=1, overwrite_c=1)


def _cholesky(gram: NDArray, ridge: float) -> NDArray:
    """Find the lower triangular L with LLᵀ = gram + ridge × I. It overwrites ``gram``."""
    gram[np.diag_indices(len(gram))] += ridge
    return _lapack("potrf", gram)


def _lapack(name: str, matrix: NDArray) -> NDArray:
    """Run a LAPACK routine in place, on the lower triangle of a square matrix."""
    routine = linalg.get_lapack_funcs(name, dtype=matrix.dtype)
    if name == "potrf":
        result, error_code = routine(matrix, lower=1, overwrite_a=1)
    else:
        result, error_code = routine(matrix, lower=1, overwrite_c=1)
    if error_code:
        raise ValueError(
            "The features are so nearly copies of one another that rounding decides the omnibus "
            'statistic. Remove the copies, or use statistic="adaptive".'
        )
    return result
