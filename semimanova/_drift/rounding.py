"""Two batches of one column, of which one was stored with fewer digits."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.special import pdtrc

_HARMLESS = 1e-3  # of the column's standard deviation
_MOST_DIGITS = 10  # rounding to more cannot be told from the noise of arithmetic
_VALUES_TRIED_FIRST = 30  # these rule out most grids at once
# What text can do to a value, as a share of it and as an amount. A reader may get the last bits
# wrong, and drop decimals after the sixteenth. pandas writes JSON with ten.
_AS_DOUBLE = (1e-14, 2e-16)
_AS_SINGLE = (2.4e-7, 1e-10)
_NEARLY_ALL = 0.9  # the least share of the close pairs that must have one value in each batch
_NO_CHANCE = 1e-6
_FEWEST_WHOLE = 20  # fewer distinct whole numbers fit a precision by chance
_WIDER = 1000  # gaps up to so many times as wide show how dense the values are
_FEWEST_TELLING = 5  # fewer values lie on a grid by chance


class Rounding(NamedTuple):
    """The grid on which one batch lies, and the other does not."""

    new_is_coarser: bool
    words: str
    other: NDArray  # the other batch's values, rounded alike
    is_harmless: bool  # too slight to matter, but that it splits ties

    @property
    def description(self) -> str:
        return f"{'rounded' if self.new_is_coarser else 'no longer rounded'} to {self.words}"


def find_rounding(reference: NDArray, new: NDArray) -> Rounding | None:
    """Find a grid that holds all of one batch, and too little of the other for chance."""
    if min(len(reference), len(new)) < _FEWEST_TELLING:
        return None
    for new_is_coarser, coarse, fine in [(False, reference, new), (True, new, reference)]:
        for is_significant in (False, True):
            digits = _fewest_digits(coarse, is_significant)
            if digits is None or (is_significant and not (coarse % 1).any()):
                continue
            rounded = _rounded(fine, digits, is_significant)
            share_on_grid = np.mean(_is_same(rounded, fine))
            if share_on_grid ** len(coarse) < _NO_CHANCE:
                words = _digits_in_words(digits, is_significant)
                scale = fine.std() if np.ptp(fine) else abs(fine[0])
                is_harmless = np.abs(rounded - fine).max() <= _HARMLESS * scale
                return Rounding(new_is_coarser, words, rounded, is_harmless)
    return None


def _digits_in_words(digits: int, is_significant: bool) -> str:
    if digits == 0:
        return "whole numbers"
    unit = "significant digit" if is_significant else "decimal"
    return f"1 {unit}" if digits == 1 else f"{digits} {unit}s"


def splitting_ties(reference: NDArray, new: NDArray) -> Rounding | None:
    """Find a rounding that parts a value that repeats from its copies, as 1/3 from 0.333333."""
    rounding = find_rounding(reference, new)
    if rounding is None:
        return None
    fine = reference if rounding.new_is_coarser else new
    moved = fine[~_is_same(rounding.other, fine)]
    return rounding if len(np.unique(moved)) < len(moved) else None


def store_alike(values: NDArray, is_new: NDArray) -> None:
    """Make ties again, in place, of values that are equal but for how a batch was stored."""
    if is_new.all() or not is_new.any():
        return
    for dtype in (np.float16, np.float32):
        if _is_stored_as(dtype, values, is_new):
            with np.errstate(over="ignore"):
                stored = values.astype(dtype)
            np.copyto(values, stored, where=np.isfinite(stored))
            return
    if (values != np.floor(values)).any():
        rounding = splitting_ties(values[~is_new], values[is_new])
        if rounding is not None and rounding.is_harmless:
            is_fine = ~is_new if rounding.new_is_coarser else is_new
            values[is_fine] = rounding.other
        _join_neighbours(values, is_new)


def _is_stored_as(dtype: Any, values: NDArray, is_new: NDArray) -> bool:
    """Whether one batch fits this precision and the other does not, other than by chance."""
    with np.errstate(over="ignore"):
        fits = values.astype(dtype) == values
    new_fits = fits[is_new].all()
    if new_fits == fits[~is_new].all():
        return False
    is_coarse = is_new if new_fits else ~is_new
    coarse = np.unique(values[is_coarse])
    if not (values % 1).any() and len(coarse) < _FEWEST_WHOLE:  # as a date that is written 20240104
        return False
    if dtype is np.float32:  # small whole numbers fit it anyway
        return bool((coarse % 1).any() or np.abs(coarse).max() > 2**24)

    # Whole numbers and halves fit half precision too. But they do not fill its last bits, nor do
    # they first meet the other batch's values when those are rounded.
    coarse = coarse[coarse != 0]
    fine = values[~fits]
    is_met = np.isin(coarse, fine[np.abs(fine) < np.finfo(dtype).max].astype(dtype))
    if len(coarse) > 1 and is_met.all() and not np.isin(coarse, values[~is_coarse]).any():
        return True
    last_bits = coarse.astype(dtype).view(np.uint16) & 0b111
    return bool(2 * np.count_nonzero(last_bits) > len(coarse))


def _join_neighbours(values: NDArray, is_new: NDArray) -> None:
    """Make ties, in place, of values that a text file left very close, one in each batch."""
    distinct, counts = np.unique(values, return_counts=True)
    # These and the masks below have an entry for each pair of neighbours among the distinct values.
    sizes = np.abs(distinct[1:])
    gaps = np.diff(distinct)

    def are_within(error: tuple[float, float], times: int = 1) -> NDArray:
        relative, absolute = times * np.array(error)
        return gaps <= np.maximum(relative * sizes, np.minimum(absolute, _HARMLESS * sizes))

    is_fraction = distinct != np.floor(distinct)
    is_close = are_within(_AS_SINGLE) & (is_fraction[1:] | is_fraction[:-1])
    if not is_close.any():
        return
    # Sorted values are looked up many times faster.
    new = np.bincount(np.searchsorted(distinct, np.sort(values[is_new])), minlength=len(distinct))
    old = counts - new
    is_split = is_close & (old[1:] * old[:-1] == 0) & (new[1:] * new[:-1] == 0)
    n_close = is_close.sum()
    n_split = is_split.sum()

    # Dense values have neighbours anyway. But if rows fell into the batches at random, close pairs
    # would seldom all be split between them.
    in_a_pair = np.r_[is_split, False] | np.r_[False, is_split]
    share = is_new.mean()
    log_chance = new[in_a_pair].sum() * np.log(share) + old[in_a_pair].sum() * np.log1p(-share)
    chance_of_sides = np.exp(log_chance + n_split * np.log(2))
    # Among dense values, wider gaps are also commoner in proportion, which gives the close ones
    # a Poisson mean.
    expected = (1 + are_within(_AS_SINGLE, _WIDER).sum() - n_close) / _WIDER
    chance_of_gaps = pdtrc(max(n_split, 1) - 1, expected)
    if min(chance_of_sides, chance_of_gaps) > _NO_CHANCE or n_split < _NEARLY_ALL * n_close:
        is_close = are_within(_AS_DOUBLE)  # no sign of single precision, so join only last bits

    if (is_close & is_split).any():
        # Each run of close values takes the first of them.
        starts = np.append(True, ~is_close)
        joined = distinct[starts][np.cumsum(starts) - 1]
        values[:] = joined[np.searchsorted(distinct, values)]


def tied_columns(
    values: sparse.csc_array, is_new: NDArray
) -> Iterator[tuple[int, NDArray, NDArray]]:
    """Yield each column with a fraction that repeats, a view of its entries, and which are new."""
    distinct, counts = np.unique(values.data[values.data % 1 != 0], return_counts=True)
    is_tied = np.isin(values.data, distinct[counts > 1])
    for column in np.unique(values.tocoo(copy=False).col[is_tied]).tolist():
        entries = slice(values.indptr[column], values.indptr[column + 1])
        yield column, values.data[entries], is_new[values.indices[entries]]


def _fewest_digits(values: NDArray, is_significant: bool) -> int | None:
    """Find the fewest decimals, or significant digits, that write all values. None if too many."""
    trials = np.arange(1 if is_significant else 0, _MOST_DIGITS + 1)
    few = values[:_VALUES_TRIED_FIRST]
    fits_few = _is_same(_rounded(few, trials[:, None], is_significant), few).all(axis=1)
    for digits in trials[fits_few]:
        if _is_same(_rounded(values, digits, is_significant), values).all():
            return int(digits)
    return None


def _rounded(values: NDArray, digits: NDArray | int, is_significant: bool) -> NDArray:
    """Round to so many decimals, or significant digits. ``digits`` broadcasts with ``values``."""
    sizes = np.abs(values).clip(1e-200, 1e200)
    if is_significant:
        scales = 10.0 ** (digits - (np.floor(np.log10(sizes)) + 1))
    else:
        scales = 10.0**digits
    return np.where(sizes < 1e200, np.round(values.clip(-1e200, 1e200) * scales) / scales, values)


def _is_same(rounded: NDArray, values: NDArray) -> NDArray:
    """Mark the values that rounding changed by no more than the noise of arithmetic."""
    return np.abs(rounded - values) <= 1e-14 * np.abs(values)
