"""Each feature's sums of squares, in presence and in logs, for covariates or a continuous y."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from .between_groups import BetweenGroups, Scores, squared_lengths
from .log_table import LogTable
from .projection import Projection, contrasts, inverse_roots
from .regressions import Regression, Regressions

MOST_TO_REGRESS = 12  # contrasts, where there is a choice; the work grows with their cube


class PartialScores(Scores):
    """``levels`` holds the value that each label stands for, if y is continuous."""

    def __init__(self, table: LogTable, projection: Projection, levels: NDArray | None) -> None:
        super().__init__(table, projection)
        self._levels, self.regressions = levels, Regressions(self)
        self.magnitude_totals, self.magnitude_df = self.regressions.left, self.regressions.df
        self.magnitude_variances = self.magnitude_totals / self.magnitude_df.clip(1)

    def between_groups(self, labellings: NDArray) -> Iterator[BetweenGroups]:
        return map(
            sums_of_squares,
            self.regressions.on(contrasts(labellings, self._levels, self.projection)),
        )


def sums_of_squares(found: Regression) -> BetweenGroups:
    magnitude, df = whiten(found.magnitude, found.gram, found.noise)
    return BetweenGroups(
        found.features, squared_lengths(found.presence), squared_lengths(magnitude), df
    )


def whiten(scores: NDArray, grams: NDArray, noise: NDArray) -> tuple[NDArray, NDArray]:
    """L⁻¹s for many small LLᵀ at once, passing over dependent columns; and the ranks."""
    ranks = np.zeros(noise.shape)
    for k in range(scores.shape[-1]):
        scale = inverse_roots(grams[..., k, k], noise)
        column = grams[..., k + 1 :, k] * scale[..., None]
        scores[..., k] *= scale
        scores[..., k + 1 :] -= column * scores[..., [k]]
        grams[..., k + 1 :, k + 1 :] -= column[..., None] * column[..., None, :]
        ranks += scale > 0
    return scores, ranks
