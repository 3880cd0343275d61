"""The penalties for which the whole of Σ is positive definite."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import lapack

from .factorize import PANEL

_RELATIVE_MARGIN = 1e-9
_ROUNDING_MARGIN = 1e-12


@dataclass(frozen=True)
class Feasibility:
    """One value for each model."""

    bound: NDArray  # minus the smallest eigenvalue: Σ is singular here
    margin: NDArray

    @classmethod
    def of(cls, covariances: NDArray, scales: NDArray) -> "Feasibility":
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
    if size == 0:
        return 1.0  # no features: every penalty is feasible
    values, *_ = lapack.dsyevx(
        matrix.T, compute_v=0, range="I", il=1, iu=1, lower=1, lwork=(PANEL + 3) * size
    )
    return float(values[0])
