"""One column of a drift check, with the rows of the reference and then those of the new batch."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._cautions.causes import Cause
from .._cautions.record import note

MOST_LEVELS = 30  # with a score of their own; the rest of a column's categories share one
# Fewer copied rows than this, or a smaller share, hardly change how often values repeat.
_FEWEST_COPIES = 10
_COPIED_SHARE = 0.05
_ODD_MULTIPLIER = np.uint64(0x9E3779B97F4A7C15)  # of a hash of each row
_FEWEST_OTHERS = 10  # beside a dominant value; fewer cannot be compared among themselves


class Numbers(NamedTuple):
    """A numeric column, with a value for each pooled row."""

    name: Any
    values: NDArray  # NaN where missing
    dominant: float | None = None  # a value that is scored apart from the others, as 0 for absent

    @property
    def others(self) -> NDArray:
        """The values, with NaN in place of the dominant one."""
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
        """Compute the largest gap between the batches' cumulative shares, from either end."""
        is_filled = ~self.is_missing
        ranks = np.unique(self.values[is_filled], return_inverse=True)[1]
        gaps = np.cumsum(_share_gaps(ranks, is_new, is_filled))
        del ranks
        return float(np.abs(np.r_[gaps, gaps[-1:] - gaps]).max(initial=0))


def dominant_value(values: NDArray) -> float | None:
    """Find the value of over half of the filled rows. Ranked with the others, it would drown them.

    Returns None if there is no such value, or if the others are too few or all equal.
    """
    filled = values[~np.isnan(values)]
    if not len(filled):
        return None
    middle = np.partition(filled, len(filled) // 2)[len(filled) // 2]
    others = filled[filled != middle]
    if _FEWEST_OTHERS <= len(others) < len(filled) / 2 and others.min() < others.max():
        return float(middle)
    return None


class Categories(NamedTuple):
    """A column of text or categories, with a code into ``levels`` for each pooled row."""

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
        """Compute the total variation distance over the commonest levels, the rest, and missing.

        If it is larger, return the share of rows whose level is new, or is gone, beyond chance.
        """
        variation = total_variation(1 + self.codes.clip(max=MOST_LEVELS), is_new)
        return max(variation, self.excess_of_new(is_new), self.excess_of_new(~is_new))

    def excess_of_new(self, is_new: NDArray) -> float:
        """Compute the share of new rows with a new level, less Good and Turing's estimate."""
        before = np.bincount(1 + self.codes[~is_new], minlength=1 + len(self.levels))
        unseen = np.mean(before[1 + self.codes[is_new]] == 0)
        expected = np.count_nonzero(before == 1) / before.sum()
        return float(unseen - expected)


PooledColumn = Numbers | Categories


def count_codes(codes: NDArray, n_codes: int) -> NDArray:
    """Count each code, as (n_codes,), leaving out the -1 of missing values."""
    return np.bincount(1 + codes, minlength=1 + n_codes)[1:]


def total_variation(codes: NDArray, is_new: NDArray) -> float:
    """Compute the total variation distance between the codes of the two batches."""
    return float(np.abs(_share_gaps(codes, is_new)).sum() / 2)


def _share_gaps(codes: NDArray, is_new: NDArray, rows: NDArray | slice = slice(None)) -> NDArray:
    """Compute each code's share of the new batch less its share of the reference, as (codes,).

    Only the ``rows`` have ``codes``, but the shares are of all rows.
    """
    n_new = np.count_nonzero(is_new)
    n_old = len(is_new) - n_new
    return np.bincount(codes, np.where(is_new[rows], 1 / n_new, -1 / n_old))


def review_copies(columns: Sequence[PooledColumn], is_new: NDArray) -> bool:
    """Note new rows that copy old rows or one another, far beyond the reference's own rate.

    Returns whether so many are copies of old rows that this alone makes values repeat.
    """
    hashes = _hash_rows(columns, len(is_new))
    distinct_old, counts = np.unique(hashes[~is_new], return_counts=True)
    new = hashes[is_new]
    n_old = counts.sum()
    n_new = len(new)
    by_chance = counts[counts > 1].sum() / n_old
    n_resent = np.count_nonzero(np.isin(new, distinct_old))
    n_repeated = n_new - len(np.unique(new))

    # The 3 bounds a rate of which a small reference shows no case. Larger batches repeat more.
    ratio = n_new / n_old
    expected_resent = n_new * by_chance + 3 * ratio
    expected_repeated = (n_old - len(distinct_old) + 3) * max(ratio, ratio**2)
    for n_copies, expected, source in [
        (n_resent, expected_resent, "a row of the reference"),
        (n_repeated, expected_repeated, "another new row"),
    ]:
        # Repeats come in bursts. A batch sent twice has copies in half of the rows that had none.
        if n_copies >= min(2.5 * expected, expected + 0.4 * (n_new - expected)) + 5:
            note(
                Cause.COPIES,
                f"{n_copies:,} of the {n_new:,} new rows repeat {source} in every column that "
                "is compared, which the reference's own rows seldom do. Check whether rows were "
                "sent twice, or duplicated by a join.",
            )
    return bool(n_resent >= _FEWEST_COPIES and n_resent / n_new > 2 * by_chance + _COPIED_SHARE)


def _hash_rows(columns: Sequence[PooledColumn], n_rows: int) -> NDArray:
    """Hash each row to 64 bits, as (rows,)."""
    hashes = np.zeros(n_rows, np.uint64)
    for column in columns:
        bits = column.values.view(np.uint64) if isinstance(column, Numbers) else column.codes
        hashes = (hashes ^ (hashes >> np.uint64(29)) ^ bits.astype(np.uint64)) * _ODD_MULTIPLIER
    return hashes
