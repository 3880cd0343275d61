"""Each feature's two-part or omnibus statistic, for batches of labellings."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray
from scipy.special import chdtri

from .._scores import one_way
from .._scores.between_groups import (
    TIE_TOLERANCE,
    BetweenGroups,
    Scores,
    reciprocal,
    squared_lengths,
)
from .._scores.feature_rows import FeatureRows
from .._scores.log_table import LogTable
from .._scores.omnibus_matrices import above_zeros, by_value, present_midranks
from .._scores.partial_scores import PartialScores, sums_of_squares
from .._scores.precision import TOLERANCES, precision
from .._scores.projection import contrasts
from .._study.study import Study
from .common_factor import CommonFactor, CommonMove, Slopes, less_factor, measure_slopes
from .method import Method

# For one contrast, and the tail probability at which findings typically lie.
_OFFSET_OF_ONE, _TAIL = 3, 0.001


def two_part_offset(n_contrasts: int) -> float:
    """The gap between the tails of chi-squares with twice as many degrees of freedom, and as many.

    It makes the two-part statistic and that of the ranks about equally rare where findings lie.
    """
    one, many = (chdtri(2 * df, _TAIL) - chdtri(df, _TAIL) for df in (1, n_contrasts))
    return float(_OFFSET_OF_ONE * many / one)


class ScoreStatistics:
    """The two-part statistic; or the omnibus one, the larger of the ranks' and it less an offset.

    A compositional method takes the common factor out of every score, and needs ``PartialScores``.
    """

    def __init__(
        self,
        table: LogTable,
        scores: Scores,
        study: Study,
        method: Method,
    ) -> None:
        with_ranks = method.statistic == "omnibus"
        compositional = method.compositional
        self.scores, self._levels = scores, study.levels
        self.slopes: Slopes | None = None
        self._ranks: FeatureRows | None = None
        self.tolerance = TIE_TOLERANCE
        if not (with_ranks or compositional):
            return
        self._dtype = precision(cells=table.n_samples * table.n_features)
        self.tolerance, order = TOLERANCES[self._dtype], by_value(table)
        entries = above_zeros(table, present_midranks(table, order))
        variances = (
            scores.projection.residual_squares(table.matrix(entries)) / scores.projection.rank
        )
        ranks = table.matrix(entries.astype(self._dtype))
        if with_ranks:
            self._ranks, self._rank_scales = FeatureRows(ranks), reciprocal(variances)
        if compositional:
            self._one_way = one_way.OneWay.if_faster(scores, study.n_contrasts)
            self.slopes = measure_slopes(table, entries, order)
            self._of_ranks = CommonFactor(ranks, self.slopes.rank, variances, method.controls)
            # Ranks saturate under a large factor, and would leave part of it in the logs.
            shares, logs = (
                table.feature_counts / table.n_samples,
                table.matrix(scores.table.deviations.astype(self._dtype)),
            )
            self._of_logs = CommonFactor(
                logs,
                self.slopes.magnitude * shares,
                scores.magnitude_variances * shares,
                method.controls,
            )

    def __call__(self, labellings: NDArray) -> NDArray:
        """(labellings, features)."""
        scores, statistics = self.scores, np.empty((self.scores.n_features, len(labellings)))
        if self._ranks is not None or self.slopes is not None:
            Q = contrasts(labellings, self._levels, scores.projection)
            columns = Q.reshape(len(Q), -1).astype(self._dtype, copy=False)
            offset = two_part_offset(Q.shape[2])
        if self.slopes is None:
            terms = scores.between_groups(labellings)
        else:
            of_ranks, of_logs = self.factors(Q, labellings)
            terms = self._net_of_factors(Q, labellings, of_ranks, of_logs)
        for found in terms:
            block, two_part = found.features, scores.two_part(found)
            if self._ranks is None:
                np.maximum(two_part, 0, out=statistics[block])
                continue
            products = self._ranks.of(block, Q[0].size) @ columns
            if self.slopes is not None:
                products -= np.outer(self.slopes.rank[block], of_ranks)
            by_rank = squared_lengths(products.reshape(-1, *Q.shape[1:]))
            by_rank *= self._rank_scales[block, None]
            two_part -= offset
            np.maximum(by_rank, two_part, out=statistics[block])
        return statistics.T

    def _net_of_factors(
        self, Q: NDArray, labellings: NDArray, of_ranks: NDArray, of_logs: NDArray
    ) -> Iterator[BetweenGroups]:
        """Presence is net of the factor of the ranks, and the logs of their own."""
        slopes = self.slopes
        assert slopes is not None
        assert isinstance(self.scores, PartialScores)
        if self._one_way is None:
            for found in self.scores.regressions.on(Q):
                net = less_factor(found, slopes.presence, slopes.magnitude, of_ranks, of_logs)
                yield sums_of_squares(net)
            return
        sizes, rows = one_way.group_rows(Q, labellings)
        presence_moves = sizes * np.einsum("bgk,bk->bg", rows, of_ranks)
        log_moves = np.einsum("bgk,bk->bg", rows, of_logs)
        for block, counts, sums in self._one_way.group_sums(labellings):
            presence = counts - slopes.presence[block, None, None] * presence_moves
            logs = sums - slopes.magnitude[block, None, None] * counts * log_moves
            df = (np.count_nonzero(counts, axis=2) - 1).clip(min=0)
            yield BetweenGroups(
                block, one_way.between(sizes, presence), one_way.between(counts, logs), df
            )

    def factors(self, Q: NDArray, labellings: NDArray) -> tuple[NDArray, NDArray]:
        """As the ranks measure it, and as the logs do."""
        return self._of_ranks.along(Q, labellings), self._of_logs.along(Q, labellings)

    def factor_weights(self) -> list[NDArray]:
        """How much each feature counts in the factor of the ranks, and in that of the logs."""
        return [self._of_ranks.weights, self._of_logs.weights]

    def common_move(self, labels: NDArray) -> CommonMove | None:
        if self.slopes is None:
            return None
        Q = contrasts(labels[None], self._levels, self.scores.projection)
        of_ranks, of_logs = (Q[:, 0] @ factor[0] for factor in self.factors(Q, labels[None]))
        return CommonMove(of_ranks, of_logs, self.slopes.presence, self.slopes.magnitude)
