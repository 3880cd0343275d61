"""Fold changes with their limits, and the columns of a result that report them."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray


class Intervals(NamedTuple):
    """Each feature's natural log fold change, and its 95% limits, which may be infinite."""

    estimate: NDArray
    low: NDArray
    high: NDArray
    reach: NDArray  # no candidate further from 0 was tried, as nothing would be left to compare

    @classmethod
    def unknown(cls, n_features: int) -> "Intervals":
        """For groups that the design never compares."""
        return cls(*np.full((4, n_features), np.nan))

    def without_limits(self) -> "Intervals":
        """For a design that leaves nothing from which to judge the noise."""
        infinite = np.full(len(self.estimate), np.inf)
        return self._replace(low=-infinite, high=infinite)

    def holds(self, value: float) -> NDArray:
        return (self.low <= value) & (value <= self.high)

    def errors(self) -> NDArray:
        """Half of the way to the limit on the side of 0, or to the reach if that limit is open."""
        below = self.estimate - np.where(np.isinf(self.low), -self.reach, self.low)
        above = np.where(np.isinf(self.high), self.reach, self.high) - self.estimate
        either = np.maximum(below, above)
        return np.select([self.estimate > 0, self.estimate < 0], [below, above], either) / 2

    def less(self, other: "Intervals") -> "Intervals":
        """The difference of two independent estimates. The ways to their limits add as squares."""
        estimate = self.estimate - other.estimate
        low = estimate - np.hypot(self.estimate - self.low, other.high - other.estimate)
        high = estimate + np.hypot(self.high - self.estimate, other.estimate - other.low)
        return Intervals(estimate, low, high, self.reach + other.reach)


def as_columns(found: list[Intervals], unit_of_y: float = 1) -> dict[str, NDArray]:
    """On the log₂ scale. Each kind of column is (comparisons, features)."""
    scale = 1 / (np.log(2) * unit_of_y)
    return {
        "log2_fold_change": scale * np.array([one.estimate for one in found]),
        "log2_fold_change_se": scale * np.array([one.errors() for one in found]),
        "ci_low": scale * np.array([one.low for one in found]),
        "ci_high": scale * np.array([one.high for one in found]),
    }
