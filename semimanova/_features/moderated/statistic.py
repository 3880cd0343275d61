"""Each feature's moderated statistic, for batches of labellings.

Q holds the orthonormal contrasts of a batch of labellings, as (units, labellings, contrasts).
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from ..._base.numerics import reciprocal
from ..._scores import one_way
from ..._scores.between_groups import TIE_TOLERANCE, squared_lengths
from ..._scores.feature_rows import FeatureRows
from ..._scores.log_table import PRIOR_DF, LogTable
from ..._scores.partial_scores import PartialScores, whiten
from ..._scores.projection import contrasts
from ..._scores.weighted_logs import WeightedLogs, by_unit
from ..._study.study import Study
from ..common_factor import LOG_STEP, ObservedFactor, WeightedFactor
from .depth import DepthNoise
from .values import ByPart, feature_means, shares_kept, transform_amounts, transform_reads

if TYPE_CHECKING:  # its checks import scikit-learn, which workers can do without
    from ..method import Method

# The weight of magnitude in shares of unknown totals. A profiler's detection is erratic, and a zero
# counts in both other parts, so with equal weights chance patterns of zeros crowd out real changes.
MAGNITUDE_WEIGHT_IN_SHARES = 1.5
# The least share of thinning's variance that each part adds; see ``depth``.
ABUNDANCE_THINNING_SHARE = 0.1
PRESENCE_THINNING_SHARE = 0.1
MAGNITUDE_THINNING_SHARE = 1
# With reads, presence can vary by far less than one sample's. Its sum of squares within groups
# gains this much, so that a slight error in the common factor is no finding.
LEAST_PRESENCE_SQUARES = 0.5
_MOST_BINS = 10
_FEWEST_IN_A_BIN = 50  # so that a few changed features cannot set their own prior


def prior_variances(means: NDArray, variances: NDArray) -> NDArray:
    """Return s², the median variance of the features with a similar mean, among those that vary.

    All arrays are (features,).
    """
    varies = variances > 0
    if not varies.any():
        return np.zeros(len(means))
    means = means.round(9)  # equal means share a bin, however they were added up
    n_bins = int(np.clip(np.count_nonzero(varies) // _FEWEST_IN_A_BIN, 1, _MOST_BINS))
    probabilities = np.arange(1, n_bins + 1) / n_bins
    upper_edges = np.unique(np.quantile(means[varies], probabilities, method="inverted_cdf"))
    bins = np.searchsorted(upper_edges[:-1], means)
    medians = [np.median(variances[varies & (bins == k)]) for k in range(len(upper_edges))]
    return np.array(medians)[bins]


@dataclass
class Part:
    """One of the three comparisons: abundance, presence or magnitude. Arrays are (features,)."""

    means: NDArray
    total_squares: NDArray  # the sums of squares that strata and covariates leave
    df: NDArray  # the degrees of freedom of those sums
    thinning_squares: NDArray  # what thinning would add to those sums
    least_thinning_share: float  # the share of it that every labelling adds
    slopes: NDArray  # the change in the means per unit of the log common factor
    least_squares: float = 0  # added to every sum of squares within groups

    def __post_init__(self) -> None:
        squares = self.total_squares + self.least_thinning_share * self.thinning_squares
        squares *= self.total_squares > 0
        self.variances = squares * reciprocal(self.df)
        self._ridge = self.least_squares + PRIOR_DF * prior_variances(self.means, self.variances)

    def likelihood_ratio(
        self,
        block: slice,
        n_contrasts: int,
        between: NDArray,
        net_between: NDArray,
        thinning_shares: NDArray | None,
        factor_variances: NDArray | None = None,
    ) -> NDArray:
        """Return (df − contrasts / 2 + d) log(1 + B / (W + d s²)) for a block of features.

        W is what ``between`` leaves of the total sum of squares. B is ``net_between``, which is net
        of the common factor. That factor is an estimate, so its variance, times the square of the
        slope, is added to each feature's. The result is (features, labellings), and the array
        arguments broadcast to that.
        """
        total_squares = self.total_squares[block, None]
        df = self.df[block, None]
        within = (total_squares - between).clip(0)
        within += np.where(total_squares > 0, self._ridge[block, None], np.inf)
        if thinning_shares is not None:
            within += self.thinning_squares[block, None] * thinning_shares
        if factor_variances is not None:
            within += (df + PRIOR_DF) * np.square(self.slopes[block, None]) * factor_variances
        ratios = np.divide(net_between, within, out=within)
        np.log1p(ratios, out=ratios)
        ratios *= df - np.minimum(n_contrasts, df) / 2 + PRIOR_DF
        return ratios


class ModeratedStatistics:
    """The sum of the likelihood ratios of abundance, presence and magnitude, for each feature.

    Each cluster is averaged, and is one unit.
    """

    tolerance = TIE_TOLERANCE

    def __init__(self, study: Study, log_table: LogTable, method: "Method") -> None:
        self._units = study.units
        self._levels = study.levels
        self._projection = study.projection

        # The values that the three parts compare.
        self.sample_logs: LogTable = log_table
        self._depth_noise: DepthNoise | None = None
        entry_variances: ByPart | None = None
        if study.totals is None:
            entries = transform_amounts(log_table)
        else:
            entries, entry_variances = transform_reads(log_table, study.totals)
            self.sample_logs = WeightedLogs(log_table.matrix(entries.magnitude), entries.presence)
            kept = study.units.average(shares_kept(study.totals))
            self._depth_noise = DepthNoise(kept, study.projection)
        unit_logs = self.sample_logs
        if study.clusters is not None:
            unit_logs = by_unit(unit_logs, study.units)
        self.scores = study.scores_of(
            unit_logs, study.projection, by_regression=method.compositional
        )
        abundance = sparse.csc_array(study.units.average(log_table.matrix(entries.abundance)))
        presence = sparse.csc_array(study.units.average(log_table.matrix(entries.presence)))
        self._abundance_rows = FeatureRows(abundance)
        self._presence_rows = FeatureRows(presence)

        # What each part needs to know of each feature.
        means = feature_means(log_table, entries)
        slopes = ByPart(*np.zeros((3, log_table.n_features)))
        if method.compositional:
            slopes = _measure_slopes(log_table, study.totals, means)
        if study.totals is None:
            means = means._replace(magnitude=log_table.means)
        thinning = self._thinning_squares(log_table, entry_variances)
        df = np.full(log_table.n_features, float(study.projection.rank))
        magnitude_df = (
            self.scores.magnitude_df * unit_logs.feature_weights / unit_logs.feature_counts.clip(1)
        )
        self._magnitude_weight = 1.0
        least_presence_squares = 0.0
        if method.compositional:
            if study.totals is None:
                self._magnitude_weight = MAGNITUDE_WEIGHT_IN_SHARES
            else:
                least_presence_squares = LEAST_PRESENCE_SQUARES

        self._abundance = Part(
            means=means.abundance,
            total_squares=study.projection.residual_squares(abundance),
            df=df,
            thinning_squares=thinning.abundance,
            least_thinning_share=ABUNDANCE_THINNING_SHARE,
            slopes=slopes.abundance,
        )
        self._presence = Part(
            means=means.presence,
            total_squares=study.projection.residual_squares(presence),
            df=df,
            thinning_squares=thinning.presence,
            least_thinning_share=PRESENCE_THINNING_SHARE,
            slopes=slopes.presence,
            least_squares=least_presence_squares,
        )
        self._magnitude = Part(
            means=means.magnitude,
            total_squares=self.scores.magnitude_totals,
            df=magnitude_df,
            thinning_squares=thinning.magnitude,
            least_thinning_share=MAGNITUDE_THINNING_SHARE,
            slopes=slopes.magnitude,
        )

        self._is_compositional = method.compositional
        if method.compositional:
            self._prepare_factors(abundance, unit_logs, method.controls)
            self._one_way = one_way.OneWay.if_faster(self.scores, study.n_contrasts)

    def _thinning_squares(self, log_table: LogTable, entry_variances: ByPart | None) -> ByPart:
        """Return what thinning would add to each part's sums of squares, as (features,).

        It is the variance of each unit's mean, added up over the degrees of freedom that are left.
        """
        if entry_variances is None:
            return ByPart(*np.zeros((3, log_table.n_features)))
        weights = self._units.to_samples(self._units.sizes) ** -2.0
        sums = np.array([weights @ log_table.matrix(variances) for variances in entry_variances])
        squares = sums * self._projection.rank / self._units.n
        return ByPart(*squares)

    def _prepare_factors(
        self, abundance: sparse.csc_array, unit_logs: LogTable, controls: NDArray | None
    ) -> None:
        """Set up the common factors of abundance and of magnitude. Presence uses the former."""
        self._abundance_factor = WeightedFactor(
            abundance,
            self._abundance.slopes,
            self._abundance.variances,
            self._projection,
            controls,
        )
        prevalences = unit_logs.feature_weights / unit_logs.n_samples
        self._magnitude_factor = WeightedFactor(
            unit_logs.matrix(self.scores.table.deviations),
            self._magnitude.slopes * prevalences,
            self._magnitude.variances * prevalences,
            self._projection,
            controls,
        )

    def __call__(self, labellings: NDArray) -> NDArray:
        """Map (labellings, samples) to the statistics, as (labellings, features)."""
        labellings = labellings[:, self._units.first]
        Q = contrasts(labellings, self._levels, self._projection)
        n_units, n_labellings, n_contrasts = Q.shape
        columns = Q.reshape(n_units, -1)
        factor = None
        factor_variances = None
        if self._is_compositional:
            factor = self._abundance_factor.coordinates(Q, labellings)
            factor_variances = self._abundance_factor.variances(Q)
        other_parts = [
            (self._abundance, self._abundance_rows, self._thinning_shares(self._abundance, Q)),
            (self._presence, self._presence_rows, self._thinning_shares(self._presence, Q)),
        ]

        statistics = np.empty((self.scores.n_features, n_labellings))
        for block, ratios in self._magnitude_ratios(Q, labellings):
            ratios *= self._magnitude_weight
            for part, rows, thinning_shares in other_parts:
                products = rows.of(block, Q[0].size) @ columns
                products = products.reshape(-1, n_labellings, n_contrasts)
                between = squared_lengths(products)
                net_between = between
                if factor is not None:
                    products -= part.slopes[block, None, None] * factor
                    net_between = squared_lengths(products)
                ratios += part.likelihood_ratio(
                    block, n_contrasts, between, net_between, thinning_shares, factor_variances
                )
            statistics[block] = ratios
        return statistics.T

    def _thinning_shares(self, part: Part, Q: NDArray) -> NDArray | None:
        """Return the share of thinning's variance to add, as (labellings,), or None for amounts."""
        if self._depth_noise is None:
            return None
        return self._depth_noise.shares(Q, part.least_thinning_share)

    def _magnitude_ratios(self, Q: NDArray, labellings: NDArray) -> Iterator[tuple[slice, NDArray]]:
        """Yield each block of features, and its ratios of magnitude as (features, labellings)."""
        part = self._magnitude
        n_contrasts = Q.shape[2]
        thinning_shares = self._thinning_shares(part, Q)
        if self._is_compositional:
            for block, between, net_between, variances in self._net_magnitudes(Q, labellings):
                ratios = part.likelihood_ratio(
                    block, n_contrasts, between, net_between, thinning_shares, variances
                )
                del between, net_between, variances  # so that the next block can use their memory
                yield block, ratios
            return
        for block, _, between, _ in self.scores.between_groups(labellings):
            np.minimum(between, part.total_squares[block, None], out=between)
            ratios = part.likelihood_ratio(block, n_contrasts, between, between, thinning_shares)
            yield block, ratios

    def _net_magnitudes(
        self, Q: NDArray, labellings: NDArray
    ) -> Iterator[tuple[slice, NDArray, NDArray, NDArray]]:
        """Yield each block of features with three arrays of shape (features, labellings).

        They are the logs' sums of squares between groups, the same net of the common factor, and
        the factor's variance. That variance counts as far as the samples that have the feature tell
        the groups apart.
        """
        assert isinstance(self.scores, PartialScores)
        n_contrasts = Q.shape[2]
        slopes = self._magnitude.slopes
        factor = self._magnitude_factor.coordinates(Q, labellings)
        factor_variances = self._magnitude_factor.variances(Q)
        if self._one_way is not None:
            _, group_rows = one_way.group_rows(Q, labellings)
            group_factors = np.einsum("bgk,bk->bg", group_rows, factor)
            for block, counts, sums in self._one_way.group_sums(labellings):
                between = one_way.between(counts, sums)
                shifts = slopes[block, None, None] * counts * group_factors
                net_between = one_way.between(counts, sums - shifts)
                variances = factor_variances * one_way.information(counts, group_rows) / n_contrasts
                yield block, between, net_between, variances
            return
        for block, _, products, gram, noise in self.scores.regressions.on(Q):
            variances = factor_variances * np.einsum("fbkk->fb", gram) / n_contrasts
            shifts = slopes[block, None, None] * np.einsum("fbkl,bl->fbk", gram, factor)
            # Both are whitened in one call, since that overwrites ``gram``.
            between, net_between = squared_lengths(
                whiten(np.array([products, products - shifts]), gram, noise)[0]
            )
            yield block, between, net_between, variances

    def factor_weights(self) -> list[NDArray]:
        """Return the weights, (features,), in the factor of abundance and in that of magnitude."""
        return [self._abundance_factor.weights, self._magnitude_factor.weights]

    def observed_factor(self, labels: NDArray) -> ObservedFactor | None:
        """Fit the common factor to the ``labels``, (samples,), if the test is compositional."""
        if not self._is_compositional:
            return None
        labellings = labels[None, self._units.first]
        Q = contrasts(labellings, self._levels, self._projection)
        of_abundance = Q[:, 0] @ self._abundance_factor.coordinates(Q, labellings)[0]
        of_magnitude = Q[:, 0] @ self._magnitude_factor.coordinates(Q, labellings)[0]
        return ObservedFactor(
            of_presence=self._units.to_samples(of_abundance),
            of_logs=self._units.to_samples(of_magnitude),
            presence_slopes=self._presence.slopes,
            magnitude_slopes=self._magnitude.slopes,
        )


def _measure_slopes(log_table: LogTable, totals: NDArray | None, means: ByPart) -> ByPart:
    """Return the change in each part's ``means`` per unit of the log factor, as (features,)."""
    if totals is None:
        lowered = transform_amounts(log_table, lowered=True)
    else:
        lowered = transform_reads(log_table, totals, lowered=True)[0]
    slopes = np.subtract(means, feature_means(log_table, lowered)) / LOG_STEP
    return ByPart(*slopes)
