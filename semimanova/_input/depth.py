"""Each sample's sequencing depth, from counts or from counts that were divided by it."""

from collections.abc import Callable, Iterator
from itertools import chain

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

# Counts come down to a few reads somewhere. Whole-number intensities do not.
_LARGEST_SMALLEST_COUNT = 500
# Shares that were printed to some decimals have a unit too, far below their smallest values.
_LARGEST_TYPICAL_SMALLEST = 40
_VALUES_READ = 8
_ROWS_TRIED_FIRST = 8
_SHARE_RECOVERED = 0.5
_FEWEST_SINGLES = 5
_SMALL_COUNT = 20
_SHARE_RESCALED = 0.25
_MOST_REPEATED_FRACTION = 0.02
# Of square roots, as in Hellinger's transformation, and of log(1 + x) to the three usual bases.
_INVERSES: list[Callable] = [np.square, np.expm1, lambda x: 2**x - 1, lambda x: 10**x - 1]
_LARGEST_TRANSFORMED = 40
_FEW_FEATURES = 30
_COMMON_CLASS = 25


def read_depths(values: sparse.csc_array) -> NDArray | None:
    """None unless the table holds counts. A sample whose depth does not show gets a neighbour's."""
    return next((depths for _, depths in _readings(values)), None)


def recovered_counts(values: sparse.csc_array, most_reads: float) -> sparse.csc_array | None:
    """The counts behind a table whose depths show, thinned to about ``most_reads`` in a row.

    None if rounding has blurred the small counts, which decide what rarefying keeps.
    """
    shares, depths = next(_readings(values))
    totals = shares @ np.ones(shares.shape[1])
    counts = shares.data * (depths / np.where(totals > 0, totals, 1))[shares.indices]
    if (np.abs(counts - counts.round())[counts < _SMALL_COUNT] > 0.25).any():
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
    entries = values.data
    if entries.min() < 0 or entries.max() > _LARGEST_TRANSFORMED or not (entries % 1).any():
        return
    is_trial = values.indices < _ROWS_TRIED_FIRST
    for inverse in _INVERSES if is_trial.any() else ():
        trial = _snapped(inverse(values.data[is_trial]))
        totals = np.bincount(values.indices[is_trial], trial)
        if trial.all() and (np.mean(trial % 1 == 0) > 0.9 or _are_equal(totals, 1e-3)):
            yield _with_entries(values, _snapped(inverse(values.data)))


def _snapped(entries: NDArray) -> NDArray:
    """If most are whole numbers but for rounding, those numbers."""
    is_whole = (np.abs(entries - entries.round()) < 1e-3) & (entries > 0.5)
    return np.where(is_whole, entries.round(), entries) if is_whole.mean() > 0.9 else entries


def _with_entries(values: sparse.csc_array, entries: NDArray) -> sparse.csc_array:
    return sparse.csc_array((entries, values.indices, values.indptr), values.shape)


def _depths_of(values: sparse.csc_array) -> NDArray | None:
    """Each row's total over the value of one read in it: 1 in counts, and 1 / depth in shares."""
    smallest, largest = values.data.min(), values.data.max()
    if smallest <= 0 or smallest == largest or largest > 2**53:
        return None
    totals = values @ np.ones(values.shape[1])
    # Whole numbers with nearly one total may be shares, such as rounded counts per million.
    if not _are_mostly_whole(values.data) or (smallest > 1 and _are_equal(totals, 0.01)):
        return _depths_of_shares(values, totals)
    if (
        smallest > _LARGEST_SMALLEST_COUNT
        or _has_mixed_units(values, totals)
        or _are_classes(values)
    ):
        return None
    return totals / _rescaling(values)


def _depths_of_shares(values: sparse.csc_array, totals: NDArray) -> NDArray | None:
    # Rounded shares add up to their 1, 100 or million only roughly, as single reads round alike.
    nominal = 10 ** np.round(np.log10(totals.max()))
    if nominal in (1, 100, 1e6) and (np.abs(totals[totals > 0] / nominal - 1) < 0.15).all():
        totals = np.full(len(totals), nominal)
    one_read = _one_read_by_row(values)
    known = np.flatnonzero(~np.isnan(one_read))
    # Measurements rounded to some decimals have a unit too, but the same in most samples.
    shares_a_unit = 2 * len(np.unique(np.log(one_read[known]).round(5))) <= len(known)
    if not len(known) or (shares_a_unit and not _are_equal(totals, 0.01)):
        return None
    nearest = known[np.minimum(np.searchsorted(known, range(len(totals))), len(known) - 1)]
    return np.round(totals / one_read)[nearest]


def _one_read_by_row(values: sparse.csc_array) -> NDArray:
    """NaN where it does not show, and everywhere unless it shows in half of the rows that could."""
    one_read = np.full(values.shape[0], np.nan)
    rich = np.flatnonzero(np.bincount(values.indices) >= 3)
    trial = [
        values.data[values.indices == i] for i in rich[:: max(1, len(rich) // _ROWS_TRIED_FIRST)]
    ]
    if trial and np.isnan(_single_reads(trial, _LARGEST_TYPICAL_SMALLEST)).mean() <= 0.5:
        by_row = values[rich].tocsr()
        found = _single_reads(np.split(by_row.data, by_row.indptr[1:-1]), _LARGEST_SMALLEST_COUNT)
        one_read[rich] = found if np.isfinite(found).mean() >= _SHARE_RECOVERED else np.nan
    return one_read


def _are_equal(totals: NDArray, tolerance: float) -> bool:
    return bool(np.ptp(totals[totals > 0]) <= tolerance * totals.max())


def _are_mostly_whole(entries: NDArray) -> bool:
    """Estimated counts have some fractions, as has a stray column. A scale of cover repeats one."""
    is_whole = entries == np.round(entries)
    if is_whole.mean() <= 0.5:
        return False
    repeats = np.unique(entries[~is_whole], return_counts=True)[1]
    return repeats.max(initial=0) <= _MOST_REPEATED_FRACTION * len(entries)


def _are_classes(values: sparse.csc_array) -> bool:
    """As on a scale of cover, where a common value has few just above it. Counts thin out."""
    if values.data.max() > 100 or values.data.min() > 1:
        return False
    frequencies = np.append(np.bincount(values.data.astype(int)), 0)
    below, at, above = frequencies[2:-2], frequencies[3:-1], frequencies[4:]
    return bool(((at >= _COMMON_CLASS) & (2 * at >= below) & (at >= 10 * above)).any())


def _has_mixed_units(values: sparse.csc_array, totals: NDArray) -> bool:
    """As age, visits and income: a few columns make the total, and the typical one ignores it.

    Reads rise in proportion to their total, which is an elasticity of 1.
    """
    sums, logs = np.ones(len(totals)) @ values, np.log1p(totals)
    is_narrow = (
        np.count_nonzero(sums) <= _FEW_FEATURES or np.sort(sums)[-3:].sum() > 0.9 * sums.sum()
    )
    is_common = np.diff(values.indptr) >= len(totals) / 5
    if not (is_narrow and is_common.any()) or logs.std() < 0.02:
        return False
    # Against the elasticity of the total itself, which skew and the logs bend away from 1.
    centred = logs - logs.mean()
    elasticities = (
        (centred @ values)[is_common] / sums[is_common] / (centred @ totals / totals.sum())
    )
    return bool(np.quantile(elasticities, 0.4) < 0.25)


def _rescaling(counts: sparse.csc_array) -> NDArray | float:
    """What one read became in each row, if rows were scaled up unequally and rounded again."""
    smallest, second = np.full((2, counts.shape[0]), np.inf)
    np.minimum.at(smallest, counts.indices, counts.data)
    is_smallest = counts.data == smallest[counts.indices]
    np.minimum.at(second, counts.indices[~is_smallest], counts.data[~is_smallest])
    n_smallest = np.bincount(counts.indices[is_smallest], minlength=len(smallest))
    smallest[n_smallest == 0] = 1
    units = smallest[_are_single(n_smallest, second / smallest)]
    is_rescaled = np.count_nonzero(units >= 2) >= _SHARE_RESCALED * len(smallest) and np.ptp(units)
    return smallest if is_rescaled else 1.0


def _are_single(n_smallest: NDArray, next_ratios: NDArray) -> NDArray:
    """Many ties at the smallest value and the next near its double, however coarsely printed."""
    return (n_smallest >= _FEWEST_SINGLES) & (np.abs(next_ratios - 2.1) < 0.45)


def _single_reads(rows: list[NDArray], most_reads: int) -> NDArray:
    """For each row, the value of which its smallest values are whole multiples; NaN if none is."""
    lowest = np.full((len(rows), _VALUES_READ), np.nan)
    n_smallest = np.empty(len(lowest))
    for row, entries in enumerate(rows):
        distinct, repeats = np.unique(entries, return_counts=True)
        lowest[row, : len(distinct)], n_smallest[row] = distinct[:_VALUES_READ], repeats[0]
    with np.errstate(over="ignore"):
        ratios = lowest / lowest[:, :1]
    ratios[ratios > 1e6] = np.nan
    n_ratios = np.isfinite(ratios).sum(axis=1) - 1
    # Wide enough for printed digits, yet unrelated values pass one time in 100,000 for each count.
    tolerance = np.where(n_ratios > 0, 0.5 * 1e-5 ** (1 / np.maximum(n_ratios, 1)), -1)

    are_single = _are_single(n_smallest, ratios[:, 1])
    counts, left = np.where(are_single, 1, np.nan), np.flatnonzero(~are_single)
    for start in range(1, most_reads, 20):
        if not len(left):
            break
        multiples = ratios[left, None] * np.arange(start, start + 20)[:, None]
        errors = np.nanmax(np.abs(multiples - multiples.round()), axis=2)
        errors[(np.diff(multiples.round(), axis=2) == 0).any(axis=2)] = np.inf
        best = errors.round(6).argmin(axis=1)
        fits = errors.min(axis=1) <= tolerance[left]
        counts[left[fits]] = start + best[fits]
        left = left[~fits]
    return lowest[:, 0] / counts
