"""Features that most subjects lacked at the baseline, and that more of them have later.

The main test compares changes among the subjects in whom a feature occurs. If only the treated
ever have it, or all get it anew, there is nothing to compare. These scores count every subject.
"""

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from .._input.table import by_column
from .changes import VisitLogs, side_by_side
from .panel import Panel

_MOST_CARRIERS = 0.5  # share of the subjects at the baseline


def arrival_scores(panel: Panel, logs: VisitLogs) -> tuple[NDArray, list[sparse.csc_array]]:
    """Those features; and each unit's gain in them beyond each visit's mean, as (units, features).

    One gain is in presence. The other is in log(1 + x / c), with c the limit of detection, for a
    feature that arrives in all groups, but in different amounts.
    """
    visits, features, parts = [panel.baseline, *panel.follow_up], [], []
    seen = panel.seen[visits]
    for block, cube in zip(logs.blocks, logs.cubes(visits), strict=True):
        present = cube > -np.inf
        at_first = _at_first(present, seen)
        rises = ((present[1:] - at_first) * seen[1:, :, None]).sum(axis=(0, 1)) > 1e-9
        new = np.flatnonzero(rises & (at_first.mean(axis=0) <= _MOST_CARRIERS))
        amounts = np.logaddexp(0, cube[:, :, new] - logs.limits[block][new])
        gains = (_gains(own, seen, panel) for own in (present[:, :, new], amounts))
        features.append(block.start + new)
        parts.append([by_column(panel.study.units.average(own)) for own in gains])
    return np.concatenate(features), list(map(side_by_side, zip(*parts, strict=True)))


def _gains(values: NDArray, seen: NDArray, panel: Panel) -> NDArray:
    at_first, gains = _at_first(values, seen), np.zeros(values.shape[1:])
    for later, own in zip(values[1:], seen[1:], strict=True):
        gains[own] += _net_of_design(later[own] - at_first[own], np.flatnonzero(own), panel)
    return gains


def _at_first(values: NDArray, seen: NDArray) -> NDArray:
    """A missed baseline must not hide an arrival, so the mean of the others stands in for it."""
    return np.where(seen[0, :, None], values[0], values[0, seen[0]].mean(axis=0))


def _net_of_design(gains: NDArray, subjects: NDArray, panel: Panel) -> NDArray:
    if len(subjects) == len(panel.group_of):  # the test's own projection does the rest
        return gains - gains.mean(axis=0)
    return panel.study.sample_projection.take(subjects).residuals(gains)
