"""One column of a drift check, with the rows of the reference and then those of the new batch."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

MOST_LEVELS = 30  # with a score of their own; the rest of a column's categories share one
# Fewer copied rows than this, or a smaller share, hardly change how often values repeat.
_FEWEST_COPIES, _COPIED_SHARE = 10, 0.05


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

    def move(self, is_new: NDArray) -> float:
        """The largest gap between cumulative shares of all rows, from either end."""
        present = ~self.is_missing
        gaps = np.cumsum(
            _share_gaps(np.unique(self.values[present], return_inverse=True)[1], is_new, present)
        )
        return float(np.abs(np.r_[gaps, gaps[-1:] - gaps]).max(initial=0))


class Categories(NamedTuple):
    name: Any
    levels: list[Any]  # the commonest first
    codes: NDArray  # -1 where missing

    @property
    def is_missing(self) -> NDArray:
        return self.codes < 0

    def move(self, is_new: NDArray) -> float:
        """Total variation, over the commonest levels, the rest, and missing. Or, if larger, the
        share of rows with a new level, beyond Good and Turing's estimate of that share."""
        variation = np.abs(_share_gaps(1 + self.codes.clip(max=MOST_LEVELS), is_new)).sum() / 2
        before = np.bincount(1 + self.codes[~is_new], minlength=1 + len(self.levels))
        unseen = np.mean(before[1 + self.codes[is_new]] == 0)
        return float(max(variation, unseen - np.count_nonzero(before == 1) / before.sum()))


def _share_gaps(codes: NDArray, is_new: NDArray, rows: NDArray | slice = slice(None)) -> NDArray:
    n_new = np.count_nonzero(is_new)
    return np.bincount(codes, np.where(is_new[rows], 1 / n_new, -1 / (len(is_new) - n_new)))


def share_rows(columns: Sequence[Numbers | Categories], is_new: NDArray) -> bool:
    """Whether far more new rows are copies of old ones than old rows are of one another."""
    keys = np.zeros(len(is_new), np.uint64)
    for column in columns:
        bits = column.values.view(np.uint64) if isinstance(column, Numbers) else column.codes
        keys = (keys ^ keys >> np.uint64(29) ^ bits.astype(np.uint64)) * np.uint64(
            0x9E3779B97F4A7C15
        )
    old, counts = np.unique(keys[~is_new], return_counts=True)
    is_copy, by_chance = np.isin(keys[is_new], old), counts[counts > 1].sum() / counts.sum()
    return bool(is_copy.sum() >= _FEWEST_COPIES and is_copy.mean() > 2 * by_chance + _COPIED_SHARE)
