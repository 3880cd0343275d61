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
_N_LOWEST = 8  # how many of a row's smallest distinct values are compared
_FEWEST_VALUES = 3  # in a row; two values are always multiples of something
_LARGEST_RATIO = 1e6  # beyond this, printed digits no longer tell a whole multiple
_BY_CHANCE = 1e-5  # how often unrelated values pass for multiples, for each count that is tried
_COUNTS_AT_ONCE = 20
_DECIMALS_OF_ERRORS = 6  # errors that agree to so many decimals tie, and the lowest count wins
_FEWEST_SINGLES = 5  # fewer ties at the smallest value occur in any rounded table
# Two reads over one, once both are rounded, lie from 5 / 3 to 5 / 2. These leave a little to spare.
_LOWEST_ROUNDED_DOUBLE = 1.65
_HIGHEST_ROUNDED_DOUBLE = 2.55
_PRECISION_OF_A_DOUBLE = 0.02  # how far that ratio may be from 2 in estimated counts
_SHARE_RESCALED = 0.25  # of the rows; the deepest ones are not scaled up, and show nothing


def one_read_in_shares(values: sparse.csc_array) -> NDArray:
    """Return the value of one read in each row of a table of shares, as (samples,).

    It is NaN in a row where it does not show. It is NaN in all rows, unless it shows in half of
    those that have enough values.
    """
    one_read = np.full(values.shape[0], np.nan)
    usable_rows = np.flatnonzero(np.bincount(values.indices) >= _FEWEST_VALUES)
    if not len(usable_rows):
        return one_read

    step = max(1, len(usable_rows) // ROWS_TRIED_FIRST)
    trial_rows = [values.data[values.indices == row] for row in usable_rows[::step]]
    if not _are_mostly_found(_find_units(trial_rows, _LARGEST_TYPICAL_SMALLEST)):
        return one_read

    by_row = values[usable_rows].tocsr()
    rows = np.split(by_row.data, by_row.indptr[1:-1])
    units = _find_units(rows, LARGEST_SMALLEST_COUNT)
    if _are_mostly_found(units):
        one_read[usable_rows] = units
    return one_read


def one_read_in_counts(counts: sparse.csc_array) -> NDArray | float:
    """Return the value of one read in a table of whole numbers.

    It is 1, unless the rows were scaled up unequally and rounded again. Then it is each row's
    smallest value, as (samples,).
    """
    n_samples = counts.shape[0]
    smallest = np.full(n_samples, np.inf)
    np.minimum.at(smallest, counts.indices, counts.data)
    is_smallest = counts.data == smallest[counts.indices]
    second_smallest = np.full(n_samples, np.inf)
    np.minimum.at(second_smallest, counts.indices[~is_smallest], counts.data[~is_smallest])
    n_smallest = np.bincount(counts.indices[is_smallest], minlength=n_samples)
    smallest[n_smallest == 0] = 1  # in empty rows

    units = smallest[_are_single(n_smallest, second_smallest / smallest)]
    n_scaled_up = np.count_nonzero(units >= 2)
    if n_scaled_up >= _SHARE_RESCALED * n_samples and np.ptp(units) > 0:
        return smallest
    return 1.0


def _are_mostly_found(units: NDArray) -> bool:
    return bool(np.isfinite(units).mean() >= 0.5)


def _are_single(n_smallest: NDArray, next_ratios: NDArray) -> NDArray:
    """Mark the rows whose smallest value is one read: it is common, and the next is its double.

    ``n_smallest`` is how often the smallest value occurs, and ``next_ratios`` is the next value
    over it. Both have the shape (rows,).
    """
    is_double = (next_ratios > _LOWEST_ROUNDED_DOUBLE) & (next_ratios < _HIGHEST_ROUNDED_DOUBLE)
    return (n_smallest >= _FEWEST_SINGLES) & is_double


def _are_singles_among_fractions(distinct: NDArray, repeats: NDArray) -> bool:
    """Whether the smallest value that repeats is about the commonest, and the next its double.

    ``distinct`` holds the sorted values of one row, and ``repeats`` how often each occurs.
    """
    repeated = np.flatnonzero(repeats >= _FEWEST_SINGLES)
    if len(repeated) < 2 or repeats[repeated[0]] < repeats.max() / 2:
        return False
    one_read, two_reads = distinct[repeated[:2]]
    return bool(abs(two_reads / one_read - 2) < _PRECISION_OF_A_DOUBLE)


def _find_units(rows: list[NDArray], most_reads: int) -> NDArray:
    """Find the value of which each row's smallest values are whole multiples, or else NaN.

    ``rows`` holds the non-zero values of each row, and the result has the shape (rows,). The
    smallest value is tried as 1, 2, … up to about ``most_reads`` reads, until the next ones come
    out whole too.
    """
    lowest, n_smallest = _lowest_values(rows)
    with np.errstate(over="ignore"):
        ratios = lowest / lowest[:, :1]
    ratios[ratios > _LARGEST_RATIO] = np.nan
    # An unrelated value is within t of a whole number with probability 2t, and n of them with
    # probability (2t)ⁿ. A row without ratios gets a negative tolerance, so that nothing fits it.
    n_ratios = np.isfinite(ratios).sum(axis=1) - 1
    tolerances = 0.5 * _BY_CHANCE ** (1 / np.maximum(n_ratios, 1))
    tolerances = np.where(n_ratios > 0, tolerances, -1)

    are_single = _are_single(n_smallest, ratios[:, 1])
    reads_in_smallest = np.where(are_single, 1, np.nan)
    unsolved = np.flatnonzero(~are_single)
    for start in range(1, most_reads, _COUNTS_AT_ONCE):
        if not len(unsolved):
            break
        counts = np.arange(start, start + _COUNTS_AT_ONCE)
        errors = _distances_from_whole(ratios[unsolved], counts)
        best = errors.round(_DECIMALS_OF_ERRORS).argmin(axis=1)
        fits = errors.min(axis=1) <= tolerances[unsolved]
        reads_in_smallest[unsolved[fits]] = counts[best[fits]]
        unsolved = unsolved[~fits]
    return lowest[:, 0] / reads_in_smallest


def _lowest_values(rows: list[NDArray]) -> tuple[NDArray, NDArray]:
    """Return each row's smallest distinct values, and how often the first of them occurs.

    The shapes are (rows, _N_LOWEST) and (rows,). A row with fewer values is padded with NaN.
    """
    lowest = np.full((len(rows), _N_LOWEST), np.nan)
    n_smallest = np.empty(len(rows))
    for row, entries in enumerate(rows):
        distinct, repeats = np.unique(entries, return_counts=True)
        # Estimated counts, as from Salmon, have fractions among them, but the whole ones repeat.
        if repeats[0] < _FEWEST_SINGLES and _are_singles_among_fractions(distinct, repeats):
            is_repeated = repeats >= _FEWEST_SINGLES
            distinct = distinct[is_repeated]
            repeats = repeats[is_repeated]
        lowest[row, : len(distinct)] = distinct[:_N_LOWEST]
        n_smallest[row] = repeats[0]
    return lowest, n_smallest


def _distances_from_whole(ratios: NDArray, counts: NDArray) -> NDArray:
    """Compute how far a row's values are from whole, if its smallest is each of ``counts`` reads.

    ``ratios`` holds the values over the smallest, as (rows, values). The result is the largest
    distance among them, as (rows, counts). It is infinite where two values would be the same count.
    """
    multiples = ratios[:, None, :] * counts[:, None]  # (rows, counts, values)
    nearest = multiples.round()
    distances = np.nanmax(np.abs(multiples - nearest), axis=2)
    merges_two_values = (np.diff(nearest, axis=2) == 0).any(axis=2)
    distances[merges_two_values] = np.inf
    return distances
