"""``y``, ``strata`` and ``clusters`` to integer codes, in the order of the rows of ``X``."""

import numbers
from enum import Enum
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from .alignment import Rows
from .containers import is_categorical, is_missing, row_names
from .messages import first_few
from .suspect_columns import check_not_in_table
from .suspect_labels import warn_of_lookalikes, warn_of_missing_marks

# What a missing value becomes when it is converted to text. "None" and "NA" can be real names.
_MISSING_AS_TEXT = {"", "nan", "NaN", "<NA>", "NaT"}


def check_groups(y: Any, rows: Rows, table: sparse.csc_array) -> tuple[NDArray, NDArray]:
    """The sorted group names, and each sample's index among them."""
    classes, labels = encode(y, "y", rows)
    fractional = [c for c in classes.tolist() if isinstance(c, numbers.Real) and float(c) % 1 != 0]
    if fractional and not is_categorical(y):
        raise ValueError(
            f"y is continuous ({first_few(fractional)}), but it must name groups. For a trend, use "
            'target_type="continuous" with the omnibus statistic. If these values are the '
            "groups' names, convert them to text or categories."
        )
    if len(classes) == len(labels) > 1:
        raise ValueError(
            f"y has a different label for each sample ({first_few(classes)}), so no group has "
            "replicates. Pass the group of each sample, not its ID."
        )
    check_not_in_table(y, "y", classes, labels, rows.X, table)
    return classes, labels


def encode(values: Any, name: str, rows: Rows) -> tuple[NDArray, NDArray]:
    """The distinct values, sorted, and the code of each row of ``X``."""
    column = as_column(values, name)
    order = rows.positions_in(values, name, len(column))
    if missing := missing_rows(column):
        raise ValueError(
            f"{name} has missing labels (NaN, None or blank) at rows "
            f"{first_few(row_names(values, missing))}. Label those samples, or remove them from "
            f"both X and {name}."
        )
    levels, codes = levels_and_codes(column, name)
    return levels, codes[order]


def levels_and_codes(column: NDArray, name: str) -> tuple[NDArray, NDArray]:
    try:
        levels, codes = np.unique(column, return_inverse=True)
    except TypeError as error:
        if len(kinds := set(map(type, column))) == 1 and issubclass(kind := kinds.pop(), Enum):
            occurring = set(column)
            members = {m: code for code, m in enumerate(m for m in kind if m in occurring)}
            return np.fromiter(members, dtype=object), np.array([members[m] for m in column])
        examples = {type(value): value for value in column}.values()
        raise TypeError(
            f"{name} mixes kinds of label ({first_few(examples)}). Use all text or all numbers."
        ) from error
    if levels.dtype == object and all(isinstance(v, str | numbers.Real) for v in levels):
        levels = np.array(levels.tolist())
    warn_of_lookalikes(levels, name)
    warn_of_missing_marks(levels, name)
    return levels, codes


def sets_with_several(codes: NDArray, sets: NDArray) -> list[int]:
    """Which of the ``sets``, numbered from 0, hold rows with different ``codes``."""
    first = np.unique(sets, return_index=True)[1]
    return np.unique(sets[codes != codes[first][sets]]).tolist()


def missing_rows(column: NDArray) -> list[int]:
    if column.dtype.kind in "biufmM":
        return np.flatnonzero(column != column).tolist()
    return [
        row
        for row, value in enumerate(column)
        if is_missing(value) or (isinstance(value, str) and value.strip() in _MISSING_AS_TEXT)
    ]


def as_column(values: Any, name: str) -> NDArray:
    # Lists go through objects, as NumPy would turn a NaN among strings into the text "nan".
    column = np.asarray(values, dtype=object if isinstance(values, list | tuple) else None)
    if np.ma.is_masked(values):
        column = np.where(values.mask, np.array(None), column)
    if column.ndim == 2 and column.shape[1] == 1:
        column = column[:, 0]
    if column.ndim != 1:
        found = f"has shape {column.shape}" if column.ndim else f"is a {type(values).__name__}"
        remedy = 'Pass one column, such as metadata["group"].'
        if column.ndim == 2:
            remedy += ' To combine several into one: metadata.groupby(["site", "sex"]).ngroup().'
        elif isinstance(values, dict):
            remedy = f"If its keys are sample IDs, pass pandas.Series({name})."
        raise ValueError(
            f"{name} should be a 1d array with one label for each sample, but it {found}. {remedy}"
        )
    return column
