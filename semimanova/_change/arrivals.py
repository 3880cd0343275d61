"""Features that most subjects lacked at the baseline, and that more of them have later.

The main test compares changes among the subjects in whom a feature occurs. If only the treated
ever have it, there is no one to compare them with. This score counts those that never have it too.
"""

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from .._input.table import by_column
from .changes import VisitLogs, side_by_side
from .panel import Panel

_MOST_CARRIERS = 0.5  # share of the subjects at the baseline


def arrival_scores(panel: Panel, logs: VisitLogs) -> sparse.csc_array:
    """(units, features): the gain in presence, beyond each visit's mean. 0 for other features."""
    visits = [panel.baseline, *panel.follow_up]
    gains = (_gains(cube > -np.inf, panel.seen[visits], panel) for cube in logs.cubes(visits))
    return side_by_side([by_column(panel.study.units.average(own)) for own in gains])


def _gains(present: NDArray, seen: NDArray, panel: Panel) -> NDArray:
    at_first = _presence_at_first(present, seen)
    gains, total = np.zeros((2, *at_first.shape))
    for later, own in zip(present[1:], seen[1:], strict=True):
        total[own] += (gain := later[own] - at_first[own])
        gains[own] += _net_of_design(gain, np.flatnonzero(own), panel)
    arrives = (at_first.mean(axis=0) <= _MOST_CARRIERS) & (total.sum(axis=0) > 1e-9)
    return arrives * gains / seen[1:].sum(axis=0).clip(1)[:, None]


def _presence_at_first(present: NDArray, seen: NDArray) -> NDArray:
    """A missed baseline must not hide an arrival, so the others' prevalence stands in for it.

    Only where most subjects entered later does each one's own first visit do so.
    """
    if seen[0].mean() < 0.5:
        return 1.0 * present[seen.argmax(axis=0), np.arange(seen.shape[1])]
    return np.where(seen[0, :, None], present[0], present[0, seen[0]].mean(axis=0))


def _net_of_design(gains: NDArray, subjects: NDArray, panel: Panel) -> NDArray:
    if len(subjects) == len(panel.group_of):  # the test's own projection does the rest
        return gains - gains.mean(axis=0)
    return panel.study.sample_projection.take(subjects).residuals(gains)
