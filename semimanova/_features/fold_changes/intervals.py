"""Fold changes with their limits, and the columns of a result that report them."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray


class Intervals(NamedTuple):
    """Each feature's natural log fold change, and its 95% limits, which may be infinite.

    Every array is (features,).
    """

    estimate: NDArray
    low: NDArray
    high: NDArray
    reach: NDArray  # no candidate further from 0 was tried, as nothing would be left to compare

    @classmethod
    def unknown(cls, n_features: int) -> "Intervals":
        """Return intervals of NaN, for groups that the design never compares."""
        return cls(*np.full((4, n_features), np.nan))

    def without_limits(self) -> "Intervals":
        """Make the limits infinite, for a design that leaves nothing to judge the noise by."""
        infinite = np.full(len(self.estimate), np.inf)
        return self._replace(low=-infinite, high=infinite)

    def holds(self, value: float) -> NDArray:
        """Return a mask of the features whose intervals hold ``value``."""
        return (self.low <= value) & (value <= self.high)

    def errors(self) -> NDArray:
        """Return standard errors: half the distance to the limit on the side of 0.

        The reach stands in for a limit that is infinite.
        """
        below = self.estimate - np.where(np.isinf(self.low), -self.reach, self.low)
        above = np.where(np.isinf(self.high), self.reach, self.high) - self.estimate
        either = np.maximum(below, above)
        return np.select([self.estimate > 0, self.estimate < 0], [below, above], either) / 2

    def less(self, other: "Intervals") -> "Intervals":
        """Subtract an independent estimate. The distances to the limits add as squares."""
        estimate = self.estimate - other.estimate
        low = estimate - np.hypot(self.estimate - self.low, other.high - other.estimate)
        high = estimate + np.hypot(self.high - self.estimate, other.estimate - other.low)
        return Intervals(estimate, low, high, self.reach + other.reach)


def as_columns(comparisons: list[Intervals], unit_of_y: float = 1) -> dict[str, NDArray]:
    """Return each kind of column on the log₂ scale, as (comparisons, features)."""
    scale = 1 / (np.log(2) * unit_of_y)
    return {
        "log2_fold_change": scale * np.array([intervals.estimate for intervals in comparisons]),
        "log2_fold_change_se": scale * np.array([intervals.errors() for intervals in comparisons]),
        "ci_low": scale * np.array([intervals.low for intervals in comparisons]),
        "ci_high": scale * np.array([intervals.high for intervals in comparisons]),
    }
