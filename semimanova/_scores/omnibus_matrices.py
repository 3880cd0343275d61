"""R, T and A of the omnibus statistic. Each is 0 where a feature is absent, and so is sparse.

A constant may be added to any column, since M removes it.
"""

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.special import ndtri

from .log_table import LogTable
from .projection import inverse_roots


def sort_keys(table: LogTable, logs: NDArray) -> NDArray:
    """Ordered by feature, and then by these deviations, which must lie within the feature's own."""
    spans = table.per_entry(2.5 * np.sqrt(table.sums_of_squares) + ~table.varies)
    return table.per_entry(np.arange(table.n_features)) + logs / spans


def by_value(table: LogTable) -> NDArray:
    """The order of the entries by feature, and then by value."""
    return np.argsort(sort_keys(table, table.deviations))


def present_midranks(table: LogTable, order: NDArray | None = None) -> NDArray:
    """Each present entry's rank among those of its feature, from 1, with ties averaged."""
    logs, counts = table.deviations, table.feature_counts
    order = by_value(table) if order is None else order
    # A value that one batch stored in single precision is still tied with its copies.
    is_new = np.diff(logs[order], prepend=0) > table.per_entry(table.resolution)
    offsets = np.cumsum(counts) - counts
    is_new[offsets[counts > 0]] = True
    starts = np.flatnonzero(is_new)
    lengths = np.diff(starts, append=len(logs))
    midranks = np.empty(len(logs))
    midranks[order] = np.repeat(starts + lengths / 2, lengths)
    return midranks + table.per_entry(0.5 - offsets)


def ranks(table: LogTable, midranks: NDArray) -> sparse.csc_array:
    """R."""
    return _informative(table, above_zeros(table, midranks))


def above_zeros(table: LogTable, midranks: NDArray) -> NDArray:
    """Each entry's midrank among all samples, less that of the zeros, which are tied lowest."""
    return midranks + table.per_entry((table.n_samples - table.feature_counts - 1) / 2)


def fourth_roots(table: LogTable) -> sparse.csc_array:
    """T: fourth roots, each feature's divided by the root of their standard deviation."""
    n, counts = table.n_samples, table.feature_counts
    logs = table.entry_logs()
    largest = logs[table.per_entry(_is_informative(table))].max(initial=logs.min())
    roots = np.exp(np.minimum(logs - largest, 0) / 4)
    means = table.sum_by_feature(roots) / n
    centered = roots - table.per_entry(means)
    variances = (table.sum_by_feature(np.square(centered)) + (n - counts) * np.square(means)) / n
    # Centering a feature without zeros costs no sparsity, and keeps its digits.
    roots = np.where(table.per_entry(counts == n), centered, roots)
    return _informative(table, roots * table.per_entry(np.sqrt(inverse_roots(variances, 0))))


def absolute_scores(table: LogTable, midranks: NDArray) -> NDArray:
    """The entries of A: absolute normal scores of the present values, less their feature's mean.

    They measure distance from the median, as in Fligner and Killeen's test, so skew cannot hide a
    feature that is stuck there.
    """
    sizes = np.abs(ndtri(midranks / table.per_entry(table.feature_counts + 1)))
    sizes -= table.per_entry(table.sum_by_feature(sizes) / np.maximum(table.feature_counts, 1))
    # Two values, each as common as the other, lie equally far from the median but for rounding.
    noise = 1e-20 * table.feature_counts
    return sizes * table.per_entry(table.sum_by_feature(np.square(sizes)) > noise)


def _is_informative(table: LogTable) -> NDArray:
    return table.varies | ((table.feature_counts > 0) & (table.feature_counts < table.n_samples))


def _informative(table: LogTable, entries: NDArray) -> sparse.csc_array:
    """Without the features that are the same in every sample, which would dilute row means."""
    keep = _is_informative(table)
    return table.matrix(entries) if keep.all() else table.matrix(entries)[:, keep]
