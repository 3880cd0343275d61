"""Numeric IDs and labels left in ``X``. They pass for features, and make groups look different."""

import re
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from .._warnings import warn
from .messages import column_names, first_few

_ID_NAME = re.compile(
    r"(?i:|unnamed: .*|index|level_0|row|sample|subject|patient|id|.*[ _.](id|no|number)"
    r"|(sample|subject|patient)id)|.*[a-z](ID|Id)"
)
_LABEL_NAMES = {"group", "label", "class", "target", "condition", "treatment", "block", "batch"}
_REMEDY = "Remove it (df.set_index or df.drop), or rename it if it is a feature."


def check_no_ids(X: Any, table: sparse.csc_array) -> None:
    for position, name in enumerate(getattr(X, "columns", ())):
        if isinstance(name, str) and _ID_NAME.fullmatch(name):
            column = _column(table, position)
            if len(set(column)) == len(column) > 1 and not (column % 1).any():
                raise ValueError(
                    f"In X, column {name!r} holds {int(column[0])} and another whole number for "
                    f"each sample, so it seems to be an ID. {_REMEDY}"
                )


def check_not_in_table(
    given: Any, argument: str, levels: NDArray, codes: NDArray, X: Any, table: sparse.csc_array
) -> None:
    """An error for a column that is named like ``given`` and repeats it; else a warning."""
    own_names = list(getattr(given, "columns", [getattr(given, "name", None)]))
    for position, name in enumerate(getattr(X, "columns", ())):
        if isinstance(name, str) and (name in own_names or name.lower() in _LABEL_NAMES):
            column = _column(table, position)
            if len(set(zip(column, codes, strict=True))) == len(set(column)) == len(levels) > 1:
                raise ValueError(
                    f"Column {name!r} of X holds the labels of {argument} (such as "
                    f"{column[0]:g}), not a measurement. {_REMEDY}"
                )
    # In a 0/1 table, a feature that marks one group equals its labels quite innocently.
    if levels.dtype.kind in "iuf" and len(levels) > 1 and (table.data != 1).any():
        values = levels[codes].astype(float)
        suspects = np.flatnonzero(np.diff(table.indptr) == np.count_nonzero(values))
        suspects = suspects[table.data[table.indptr[suspects]] == values[values != 0][0]]
        if equal := [j for j in suspects if np.array_equal(_column(table, j), values)]:
            warn(
                f"Column {first_few(column_names(X, equal))} of X equals {argument}. If it holds "
                "labels and not measurements, remove it: it makes the groups look different."
            )


def _column(table: sparse.csc_array, position: int) -> NDArray:
    return table[:, [position]].toarray().ravel()
