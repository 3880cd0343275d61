"""Each feature's presence and logs, regressed on contrasts after the strata and covariates.

The logs are regressed among the samples that have the feature, so each has its own projection.
Below, z is a feature's logs, and U is an orthonormal basis of the covariates among those samples.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .between_groups import Scores, squared_lengths
from .present_samples import PresentSamples
from .projection import NOTHING_LEFT, inverse_roots
from .residual_matrix import CELLS_AT_ONCE, blocks

_CELLS_KEPT = 2**24  # past this, each feature's regression is found again when it is needed


class Regression(NamedTuple):
    """The inner products for regressing a block of features on some contrasts.

    ``magnitude`` and ``gram`` are among the samples that have the feature, net of the covariates.
    """

    features: slice
    presence: NDArray  # (features, labellings, contrasts): the contrasts times presence
    magnitude: NDArray  # (features, labellings, contrasts): the contrasts times the logs
    gram: NDArray  # (features, labellings, contrasts, contrasts): the contrasts times one another
    noise: NDArray  # (features, labellings): what rounding can leave on the diagonal of ``gram``


class Regressions:
    """The regressions of all features, with the parts that do not depend on the labels.

    ``left`` is the logs' residual sum of squares after the covariates, and ``df`` is its degrees of
    freedom. Both are (features,).
    """

    def __init__(self, scores: Scores) -> None:
        table = scores.table
        self._scores = scores
        self._present_samples = PresentSamples(table, scores.projection.strata)
        self._kept: tuple[NDArray, NDArray] | None = None

        residual_squares = table.sums_of_squares.copy()
        self.df = table.degrees_of_freedom.copy()
        n_covariates = scores.projection.basis.shape[1]
        cells_per_feature = max(n_covariates, 1) ** 2
        for block in blocks(table.n_features, _CELLS_KEPT // cells_per_feature):
            whitening, Uz = self._on_covariates(block)
            residual_squares[block] -= squared_lengths(Uz)
            self.df[block] -= np.count_nonzero(whitening.any(axis=2), axis=1)
        if table.n_features * cells_per_feature <= _CELLS_KEPT:  # there was only one block
            self._kept = (whitening, Uz)

        varies = (residual_squares > NOTHING_LEFT * table.sums_of_squares) & (self.df > 0)
        self.left = residual_squares * varies

    def on(self, Q: NDArray) -> Iterator[Regression]:
        """Yield the regression of each block of features on contrasts that M leaves as they are.

        Q is (samples, labellings, contrasts). Among the samples that have a feature, it is no
        longer orthogonal to the covariates. Frisch and Waugh's theorem gives
        ``magnitude`` = Qᵀz − (UᵀQ)ᵀ(Uᵀz) and ``gram`` = QᵀQ − (UᵀQ)ᵀ(UᵀQ).
        """
        n_samples, n_labellings, n_contrasts = Q.shape
        basis = self._scores.projection.basis
        n_covariates = basis.shape[1]
        n_products = n_labellings * n_contrasts
        cells_per_feature = max(
            n_products * (n_contrasts + n_covariates + 1),  # the inner products
            n_samples // 8,  # the feature's row of the table
            (n_covariates + 1) ** 2 // 4,  # its whitening
        )
        for block in blocks(self._scores.n_features, CELLS_AT_ONCE // cells_per_feature):
            presence, gram, with_covariates, scale = self._present_samples.inner_products(
                block, Q, basis
            )
            magnitude = self._scores.deviations.of(block, n_products) @ Q.reshape(n_samples, -1)
            magnitude = magnitude.reshape(presence.shape)
            if basis.size:
                whitening, Uz = self._on_covariates(block)
                n_features = len(Uz)
                by_covariate = np.moveaxis(with_covariates, 2, 1)
                by_covariate = by_covariate.reshape(n_features, n_covariates, n_products)
                UQ = (whitening @ by_covariate).reshape(n_features, -1, n_labellings, n_contrasts)
                magnitude -= np.einsum("fc,fcbk->fbk", Uz, UQ)
                gram -= np.einsum("fcbk,fcbl->fbkl", UQ, UQ)

            # Where nothing is left to explain, the products are only rounding.
            presence *= self._scores.presence_totals[block, None, None] > 0
            magnitude *= self.left[block, None, None] > 0
            yield Regression(block, presence, magnitude, gram, noise=NOTHING_LEFT * scale + 1e-20)

    def _on_covariates(self, block: slice) -> tuple[NDArray, NDArray]:
        """Find, for each feature in a block, the matrix that turns the covariates into U, and Uᵀz.

        They are (features, covariates, covariates) and (features, covariates).
        """
        if self._kept is not None:
            whitening, Uz = self._kept
            return whitening[block], Uz[block]
        basis = self._scores.projection.basis
        if not basis.size:
            n_features = block.stop - block.start
            return np.empty((n_features, 0, 0)), np.empty((n_features, 0))

        # The covariates take the place of one labelling's columns, and no column is fixed.
        products = self._present_samples.inner_products(block, basis[:, None], fixed=basis[:, :0])
        eigenvalues, vectors = np.linalg.eigh(products.among[:, 0])
        vectors *= inverse_roots(eigenvalues, NOTHING_LEFT * products.scale)[:, None, :]
        whitening = vectors.transpose(0, 2, 1)
        with_logs = self._scores.deviations.of(block, basis.shape[1]) @ basis
        return whitening, np.einsum("fcd,fd->fc", whitening, with_logs)
