"""A table split into what is present (Y in the paper) and the logs of those values."""

from collections.abc import Iterator
from copy import copy
from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from .._base.numerics import reciprocal

# Values that agree to this many parts of their log are one value that was rounded differently.
_ROUNDING_NOISE = 1e-12
SINGLE_PRECISION = float(np.finfo(np.float32).eps)
_MOST_ROUNDINGS = 4  # distinct values that storing one constant in several ways can give
_STRAY_ZEROS_SHARE = 0.005
_CELLS_KEPT_DENSE = 10**7
_CELLS_AT_ONCE = 2**18
PRIOR_DF = 4  # the pooled variance counts for as much as five samples of the feature


class LogTable:
    """The present entries of a table, feature by feature, as deviations from the mean log.

    ``X`` is a float64 CSC array, (samples, features), with no stored zeros. An array of shape
    (entries,), such as ``deviations``, has a value for each present entry, in the order of
    ``X.data``. Dense views are made only on request.
    """

    def __init__(self, X: sparse.csc_array, log_transform: bool) -> None:
        self.n_samples, self.n_features = X.shape
        self.values = X
        self.log_transform = log_transform
        self._rows = X.indices  # the sample of each entry
        self._starts = X.indptr  # the first entry of each feature

        # Products of counts overflow 32 bits.
        self.feature_counts = np.diff(X.indptr).astype(np.int64)
        self.sample_counts = np.bincount(X.indices, minlength=self.n_samples)
        # Each entry has a weight of 1, except in ``WeightedLogs``.
        self.feature_weights: NDArray = self.feature_counts
        self.least_weight = 1.0

        logs = np.log(X.data) if log_transform else X.data.copy()
        self.means = self.sum_by_feature(logs) / np.maximum(self.feature_counts, 1)
        self.deviations = np.subtract(logs, self.per_entry(self.means), out=logs)
        squares = self.sum_by_feature(np.square(self.deviations))

        # The most by which single precision can move one value's log against another's.
        self.resolution: NDArray = np.full(self.n_features, SINGLE_PRECISION)
        if not log_transform:
            self.resolution *= 1 + np.abs(self.means)
        self.noise_variances = np.square(self.resolution / 2)

        self.varies = self._varies_beyond_rounding(squares)
        if not self.varies.all():
            self.deviations *= self.per_entry(self.varies)
        self.sums_of_squares = squares * self.varies
        self.variances = self.sums_of_squares / np.maximum(self.feature_counts, 1)
        self.degrees_of_freedom = np.maximum(self.feature_counts - 1, 0)
        self.is_compared: NDArray | None = None  # see ``within``

    def _varies_beyond_rounding(self, squares: NDArray) -> NDArray:
        """Tell which features really vary, from their sums of squared deviations, (features,)."""
        double_precision_noise = np.square(_ROUNDING_NOISE * (1 + np.abs(self.means)))
        single_precision_noise = np.square(2 * self.resolution)
        varies = squares > self.feature_counts * double_precision_noise
        is_doubtful = varies & (squares <= self.feature_counts * single_precision_noise)
        for feature in np.flatnonzero(is_doubtful).tolist():
            varies[feature] = not self._is_one_rounded_value(feature)
        return varies

    def _is_one_rounded_value(self, feature: int) -> bool:
        """Tell whether a feature is one constant that was rounded in several ways.

        Rounding gives a few values, which repeat. Real variation, however small, does not.
        """
        entries = slice(self._starts[feature], self._starts[feature + 1])
        distinct = np.unique(self.deviations[entries])
        most_distinct = min(_MOST_ROUNDINGS, max(self.feature_counts[feature] - 1, 2))
        if len(distinct) > most_distinct:
            return False
        return np.ptp(distinct) <= (len(distinct) - 1) * self.resolution[feature]

    def within(self, strata: NDArray | None) -> "LogTable":
        """Give the table with deviations from each feature's mean log in each stratum, for scores.

        ``strata`` is (samples,). The result's ``is_compared``, (entries,), marks the entries that
        share their stratum with another of their feature.
        """
        if strata is None or not strata.any():
            return self
        stratified = copy(self)
        stratified.deviations = self.deviations.copy()
        stratified.is_compared = np.empty(self.values.nnz, bool)
        stratified.degrees_of_freedom = self.feature_counts.copy()
        for features, entries, cells, sizes in self._cells(strata):
            cell_sums = np.bincount(cells, weights=self.deviations[entries], minlength=sizes.size)
            cell_means = cell_sums / np.maximum(sizes.ravel(), 1)
            stratified.deviations[entries] -= cell_means[cells]
            stratified.is_compared[entries] = (sizes.ravel() > 1)[cells]
            stratified.degrees_of_freedom[features] -= np.count_nonzero(sizes, axis=1)

        squares = self.sum_by_feature(np.square(stratified.deviations))
        stratified.varies = squares > _ROUNDING_NOISE * self.sums_of_squares
        stratified.deviations *= self.per_entry(stratified.varies)
        stratified.sums_of_squares = squares * stratified.varies
        return stratified

    def _cells(self, strata: NDArray) -> Iterator[tuple[slice, slice, NDArray, NDArray]]:
        """Yield a block of features, its entries, the cell of each entry, and the cells' sizes.

        A cell is a feature in a stratum. The sizes are (features, strata), and the cells are
        numbered as in ``sizes.ravel()``.
        """
        n_strata = int(strata.max()) + 1
        block_size = max(_CELLS_AT_ONCE // n_strata, 1)
        for first in range(0, self.n_features, block_size):
            features = slice(first, first + block_size)
            counts = self.feature_counts[features]
            entries = slice(self._starts[first], self._starts[first + len(counts)])
            cells = np.repeat(n_strata * np.arange(len(counts)), counts)
            cells += strata[self._rows[entries]]
            sizes = np.bincount(cells, minlength=n_strata * len(counts))
            yield features, entries, cells, sizes.reshape(-1, n_strata)

    @property
    def has_zeros(self) -> bool:
        """Whether any sample lacks a feature that another sample has."""
        return bool(self.sample_counts.min() < np.count_nonzero(self.feature_counts))

    @property
    def has_many_zeros(self) -> bool:
        """Whether detection matters: a few stray gaps in a table of intensities do not count."""
        n_cells = self.n_samples * np.count_nonzero(self.feature_counts)
        return bool(self.values.nnz < (1 - _STRAY_ZEROS_SHARE) * n_cells)

    def entry_logs(self) -> NDArray:
        """Give the log of each present value, as (entries,)."""
        return self.deviations + self.per_entry(self.means)

    def sample_limits(self) -> NDArray:
        """Find each sample's smallest present log, about its limit of detection, as (samples,)."""
        limits = np.full(self.n_samples, np.inf)
        np.minimum.at(limits, self._rows, self.entry_logs())
        return limits

    def typical_limit(self) -> float:
        """Find the log of c, the median of the samples' smallest present values."""
        limits = np.sort(self.sample_limits()[self.sample_counts > 0])
        lower_middle = limits[(len(limits) - 1) // 2]
        upper_middle = limits[len(limits) // 2]
        return float(np.logaddexp(lower_middle, upper_middle) - np.log(2))

    def abundance(self) -> sparse.csc_array:
        """Compute log(1 + x / c) as (samples, features), with c the typical limit of detection."""
        return self.matrix(np.logaddexp(0, self.entry_logs() - self.typical_limit()))

    def indicators(self, chosen: NDArray | None = None, dtype: type = float) -> sparse.csc_array:
        """Give 1 for each present entry, or only for the ``chosen``, as (samples, features)."""
        if chosen is None:
            return self.matrix(np.ones(len(self._rows), dtype))
        # Without a copy, dropping the zeros would change the indices that the table shares.
        ones = self.matrix(chosen.astype(dtype)).copy()
        ones.eliminate_zeros()
        return ones

    def per_entry(self, feature_values: NDArray) -> NDArray:
        """Repeat each feature's value over its present entries, from (features,) to (entries,)."""
        return np.repeat(feature_values, self.feature_counts)

    def sum_by_feature(self, entries: NDArray) -> NDArray:
        """Add up the values of each feature's present entries, from (entries,) to (features,)."""
        totals = np.zeros(self.n_features)
        occurs = self.feature_counts > 0
        totals[occurs] = np.add.reduceat(entries, self._starts[:-1][occurs])
        return totals

    def matrix(self, entries: NDArray) -> sparse.csc_array:
        """Place one value for each present entry in a sparse array, (samples, features)."""
        shape = (self.n_samples, self.n_features)
        return sparse.csc_array((entries, self._rows, self._starts), shape=shape)

    def take(self, samples: NDArray) -> "LogTable":
        """Build the table of some of the samples, centred on their means."""
        return LogTable(self.values[samples].tocsc(), self.log_transform)

    @cached_property
    def present(self) -> NDArray:
        """Where the features are present, as a dense boolean array, (samples, features)."""
        return self.indicators(dtype=bool).toarray()

    def centered(self, features: NDArray | slice = slice(None)) -> NDArray:
        """Give the logs less their feature's mean, and 0 where absent, as (samples, features)."""
        if self.n_samples * self.n_features <= _CELLS_KEPT_DENSE:
            return self._all_centered[:, features]
        return self.matrix(self.deviations)[:, features].toarray()

    @cached_property
    def _all_centered(self) -> NDArray:
        return self.matrix(self.deviations).toarray()

    def logs(self, support: NDArray) -> NDArray:
        """Give the logs as (samples, features in ``support``). They mean nothing where absent."""
        return self.centered(support) + self.means[support]


def identical_rows(mask: NDArray) -> list[list[int]]:
    """Gather the indices of a 2-D boolean array's equal rows, in order of first appearance."""
    packed = np.packbits(mask, axis=1)
    width = packed.shape[1]
    all_bytes = packed.tobytes()
    rows_by_pattern: dict[bytes, list[int]] = {}
    for row in range(len(mask)):
        pattern = all_bytes[row * width : (row + 1) * width]
        rows_by_pattern.setdefault(pattern, []).append(row)
    return list(rows_by_pattern.values())


def memberships(labellings: NDArray) -> NDArray:
    """Turn labels, (labellings, samples), into indicators, (labellings, groups, samples)."""
    groups = np.arange(labellings.max() + 1)
    return (labellings[:, None, :] == groups[:, None]).astype(float)


def shrunk_precisions(table: LogTable) -> NDArray:
    """Compute 1 / variance of each feature's logs, shrunk toward the pooled one, as (features,).

    A constant feature gets 0.
    """
    df = table.degrees_of_freedom * table.varies
    pooled_variance = table.sums_of_squares.sum() / max(df.sum(), 1)
    shrunk_variances = (table.sums_of_squares + PRIOR_DF * pooled_variance) / (df + PRIOR_DF)
    return reciprocal(shrunk_variances * table.varies)


def standardized_logs(table: LogTable) -> NDArray:
    """Compute E as (entries,): each deviation over its feature's shrunk standard deviation."""
    scales = np.sqrt(shrunk_precisions(table))
    return table.deviations * table.per_entry(scales)


def row_levels(table: LogTable, entries: NDArray) -> NDArray:
    """Divide each sample's sum of ``entries`` by the root of their number, as (samples,)."""
    # Entries of a constant feature have no residual, and would only dilute the level.
    n_residuals = table.indicators(table.is_compared) @ table.varies.astype(float)
    sums = table.matrix(entries) @ np.ones(table.n_features)
    return sums / np.sqrt(np.maximum(n_residuals, 1))
