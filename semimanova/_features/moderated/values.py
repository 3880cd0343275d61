"""The values that the three parts of the statistic compare. None of them looks at labels.

For a present value x, abundance is log(1 + x / c), presence is 1, and magnitude is log x less any
constant for each feature. Here c is the typical limit of detection. An absent value is 0 in all.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..._base.numerics import reciprocal
from ..._scores.log_table import LogTable
from ..common_factor import LOG_STEP, survival_chances
from .depth import thin


class ByPart(NamedTuple):
    """One array for each part of the statistic."""

    abundance: NDArray
    presence: NDArray
    magnitude: NDArray


def transform_amounts(log_table: LogTable, *, lowered: bool = False) -> ByPart:
    """Return the three transformations of the present amounts, each (entries,).

    If ``lowered``, return their expectations once every sample is lowered by exp(-LOG_STEP).
    """
    logs = log_table.entry_logs()
    logs_over_limit = logs - log_table.typical_limit()
    change: NDArray | float
    if lowered:
        chances = survival_chances(log_table, logs, log_table.values.indices)
        change = -LOG_STEP - np.log(chances)
    else:
        chances = np.ones(log_table.values.nnz)
        change = 0.0
    return ByPart(
        abundance=chances * np.logaddexp(0, logs_over_limit + change),
        presence=chances,
        magnitude=log_table.deviations + change,
    )


def shares_kept(totals: NDArray) -> NDArray:
    """Return the share of each sample's reads that is left at the smallest total: (samples,)."""
    return totals.min() / totals


def transform_reads(
    log_table: LogTable, totals: NDArray, *, lowered: bool = False
) -> tuple[ByPart, ByPart]:
    """Return the expectations and variances, each (entries,), at the smallest of the ``totals``.

    Abundance is log(1 + thinned count), and magnitude is the same given that a read is left. If
    ``lowered``, every sample is thinned further by exp(-LOG_STEP).
    """
    counts = log_table.values
    kept = shares_kept(totals)
    if lowered:
        kept = kept * np.exp(-LOG_STEP)
    log, log_variance, chances = thin(counts.data, counts.indices, kept)
    magnitude_variance = (log_variance - np.square(log) * (1 - chances) / chances).clip(0)
    expectations = ByPart(abundance=log, presence=chances, magnitude=log / chances)
    variances = ByPart(
        abundance=log_variance, presence=chances * (1 - chances), magnitude=magnitude_variance
    )
    return expectations, variances


def feature_means(log_table: LogTable, entries: ByPart) -> ByPart:
    """Average each part's ``entries`` by feature, which gives (features,).

    The mean is over all samples, or for magnitude over those that have the feature.
    """
    abundance_sums = log_table.sum_by_feature(entries.abundance)
    presence_sums = log_table.sum_by_feature(entries.presence)
    magnitude_sums = log_table.sum_by_feature(entries.presence * entries.magnitude)
    return ByPart(
        abundance=abundance_sums / log_table.n_samples,
        presence=presence_sums / log_table.n_samples,
        magnitude=magnitude_sums * reciprocal(presence_sums),
    )
