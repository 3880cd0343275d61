"""Each feature's presence and logs, regressed on contrasts after the strata and covariates.

The logs are regressed among the samples that have the feature, so each has its own projection.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .between_groups import Scores, squared_lengths
from .own_samples import OwnSamples
from .projection import NOTHING_LEFT, inverse_roots
from .residual_matrix import CELLS_AT_ONCE, blocks

_CELLS_KEPT = 2**24  # past this, each feature's regression is found again when it is needed


class Regression(NamedTuple):
    """Of a block of features on some contrasts. Arrays start with (features, labellings)."""

    features: slice
    presence: NDArray  # × contrasts: their products with presence
    magnitude: NDArray  # × contrasts: with the logs, net of the covariates
    gram: NDArray  # × contrasts × contrasts: with one another, among the same samples and as net
    noise: NDArray  # what rounding alone can leave on the diagonal of ``gram``


class Regressions:
    """``left`` is the logs' sum of squares after the covariates, and ``df`` its freedom."""

    def __init__(self, scores: Scores) -> None:
        table, projection = scores.table, scores.projection
        self._scores, self._own = scores, OwnSamples(table, projection.strata)
        left, self.df = table.sums_of_squares.copy(), table.degrees_of_freedom.copy()
        cells_each = max(projection.basis.shape[1], 1) ** 2
        self._kept: tuple[NDArray, NDArray] | None = None
        for block in blocks(table.n_features, _CELLS_KEPT // cells_each):
            whitening, coefficients = self._on_covariates(block)
            left[block] -= squared_lengths(coefficients)
            self.df[block] -= np.count_nonzero(whitening.any(axis=2), axis=1)
        if table.n_features * cells_each <= _CELLS_KEPT:
            self._kept = whitening, coefficients
        self.left = left * ((left > NOTHING_LEFT * table.sums_of_squares) & (self.df > 0))

    def on(self, Q: NDArray) -> Iterator[Regression]:
        """For contrasts Q, (samples, labellings, contrasts), that M leaves as they are.

        Among a feature's own samples Q is no longer orthogonal to the covariates. With U an
        orthonormal basis of them there, and z the logs, Frisch and Waugh's theorem gives
        ``magnitude`` = Qᵀz − (UᵀQ)ᵀ(Uᵀz) and ``gram`` = QᵀQ − (UᵀQ)ᵀ(UᵀQ).
        """
        (n, n_labellings, width), basis = Q.shape, self._scores.projection.basis
        size = basis.shape[1] + 1
        step = CELLS_AT_ONCE // max(n_labellings * width * (width + size), n // 8, size**2 // 4)
        for block in blocks(self._scores.n_features, step):
            presence, gram, with_covariates, scale = self._own.inner_products(block, Q, basis)
            magnitude = self._scores.deviations.of(block, Q[0].size) @ Q.reshape(n, -1)
            magnitude = magnitude.reshape(presence.shape)
            if basis.size:
                whitening, Uz = self._on_covariates(block)
                by_covariate = np.moveaxis(with_covariates, 2, 1).reshape(len(Uz), size - 1, -1)
                UQ = (whitening @ by_covariate).reshape(len(Uz), -1, n_labellings, width)
                magnitude -= np.einsum("fc,fcbk->fbk", Uz, UQ)
                gram -= np.einsum("fcbk,fcbl->fbkl", UQ, UQ)
            presence *= self._scores.presence_totals[block, None, None] > 0
            magnitude *= self.left[block, None, None] > 0
            yield Regression(block, presence, magnitude, gram, NOTHING_LEFT * scale + 1e-20)

    def _on_covariates(self, block: slice) -> tuple[NDArray, NDArray]:
        """For each feature, the matrix that turns the covariates into U, and Uᵀz."""
        if self._kept is not None:
            return self._kept[0][block], self._kept[1][block]
        basis = self._scores.projection.basis
        if not basis.size:
            return np.empty((block.stop - block.start, 0, 0)), np.empty(
                (block.stop - block.start, 0)
            )
        products = self._own.inner_products(block, basis[:, None], basis[:, :0])
        squares, vectors = np.linalg.eigh(products.among[:, 0])
        vectors *= inverse_roots(squares, NOTHING_LEFT * products.scale)[:, None, :]
        whitening = vectors.transpose(0, 2, 1)
        with_logs = self._scores.deviations.of(block, basis.shape[1]) @ basis
        return whitening, np.einsum("fcd,fd->fc", whitening, with_logs)
