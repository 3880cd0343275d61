"""The values that the three parts of the statistic compare. None of them looks at labels."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..._scores.between_groups import reciprocal
from ..._scores.log_table import LogTable
from ..common_factor import STEP, survival
from .thinning import thin


class Entries(NamedTuple):
    """Each has a number for every present value x of a table, and is 0 for an absent one."""

    abundance: NDArray  # log(1 + x / c)
    presence: NDArray  # 1
    magnitude: NDArray  # log x, less any constant for each feature


def of_amounts(table: LogTable, *, lowered: bool = False) -> Entries:
    """If ``lowered``, their expectations once every sample is lower by the factor exp(-STEP)."""
    logs, chance, change = table.entry_logs(), np.ones(table.values.nnz), 0.0
    over_limit = logs - table.typical_limit()
    if lowered:
        chance = survival(table, logs, table.values.indices)
        change = -STEP - np.log(chance)
    return Entries(chance * np.logaddexp(0, over_limit + change), chance, table.deviations + change)


def shares_kept(totals: NDArray) -> NDArray:
    """The share of each sample's reads that is left at the smallest of the ``totals``."""
    return totals.min() / totals


def of_reads(table: LogTable, totals: NDArray, *, lowered: bool = False) -> tuple[Entries, Entries]:
    """The expectations and the variances, if each sample is thinned to the smallest total.

    Abundance is then log(1 + count), and magnitude is the same given that a read is left.
    """
    counts, kept = table.values, shares_kept(totals) * np.exp(-STEP * lowered)
    log, variance, chance = thin(counts.data, counts.indices, kept)
    where_present = (variance - np.square(log) * (1 - chance) / chance).clip(0)
    return Entries(log, chance, log / chance), Entries(
        variance, chance * (1 - chance), where_present
    )


def feature_means(table: LogTable, entries: Entries) -> Entries:
    """Each feature's mean: over all samples, or for magnitude over those that have it."""
    abundance, presence = map(table.sum_by_feature, (entries.abundance, entries.presence))
    magnitude = table.sum_by_feature(entries.presence * entries.magnitude) * reciprocal(presence)
    return Entries(abundance / table.n_samples, presence / table.n_samples, magnitude)
