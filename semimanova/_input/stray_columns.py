"""Columns of ``X`` that are surely IDs or labels. Those that only may be get a caution."""

import re

from numpy.typing import NDArray

from .._study.table import Table
from .labels import Column, Role

# A column with one of these names and a different whole number in each row is refused. A name
# that a measurement could have, such as "16S copy number" or "plasma NO", never is.
REFUSED_NAME = re.compile(
    r"(?i:|unnamed: .*|index|level_0|row|id|(sample|subject|patient)([ _.]?(id|no|number))?"
    r"|(participant|run)[ _.](no|number)|.*[ _.]id)|.*[a-z](ID|Id)"
)
_LABEL_NAMES = {"group", "label", "class", "target", "condition", "treatment", "block", "batch"}
REMOVE_OR_RENAME = "Remove it (df.set_index or df.drop), or rename it if it is a feature."


def refuse_id_columns(table: Table) -> None:
    for position, name in table.names.features_as_text.items():
        if not REFUSED_NAME.fullmatch(name):
            continue
        column = table.dense_column(position)
        is_distinct = len(set(column)) == len(column) > 1
        if is_distinct and not (column % 1).any():
            raise ValueError(
                f"In X, column {name!r} holds {int(column[0])} and another whole number for "
                f"each sample, so it seems to be an ID. {REMOVE_OR_RENAME}"
            )


def refuse_label_columns(labels: Column, table: Table) -> None:
    """Raise an error if a column is named like the labels, and repeats them one to one."""
    if not can_be_mistaken_for_a_feature(labels):
        return
    for position, name in table.names.features_as_text.items():
        if not is_named_like(labels, name):
            continue
        column = table.dense_column(position)
        if n_combinations(column, labels.codes) == len(set(column)) == len(labels.levels):
            raise ValueError(
                f"Column {name!r} of X holds the labels of {labels.argument} (such as "
                f"{column[0]:g}), not a measurement. {REMOVE_OR_RENAME}"
            )


def can_be_mistaken_for_a_feature(labels: Column) -> bool:
    """A covariate may well be a feature too, and labels that are only shown do no harm."""
    return labels.role not in (Role.COVARIATE, Role.NAMES) and len(labels.levels) > 1


def is_named_like(labels: Column, name: str) -> bool:
    """Whether ``name`` is that of the labels, or one that columns of labels often have."""
    has_replicates = len(labels.levels) < len(labels.codes)
    return name in labels.declared.names or (has_replicates and name.lower() in _LABEL_NAMES)


def n_combinations(column: NDArray, codes: NDArray) -> int:
    """Count the distinct pairs of a value and a code, over the rows."""
    return len(set(zip(column.tolist(), codes.tolist(), strict=True)))
