"""The value that one read has in each row, once the counts were divided or scaled.

It shows in a row's smallest values. Either many features share the smallest and the next is about
its double, so that those are single reads; or the smallest few are whole multiples of one unit.
"""

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

# Counts come down to a few reads somewhere. Whole-number intensities do not.
LARGEST_SMALLEST_COUNT = 500
# Shares that were printed to some decimals have a unit too, far below their smallest values.
_LARGEST_TYPICAL_SMALLEST = 40
ROWS_TRIED_FIRST = 8  # which spares most tables of measurements a search of every row
_VALUES_READ, _FEWEST_VALUES = 8, 3  # of a row; two values are always multiples of something
_LARGEST_RATIO = 1e6  # beyond this, printed digits no longer tell a whole multiple
_BY_CHANCE = 1e-5  # how often unrelated values pass for multiples, for each count that is tried
_COUNTS_AT_ONCE = 20
_FEWEST_SINGLES = 5  # fewer ties at the smallest value occur in any rounded table
# Two reads over one, once both are rounded: from 5 / 3 to 5 / 2, with a little to spare.
_RATIO_OF_A_DOUBLE = 1.65, 2.55
_PRECISION_OF_A_DOUBLE = 0.02
_SHARE_RESCALED = 0.25  # of the rows; the deepest ones are not scaled up, and show nothing


def in_shares(values: sparse.csc_array) -> NDArray:
    """NaN where it does not show, and everywhere unless it shows in half of the rows that could."""
    one_read = np.full(values.shape[0], np.nan)
    rich = np.flatnonzero(np.bincount(values.indices) >= _FEWEST_VALUES)
    tried = rich[:: max(1, len(rich) // ROWS_TRIED_FIRST)]
    trial = [values.data[values.indices == row] for row in tried]
    if trial and np.isfinite(_units(trial, _LARGEST_TYPICAL_SMALLEST)).mean() >= 0.5:
        by_row = values[rich].tocsr()
        found = _units(np.split(by_row.data, by_row.indptr[1:-1]), LARGEST_SMALLEST_COUNT)
        one_read[rich] = found if np.isfinite(found).mean() >= 0.5 else np.nan
    return one_read


def in_rescaled_counts(counts: sparse.csc_array) -> NDArray | float:
    """1, unless the rows were scaled up unequally and rounded again."""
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
    low, high = _RATIO_OF_A_DOUBLE
    return (n_smallest >= _FEWEST_SINGLES) & (low < next_ratios) & (next_ratios < high)


def _are_singles_among_fractions(distinct: NDArray, repeats: NDArray) -> bool:
    """Whether the smallest value that repeats is about the commonest, and the next its double."""
    repeated = np.flatnonzero(repeats >= _FEWEST_SINGLES)
    if len(repeated) < 2 or repeats[repeated[0]] < repeats.max() / 2:
        return False
    one, two = distinct[repeated[:2]]
    return bool(abs(two / one - 2) < _PRECISION_OF_A_DOUBLE)


def _units(rows: list[NDArray], most_reads: int) -> NDArray:
    """For each row, the value of which its smallest values are whole multiples; NaN if none is.

    The smallest value is tried as 1, 2, … reads, until the next ones come out whole too.
    """
    lowest = np.full((len(rows), _VALUES_READ), np.nan)
    n_smallest = np.empty(len(lowest))
    for row, entries in enumerate(rows):
        distinct, repeats = np.unique(entries, return_counts=True)
        # Estimated counts, as from Salmon, have fractions among them, but the whole ones repeat.
        if repeats[0] < _FEWEST_SINGLES and _are_singles_among_fractions(distinct, repeats):
            distinct, repeats = (
                distinct[repeats >= _FEWEST_SINGLES],
                repeats[repeats >= _FEWEST_SINGLES],
            )
        lowest[row, : len(distinct)], n_smallest[row] = distinct[:_VALUES_READ], repeats[0]
    with np.errstate(over="ignore"):
        ratios = lowest / lowest[:, :1]
    ratios[ratios > _LARGEST_RATIO] = np.nan
    n_ratios = np.isfinite(ratios).sum(axis=1) - 1
    tolerance = np.where(n_ratios > 0, 0.5 * _BY_CHANCE ** (1 / np.maximum(n_ratios, 1)), -1)

    are_single = _are_single(n_smallest, ratios[:, 1])
    reads_in_smallest, unsolved = np.where(are_single, 1, np.nan), np.flatnonzero(~are_single)
    for start in range(1, most_reads, _COUNTS_AT_ONCE):
        if not len(unsolved):
            break
        multiples = ratios[unsolved, None] * np.arange(start, start + _COUNTS_AT_ONCE)[:, None]
        errors = np.nanmax(np.abs(multiples - multiples.round()), axis=2)
        merges_two_values = (np.diff(multiples.round(), axis=2) == 0).any(axis=2)
        errors[merges_two_values] = np.inf
        best = errors.round(6).argmin(axis=1)
        fits = errors.min(axis=1) <= tolerance[unsolved]
        reads_in_smallest[unsolved[fits]] = start + best[fits]
        unsolved = unsolved[~fits]
    return lowest[:, 0] / reads_in_smallest
