"""``y``, ``strata`` and ``clusters`` to integer codes, in the order of the rows of ``X``."""

import numbers
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from .._warnings import warn
from .columns import check_not_in_table
from .messages import first_few, row_names, sample_ids
from .table import is_missing

# What a missing value becomes when it is converted to text. "None" and "NA" can be real names.
_MISSING_AS_TEXT = {"", "nan", "NaN", "<NA>", "NaT"}
_TRANSPOSE = "If X has a row for each feature and a column for each sample, pass X.T."


def check_groups(y: Any, X: Any, table: sparse.csc_array) -> tuple[NDArray, NDArray]:
    """The sorted group names, and each sample's index among them."""
    classes, labels = encode(y, "y", X, table.shape)
    fractional = [c for c in classes.tolist() if isinstance(c, numbers.Real) and float(c) % 1 != 0]
    if fractional:
        raise ValueError(
            f"y is continuous ({first_few(fractional)}), but it must name groups. Bin it, or, if "
            "these values are the groups' names, convert them to text."
        )
    if len(classes) == len(labels) > 1:
        raise ValueError(
            f"y has a different label for each sample ({first_few(classes)}), so no group has "
            "replicates. Pass the group of each sample, not its ID."
        )
    check_not_in_table(y, "y", classes, labels, X, table)
    return classes, labels


def encode(values: Any, name: str, X: Any, shape: tuple[int, int]) -> tuple[NDArray, NDArray]:
    """The distinct values, sorted, and the code of each row of ``X``."""
    column = _as_column(values, name)
    order = _align(values, name, X, shape, len(column))
    missing = [
        row
        for row, value in enumerate(column)
        if is_missing(value) or (isinstance(value, str) and value.strip() in _MISSING_AS_TEXT)
    ]
    if missing:
        raise ValueError(
            f"{name} has missing labels (NaN, None or blank) at rows "
            f"{first_few(row_names(values, missing))}. Label those samples, or remove them from "
            f"both X and {name}."
        )
    try:
        levels, codes = np.unique(column, return_inverse=True)
    except TypeError as error:
        examples = {type(value): value for value in column}.values()
        raise TypeError(
            f"{name} mixes kinds of label ({first_few(examples)}). Use all text or all numbers."
        ) from error
    if levels.dtype == object and all(isinstance(v, str | numbers.Real) for v in levels):
        levels = np.array(levels.tolist())
    _warn_of_lookalikes(levels, name)
    return levels, codes[order]


def _as_column(values: Any, name: str) -> NDArray:
    # Lists go through objects, as NumPy would turn a NaN among strings into the text "nan".
    column = np.asarray(values, dtype=object if isinstance(values, list | tuple) else None)
    if np.ma.is_masked(values):
        column = np.where(values.mask, np.array(None), column)
    if column.ndim == 2 and column.shape[1] == 1:
        column = column[:, 0]
    if column.ndim != 1:
        found = f"has shape {column.shape}" if column.ndim else f"is a {type(values).__name__}"
        raise ValueError(
            f"{name} should be a 1d array with one label for each sample, but it {found}. "
            'Pass one column, such as metadata["group"].'
        )
    return column


def _align(values: Any, name: str, X: Any, shape: tuple[int, int], length: int) -> NDArray:
    """For each row of ``X``, its position in ``values``."""
    rows, ids = sample_ids(X), sample_ids(values)
    if rows is not None and ids is not None and not rows.equals(ids):
        row_set, id_set = set(rows), set(ids)
        if row_set == id_set:
            if not (rows.is_unique and ids.is_unique):
                repeated = [*rows[rows.duplicated()], *ids[ids.duplicated()]]
                raise ValueError(
                    f"X and {name} list their samples in different orders, and duplicate IDs "
                    f"({first_few(dict.fromkeys(repeated))}) cannot be matched. Make the IDs "
                    "unique."
                )
            warn(
                f"{name} lists the samples of X in another order, and was aligned with X by ID. "
                f"Pass {name}.loc[X.index] to do so yourself, or {name}.to_numpy() to match by "
                "position. Arguments without IDs were not reordered: they must follow X."
            )
            return ids.get_indexer(rows)
        transposed = id_set == set(getattr(X, "columns", ())) and not is_default_index(ids)
        if transposed or not (is_default_index(rows) or is_default_index(ids)):
            only_rows = first_few(i for i in rows if i not in id_set) or "none"
            only_ids = first_few(i for i in ids if i not in row_set) or "none"
            remedy = f"Select the same samples in both, such as with {name}.loc[X.index]."
            raise ValueError(
                f"X and {name} have different sample IDs. Only in X: {only_rows}. Only in {name}: "
                f"{only_ids}. {_TRANSPOSE if transposed or length == shape[1] else remedy}"
            )
    if length != shape[0]:
        remedy = _TRANSPOSE if length == shape[1] else "Give one label for each row of X."
        raise ValueError(
            f"Found inconsistent numbers of samples: X has {shape[0]} rows and {name} has "
            f"{length} labels. {remedy}"
        )
    return np.arange(length)


def is_default_index(ids: Any) -> bool:
    return ids.dtype.kind in "iu" and np.array_equal(ids, np.arange(len(ids)))


def _warn_of_lookalikes(levels: NDArray, name: str) -> None:
    spellings: dict[str, list[str]] = {}
    for level in levels.tolist():
        if isinstance(level, str):
            spellings.setdefault(level.strip().casefold(), []).append(level)
    if alike := [level for same in spellings.values() if len(same) > 1 for level in same]:
        warn(
            f"{name} has labels that differ only in case or outer spaces: {first_few(alike)}. "
            "They are treated as different; correct them if they are the same."
        )
