"""Each sample's sequencing depth, from counts or from counts that were divided by it.

A row's depth is its total over the value that one read has in it. It is found in three steps.

1. Take the table as it is, and then with a root or a log(1 + x) undone.
2. If that holds whole numbers, one read is 1, unless the rows were scaled up and rounded again.
   Whole numbers that are no counts have no depth, such as classes of cover.
3. Otherwise the rows may be shares, and one read is 1 / depth: see ``single_reads``.
"""

from collections.abc import Callable, Iterator
from itertools import chain

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from .single_reads import (
    LARGEST_SMALLEST_COUNT,
    ROWS_TRIED_FIRST,
    one_read_in_counts,
    one_read_in_shares,
)

# These undo roots, as in Hellinger's transformation, and log(1 + x) to the usual bases. Each comes
# with the largest value that it can have given.
_LARGEST_LOG = 40  # the log₂ of more reads than any sample has
_INVERSES: list[tuple[Callable, float]] = [
    (np.square, 2 ** (_LARGEST_LOG / 2)),
    (np.expm1, _LARGEST_LOG),
    (lambda x: 2**x - 1, _LARGEST_LOG),
    (lambda x: 10**x - 1, _LARGEST_LOG),
    (lambda x: x**4, 2 ** (_LARGEST_LOG / 4)),
]
_SHARE_WHOLE_AFTER_INVERSE = 0.9  # an inverse has worked if more of the values are then whole
_ERROR_AFTER_INVERSE = 1e-3  # how far from whole they may be, as few digits were printed
_TOTALS_SPREAD_AFTER_INVERSE = 1e-3  # it has also worked if the totals agree to this share

_TOTALS_SPREAD_OF_SHARES = 0.01  # how far the totals of rounded shares lie apart
_NOMINAL_TOTALS = (1, 100, 1e6)
_NOMINAL_SLACK = 0.15  # shares miss their total by up to this, if single reads all round one way
_DECIMALS_OF_LOG_UNIT = 5  # two samples have the same unit if its logs agree to so many decimals
# A fraction that makes up more of the values is a grade of cover, such as 0.5, and no estimate.
_MOST_REPEATED_FRACTION = 0.02
_LARGEST_EXACT_INTEGER = 2**53

_SMALL_COUNT = 20  # counts under this decide what rarefying keeps
_MOST_BLUR = 0.25  # a count that is further from a whole number cannot be recovered

_HIGHEST_CLASS = 100  # cover is at most a percentage
_FEWEST_IN_A_CLASS = 25  # a class of cover occurs at least this often
_DROP_AFTER_A_CLASS = 10  # and this many times as often as the next whole number

_MOST_COLUMNS_IF_NARROW = 30  # a few columns make the total if the table has no more than this
_SHARE_OF_LARGEST_THREE = 0.9  # or if the largest three hold more than this
_LEAST_PREVALENCE = 0.2  # a rarer feature's elasticity is mostly noise
_LEAST_SPREAD_OF_LOG_TOTALS = 0.02  # with a smaller standard deviation, totals give no elasticity
_INELASTIC = 0.25  # reads rise in proportion to their total, which is an elasticity of 1
_SHARE_INELASTIC = 0.4  # a table has mixed units if this share of its common columns is inelastic


def read_depths(values: sparse.csc_array) -> NDArray | None:
    """Return each sample's depth, or None if the table does not come from counts.

    ``values`` has the shape (samples, features), and the result (samples,). A sample whose depth
    does not show gets a neighbour's.
    """
    for _, depths in _forms_with_depths(values):
        return depths
    return None


def recovered_counts(values: sparse.csc_array, most_reads: float) -> sparse.csc_array | None:
    """Return the counts behind a table whose depths show, as (samples, features).

    Deeper rows are scaled down to about ``most_reads``. The result is None if rounding has blurred
    the small counts.
    """
    shares, depths = next(_forms_with_depths(values))
    totals = shares @ np.ones(shares.shape[1])
    reads_per_share = depths / np.where(totals > 0, totals, 1)
    counts = shares.data * reads_per_share[shares.indices]
    small_counts = counts[counts < _SMALL_COUNT]
    blur = np.abs(small_counts - small_counts.round())
    if (blur > _MOST_BLUR).any():
        return None
    share_kept = most_reads / np.maximum(depths, most_reads)
    return _with_entries(shares, np.round(counts * share_kept[shares.indices]))


def _forms_with_depths(values: sparse.csc_array) -> Iterator[tuple[sparse.csc_array, NDArray]]:
    """Yield each form of the table whose rows are in proportion to counts, with its depths."""
    for form in chain([values], _untransformed(values)):
        depths = _depths_of(form)
        if depths is not None:
            yield form, depths


def _untransformed(values: sparse.csc_array) -> Iterator[sparse.csc_array]:
    """Yield the table with roots or logs undone, where that gives whole numbers or equal totals.

    Each inverse is tried on the first few rows before it is applied to them all.
    """
    entries = values.data
    largest = entries.max()
    inverses = [inverse for inverse, limit in _INVERSES if largest <= limit]
    if not inverses or entries.min() < 0 or not (entries % 1).any():
        return
    is_tried = values.indices < ROWS_TRIED_FIRST
    if not is_tried.any():
        return
    for inverse in inverses:
        trial = _snapped(inverse(entries[is_tried]))
        if not trial.all():  # tiny values were lost to rounding
            continue
        are_counts = np.mean(trial % 1 == 0) > _SHARE_WHOLE_AFTER_INVERSE
        totals = np.bincount(values.indices[is_tried], weights=trial)
        if are_counts or _are_equal(totals, _TOTALS_SPREAD_AFTER_INVERSE):
            yield _with_entries(values, _snapped(inverse(entries)))


def _snapped(entries: NDArray) -> NDArray:
    """Round the entries that are nearly whole numbers, provided that nearly all of them are."""
    nearest = entries.round()
    is_whole = (np.abs(entries - nearest) < _ERROR_AFTER_INVERSE) & (nearest > 0)
    if is_whole.mean() > _SHARE_WHOLE_AFTER_INVERSE:
        return np.where(is_whole, nearest, entries)
    return entries


def _with_entries(values: sparse.csc_array, entries: NDArray) -> sparse.csc_array:
    """Return a matrix that has ``entries`` in place of the stored entries of ``values``."""
    return sparse.csc_array((entries, values.indices, values.indptr), values.shape)


def _depths_of(values: sparse.csc_array) -> NDArray | None:
    """Return the depths, as (samples,), if the values as they stand are counts or shares."""
    smallest = values.data.min()
    largest = values.data.max()
    if not 0 < smallest < largest <= _LARGEST_EXACT_INTEGER:
        return None
    totals = values @ np.ones(values.shape[1])
    are_counts_per_million = smallest > 1 and _are_equal(totals, _TOTALS_SPREAD_OF_SHARES)
    if are_counts_per_million or not _are_mostly_whole(values.data):
        return _depths_of_shares(values, totals)
    are_intensities = smallest > LARGEST_SMALLEST_COUNT
    if are_intensities or has_mixed_units(values, totals) or are_classes(values):
        return None
    return totals / one_read_in_counts(values)


def _depths_of_shares(values: sparse.csc_array, totals: NDArray) -> NDArray | None:
    """Return each row's total over the value of one read in it, or None if no reads show.

    ``totals`` and the result have the shape (samples,).
    """
    totals = _nominal_if_close(totals)
    one_read = one_read_in_shares(values)
    known = np.flatnonzero(~np.isnan(one_read))
    if not len(known):
        return None

    # Measurements rounded to some decimals have a unit too, but the same in most samples.
    distinct_units = np.unique(np.log(one_read[known]).round(_DECIMALS_OF_LOG_UNIT))
    if 2 * len(distinct_units) <= len(known):
        are_estimated_counts = (one_read[known] == 1).all() and not _has_grades(values.data)
        if not (are_estimated_counts or _are_equal(totals, _TOTALS_SPREAD_OF_SHARES)):
            return None

    with np.errstate(over="ignore"):
        depths = np.round(totals / one_read)
    if np.isinf(depths).any():  # no read is so small a share
        return None
    # A row without a depth takes that of the next row with one, or else that of the last.
    next_known = np.searchsorted(known, range(len(totals)))
    next_known = np.minimum(next_known, len(known) - 1)
    return depths[known[next_known]]


def _nominal_if_close(totals: NDArray) -> NDArray:
    """Replace the totals by 1, 100 or a million, if all but those of empty rows are close to it."""
    nominal = 10 ** np.round(np.log10(totals.max()))
    offsets = np.abs(totals[totals > 0] / nominal - 1)
    if nominal in _NOMINAL_TOTALS and (offsets < _NOMINAL_SLACK).all():
        return np.full(len(totals), nominal)
    return totals


def _are_equal(totals: NDArray, tolerance: float) -> bool:
    """Whether the positive totals differ by at most ``tolerance`` times the largest."""
    return bool(np.ptp(totals[totals > 0]) <= tolerance * totals.max())


def _are_mostly_whole(entries: NDArray) -> bool:
    """Whether most entries are whole numbers, and the others are not grades of cover.

    Some fractions are allowed, since estimated counts have them, as has a stray column.
    """
    share_whole = np.mean(entries == np.round(entries))
    return bool(share_whole > 0.5) and not _has_grades(entries)


def _has_grades(entries: NDArray) -> bool:
    """Whether some fraction repeats too often for an estimate."""
    fractions = entries[entries != np.round(entries)]
    _, repeats = np.unique(fractions, return_counts=True)
    return repeats.max(initial=0) > _MOST_REPEATED_FRACTION * len(entries)


def are_classes(values: sparse.csc_array) -> bool:
    """Whether whole numbers are classes, as on a scale of cover, and not counts.

    A class is a common value with few just above it. Counts thin out gradually instead.
    """
    if values.data.max() > _HIGHEST_CLASS or values.data.min() > 1:
        return False
    frequencies = np.append(np.bincount(values.data.astype(int)), 0)
    # From the value 3 on, since counts drop steeply after 1 and 2 as well.
    n_below = frequencies[2:-2]
    n_at = frequencies[3:-1]
    n_above = frequencies[4:]
    is_common = (n_at >= _FEWEST_IN_A_CLASS) & (2 * n_at >= n_below)
    drops_after = n_at >= _DROP_AFTER_A_CLASS * n_above
    return bool((is_common & drops_after).any())


def has_mixed_units(values: sparse.csc_array, totals: NDArray) -> bool:
    """Whether the columns are in different units, such as age, visits and income.

    Then a few columns make the total, and many of the others do not rise with it. A column's
    elasticity measures that rise: it is the column's covariance with the log of the total, over
    its mean. ``values`` has the shape (samples, features), and ``totals`` (samples,).
    """
    n_samples = len(totals)
    column_sums = np.ones(n_samples) @ values
    is_narrow = np.count_nonzero(column_sums) <= _MOST_COLUMNS_IF_NARROW
    largest_three = np.sort(column_sums)[-3:]
    is_dominated = largest_three.sum() > _SHARE_OF_LARGEST_THREE * column_sums.sum()
    if not (is_narrow or is_dominated):
        return False

    prevalences = np.diff(values.indptr) / n_samples
    is_common = prevalences >= _LEAST_PREVALENCE
    log_totals = np.log1p(totals)
    if not is_common.any() or log_totals.std() < _LEAST_SPREAD_OF_LOG_TOTALS:
        return False

    centred = log_totals - log_totals.mean()
    rises = (centred @ values)[is_common] / column_sums[is_common]
    # Dividing by the same quantity for the total gives it an elasticity of 1, whatever its skew.
    rise_of_total = centred @ totals / totals.sum()
    elasticities = rises / rise_of_total
    return bool(np.quantile(elasticities, _SHARE_INELASTIC) < _INELASTIC)
