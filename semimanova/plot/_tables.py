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
_OF_CONTRASTS = ("log2_fold_change", "ci_low", "ci_high")
_MOST_CONTRASTS = 30


class FoldChanges(NamedTuple):
    """Log₂ fold changes and their confidence limits, each as (comparisons, features).

    There is a comparison for each group but the reference, or one for a continuous y.
    """

    values: NDArray
    lows: NDArray
    highs: NDArray
    label: str
    has_limits: bool  # a table of version 0.4 has none, and gets two standard errors on each side


class Contrast(NamedTuple):
    """The rows of one comparison in the table of ``contrast_tests``."""

    name: str
    columns: Columns

    def fold_changes(self) -> FoldChanges:
        values, lows, highs = (self.columns[name][None].astype(float) for name in _OF_CONTRASTS)
        return FoldChanges(values, lows, highs, f"log₂ fold change, {self.name}", has_limits=True)


def contrasts_of(table: Any) -> list[Contrast]:
    """Split the table of ``contrast_tests`` by comparison. Any other table has none."""
    columns = _as_arrays(table)
    if not {"group", "reference", "feature", "statistic", "qvalue", *_OF_CONTRASTS} <= set(columns):
        return []
    naming = [columns[name].tolist() for name in ("group", "reference", "by") if name in columns]
    rows_of: dict[tuple, list[int]] = {}
    for row, key in enumerate(zip(*naming, strict=True)):
        rows_of.setdefault(key, []).append(row)
    if len(rows_of) > _MOST_CONTRASTS:
        raise ValueError(
            f"table has {len(rows_of)} comparisons, and a plot can show {_MOST_CONTRASTS}. Pass "
            "the rows of some, as selected from pandas.DataFrame(table)."
        )
    distinct = list(dict.fromkeys(name for key in rows_of for name in key))
    short = dict(zip(distinct, shortened(distinct, GROUP_WIDTH), strict=True))
    contrasts = []
    for (group, reference, *level), rows in rows_of.items():
        name = f"{short[group]} vs {short[reference]}"
        if level:
            name += f" in {short[level[0]]}"
        contrasts.append(Contrast(name, {key: column[rows] for key, column in columns.items()}))
    return contrasts


def _as_arrays(table: Any) -> Columns:
    keys = table if isinstance(table, Mapping) else ()
    names = getattr(table, "columns", keys)
    return {str(name): np.asarray(table[name]) for name in names}


def check_columns(table: Any) -> tuple[Columns, list[str]]:
    """Return the columns as arrays, and the groups, reference first. A continuous y has none."""
    columns = _as_arrays(table)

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
            "table must have the columns that feature_tests or contrast_tests returns, or those "
            "of the features of change_test, and a row or more. For an interaction, use "
            "plot.interaction(result)."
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
