"""The one factorization of S_V that each sample needs for each labelling."""

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import lapack

from ..moments import Moments, Patterns
from .tridiagonal_models import Spectra

# An eigendecomposition serves every sample with the pattern, and costs about five reductions.
_MIN_SAMPLES_TO_SHARE = 6
# LAPACK takes its panel width from the workspace; its default of 32 is slower below 1,000 rows.
PANEL = 8


class Factorizer:
    """Turns moments into spectra, by a plan that depends only on the presence patterns."""

    def __init__(
        self, patterns: Patterns, n_columns: int, penalty_target: str, n_flat: int = 0
    ) -> None:
        self._n_flat = n_flat
        self._shared: Patterns = []
        self._bordered: list[NDArray] = []
        for rows, columns in patterns:
            # The complexity under a variance target needs eigenvectors, which a reduction lacks.
            if len(rows) >= _MIN_SAMPLES_TO_SHARE or penalty_target == "variance":
                self._shared.append((rows, columns))
            else:  # below the covariance, row n_columns + i will be sample i's residual
                self._bordered += [
                    np.concatenate(([n_columns + i], columns)) for i in rows.tolist()
                ]
        sizes = np.array([len(index) - 1 for index in self._bordered], dtype=np.intp)
        self._block_ends = np.cumsum(sizes) - 1
        self._without_borders = np.arange(sizes.sum()) + np.repeat(np.arange(len(sizes)), sizes)
        # Two leading positions: the flat dimensions, and padding, as LAPACK's wrapper needs two.
        self._length = 2 + sizes.sum() + sum(len(columns) for _, columns in self._shared)

    def __call__(self, moments: Moments) -> Spectra:
        n_models = len(moments.residuals)
        positions = np.zeros((5, n_models, self._length))
        diagonal, coupling, multiplicity, squared_residual, trace_weight = positions
        diagonal[:, :2] = (0 if self._n_flat else 1, 1)
        multiplicity[:, 0] = trace_weight[:, 0] = self._n_flat
        offset = np.zeros(n_models)

        end = 2
        for rows, columns in self._shared:
            span = slice(end, end := end + len(columns))
            diagonal[:, span], vectors = np.linalg.eigh(_take(moments.covariance, columns, columns))
            rotated = _take(moments.residuals, rows, columns) @ vectors
            squared_residual[:, span] = np.square(rotated).sum(axis=1)
            multiplicity[:, span] = trace_weight[:, span] = len(rows)
            if moments.target is not None:
                target = moments.target.take(columns, axis=1)
                trace_weight[:, span] *= (np.square(vectors) / target[:, :, None]).sum(axis=1)
                offset += len(rows) * np.log(target).sum(axis=1)

        if self._bordered:
            diagonal[:, end:], coupling[:, end:] = self._tridiagonalize(moments)
            last = end + self._block_ends
            squared_residual[:, last] = np.square(coupling[:, last])
            coupling[:, last] = 0
            multiplicity[:, end:] = trace_weight[:, end:] = 1

        offset += np.log(2 * np.pi) * multiplicity.sum(axis=1)
        parts = [*positions.reshape(5, -1), np.full(n_models, self._length), offset]
        return Spectra(*parts)

    def _tridiagonalize(self, moments: Moments) -> tuple[NDArray, NDArray]:
        """Diagonals and couplings of each sample's S_V; a block's last coupling is ±|r|.

        Bordering S_V with the residual makes the first reflection align it with an axis.
        """
        n_models = len(moments.residuals)
        stacked = np.concatenate([moments.covariance, moments.residuals], axis=1)
        reduced = []
        # LAPACK works away from the border and the pivots must run towards it: join in reverse.
        for index in reversed(self._bordered):
            # It reads one triangle only, so the border's column may hold anything.
            matrices, workspace = _take(stacked, index, index), PANEL * len(index)
            reduced += [lapack.dsytrd(m, 1, workspace, 1)[1:3] for m in matrices.transpose(0, 2, 1)]
        by_model = [block for model in range(n_models) for block in reduced[model::n_models]]
        diagonals, couplings = (
            np.concatenate(part).reshape(n_models, -1)[:, ::-1]
            for part in zip(*by_model, strict=True)
        )
        return diagonals[:, self._without_borders], couplings


def _take(matrices: NDArray, rows: NDArray, columns: NDArray) -> NDArray:
    return matrices.take(rows, axis=1).take(columns, axis=2, mode="clip")
