"""The order of the columns of a table of format 4 or earlier, whose keys were sorted in storage."""

import re
from typing import Any

_ROW_NAMES = ["feature", "visit", "column", "term", "group_1"]
# In their order. Those that end in an underscore are followed by the name of a group.
_KINDS = [
    *_ROW_NAMES,
    *["group_2", "kind", "n_subjects", "statistic", "pvalue", "adjusted_pvalue", "fdr_pvalue"],
    *["prevalence_", "mean_log_", "prevalence", "presence_trend", "magnitude_trend", "qvalue"],
    *["move", "is_break", "change", "change_", "presence_effect_", "magnitude_effect_"],
    *["is_adjusted", "log2_fold_change", "log2_fold_change_", "log2_fold_change_se"],
    *["log2_fold_change_se_", "effect_size_presence", "effect_size_magnitude"],
]


def in_usual_order(names: list[Any]) -> list[Any]:
    """Names that are sorted, as by ``sort_keys=True`` or PostgreSQL, go back to their kinds' order.

    The reference group is the one without effects. Any declared order of the others is lost.
    """
    if not all(isinstance(name, str) for name in names):
        return names
    is_sorted = names in (sorted(names), sorted(names, key=lambda name: (len(name), name)))
    if not (is_sorted and set(names) & set(_ROW_NAMES)):
        return names

    def place(name: str) -> tuple[int, bool, float, str]:
        starts = [k for k in _KINDS if name == k or (k.endswith("_") and name.startswith(k))]
        if not starts:
            return len(_KINDS), False, 0, ""
        kind = max(starts, key=len)
        group = name.removeprefix(kind)
        number = float(group) if re.fullmatch(r"-?\d+(\.\d+)?", group) else 0
        return _KINDS.index(kind), f"presence_effect_{group}" in names, number, group

    return sorted(names, key=place)
