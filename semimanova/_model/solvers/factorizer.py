"""The one factorization of S_V that each sample needs for each labelling."""

import numpy as np
from numpy.typing import NDArray

from ..moments import Moments, sample_patterns
from .engines import Blocks, take, tridiagonalize
from .tridiagonal_models import Spectra

# An eigendecomposition serves every sample with the pattern, and costs about five reductions.
_MIN_SAMPLES_TO_SHARE = 6


class Factorizer:
    """Turns moments into spectra, by a plan that depends only on the presence patterns."""

    def __init__(self, present: NDArray, penalty_target: str, n_flat: int = 0) -> None:
        self._n_flat = n_flat
        # The complexity under a variance target needs eigenvectors, which a reduction lacks.
        fewest = 1 if penalty_target == "variance" else _MIN_SAMPLES_TO_SHARE
        self._shared = sample_patterns(present, fewest)
        sizes = np.count_nonzero(present, axis=1)
        for rows, _ in self._shared:
            sizes[rows] = 0
        alone = np.flatnonzero(sizes)
        starts, columns = np.append(0, np.cumsum(sizes[alone])), present[alone].nonzero()[1]
        self.blocks = Blocks(alone, starts, columns)
        # Two leading positions: the flat dimensions, and padding, as LAPACK's wrapper needs two.
        self._length = 2 + len(columns) + sum(len(columns) for _, columns in self._shared)

    def __call__(self, moments: Moments, engine: str) -> Spectra:
        n_models = len(moments.residuals)
        positions = np.zeros((5, n_models, self._length))
        diagonal, coupling, multiplicity, squared_residual, trace_weight = positions
        diagonal[:, :2] = (0 if self._n_flat else 1, 1)
        multiplicity[:, 0] = trace_weight[:, 0] = self._n_flat
        offset = np.zeros(n_models)

        end = 2
        for rows, columns in self._shared:
            span = slice(end, end := end + len(columns))
            diagonal[:, span], vectors = np.linalg.eigh(take(moments.covariance, columns, columns))
            rotated = take(moments.residuals, rows, columns) @ vectors
            squared_residual[:, span] = np.square(rotated).sum(axis=1)
            multiplicity[:, span] = trace_weight[:, span] = len(rows)
            if moments.target is not None:
                target = moments.target.take(columns, axis=1)
                trace_weight[:, span] *= (np.square(vectors) / target[:, :, None]).sum(axis=1)
                offset += len(rows) * np.log(target).sum(axis=1)

        if len(self.blocks.samples):
            reduced = tridiagonalize(moments.covariance, moments.residuals, self.blocks, engine)
            diagonal[:, end:], coupling[:, end:] = reduced
            last = end + self.blocks.starts[1:] - 1
            squared_residual[:, last] = np.square(coupling[:, last])
            coupling[:, last] = 0
            multiplicity[:, end:] = trace_weight[:, end:] = 1

        offset += np.log(2 * np.pi) * multiplicity.sum(axis=1)
        flat = dict(zip(Spectra.PER_POSITION, positions.reshape(5, -1), strict=True))
        return Spectra(**flat, length=np.full(n_models, self._length), offset=offset, engine=engine)
