"""The order of the columns of a table of format 4 or earlier, whose keys were sorted in storage."""

import re
from typing import Any

# The columns that name a table's rows.
_ROW_NAMES = ["feature", "visit", "column", "term", "group_1"]
# The kinds of column, in order. One that ends in an underscore is followed by a group's name.
_KINDS = [
    *_ROW_NAMES,
    "group_2",
    "kind",
    "n_subjects",
    "statistic",
    "pvalue",
    "adjusted_pvalue",
    "fdr_pvalue",
    "prevalence_",
    "mean_log_",
    "prevalence",
    "presence_trend",
    "magnitude_trend",
    "qvalue",
    "move",
    "is_break",
    "change",
    "change_",
    "presence_effect_",
    "magnitude_effect_",
    "is_adjusted",
    "log2_fold_change",
    "log2_fold_change_",
    "log2_fold_change_se",
    "log2_fold_change_se_",
    "effect_size_presence",
    "effect_size_magnitude",
]


def in_usual_order(names: list[Any]) -> list[Any]:
    """Put names sorted by ``sort_keys=True`` or PostgreSQL back in their usual order.

    The reference group is the one without effects. Any declared order of the others is lost.
    """
    if not all(isinstance(name, str) for name in names):
        return names
    alphabetical = sorted(names)
    shortest_first = sorted(names, key=lambda name: (len(name), name))
    is_sorted = names in (alphabetical, shortest_first)
    has_row_names = any(name in _ROW_NAMES for name in names)
    if not (is_sorted and has_row_names):
        return names

    def sort_key(name: str) -> tuple[int, bool, float, str]:
        matches = [kind for kind in _KINDS if _is_of_kind(name, kind)]
        if not matches:
            return len(_KINDS), False, 0, ""
        kind = max(matches, key=len)
        group = name.removeprefix(kind)
        has_effect = f"presence_effect_{group}" in names
        number = float(group) if re.fullmatch(r"-?\d+(\.\d+)?", group) else 0
        return _KINDS.index(kind), has_effect, number, group

    return sorted(names, key=sort_key)


def _is_of_kind(name: str, kind: str) -> bool:
    return name.startswith(kind) if kind.endswith("_") else name == kind
