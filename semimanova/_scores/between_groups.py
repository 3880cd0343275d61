"""Each feature's between-group sums of squares, in presence and in logs, by matrix products."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._log_table import LogTable

TIE_TOLERANCE = 1e-8  # for statistics in units of variance
# Shares of present entries. Below the first, a sparse product beats a dense one. Above the second,
# a dense table takes about as much memory as a sparse one. Between them, blocks are made dense.
_SPARSE_BELOW, _DENSE_ABOVE = 0.06, 0.4
_CELLS_AT_ONCE = 2**22
_MAX_BATCH = 250
# Features are taken in blocks whose terms stay in the processor's cache.
_TERMS_AT_ONCE = 2**16


class BetweenGroups(NamedTuple):
    """Arrays of shape (a block of features, labellings)."""

    features: slice
    presence: NDArray
    magnitude: NDArray
    magnitude_df: NDArray  # one less than the number of groups in which the feature occurs


class FeatureScores:
    """The label-free matrices behind the adaptive statistic, feature tests and effect sizes.

    Under free relabelling, a between-group sum of squares has mean df × variance.
    """

    def __init__(self, table: LogTable) -> None:
        n, counts = table.n_samples, table.feature_counts
        self.n_features = table.n_features
        self._counts = counts
        self.presence_totals = counts * (n - counts) / n
        self.presence_variances = self.presence_totals / (n - 1)
        self.magnitude_totals = table.sums_of_squares
        self.magnitude_variances = table.sums_of_squares / np.maximum(counts - 1, 1)

        # Counts are exact in single precision, which halves the cost of their product.
        self._present = table.matrix(np.ones(counts.sum(), dtype=np.float32)).T
        self._deviations = table.matrix(table.deviations).T
        density = counts.mean() / n
        self._dense_blocks = _SPARSE_BELOW < density <= _DENSE_ABOVE
        if density > _DENSE_ABOVE:
            self._present, self._deviations = self._present.toarray(), self._deviations.toarray()

    def between_groups(self, labellings: NDArray) -> Iterator[BetweenGroups]:
        n_labellings, n = labellings.shape
        n_groups = labellings.max() + 1
        members = [np.ascontiguousarray(k == labellings.T) for k in range(n_groups)]
        inverse_sizes = [1 / member.sum(axis=0) for member in members]
        # The last group's sums are what the others leave of the totals.
        indicators = [(m.astype(np.float32), m.astype(float)) for m in members[:-1]]

        step = max(1, min(_TERMS_AT_ONCE // n_labellings, _CELLS_AT_ONCE // n))
        for start in range(0, self.n_features, step):
            block = slice(start, start + step)
            present, deviations = self._present[block], self._deviations[block]
            if self._dense_blocks and n_labellings > 1:
                present, deviations = present.toarray(), deviations.toarray()
            totals = self._counts[block, None].astype(float)
            shape = (len(totals), n_labellings)
            presence, magnitude, sums_left = np.zeros(shape), np.zeros(shape), np.zeros(shape)
            counts_left = np.repeat(totals, n_labellings, axis=1)
            df = np.repeat(-(totals > 0).astype(np.int32), n_labellings, axis=1)
            for group, inverse_size in enumerate(inverse_sizes):
                if group < n_groups - 1:
                    counts = (present @ indicators[group][0]).astype(float)
                    sums = deviations @ indicators[group][1]
                    counts_left -= counts
                    sums_left -= sums
                else:
                    counts, sums = counts_left, sums_left
                df += counts > 0
                sums *= sums
                sums /= np.maximum(counts, 1)
                magnitude += sums
                counts *= counts
                counts *= inverse_size
                presence += counts
            presence -= np.square(totals) / n
            yield BetweenGroups(block, presence, magnitude, df)

    def two_part_statistics(self, labellings: NDArray) -> NDArray:
        """The score statistic for presence plus that for logs: (labellings, features)."""
        statistics = np.empty((self.n_features, len(labellings)))
        presence_scale = reciprocal(self.presence_variances)[:, None]
        magnitude_scale = reciprocal(self.magnitude_variances)[:, None]
        for block, presence, magnitude, _ in self.between_groups(labellings):
            statistics[block] = (
                presence * presence_scale[block] + magnitude * magnitude_scale[block]
            )
        return np.maximum(statistics.T, 0)

    def explained(self, labellings: NDArray) -> NDArray:
        """Columns: the between-group sums of squares of presence and of logs, over all features,
        then the means of both under free relabelling."""
        sums = np.zeros((4, len(labellings)))
        sums[2] = labellings.max() * self.presence_variances.sum()
        for block, presence, magnitude, df in self.between_groups(labellings):
            sums[0] += presence.sum(axis=0)
            sums[1] += magnitude.sum(axis=0)
            sums[3] += self.magnitude_variances[block] @ df
        return sums.T


def batch_size(n_samples: int, n_groups: int, values_per_labelling: int = 1) -> int:
    """Labellings enough for fast products, with bounded memory for indicators and results."""
    largest = max(n_samples * n_groups, values_per_labelling)
    return int(np.clip(_CELLS_AT_ONCE // largest, 1, _MAX_BATCH))


def seconds_per_labelling(table: LogTable, n_groups: int) -> float:
    """Roughly, on one core. Small batches make the products wait on memory."""
    n, p = table.n_samples, table.n_features
    cells = min(n * p, 12 * table.feature_counts.sum())
    product = cells * (1.5e-10 + 1e-9 / batch_size(n, n_groups))
    return float((n_groups - 1) * product + n_groups * (1.5e-8 * p + 8e-9 * n) + 2e-8 * n)


def reciprocal(values: NDArray) -> NDArray:
    """1/x, and 0 for 0: what does not vary carries no evidence."""
    return np.divide(1, values, out=np.zeros(len(values)), where=values > 0)
