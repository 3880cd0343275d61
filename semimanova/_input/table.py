"""``X``, in any container, to a float64 CSC array of its non-zero entries."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from sklearn.utils import check_array

from .._base.messages import first_few
from .cells import as_numbers
from .containers import column_names, is_unnamed, row_names

_LARGEST_LOG = 1e50  # keeps squares and their products finite


class Table(NamedTuple):
    X: Any  # as given, for its names
    values: sparse.csc_array


def read_table(X: Any, *, log_transform: bool) -> sparse.csc_array:
    """The result shares no memory with ``X``."""
    if X is None:
        raise ValueError("X is None. Pass a table with a row for each sample.")
    values = X if sparse.issparse(X) else as_numbers(X)
    if values.ndim != 2 or 0 in values.shape or values.dtype.kind not in "biuf":
        # Only for its errors: it swaps the warning filters, which is not safe in threads.
        values = check_array(values, accept_sparse=True, dtype=np.float64, ensure_all_finite=False)
    table = by_column(values.astype(np.float64, copy=False))

    if not np.isfinite(table.data).all():
        if (missing := np.isnan(table.data)).any():
            _refuse_blank_lines(X, table, missing)
            raise ValueError(
                f"X contains NaN {where(X, table, missing)}. If it means not detected, fill it "
                "with 0 (X.fillna(0) or np.nan_to_num); if the value is unknown, remove the sample "
                "or the feature."
            )
        raise ValueError(
            f"X contains infinite values {where(X, table, np.isinf(table.data))}. If they come "
            "from log(0) or a division by 0, pass the original measurements, with 0 for absent."
        )
    if log_transform and (negative := table.data < 0).any():
        raise ValueError(
            f"Negative values in data {where(X, table, negative)}. Pass measurements on their "
            "natural scale, neither centered nor logged. If they are logs already, with 0 for "
            "absent, set log_transform=False: for a test, "
            "PermutationMANOVA(PenaltySelector(SemicontinuousGaussian(log_transform=False)))."
        )
    if not log_transform and (huge := np.abs(table.data) > _LARGEST_LOG).any():
        raise ValueError(
            f"X has values too large to be logs {where(X, table, huge)}. Set log_transform=True."
        )
    return table


def _refuse_blank_lines(X: Any, table: sparse.csc_array, missing: NDArray) -> None:
    """A line with no name and no value is a file's layout, and must not be filled with zeros."""
    columns = table.tocoo(copy=False).col
    for axis, (lines, names) in enumerate([(table.indices, row_names), (columns, column_names)]):
        blank = names(X, np.flatnonzero(np.bincount(lines[missing]) == table.shape[1 - axis]))
        if blank and all(map(is_unnamed, blank)):
            raise ValueError(
                f"In X, {['rows', 'columns'][axis]} {first_few(blank)} are NaN throughout. They "
                "come from blank lines or trailing separators in a file. Remove them: "
                f'X.dropna(how="all", axis={axis}).'
            )


def by_column(values: Any) -> sparse.csc_array:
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


def where(X: Any, table: sparse.csc_array, offending: NDArray) -> str:
    entries = np.flatnonzero(offending)
    rows = np.unique(table.indices[entries])
    columns = np.unique(np.searchsorted(table.indptr, entries, side="right") - 1)
    return f"(rows {first_few(row_names(X, rows))}; columns {first_few(column_names(X, columns))})"
