"""Numeric IDs and labels left in ``X``. They pass for features, and make groups look different."""

import re
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from .._base.messages import first_few
from .._input.containers import (
    SURE_ID_NAME,
    column_names,
    counts_up,
    is_id_name,
    own_names,
    text_names,
)
from .._input.labels import Column, Role
from .._input.table import Table
from .causes import Cause
from .record import warn

# A column with one of these names and a different whole number in each row is refused. A name
# that a measurement could have, such as "16S copy number" or "plasma NO", never is.
_REFUSED_NAME = re.compile(
    r"(?i:|unnamed: .*|index|level_0|row|id|(sample|subject|patient)([ _.]?(id|no|number))?"
    r"|(participant|run)[ _.](no|number)|.*[ _.]id)|.*[a-z](ID|Id)"
)
# Those get a warning if their numbers rise row by row, or lie as close together as serial numbers:
# over a span of at most so many times the number of rows.
_NUMBER_NAME, _SERIAL_SPAN = re.compile(r"(?i).*[ _.](no|number)"), 1.25
_FEWEST_ROW_NUMBERS = 8  # fewer counts rise by ones by chance
_MOST_INDICATORS = 100  # labels with more levels are not one-hot encoded in practice
_LABEL_NAMES = {"group", "label", "class", "target", "condition", "treatment", "block", "batch"}
_REMEDY = "Remove it (df.set_index or df.drop), or rename it if it is a feature."
_FEWEST_SORTED_IDS = 4  # fewer distinct values are in order by chance


def warn_of_ids(read: Table) -> None:
    X, table = read
    suspects, n = [], table.shape[0]
    for position, name in text_names(X).items():
        # R's read.csv calls a first column without a header X.
        is_named = is_id_name(name) or (position, name) == (0, "X")
        if is_named or _REFUSED_NAME.fullmatch(name) or _NUMBER_NAME.fullmatch(name):
            column = _column(table, position)
            is_distinct = len(set(column)) == n > 1
            if is_distinct and not (column % 1).any() and _REFUSED_NAME.fullmatch(name):
                raise ValueError(
                    f"In X, column {name!r} holds {int(column[0])} and another whole number for "
                    f"each sample, so it seems to be an ID. {_REMEDY}"
                )
            is_serial = np.ptp(column) < _SERIAL_SPAN * n or (np.diff(column) > 0).all()
            is_serial &= not (column % 1).any()
            # An ID repeats where a subject has several rows, and those are usually in order.
            is_sorted = (np.diff(column) >= 0).all() and len(set(column)) >= _FEWEST_SORTED_IDS
            is_sorted &= bool(_REFUSED_NAME.fullmatch(name)) and not (column % 1).any()
            if (
                (is_distinct and (is_named or is_serial))
                or is_sorted
                or SURE_ID_NAME.fullmatch(name)
            ):
                suspects.append(name)
    if not suspects and n >= _FEWEST_ROW_NUMBERS:
        rising = (np.diff(table[:_FEWEST_ROW_NUMBERS].toarray(), axis=0) > 0).all(axis=0)
        numbered = [j for j in np.flatnonzero(rising).tolist() if counts_up(_column(table, j))]
        suspects = column_names(X, numbered)
    if suspects:
        warn(
            Cause.ID_COLUMN,
            f"Column {first_few(suspects)} of X looks like an ID or a row number. If the rows are "
            "sorted by group, it makes the groups look different. It also distorts any relative "
            f"abundances that were computed with it in the table. {_REMEDY}",
        )


def warn_of_label_columns(labels: Column) -> None:
    """An error for a column that is named like the labels and repeats them; else a warning."""
    if labels.role in (Role.COVARIATE, Role.NAMES):
        return
    argument, levels, codes = labels.argument, labels.levels, labels.codes
    X, table, names, suspects = labels.rows.X, labels.rows.values, own_names(labels.given), []
    relatives = _derived_names(names, levels)
    for position, name in text_names(X).items():
        is_label_name = name.lower() in _LABEL_NAMES and len(levels) < len(codes)
        if len(levels) > 1 and (name in names or is_label_name):
            column = _column(table, position)
            if _n_combinations(column, codes) == len(set(column)) == len(levels):
                raise ValueError(
                    f"Column {name!r} of X holds the labels of {argument} (such as "
                    f"{column[0]:g}), not a measurement. {_REMEDY}"
                )
            # Dividing by totals disguises the values of labels, but not their zeros.
            if name in names or (
                column.any() and _n_combinations(column == 0, codes) == len(levels)
            ):
                suspects.append(position)
        elif len(levels) > 1 and name.casefold() in relatives:
            suspects.append(position)
    if suspects:
        found = "is named like"
    else:
        found, suspects = "equals", _columns_equal_to(levels, codes, table)
    if suspects:
        warn(
            Cause.LABEL_COLUMN,
            f"Column {first_few(column_names(X, suspects))} of X {found} {argument}. If it holds "
            "labels and not measurements, remove it: it makes the groups look different.",
        )


def _derived_names(names: list[Any], levels: NDArray) -> set[str]:
    """In any case, and as pandas.get_dummies and R's model.matrix name their indicators."""
    endings = [""]
    if len(levels) <= _MOST_INDICATORS:
        endings += [f"{mark}{level}" for level in levels.tolist() for mark in ("_", ".", "")]
    return {f"{name}{end}".casefold() for name in names if isinstance(name, str) for end in endings}


def _columns_equal_to(levels: NDArray, codes: NDArray, table: sparse.csc_array) -> list[int]:
    """To the labels themselves, or to codes of them from 1 up."""
    # In a 0/1 table, a feature that marks one group equals its labels quite innocently.
    if len(levels) == 1 or (table.data == 1).all():
        return []
    lengths, found = np.diff(table.indptr), []
    if levels.dtype.kind in "biuf":
        values = levels[codes].astype(float)
        suspects = np.flatnonzero(lengths == np.count_nonzero(values))
        suspects = suspects[table.data[table.indptr[suspects]] == values[values != 0][0]]
        found = [j for j in suspects if np.array_equal(_column(table, j), values)]
    if found or len(codes) < len(levels) + _FEWEST_ROW_NUMBERS:
        return found
    numbering, full = np.arange(1, len(levels) + 1), np.flatnonzero(lengths == len(codes))
    numbered = full[np.isin(table.data[table.indptr[full]], numbering)].tolist()
    columns = ((j, _column(table, j)) for j in numbered)
    return [
        j
        for j, column in columns
        if np.array_equal(np.unique(column), numbering)
        and _n_combinations(column, codes) == len(levels)
    ]


def _n_combinations(column: NDArray, codes: NDArray) -> int:
    return len(set(zip(column.tolist(), codes.tolist(), strict=True)))


def _column(table: sparse.csc_array, position: int) -> NDArray:
    column, entries = np.zeros(table.shape[0]), slice(*table.indptr[position : position + 2])
    column[table.indices[entries]] = table.data[entries]
    return column
