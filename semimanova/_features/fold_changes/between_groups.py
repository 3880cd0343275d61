"""Each feature's fold change between two groups of samples, or along a continuous y.

The table stays sparse. Features with about equally many present values form a block, in which each
has a row of those values, padded with absent ones.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from ..._base.numerics import reciprocal
from ..._scores.log_table import LogTable
from ..._scores.projection import Projection
from ..._study.layout import Layout
from .estimation import ENTRIES_AT_ONCE, Levels, estimate
from .evidence import THINNING_SHARE, Presence
from .intervals import Intervals
from .lowering import CommonLimit, FeatureLimits, Lowered, lower_amounts, lower_reads
from .pairs import best_way_to_compare, influences_of
from .regression import ONE_STRATUM, Slope, Terms, add_up, averaged, dot, weighted_slope

Selection = NDArray | slice


class Measurements(NamedTuple):
    """A table, with what is needed to lower its values."""

    values: sparse.csc_array | sparse.csr_array  # (samples, features)
    limits: NDArray  # the log of each sample's limit of detection; for reads, of 1 / its total
    are_reads: bool
    log_transform: bool

    @classmethod
    def of(cls, log_table: LogTable, totals: NDArray | None = None) -> "Measurements":
        """Take the values as reads if there are ``totals``, (samples,), and else as amounts."""
        if totals is not None:
            limits = -np.log(totals)
        else:
            limits = log_table.sample_limits()
            if log_table.values.nnz:  # an empty sample gets the typical limit
                limits[np.isinf(limits)] = log_table.typical_limit()
            limits = np.nan_to_num(limits, posinf=0)
        return cls(
            values=log_table.values,
            limits=limits,
            are_reads=totals is not None,
            log_transform=log_table.log_transform,
        )

    def take(self, samples: NDArray) -> "Measurements":
        if np.array_equal(samples, np.arange(len(self.limits))):
            return self
        return self._replace(values=self.values[samples], limits=self.limits[samples])


def compare_groups(
    layout: Layout, measurements: Measurements, group: int, reference: int
) -> Intervals:
    """Estimate the log fold changes of ``group`` against ``reference``, or along a continuous y."""
    unit_of = layout.units.to_samples(np.arange(layout.units.n)).astype(np.intp)
    units, y, projection = best_way_to_compare(layout, group, reference)
    samples = np.flatnonzero(np.isin(unit_of, units))
    compared_unit_of = np.searchsorted(units, unit_of[samples])
    return between_groups(measurements.take(samples), compared_unit_of, y, projection)


def between_groups(
    measurements: Measurements, unit_of: NDArray, y: NDArray, projection: Projection
) -> Intervals:
    """Estimate the log fold changes for a difference of 1 in ``y``.

    ``y`` is (units,), and is best on the scale of an indicator. The ``projection`` is that of the
    units too. ``unit_of``, (samples,), has each sample's unit.
    """
    influences = influences_of(projection.residuals(y[:, None])[:, 0])
    if influences is None:
        return Intervals.unknown(measurements.values.shape[1])
    measurements = measurements._replace(values=measurements.values.tocsc())
    comparison = _Comparison(measurements, unit_of, y, projection, influences)
    share_missing = 1 - comparison.counts / len(unit_of)
    intervals = estimate(comparison.blocks, share_missing)
    return intervals if projection.rank > 1 else intervals.without_limits()


class _Comparison:
    """The data and the design of one comparison, which all its blocks of features share."""

    def __init__(
        self,
        measurements: Measurements,
        unit_of: NDArray,
        y: NDArray,
        projection: Projection,
        influences: NDArray,
    ) -> None:
        self.measurements = measurements
        self.counts = np.diff(measurements.values.indptr)
        self.unit_of = unit_of
        self.unit_sizes = np.bincount(unit_of)
        self.y = y
        self.projection = projection
        self.limit = CommonLimit(measurements.limits, y[unit_of])
        self.influences = influences

    def blocks(self) -> Iterator["_Block"]:
        """Yield the features that occur, in blocks, from the most to the least prevalent."""
        order = np.argsort(-self.counts, kind="stable")[: np.count_nonzero(self.counts)]
        cells_per_entry = 1 + self.projection.basis.shape[1] // 4
        start = 0
        while start < len(order):
            longest_row = self.counts[order[start]]
            size = max(ENTRIES_AT_ONCE // (cells_per_entry * longest_row), 1)
            yield _Block(self, order[start : start + size])
            start += size


class _Block:
    """Some features of a comparison, each with a row of its present values.

    Arrays are (features, entries), or (features, units) once clusters are averaged.
    """

    def __init__(self, comparison: _Comparison, features: NDArray) -> None:
        self.features = features
        self._comparison = comparison
        self._values, samples = _padded(comparison.measurements, features)
        self._surplus = comparison.limit.surplus[samples]
        self._shortfall = comparison.limit.shortfall[samples]
        units = comparison.unit_of[samples]
        self._sample_y = comparison.y[units]

        # With clusters, each entry has a code for its unit, among those that have the feature.
        self._unit_codes: NDArray | None = None
        has_clusters = len(comparison.unit_of) > len(comparison.y)
        if has_clusters:
            self._unit_codes = _dense_ranks(units)
            self._shares_of_unit = 1 / comparison.unit_sizes[units]
            entry_units = units
            units = np.zeros((len(features), self._unit_codes.max() + 1), dtype=np.intp)
            np.put_along_axis(units, self._unit_codes, entry_units, axis=1)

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
        """Summarize each feature's present values, with no change undone."""
        logs = self._values
        if self._comparison.measurements.are_reads:
            logs = np.log(logs, out=np.full(logs.shape, -np.inf), where=logs > 0)
        no_changes = np.zeros(len(logs))
        by = self._lowering(slice(None), no_changes)
        return Levels.of(logs, by, len(self._comparison.unit_of))

    def compare(
        self, rows: Selection, changes: NDArray, limits: FeatureLimits
    ) -> tuple[Slope, Presence]:
        """Return the differences left in some ``rows``, once log fold ``changes`` are undone."""
        if len(changes) == len(self.features):
            rows = slice(None)  # which copies nothing
        presence, at_limit, logs = self._lowered(rows, changes, limits)
        share_at_limit = at_limit.sum(axis=1) * reciprocal(presence.sum(axis=1))
        if self._unit_codes is None:
            thinning_variance = dot(presence, 1 - presence)
        else:
            shares = self._shares_of_unit[rows]
            thinning_variance = dot(presence * shares, (1 - presence) * shares)
            n_codes = self._y.shape[1]
            presence, logs = averaged(self._unit_codes[rows], presence * shares, logs, n_codes)

        strata = ONE_STRATUM if self._strata is None else self._strata[rows]
        terms = Terms(self._y[rows], strata, self._covariates[rows])
        n_units = len(self._comparison.y)
        influences = self._comparison.influences
        variance = self._residual_variance(rows, presence, terms)
        variance += THINNING_SHARE * thinning_variance / n_units
        presence_difference = Presence(
            estimate=dot(presence, self._influences[rows]),
            variance=variance * (influences @ influences),
            prevalence=presence.sum(axis=1) / n_units,
            at_limit=share_at_limit,
        )
        return weighted_slope(presence, logs, terms), presence_difference

    def _lowering(self, rows: Selection, changes: NDArray) -> NDArray:
        """Return how far to lower each log, to undo ``changes`` and to reach the common limit."""
        return self._comparison.limit.lowering(changes, self._sample_y[rows]) + self._surplus[rows]

    def _lowered(self, rows: Selection, changes: NDArray, limits: FeatureLimits) -> Lowered:
        """Return what each entry is expected to become, once log fold ``changes`` are undone."""
        by = self._lowering(rows, changes)
        if self._comparison.measurements.are_reads:
            lowered = lower_reads(self._values[rows], by)
        else:
            limits = self._comparison.limit.moved(limits, changes)
            lowered = lower_amounts(self._values[rows], by, limits)
        return lowered._replace(logs=lowered.logs + self._shortfall[rows])

    def _residual_variance(self, rows: Selection, presence: NDArray, terms: Terms) -> NDArray:
        """Return the variance of presence over all units, as (features,).

        It is that of the residuals on the strata and the covariates, but not on y.
        """
        projection = self._comparison.projection
        if self._strata is None:
            of_strata = presence.sum(axis=1, keepdims=True) / np.sqrt(len(projection.strata))
        else:
            of_strata = add_up(terms.strata, presence * self._stratum_weights[rows])
        of_covariates = np.einsum("fe,fek->fk", presence, terms.covariates)
        explained = dot(of_strata, of_strata) + dot(of_covariates, of_covariates)
        return (dot(presence, presence) - explained).clip(min=0) / projection.rank


def _padded(measurements: Measurements, features: NDArray) -> tuple[NDArray, NDArray]:
    """Return the features' present values and their samples, as (features, entries).

    Reads stay counts, and are padded with 0. Amounts become logs over their samples' limits, and
    are padded with -inf.
    """
    starts = measurements.values.indptr[features, None]
    counts = measurements.values.indptr[features + 1, None] - starts
    offsets = np.arange(counts.max())
    is_entry = offsets < counts
    entries = starts + np.where(is_entry, offsets, 0)  # the padding points at the first entry
    values = measurements.values.data[entries]
    samples = measurements.values.indices[entries]
    if measurements.are_reads:
        return values * is_entry, samples
    logs = np.log(values) if measurements.log_transform else values
    return np.where(is_entry, logs - measurements.limits[samples], -np.inf), samples


def _dense_ranks(codes: NDArray) -> NDArray:
    """Renumber the distinct codes in each row of (features, entries) from 0, in their order."""
    order = np.argsort(codes, axis=1)
    ordered = np.take_along_axis(codes, order, axis=1)
    is_new = np.diff(ordered, axis=1, prepend=ordered[:, :1]) > 0
    ranks = np.empty(codes.shape, dtype=np.intp)
    np.put_along_axis(ranks, order, is_new.cumsum(axis=1), axis=1)
    return ranks
