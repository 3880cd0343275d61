"""Each feature's moderated statistic, for batches of labellings."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from ..._scores import one_way
from ..._scores.between_groups import TIE_TOLERANCE, reciprocal, squared_lengths
from ..._scores.feature_rows import FeatureRows
from ..._scores.log_table import LogTable
from ..._scores.partial_scores import PartialScores, whiten
from ..._scores.projection import contrasts
from ..._scores.standardized_logs import PRIOR_DF
from ..._scores.weighted_logs import WeightedLogs, by_unit
from ..._study.study import Study
from ..common_factor import STEP, CommonMove, WeightedFactor
from ..method import Method
from .depth_noise import DepthNoise
from .values import Entries, feature_means, of_amounts, of_reads, shares_kept

# The weight of magnitude in shares of unknown totals. A profiler's detection is erratic, and a zero
# counts in both other parts, so with equal weights chance patterns of zeros crowd out real changes.
MAGNITUDE_WEIGHT_IN_SHARES = 1.5
# The least share of thinning's variance that each part adds; see ``depth_noise``.
THINNING_SHARES = 0.1, 0.1, 1
# With reads, presence can vary by far less than one sample's. Its sum of squares within groups
# gains this much, so that a slight error in the common factor is no finding.
LEAST_PRESENCE_SQUARES = 0.5
_MOST_BINS = 10
_FEWEST_IN_A_BIN = 50  # so that a few changed features cannot set their own prior


def prior_variances(means: NDArray, variances: NDArray) -> NDArray:
    """s²: the median variance of the features with a similar mean, among those that vary."""
    if not (varies := variances > 0).any():
        return np.zeros(len(means))
    means = means.round(9)  # equal means share a bin, however they were added up
    n_bins = int(np.clip(np.count_nonzero(varies) // _FEWEST_IN_A_BIN, 1, _MOST_BINS))
    edges = np.quantile(means[varies], np.arange(1, n_bins + 1) / n_bins, method="inverted_cdf")
    edges = np.unique(edges)
    bins = np.searchsorted(edges[:-1], means)
    return np.array([np.median(variances[varies & (bins == k)]) for k in range(len(edges))])[bins]


@dataclass
class Part:
    """One of the three comparisons. Each array has an entry for each feature."""

    means: NDArray
    totals: NDArray  # the sums of squares that strata and covariates leave
    df: NDArray  # and their degrees of freedom
    thinning: NDArray  # what thinning would add to them
    least_share: float  # of that, which is added
    slopes: NDArray  # of the means, for a unit of the log common factor
    floor: float = 0

    def __post_init__(self) -> None:
        squares = (self.totals + self.least_share * self.thinning) * (self.totals > 0)
        self.variances = squares * reciprocal(self.df)
        self._ridge = self.floor + PRIOR_DF * prior_variances(self.means, self.variances)

    def likelihood_ratio(
        self,
        block: slice,
        n_contrasts: int,
        between: NDArray,
        net: NDArray,
        thinning_shares: NDArray | None,
        factor_variances: NDArray | None = None,
    ) -> NDArray:
        """(df − contrasts / 2 + d) log(1 + B / (W + d s²)), for (features, labellings).

        W is what ``between`` leaves of the total, and B is ``net`` of the common factor. That is an
        estimate, so its variance, times the square of the slope, is added to each feature's.
        """
        totals, df = self.totals[block, None], self.df[block, None]
        within = (totals - between).clip(0)
        within += np.where(totals > 0, self._ridge[block, None], np.inf)
        if thinning_shares is not None:
            within += self.thinning[block, None] * thinning_shares
        if factor_variances is not None:
            within += (df + PRIOR_DF) * np.square(self.slopes[block, None]) * factor_variances
        ratios = np.log1p(np.divide(net, within, out=within), out=within)
        ratios *= df - np.minimum(n_contrasts, df) / 2 + PRIOR_DF
        return ratios


class ModeratedStatistics:
    """Abundance + presence + magnitude. Each cluster is averaged, and is one unit."""

    tolerance = TIE_TOLERANCE

    def __init__(self, study: Study, table: LogTable, method: Method) -> None:
        depths = study.totals
        reads = depths is not None
        compositional = method.compositional
        self._units, self._levels, self.projection = study.units, study.levels, study.projection
        self._magnitude_weight = MAGNITUDE_WEIGHT_IN_SHARES if compositional and not reads else 1
        entries, noise = (of_amounts(table), None) if depths is None else of_reads(table, depths)
        self.by_sample = logs = (
            WeightedLogs(table.matrix(entries.magnitude), entries.presence) if reads else table
        )
        if study.clusters is not None:
            logs = by_unit(logs, study.units)
        self.scores = study.scores_of(logs, study.projection, by_regression=compositional)
        abundance, presence = (
            sparse.csc_array(study.units.average(table.matrix(values)))
            for values in (entries.abundance, entries.presence)
        )
        self.abundances, self._presences = FeatureRows(abundance), FeatureRows(presence)

        means = feature_means(table, entries)
        slopes = np.zeros((3, table.n_features))
        if compositional:
            if depths is None:
                lowered = of_amounts(table, lowered=True)
            else:
                lowered = of_reads(table, depths, lowered=True)[0]
            slopes = np.subtract(means, feature_means(table, lowered)) / STEP
        if not reads:
            means = means._replace(magnitude=table.means)
        totals = [*map(self.projection.residual_squares, (abundance, presence))]
        rank = np.full(table.n_features, float(self.projection.rank))
        magnitude_df = self.scores.magnitude_df * logs.feature_weights / logs.feature_counts.clip(1)
        self.abundance, self._presence, self.magnitude = map(
            Part,
            means,
            [*totals, self.scores.magnitude_totals],
            [rank, rank, magnitude_df],
            self._thinning(table, noise),
            THINNING_SHARES,
            slopes,
            [0, LEAST_PRESENCE_SQUARES * (reads and compositional), 0],
        )
        self._noise = None
        if depths is not None:
            self._noise = DepthNoise(study.units.average(shares_kept(depths)), self.projection)
        self._factors: list[WeightedFactor] = []
        if compositional:
            self._prepare_factors(abundance, logs, method.controls)
            self._one_way = one_way.OneWay.if_faster(self.scores, study.n_contrasts)

    def _thinning(self, table: LogTable, noise: Entries | None) -> NDArray:
        """The variance of each unit's mean, added up over the degrees of freedom that are left."""
        if noise is None:
            return np.zeros((3, table.n_features))
        weights = self._units.to_samples(self._units.sizes) ** -2.0
        sums = np.array([weights @ table.matrix(variances) for variances in noise])
        return sums * self.projection.rank / self._units.n

    def _prepare_factors(
        self, abundance: sparse.csc_array, logs: LogTable, controls: NDArray | None
    ) -> None:
        """Presence uses the factor of abundance. Magnitude has its own."""
        shares, magnitude = logs.feature_weights / logs.n_samples, self.magnitude
        deviations = logs.matrix(self.scores.table.deviations)
        part, projection = self.abundance, self.projection
        self._factors = [
            WeightedFactor(abundance, part.slopes, part.variances, projection, controls),
            WeightedFactor(
                deviations,
                magnitude.slopes * shares,
                magnitude.variances * shares,
                projection,
                controls,
            ),
        ]

    def __call__(self, labellings: NDArray) -> NDArray:
        """(labellings, features)."""
        labellings = labellings[:, self._units.first]
        Q = contrasts(labellings, self._levels, self.projection)
        columns, statistics = Q.reshape(len(Q), -1), np.empty((self.scores.n_features, Q.shape[1]))
        factor = variances = None
        if self._factors:
            factor, variances = self._factors[0].along(Q, labellings), self._factors[0].variances(Q)
        plain = [(self.abundance, self.abundances), (self._presence, self._presences)]
        shares = [self._thinning_shares(part, Q) for part, _ in plain]
        for block, ratios in self._of_magnitude(Q, labellings):
            ratios *= self._magnitude_weight
            for (part, rows), share in zip(plain, shares, strict=True):
                products = (rows.of(block, Q[0].size) @ columns).reshape(-1, *Q.shape[1:])
                net = between = squared_lengths(products)
                if factor is not None:
                    products -= part.slopes[block, None, None] * factor
                    net = squared_lengths(products)
                ratios += part.likelihood_ratio(block, Q.shape[2], between, net, share, variances)
            statistics[block] = ratios
        return statistics.T

    def _thinning_shares(self, part: Part, Q: NDArray) -> NDArray | None:
        return None if self._noise is None else self._noise.shares(Q, part.least_share)

    def _of_magnitude(self, Q: NDArray, labellings: NDArray) -> Iterator[tuple[slice, NDArray]]:
        part, width = self.magnitude, Q.shape[2]
        share = self._thinning_shares(part, Q)
        if not self._factors:
            for block, _, between, _ in self.scores.between_groups(labellings):
                between = np.minimum(between, part.totals[block, None], out=between)
                yield block, part.likelihood_ratio(block, width, between, between, share)
            return
        assert isinstance(self.scores, PartialScores)
        factor, variances = self._factors[1].along(Q, labellings), self._factors[1].variances(Q)
        if self._one_way is not None:
            rows = one_way.group_rows(Q, labellings)[1]
            of_groups = np.einsum("bgk,bk->bg", rows, factor)
            for block, counts, sums in self._one_way.group_sums(labellings):
                between = one_way.between(counts, sums)
                moves = part.slopes[block, None, None] * counts * of_groups
                net = one_way.between(counts, sums - moves)
                own_variances = variances * one_way.information(counts, rows) / width
                yield block, part.likelihood_ratio(block, width, between, net, share, own_variances)
            return
        for block, _, products, gram, noise in self.scores.regressions.on(Q):
            # The factor counts as far as the samples that have the feature tell the groups apart.
            own_variances = variances * np.einsum("fbkk->fb", gram) / width
            moves = part.slopes[block, None, None] * np.einsum("fbkl,bl->fbk", gram, factor)
            between, net = squared_lengths(
                whiten(np.array([products, products - moves]), gram, noise)[0]
            )
            yield block, part.likelihood_ratio(block, width, between, net, share, own_variances)

    def factor_weights(self) -> list[NDArray]:
        """How much each feature counts in the factor of abundance, and in that of magnitude."""
        return [factor.weights for factor in self._factors]

    def common_move(self, labels: NDArray) -> CommonMove | None:
        if not self._factors:
            return None
        labels = labels[None, self._units.first]
        Q = contrasts(labels, self._levels, self.projection)
        fitted = (Q[:, 0] @ factor.along(Q, labels)[0] for factor in self._factors)
        of_abundance, of_logs = map(self._units.to_samples, fitted)
        return CommonMove(of_abundance, of_logs, self._presence.slopes, self.magnitude.slopes)
