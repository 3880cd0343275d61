"""The one factorization of S_V that each sample needs for each labelling."""

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import lapack

from .moments import Moments
from .spectra import Spectra

# An eigendecomposition serves every sample with the pattern, and costs about five reductions.
_MIN_SAMPLES_TO_SHARE = 6
# LAPACK takes its panel width from the workspace; its default of 32 is slower below 1,000 rows.
PANEL = 8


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
    reduced = []
    for row, columns in samples:
        index = np.concatenate(([n_columns + row], columns))
        bordered = stacked.take(index, axis=1).take(index, axis=2, mode="clip")
        workspace = PANEL * len(index)
        reduced += [lapack.dsytrd(m, 1, workspace, 1)[1:3] for m in bordered.transpose(0, 2, 1)]
    # LAPACK works away from the border and the pivots must run towards it: join in reverse.
    reduced = [block for model in range(n_models) for block in reduced[model::n_models][::-1]]
    diagonals, couplings = (
        np.concatenate(part).reshape(n_models, -1) for part in zip(*reduced, strict=True)
    )
    corners = np.cumsum([0] + [len(columns) + 1 for _, columns in samples[:0:-1]])
    return np.delete(diagonals, corners, axis=1)[:, ::-1], couplings[:, ::-1]
