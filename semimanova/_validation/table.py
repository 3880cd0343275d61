"""``X``, in any container, to a float64 CSC array of its non-zero entries."""

import numbers
from decimal import Decimal
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from sklearn.utils import check_array

from .columns import check_no_ids
from .messages import column_names, first_few, plain, row_names

_NUMBERS = (numbers.Real, np.bool_, Decimal)
_LARGEST_LOG = 1e50  # keeps squares and their products finite
_REMEDY = (
    "Move IDs, labels and taxonomy out of the table (df.set_index or df.drop). Convert numbers "
    'stored as text (read_csv(..., decimal=",") for decimal commas), with 0 for values such as '
    '"<LOD" that mean not detected.'
)


def check_table(X: Any, *, log_transform: bool, fitting: bool = True) -> sparse.csc_array:
    """The result shares no memory with ``X``."""
    if X is None:
        raise ValueError("X is None. Pass a table with a row for each sample.")
    values = X if sparse.issparse(X) else _as_numbers(X)
    table = _by_column(
        check_array(values, accept_sparse=True, dtype=np.float64, ensure_all_finite=False)
    )

    if not np.isfinite(table.data).all():
        if (missing := np.isnan(table.data)).any():
            raise ValueError(
                f"X contains NaN {_where(X, table, missing)}. If it means not detected, fill it "
                "with 0 (X.fillna(0) or np.nan_to_num); if the value is unknown, remove the sample "
                "or the feature."
            )
        raise ValueError(
            f"X contains infinite values {_where(X, table, np.isinf(table.data))}. If they come "
            "from log(0) or a division by 0, pass the original measurements, with 0 for absent."
        )
    if log_transform and (negative := table.data < 0).any():
        raise ValueError(
            f"Negative values in data {_where(X, table, negative)}. Pass measurements on their "
            "natural scale, neither centered nor logged. If they are logs already, with 0 for "
            "absent, set log_transform=False: for a test, "
            "PermutationMANOVA(PenaltySelector(SemicontinuousGaussian(log_transform=False)))."
        )
    if not log_transform and (huge := np.abs(table.data) > _LARGEST_LOG).any():
        raise ValueError(
            f"X has values too large to be logs {_where(X, table, huge)}. Set log_transform=True."
        )
    if not fitting:
        return table
    check_no_ids(X, table)
    if table.nnz == 0:
        raise ValueError(
            "X contains only zeros, so there is nothing to compare. Check how it was read and "
            "filtered: at least one value must be non-zero."
        )
    return table


def _by_column(values: Any) -> sparse.csc_array:
    if sparse.issparse(values):
        table = sparse.csc_array(values.tocsc(copy=True))
        table.sum_duplicates()
        table.eliminate_zeros()
        return table
    # Several times faster than SciPy's conversion, which goes through coordinates and a sort.
    columns = np.ascontiguousarray(values.T)
    present = columns != 0
    index_type = np.int32 if values.size < 2**31 else np.int64
    starts = np.append(0, np.cumsum(np.count_nonzero(present, axis=1))).astype(index_type)
    entries = np.flatnonzero(present)
    rows = np.tile(np.arange(len(values), dtype=index_type), len(columns))[entries]
    return sparse.csc_array((columns.ravel()[entries], rows, starts), shape=values.shape)


def _as_numbers(X: Any) -> NDArray:
    """An array of numbers, NaN for what is missing. Text is refused even if it reads as one."""
    if np.ma.is_masked(X):
        return np.ma.filled(X.astype(float), np.nan)
    for position, dtype in enumerate(X.dtypes if hasattr(X, "columns") else ()):
        if str(dtype).startswith(("category", "date", "timedelta", "Date", "Time", "Duration")):
            value = np.asarray(X)[0, position] if len(X) else None
            raise ValueError(f"{_not_a_number(X, [position], value)} ({dtype}). {_REMEDY}")
    if hasattr(X, "iloc") and X.ndim == 2 and all(dtype.kind in "biuf" for dtype in X.dtypes):
        return X.to_numpy(dtype=np.float64, na_value=np.nan)  # nullable types, without objects
    try:
        values = np.asarray(X)
    except ValueError as error:
        raise ValueError(
            "The rows of X differ in length. Give every sample every feature."
        ) from error
    if values.ndim == 0 and values.dtype == object:
        raise TypeError(
            f"X must be an array, a DataFrame or a sparse matrix; got {type(X).__name__}."
        )
    if values.dtype.kind in "US" and not isinstance(X, np.ndarray):
        values = np.asarray(X, dtype=object)  # one string turns a whole list into text
    if values.ndim != 2 or values.dtype.kind in "biufc":
        return values

    values = values.astype(object)
    missing = np.vectorize(is_missing, otypes=[bool])(values)
    wrong = ~missing & np.vectorize(lambda v: not isinstance(v, _NUMBERS), otypes=[bool])(values)
    if wrong.any():
        rows, columns = np.nonzero(wrong)
        # A value that cannot be read as a number says most about the cause.
        cells = zip(rows, columns, strict=True)
        row, column = next((c for c in cells if _unreadable(values[c])), (rows[0], columns[0]))
        value = values[row, column]
        message = _not_a_number(X, [column, *np.setdiff1d(columns, column)], value)
        if isinstance(value, str | bytes):
            raise ValueError(f"{message}. {_REMEDY}")
        raise TypeError(
            f"{message}: each argument must be neither a string nor an object, but a number. "
            f"{_REMEDY}"
        )
    return np.where(missing, np.nan, values).astype(np.float64)


def is_missing(value: Any) -> bool:
    """None, NaN, NaT, ``pandas.NA`` or a masked entry."""
    if value is None or value is np.ma.masked or type(value).__name__ == "NAType":
        return True
    return (value != value) is True or (value != value) is np.True_


def _unreadable(value: Any) -> bool:
    try:
        float(value)
    except (TypeError, ValueError):
        return True
    return False


def _not_a_number(X: Any, columns: list, value: Any) -> str:
    names = column_names(X, columns)
    others = f"X is not numeric in columns {first_few(names)}: " if len(names) > 1 else "In X, "
    return f"{others}column {plain(names[0])!r} holds {plain(value)!r}, which is not a measurement"


def _where(X: Any, table: sparse.csc_array, offending: NDArray) -> str:
    entries = np.flatnonzero(offending)
    rows = np.unique(table.indices[entries])
    columns = np.unique(np.searchsorted(table.indptr, entries, side="right") - 1)
    return f"(rows {first_few(row_names(X, rows))}; columns {first_few(column_names(X, columns))})"
