"""Reading ``X``, from any container, as a float64 CSC array of its non-zero entries."""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from sklearn.utils import check_array

from .._base.messages import first_few
from .._study.table import Table
from .cells import as_numbers
from .containers import is_unnamed, read_names

_LARGEST_LOG = 1e50  # keeps squares and their products finite


def read_table(X: Any, *, log_transform: bool) -> Table:
    """Read the values and the names of ``X``. The values share no memory with it."""
    if X is None:
        raise ValueError("X is None. Pass a table with a row for each sample.")
    values = X if sparse.issparse(X) else as_numbers(X)
    if values.ndim != 2 or 0 in values.shape or values.dtype.kind not in "biuf":
        # Only for its errors: it swaps the warning filters, which is not safe in threads.
        values = check_array(values, accept_sparse=True, dtype=np.float64, ensure_all_finite=False)
    values = by_column(values.astype(np.float64, copy=False))
    table = Table(values, read_names(X), container=X)
    _check_finite(table)
    _check_scale(table, log_transform)
    return table


def _check_finite(table: Table) -> None:
    entries = table.values.data
    if np.isfinite(entries).all():
        return
    is_missing = np.isnan(entries)
    if is_missing.any():
        _check_no_blank_lines(table, is_missing)
        raise ValueError(
            f"X contains NaN {where(table, is_missing)}. If it means not detected, fill it with 0 "
            "(X.fillna(0) or np.nan_to_num); if the value is unknown, remove the sample or the "
            "feature."
        )
    raise ValueError(
        f"X contains infinite values {where(table, np.isinf(entries))}. If they come from log(0) "
        "or a division by 0, pass the original measurements, with 0 for absent."
    )


def _check_scale(table: Table, log_transform: bool) -> None:
    """Raise an error if measurements are negative, or if logs are too large to be logs."""
    entries = table.values.data
    if log_transform:
        is_negative = entries < 0
        if is_negative.any():
            raise ValueError(
                f"Negative values in data {where(table, is_negative)}. Pass measurements on their "
                "natural scale, neither centered nor logged. If they are logs already, with 0 for "
                "absent, set log_transform=False: for a test, "
                "PermutationMANOVA(PenaltySelector(SemicontinuousGaussian(log_transform=False)))."
            )
    else:
        is_huge = np.abs(entries) > _LARGEST_LOG
        if is_huge.any():
            raise ValueError(
                f"X has values too large to be logs {where(table, is_huge)}. Set "
                "log_transform=True."
            )


def _check_no_blank_lines(table: Table, is_missing: NDArray) -> None:
    """Raise an error if a row or a column has no name and no value.

    Such a line comes from a file's layout, and must not be filled with zeros. ``is_missing`` marks
    the NaN among the table's stored entries.
    """
    n_samples, n_features = table.values.shape
    entries = table.values.tocoo(copy=False)
    blank_rows = np.flatnonzero(np.bincount(entries.row[is_missing]) == n_features)
    blank_columns = np.flatnonzero(np.bincount(entries.col[is_missing]) == n_samples)
    blank_lines = {
        "rows": table.names.of_samples(blank_rows),
        "columns": table.names.of_features(blank_columns),
    }
    for axis, (kind, names) in enumerate(blank_lines.items()):
        if names and all(map(is_unnamed, names)):
            raise ValueError(
                f"In X, {kind} {first_few(names)} are NaN throughout. They come from blank lines "
                f'or trailing separators in a file. Remove them: X.dropna(how="all", axis={axis}).'
            )


def by_column(values: Any) -> sparse.csc_array:
    """Copy a dense or sparse matrix to a CSC array that stores no zeros and no duplicates."""
    if sparse.issparse(values):
        copied = sparse.csc_array(values.tocsc(copy=True))
        copied.sum_duplicates()
        copied.eliminate_zeros()
        return copied

    # Several times faster than SciPy's conversion, which goes through coordinates and a sort.
    n_rows, n_columns = values.shape
    index_type = np.int32 if values.size < 2**31 else np.int64
    columns = np.ascontiguousarray(values.T)
    present = columns != 0
    n_present = np.count_nonzero(present, axis=1)
    column_starts = np.append(0, np.cumsum(n_present)).astype(index_type)
    positions = np.flatnonzero(present)  # in the columns laid end to end
    rows = np.tile(np.arange(n_rows, dtype=index_type), n_columns)[positions]
    entries = columns.ravel()[positions]
    return sparse.csc_array((entries, rows, column_starts), shape=values.shape)


def where(table: Table, is_offending: NDArray) -> str:
    """Name the rows and the columns of the non-zero entries that ``is_offending`` marks."""
    entries = np.flatnonzero(is_offending)
    rows = np.unique(table.values.indices[entries])
    columns = np.unique(np.searchsorted(table.values.indptr, entries, side="right") - 1)
    row_names = first_few(table.names.of_samples(rows))
    column_names = first_few(table.names.of_features(columns))
    return f"(rows {row_names}; columns {column_names})"
