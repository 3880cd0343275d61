"""Tables of whole numbers that are no counts of reads, and so have no depth."""

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

_HIGHEST_CLASS = 100  # cover is at most a percentage
# A value is a class if it occurs this often, and this many times as often as the next one.
_COMMON_CLASS, _DROP_AFTER_A_CLASS = 25, 10
# A total is made by a few columns if the table has so few, or if the largest three hold so much.
_FEW_FEATURES, _SHARE_OF_THREE = 30, 0.9
_COMMON_FEATURE = 0.2  # a rarer one's elasticity is mostly noise
_EQUAL_TOTALS = 0.02  # with less spread in their logs, totals give no elasticity
# Reads rise in proportion to their total, which is an elasticity of 1. A table has mixed units if
# this share of its common columns stays under this elasticity.
_SHARE_INELASTIC, _INELASTIC = 0.4, 0.25


def are_classes(values: sparse.csc_array) -> bool:
    """As on a scale of cover, where a common value has few just above it. Counts thin out."""
    if values.data.max() > _HIGHEST_CLASS or values.data.min() > 1:
        return False
    frequencies = np.append(np.bincount(values.data.astype(int)), 0)
    # From the value 3 on, since counts drop steeply after 1 and 2 as well.
    below, at, above = frequencies[2:-2], frequencies[3:-1], frequencies[4:]
    is_class = (at >= _COMMON_CLASS) & (2 * at >= below) & (at >= _DROP_AFTER_A_CLASS * above)
    return bool(is_class.any())


def has_mixed_units(values: sparse.csc_array, totals: NDArray) -> bool:
    """As age, visits and income: a few columns make the total, and the typical one ignores it."""
    sums, logs = np.ones(len(totals)) @ values, np.log1p(totals)
    is_narrow = np.count_nonzero(sums) <= _FEW_FEATURES
    is_dominated = np.sort(sums)[-3:].sum() > _SHARE_OF_THREE * sums.sum()
    is_common = np.diff(values.indptr) / len(totals) >= _COMMON_FEATURE
    if not ((is_narrow or is_dominated) and is_common.any()) or logs.std() < _EQUAL_TOTALS:
        return False
    centred = logs - logs.mean()
    # Skew and the logs bend even the total's own elasticity away from 1.
    of_total = centred @ totals / totals.sum()
    elasticities = (centred @ values)[is_common] / sums[is_common] / of_total
    return bool(np.quantile(elasticities, _SHARE_INELASTIC) < _INELASTIC)
