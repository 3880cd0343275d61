"""The arguments of the test of change, each read and then reviewed."""

from typing import Any

from .._cautions.checks import review_column
from .._checked.study import check_table
from .._input.alignment import Rows
from .._input.labels import Column, Role, read_groups, read_labels
from .cautions import review_panel
from .panel import Panel
from .visits import read_panel


def check_panel(
    X: Any, y: Any, subjects: Any, time: Any, strata: Any, *, log_transform: bool
) -> Panel:
    rows = Rows(X, check_table(X, log_transform=log_transform))

    def checked(column: Column) -> Column:
        review_column(column)
        return column

    groups = None if y is None else checked(read_groups(y, rows, Role.GROUPS))
    rows.check_same_order(y=y, subjects=subjects, time=time, strata=strata)
    panel = read_panel(
        checked(read_labels(subjects, "subjects", rows, Role.UNITS)),
        checked(read_labels(time, "time", rows, Role.UNITS)),
        groups,
        None if strata is None else checked(read_labels(strata, "strata", rows, Role.STRATA)),
    )
    if not panel.units.design.can_move:
        raise ValueError(
            "No label can move: y is the same throughout each of the strata. Pass as strata only "
            "blocks that hold subjects of several groups, and not the subjects themselves."
        )
    review_panel(panel)
    return panel
