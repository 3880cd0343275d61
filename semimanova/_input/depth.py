"""Each sample's sequencing depth, from counts or from counts that were divided by it.

A row's depth is its total over the value that one read has in it. It is found in three steps.

1. Take the table as it is, and then with a square root or a log(1 + x) undone.
2. If that holds whole numbers, one read is 1, unless the rows were scaled up and rounded again.
   Whole numbers that are no counts have no depth, such as classes of cover.
3. Otherwise the rows may be shares, and one read is 1 / depth: see ``single_reads``.
"""

from collections.abc import Callable, Iterator
from itertools import chain

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from .single_reads import LARGEST_SMALLEST_COUNT, ROWS_TRIED_FIRST, in_rescaled_counts, in_shares

# Of square roots, as in Hellinger's transformation, and of log(1 + x) to the three usual bases.
_INVERSES: list[Callable] = [np.square, np.expm1, lambda x: 2**x - 1, lambda x: 10**x - 1]
_LARGEST_TRANSFORMED = 40  # the log₂ of more reads than any sample has
# An inverse has worked if nearly all values are then whole, but for their printed digits.
_NEARLY_ALL, _PRINTED_PRECISION = 0.9, 1e-3
_ONE_TOTAL = 0.01  # how far the totals of rounded shares lie apart
# Where single reads all round the same way, shares miss their nominal total by up to so much.
_NOMINAL_TOTALS, _NOMINAL_SLACK = (1, 100, 1e6), 0.15
# A fraction that makes up more of the values is a grade of cover, such as 0.5, and no estimate.
_MOST_REPEATED_FRACTION = 0.02
# Counts under the first decide what rarefying keeps. Further than the second from a whole number,
# they cannot be recovered.
_SMALL_COUNT, _BLURRED = 20, 0.25
_LARGEST_EXACT_INTEGER = 2**53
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


def read_depths(values: sparse.csc_array) -> NDArray | None:
    """None unless the table holds counts. A sample whose depth does not show gets a neighbour's."""
    return next((depths for _, depths in _readings(values)), None)


def recovered_counts(values: sparse.csc_array, most_reads: float) -> sparse.csc_array | None:
    """The counts behind a table whose depths show, thinned to about ``most_reads`` in a row.

    None if rounding has blurred the small counts.
    """
    shares, depths = next(_readings(values))
    totals = shares @ np.ones(shares.shape[1])
    counts = shares.data * (depths / np.where(totals > 0, totals, 1))[shares.indices]
    if (np.abs(counts - counts.round())[counts < _SMALL_COUNT] > _BLURRED).any():
        return None
    kept = most_reads / np.maximum(depths, most_reads)
    return _with_entries(shares, np.round(counts * kept[shares.indices]))


def _readings(values: sparse.csc_array) -> Iterator[tuple[sparse.csc_array, NDArray]]:
    """Forms of the table whose rows are in proportion to counts, each with its depths."""
    for form in chain([values], _untransformed(values)):
        if (depths := _depths_of(form)) is not None:
            yield form, depths


def _untransformed(values: sparse.csc_array) -> Iterator[sparse.csc_array]:
    """With roots or logs undone, where that gives whole numbers or rows of one total."""
    entries, is_trial = values.data, values.indices < ROWS_TRIED_FIRST
    may_be_transformed = 0 <= entries.min() <= entries.max() <= _LARGEST_TRANSFORMED
    if not (may_be_transformed and (entries % 1).any() and is_trial.any()):
        return
    for inverse in _INVERSES:
        trial = _snapped(inverse(entries[is_trial]))
        are_counts = np.mean(trial % 1 == 0) > _NEARLY_ALL
        totals = np.bincount(values.indices[is_trial], trial)
        if trial.all() and (are_counts or _are_equal(totals, _PRINTED_PRECISION)):
            yield _with_entries(values, _snapped(inverse(entries)))


def _snapped(entries: NDArray) -> NDArray:
    """If nearly all are whole numbers but for rounding, those numbers."""
    nearest = entries.round()
    is_whole = (np.abs(entries - nearest) < _PRINTED_PRECISION) & (nearest > 0)
    return np.where(is_whole, nearest, entries) if is_whole.mean() > _NEARLY_ALL else entries


def _with_entries(values: sparse.csc_array, entries: NDArray) -> sparse.csc_array:
    return sparse.csc_array((entries, values.indices, values.indptr), values.shape)


def _depths_of(values: sparse.csc_array) -> NDArray | None:
    smallest, largest = values.data.min(), values.data.max()
    if not 0 < smallest < largest <= _LARGEST_EXACT_INTEGER:
        return None
    totals = values @ np.ones(values.shape[1])
    are_counts_per_million = smallest > 1 and _are_equal(totals, _ONE_TOTAL)
    if are_counts_per_million or not _are_mostly_whole(values.data):
        return _depths_of_shares(values, totals)
    are_intensities = smallest > LARGEST_SMALLEST_COUNT
    if are_intensities or has_mixed_units(values, totals) or are_classes(values):
        return None
    return totals / in_rescaled_counts(values)


def _depths_of_shares(values: sparse.csc_array, totals: NDArray) -> NDArray | None:
    nominal = 10 ** np.round(np.log10(totals.max()))
    offsets = np.abs(totals[totals > 0] / nominal - 1)
    if nominal in _NOMINAL_TOTALS and (offsets < _NOMINAL_SLACK).all():
        totals = np.full(len(totals), nominal)
    one_read = in_shares(values)
    known = np.flatnonzero(~np.isnan(one_read))
    # Measurements rounded to some decimals have a unit too, but the same in most samples.
    shares_a_unit = 2 * len(np.unique(np.log(one_read[known]).round(5))) <= len(known)
    if not len(known):
        return None
    are_estimated_counts = (one_read[known] == 1).all() and not _has_grades(values.data)
    if shares_a_unit and not (are_estimated_counts or _are_equal(totals, _ONE_TOTAL)):
        return None
    nearest = known[np.minimum(np.searchsorted(known, range(len(totals))), len(known) - 1)]
    return np.round(totals / one_read)[nearest]


def _are_equal(totals: NDArray, tolerance: float) -> bool:
    return bool(np.ptp(totals[totals > 0]) <= tolerance * totals.max())


def _are_mostly_whole(entries: NDArray) -> bool:
    """Estimated counts have some fractions, as has a stray column."""
    return bool(np.mean(entries == np.round(entries)) > 0.5) and not _has_grades(entries)


def _has_grades(entries: NDArray) -> bool:
    """Whether some fraction repeats too often for an estimate."""
    repeats = np.unique(entries[entries != np.round(entries)], return_counts=True)[1]
    return repeats.max(initial=0) > _MOST_REPEATED_FRACTION * len(entries)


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
