"""Each feature's fold change from the baseline, in a group against the reference or along y.

The later samples are lowered by a candidate fold change. Each subject's changes from its baseline,
in magnitude and in presence, are then regressed on y.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._base.numerics import reciprocal
from .._features.fold_changes.between_groups import Measurements, between_groups
from .._features.fold_changes.estimation import ENTRIES_AT_ONCE, Levels, estimate
from .._features.fold_changes.evidence import THINNING_SHARE, Presence
from .._features.fold_changes.intervals import Intervals, as_columns
from .._features.fold_changes.lowering import CommonLimit, FeatureLimits, lower_amounts
from .._features.fold_changes.pairs import Compared, best_way_to_compare, unit_of_y
from .._features.fold_changes.regression import Slope, add_up, averaged, dot, weighted_slope
from .._scores.log_table import LogTable
from .._scores.projection import NOTHING_LEFT, Projection, inverse_roots
from .._scores.residual_matrix import blocks
from .panel import Panel
from .visit_pairs import VisitPairs, pair_visits, places_of_subjects

# The two ends of a pair of visits, as indices.
_BASELINE = 0
_LATER = 1

_NO_LIMIT = -1e9  # a limit of detection, on the log scale, under which no value can fall


def fold_changes(panel: Panel, log_table: LogTable, reference: int) -> dict[str, NDArray]:
    """Estimate each feature's fold change, with its standard error and its confidence limits.

    Each array is (groups, features), without the reference. It has one row if there are no groups.
    """
    layout = panel.subject_layout
    measurements = Measurements.of(log_table)
    if not panel.has_y:
        n_units = layout.units.n
        everyone = Compared(np.arange(n_units), np.ones(n_units), Projection(n_units))
        return as_columns([_intervals_of(panel, measurements, everyone)])

    def information(compared: Compared) -> float:
        """Return the sum of squares of y that the design leaves, over all later visits."""
        pairs = pair_visits(panel, compared)
        return 0 if pairs is None else float(np.square(pairs.terms.y).sum())

    groups = [0]
    if panel.has_groups:
        groups = [group for group in range(len(panel.group_names)) if group != reference]
    intervals = []
    for group in groups:
        compared = best_way_to_compare(layout, group, reference, information)
        intervals.append(_intervals_of(panel, measurements, compared))
    return as_columns(intervals, unit_of_y(layout))


def _intervals_of(panel: Panel, measurements: Measurements, compared: Compared) -> Intervals:
    """Estimate each feature's log fold change and its limits, among the ``compared`` units."""
    pairs = pair_visits(panel, compared)
    if pairs is None:
        return Intervals.unknown(measurements.values.shape[1])
    intervals = _Comparison(panel, measurements, compared, pairs).intervals()
    return intervals if pairs.has_residuals else intervals.without_limits()


class _Lowered(NamedTuple):
    """One end of each pair, with its replicates averaged. Arrays are (features, pairs)."""

    presence: NDArray  # the chance that the value is still detected
    logs: NDArray  # its log, given that it is detected
    at_limit: NDArray  # the chance that it is detected, and at the limit
    thinning: NDArray  # the variance that real lowering would add to presence


class _End:
    """The samples at one end of the pairs: at the baseline, or at the later visits.

    A cell is one subject at one visit. It holds several samples if there are replicates.
    """

    def __init__(
        self, panel: Panel, measurements: Measurements, visits: NDArray, subjects: NDArray
    ) -> None:
        n_subjects = len(panel.group_of)
        sample_cells = panel.visit_of * n_subjects + panel.subject_of
        pair_cells = visits * n_subjects + subjects
        cells, self._cell_of_pair = np.unique(pair_cells, return_inverse=True)
        samples = np.flatnonzero(np.isin(sample_cells, cells))
        samples = samples[np.argsort(sample_cells[samples], kind="stable")]
        self._cell_of_sample = np.searchsorted(cells, sample_cells[samples])
        self._has_replicates = len(samples) > len(cells)
        self.subjects = panel.subject_of[samples]
        self.measurements = measurements.take(samples)

    def logs(self, features: NDArray) -> NDArray:
        """Return log(value / the sample's limit), as (features, samples), with -inf for absent."""
        values = self.measurements.values[:, features].T.toarray()
        is_present = values != 0
        if self.measurements.log_transform:
            np.log(values, out=values, where=is_present)
        return np.where(is_present, values - self.measurements.limits, -np.inf)

    def lower(self, logs: NDArray, by: NDArray, gain: NDArray, limits: FeatureLimits) -> _Lowered:
        """Lower ``logs`` of shape (features, samples), and add ``gain`` to those that are left."""
        presence, at_limit, logs = lower_amounts(logs, by, limits)
        logs += gain
        thinning = presence * (1 - presence)
        if self._has_replicates:
            cell_of = self._cell_of_sample
            shares = 1 / np.bincount(cell_of)[cell_of]
            presence, logs = averaged(cell_of, presence * shares, logs)
            at_limit = add_up(cell_of, at_limit * shares)
            thinning = add_up(cell_of, thinning * np.square(shares))
        return _Lowered(
            presence=presence.take(self._cell_of_pair, axis=1),
            logs=logs.take(self._cell_of_pair, axis=1),
            at_limit=at_limit.take(self._cell_of_pair, axis=1),
            thinning=thinning.take(self._cell_of_pair, axis=1),
        )


class _Comparison:
    """What all blocks of features share. Each list has an item for each end of the pairs."""

    def __init__(
        self, panel: Panel, measurements: Measurements, compared: Compared, pairs: VisitPairs
    ) -> None:
        self.has_y = panel.has_y
        self.pairs = pairs
        self._compared = compared
        self._place_of = places_of_subjects(panel, compared)
        baseline_visits = np.full(len(pairs.visits), panel.baseline)
        first = _End(panel, measurements, baseline_visits, pairs.subjects)
        later = _End(panel, measurements, pairs.visits, pairs.subjects)
        self.ends = [first, later]
        n_first = len(first.subjects)
        n_later = len(later.subjects)

        sample_limits = [end.measurements.limits for end in self.ends]
        if panel.has_y:
            self.y = [compared.y[self._place_of[end.subjects]] for end in self.ends]
            self.common_limits = [
                CommonLimit(sample_limits[_BASELINE], self.y[_BASELINE]),
                CommonLimit(sample_limits[_LATER], self.y[_LATER]),
            ]
            self.surplus = [limit.surplus for limit in self.common_limits]
            self.shortfall = [limit.shortfall for limit in self.common_limits]
        else:  # the two ends are what is compared
            self.y = [np.zeros(n_first), np.ones(n_later)]
            limit = CommonLimit(np.concatenate(sample_limits), np.concatenate(self.y))
            self.common_limits = [limit, limit]
            self.surplus = np.split(limit.surplus, [n_first])
            self.shortfall = np.split(limit.shortfall, [n_first])

        n_present = [np.diff(end.measurements.values.indptr) for end in self.ends]
        self._n_present = np.sum(n_present, axis=0)
        self._n_samples = n_first + n_later
        # With a y, ``intervals`` sets these two.
        n_features = measurements.values.shape[1]
        self.head_starts = np.zeros(n_features)
        self.is_paired = np.ones(n_features, dtype=bool)

    def intervals(self) -> Intervals:
        """Estimate each feature's log fold change over time, and its confidence limits.

        With a y, the groups are first compared at the baseline, for two reasons.

        1. A feature near the limit responds less to a change. So a group that surely starts higher
           is lowered at every visit, by its head start. Far above the limit, that cancels.
        2. A feature may have no log ratios to compare, because no subject of a group has it at both
           ends. Its change is then the groups' later difference, less that at the baseline.
        """
        share_missing = 1 - self._n_present / self._n_samples
        if not self.has_y:
            return estimate(self._blocks, share_missing)
        at_baseline = self._at_baseline()
        for block in self._blocks():
            self.is_paired[block.features] = block.has_log_ratios()
        # The point of the baseline's interval that is nearest to 0.
        sure_difference = np.nan_to_num(np.clip(0, at_baseline.low, at_baseline.high))
        self.head_starts = sure_difference * self.is_paired
        intervals = estimate(self._blocks, share_missing)
        # Where the baseline shows nothing, the groups are taken to start alike.
        is_shown = (sure_difference != 0) | np.isfinite(at_baseline.high - at_baseline.low)
        subtracts_baseline = is_shown & ~self.is_paired
        return Intervals(*np.where(subtracts_baseline, intervals.less(at_baseline), intervals))

    def _at_baseline(self) -> Intervals:
        """Estimate each feature's log fold change between the groups at the baseline."""
        first = self.ends[_BASELINE]
        places, unit_of = np.unique(self._place_of[first.subjects], return_inverse=True)
        projection = self._compared.projection.take(places)
        return between_groups(first.measurements, unit_of, self._compared.y[places], projection)

    def _blocks(self) -> Iterator["_Block"]:
        """Yield the features that occur, a block at a time."""
        occurring = np.flatnonzero(self._n_present)
        block_size = ENTRIES_AT_ONCE // len(self.pairs.visits)
        for part in blocks(len(occurring), block_size):
            yield _Block(self, occurring[part])


class _Block:
    """Some features of a comparison, with their logs at both ends as (features, samples)."""

    def __init__(self, comparison: _Comparison, features: NDArray) -> None:
        self.features = features
        self._comparison = comparison
        self._logs = [end.logs(features) for end in comparison.ends]

    def levels(self) -> Levels:
        """Summarize each feature's present logs, over the samples of both ends."""
        logs = np.hstack(self._logs)
        surplus = np.concatenate(self._comparison.surplus)
        return Levels.of(logs, surplus, logs.shape[1])

    def has_log_ratios(self) -> NDArray:
        """Tell for each feature whether the pairs with it at both ends can estimate y's effect."""
        n_features = len(self.features)
        no_limits = FeatureLimits(np.full((n_features, 1), _NO_LIMIT), np.ones((n_features, 1)))
        magnitude, _ = self.compare(np.arange(n_features), np.zeros(n_features), no_limits)
        return magnitude.information > 0

    def compare(
        self, rows: NDArray, changes: NDArray, limits: FeatureLimits
    ) -> tuple[Slope, Presence]:
        """Regress the log ratios and the gains in presence on y, once ``changes`` are undone.

        ``rows`` are places among the block's features, and each has a log fold change in
        ``changes``.
        """
        comparison = self._comparison
        pairs = comparison.pairs
        head_starts = comparison.head_starts[self.features[rows]]
        is_paired = comparison.is_paired[self.features[rows]]
        undone_at_baseline = head_starts if comparison.has_y else changes
        first = self._lowered(_BASELINE, rows, undone_at_baseline, limits)
        later = self._lowered(_LATER, rows, head_starts + changes, limits)
        # A feature without log ratios is compared at the later visits alone.
        first.presence[~is_paired] = 1
        first.logs[~is_paired] = 0
        first.thinning[~is_paired] = 0

        weights = first.presence * later.presence
        log_ratios = later.logs - first.logs
        gains = later.presence - first.presence
        thinning = later.thinning + first.thinning
        has_clusters = len(pairs.influences) < len(pairs.row_of)
        if has_clusters:
            shares = 1 / np.bincount(pairs.row_of)[pairs.row_of]
            weights, log_ratios = averaged(pairs.row_of, weights * shares, log_ratios)
            gains = add_up(pairs.row_of, gains * shares)
            thinning = add_up(pairs.row_of, thinning * np.square(shares))

        moved_ends = [later] if comparison.has_y else [first, later]
        prevalence = np.mean([end.presence.mean(axis=1) for end in moved_ends], axis=0)
        at_limit = np.mean([end.at_limit.mean(axis=1) for end in moved_ends], axis=0)
        share_at_limit = at_limit * reciprocal(prevalence)
        slope = gains @ pairs.influences
        variance = _variance_of_slope(gains, pairs)
        variance += (THINNING_SHARE * thinning) @ np.square(pairs.influences)
        presence = Presence(slope, variance, prevalence, share_at_limit)

        magnitude = weighted_slope(weights, log_ratios, pairs.terms)
        # The evidence needs the variance of one value, and a log ratio has that of two.
        n_values = np.where(is_paired, 2, 1)
        magnitude = magnitude._replace(
            variance=magnitude.variance / n_values, information=magnitude.information / n_values
        )
        return magnitude, presence

    def _lowered(
        self, end: int, rows: NDArray, changes: NDArray, limits: FeatureLimits
    ) -> _Lowered:
        """Lower one end's samples to their common limit, and undo the log fold ``changes``."""
        comparison = self._comparison
        common_limit = comparison.common_limits[end]
        by = common_limit.lowering(changes, comparison.y[end]) + comparison.surplus[end]
        limits = common_limit.moved(limits, changes)
        logs = self._logs[end][rows]
        return comparison.ends[end].lower(logs, by, comparison.shortfall[end], limits)


def _variance_of_slope(gains: NDArray, pairs: VisitPairs) -> NDArray:
    """Estimate the variance of each feature's coefficient of y, if y has no effect.

    ``gains`` is (features, rows). This is a sandwich estimate in which a unit's visits count once.
    """
    residuals = gains.copy()
    for rows, projection in pairs.projections:
        scales = inverse_roots(1 - projection.leverages(), NOTHING_LEFT)
        residuals[:, rows] = projection.residuals(gains[:, rows].T).T * scales
    errors = add_up(pairs.terms.subjects, residuals * pairs.influences)
    return dot(errors, errors)
