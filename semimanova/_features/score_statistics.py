"""Each feature's two-part or omnibus statistic, for batches of labellings.

Q holds the orthonormal contrasts of a batch of labellings, as (samples, labellings, contrasts).
"""

from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray
from scipy.special import chdtri

from .._base.numerics import reciprocal
from .._scores import one_way
from .._scores.between_groups import TIE_TOLERANCE, BetweenGroups, Scores, squared_lengths
from .._scores.feature_rows import FeatureRows
from .._scores.log_table import LogTable
from .._scores.omnibus_matrices import above_zeros, by_value, present_midranks
from .._scores.partial_scores import PartialScores, sums_of_squares
from .._scores.precision import TOLERANCES, precision
from .._scores.projection import contrasts
from .._study.study import Study
from .common_factor import CommonFactor, ObservedFactor, Slopes, measure_slopes, subtract_factor

if TYPE_CHECKING:  # its checks import scikit-learn, which workers can do without
    from .method import Method

_OFFSET_FOR_ONE_CONTRAST = 3
_TAIL_PROBABILITY = 0.001  # where findings typically lie


def two_part_offset(n_contrasts: int) -> float:
    """Return the offset that makes the two-part statistic about as rare as that of the ranks.

    For k contrasts it is in proportion to the gap between the upper quantiles of the chi-squares
    with 2k and with k degrees of freedom, at the tail probability where findings lie.
    """
    gap = chdtri(2 * n_contrasts, _TAIL_PROBABILITY) - chdtri(n_contrasts, _TAIL_PROBABILITY)
    gap_for_one = chdtri(2, _TAIL_PROBABILITY) - chdtri(1, _TAIL_PROBABILITY)
    return float(_OFFSET_FOR_ONE_CONTRAST * gap / gap_for_one)


class ScoreStatistics:
    """The two-part statistic, or the omnibus one, which is max(rank statistic, two-part − offset).

    A compositional method takes the common factor out of every score, and needs ``PartialScores``.
    """

    def __init__(self, log_table: LogTable, scores: Scores, study: Study, method: "Method") -> None:
        self.scores = scores
        self.tolerance = TIE_TOLERANCE
        self._levels = study.levels
        self._slopes: Slopes | None = None
        self._rank_rows: FeatureRows | None = None
        is_omnibus = method.statistic == "omnibus"
        if not (is_omnibus or method.compositional):
            return

        self._dtype = precision(cells=log_table.n_samples * log_table.n_features)
        self.tolerance = TOLERANCES[self._dtype]
        order = by_value(log_table)
        entry_ranks = above_zeros(log_table, present_midranks(log_table, order))
        rank_squares = scores.projection.residual_squares(log_table.matrix(entry_ranks))
        rank_variances = rank_squares / scores.projection.rank
        ranks = log_table.matrix(entry_ranks.astype(self._dtype))
        if is_omnibus:
            self._rank_rows = FeatureRows(ranks)
            self._rank_precisions = reciprocal(rank_variances)
        if method.compositional:
            self._one_way = one_way.OneWay.if_faster(scores, study.n_contrasts)
            self._slopes = measure_slopes(log_table, entry_ranks, order)
            self._rank_factor = CommonFactor(
                ranks, self._slopes.rank, rank_variances, method.controls
            )
            # Ranks saturate under a large factor, and would leave part of it in the logs.
            prevalences = log_table.feature_counts / log_table.n_samples
            self._magnitude_factor = CommonFactor(
                log_table.matrix(scores.table.deviations.astype(self._dtype)),
                self._slopes.magnitude * prevalences,
                scores.magnitude_variances * prevalences,
                method.controls,
            )

    def __call__(self, labellings: NDArray) -> NDArray:
        """Map (labellings, samples) to the statistics, as (labellings, features)."""
        if self._rank_rows is not None or self._slopes is not None:
            Q = contrasts(labellings, self._levels, self.scores.projection)
            columns = Q.reshape(len(Q), -1).astype(self._dtype, copy=False)
            offset = two_part_offset(Q.shape[2])
        if self._slopes is None:
            squares_by_block = self.scores.between_groups(labellings)
        else:
            rank_factor = self._rank_factor.coordinates(Q, labellings)
            magnitude_factor = self._magnitude_factor.coordinates(Q, labellings)
            squares_by_block = self._net_of_factors(Q, labellings, rank_factor, magnitude_factor)

        statistics = np.empty((self.scores.n_features, len(labellings)))
        for squares in squares_by_block:
            block = squares.features
            two_part = self.scores.two_part(squares)
            if self._rank_rows is None:
                np.maximum(two_part, 0, out=statistics[block])
                continue
            products = self._rank_rows.of(block, Q[0].size) @ columns
            if self._slopes is not None:
                products -= np.outer(self._slopes.rank[block], rank_factor)
            rank_statistics = squared_lengths(products.reshape(-1, *Q.shape[1:]))
            rank_statistics *= self._rank_precisions[block, None]
            two_part -= offset
            np.maximum(rank_statistics, two_part, out=statistics[block])
        return statistics.T

    def _net_of_factors(
        self, Q: NDArray, labellings: NDArray, rank_factor: NDArray, magnitude_factor: NDArray
    ) -> Iterator[BetweenGroups]:
        """Yield each block's sums of squares between groups, net of the common factors.

        Presence is net of ``rank_factor``, and the logs are net of ``magnitude_factor``. Both are
        coordinates in Q, as (labellings, contrasts).
        """
        slopes = self._slopes
        assert slopes is not None
        assert isinstance(self.scores, PartialScores)
        if self._one_way is None:
            for regression in self.scores.regressions.on(Q):
                net = subtract_factor(
                    regression, slopes.presence, slopes.magnitude, rank_factor, magnitude_factor
                )
                yield sums_of_squares(net)
            return
        sizes, group_rows = one_way.group_rows(Q, labellings)
        presence_shifts = sizes * np.einsum("bgk,bk->bg", group_rows, rank_factor)
        log_shifts = np.einsum("bgk,bk->bg", group_rows, magnitude_factor)
        for block, counts, sums in self._one_way.group_sums(labellings):
            net_counts = counts - slopes.presence[block, None, None] * presence_shifts
            net_sums = sums - slopes.magnitude[block, None, None] * counts * log_shifts
            df = (np.count_nonzero(counts, axis=2) - 1).clip(min=0)
            yield BetweenGroups(
                block, one_way.between(sizes, net_counts), one_way.between(counts, net_sums), df
            )

    def factor_weights(self) -> list[NDArray]:
        """Return the weights, (features,), in the factor of the ranks and in that of the logs."""
        return [self._rank_factor.weights, self._magnitude_factor.weights]

    def observed_factor(self, labels: NDArray) -> ObservedFactor | None:
        """Fit the common factor to the ``labels``, (samples,), if the test is compositional."""
        if self._slopes is None:
            return None
        labellings = labels[None]
        Q = contrasts(labellings, self._levels, self.scores.projection)
        return ObservedFactor(
            of_presence=Q[:, 0] @ self._rank_factor.coordinates(Q, labellings)[0],
            of_logs=Q[:, 0] @ self._magnitude_factor.coordinates(Q, labellings)[0],
            presence_slopes=self._slopes.presence,
            magnitude_slopes=self._slopes.magnitude,
        )
