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

_MEDIAN_OVER_MEAN = 1.25  # the ratio of their standard errors
_ROUNDS = 3  # of taking a median again, without the features that drew it aside
_SMALLEST_GAP = np.log(1.15)  # the estimates of rare and of abundant features agree no better
_FEWEST_WRONGED = 5  # fewer lie at the edges of their intervals by chance
# Shares of the features that differ from the common factor, and would not from the majority's.
_DOUBTFUL_SHARE = 0.06
_PLAIN_SHARE = 0.15
_PLAIN_MAJORITY = 0.6  # of the features, whose intervals hold the change of the majority


class Disagreement(NamedTuple):
    """Between the features that set the common factor and the majority."""

    fold: float
    majority: NDArray | None  # a mask of the features that go with it, if the matter is plain


def less_typical_change(found: Intervals, weights: NDArray) -> Intervals:
    """Subtract the median of the log fold changes, in which each feature has one of ``weights``.

    Changes in one direction draw a median after them. So it is taken again, without the features
    whose intervals exclude it. Estimates with open intervals are rough, and count only if most are.
    """
    is_closed = np.isfinite(found.high - found.low)
    weights = weights * _is_seen(found)
    if 2 * weights[is_closed].sum() > weights.sum():
        weights = weights * is_closed
    if not weights.any():
        return found
    typical = float(weighted_median(found.estimate, weights))
    kept = weights
    for _ in range(_ROUNDS):
        agrees = found.holds(typical)
        if (weights * agrees).any():
            kept = weights * agrees
        typical = float(weighted_median(found.estimate, kept))
    error = _MEDIAN_OVER_MEAN * np.linalg.norm(kept * found.errors()) / kept.sum()
    net = found.less(
        Intervals(*np.array([typical, typical - 2 * error, typical + 2 * error, abs(typical)]))
    )
    return net._replace(estimate=np.where(_is_seen(found), net.estimate, found.estimate))


def _is_seen(found: Intervals) -> NDArray:
    """A feature that both groups lack has the estimate 0, and no limits."""
    is_open = np.isinf(found.low) & np.isinf(found.high)
    return ~np.isnan(found.estimate) & ~(is_open & (found.estimate == 0))


def find_disagreement(
    comparisons: list[Intervals], weightings: list[NDArray]
) -> Disagreement | None:
    """Whether a factor, given by its weights on the features, is far from the plain median.

    Each comparison has the fold changes of one group. The features that have a limit there vote.
    """
    disagreements = []
    for found, weights in product(comparisons, weightings):
        votes = np.isfinite(found.low) | np.isfinite(found.high)
        if np.count_nonzero(votes) < MIN_FEATURES or not weights[votes].any():
            continue
        of_weights = float(weighted_median(found.estimate[votes], weights[votes]))
        if disagreement := _judge(found, votes, of_weights):
            disagreements.append(disagreement)
    plain = [one for one in disagreements if one.majority is not None]
    return max(plain or disagreements, key=lambda one: one.fold, default=None)


def _judge(found: Intervals, votes: NDArray, of_weights: float) -> Disagreement | None:
    """By how many of the features that have ``votes`` the weighted median wrongly calls changed.

    A minority draws the plain median toward it too, so that is taken again without them. The result
    stands for the majority only if the plain median was nearer to it than to the weighted one, and
    if it leaves fewer features changed. Otherwise it may have run off to another minority.
    """
    of_all = float(np.median(found.estimate[votes]))
    of_majority = of_all
    for _ in range(_ROUNDS):
        majority = ~_sides_with(found, of_weights, of_majority)
        if majority[votes].any():
            of_majority = float(np.median(found.estimate[votes & majority]))
    is_sound = majority[votes].mean() > 0.5 and abs(of_all - of_majority) < abs(of_all - of_weights)
    centre = of_majority if is_sound else of_all

    agrees = found.holds(centre)[votes]
    agreed = found.holds(of_weights)[votes]
    is_wronged = agrees & ~agreed
    gap = abs(centre - of_weights)
    if (
        is_wronged.sum() < max(_DOUBTFUL_SHARE * len(agrees), _FEWEST_WRONGED)
        or gap < _SMALLEST_GAP
    ):
        return None
    # An open interval holds any distant centre, and so is no evidence for one.
    is_closed = np.isfinite(found.high - found.low)[votes]
    is_plain = (
        is_sound
        and np.mean(is_wronged & is_closed) >= _PLAIN_SHARE
        and agrees.mean() > max(agreed.mean(), _PLAIN_MAJORITY)
    )
    fold = float(np.exp(min(gap, 99)))
    return Disagreement(fold, majority if is_plain else None)


def _sides_with(found: Intervals, one: float, other: float) -> NDArray:
    """A mask of the features that are nearer to ``one`` value, and precise enough to tell."""
    is_nearer = np.abs(found.estimate - one) < np.abs(found.estimate - other)
    return is_nearer & (found.errors() < abs(one - other))
