"""One column of a drift check, with the rows of the reference and then those of the new batch."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

MOST_LEVELS = 30


class Numbers(NamedTuple):
    name: Any
    values: NDArray  # NaN where missing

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
        """Total variation, over the commonest levels, the rest, and missing."""
        return float(np.abs(_share_gaps(1 + self.codes.clip(max=MOST_LEVELS), is_new)).sum() / 2)


def _share_gaps(codes: NDArray, is_new: NDArray, rows: NDArray | slice = slice(None)) -> NDArray:
    n_new = np.count_nonzero(is_new)
    return np.bincount(codes, np.where(is_new[rows], 1 / n_new, -1 / (len(is_new) - n_new)))
