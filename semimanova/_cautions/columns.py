"""Numeric IDs and labels left in ``X``. They pass for features, and make groups look different."""

import re

import numpy as np
from numpy.typing import NDArray

from .._base.messages import first_few
from .._input.containers import SURE_ID_NAME, counts_up, is_id_name
from .._input.labels import Column
from .._input.stray_columns import (
    REFUSED_NAME,
    REMOVE_OR_RENAME,
    can_be_mistaken_for_a_feature,
    is_named_like,
    n_combinations,
)
from .._study.table import Table
from .causes import Cause
from .record import warn

# A measurement can have such a name too, so its numbers must also look like serial numbers.
_NUMBER_NAME = re.compile(r"(?i).*[ _.](no|number)")
_SERIAL_SPAN = 1.25  # serial numbers span at most this many times the number of rows
_FEWEST_ROW_NUMBERS = 8  # fewer counts rise by ones by chance
_MOST_INDICATORS = 100  # labels with more levels are not one-hot encoded in practice
_FEWEST_SORTED_IDS = 4  # fewer distinct values are in order by chance


def warn_of_ids(table: Table) -> None:
    names = table.names.features_as_text
    suspects = [position for position, name in names.items() if _is_named_id(table, position, name)]
    suspects = suspects or _row_numbers(table)
    if suspects:
        warn(
            Cause.ID_COLUMN,
            f"Column {first_few(table.names.of_features(suspects))} of X looks like an ID or a row "
            "number. If the rows are sorted by group, it makes the groups look different. It also "
            "distorts any relative abundances that were computed with it in the table. "
            f"{REMOVE_OR_RENAME}",
        )


def _is_named_id(table: Table, position: int, name: str) -> bool:
    """Whether a column's name suggests an ID, and its values bear that out."""
    # R's read.csv calls a first column without a header X.
    has_id_name = is_id_name(name) or (position == 0 and name == "X")
    has_refused_name = bool(REFUSED_NAME.fullmatch(name))
    if not (has_id_name or has_refused_name or _NUMBER_NAME.fullmatch(name)):
        return False
    if SURE_ID_NAME.fullmatch(name):
        return True

    column = table.dense_column(position)
    n_distinct = len(set(column))
    steps = np.diff(column)
    are_whole = not (column % 1).any()
    is_serial = are_whole and (np.ptp(column) < _SERIAL_SPAN * len(column) or (steps > 0).all())
    if n_distinct == len(column) > 1 and (has_id_name or is_serial):
        return True
    # An ID repeats where a subject has several rows, and those are usually in order.
    is_sorted = bool((steps >= 0).all()) and n_distinct >= _FEWEST_SORTED_IDS
    return has_refused_name and are_whole and is_sorted


def _row_numbers(table: Table) -> list[int]:
    """Return the positions of the columns that count up by ones, whatever their names."""
    if table.values.shape[0] < _FEWEST_ROW_NUMBERS:
        return []
    first_rows = table.values[:_FEWEST_ROW_NUMBERS].toarray()
    rising = np.flatnonzero((np.diff(first_rows, axis=0) > 0).all(axis=0))
    return [position for position in rising.tolist() if counts_up(table.dense_column(position))]


def warn_of_label_columns(labels: Column, table: Table) -> None:
    if not can_be_mistaken_for_a_feature(labels):
        return
    suspects = _columns_named_like(labels, table)
    relation = "is named like"
    if not suspects:
        suspects = _columns_equal_to(labels, table)
        relation = "equals"
    if suspects:
        warn(
            Cause.LABEL_COLUMN,
            f"Column {first_few(table.names.of_features(suspects))} of X {relation} "
            f"{labels.argument}. If it holds labels and not measurements, remove it: it makes the "
            "groups look different.",
        )


def _columns_named_like(labels: Column, table: Table) -> list[int]:
    derived_names = _derived_names(labels)
    suspects = []
    for position, name in table.names.features_as_text.items():
        if name in labels.declared.names:
            is_suspect = True
        elif is_named_like(labels, name):
            # Dividing by totals disguises the values of labels, but not their zeros.
            is_zero = table.dense_column(position) == 0
            follows_labels = n_combinations(is_zero, labels.codes) == len(labels.levels)
            is_suspect = follows_labels and not is_zero.all()
        else:
            is_suspect = name.casefold() in derived_names
        if is_suspect:
            suspects.append(position)
    return suspects


def _derived_names(labels: Column) -> set[str]:
    """Return the labels' name in lower case, and the names that pandas and R give to indicators."""
    endings = [""]
    if len(labels.levels) <= _MOST_INDICATORS:
        for level in labels.levels.tolist():
            endings += [f"_{level}", f".{level}", f"{level}"]
    names = [name for name in labels.declared.names if isinstance(name, str)]
    return {f"{name}{ending}".casefold() for name in names for ending in endings}


def _columns_equal_to(labels: Column, table: Table) -> list[int]:
    """Return the columns that equal the labels themselves, or else codes of them from 1 up."""
    # In a 0/1 table, a feature that marks one group equals its labels quite innocently.
    if (table.values.data == 1).all():
        return []
    if labels.levels.dtype.kind in "biuf":
        numbers = labels.levels[labels.codes].astype(float)
        nonzero = numbers[numbers != 0]
        candidates = _columns_starting_with(table, nonzero[:1], n_entries=len(nonzero))
        equal = [j for j in candidates if np.array_equal(table.dense_column(j), numbers)]
        if equal:
            return equal
    n_levels = len(labels.levels)
    if len(labels.codes) < n_levels + _FEWEST_ROW_NUMBERS:
        return []
    numbering = np.arange(1, n_levels + 1)
    coded = []
    for position in _columns_starting_with(table, numbering, n_entries=len(labels.codes)):
        column = table.dense_column(position)
        is_numbering = np.array_equal(np.unique(column), numbering)
        if is_numbering and n_combinations(column, labels.codes) == n_levels:
            coded.append(position)
    return coded


def _columns_starting_with(table: Table, first_values: NDArray, n_entries: int) -> list[int]:
    """Return the columns with ``n_entries`` non-zero values, the first among ``first_values``."""
    starts = table.values.indptr
    columns = np.flatnonzero(np.diff(starts) == n_entries)
    return columns[np.isin(table.values.data[starts[columns]], first_values)].tolist()
