"""The paper's set Φ: the penalties for which the whole of Σ is positive definite."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import blas, eigvalsh_tridiagonal, lapack

from .engines import PANEL, Blocks, compiled_kernels, tridiagonalize

# Both margins keep a penalty clear of the bound, where the covariance is singular.
_RELATIVE_MARGIN = 1e-9
_ROUNDING_MARGIN = 1e-12

_MIN_LANCZOS_SIZE = 190  # below it, a direct solver costs less than an iteration
_LANCZOS_FIRST_CHECK = 32  # the step at which the eigenvalue is first estimated
_LANCZOS_CHECK_EVERY = 6
_LANCZOS_TOLERANCE = 1e-11  # on the relative change between two estimates
_LANCZOS_BREAKDOWN = 1e-8  # a residual this small, in relative terms, gives no new direction


@dataclass(frozen=True)
class Feasibility:
    """The lower end of each model's feasible penalties. Both arrays are (models,)."""

    bound: NDArray  # minus the smallest eigenvalue: Σ is singular here
    margin: NDArray  # how far a penalty stays above the bound

    @classmethod
    def of(cls, covariances: NDArray, scales: NDArray, engine: str = "numpy") -> "Feasibility":
        """Find the bound of each S in ``covariances`` (models, columns, columns)."""
        n_models, size = covariances.shape[:2]
        if 2 <= size < _MIN_LANCZOS_SIZE and compiled_kernels(engine):
            whole = Blocks(
                samples=np.zeros(1, dtype=np.intp),
                starts=np.array([0, size]),
                columns=np.arange(size),
            )
            no_borders = np.zeros((n_models, 1, size))
            diagonals, couplings = tridiagonalize(covariances, no_borders, whole, engine)
            eigenvalues = [
                _smallest_tridiagonal_eigenvalue(diagonal, coupling[:-1])
                for diagonal, coupling in zip(diagonals, couplings, strict=True)
            ]
        else:
            eigenvalues = [_smallest_eigenvalue(matrix) for matrix in covariances]
        return cls.at(-np.array(eigenvalues), scales)

    @classmethod
    def at(cls, bound: NDArray, scales: NDArray) -> "Feasibility":
        """Give each bound a margin, from its own size and the scale of its covariance."""
        margin = _RELATIVE_MARGIN * np.abs(bound) + _ROUNDING_MARGIN * scales
        return cls(bound, margin)

    @property
    def min_penalty(self) -> NDArray:
        return np.maximum(self.bound + self.margin, 0)

    def allows(self, penalties: NDArray | float) -> NDArray:
        """Mark the feasible penalties. Their last axis is broadcast against the models."""
        # Half the margin, so that a ``min_penalty`` computed with other rounding still passes.
        return penalties >= self.bound + self.margin / 2


def _smallest_eigenvalue(matrix: NDArray) -> float:
    """Compute the smallest eigenvalue of a symmetric matrix."""
    size = len(matrix)
    if size == 0:
        return 1.0  # without features, any penalty is feasible
    if size == 1:
        return float(matrix[0, 0])
    if size >= _MIN_LANCZOS_SIZE:
        estimate = _lanczos(matrix)
        if estimate < 0:
            # Lanczos can miss an eigenvalue. A Cholesky factor proves that none lies lower.
            shifted = matrix.copy()
            shifted.flat[:: size + 1] -= estimate * (1 + _RELATIVE_MARGIN / 10)
            _, info = lapack.dpotrf(shifted.T, lower=1, clean=0, overwrite_a=1)
            if info == 0:
                return estimate
    _, diagonal, coupling, _, _ = lapack.dsytrd(matrix.T, lower=1, lwork=PANEL * size)
    return _smallest_tridiagonal_eigenvalue(diagonal, coupling)


def _lanczos(matrix: NDArray) -> float:
    """Estimate the smallest eigenvalue by Lanczos' iteration; NaN if it does not settle."""
    size = len(matrix)
    by_columns = matrix.T  # the same symmetric matrix, in the order that BLAS reads without a copy
    vector = np.cos(np.arange(size))
    vector /= blas.dnrm2(vector)
    previous = np.zeros(size)
    diagonal = []
    coupling = [0.0]
    estimate = np.nan
    for step in range(1, size // 3):
        # residual = matrix @ vector − coupling × previous − diagonal × vector
        residual = blas.dsymv(
            1, by_columns, vector, -coupling[-1], previous, lower=1, overwrite_y=1
        )
        diagonal.append(blas.ddot(residual, vector))
        residual = blas.daxpy(vector, residual, size, -diagonal[-1])
        coupling.append(blas.dnrm2(residual))
        if coupling[-1] <= _LANCZOS_BREAKDOWN * abs(diagonal[0]):
            break
        previous = vector
        vector = blas.dscal(1 / coupling[-1], residual)

        steps_past_first_check = step - _LANCZOS_FIRST_CHECK
        if steps_past_first_check >= 0 and steps_past_first_check % _LANCZOS_CHECK_EVERY == 0:
            last_estimate = estimate
            estimate = _smallest_tridiagonal_eigenvalue(
                np.array(diagonal), np.array(coupling[1:-1])
            )
            if abs(estimate - last_estimate) <= _LANCZOS_TOLERANCE * abs(estimate):
                return estimate
    return np.nan


def _smallest_tridiagonal_eigenvalue(diagonal: NDArray, coupling: NDArray) -> float:
    """Compute the smallest eigenvalue from the diagonal (size,) and the couplings (size − 1,)."""
    # The arguments ask for bisection by index, for the eigenvalues of index 1 to 1.
    n_found, eigenvalues, _, _, info = lapack.dstebz(diagonal, coupling, 2, 0, 0, 1, 1, 0, "E")
    if info or not n_found:  # bisection by index can fail inside a tight cluster
        eigenvalues = eigvalsh_tridiagonal(diagonal, coupling, lapack_driver="sterf")
    return float(eigenvalues[0])
