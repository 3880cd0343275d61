"""How far each feature changed from the baseline: as observed, and net of the design."""

import numpy as np
from numpy.typing import NDArray

from .._features.effects import Columns, by_group
from .._scores.log_table import LogTable, memberships
from .changes import VisitLogs, changes_between
from .fold_changes import fold_changes
from .panel import Panel


def describe_changes(panel: Panel, table: LogTable, logs: VisitLogs, reference: int) -> Columns:
    """The columns that follow the features' tests."""
    others = [name for group, name in enumerate(panel.group_names) if group != reference]
    return _observed_changes(panel, logs) | _named(
        panel, others, **fold_changes(panel, table, reference)
    )


def _observed_changes(panel: Panel, logs: VisitLogs) -> Columns:
    """Each group's mean relative change, over its subjects that ever had the feature."""
    visits = [panel.baseline, *panel.follow_up]
    seen, subjects = panel.seen[visits], np.arange(len(panel.group_of))
    is_later, means = seen & (seen.cumsum(axis=0) > 1), []
    members = memberships(panel.group_of[None])[0] * is_later.any(axis=0)
    for cube in logs.cubes(visits):
        own_first = cube[seen.argmax(axis=0), subjects]
        changes = sum(
            changes_between(later, own_first)[0][1] * own[:, None]
            for later, own in zip(cube[1:], is_later[1:], strict=True)
        )
        n_having = members @ (cube > -np.inf).any(axis=0)
        means.append(members @ (changes / is_later.sum(axis=0).clip(1)[:, None]) / n_having.clip(1))
    return _named(panel, panel.group_names, change=np.hstack(means))


def _named(panel: Panel, groups: list[str], **kinds: NDArray) -> Columns:
    if panel.has_groups:
        return by_group(groups, **kinds)
    return {kind: rows[0] for kind, rows in kinds.items()}
