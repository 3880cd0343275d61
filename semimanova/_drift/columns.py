"""One column of a drift check, with the rows of the reference and then those of the new batch."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._cautions.causes import Cause
from .._cautions.record import note

MOST_LEVELS = 30  # with a score of their own; the rest of a column's categories share one
# Fewer copied rows than this, or a smaller share, hardly change how often values repeat.
_FEWEST_COPIES, _COPIED_SHARE = 10, 0.05
_ODD_MULTIPLIER = np.uint64(0x9E3779B97F4A7C15)  # of a hash of each row
_FEWEST_OTHERS = 10  # beside a dominant value; fewer cannot be compared among themselves


class Numbers(NamedTuple):
    name: Any
    values: NDArray  # NaN where missing
    dominant: float | None = None  # a value that is scored apart from the others, as 0 for absent

    @property
    def others(self) -> NDArray:
        """With NaN for the dominant value too."""
        if self.dominant is None:
            return self.values
        return np.where(self.values == self.dominant, np.nan, self.values)

    @property
    def is_missing(self) -> NDArray:
        return np.isnan(self.values)

    @property
    def cells(self) -> NDArray:
        return self.values

    def move(self, is_new: NDArray) -> float:
        """The largest gap between cumulative shares of all rows, from either end."""
        present = ~self.is_missing
        gaps = np.cumsum(
            _share_gaps(np.unique(self.values[present], return_inverse=True)[1], is_new, present)
        )
        return float(np.abs(np.r_[gaps, gaps[-1:] - gaps]).max(initial=0))


def dominant_value(values: NDArray) -> float | None:
    """That of over half of the filled rows. Ranked among the others, it would drown them."""
    if not len(filled := values[~np.isnan(values)]):
        return None
    middle = np.partition(filled, len(filled) // 2)[len(filled) // 2]
    others = filled[filled != middle]
    has_others = _FEWEST_OTHERS <= len(others) < len(filled) / 2 and others.min() < others.max()
    return float(middle) if has_others else None


class Categories(NamedTuple):
    name: Any
    levels: list[Any]  # the commonest first
    codes: NDArray  # -1 where missing
    changed_kind: str = ""  # in words, if one batch holds numbers and the other text

    @property
    def is_missing(self) -> NDArray:
        return self.codes < 0

    @property
    def cells(self) -> NDArray:
        return self.codes

    def move(self, is_new: NDArray) -> float:
        """Total variation, over the commonest levels, the rest, and missing. Or, if larger, the
        share of rows whose level is new, or is gone, beyond what chance gives."""
        variation = total_variation(1 + self.codes.clip(max=MOST_LEVELS), is_new)
        return max(variation, self.excess_of_new(is_new), self.excess_of_new(~is_new))

    def excess_of_new(self, is_new: NDArray) -> float:
        """The share of new rows with a new level, beyond Good and Turing's estimate of it."""
        before = np.bincount(1 + self.codes[~is_new], minlength=1 + len(self.levels))
        unseen = np.mean(before[1 + self.codes[is_new]] == 0)
        return float(unseen - np.count_nonzero(before == 1) / before.sum())


Column = Numbers | Categories


def count_codes(codes: NDArray, n_codes: int) -> NDArray:
    """How often each occurs, leaving out the -1 of missing values."""
    return np.bincount(1 + codes, minlength=1 + n_codes)[1:]


def total_variation(codes: NDArray, is_new: NDArray) -> float:
    return float(np.abs(_share_gaps(codes, is_new)).sum() / 2)


def _share_gaps(codes: NDArray, is_new: NDArray, rows: NDArray | slice = slice(None)) -> NDArray:
    n_new = np.count_nonzero(is_new)
    return np.bincount(codes, np.where(is_new[rows], 1 / n_new, -1 / (len(is_new) - n_new)))


def review_copies(columns: Sequence[Column], is_new: NDArray) -> bool:
    """Note new rows that copy old rows or one another, far beyond the reference's own rate.

    Returns whether so many are copies of old rows that this alone makes values repeat.
    """
    keys = np.zeros(len(is_new), np.uint64)
    for column in columns:
        bits = column.values.view(np.uint64) if isinstance(column, Numbers) else column.codes
        keys = (keys ^ keys >> np.uint64(29) ^ bits.astype(np.uint64)) * _ODD_MULTIPLIER
    old, counts = np.unique(keys[~is_new], return_counts=True)
    new = keys[is_new]
    by_chance = counts[counts > 1].sum() / counts.sum()
    n_resent = np.count_nonzero(np.isin(new, old))
    n_repeated = len(new) - len(np.unique(new))
    # The 3 bounds a rate of which a small reference shows no case. Larger batches repeat more.
    ratio = len(new) / counts.sum()
    for n_copies, expected, source in [
        (n_resent, len(new) * by_chance + 3 * ratio, "a row of the reference"),
        (n_repeated, (counts.sum() - len(old) + 3) * max(ratio, ratio**2), "another new row"),
    ]:
        # Repeats come in bursts. A batch sent twice has copies in half of the rows that had none.
        if n_copies >= min(2.5 * expected, expected + 0.4 * (len(new) - expected)) + 5:
            note(
                Cause.COPIES,
                f"{n_copies:,} of the {len(new):,} new rows repeat {source} in every column that "
                "is compared, which the reference's own rows seldom do. Check whether rows were "
                "sent twice, or duplicated by a join.",
            )
    return bool(n_resent >= _FEWEST_COPIES and n_resent / len(new) > 2 * by_chance + _COPIED_SHARE)
