"""The candidate that the evidence favours, and the stretch around it that the evidence allows."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .evidence import Evidence
from .intervals import Intervals

# Takes the positions of some features and a candidate for each, and gives the evidence about those.
Weigh = Callable[[NDArray, NDArray], Evidence]

_TOLERANCE = 0.03  # in widths. A last step of the secant method, which costs nothing, does the rest
_MOST_STEPS = 40
_MOST_GROWTH = 3  # the largest ratio of a step to the one before
_LONGEST_FIRST_STEP = 2  # so that a search does not jump over the place where values are lost
_ROUNDING = 1e-9
# The score when half a sample of a group is expected to have a feature, and none has: √½ / 1.96.
_HALF_A_SAMPLE = 0.36


def find_intervals(weigh: Weigh, reach: NDArray, has_magnitude: NDArray) -> Intervals:
    """Solve score = 0 for each feature's estimate, and score = ±1 for its limits.

    Where a group lacks the feature, no lowering changes the score's sign, so it never reaches 0.
    Its value at the furthest candidate then stands in for 0, as the ``origin``. The estimate is
    where the score is still half a sample's worth away from that, or halfway if it starts nearer.

    ``reach`` says about how far from 0 to search. The mask ``has_magnitude`` marks the features
    whose present values can be compared. Both are (features,).
    """
    n_features = len(reach)
    features = np.arange(n_features)
    zeros = np.zeros(n_features)
    at_zero = weigh(features, zeros)
    reach = reach + at_zero.width * (2 + np.abs(at_zero.score))
    search = _Search(weigh, reach)

    estimate = np.full(n_features, np.inf)
    width = at_zero.width.copy()
    comparable = features[has_magnitude]
    estimate[comparable], width[comparable] = search.crossing(
        comparable, zeros[comparable], at_zero.take(comparable), 0
    )

    origin = np.zeros(n_features)  # the value from which the score counts
    score = np.zeros(n_features)  # at the estimate
    unsolved = features[np.isinf(estimate)]
    if len(unsolved):
        start = at_zero.take(unsolved)
        side = np.sign(start.score)
        at_reach = side * weigh(unsolved, side * reach[unsolved]).score
        origin[unsolved] = side * at_reach.clip(0, np.abs(start.score))
        remainder = np.clip((start.score - origin[unsolved]) / 2, -_HALF_A_SAMPLE, _HALF_A_SAMPLE)
        keeps_sign = at_reach > -_ROUNDING
        score[unsolved] = origin[unsolved] + np.where(keeps_sign, remainder, 0)
        crossings, width[unsolved] = search.crossing(
            unsolved, zeros[unsolved], start, score[unsolved]
        )
        estimate[unsolved] = crossings.clip(-reach[unsolved], reach[unsolved])

    at_estimate = Evidence(score, width)
    low, _ = search.crossing(features, estimate, at_estimate, origin + 1)
    high, _ = search.crossing(features, estimate, at_estimate, origin - 1)
    return Intervals(estimate, low, high, reach)


class _Search(NamedTuple):
    """A search for many features at once, none of which goes further from 0 than its reach."""

    weigh: Weigh
    reach: NDArray

    def crossing(
        self, features: NDArray, start: NDArray, at_start: Evidence, target: NDArray | float
    ) -> tuple[NDArray, NDArray]:
        """Find the candidate at which each score meets its ``target``, and the width there.

        The search goes from ``start``, and gives infinity if the target is not met within reach. It
        is mirrored where it runs downward, so that candidates always rise and the gap to the target
        falls. Every array has one entry for each of the ``features``.
        """
        target = np.broadcast_to(target, len(features))
        side = np.where(at_start.score < target, -1, 1)
        gap = side * (at_start.score - target)
        candidates = side * start
        width = at_start.width.copy()

        active = np.flatnonzero(gap > _ROUNDING)  # the searches that have not ended
        reach = self.reach[features[active]]
        bracket = _Bracket(
            short=candidates[active],
            beyond=np.full(len(active), np.inf),
            last=candidates[active],
            last_gap=gap[active],
            reach=reach,
        )
        first_step = np.minimum(gap[active] * width[active], _LONGEST_FIRST_STEP)
        candidates[active] = np.minimum(candidates[active] + first_step, reach)
        for _ in range(_MOST_STEPS):
            if not len(active):
                break
            trial = candidates[active]
            evidence = self.weigh(features[active], side[active] * trial)
            width[active] = evidence.width
            gap = side[active] * (evidence.score - target[active])
            following, bracket = bracket.after(trial, gap)
            candidates[active] = following

            tolerance = _TOLERANCE * np.minimum(evidence.width, 1)
            is_close = (np.abs(following - trial) < tolerance) & (np.abs(gap) < 3 * _TOLERANCE)
            goes_on = ~is_close & np.isfinite(following)
            active = active[goes_on]
            bracket = _Bracket(*(field[goes_on] for field in bracket))
        return side * candidates, width


class _Bracket(NamedTuple):
    """What a search for the zero of a falling gap has learnt. Arrays are (active features,)."""

    short: NDArray  # the furthest candidate whose gap was positive
    beyond: NDArray  # the nearest whose gap was not, or infinity
    last: NDArray
    last_gap: NDArray
    reach: NDArray

    def after(self, trial: NDArray, gap: NDArray) -> tuple[NDArray, "_Bracket"]:
        """Return the next candidate, by the secant method within safe bounds, and a new bracket."""
        is_short = gap > 0
        short = np.where(is_short, trial, self.short)
        beyond = np.where(is_short, self.beyond, trial)

        step = trial - self.last
        fall = self.last_gap - gap
        ahead = np.divide(gap * step, fall, out=np.full(len(gap), np.inf), where=fall * step > 0)
        secant = trial + ahead

        # Once the zero is bracketed, bisect if the secant leaves the bracket.
        is_inside = (short <= secant) & (secant <= beyond)
        bracketed = np.where(is_inside, secant, (short + beyond) / 2)
        # Until then, go outward by limited steps, and give up at the reach.
        outward = np.minimum(secant, trial + _MOST_GROWTH * step)
        outward = np.minimum(outward, self.reach)
        outward[trial >= self.reach] = np.inf
        following = np.where(np.isfinite(beyond), bracketed, outward)
        return following, _Bracket(short, beyond, trial, gap, self.reach)
