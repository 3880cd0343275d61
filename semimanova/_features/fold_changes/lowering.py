"""What a value is expected to become if it is lowered by a factor. Nothing is drawn at random.

Values are in units of their sample's limit of detection, which for reads is one read.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

# The share of the samples that keep a coarser limit than the others. Without them, one failed
# sample would set the limit for all.
_COARSE_SHARE = 0.25
_SMALLEST_LOG = -30  # below this nothing is left, and products of chances would underflow
_ALL_BUT = 1e-12  # a chance of exactly 1 has no log odds
ROUNDING = 1e-9  # a log this close to the limit is at it


class Lowered(NamedTuple):
    """Expectations, with one entry for each value."""

    presence: NDArray  # the chance that it is still detected
    at_limit: NDArray  # the chance that it is detected, and at the limit
    logs: NDArray  # its log, given that it is detected


class OwnLimits(NamedTuple):
    """How each feature's amounts are lost. Both arrays are (features, 1)."""

    logs: NDArray  # of its limit, over the sample's; -inf if it has none
    softness: NDArray  # this far below the limit, a value has a chance of 1 / e

    def take(self, features: NDArray) -> "OwnLimits":
        return OwnLimits(self.logs[features], self.softness[features])


def lower_amounts(logs: NDArray, by: NDArray, limits: OwnLimits) -> Lowered:
    """Subtract ``by`` from ``logs``, which are (features, entries) and -inf for absent.

    An amount that falls below the limit is kept at the limit with some chance, and is lost
    otherwise. With a softness of 1, that chance is in proportion to the amount.
    """
    lowered = logs - by
    kept = np.maximum(lowered, limits.logs)
    lowered -= kept
    lowered /= limits.softness
    presence = np.exp(lowered, out=np.zeros(lowered.shape), where=lowered > _SMALLEST_LOG)
    return Lowered(presence, presence * (kept <= limits.logs + ROUNDING), kept)


def lower_reads(counts: NDArray, by: NDArray) -> Lowered:
    """Keep each read with the chance exp(-``by``), so that a binomial number K is left.

    The log is that of 1 + K. Its expectation is a second-order series about the mean of K, which
    is within 0.01 of the exact one.
    """
    kept = np.exp(np.clip(-by, _SMALLEST_LOG, -_ALL_BUT))
    lost = 1 - kept
    presence = -np.expm1(counts * np.log1p(-kept))
    means = counts * kept
    present_means = np.divide(means, presence, out=np.ones_like(means), where=counts > 0)
    present_variances = present_means * (lost + means - present_means)
    present_means += 1
    logs = np.log(present_means) - present_variances / (2 * np.square(present_means))
    return Lowered(presence, means * (1 - presence) / lost, logs)


class CommonLimit:
    """How far to lower each sample, so that its limit of detection does not depend on y.

    ``limits`` are the logs of the samples' limits, and ``y`` is an indicator of a group or a
    numeric variable. The common limit is a line in y, through an upper quantile of the limits at
    its low and at its high values. A sample with a finer limit is lowered by its ``surplus``. One
    with a coarser limit stays as it is, and its logs gain its ``shortfall``.
    """

    def __init__(self, limits: NDArray, y: NDArray) -> None:
        self._ends = y.min(), y.max()
        self.slope = 0.0
        if y.min() < y.max():
            is_high = y > y.mean()
            low = np.quantile(limits[~is_high], 1 - _COARSE_SHARE)
            high = np.quantile(limits[is_high], 1 - _COARSE_SHARE)
            self.slope = (high - low) / (y[is_high].mean() - y[~is_high].mean())
        excess = limits - self.slope * y
        excess -= np.quantile(excess, 1 - _COARSE_SHARE)
        self.shortfall = excess.clip(min=0)
        self.surplus = self.shortfall - excess

    def lowering(self, changes: NDArray, y: NDArray) -> NDArray:
        """What undoes log fold ``changes`` for a unit of ``y``, with the lowest end left as it is.

        There is a change for each feature, and ``y`` and the result are (features, entries).
        """
        slopes = (changes - self.slope)[:, None]
        return slopes * (y - np.where(slopes > 0, *self._ends))

    def moved(self, limits: OwnLimits, changes: NDArray) -> OwnLimits:
        """The features' own ``limits``, which were found with no change undone.

        Where undoing ``changes`` lets the common limit fall, one that lies above it stays in place.
        """
        lowest_end = np.where(changes > 0, *self._ends)[:, None]
        fall = self.lowering(0 * changes, lowest_end) - self.lowering(changes, lowest_end)
        return limits._replace(logs=limits.logs + fall * (limits.logs > ROUNDING))
