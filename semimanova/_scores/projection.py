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
        self.first: NDArray | slice = slice(None)  # a sample that stands for each unit
        self.n, self._mean = n_samples, None
        self.sizes: NDArray = np.ones(n_samples)
        if clusters is not None:
            _, self.first, sizes = np.unique(clusters, return_index=True, return_counts=True)
            self.n, self.sizes = len(sizes), sizes
            self._mean = sparse.csr_array((1 / sizes[clusters], (clusters, np.arange(n_samples))))

    def average(self, rows: NDArray | sparse.csc_array) -> NDArray | sparse.sparray:
        return rows if self._mean is None else self._mean @ rows

    def add_up(self, rows: sparse.csc_array) -> sparse.sparray:
        return rows if self._mean is None else self._mean.sign() @ rows

    def to_samples(self, rows: NDArray) -> NDArray:
        """Each unit's row, for each of its samples."""
        return rows if self._mean is None else self._mean.sign().T @ rows


class Projection:
    """M, which removes the intercept, the strata and the covariates from columns of n values."""

    def __init__(
        self, n: int, strata: NDArray | None = None, covariates: NDArray | None = None
    ) -> None:
        strata = np.zeros(n, dtype=np.intp) if strata is None else strata
        self.strata, sizes = strata, np.bincount(strata)
        # Orthonormal columns: one for each stratum, then ``basis`` for the covariates within them.
        self._strata = sparse.csr_array((sizes[strata] ** -0.5, (np.arange(n), strata)))
        self.basis = np.empty((n, 0))
        if covariates is not None:
            vectors, lengths, _ = np.linalg.svd(self.residuals(covariates), full_matrices=False)
            self.basis = vectors[:, lengths > _COLLINEAR * np.sqrt(n)]
        self.n_strata, self.rank = len(sizes), n - len(sizes) - self.basis.shape[1]
        self.is_centering = self.rank == n - 1

    def take(self, rows: NDArray) -> "Projection":
        """For the same design among some of the rows, which are in order."""
        if len(rows) == (n := len(self.strata)):
            return self
        covariates = self.basis[rows] * np.sqrt(n) if self.basis.size else None
        return Projection(
            len(rows), np.unique(self.strata[rows], return_inverse=True)[1], covariates
        )

    def leverages(self) -> NDArray:
        """The diagonal of I − M."""
        return 1 / np.bincount(self.strata)[self.strata] + np.square(self.basis).sum(axis=1)

    def _within_strata(self, columns: NDArray) -> NDArray:
        if self._strata.shape[1] == 1:
            return columns - columns.mean(axis=0)
        fitted = self._strata @ (self._strata.T @ columns)
        return np.subtract(columns, fitted, out=fitted)

    def residuals(self, columns: NDArray) -> NDArray:
        columns = self._within_strata(columns)
        if self.basis.size:
            columns -= self.basis @ (self.basis.T @ columns)
        return columns

    def coefficients(self, columns: sparse.sparray) -> tuple[sparse.csr_array, NDArray]:
        """What M removes from sparse columns, which would not stay sparse without it."""
        return sparse.csr_array(self._strata.T @ columns), (columns.T @ self.basis).T

    def residual_squares(self, columns: sparse.csc_array) -> NDArray:
        """‖Mb‖² of each sparse column b, and 0 where only rounding is left."""
        whole = column_squares(columns)
        if self.is_centering:  # several times faster
            left = whole - np.square(np.ones(len(self.strata)) @ columns) / len(self.strata)
        else:
            left = whole - sum(map(column_squares, self.coefficients(columns)))
        return left * (left > NOTHING_LEFT * whole)

    def fitted(self, coefficients: tuple[sparse.csr_array, NDArray], rows: slice) -> NDArray:
        of_strata, of_covariates = coefficients
        return (self._strata[rows] @ of_strata).toarray() + self.basis[rows] @ of_covariates


def _encoded(labellings: NDArray, levels: NDArray | None) -> NDArray:
    """Indicators of all groups but the last, or the values of a continuous y.

    The shape is (units, labellings, columns).
    """
    codes = np.ascontiguousarray(labellings.T)[:, :, None]
    return (codes == np.arange(labellings.max())).astype(float) if levels is None else levels[codes]


def contrasts(labellings: NDArray, levels: NDArray | None, projection: Projection) -> NDArray:
    """Q, shaped like ``_encoded``. A column that M leaves nothing of is 0."""
    if levels is None and projection.is_centering and labellings.max() > 1:
        return _group_contrasts(labellings)
    columns = _encoded(labellings, levels)
    return orthonormal(
        projection.residuals(columns.reshape(len(columns), -1)).reshape(columns.shape)
    )


def orthonormal(columns: NDArray) -> NDArray:
    """For each labelling, a basis of its columns, filled up with zeros. It may overwrite them."""
    if columns.shape[2] == 1:
        columns *= inverse_roots(np.einsum("ijk,ijk->jk", columns, columns), _DEPENDENT_CONTRAST)
        return columns
    stacked = np.ascontiguousarray(columns.transpose(1, 0, 2))
    squares, vectors = np.linalg.eigh(stacked.transpose(0, 2, 1) @ stacked)
    vectors *= inverse_roots(squares, _DEPENDENT_CONTRAST)[:, None, :]
    return np.ascontiguousarray((stacked @ vectors).transpose(1, 0, 2))


def _group_contrasts(labellings: NDArray) -> NDArray:
    """Where M only centres, Q has one row for each group, which depends on the groups' sizes.

    Those differ between labellings if clusters of unequal size are relabelled.
    """
    n_groups = labellings.max() + 1
    sizes = np.array([np.bincount(labels, minlength=n_groups) for labels in labellings])
    distinct, kind = np.unique(sizes, axis=0, return_inverse=True)
    rows = np.array([linalg.null_space(roots[None]) / roots[:, None] for roots in distinct**0.5])
    return rows.reshape(-1, n_groups - 1)[labellings.T + n_groups * kind.ravel()]


def inverse_roots(squares: NDArray, noise: NDArray | float) -> NDArray:
    roots = np.sqrt(np.where(squares > noise, squares, np.inf))
    return np.reciprocal(roots, out=roots)


def estimable_inverse(grams: NDArray, noise: NDArray | float) -> tuple[NDArray, NDArray, NDArray]:
    """The pseudo-inverse of each matrix, the coefficients that it can tell, and its rank."""
    squares, vectors = np.linalg.eigh(grams)
    inverses = np.square(inverse_roots(squares, noise))[..., None, :]
    is_told = (np.square(vectors) * (inverses > 0)).sum(axis=-1) > 1 - _COLLINEAR
    ranks = np.count_nonzero(inverses[..., 0, :], axis=-1)
    return (vectors * inverses) @ np.swapaxes(vectors, -1, -2), is_told, ranks


def column_squares(columns: Any) -> NDArray:
    if not sparse.issparse(columns):
        return np.einsum("ij,ij->j", columns, columns)
    squared = type(columns)(
        (np.square(columns.data), columns.indices, columns.indptr), columns.shape
    )
    return np.ones(columns.shape[0]) @ squared
