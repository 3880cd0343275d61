"""The candidate that the evidence favours, and the stretch around it that the evidence allows."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .evidence import Evidence
from .intervals import Intervals

# From the positions of some features and a candidate for each, the evidence about those.
Weigh = Callable[[NDArray, NDArray], Evidence]

_TOLERANCE = 0.03  # in widths. A last step of the secant method, which costs nothing, does the rest
_MOST_STEPS = 40
_GROWTH = 3  # the most by which a step exceeds the one before
_LONGEST_FIRST_STEP = 2  # so that a search does not jump over the place where values are lost
_ROUNDING = 1e-9
# The score when half a sample of a group is expected to have a feature, and none has: √½ / 1.96.
_HALF_A_SAMPLE = 0.36


def find_intervals(weigh: Weigh, reach: NDArray, has_magnitude: NDArray) -> Intervals:
    """Solve score = 0 for each feature's estimate, and score = ±1 for its limits.

    Where a group lacks the feature, no lowering changes the score's sign. The score then counts
    from the value that it tends to, and the estimate leaves half a sample's worth of it.
    """
    features = np.arange(len(reach))
    zeros = np.zeros(len(reach))
    at_zero = weigh(features, zeros)
    reach = reach + at_zero.width * (2 + np.abs(at_zero.score))
    search = _Search(weigh, reach)

    estimate = np.full(len(reach), np.inf)
    width = at_zero.width.copy()
    told = features[has_magnitude]
    estimate[told], width[told] = search.crossing(told, zeros[told], at_zero.take(told), 0)

    origin = zeros.copy()
    score = zeros.copy()
    rest = features[np.isinf(estimate)]
    if len(rest):
        start = at_zero.take(rest)
        side = np.sign(start.score)
        final = side * weigh(rest, side * reach[rest]).score
        origin[rest] = side * final.clip(0, np.abs(start.score))
        left = np.clip((start.score - origin[rest]) / 2, -_HALF_A_SAMPLE, _HALF_A_SAMPLE)
        score[rest] = origin[rest] + np.where(final > -_ROUNDING, left, 0)
        found, width[rest] = search.crossing(rest, zeros[rest], start, score[rest])
        estimate[rest] = found.clip(-reach[rest], reach[rest])

    at_estimate = Evidence(score, width)
    low = search.crossing(features, estimate, at_estimate, origin + 1)[0]
    high = search.crossing(features, estimate, at_estimate, origin - 1)[0]
    return Intervals(estimate, low, high, reach)


class _Search(NamedTuple):
    weigh: Weigh
    reach: NDArray

    def crossing(
        self, features: NDArray, start: NDArray, at_start: Evidence, target: NDArray | float
    ) -> tuple[NDArray, NDArray]:
        """Where each score reaches its ``target``, going from ``start``; and the width there.

        The place is infinite if the target is not met within reach. The search is mirrored where it
        runs downward, so that candidates always rise and the gap to the target falls.
        """
        target = np.broadcast_to(target, len(features))
        side = np.where(at_start.score < target, -1, 1)
        gap = side * (at_start.score - target)
        found = side * start
        width = at_start.width.copy()
        own = np.flatnonzero(gap > _ROUNDING)
        reach = self.reach[features[own]]
        state = _Bracket(found[own], np.full(len(own), np.inf), found[own], gap[own], reach)
        first_step = np.minimum(gap[own] * width[own], _LONGEST_FIRST_STEP)
        found[own] = np.minimum(found[own] + first_step, reach)
        for _ in range(_MOST_STEPS):
            if not len(own):
                break
            trial = found[own]
            evidence = self.weigh(features[own], side[own] * trial)
            width[own] = evidence.width
            gap = side[own] * (evidence.score - target[own])
            found[own], state = state.after(trial, gap)
            tolerance = _TOLERANCE * np.minimum(evidence.width, 1)
            is_close = (np.abs(found[own] - trial) < tolerance) & (np.abs(gap) < 3 * _TOLERANCE)
            goes_on = ~is_close & np.isfinite(found[own])
            own = own[goes_on]
            state = _Bracket(*(part[goes_on] for part in state))
        return side * found, width


class _Bracket(NamedTuple):
    """What a search for the zero of a falling gap has learnt, for each feature."""

    short: NDArray  # the furthest candidate whose gap was positive
    beyond: NDArray  # the nearest whose gap was not, or infinity
    last: NDArray
    last_gap: NDArray
    reach: NDArray

    def after(self, trial: NDArray, gap: NDArray) -> tuple[NDArray, "_Bracket"]:
        """The next candidate, by the secant method within safe bounds, and the new bracket."""
        is_short = gap > 0
        short = np.where(is_short, trial, self.short)
        beyond = np.where(is_short, self.beyond, trial)
        step = trial - self.last
        fall = self.last_gap - gap
        ahead = np.divide(gap * step, fall, out=np.full(len(gap), np.inf), where=fall * step > 0)
        secant = trial + ahead
        is_inside = (short <= secant) & (secant <= beyond)
        bracketed = np.where(is_inside, secant, (short + beyond) / 2)
        outward = np.minimum(np.minimum(secant, trial + _GROWTH * step), self.reach)
        outward[trial >= self.reach] = np.inf
        following = np.where(np.isfinite(beyond), bracketed, outward)
        return following, _Bracket(short, beyond, trial, gap, self.reach)
