"""The units that a design exchanges, the projection M, and the contrasts Q of a labelling."""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import linalg, sparse

# A direction this short, among columns of unit variance, is rounding in collinear covariates.
_COLLINEAR = 1e-6
_DEPENDENT_CONTRAST = 1e-9  # a sum of squares that is only rounding
# M has removed all of a column but rounding if this share of its sum of squares is left.
NOTHING_LEFT = 1e-9


class Units:
    """Clusters, each the average of its samples, or else the samples themselves."""

    def __init__(self, n_samples: int, clusters: NDArray | None = None) -> None:
        self.n = n_samples
        self.first: NDArray | slice = slice(None)  # a sample that stands for each unit
        self.sizes: NDArray = np.ones(n_samples)
        self._averaging = None  # (units, samples)
        if clusters is not None:
            _, self.first, self.sizes = np.unique(clusters, return_index=True, return_counts=True)
            self.n = len(self.sizes)
            weights = 1 / self.sizes[clusters]
            self._averaging = sparse.csr_array((weights, (clusters, np.arange(n_samples))))

    def average(self, rows: NDArray | sparse.csc_array) -> NDArray | sparse.sparray:
        """Average each unit's rows, from (samples, columns) to (units, columns)."""
        return rows if self._averaging is None else self._averaging @ rows

    def add_up(self, rows: sparse.csc_array) -> sparse.sparray:
        """Add up each unit's rows, from (samples, columns) to (units, columns)."""
        return rows if self._averaging is None else self._averaging.sign() @ rows

    def to_samples(self, rows: NDArray) -> NDArray:
        """Give each sample its unit's row, from (units, columns) to (samples, columns)."""
        return rows if self._averaging is None else self._averaging.sign().T @ rows


class Projection:
    """M, which removes the intercept, the strata and the covariates from columns of n values.

    M = I − SSᵀ − CCᵀ, where S and C have orthonormal columns. S has one for each stratum. C is
    ``basis``, of shape (n, independent covariates), and spans the covariates within strata.
    """

    def __init__(
        self, n: int, strata: NDArray | None = None, covariates: NDArray | None = None
    ) -> None:
        if strata is None:
            strata = np.zeros(n, dtype=np.intp)
        self.strata = strata
        sizes = np.bincount(strata)
        self.n_strata = len(sizes)
        self._strata_basis = sparse.csr_array((sizes[strata] ** -0.5, (np.arange(n), strata)))

        self.basis = np.empty((n, 0))
        if covariates is not None:
            vectors, lengths, _ = np.linalg.svd(
                self._within_strata(covariates), full_matrices=False
            )
            self.basis = vectors[:, lengths > _COLLINEAR * np.sqrt(n)]
        self.rank = n - self.n_strata - self.basis.shape[1]
        self.is_centering = self.rank == n - 1  # M only subtracts the mean

    def take(self, rows: NDArray) -> "Projection":
        """Build M for the same design among some of the rows, whose indices are in order."""
        n = len(self.strata)
        if len(rows) == n:
            return self
        _, strata = np.unique(self.strata[rows], return_inverse=True)
        covariates = self.basis[rows] * np.sqrt(n) if self.basis.size else None
        return Projection(len(rows), strata, covariates)

    def leverages(self) -> NDArray:
        """Compute the diagonal of I − M, as (n,)."""
        of_strata = 1 / np.bincount(self.strata)[self.strata]
        of_covariates = np.square(self.basis).sum(axis=1)
        return of_strata + of_covariates

    def _within_strata(self, columns: NDArray) -> NDArray:
        """Subtract each stratum's mean from dense columns, (n, columns), into a new array."""
        if self.n_strata == 1:
            return columns - columns.mean(axis=0)
        fitted = self._strata_basis @ (self._strata_basis.T @ columns)
        return np.subtract(columns, fitted, out=fitted)

    def residuals(self, columns: NDArray) -> NDArray:
        """Multiply dense columns, (n, columns), by M."""
        columns = self._within_strata(columns)
        if self.basis.size:
            columns -= self.basis @ (self.basis.T @ columns)
        return columns

    def coefficients(self, columns: sparse.sparray) -> tuple[sparse.csr_array, NDArray]:
        """Compute SᵀB, (strata, columns), and CᵀB, (covariates, columns), for sparse columns B.

        They describe what M removes, without forming MB, which would not be sparse.
        """
        of_strata = sparse.csr_array(self._strata_basis.T @ columns)
        of_covariates = (columns.T @ self.basis).T
        return of_strata, of_covariates

    def residual_squares(self, columns: sparse.csc_array) -> NDArray:
        """Compute ‖Mb‖² for each sparse column b, as (columns,). It is 0 if only rounding."""
        total = column_squares(columns)
        if self.is_centering:  # several times faster
            n = len(self.strata)
            removed = np.square(np.ones(n) @ columns) / n
        else:
            of_strata, of_covariates = self.coefficients(columns)
            removed = column_squares(of_strata) + column_squares(of_covariates)
        residual = total - removed
        return residual * (residual > NOTHING_LEFT * total)

    def fitted(self, coefficients: tuple[sparse.csr_array, NDArray], rows: slice) -> NDArray:
        """Compute some rows of (I − M)B from the ``coefficients`` of B, as (rows, columns)."""
        of_strata, of_covariates = coefficients
        return (self._strata_basis[rows] @ of_strata).toarray() + self.basis[rows] @ of_covariates


def _encoded(labellings: NDArray, levels: NDArray | None) -> NDArray:
    """Encode labels as indicators of all groups but the last, or as the values of a continuous y.

    ``labellings`` is (labellings, units), and the result is (units, labellings, columns).
    """
    codes = np.ascontiguousarray(labellings.T)[:, :, None]
    if levels is not None:
        return levels[codes]
    return (codes == np.arange(labellings.max())).astype(float)


def contrasts(labellings: NDArray, levels: NDArray | None, projection: Projection) -> NDArray:
    """Compute Q, orthonormal columns that span M times the encoded labels.

    ``labellings`` is (labellings, units), and Q is (units, labellings, contrasts). A contrast that
    M leaves nothing of is 0.
    """
    if levels is None and projection.is_centering and labellings.max() > 1:
        return _group_contrasts(labellings)
    columns = _encoded(labellings, levels)
    residuals = projection.residuals(columns.reshape(len(columns), -1))
    return orthonormal(residuals.reshape(columns.shape))


def orthonormal(columns: NDArray) -> NDArray:
    """Find an orthonormal basis of each labelling's columns, filled up with columns of zeros.

    Both are (units, labellings, columns). It may overwrite ``columns``.
    """
    if columns.shape[2] == 1:
        squares = np.einsum("ijk,ijk->jk", columns, columns)
        columns *= inverse_roots(squares, _DEPENDENT_CONTRAST)
        return columns
    by_labelling = np.ascontiguousarray(columns.transpose(1, 0, 2))
    eigenvalues, vectors = np.linalg.eigh(by_labelling.transpose(0, 2, 1) @ by_labelling)
    vectors *= inverse_roots(eigenvalues, _DEPENDENT_CONTRAST)[:, None, :]
    return np.ascontiguousarray((by_labelling @ vectors).transpose(1, 0, 2))


def _group_contrasts(labellings: NDArray) -> NDArray:
    """Compute Q, (units, labellings, contrasts), where M only centres.

    The units of a group then share one row of Q, which depends only on the groups' sizes. Those
    differ between labellings if clusters of unequal size are permuted.
    """
    n_groups = labellings.max() + 1
    sizes = np.array([np.bincount(labels, minlength=n_groups) for labels in labellings])
    distinct_sizes, sizes_index = np.unique(sizes, axis=0, return_inverse=True)
    # For each set of sizes, the rows are (groups, contrasts).
    group_rows = [linalg.null_space(roots[None]) / roots[:, None] for roots in distinct_sizes**0.5]
    all_rows = np.array(group_rows).reshape(-1, n_groups - 1)
    first_rows = n_groups * sizes_index.ravel()
    return all_rows[labellings.T + first_rows]


def inverse_roots(squares: NDArray, noise: NDArray | float) -> NDArray:
    """Compute 1 / √x for each element x, and 0 unless x exceeds ``noise``."""
    roots = np.sqrt(np.where(squares > noise, squares, np.inf))
    return np.reciprocal(roots, out=roots)


def estimable_inverse(grams: NDArray, noise: NDArray | float) -> tuple[NDArray, NDArray, NDArray]:
    """Find each Gram matrix's pseudo-inverse, which coefficients are estimable, and its rank.

    The three have shapes (..., k, k), (..., k) and (...). Eigenvalues up to ``noise`` count as 0.
    """
    eigenvalues, vectors = np.linalg.eigh(grams)
    inverse_eigenvalues = np.square(inverse_roots(eigenvalues, noise))[..., None, :]
    # A coefficient is estimable if its axis lies in the span of the eigenvectors that are kept.
    share_in_span = (np.square(vectors) * (inverse_eigenvalues > 0)).sum(axis=-1)
    is_estimable = share_in_span > 1 - _COLLINEAR
    ranks = np.count_nonzero(inverse_eigenvalues[..., 0, :], axis=-1)
    inverses = (vectors * inverse_eigenvalues) @ np.swapaxes(vectors, -1, -2)
    return inverses, is_estimable, ranks


def column_squares(columns: Any) -> NDArray:
    """Sum the squares in each column of a dense, CSC or CSR array, as (columns,)."""
    if not sparse.issparse(columns):
        return np.einsum("ij,ij->j", columns, columns)
    sparse_format = type(columns)
    squared = sparse_format(
        (np.square(columns.data), columns.indices, columns.indptr), shape=columns.shape
    )
    return np.ones(columns.shape[0]) @ squared
