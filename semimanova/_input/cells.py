"""Converting the cells of a dense table to numbers, or saying why some are not numbers."""

import numbers
import re
from collections.abc import Callable
from decimal import Decimal
from typing import Any, NoReturn

import numpy as np
from numpy.typing import NDArray

from .._base.messages import first_few, plain
from .._study.table import Names
from .containers import check_container, is_missing, is_unnamed, read_names

_NUMBER_TYPES = (numbers.Real, np.bool_, Decimal)
# How the names of the types for categories and times begin, in pandas and in polars.
_REFUSED_DTYPES = ("category", "date", "timedelta", "Date", "Time", "Duration")
_HEADERS_LOOKED_AT = 3  # a title or a second header leaves blanks among the first few names
_MOVE_OUT = "Move IDs, labels and taxonomy out of the table (df.set_index or df.drop)."
_CONVERT = (
    'Convert numbers stored as text (read_csv(..., decimal=",") for decimal commas, thousands= '
    'for separators), with 0 for values such as "<LOD" that mean not detected.'
)
_READ_AGAIN = (
    'Read the file with its own separator (read_csv(..., sep="\\t") or sep=";"), and with '
    "skiprows= for any title rows."
)


def as_numbers(X: Any) -> NDArray:
    """Return ``X`` as an array of numbers, with NaN for what is missing.

    Text is refused, even if it reads as a number. The caller checks the shape.
    """
    check_container(X)
    if np.ma.is_masked(X):
        return np.ma.filled(X.astype(float), np.nan)
    if hasattr(X, "columns"):
        _check_frame(X)
        if hasattr(X, "iloc") and all(dtype.kind in "biuf" for dtype in X.dtypes):
            return X.to_numpy(dtype=np.float64, na_value=np.nan)  # nullable types, without objects
    try:
        values = np.asarray(X)
    except ValueError as error:
        raise ValueError(
            "The rows of X differ in length. Give every sample every feature."
        ) from error
    if values.dtype.kind in "US" and not isinstance(X, np.ndarray):
        values = np.asarray(X, dtype=object)  # one string turns a whole list into text
    if values.ndim != 2 or values.dtype.kind in "biufc" or not values.size:
        return values

    values = values.astype(object)
    missing = _each(is_missing, values)
    is_number = _each(lambda value: isinstance(value, _NUMBER_TYPES), values)
    is_wrong = ~(missing | is_number)
    if is_wrong.any():
        _refuse_cells(read_names(X), values, is_wrong)
    return np.where(missing, np.nan, values).astype(np.float64)


def _check_frame(X: Any) -> None:
    """Raise an error if a DataFrame is empty, or has a column of categories or times."""
    if 0 in X.shape:
        lacking = "rows" if X.shape[1] else "columns"
        raise ValueError(
            f"X has no {lacking} (shape {X.shape}). That comes from a "
            "filter that kept nothing: compare its pattern with the file's own names. Or the file "
            f"was read with the wrong separator. {_READ_AGAIN}"
        )
    for position, dtype in enumerate(X.dtypes):
        if str(dtype).startswith(_REFUSED_DTYPES):
            found = _describe_non_number(read_names(X), [position], np.asarray(X)[0, position])
            raise ValueError(f"{found} ({dtype}). {_MOVE_OUT}")


def _refuse_cells(names: Names, values: NDArray, is_wrong: NDArray) -> NoReturn:
    """Raise an error that names the likeliest reason why some cells are not numbers.

    ``is_wrong`` marks those cells. It and ``values`` have the shape (samples, features).
    """
    n_samples, n_features = values.shape
    # A value that cannot be read as a number says most about the cause.
    is_unreadable = is_wrong.copy()
    is_unreadable[is_wrong] = _each(_is_unreadable, values[is_wrong])
    rows, columns = np.nonzero(is_unreadable if is_unreadable.any() else is_wrong)
    value = values[rows[0], columns[0]]
    offenders = list(dict.fromkeys(columns.tolist()))
    first_name = names.of_features(offenders)[0]
    message = _describe_non_number(names, offenders, value)

    if not isinstance(value, str | bytes):
        raise TypeError(
            f"{message}: each argument must be neither a string nor an object, but a number. "
            f"{_MOVE_OUT}"
        )
    if not is_unreadable.any():
        raise ValueError(
            f"In X, column {plain(first_name)!r} holds {plain(value)!r}: a "
            "number stored as text, as happens when a table with a row of text is transposed. If "
            "these are measurements, convert them with X.astype(float). If they are IDs, move "
            "them out (df.set_index or df.drop)."
        )

    text_rows = np.unique(rows)
    in_most_columns = n_features > 1 and 2 * len(offenders) > n_features
    in_few_rows = 2 * len(text_rows) < n_samples
    if in_most_columns and in_few_rows:
        raise ValueError(
            f"In X, row {first_few(names.of_samples(text_rows))} holds text, such as "
            f"{plain(value)!r}. If it is taxonomy or another annotation, drop that column before "
            "transposing the table (df.drop). If it is a title or a second header, "
            "read the file with skiprows=."
        )

    row_names = names.of_samples(range(min(_HEADERS_LOOKED_AT, n_samples)))
    column_names = names.of_features(offenders[:_HEADERS_LOOKED_AT])
    n_unnamed = sum(is_unnamed(name) for name in row_names + column_names)
    if n_unnamed > 1 or is_missing(first_name):
        raise ValueError(
            f"{message}, and some rows or columns have no name. If the file has a title, a second "
            "header or a row of units, read it with skiprows=."
        )
    if n_features == 1:
        separators = re.findall("[\t;,]", str(value))
        if len(separators) > 1:
            raise ValueError(f"{message}. {_READ_AGAIN}")
    raise ValueError(f"{message}. {_MOVE_OUT} {_CONVERT}")


def _each(predicate: Callable[[Any], bool], values: NDArray) -> NDArray:
    """Apply ``predicate`` to each cell, and return a mask of the same shape as ``values``."""
    # Not np.vectorize: from Python 3.14 on, it warns when the predicate compares a NaN.
    return np.fromiter(map(predicate, values.flat), bool, values.size).reshape(values.shape)


def _is_unreadable(value: Any) -> bool:
    try:
        float(value)
    except (TypeError, ValueError):
        return True
    return False


def _describe_non_number(names: Names, columns: list[int], value: Any) -> str:
    """Say which ``columns`` are not numeric, with a ``value`` from the first as an example."""
    offenders = names.of_features(columns)
    finding = f"column {offenders[0]!r:.80} holds {plain(value)!r:.80}, which is not a measurement"
    if len(offenders) > 1:
        return f"X is not numeric in columns {first_few(offenders)}: {finding}"
    return f"In X, {finding}"
