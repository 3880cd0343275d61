"""A table split into what is present (Y in the paper) and the logs of those values."""

from collections.abc import Iterator
from copy import copy
from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

# Values that agree to this many parts of their log are one value that was rounded differently.
_ROUNDING_NOISE = 1e-12
SINGLE_PRECISION = float(np.finfo(np.float32).eps)
_MOST_ROUNDINGS = 4  # distinct values that storing one constant in several ways can give
_FEW_ZEROS = 0.005
_CELLS_KEPT_DENSE = 10**7
_CELLS_AT_ONCE = 2**18


class LogTable:
    """The present entries of a table, feature by feature, as deviations from the mean log.

    ``X`` is a float64 CSC array with no stored zeros. Dense views are made only on request.
    """

    def __init__(self, X: sparse.csc_array, log_transform: bool) -> None:
        self.n_samples, self.n_features = X.shape
        self.values, self.log_transform = X, log_transform
        self._rows, self._starts = X.indices, X.indptr
        # Products of counts overflow 32 bits.
        self.feature_counts = np.diff(X.indptr).astype(np.int64)
        # What the entries count for, in all and at the least. See ``WeightedLogs``.
        self.feature_weights: NDArray = self.feature_counts
        self.least_weight = 1.0
        self.sample_counts = np.bincount(X.indices, minlength=self.n_samples)

        logs = np.log(X.data) if log_transform else X.data.copy()
        self.means = self.sum_by_feature(logs) / np.maximum(self.feature_counts, 1)
        logs -= self.per_entry(self.means)
        squares = self.sum_by_feature(np.square(logs))
        # The most by which single precision can move one value's log against another's.
        self.resolution = SINGLE_PRECISION * (1 + (not log_transform) * np.abs(self.means))
        self.noise_variances = np.square(self.resolution / 2)
        double_noise = np.square(_ROUNDING_NOISE * (1 + np.abs(self.means)))
        self.varies = squares > self.feature_counts * double_noise
        doubtful = self.varies & (squares <= self.feature_counts * np.square(2 * self.resolution))
        for feature in np.flatnonzero(doubtful).tolist():
            self.varies[feature] = not self._is_one_rounded_value(feature, logs)
        if not self.varies.all():
            logs *= self.per_entry(self.varies)
        self.deviations = logs
        self.sums_of_squares = squares * self.varies
        self.variances = self.sums_of_squares / np.maximum(self.feature_counts, 1)
        self.degrees_of_freedom = np.maximum(self.feature_counts - 1, 0)
        self.is_compared: NDArray | None = None  # see ``within``

    def within(self, strata: NDArray | None) -> "LogTable":
        """For scores: with deviations from the mean log of each feature in each stratum.

        ``is_compared`` marks the entries that share their stratum with another of their feature.
        """
        if strata is None or not strata.any():
            return self
        table = copy(self)
        table.deviations, table.is_compared = (
            self.deviations.copy(),
            np.empty(self.values.nnz, bool),
        )
        table.degrees_of_freedom = self.feature_counts.copy()
        for features, entries, cells, sizes in self._cells(strata):
            sums = np.bincount(cells, self.deviations[entries], sizes.size)
            table.deviations[entries] -= (sums / np.maximum(sizes.ravel(), 1))[cells]
            table.is_compared[entries] = (sizes.ravel() > 1)[cells]
            table.degrees_of_freedom[features] -= np.count_nonzero(sizes, axis=1)
        squares = self.sum_by_feature(np.square(table.deviations))
        table.varies = squares > _ROUNDING_NOISE * self.sums_of_squares
        table.deviations *= self.per_entry(table.varies)
        table.sums_of_squares = squares * table.varies
        return table

    def _cells(self, strata: NDArray) -> Iterator[tuple[slice, slice, NDArray, NDArray]]:
        """For some features at a time: their entries, the cell of each, and the cells' sizes.

        A cell is a feature in a stratum, and the sizes have a row for each feature.
        """
        n_strata = int(strata.max()) + 1
        step = max(_CELLS_AT_ONCE // n_strata, 1)
        for first in range(0, self.n_features, step):
            counts = self.feature_counts[features := slice(first, first + step)]
            entries = slice(self._starts[first], self._starts[first + len(counts)])
            cells = np.repeat(n_strata * np.arange(len(counts)), counts)
            cells += strata[self._rows[entries]]
            sizes = np.bincount(cells, minlength=n_strata * len(counts))
            yield features, entries, cells, sizes.reshape(-1, n_strata)

    @property
    def has_zeros(self) -> bool:
        """Among the features that occur at all."""
        return bool(self.sample_counts.min() < np.count_nonzero(self.feature_counts))

    @property
    def has_many_zeros(self) -> bool:
        """Whether detection matters: a few stray gaps in a table of intensities do not count."""
        n_cells = self.n_samples * np.count_nonzero(self.feature_counts)
        return bool(self.values.nnz < (1 - _FEW_ZEROS) * n_cells)

    def entry_logs(self) -> NDArray:
        return self.deviations + self.per_entry(self.means)

    def sample_limits(self) -> NDArray:
        """Each sample's smallest present log, which is about its limit of detection."""
        limits = np.full(self.n_samples, np.inf)
        np.minimum.at(limits, self._rows, self.entry_logs())
        return limits

    def typical_limit(self) -> float:
        """The log of c, the median of the samples' smallest present values."""
        limits = np.sort(self.sample_limits()[self.sample_counts > 0])
        middle = limits[[(len(limits) - 1) // 2, len(limits) // 2]]
        return float(np.logaddexp(*middle) - np.log(2))

    def abundance(self) -> sparse.csc_array:
        """log(1 + x / c), with c the typical limit of detection."""
        return self.matrix(np.logaddexp(0, self.entry_logs() - self.typical_limit()))

    def indicators(self, chosen: NDArray | None = None, dtype: type = float) -> sparse.csc_array:
        """1 for each present entry, or for those ``chosen``."""
        if chosen is None:
            return self.matrix(np.ones(len(self._rows), dtype))
        ones = self.matrix(chosen.astype(dtype)).copy()
        ones.eliminate_zeros()
        return ones

    def per_entry(self, feature_values: NDArray) -> NDArray:
        """Repeat one value for each feature over that feature's present entries."""
        return np.repeat(feature_values, self.feature_counts)

    def matrix(self, entries: NDArray) -> sparse.csc_array:
        """Place one value for each present entry in a sparse samples × features array."""
        shape = (self.n_samples, self.n_features)
        return sparse.csc_array((entries, self._rows, self._starts), shape=shape)

    def take(self, samples: NDArray) -> "LogTable":
        return LogTable(self.values[samples].tocsc(), self.log_transform)

    @cached_property
    def present(self) -> NDArray:
        return self.indicators(dtype=bool).toarray()

    def centered(self, features: NDArray | slice = slice(None)) -> NDArray:
        """Logs less their feature's mean, and 0 where absent."""
        if self.n_samples * self.n_features <= _CELLS_KEPT_DENSE:
            return self._all_centered[:, features]
        return self.matrix(self.deviations)[:, features].toarray()

    @cached_property
    def _all_centered(self) -> NDArray:
        return self.matrix(self.deviations).toarray()

    def logs(self, support: NDArray) -> NDArray:
        """Logs of the features in ``support``; meaningless where absent."""
        return self.centered(support) + self.means[support]

    def _is_one_rounded_value(self, feature: int, logs: NDArray) -> bool:
        """Rounding gives a few values, which repeat. Real variation, however small, does not."""
        distinct = np.unique(logs[self._starts[feature] : self._starts[feature + 1]])
        are_few = len(distinct) <= min(_MOST_ROUNDINGS, max(self.feature_counts[feature] - 1, 2))
        return are_few and np.ptp(distinct) <= (len(distinct) - 1) * self.resolution[feature]

    def sum_by_feature(self, entries: NDArray) -> NDArray:
        totals = np.zeros(self.n_features)
        occurs = self.feature_counts > 0
        totals[occurs] = np.add.reduceat(entries, self._starts[:-1][occurs])
        return totals


def identical_rows(mask: NDArray) -> list[list[int]]:
    """Indices of the rows of a boolean array, gathered by pattern in order of first appearance."""
    patterns: dict[bytes, list[int]] = {}
    packed = np.packbits(mask, axis=1)
    width, data = packed.shape[1], packed.tobytes()
    for index in range(len(mask)):
        patterns.setdefault(data[index * width : (index + 1) * width], []).append(index)
    return list(patterns.values())


def memberships(labellings: NDArray) -> NDArray:
    """Group indicators, of shape (labellings, groups, samples)."""
    groups = np.arange(labellings.max() + 1)
    return (labellings[:, None, :] == groups[:, None]).astype(float)
