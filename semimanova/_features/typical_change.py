"""The typical feature's fold change, and whether most features agree with the precise ones on it.

The common factor is a median in which precise features count most. Those are mostly the abundant
ones, so an abundant minority that changes together can pass for the typical feature.
"""

from itertools import product
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .common_factor import MIN_FEATURES, weighted_median
from .fold_changes.intervals import Intervals

_MEDIAN_ERROR_RATIO = 1.25  # the standard error of a median, over that of a mean
_MEDIAN_ROUNDS = 3  # times that a median is taken again, without the features that drew it aside
_SMALLEST_GAP = np.log(1.15)  # the estimates of rare and of abundant features agree no better
# A feature is wronged if it differs from the common factor, and would not from the majority's.
_FEWEST_WRONGED = 5  # fewer lie at the edges of their intervals by chance
_SHARE_WRONGED_TO_WARN = 0.06
_SHARE_WRONGED_TO_CORRECT = 0.15
_SHARE_AGREEING_TO_CORRECT = 0.6  # a feature agrees if its interval holds the majority's change


class Disagreement(NamedTuple):
    """A difference between the features that set the common factor and the majority."""

    fold: float
    majority: NDArray | None  # a mask of the features in it, if it is clear enough to follow


def subtract_typical_change(intervals: Intervals, weights: NDArray) -> Intervals:
    """Subtract the weighted median of the log fold changes. ``weights`` is (features,).

    Changes in one direction draw a median after them. So it is taken again, without the features
    whose intervals exclude it. Estimates with open intervals are rough, and count only if most are.
    """
    is_seen = _is_seen(intervals)
    is_closed = np.isfinite(intervals.high - intervals.low)
    weights = weights * is_seen
    if 2 * weights[is_closed].sum() > weights.sum():
        weights = weights * is_closed
    if not weights.any():
        return intervals

    typical = float(weighted_median(intervals.estimate, weights))
    kept_weights = weights
    for _ in range(_MEDIAN_ROUNDS):
        agreeing_weights = weights * intervals.holds(typical)
        if agreeing_weights.any():
            kept_weights = agreeing_weights
        typical = float(weighted_median(intervals.estimate, kept_weights))

    error_of_sum = np.linalg.norm(kept_weights * intervals.errors())
    error = _MEDIAN_ERROR_RATIO * error_of_sum / kept_weights.sum()
    typical_interval = Intervals(
        estimate=np.array(typical),
        low=np.array(typical - 2 * error),
        high=np.array(typical + 2 * error),
        reach=np.array(abs(typical)),
    )
    net = intervals.less(typical_interval)
    return net._replace(estimate=np.where(is_seen, net.estimate, intervals.estimate))


def _is_seen(intervals: Intervals) -> NDArray:
    """Return a mask, (features,), of the features whose estimate rests on any data."""
    has_no_limits = np.isinf(intervals.low) & np.isinf(intervals.high)
    is_absent_from_both = has_no_limits & (intervals.estimate == 0)
    return ~np.isnan(intervals.estimate) & ~is_absent_from_both


def find_disagreement(
    comparisons: list[Intervals], weightings: list[NDArray]
) -> Disagreement | None:
    """Return the largest disagreement of a common factor with the majority, preferring clear ones.

    Each of the ``weightings``, (features,), defines a factor. Each comparison has the fold changes
    of one group. The features that have a finite limit there vote.
    """
    disagreements = []
    for intervals, weights in product(comparisons, weightings):
        votes = np.isfinite(intervals.low) | np.isfinite(intervals.high)
        if np.count_nonzero(votes) < MIN_FEATURES or not weights[votes].any():
            continue
        factor = float(weighted_median(intervals.estimate[votes], weights[votes]))
        disagreement = _compare_with_majority(intervals, votes, factor)
        if disagreement is not None:
            disagreements.append(disagreement)
    clear = [disagreement for disagreement in disagreements if disagreement.majority is not None]
    return max(clear or disagreements, key=lambda disagreement: disagreement.fold, default=None)


def _compare_with_majority(
    intervals: Intervals, votes: NDArray, factor: float
) -> Disagreement | None:
    """Judge a log ``factor`` by how many voting features it wrongly calls changed.

    A minority draws the plain median toward it too, so that is taken again without them. The result
    stands for the majority only if the plain median was nearer to it than to the factor, and if it
    leaves fewer features changed. Otherwise it may have run off to another minority. ``votes`` is a
    mask, (features,).
    """
    plain_median = float(np.median(intervals.estimate[votes]))
    majority_median = plain_median
    for _ in range(_MEDIAN_ROUNDS):
        majority = ~_sides_with(intervals, factor, majority_median)
        if majority[votes].any():
            majority_median = float(np.median(intervals.estimate[votes & majority]))
    stays_near = abs(plain_median - majority_median) < abs(plain_median - factor)
    is_sound = majority[votes].mean() > 0.5 and stays_near
    centre = majority_median if is_sound else plain_median

    holds_centre = intervals.holds(centre)[votes]
    holds_factor = intervals.holds(factor)[votes]
    is_wronged = holds_centre & ~holds_factor
    fewest_wronged = max(_SHARE_WRONGED_TO_WARN * len(is_wronged), _FEWEST_WRONGED)
    gap = abs(centre - factor)
    if is_wronged.sum() < fewest_wronged or gap < _SMALLEST_GAP:
        return None

    # An open interval holds any distant centre, and so is no evidence for one.
    is_closed = np.isfinite(intervals.high - intervals.low)[votes]
    is_clear = (
        is_sound
        and np.mean(is_wronged & is_closed) >= _SHARE_WRONGED_TO_CORRECT
        and holds_centre.mean() > max(holds_factor.mean(), _SHARE_AGREEING_TO_CORRECT)
    )
    fold = float(np.exp(min(gap, 99)))  # capped, so that it cannot overflow
    return Disagreement(fold, majority if is_clear else None)


def _sides_with(intervals: Intervals, one: float, other: float) -> NDArray:
    """Return a mask of the features that are nearer to ``one``, and precise enough to tell."""
    is_nearer = np.abs(intervals.estimate - one) < np.abs(intervals.estimate - other)
    return is_nearer & (intervals.errors() < abs(one - other))
