"""Each feature's fold change between two groups of samples, or along a continuous y.

The table stays sparse. Features with about equally many present values form a block, in which each
has a row of those values, padded with absent ones.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from ..._scores.between_groups import reciprocal
from ..._scores.log_table import LogTable
from ..._scores.projection import Projection
from ..._study.study import Study
from .estimation import ENTRIES_AT_ONCE, Levels, estimate
from .evidence import THINNING_SHARE, Presence
from .intervals import Intervals
from .lowering import CommonLimit, Lowered, OwnLimits, lower_amounts, lower_reads
from .pairs import best_way_to_compare, influences_of
from .regression import ONE_STRATUM, Slope, Terms, add_up, averaged, dot, weighted_slope

Rows = NDArray | slice


class Measurements(NamedTuple):
    """A table, with what is needed to lower its values."""

    values: sparse.csc_array | sparse.csr_array
    limits: NDArray  # the log of each sample's limit of detection; for reads, of 1 / its total
    are_reads: bool
    log_transform: bool

    @classmethod
    def of(cls, table: LogTable, totals: NDArray | None = None) -> "Measurements":
        """Of reads, if there are ``totals``. An empty sample of amounts gets the typical limit."""
        if totals is not None:
            return cls(table.values, -np.log(totals), True, table.log_transform)
        limits = table.sample_limits()
        if table.values.nnz:
            limits[np.isinf(limits)] = table.typical_limit()
        return cls(table.values, np.nan_to_num(limits, posinf=0), False, table.log_transform)

    def take(self, samples: NDArray) -> "Measurements":
        if np.array_equal(samples, np.arange(len(self.limits))):
            return self
        return self._replace(values=self.values[samples], limits=self.limits[samples])


def compare_groups(study: Study, table: Measurements, group: int, reference: int) -> Intervals:
    """The log fold changes of ``group`` against ``reference``, or else along a continuous y."""
    unit_of = study.units.to_samples(np.arange(study.units.n)).astype(np.intp)
    units, y, projection = best_way_to_compare(study, group, reference)
    samples = np.flatnonzero(np.isin(unit_of, units))
    places = np.searchsorted(units, unit_of[samples])
    return between_groups(table.take(samples), places, y, projection)


def between_groups(
    table: Measurements, unit_of: NDArray, y: NDArray, projection: Projection
) -> Intervals:
    """The log fold changes for one unit of ``y``, which is best of the size of an indicator.

    ``y`` and the ``projection`` are those of the units. ``unit_of`` has each sample's unit.
    """
    influences = influences_of(projection.residuals(y[:, None])[:, 0])
    if influences is None:
        return Intervals.unknown(table.values.shape[1])
    table = table._replace(values=table.values.tocsc())
    comparison = _Comparison(table, unit_of, y, projection, influences)
    found = estimate(comparison.blocks, 1 - comparison.counts / len(unit_of))
    return found if projection.rank > 1 else found.without_limits()


class _Comparison:
    """What all blocks share."""

    def __init__(
        self,
        table: Measurements,
        unit_of: NDArray,
        y: NDArray,
        projection: Projection,
        influences: NDArray,
    ) -> None:
        self.table = table
        self.counts = np.diff(table.values.indptr)
        self.unit_of = unit_of
        self.unit_sizes = np.bincount(unit_of)
        self.y = y
        self.projection = projection
        self.limit = CommonLimit(table.limits, y[unit_of])
        self.influences = influences

    def blocks(self) -> Iterator["_Block"]:
        order = np.argsort(-self.counts, kind="stable")[: np.count_nonzero(self.counts)]
        cells_each = 1 + self.projection.basis.shape[1] // 4
        start = 0
        while start < len(order):
            size = max(ENTRIES_AT_ONCE // (cells_each * self.counts[order[start]]), 1)
            yield _Block(self, order[start : start + size])
            start += size


class _Block:
    """Arrays are (features, entries), or (features, units) once clusters are averaged."""

    def __init__(self, comparison: _Comparison, features: NDArray) -> None:
        self.features = features
        self._comparison = comparison
        self._values, samples = _padded(comparison.table, features)
        self._surplus = comparison.limit.surplus[samples]
        self._shortfall = comparison.limit.shortfall[samples]
        units = comparison.unit_of[samples]
        self._sample_y = comparison.y[units]

        self._places: NDArray | None = None  # of each entry's cluster among the feature's units
        if len(comparison.unit_of) > len(comparison.y):
            self._places = _dense_ranks(units)
            self._shares_of_unit = 1 / comparison.unit_sizes[units]
            entry_units = units
            units = np.zeros((len(features), self._places.max() + 1), dtype=np.intp)
            np.put_along_axis(units, self._places, entry_units, axis=1)

        projection = comparison.projection
        self._y = comparison.y[units]
        self._influences = comparison.influences[units]
        self._covariates = projection.basis[units]
        self._strata: NDArray | None = None
        if projection.n_strata > 1:
            strata = projection.strata[units]
            self._strata = _dense_ranks(strata)
            self._stratum_weights = np.bincount(projection.strata)[strata] ** -0.5

    def levels(self) -> Levels:
        logs = self._values
        if self._comparison.table.are_reads:
            logs = np.log(logs, out=np.full(logs.shape, -np.inf), where=logs > 0)
        by = self._lowering(slice(None), np.zeros(len(logs)))
        return Levels.of(logs, by, len(self._comparison.unit_of))

    def compare(self, rows: Rows, changes: NDArray, limits: OwnLimits) -> tuple[Slope, Presence]:
        if len(changes) == len(self.features):
            rows = slice(None)  # which copies nothing
        presence, at_limit, logs = self._lowered(rows, changes, limits)
        share_at_limit = at_limit.sum(axis=1) * reciprocal(presence.sum(axis=1))
        if self._places is None:
            thinning = dot(presence, 1 - presence)
        else:
            shares = self._shares_of_unit[rows]
            thinning = dot(presence * shares, (1 - presence) * shares)
            presence, logs = averaged(self._places[rows], presence * shares, logs, self._y.shape[1])

        strata = ONE_STRATUM if self._strata is None else self._strata[rows]
        terms = Terms(self._y[rows], strata, self._covariates[rows])
        n_units = len(self._comparison.y)
        influences = self._comparison.influences
        variance = self._residual_variance(rows, presence, terms)
        variance += THINNING_SHARE * thinning / n_units
        of_presence = Presence(
            estimate=dot(presence, self._influences[rows]),
            variance=variance * (influences @ influences),
            prevalence=presence.sum(axis=1) / n_units,
            at_limit=share_at_limit,
        )
        return weighted_slope(presence, logs, terms), of_presence

    def _lowering(self, rows: Rows, changes: NDArray) -> NDArray:
        return self._comparison.limit.lowering(changes, self._sample_y[rows]) + self._surplus[rows]

    def _lowered(self, rows: Rows, changes: NDArray, limits: OwnLimits) -> Lowered:
        by = self._lowering(rows, changes)
        if self._comparison.table.are_reads:
            lowered = lower_reads(self._values[rows], by)
        else:
            limits = self._comparison.limit.moved(limits, changes)
            lowered = lower_amounts(self._values[rows], by, limits)
        return lowered._replace(logs=lowered.logs + self._shortfall[rows])

    def _residual_variance(self, rows: Rows, presence: NDArray, terms: Terms) -> NDArray:
        """Of presence in all units, after the strata and the covariates but not y."""
        projection = self._comparison.projection
        if self._strata is None:
            of_strata = presence.sum(axis=1, keepdims=True) / np.sqrt(len(projection.strata))
        else:
            of_strata = add_up(terms.strata, presence * self._stratum_weights[rows])
        of_covariates = np.einsum("fe,fek->fk", presence, terms.covariates)
        explained = dot(of_strata, of_strata) + dot(of_covariates, of_covariates)
        return (dot(presence, presence) - explained).clip(min=0) / projection.rank


def _padded(table: Measurements, features: NDArray) -> tuple[NDArray, NDArray]:
    """The features' present values and their samples, as (features, entries).

    Reads stay counts, and are padded with 0. Amounts become logs over their samples' limits, and
    are padded with -inf.
    """
    starts = table.values.indptr[features, None]
    counts = table.values.indptr[features + 1, None] - starts
    places = np.arange(counts.max())
    is_entry = places < counts
    entries = starts + places * is_entry
    values = table.values.data[entries]
    samples = table.values.indices[entries]
    if table.are_reads:
        return values * is_entry, samples
    logs = np.log(values) if table.log_transform else values
    return np.where(is_entry, logs - table.limits[samples], -np.inf), samples


def _dense_ranks(codes: NDArray) -> NDArray:
    """The distinct codes of each row, renumbered from 0."""
    order = np.argsort(codes, axis=1)
    ordered = np.take_along_axis(codes, order, axis=1)
    is_new = np.diff(ordered, axis=1, prepend=ordered[:, :1]) > 0
    ranks = np.empty(codes.shape, dtype=np.intp)
    np.put_along_axis(ranks, order, is_new.cumsum(axis=1), axis=1)
    return ranks
