"""Each feature's fold change from the baseline, in a group against the reference or along y.

The later samples are lowered by the candidate. Each subject's changes from its baseline, in
magnitude and in presence, are then regressed on y.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._features.fold_changes.between_groups import Measurements, between_groups
from .._features.fold_changes.estimation import ENTRIES_AT_ONCE, Levels, estimate
from .._features.fold_changes.evidence import THINNING_SHARE, Presence
from .._features.fold_changes.intervals import Intervals, as_columns
from .._features.fold_changes.lowering import CommonLimit, OwnLimits, lower_amounts
from .._features.fold_changes.pairs import Compared, best_way_to_compare, unit_of_y
from .._features.fold_changes.regression import Slope, add_up, averaged, dot, weighted_slope
from .._scores.between_groups import reciprocal
from .._scores.log_table import LogTable
from .._scores.projection import NOTHING_LEFT, Projection, inverse_roots
from .._scores.residual_matrix import blocks
from .panel import Panel
from .visit_pairs import VisitPairs, pair_visits, places_of_subjects


def fold_changes(panel: Panel, table: LogTable, reference: int) -> dict[str, NDArray]:
    """The kinds of column, each with a row for each group but the reference, or with one row."""
    study = panel.subjects
    measurements = Measurements.of(table)
    if not panel.has_y:
        n_units = study.units.n
        everyone = Compared(np.arange(n_units), np.ones(n_units), Projection(n_units))
        return as_columns([_intervals_of(panel, measurements, everyone)])

    def information(compared: Compared) -> float:
        pairs = pair_visits(panel, compared)
        return 0 if pairs is None else float(np.square(pairs.terms.y).sum())

    groups = np.delete(range(len(panel.group_names)), reference) if panel.has_groups else [0]
    ways = (best_way_to_compare(study, group, reference, information) for group in groups)
    found = [_intervals_of(panel, measurements, compared) for compared in ways]
    return as_columns(found, unit_of_y(study))


def _intervals_of(panel: Panel, table: Measurements, compared: Compared) -> Intervals:
    pairs = pair_visits(panel, compared)
    if pairs is None:
        return Intervals.unknown(table.values.shape[1])
    found = _Comparison(panel, table, compared, pairs).intervals()
    return found if pairs.has_residuals else found.without_limits()


class _Lowered(NamedTuple):
    """One end of each pair, with its replicates averaged. Arrays are (features, pairs)."""

    presence: NDArray
    logs: NDArray
    at_limit: NDArray
    thinning: NDArray  # the variance that real lowering would add to presence


class _End:
    """The samples at one end of the pairs: at the baseline, or at the later visits."""

    def __init__(
        self, panel: Panel, table: Measurements, visits: NDArray, subjects: NDArray
    ) -> None:
        n_subjects = len(panel.group_of)
        cell_of_sample = panel.visit_of * n_subjects + panel.subject_of
        cells, self._cell_of_pair = np.unique(visits * n_subjects + subjects, return_inverse=True)
        samples = np.flatnonzero(np.isin(cell_of_sample, cells))
        samples = samples[np.argsort(cell_of_sample[samples], kind="stable")]
        self._cell_of = np.searchsorted(cells, cell_of_sample[samples])
        self._has_replicates = len(samples) > len(cells)
        self.subjects = panel.subject_of[samples]
        self.table = table.take(samples)

    def logs(self, features: NDArray) -> NDArray:
        """Over the samples' limits, as (features, samples), with -inf for absent."""
        values = self.table.values[:, features].T.toarray()
        is_present = values != 0
        if self.table.log_transform:
            np.log(values, out=values, where=is_present)
        return np.where(is_present, values - self.table.limits, -np.inf)

    def lower(self, logs: NDArray, by: NDArray, gain: NDArray, limits: OwnLimits) -> _Lowered:
        """``gain`` is added to the logs that are left."""
        presence, at_limit, logs = lower_amounts(logs, by, limits)
        logs += gain
        thinning = presence * (1 - presence)
        if self._has_replicates:
            shares = 1 / np.bincount(self._cell_of)[self._cell_of]
            presence, logs = averaged(self._cell_of, presence * shares, logs)
            at_limit = add_up(self._cell_of, at_limit * shares)
            thinning = add_up(self._cell_of, thinning * np.square(shares))
        parts = presence, logs, at_limit, thinning
        return _Lowered(*(part.take(self._cell_of_pair, axis=1) for part in parts))


class _Comparison:
    """What all blocks of features share. Lists have an item for the baseline, and one for later."""

    def __init__(
        self, panel: Panel, table: Measurements, compared: Compared, pairs: VisitPairs
    ) -> None:
        self.has_y = panel.has_y
        self.pairs = pairs
        baseline = np.full(len(pairs.visits), panel.baseline)
        self.ends = [_End(panel, table, at, pairs.subjects) for at in (baseline, pairs.visits)]
        self._compared = compared
        self._place_of = places_of_subjects(panel, compared)
        limits = [end.table.limits for end in self.ends]
        if panel.has_y:
            self.y = [compared.y[self._place_of[end.subjects]] for end in self.ends]
            self.limits = [CommonLimit(*given) for given in zip(limits, self.y, strict=True)]
            self.surplus = [limit.surplus for limit in self.limits]
            self.shortfall = [limit.shortfall for limit in self.limits]
        else:  # the two ends are what is compared
            self.y = [np.zeros(len(limits[0])), np.ones(len(limits[1]))]
            limit = CommonLimit(np.concatenate(limits), np.concatenate(self.y))
            self.limits = [limit, limit]
            self.surplus = np.split(limit.surplus, [len(limits[0])])
            self.shortfall = np.split(limit.shortfall, [len(limits[0])])
        self._counts = np.sum([np.diff(end.table.values.indptr) for end in self.ends], axis=0)
        self._n_samples = sum(len(end.subjects) for end in self.ends)
        self.head_starts = np.zeros(table.values.shape[1])
        self.is_paired = np.ones(table.values.shape[1], dtype=bool)

    def intervals(self) -> Intervals:
        """With a y, the groups are first compared at the baseline, for two reasons.

        A feature near the limit responds less to a change. So a group that surely starts higher is
        lowered at every visit, by its head start. Far above the limit, that cancels.

        And a feature may have no log ratios to compare, because no subject of a group has it at
        both ends. Its change is then the groups' later difference, less that at the baseline.
        """
        share_missing = 1 - self._counts / self._n_samples
        if not self.has_y:
            return estimate(self._blocks, share_missing)
        at_baseline = self._at_baseline()
        for block in self._blocks():
            self.is_paired[block.features] = block.has_log_ratios()
        surely = np.nan_to_num(np.clip(0, at_baseline.low, at_baseline.high))
        self.head_starts = surely * self.is_paired
        found = estimate(self._blocks, share_missing)
        # Where the baseline shows nothing, the groups are taken to start alike.
        is_shown = (surely != 0) | np.isfinite(at_baseline.high - at_baseline.low)
        return Intervals(*np.where(is_shown & ~self.is_paired, found.less(at_baseline), found))

    def _at_baseline(self) -> Intervals:
        first = self.ends[0]
        places, unit_of = np.unique(self._place_of[first.subjects], return_inverse=True)
        projection = self._compared.projection.take(places)
        return between_groups(first.table, unit_of, self._compared.y[places], projection)

    def _blocks(self) -> Iterator["_Block"]:
        occurring = np.flatnonzero(self._counts)
        for part in blocks(len(occurring), ENTRIES_AT_ONCE // len(self.pairs.visits)):
            yield _Block(self, occurring[part])


class _Block:
    def __init__(self, comparison: _Comparison, features: NDArray) -> None:
        self.features = features
        self._comparison = comparison
        self._logs = [end.logs(features) for end in comparison.ends]

    def levels(self) -> Levels:
        logs = np.hstack(self._logs)
        return Levels.of(logs, np.concatenate(self._comparison.surplus), logs.shape[1])

    def has_log_ratios(self) -> NDArray:
        """Whether the pairs that have a feature at both ends can tell the coefficient of y."""
        n = len(self.features)
        no_limits = OwnLimits(np.full((n, 1), -1e9), np.ones((n, 1)))
        return self.compare(np.arange(n), np.zeros(n), no_limits)[0].information > 0

    def compare(self, rows: NDArray, changes: NDArray, limits: OwnLimits) -> tuple[Slope, Presence]:
        comparison = self._comparison
        pairs = comparison.pairs
        head_starts = comparison.head_starts[self.features[rows]]
        is_paired = comparison.is_paired[self.features[rows]]
        first = self._lowered(0, rows, head_starts if comparison.has_y else changes, limits)
        later = self._lowered(1, rows, head_starts + changes, limits)
        first.presence[~is_paired] = 1
        first.logs[~is_paired] = 0
        first.thinning[~is_paired] = 0

        weights = first.presence * later.presence
        ratios = later.logs - first.logs
        gains = later.presence - first.presence
        thinning = later.thinning + first.thinning
        if len(pairs.influences) < len(pairs.row_of):
            shares = 1 / np.bincount(pairs.row_of)[pairs.row_of]
            weights, ratios = averaged(pairs.row_of, weights * shares, ratios)
            gains = add_up(pairs.row_of, gains * shares)
            thinning = add_up(pairs.row_of, thinning * np.square(shares))

        moved = [later] if comparison.has_y else [first, later]
        prevalence = np.mean([end.presence.mean(axis=1) for end in moved], axis=0)
        at_limit = np.mean([end.at_limit.mean(axis=1) for end in moved], axis=0)
        variance = _variance_of_slope(gains, pairs)
        variance += THINNING_SHARE * thinning @ np.square(pairs.influences)
        presence = Presence(
            gains @ pairs.influences, variance, prevalence, at_limit * reciprocal(prevalence)
        )
        magnitude = weighted_slope(weights, ratios, pairs.terms)
        # The evidence needs the variance of one value, and a log ratio has that of two.
        n_values = 1 + is_paired
        magnitude = magnitude._replace(
            variance=magnitude.variance / n_values, information=magnitude.information / n_values
        )
        return magnitude, presence

    def _lowered(self, end: int, rows: NDArray, changes: NDArray, limits: OwnLimits) -> _Lowered:
        comparison = self._comparison
        common = comparison.limits[end]
        by = common.lowering(changes, comparison.y[end]) + comparison.surplus[end]
        limits = common.moved(limits, changes)
        return comparison.ends[end].lower(
            self._logs[end][rows], by, comparison.shortfall[end], limits
        )


def _variance_of_slope(gains: NDArray, pairs: VisitPairs) -> NDArray:
    """Of the coefficient of y in (features, rows), if it is 0. A unit's visits count as one."""
    residuals = gains.copy()
    for rows, projection in pairs.projections:
        scales = inverse_roots(1 - projection.leverages(), NOTHING_LEFT)
        residuals[:, rows] = projection.residuals(gains[:, rows].T).T * scales
    errors = add_up(pairs.terms.subjects, residuals * pairs.influences)
    return dot(errors, errors)
