"""Each sample's sequencing depth, from counts or from counts that were divided by it."""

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


def read_depths(values: sparse.csc_array) -> NDArray | None:
    """None unless the table holds counts. A sample whose depth does not show gets a neighbour's."""
    smallest, largest = values.data.min(), values.data.max()
    if smallest < 0 or smallest == largest or largest > 2**53:
        return None
    totals = values @ np.ones(values.shape[1])
    richness = np.bincount(values.indices, minlength=values.shape[0])
    has_one_total = np.ptp(totals[richness > 0]) <= 0.01 * totals.max()
    # Whole numbers with nearly one total may be shares, such as rounded counts per million.
    are_shares = has_one_total and smallest > 1
    if (values.data == np.round(values.data)).all() and not are_shares:
        return totals if smallest <= _LARGEST_SMALLEST_COUNT else None

    # Rounded shares add up to their 1, 100 or million only roughly, as single reads round alike.
    whole = 10 ** np.round(np.log10(totals.max()))
    if whole in (1, 100, 1e6) and (np.abs(totals[richness > 0] / whole - 1) < 0.15).all():
        totals, has_one_total = np.full(len(totals), whole), True
    rich = np.flatnonzero(richness >= 3)
    trial = rich[:: max(1, len(rich) // _ROWS_TRIED_FIRST)]
    rows = [values.data[values.indices == row] for row in trial]
    if not rows or np.isnan(_single_reads(rows, _LARGEST_TYPICAL_SMALLEST)).mean() > 0.5:
        return None
    by_row, units = values[rich].tocsr(), np.full(len(totals), np.nan)
    rows = np.split(by_row.data, by_row.indptr[1:-1])
    units[rich] = _single_reads(rows, _LARGEST_SMALLEST_COUNT)
    found = units[~np.isnan(units)]
    if len(found) < _SHARE_RECOVERED * len(rich):
        return None
    # Measurements rounded to some decimals have a unit too, but the same in most samples.
    if not has_one_total and 2 * len(np.unique(np.log(found).round(5))) <= len(found):
        return None
    known = np.flatnonzero(~np.isnan(units))
    nearest = known[np.minimum(np.searchsorted(known, range(len(units))), len(known) - 1)]
    return np.round(totals / units)[nearest]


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

    # Many ties at the smallest value, and the next near its double: single reads, however coarsely
    # they were printed.
    are_single = (n_smallest >= 5) & (np.abs(ratios[:, 1] - 2.1) < 0.45)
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
