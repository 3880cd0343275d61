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
_LEAST_LOWERING = 1e-12  # of reads, since a chance of exactly 1 has no log odds
ROUNDING = 1e-9  # a log this close to the limit is at it


class Lowered(NamedTuple):
    """What each value is expected to become, as (features, entries)."""

    presence: NDArray  # the chance that it is still detected
    at_limit: NDArray  # the chance that it is detected, and at the limit
    logs: NDArray  # its log, given that it is detected


class FeatureLimits(NamedTuple):
    """How each feature's amounts are lost. Both arrays are (features, 1)."""

    logs: NDArray  # the log of its limit over the sample's; -inf if it has none
    softness: NDArray  # this far below the limit, a value has a chance of 1 / e

    def take(self, features: NDArray) -> "FeatureLimits":
        return FeatureLimits(self.logs[features], self.softness[features])


def lower_amounts(logs: NDArray, by: NDArray, limits: FeatureLimits) -> Lowered:
    """Subtract ``by`` from ``logs``, which are (features, entries) and -inf for absent.

    An amount that falls below the limit is kept at the limit with some chance, and is lost
    otherwise. With a softness of 1, that chance is in proportion to the amount.
    """
    lowered = logs - by
    kept_logs = np.maximum(lowered, limits.logs)
    log_chances = np.subtract(lowered, kept_logs, out=lowered)
    log_chances /= limits.softness
    presence = np.exp(log_chances, out=np.zeros(lowered.shape), where=log_chances > _SMALLEST_LOG)
    at_limit = presence * (kept_logs <= limits.logs + ROUNDING)
    return Lowered(presence, at_limit, kept_logs)


def lower_reads(counts: NDArray, by: NDArray) -> Lowered:
    """Keep each read with the chance exp(-``by``), so that a binomial number K is left.

    The log is that of 1 + K. Its expectation is a second-order series about the mean of K, which
    is within 0.01 of the exact one. Both arguments are (features, entries).
    """
    kept = np.exp(np.clip(-by, _SMALLEST_LOG, -_LEAST_LOWERING))
    lost = 1 - kept
    presence = -np.expm1(counts * np.log1p(-kept))
    means = counts * kept
    # The mean and the variance of K, given that K > 0.
    present_means = np.divide(means, presence, out=np.ones_like(means), where=counts > 0)
    present_variances = present_means * (lost + means - present_means)
    centres = np.add(present_means, 1, out=present_means)
    logs = np.log(centres) - present_variances / (2 * np.square(centres))
    at_limit = means * (1 - presence) / lost  # the chance that K = 1
    return Lowered(presence, at_limit, logs)


class CommonLimit:
    """How far to lower each sample, so that its limit of detection does not depend on y.

    ``limits`` are the logs of the samples' limits, and ``y`` is an indicator of a group or a
    numeric variable. The common limit is a line in y, through an upper quantile of the limits at
    its low and at its high values. A sample with a finer limit is lowered by its ``surplus``. One
    with a coarser limit stays as it is, and its logs gain its ``shortfall``. All four arrays are
    (samples,).
    """

    def __init__(self, limits: NDArray, y: NDArray) -> None:
        self._min_y = y.min()
        self._max_y = y.max()
        self.slope = 0.0
        if self._min_y < self._max_y:
            is_high = y > y.mean()
            low = np.quantile(limits[~is_high], 1 - _COARSE_SHARE)
            high = np.quantile(limits[is_high], 1 - _COARSE_SHARE)
            self.slope = (high - low) / (y[is_high].mean() - y[~is_high].mean())
        excess = limits - self.slope * y
        excess -= np.quantile(excess, 1 - _COARSE_SHARE)
        self.shortfall = excess.clip(min=0)
        self.surplus = self.shortfall - excess

    def lowering(self, changes: NDArray, y: NDArray) -> NDArray:
        """Return how far to lower each log, to undo log fold ``changes`` for a unit of ``y``.

        The end of y at which a feature is lowest is left as it is. ``changes`` is (features,), and
        ``y`` and the result are (features, entries).
        """
        slopes = (changes - self.slope)[:, None]
        lowest_end = np.where(slopes > 0, self._min_y, self._max_y)
        return slopes * (y - lowest_end)

    def moved(self, limits: FeatureLimits, changes: NDArray) -> FeatureLimits:
        """Restate the features' ``limits``, found with no change undone, for log fold ``changes``.

        Where undoing ``changes`` lets the common limit fall, one that lies above it stays in place.
        """
        lowest_end = np.where(changes > 0, self._min_y, self._max_y)[:, None]
        fall = self.lowering(0 * changes, lowest_end) - self.lowering(changes, lowest_end)
        is_above_common = limits.logs > ROUNDING
        return limits._replace(logs=limits.logs + fall * is_above_common)
