"""Reading a table of features for a plot, whichever statistic made it."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ._style import shortened

Columns = dict[str, NDArray]

TRENDS = {"presence_trend": "presence", "magnitude_trend": "log where present"}
GROUP_WIDTH = 18


class FoldChanges(NamedTuple):
    """Arrays have a row for each group but the reference, or one for a continuous y."""

    values: NDArray
    lows: NDArray
    highs: NDArray
    label: str
    has_limits: bool  # a table of version 0.4 has none, and gets two standard errors on each side


def check_columns(table: Any) -> tuple[Columns, list[str]]:
    """The columns as arrays, and the groups, the reference first. A continuous y has none."""
    names = getattr(table, "columns", table if isinstance(table, Mapping) else ())
    columns = {str(name): np.asarray(table[name]) for name in names}
    groups = _endings(columns, "prevalence_")
    groups.sort(key=lambda group: f"presence_effect_{group}" in columns)
    needed = [f"mean_log_{group}" for group in groups] or ["prevalence", *TRENDS]
    if is_of_change(columns):
        groups = _endings(columns, "change_")
        groups.sort(key=lambda group: f"log2_fold_change_{group}" in columns)
        needed = [f"log2_fold_change_se_{group}" for group in groups[1:]] or ["log2_fold_change_se"]
    is_complete = {"feature", "statistic", "adjusted_pvalue", *needed} <= set(columns)
    if not (is_complete and len(columns["feature"])):
        raise ValueError(
            "table must have the columns that feature_tests returns, or those of the features of "
            "change_test, and a row or more."
        )
    return columns, groups


def is_of_change(columns: Columns) -> bool:
    """Whether it comes from the test of change, which has no prevalences."""
    return bool(_endings(columns, "change")) and not _endings(columns, "prevalence")


def _endings(columns: Columns, start: str) -> list[str]:
    return [name.removeprefix(start) for name in columns if name.startswith(start)]


def by_group(columns: Columns, kind: str, groups: list[str]) -> NDArray:
    return np.array([columns[f"{kind}_{group}"] for group in groups], dtype=float)


def effects_of(columns: Columns, groups: list[str]) -> list[NDArray]:
    """On presence and on magnitude, with a row for each later group; none in a table of 0.2."""
    kinds = ["presence_effect", "magnitude_effect"]
    has_all = all(f"{kind}_{group}" in columns for kind in kinds for group in groups[1:])
    return [by_group(columns, kind, groups[1:]) for kind in kinds] if has_all else []


def fold_changes_of(columns: Columns, groups: list[str]) -> FoldChanges | None:
    endings = [f"_{group}" for group in groups[1:]] or [""]

    def rows_of(kind: str) -> NDArray | None:
        if not all(kind + ending in columns for ending in endings):
            return None
        return np.array([columns[kind + ending] for ending in endings], dtype=float)

    values = rows_of("log2_fold_change")
    errors = rows_of("log2_fold_change_se")
    if values is None or errors is None:
        return None
    lows = rows_of("ci_low")
    highs = rows_of("ci_high")
    has_limits = lows is not None and highs is not None
    if lows is None or highs is None:
        lows = values - 2 * errors
        highs = values + 2 * errors
    label = "log₂ fold change" + " over time" * is_of_change(columns)
    if groups:
        reference, other = shortened(groups, GROUP_WIDTH)[:2]
        label += f", {other} vs {reference}" if len(groups) == 2 else f" vs {reference}"
    elif is_of_change(columns):
        label += "\n(per unit of y, if one was given)"
    else:
        label += " for one unit of y"
    return FoldChanges(values, lows, highs, label, has_limits)
