"""Each feature's fold change from the baseline, in a group against the reference or along y.

A row is a subject at a later visit, paired with its baseline. The later values are lowered by the
candidate, and the rows' changes in magnitude and in presence are regressed on y, visit by visit.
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
from .._features.fold_changes.pairs import Compared, influences_of, unit_of_y, ways_to_compare
from .._features.fold_changes.regression import Slope, Terms, add_up, averaged, dot, weighted_slope
from .._input.table import by_column
from .._scores.between_groups import reciprocal
from .._scores.projection import NOTHING_LEFT, Projection, inverse_roots
from .._scores.residual_matrix import blocks
from .changes import VisitLogs, side_by_side
from .panel import Panel


def fold_changes(panel: Panel, logs: VisitLogs, reference: int) -> dict[str, NDArray]:
    """The kinds of column, each with a row for each group but the reference, or with one row."""
    limits = logs.sample_limits()
    if not panel.has_y:
        n_units = panel.subjects.units.n
        everyone = Compared(np.arange(n_units), np.ones(n_units), Projection(n_units))
        return as_columns([_first_that_tells(panel, logs, limits, iter([everyone]))])
    study = panel.subjects
    groups = np.delete(range(len(panel.group_names)), reference) if panel.has_groups else [0]
    found = [
        _first_that_tells(panel, logs, limits, ways_to_compare(study, group, reference))
        for group in groups
    ]
    return as_columns(found, unit_of_y(study))


def _first_that_tells(
    panel: Panel, logs: VisitLogs, limits: NDArray, ways: Iterator[Compared]
) -> Intervals:
    for compared in ways:
        if (design := _design_of(panel, compared)) is not None:
            found = _Comparison(panel, logs, limits, design).intervals()
            return found if design.has_residuals else found.without_limits()
    return Intervals.unknown(panel.values.shape[1])


class _Design(NamedTuple):
    """The pairs of samples, and the rows of the regression, which average a cluster's pairs."""

    compared: Compared
    visits: NDArray  # of each pair
    subjects: NDArray
    y: NDArray
    row_of: NDArray
    terms: Terms  # of the rows
    influences: NDArray
    projections: list[tuple[slice, Projection]]  # for the rows of each visit; none without y
    has_residuals: bool


def _design_of(panel: Panel, compared: Compared) -> _Design | None:
    """None if no later visit can tell the coefficient of y."""
    clusters = panel.subjects.clusters
    unit_of = np.arange(len(panel.group_of)) if clusters is None else clusters
    is_compared = np.isin(unit_of, compared.units)
    place_of = np.searchsorted(compared.units, unit_of)
    pairs: list[list[NDArray]] = []
    rows: list[list[NDArray]] = []
    contrasts = []
    projections = []
    n_rows = 0
    for visit in panel.follow_up:
        subjects = np.flatnonzero(panel.seen_at((panel.baseline, visit)) & is_compared)
        if not len(subjects):
            continue
        places, row_of = np.unique(place_of[subjects], return_inverse=True)
        contrast = compared.y[places]
        if panel.has_y:
            projection = compared.projection.take(places)
            contrast = projection.residuals(contrast[:, None])[:, 0]
            if influences_of(contrast) is None:
                continue
            projections.append((slice(n_rows, n_rows + len(places)), projection))
        pairs.append([np.full(len(subjects), visit), subjects, n_rows + row_of])
        rows.append([np.full(len(places), len(rows)), places])
        contrasts.append(contrast)
        n_rows += len(places)
    if not pairs:
        return None

    visits, subjects, row_of = np.hstack(pairs)
    row_visits, places = np.hstack(rows)
    contrast = np.concatenate(contrasts)
    whole = compared.projection
    strata = np.unique(row_visits * whole.n_strata + whole.strata[places], return_inverse=True)[1]
    terms = Terms(
        y=contrast[None],
        strata=strata[None] if panel.has_y else None,
        covariates=whole.basis[places][None],
        subjects=places[None] if len(rows) > 1 else None,
    )
    ranks = [projection.rank for _, projection in projections] or [len(np.unique(places))]
    y = compared.y[place_of[subjects]]
    influences = contrast / (contrast @ contrast)
    return _Design(
        compared, visits, subjects, y, row_of, terms, influences, projections, max(ranks) > 1
    )


class _Comparison:
    """What all blocks of features share. ``limits`` is (visits, subjects)."""

    def __init__(self, panel: Panel, logs: VisitLogs, limits: NDArray, design: _Design) -> None:
        self._panel = panel
        self._logs = logs
        self.design = design
        self.has_y = panel.has_y
        self._later_limits = limits[design.visits, design.subjects]
        self._first_limits = limits[panel.baseline, design.subjects]
        # A row of y for each visit of a pair. Without y, the two visits are what is compared.
        self.y = np.array([design.y, design.y])
        if not panel.has_y:
            self.y[0] = 0
        both = np.array([self._first_limits, self._later_limits])
        if panel.has_y:
            self.limits = [CommonLimit(own, design.y) for own in both]
            self.surplus = np.array([limit.surplus for limit in self.limits])
            self.shortfall = np.array([limit.shortfall for limit in self.limits])
        else:
            limit = CommonLimit(both.ravel(), self.y.ravel())
            self.limits = [limit, limit]
            self.surplus = limit.surplus.reshape(2, -1)
            self.shortfall = limit.shortfall.reshape(2, -1)
        self.head_starts = np.zeros(panel.values.shape[1])

    def intervals(self) -> Intervals:
        if self.has_y:
            self.head_starts = self._differences_at_baseline()
        missing = [np.isinf(values).mean(axis=(0, 2)) for _, values in self._pairs()]
        return estimate(self._blocks, np.concatenate(missing))

    def _pairs(self) -> Iterator[tuple[slice, NDArray]]:
        """Logs over the samples' limits, as (first and later, features, pairs)."""
        design = self.design
        for block, cube in zip(self._logs.blocks, self._logs.cubes(), strict=True):
            first = cube[self._panel.baseline, design.subjects].T - self._first_limits
            later = cube[design.visits, design.subjects].T - self._later_limits
            yield block, np.array([first, later]) + self._logs.means[block, None]

    def _blocks(self) -> Iterator["_Block"]:
        for block, values in self._pairs():
            occurring = np.flatnonzero((values > -np.inf).any(axis=(0, 2)))
            for part in blocks(len(occurring), ENTRIES_AT_ONCE // values.shape[2]):
                yield _Block(self, block.start + occurring[part], values[:, occurring[part]])

    def _differences_at_baseline(self) -> NDArray:
        """The least log fold change between the groups that each feature surely starts with.

        A feature near the limit responds less to a change, so a group that starts higher is
        lowered at every visit. Far above the limit, that cancels from the changes.
        """
        design = self.design
        subjects, first_pairs = np.unique(design.subjects, return_index=True)
        # The 1 keeps a value at the limit from reading as absent.
        logs = side_by_side(
            [
                by_column((values[0][:, first_pairs].T + 1).clip(min=0))
                for _, values in self._pairs()
            ]
        )
        limits = self._first_limits[first_pairs]
        logs.data += limits[logs.indices] - 1
        table = Measurements(logs, limits, are_reads=False, log_transform=False)
        y = design.y[first_pairs]
        found = between_groups(table, np.arange(len(subjects)), y, Projection(len(subjects)))
        return np.clip(0, found.low, found.high)


class _Block:
    """``values`` is (first and later, features, pairs)."""

    def __init__(self, comparison: _Comparison, features: NDArray, values: NDArray) -> None:
        self.features = features
        self._comparison = comparison
        self._values = values
        self._head_starts = comparison.head_starts[features]

    def levels(self) -> Levels:
        logs = np.hstack(self._values)
        return Levels.of(logs, self._comparison.surplus.ravel(), logs.shape[1])

    def compare(self, rows: NDArray, changes: NDArray, limits: OwnLimits) -> tuple[Slope, Presence]:
        comparison = self._comparison
        design = comparison.design
        at_start = self._head_starts[rows] if comparison.has_y else changes
        differences = at_start, self._head_starts[rows] + changes
        lowered = []
        for visit, difference in enumerate(differences):
            by = comparison.limits[visit].lowering(difference, comparison.y[visit])
            by += comparison.surplus[visit]
            lowered.append(lower_amounts(self._values[visit, rows], by, limits))
        first, later = lowered

        weights = first.presence * later.presence
        ratios = later.logs - first.logs + comparison.shortfall[1] - comparison.shortfall[0]
        gains = later.presence - first.presence
        thinning = later.presence * (1 - later.presence) + first.presence * (1 - first.presence)
        if len(design.influences) < len(design.row_of):
            shares = 1 / np.bincount(design.row_of)[design.row_of]
            weights, ratios = averaged(design.row_of, weights * shares, ratios)
            gains = add_up(design.row_of, gains * shares)
            thinning = add_up(design.row_of, thinning * np.square(shares))

        moved = [later] if comparison.has_y else lowered
        present = np.sum([part.presence.sum(axis=1) for part in moved], axis=0)
        at_limit = np.sum([part.at_limit.sum(axis=1) for part in moved], axis=0)
        of_presence = Presence(
            estimate=gains @ design.influences,
            variance=_variance(gains, design)
            + THINNING_SHARE * thinning @ np.square(design.influences),
            prevalence=present / (len(moved) * len(design.row_of)),
            at_limit=at_limit * reciprocal(present),
        )
        return weighted_slope(weights, ratios, design.terms), of_presence


def _variance(gains: NDArray, design: _Design) -> NDArray:
    """Of the coefficient of y in (features, rows), if it is 0. A unit's visits count as one."""
    residuals = gains.copy()
    for rows, projection in design.projections:
        scales = inverse_roots(1 - projection.leverages(), NOTHING_LEFT)
        residuals[:, rows] = projection.residuals(gains[:, rows].T).T * scales
    errors = add_up(design.terms.subjects, residuals * design.influences)
    return dot(errors, errors)
