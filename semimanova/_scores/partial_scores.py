"""Each feature's sums of squares for y, in presence and in logs, net of covariates.

The logs are regressed among the samples that have the feature, so each has its own projection.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._log_table import LogTable
from .between_groups import reciprocal
from .projection import Projection, contrasts, inverse_roots
from .residual_matrix import CELLS_AT_ONCE, NOTHING_LEFT, blocks

_CELLS_KEPT = 2**24  # past this, each feature's regression is found again when it is needed


class _Explained(NamedTuple):
    """Of a block of features. Products are (features, labellings, contrasts), in units of √SS."""

    features: slice
    presence: NDArray
    magnitude: NDArray
    magnitude_df: NDArray


class PartialScores:
    """Offers what ``FeatureScores`` does, for covariates and for a continuous y."""

    def __init__(self, table: LogTable, projection: Projection, levels: NDArray | None) -> None:
        n, counts = table.n_samples, table.feature_counts
        self.n_features, self._projection, self._levels = table.n_features, projection, levels
        self._present = table.matrix(np.ones(counts.sum())).T
        self._deviations = table.matrix(table.deviations).T
        self._basis = basis = np.column_stack([np.full(n, n**-0.5), projection.basis])
        size = basis.shape[1]

        self.presence_totals = counts - np.square(self._present @ basis).sum(axis=1)
        self.presence_totals *= self.presence_totals > NOTHING_LEFT * counts
        self.presence_variances = self.presence_totals / (n - size)

        left, df = table.sums_of_squares.copy(), counts.copy()
        is_small = table.n_features * size**2 <= _CELLS_KEPT
        self._kept: tuple[NDArray, NDArray] | None = None
        for block in blocks(table.n_features, _CELLS_KEPT // size**2):
            whitening, fitted = self._regressions(block)
            left[block] -= np.square(fitted).sum(axis=(1, 2))
            df[block] -= np.count_nonzero(whitening.any(axis=2), axis=1)
        if is_small:
            self._kept = whitening, fitted
        self.magnitude_totals = left * ((left > NOTHING_LEFT * table.sums_of_squares) & (df > 0))
        self.magnitude_variances = self.magnitude_totals / np.maximum(df, 1)

    def two_part_statistics(self, labellings: NDArray) -> NDArray:
        """The score statistic for presence plus that for logs: (labellings, features)."""
        statistics = np.empty((self.n_features, len(labellings)))
        scales = [
            reciprocal(v)[:, None] for v in (self.presence_variances, self.magnitude_variances)
        ]
        for block, *products, _ in self._products(labellings):
            terms = (
                np.square(x).sum(axis=2) * s[block] for x, s in zip(products, scales, strict=True)
            )
            statistics[block] = sum(terms)
        return statistics.T

    def explained(self, labellings: NDArray) -> NDArray:
        """As ``FeatureScores.explained``."""
        sums = np.zeros((4, len(labellings)))
        for block, presence, magnitude, df in self._products(labellings):
            sums[0] += np.square(presence).sum(axis=(0, 2))
            sums[1] += np.square(magnitude).sum(axis=(0, 2))
            sums[2] += presence.shape[2] * self.presence_variances[block].sum()
            sums[3] += self.magnitude_variances[block] @ df
        return sums.T

    def trends(self, labels: NDArray) -> tuple[NDArray, NDArray]:
        """The partial correlation of a continuous y with presence, and with the present logs."""
        _, presence, magnitude, _ = zip(*self._products(labels[None]), strict=True)
        return (
            np.concatenate(presence).ravel() * np.sqrt(reciprocal(self.presence_totals)),
            np.concatenate(magnitude).ravel() * np.sqrt(reciprocal(self.magnitude_totals)),
        )

    def _regressions(self, block: slice) -> tuple[NDArray, NDArray]:
        """What makes the covariates orthonormal in each feature's samples, and its logs' products
        with those."""
        if self._kept is not None:
            return self._kept[0][block], self._kept[1][block]
        present, basis = self._present[block], self._basis
        grams = np.stack([present @ (basis * column[:, None]) for column in basis.T], axis=1)
        squares, vectors = np.linalg.eigh(grams)
        vectors *= inverse_roots(squares, NOTHING_LEFT * squares[:, -1:])[:, None, :]
        whitening = vectors.transpose(0, 2, 1)
        return whitening, whitening @ (self._deviations[block] @ basis)[:, :, None]

    def _products(self, labellings: NDArray) -> Iterator[_Explained]:
        Q = contrasts(labellings, self._levels, self._projection)
        n, n_labellings, width = Q.shape
        columns, size = Q.reshape(n, -1), self._basis.shape[1]
        step = CELLS_AT_ONCE // max(n_labellings * width * (width + size), n // 8, size**2 // 4)
        for block in blocks(self.n_features, step):
            present, deviations = self._present[block], self._deviations[block]
            if n_labellings > 1 and present.nnz > 0.1 * n * present.shape[0]:
                present, deviations = present.toarray(), deviations.toarray()
            # Among a feature's own samples, Q is no longer orthogonal to the covariates.
            overlap = np.stack([present @ (columns * b[:, None]) for b in self._basis.T], axis=1)
            presence = overlap[:, 0] * n**0.5 * (self.presence_totals[block, None] > 0)
            whitening, fitted = self._regressions(block)
            overlap = whitening @ overlap
            scores = deviations @ columns - (fitted * overlap).sum(axis=1)
            scores *= self.magnitude_totals[block, None] > 0
            shape = (-1, n_labellings, width)
            overlap = overlap.reshape(-1, size, n_labellings, width)
            grams = np.stack(
                [
                    (present @ (Q * Q[:, :, [k]]).reshape(n, -1)).reshape(shape)
                    for k in range(width)
                ],
                3,
            )
            noise = NOTHING_LEFT * np.einsum("fbkk->fb", grams) + 1e-20
            grams -= np.einsum("fdbk,fdbl->fbkl", overlap, overlap)
            magnitude, df = _whiten(scores.reshape(shape), grams, noise)
            yield _Explained(block, presence.reshape(shape), magnitude, df)


def _whiten(scores: NDArray, grams: NDArray, noise: NDArray) -> tuple[NDArray, NDArray]:
    """L⁻¹s for many small LLᵀ at once, passing over dependent columns; and the ranks."""
    ranks = np.zeros(noise.shape)
    for k in range(scores.shape[2]):
        scale = inverse_roots(grams[..., k, k], noise)
        column = grams[..., k + 1 :, k] * scale[..., None]
        scores[..., k] *= scale
        scores[..., k + 1 :] -= column * scores[..., [k]]
        grams[..., k + 1 :, k + 1 :] -= column[..., None] * column[..., None, :]
        ranks += scale > 0
    return scores, ranks
