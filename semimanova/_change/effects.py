"""How far each feature changed from the baseline: as observed, and net of the design."""

import numpy as np
from numpy.typing import NDArray

from .._features.effects import Columns, by_group
from .._scores.log_table import LogTable, memberships
from .changes import VisitLogs, changes_between
from .fold_changes import fold_changes
from .panel import Panel


def describe_changes(panel: Panel, log_table: LogTable, logs: VisitLogs, reference: int) -> Columns:
    """Return the result's columns of effects: the observed changes, and the fold changes."""
    other_groups = [name for group, name in enumerate(panel.group_names) if group != reference]
    observed = _as_columns(panel, panel.group_names, change=_observed_changes(panel, logs))
    estimated = _as_columns(panel, other_groups, **fold_changes(panel, log_table, reference))
    return observed | estimated


def _observed_changes(panel: Panel, logs: VisitLogs) -> NDArray:
    """Compute each group's mean relative change, as (groups, features).

    Each subject's changes from its first visit are averaged. The mean is then taken over the
    group's subjects that ever had the feature.
    """
    visits = [panel.baseline, *panel.follow_up]
    seen = panel.attended[visits]
    subjects = np.arange(len(panel.group_of))
    first_visits = seen.argmax(axis=0)
    is_later = seen & (seen.cumsum(axis=0) > 1)  # attended, and not the subject's first visit
    n_later = is_later.sum(axis=0)
    members = memberships(panel.group_of[None])[0] * (n_later > 0)  # (groups, subjects)
    means = []
    for cube in logs.cubes(visits):
        at_first = cube[first_visits, subjects]
        sums = sum(
            _relative_changes(later, at_first) * is_counted[:, None]
            for later, is_counted in zip(cube[1:], is_later[1:], strict=True)
        )
        n_carriers = members @ (cube > -np.inf).any(axis=0)
        group_sums = members @ (sums / n_later.clip(1)[:, None])
        means.append(group_sums / n_carriers.clip(1))
    return np.hstack(means)


def _relative_changes(later: NDArray, earlier: NDArray) -> NDArray:
    """Compute (a − b) / (a + b) from two visits' logs, as (subjects, features)."""
    changes, _ = changes_between(later, earlier)
    return changes[1]


def _as_columns(panel: Panel, groups: list[str], **kinds: NDArray) -> Columns:
    """Name each row of arrays (groups, features), with the group as a suffix if there are any."""
    if panel.has_groups:
        return by_group(groups, **kinds)
    return {kind: rows[0] for kind, rows in kinds.items()}
