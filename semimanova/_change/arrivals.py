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

_MAX_BASELINE_PREVALENCE = 0.5
_ROUNDING = 1e-9  # a net gain in presence that is this small is no gain


def arrival_scores(panel: Panel, logs: VisitLogs) -> tuple[NDArray, list[sparse.csc_array]]:
    """Return the indices of the features that could have arrived, and two matrices of their gains.

    Each matrix is (units, features), and holds each unit's gains beyond each visit's mean gain. One
    gain is in presence. The other is in log(1 + x / c), with c the limit of detection, for a
    feature that arrives in all groups, but in different amounts.
    """
    visits = [panel.baseline, *panel.follow_up]
    seen = panel.attended[visits]
    units = panel.layout.units
    features = []
    presence_gains = []
    amount_gains = []
    for block, cube in zip(logs.blocks, logs.cubes(visits), strict=True):
        present = cube > -np.inf
        at_baseline = _baseline_values(present, seen)
        net_gains = ((present[1:] - at_baseline) * seen[1:, :, None]).sum(axis=(0, 1))
        was_rare = at_baseline.mean(axis=0) <= _MAX_BASELINE_PREVALENCE
        new = np.flatnonzero(was_rare & (net_gains > _ROUNDING))
        amounts = np.logaddexp(0, cube[:, :, new] - logs.limits[block][new])
        features.append(block.start + new)
        presence_gains.append(by_column(units.average(_gains(present[:, :, new], seen, panel))))
        amount_gains.append(by_column(units.average(_gains(amounts, seen, panel))))
    return np.concatenate(features), [side_by_side(presence_gains), side_by_side(amount_gains)]


def _gains(values: NDArray, seen: NDArray, panel: Panel) -> NDArray:
    """Sum each subject's residual gains since the baseline, as (subjects, features).

    ``values`` is (visits, subjects, features) and ``seen`` is (visits, subjects), baseline first.
    """
    at_baseline = _baseline_values(values, seen)
    gains = np.zeros(values.shape[1:])
    for later, attended in zip(values[1:], seen[1:], strict=True):
        subjects = np.flatnonzero(attended)
        gains[attended] += _residuals(later[attended] - at_baseline[attended], subjects, panel)
    return gains


def _baseline_values(values: NDArray, seen: NDArray) -> NDArray:
    """Return the values at the baseline, which is the first visit, as (subjects, features).

    A missed baseline must not hide an arrival, so the mean of the other subjects stands in for it.
    """
    attended = seen[0]
    means = values[0, attended].mean(axis=0)
    return np.where(attended[:, None], values[0], means)


def _residuals(gains: NDArray, subjects: NDArray, panel: Panel) -> NDArray:
    """Remove the design among these subjects from their gains, which are (subjects, features)."""
    if len(subjects) == len(panel.group_of):  # the test's own projection does the rest
        return gains - gains.mean(axis=0)
    return panel.layout.sample_projection.take(subjects).residuals(gains)
