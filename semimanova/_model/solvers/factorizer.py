"""The one factorization of S_V that each sample needs for each labelling."""

import numpy as np
from numpy.typing import NDArray

from ..moments import Moments, sample_patterns
from .engines import Blocks, take, tridiagonalize
from .tridiagonal_models import Spectra

# An eigendecomposition serves every sample with the pattern, and costs about five reductions.
_MIN_SAMPLES_TO_SHARE = 6
# One position is for the flat dimensions. The other is padding, as LAPACK's wrapper needs two.
_N_LEADING_POSITIONS = 2


class Factorizer:
    """Turns moments into spectra, by a plan that depends only on ``present`` (samples, columns).

    A model's positions on the diagonal hold, in this order:

    1. The ``n_flat`` dimensions that a rotation emptied, whose eigenvalue is 0, and padding.
    2. The eigenvalues of S_V, for each pattern V that enough samples share.
    3. The tridiagonal form of S_V, for each other sample.
    """

    def __init__(self, present: NDArray, penalty_target: str, n_flat: int = 0) -> None:
        self._n_flat = n_flat
        # The complexity under a variance target needs eigenvectors, which a reduction lacks.
        fewest = 1 if penalty_target == "variance" else _MIN_SAMPLES_TO_SHARE
        self._shared_patterns = sample_patterns(present, fewest)

        block_sizes = np.count_nonzero(present, axis=1)
        for rows, _ in self._shared_patterns:
            block_sizes[rows] = 0
        other_samples = np.flatnonzero(block_sizes)
        self.blocks = Blocks(
            samples=other_samples,
            starts=np.append(0, np.cumsum(block_sizes[other_samples])),
            columns=present[other_samples].nonzero()[1],
        )
        n_eigenvalues = sum(len(columns) for _, columns in self._shared_patterns)
        self._length = _N_LEADING_POSITIONS + n_eigenvalues + len(self.blocks.columns)

    def __call__(self, moments: Moments, engine: str) -> Spectra:
        """Factorize each model of ``moments``."""
        n_models = len(moments.residuals)
        positions = np.zeros((5, n_models, self._length))
        diagonal, coupling, multiplicity, squared_residual, trace_weight = positions
        offset = np.zeros(n_models)

        diagonal[:, :_N_LEADING_POSITIONS] = 1
        if self._n_flat:
            diagonal[:, 0] = 0
            multiplicity[:, 0] = self._n_flat
            trace_weight[:, 0] = self._n_flat

        start = _N_LEADING_POSITIONS
        for rows, columns in self._shared_patterns:
            span = slice(start, start + len(columns))
            start = span.stop
            diagonal[:, span], vectors = np.linalg.eigh(take(moments.covariance, columns, columns))
            rotated_residuals = take(moments.residuals, rows, columns) @ vectors
            squared_residual[:, span] = np.square(rotated_residuals).sum(axis=1)
            multiplicity[:, span] = len(rows)
            trace_weight[:, span] = len(rows)
            if moments.target is not None:
                target = moments.target.take(columns, axis=1)
                trace_weight[:, span] *= (np.square(vectors) / target[:, :, None]).sum(axis=1)
                offset += len(rows) * np.log(target).sum(axis=1)

        if len(self.blocks.samples):
            reduced = tridiagonalize(moments.covariance, moments.residuals, self.blocks, engine)
            diagonal[:, start:] = reduced[0]
            coupling[:, start:] = reduced[1]
            # A block's last coupling is the length of its sample's residual.
            block_ends = start + self.blocks.starts[1:] - 1
            squared_residual[:, block_ends] = np.square(coupling[:, block_ends])
            coupling[:, block_ends] = 0
            multiplicity[:, start:] = 1
            trace_weight[:, start:] = 1

        offset += np.log(2 * np.pi) * multiplicity.sum(axis=1)
        return Spectra(
            diagonal=diagonal.ravel(),
            coupling=coupling.ravel(),
            multiplicity=multiplicity.ravel(),
            squared_residual=squared_residual.ravel(),
            trace_weight=trace_weight.ravel(),
            length=np.full(n_models, self._length),
            offset=offset,
            engine=engine,
        )
