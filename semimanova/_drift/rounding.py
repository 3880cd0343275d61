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
_AS_DOUBLE, _AS_SINGLE, _NEARLY_ALL = (1e-14, 2e-16), (2.4e-7, 1e-10), 0.9
_NO_CHANCE, _FEWEST_WHOLE, _WIDER = 1e-6, 20, 1000
_FEWEST_TELLING = 5  # fewer values lie on a grid by chance


class Rounding(NamedTuple):
    batch: int  # the coarser one: 0 for the reference, 1 for the new
    words: str
    other: NDArray  # the other batch's values, rounded alike
    is_harmless: bool  # too slight to matter, but that it splits ties

    @property
    def description(self) -> str:
        return f"{'rounded' if self.batch else 'no longer rounded'} to {self.words}"


def find_rounding(reference: NDArray, new: NDArray) -> Rounding | None:
    """None unless all of one batch lies on a grid that too much of the other misses for chance."""
    for batch, (coarse, fine) in enumerate([(reference, new), (new, reference)]):
        if min(len(coarse), len(fine)) < _FEWEST_TELLING:
            return None
        for is_significant in (False, True):
            digits = _digits(coarse, is_significant)
            if digits is None or (is_significant and not (coarse % 1).any()):
                continue
            rounded = _rounded(fine, digits, is_significant)
            share_on_grid = np.mean(_is_same(rounded, fine))
            if share_on_grid ** len(coarse) < _NO_CHANCE:
                unit = "significant digit" if is_significant else "decimal"
                words = f"{digits} {unit}{'s' * (digits != 1)}" if digits else "whole numbers"
                scale = fine.std() if np.ptp(fine) else abs(fine[0])
                is_harmless = np.abs(rounded - fine).max() <= _HARMLESS * scale
                return Rounding(batch, words, rounded, is_harmless)
    return None


def splitting_ties(reference: NDArray, new: NDArray) -> Rounding | None:
    """A rounding that parts a value that repeats from its copies, as 1/3 from 0.333333."""
    if found := find_rounding(reference, new):
        fine = (reference, new)[1 - found.batch]
        moved = fine[~_is_same(found.other, fine)]
        return found if len(np.unique(moved)) < len(moved) else None
    return None


def store_alike(values: NDArray, is_new: NDArray) -> None:
    """In place, so that values that are equal but for how a batch was stored are ties again."""
    if is_new.all() or not is_new.any():
        return
    for dtype in (np.float16, np.float32):
        if _is_stored_as(dtype, values, is_new):
            with np.errstate(over="ignore"):
                stored = values.astype(dtype)
            np.copyto(values, stored, where=np.isfinite(stored))
            return
    if (values != np.floor(values)).any():
        if (found := splitting_ties(values[~is_new], values[is_new])) and found.is_harmless:
            values[is_new != found.batch] = found.other
        _join_neighbours(values, is_new)


def _is_stored_as(dtype: Any, values: NDArray, is_new: NDArray) -> bool:
    """Whether one batch fits this precision and the other does not, other than by chance."""
    with np.errstate(over="ignore"):
        fits = values.astype(dtype) == values
    if fits[is_new].all() == fits[~is_new].all():
        return False
    coarse = np.unique(values[is_new == fits[is_new].all()])
    if not (values % 1).any() and len(coarse) < _FEWEST_WHOLE:  # as a date that is written 20240104
        return False
    if dtype is np.float32:  # small whole numbers fit it anyway
        return bool((coarse % 1).any() or np.abs(coarse).max() > 2**24)
    # Whole numbers and halves fit half precision too. But they do not fill its last bits, nor do
    # they first meet the other batch's values when those are rounded.
    fine, coarse = values[~fits], coarse[coarse != 0]
    is_met = np.isin(coarse, fine[np.abs(fine) < np.finfo(dtype).max].astype(dtype))
    is_split = (
        len(coarse) > 1
        and is_met.all()
        and not np.isin(coarse, values[is_new != fits[is_new].all()]).any()
    )
    return bool(is_split or 2 * np.sum(coarse.astype(dtype).view(np.uint16) & 7 > 0) > len(coarse))


def _join_neighbours(values: NDArray, is_new: NDArray) -> None:
    """Values that a text file left very close, one in each batch."""
    distinct, counts = np.unique(values, return_counts=True)
    sizes, gaps = np.abs(distinct[1:]), np.diff(distinct)

    def are_within(relative: float, absolute: float) -> NDArray:
        return gaps <= np.maximum(relative * sizes, np.minimum(absolute, _HARMLESS * sizes))

    is_fraction = distinct != np.floor(distinct)
    is_close = are_within(*_AS_SINGLE) & (is_fraction[1:] | is_fraction[:-1])
    if not is_close.any():
        return
    # Sorted values are looked up many times faster.
    new = np.bincount(np.searchsorted(distinct, np.sort(values[is_new])), minlength=len(distinct))
    old, share = counts - new, is_new.mean()
    is_split = is_close & (old[1:] * old[:-1] == 0) & (new[1:] * new[:-1] == 0)
    # Dense values have neighbours anyway. But those lie as often in their own batch, and wider
    # gaps are commoner in proportion.
    rows = np.r_[is_split, False] | np.r_[False, is_split]
    of_rows = new[rows].sum() * np.log(share) + old[rows].sum() * np.log1p(-share)
    expected = (1 + are_within(*(_WIDER * np.array(_AS_SINGLE))).sum() - is_close.sum()) / _WIDER
    chance = min(
        np.exp(of_rows + is_split.sum() * np.log(2)), pdtrc(max(is_split.sum(), 1) - 1, expected)
    )
    if chance > _NO_CHANCE or is_split.sum() < _NEARLY_ALL * is_close.sum():
        is_close = are_within(*_AS_DOUBLE)
    if (is_close & is_split).any():
        starts = np.append(True, ~is_close)
        values[:] = distinct[starts][np.cumsum(starts) - 1][np.searchsorted(distinct, values)]


def tied_columns(
    table: sparse.csc_array, is_new: NDArray
) -> Iterator[tuple[int, NDArray, NDArray]]:
    """Those with a fraction that repeats: each with a view of its entries, and which are new."""
    distinct, counts = np.unique(table.data[table.data % 1 != 0], return_counts=True)
    is_tied = np.isin(table.data, distinct[counts > 1])
    for column in np.unique(table.tocoo(copy=False).col[is_tied]).tolist():
        entries = slice(*table.indptr[column : column + 2])
        yield column, table.data[entries], is_new[table.indices[entries]]


def _digits(values: NDArray, is_significant: bool) -> int | None:
    trials, few = np.arange(int(is_significant), _MOST_DIGITS + 1), values[:_VALUES_TRIED_FIRST]
    fits = _is_same(_rounded(few, trials[:, None], is_significant), few).all(axis=1)
    whole = (d for d in trials[fits] if _is_same(_rounded(values, d, is_significant), values).all())
    return next(map(int, whole), None)


def _rounded(values: NDArray, digits: NDArray | int, is_significant: bool) -> NDArray:
    sizes = np.abs(values).clip(1e-200, 1e200)
    scales = 10.0 ** (digits - is_significant * (np.floor(np.log10(sizes)) + 1))
    return np.where(sizes < 1e200, np.round(values.clip(-1e200, 1e200) * scales) / scales, values)


def _is_same(rounded: NDArray, values: NDArray) -> NDArray:
    return np.abs(rounded - values) <= 1e-14 * np.abs(values)
