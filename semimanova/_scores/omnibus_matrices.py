"""The omnibus statistic's ranks R, fourth roots T, and distances from the median A.

Each is 0 where a feature is absent, and so is sparse. A constant may be added to any column, since
M removes it.
"""

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.special import ndtri

from .log_table import LogTable
from .projection import inverse_roots


def sort_keys(table: LogTable, logs: NDArray) -> NDArray:
    """Make keys that sort the entries by feature, and then by ``logs``. Both are (entries,).

    ``logs`` must lie within the range of their feature's deviations. None of those exceeds the root
    of their sum of squares, so each key is within 0.4 of its feature's index.
    """
    spans = 2.5 * np.sqrt(table.sums_of_squares)
    spans[~table.varies] += 1  # not to divide by 0
    return table.per_entry(np.arange(table.n_features)) + logs / table.per_entry(spans)


def by_value(table: LogTable) -> NDArray:
    """Find the order of the entries by feature, and then by value, as (entries,)."""
    return np.argsort(sort_keys(table, table.deviations))


def present_midranks(table: LogTable, order: NDArray | None = None) -> NDArray:
    """Rank each feature's present values from 1, with ties averaged, as (entries,).

    ``order`` is ``by_value(table)``, if that is already known.
    """
    if order is None:
        order = by_value(table)
    logs = table.deviations
    counts = table.feature_counts
    feature_starts = np.cumsum(counts) - counts

    # In sorted order, tied values form a run. A value that one batch stored in single precision
    # is still tied with its copies.
    starts_run = np.diff(logs[order], prepend=0) > table.per_entry(table.resolution)
    starts_run[feature_starts[counts > 0]] = True
    run_starts = np.flatnonzero(starts_run)
    run_lengths = np.diff(run_starts, append=len(logs))

    run_middles = np.empty(len(logs))
    run_middles[order] = np.repeat(run_starts + run_lengths / 2, run_lengths)
    return run_middles + table.per_entry(0.5 - feature_starts)


def ranks(table: LogTable, midranks: NDArray) -> sparse.csc_array:
    """Build R, (samples, informative features), from the result of ``present_midranks``."""
    return _informative_matrix(table, above_zeros(table, midranks))


def above_zeros(table: LogTable, midranks: NDArray) -> NDArray:
    """Compute each entry's midrank among all samples, less that of the zeros, as (entries,).

    A feature's z zeros are tied lowest, at (z + 1) / 2, and raise its other ranks by z.
    """
    n_zeros = table.n_samples - table.feature_counts
    return midranks + table.per_entry((n_zeros - 1) / 2)


def fourth_roots(table: LogTable) -> sparse.csc_array:
    """Build T, (samples, informative features): fourth roots, over the root of their SD."""
    n_samples = table.n_samples
    counts = table.feature_counts
    logs = table.entry_logs()
    # Values are taken relative to the largest, so that none overflows.
    largest = logs[table.per_entry(_is_informative(table))].max(initial=logs.min())
    roots = np.exp(np.minimum(logs - largest, 0) / 4)

    means = table.sum_by_feature(roots) / n_samples
    centered = roots - table.per_entry(means)
    squares_of_present = table.sum_by_feature(np.square(centered))
    squares_of_zeros = (n_samples - counts) * np.square(means)
    variances = (squares_of_present + squares_of_zeros) / n_samples
    scales = np.sqrt(inverse_roots(variances, 0))

    # Centering a feature without zeros costs no sparsity, and keeps its digits.
    roots = np.where(table.per_entry(counts == n_samples), centered, roots)
    return _informative_matrix(table, roots * table.per_entry(scales))


def absolute_scores(table: LogTable, midranks: NDArray) -> NDArray:
    """Compute A as (entries,): the present values' absolute normal scores, centred by feature.

    They measure distance from the median, as in Fligner and Killeen's test, so skew cannot hide a
    feature that is stuck there.
    """
    counts = table.feature_counts
    distances = np.abs(ndtri(midranks / table.per_entry(counts + 1)))
    mean_distances = table.sum_by_feature(distances) / np.maximum(counts, 1)
    distances -= table.per_entry(mean_distances)
    # Two values, each as common as the other, lie equally far from the median but for rounding.
    noise = 1e-20 * counts
    varies = table.sum_by_feature(np.square(distances)) > noise
    return distances * table.per_entry(varies)


def _is_informative(table: LogTable) -> NDArray:
    """Tell which features are not the same in every sample, as (features,)."""
    presence_varies = (table.feature_counts > 0) & (table.feature_counts < table.n_samples)
    return table.varies | presence_varies


def _informative_matrix(table: LogTable, entries: NDArray) -> sparse.csc_array:
    """Place the entries in a sparse array, (samples, informative features).

    Features that are the same in every sample are left out, since they would dilute row means.
    """
    is_informative = _is_informative(table)
    matrix = table.matrix(entries)
    return matrix if is_informative.all() else matrix[:, is_informative]
