"""The penalties for which the whole of Σ is positive definite."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import blas, eigvalsh_tridiagonal, lapack

from .engines import PANEL, Blocks, compiled_kernels, tridiagonalize

# Both margins keep a penalty clear of the bound, where the covariance is singular.
_RELATIVE_MARGIN = 1e-9
_ROUNDING_MARGIN = 1e-12
_MIN_LANCZOS_SIZE = 190  # below it, a direct solver costs less than an iteration


@dataclass(frozen=True)
class Feasibility:
    """One value for each model."""

    bound: NDArray  # minus the smallest eigenvalue: Σ is singular here
    margin: NDArray

    @classmethod
    def of(cls, covariances: NDArray, scales: NDArray, engine: str = "numpy") -> "Feasibility":
        size = covariances.shape[1]
        if 2 <= size < _MIN_LANCZOS_SIZE and compiled_kernels(engine):
            whole = Blocks(np.zeros(1, dtype=np.intp), np.array([0, size]), np.arange(size))
            reduced = tridiagonalize(covariances, np.zeros((len(scales), 1, size)), whole, engine)
            return cls.at(
                -np.array([_lowest(d, e[:-1]) for d, e in zip(*reduced, strict=True)]), scales
            )
        return cls.at(-np.array([_smallest_eigenvalue(matrix) for matrix in covariances]), scales)

    @classmethod
    def at(cls, bound: NDArray, scales: NDArray) -> "Feasibility":
        return cls(bound, _RELATIVE_MARGIN * np.abs(bound) + _ROUNDING_MARGIN * scales)

    @property
    def min_penalty(self) -> NDArray:
        return np.maximum(self.bound + self.margin, 0)

    def allows(self, penalties: NDArray | float) -> NDArray:
        # Half the margin, so that a ``min_penalty`` computed with other rounding still passes.
        return penalties >= self.bound + self.margin / 2


def _smallest_eigenvalue(matrix: NDArray) -> float:
    size = len(matrix)
    if size < 2:
        return float(matrix[0, 0]) if size else 1.0  # without features, any penalty is feasible
    if size >= _MIN_LANCZOS_SIZE and (estimate := _lanczos(matrix)) < 0:
        # Lanczos can miss an eigenvalue. A Cholesky factor proves that none lies lower.
        shifted = matrix.copy()
        shifted.flat[:: size + 1] -= estimate * (1 + _RELATIVE_MARGIN / 10)
        if lapack.dpotrf(shifted.T, lower=1, clean=0, overwrite_a=1)[1] == 0:
            return estimate
    _, diagonal, coupling, _, _ = lapack.dsytrd(matrix.T, lower=1, lwork=PANEL * size)
    return _lowest(diagonal, coupling)


def _lanczos(matrix: NDArray) -> float:
    """The smallest eigenvalue from a few matrix-vector products; NaN if it does not settle."""
    size, columns = len(matrix), matrix.T
    vector, previous = np.cos(np.arange(size)), np.zeros(size)
    vector /= blas.dnrm2(vector)
    diagonal, coupling, estimate = [], [0.0], np.nan
    for step in range(1, size // 3):
        residual = blas.dsymv(1, columns, vector, -coupling[-1], previous, lower=1, overwrite_y=1)
        diagonal.append(blas.ddot(residual, vector))
        coupling.append(blas.dnrm2(blas.daxpy(vector, residual, size, -diagonal[-1])))
        if coupling[-1] <= 1e-8 * abs(diagonal[0]):
            break
        previous, vector = vector, blas.dscal(1 / coupling[-1], residual)
        if step >= 32 and step % 6 == 2:
            last, estimate = estimate, _lowest(np.array(diagonal), np.array(coupling[1:-1]))
            if abs(estimate - last) <= 1e-11 * abs(estimate):
                return estimate
    return np.nan


def _lowest(diagonal: NDArray, coupling: NDArray) -> float:
    """Of a tridiagonal matrix, by bisection for the eigenvalues of index 1 to 1."""
    found, values, _, _, info = lapack.dstebz(diagonal, coupling, 2, 0, 0, 1, 1, 0, "E")
    if info or not found:  # bisection by index can fail inside a tight cluster
        values = eigvalsh_tridiagonal(diagonal, coupling, lapack_driver="sterf")
    return float(values[0])
