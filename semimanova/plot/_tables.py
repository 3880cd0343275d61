"""Reading a table of features for a plot, whichever statistic made it."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ._style import shortened

Columns = dict[str, NDArray]

# The columns of correlations with a continuous y, and their words in a legend.
TRENDS = {"presence_trend": "presence", "magnitude_trend": "log where present"}
GROUP_WIDTH = 18  # characters of a group's name


class FoldChanges(NamedTuple):
    """Log₂ fold changes and their confidence limits, each as (comparisons, features).

    There is a comparison for each group but the reference, or one for a continuous y.
    """

    values: NDArray
    lows: NDArray
    highs: NDArray
    label: str
    has_limits: bool  # a table of version 0.4 has none, and gets two standard errors on each side


def check_columns(table: Any) -> tuple[Columns, list[str]]:
    """Return the columns as arrays, and the groups, reference first. A continuous y has none."""
    keys = table if isinstance(table, Mapping) else ()
    names = getattr(table, "columns", keys)
    columns = {str(name): np.asarray(table[name]) for name in names}

    # The reference is the group without an effect, so it sorts first.
    if is_from_change_test(columns):
        groups = _suffixes(columns, "change_")
        groups.sort(key=lambda group: f"log2_fold_change_{group}" in columns)
        needed = [f"log2_fold_change_se_{group}" for group in groups[1:]] or ["log2_fold_change_se"]
    else:
        groups = _suffixes(columns, "prevalence_")
        groups.sort(key=lambda group: f"presence_effect_{group}" in columns)
        needed = [f"mean_log_{group}" for group in groups] or ["prevalence", *TRENDS]

    is_complete = {"feature", "statistic", "adjusted_pvalue", *needed} <= set(columns)
    if not is_complete or len(columns["feature"]) == 0:
        raise ValueError(
            "table must have the columns that feature_tests returns, or those of the features of "
            "change_test, and a row or more."
        )
    return columns, groups


def is_from_change_test(columns: Columns) -> bool:
    """Tell whether the columns come from the test of change, which has no prevalences."""
    has_changes = any(name.startswith("change") for name in columns)
    has_prevalences = any(name.startswith("prevalence") for name in columns)
    return has_changes and not has_prevalences


def _suffixes(columns: Columns, prefix: str) -> list[str]:
    return [name.removeprefix(prefix) for name in columns if name.startswith(prefix)]


def by_group(columns: Columns, kind: str, groups: list[str]) -> NDArray:
    """Stack the groups' columns of one kind, such as "prevalence", as (groups, features)."""
    return np.array([columns[f"{kind}_{group}"] for group in groups], dtype=float)


def effects_of(columns: Columns, groups: list[str]) -> list[NDArray]:
    """Return the effects on presence and on magnitude, each as (groups − 1, features).

    The list is empty if the table lacks them, as one of version 0.2 does.
    """
    kinds = ["presence_effect", "magnitude_effect"]
    compared = groups[1:]
    if not all(f"{kind}_{group}" in columns for kind in kinds for group in compared):
        return []
    return [by_group(columns, kind, compared) for kind in kinds]


def fold_changes_of(columns: Columns, groups: list[str]) -> FoldChanges | None:
    """Return the table's fold changes, or None if its statistic gives none."""
    suffixes = [f"_{group}" for group in groups[1:]] or [""]

    def stacked(kind: str) -> NDArray | None:
        if not all(kind + suffix in columns for suffix in suffixes):
            return None
        return np.array([columns[kind + suffix] for suffix in suffixes], dtype=float)

    values = stacked("log2_fold_change")
    errors = stacked("log2_fold_change_se")
    if values is None or errors is None:
        return None
    lows = stacked("ci_low")
    highs = stacked("ci_high")
    has_limits = lows is not None and highs is not None
    if lows is None or highs is None:
        lows = values - 2 * errors
        highs = values + 2 * errors
    return FoldChanges(values, lows, highs, _fold_change_label(columns, groups), has_limits)


def _fold_change_label(columns: Columns, groups: list[str]) -> str:
    is_over_time = is_from_change_test(columns)
    quantity = "log₂ fold change over time" if is_over_time else "log₂ fold change"
    if groups:
        reference, other = shortened(groups, GROUP_WIDTH)[:2]
        if len(groups) == 2:
            return f"{quantity}, {other} vs {reference}"
        return f"{quantity} vs {reference}"
    if is_over_time:
        return f"{quantity}\n(per unit of y, if one was given)"
    return f"{quantity} for one unit of y"
