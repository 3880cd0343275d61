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
    """Sums of squares from a regression of each feature on y, after the strata and covariates.

    ``levels`` holds the value that each label stands for, if y is continuous.
    """

    def __init__(self, table: LogTable, projection: Projection, levels: NDArray | None) -> None:
        super().__init__(table, projection)
        self._levels = levels
        self.regressions = Regressions(self)
        self.magnitude_totals = self.regressions.left
        self.magnitude_df = self.regressions.df
        self.magnitude_variances = self.magnitude_totals / self.magnitude_df.clip(1)

    def between_groups(self, labellings: NDArray) -> Iterator[BetweenGroups]:
        """Yield the sums of squares of each block of features, for (labellings, samples)."""
        Q = contrasts(labellings, self._levels, self.projection)
        return map(sums_of_squares, self.regressions.on(Q))


def sums_of_squares(found: Regression) -> BetweenGroups:
    """Compute the sums of squares that the contrasts explain. It overwrites ``found``."""
    whitened, ranks = whiten(found.magnitude, found.gram, found.noise)
    return BetweenGroups(
        features=found.features,
        presence=squared_lengths(found.presence),
        magnitude=squared_lengths(whitened),
        magnitude_df=ranks,
    )


def whiten(scores: NDArray, grams: NDArray, noise: NDArray) -> tuple[NDArray, NDArray]:
    """Compute L⁻¹s and the rank of L, for many small Gram matrices LLᵀ at once.

    The scores s are (..., k), ``grams`` is (..., k, k), and both are overwritten. Each step is one
    of Cholesky's factorization. It passes over a dependent column, whose pivot is at most
    ``noise``. That and the ranks are (...).
    """
    ranks = np.zeros(noise.shape)
    for k in range(scores.shape[-1]):
        later = slice(k + 1, None)
        scale = inverse_roots(grams[..., k, k], noise)
        column = grams[..., later, k] * scale[..., None]  # of L, below its diagonal
        scores[..., k] *= scale
        scores[..., later] -= column * scores[..., [k]]
        grams[..., later, later] -= column[..., None] * column[..., None, :]
        ranks += scale > 0
    return scores, ranks
