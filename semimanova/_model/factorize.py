"""The one factorization of S_V that each sample needs for each labelling."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import lapack

from .moments import Moments
from .spectra import Spectra

# An eigendecomposition serves every sample with the pattern, and costs about five reductions.
_MIN_SAMPLES_TO_SHARE = 6
# LAPACK takes its panel width from the workspace; its default of 32 is slower below 1,000 rows.
_PANEL = 8
_RELATIVE_MARGIN = 1e-9
_ROUNDING_MARGIN = 1e-12


def factorize(
    moments: Moments, patterns: list[tuple[NDArray, NDArray]], n_flat: int = 0
) -> Spectra:
    """Reduce ``moments.residuals``, whose present features ``patterns`` lists, to spectra."""
    n_models = len(moments.residuals)
    shared, single = [], []
    for rows, columns in patterns:
        # The complexity under a variance target needs eigenvectors, which a reduction lacks.
        if len(rows) >= _MIN_SAMPLES_TO_SHARE or moments.target is not None:
            shared.append((rows, columns))
        else:
            single += [(row, columns) for row in rows.tolist()]

    # Two leading positions: the flat dimensions, and padding, as LAPACK's wrapper needs two.
    length = 2 + sum(len(columns) for _, columns in shared + single)
    diagonal, coupling, squared_residual, multiplicity, trace_weight = np.zeros(
        (5, n_models, length)
    )
    diagonal[:, :2] = (0 if n_flat else 1, 1)
    multiplicity[:, 0] = trace_weight[:, 0] = n_flat
    offset = np.zeros(n_models)

    end = 2
    for rows, columns in shared:
        span = slice(end, end := end + len(columns))
        diagonal[:, span], vectors = np.linalg.eigh(_block(moments.covariance, columns, columns))
        rotated = _block(moments.residuals, rows, columns) @ vectors
        squared_residual[:, span] = np.square(rotated).sum(axis=1)
        multiplicity[:, span] = trace_weight[:, span] = len(rows)
        if moments.target is not None:
            target = moments.target[:, columns]
            trace_weight[:, span] *= (np.square(vectors) / target[:, :, None]).sum(axis=1)
            offset += len(rows) * np.log(target).sum(axis=1)

    if single:
        diagonal[:, end:], border = _tridiagonalize(moments, single)
        last = np.cumsum([len(columns) for _, columns in single]) - 1
        squared_residual[:, end + last] = np.square(border[:, last])
        border[:, last] = 0
        coupling[:, end:] = border
        multiplicity[:, end:] = trace_weight[:, end:] = 1

    offset += np.log(2 * np.pi) * multiplicity.sum(axis=1)
    return Spectra(
        diagonal.ravel(),
        coupling.ravel(),
        multiplicity.ravel(),
        squared_residual.ravel(),
        trace_weight.ravel(),
        np.full(n_models, length),
        offset,
    )


def _block(matrices: NDArray, rows: NDArray, columns: NDArray) -> NDArray:
    return matrices.take(rows, axis=1).take(columns, axis=2)


def _tridiagonalize(
    moments: Moments, samples: list[tuple[int, NDArray]]
) -> tuple[NDArray, NDArray]:
    """Diagonals and couplings of each sample's S_V; a block's last coupling is ±|r|.

    Bordering S_V with the residual makes the first reflection align it with an axis.
    """
    n_models, _, n_columns = moments.residuals.shape
    # Row n_columns + i of this is sample i's residual. LAPACK reads one triangle only.
    stacked = np.concatenate([moments.covariance, moments.residuals], axis=1)
    diagonals, couplings = [], []
    for row, columns in reversed(samples):
        size = len(columns) + 1
        index = np.empty(size, dtype=np.intp)
        index[0], index[1:] = n_columns + row, columns
        bordered = stacked.take(index, axis=1).take(index, axis=2, mode="clip")
        diagonal, coupling = np.empty((2, n_models, size - 1))
        for model, matrix in enumerate(bordered):
            _, full_diagonal, coupling[model], _, _ = lapack.dsytrd(matrix.T, 1, _PANEL * size, 1)
            diagonal[model] = full_diagonal[1:]
        diagonals.append(diagonal)
        couplings.append(coupling)
    # LAPACK works away from the border; the pivots must run towards it.
    return np.hstack(diagonals)[:, ::-1], np.hstack(couplings)[:, ::-1]


@dataclass(frozen=True)
class Feasibility:
    """For each model, the penalties that make the whole of Σ positive definite."""

    bound: NDArray  # minus the smallest eigenvalue: Σ is singular here
    margin: NDArray

    @classmethod
    def of(cls, covariances: NDArray, scales: NDArray) -> "Feasibility":
        bound = -np.array([_smallest_eigenvalue(matrix) for matrix in covariances])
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
        matrix.T, compute_v=0, range="I", il=1, iu=1, lower=1, lwork=(_PANEL + 3) * size
    )
    return float(values[0])
