"""Two batches of one column, of which one was stored with fewer digits."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

_HARMLESS = 1e-3  # of the column's standard deviation
_MOST_DIGITS = 10  # rounding to more cannot be told from the noise of arithmetic
_VALUES_TRIED_FIRST = 30  # these rule out most grids at once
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
            if share_on_grid ** len(coarse) < 1e-6:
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


def restore_ties(values: NDArray, is_new: NDArray) -> None:
    """In place, where the rounding is harmless but for that."""
    if (found := splitting_ties(values[~is_new], values[is_new])) and found.is_harmless:
        values[is_new != found.batch] = found.other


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
