"""Covariates to columns, in the order of the rows of ``X``."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from .._base.messages import first_few, plain
from .._scores.log_table import SINGLE_PRECISION
from .alignment import Rows, same_order
from .containers import is_categorical, is_id_name, name_rows, read_declared, sample_ids
from .labels import (
    Column,
    Role,
    as_column,
    finite_numbers,
    is_numeric,
    levels_and_codes,
    missing_rows,
)
from .limits import check_covariates_size


def named_columns(table: Any, argument: str) -> list[tuple[Any, Any]]:
    """Each column of a DataFrame, mapping, array or Series, in the container that it came in."""
    if isinstance(table, Mapping):
        return list(table.items())
    if hasattr(table, "iloc") and table.ndim == 2:
        return [(name, table.iloc[:, place]) for place, name in enumerate(table.columns)]
    if hasattr(table, "column_names") or hasattr(table, "get_columns"):  # pyarrow, polars
        return [(name, table[name]) for name in getattr(table, "column_names", table.columns)]
    if isinstance(table, list | tuple):
        if all(isinstance(name, str) for name in table) and len(set(table)) == len(table) < 6:
            raise ValueError(f"{argument} must hold values, not names. Pass metadata[{table!r}].")
        table = np.asarray(table, dtype=object)
    table = table.toarray() if sparse.issparse(table) else table
    if np.ndim(table) == 1:
        name = getattr(table, "name", None)
        return [("x0" if name is None or name == "" else name, table)]
    if np.ndim(table) != 2:
        raise ValueError(
            f"{argument} must be an array, Series or DataFrame with a row for each sample; got "
            f'{table!r:.60}. Pass the columns themselves, such as metadata[["age", "sex"]].'
        )
    table = np.asarray(table) if isinstance(table, np.matrix) else table
    return [(f"x{place}", table[:, place]) for place in range(table.shape[1])]


def read_covariates(given: Any, rows: Rows) -> list[tuple[str, Column]]:
    n = rows.n_samples
    is_list = isinstance(given, list | tuple) and 0 < len(given) != n
    if is_list and all(np.shape(item) == (n,) for item in given):
        raise ValueError(
            "covariates is a list of columns, which would be read as rows. Pass a DataFrame, or "
            'name them: {"age": age, "sex": sex}.'
        )
    covariates, order, ids = [], None, None
    for name, values in named_columns(given, "covariates"):
        name = str(plain(name))
        column, match = as_column(values, described := f"Covariate {name!r}"), None
        if order is None or len(order) != len(column) or not same_order(sample_ids(values), ids):
            ids = sample_ids(values)
            order, match = rows.positions_in(values, "covariates", len(column))
        if missing := missing_rows(column):
            raise ValueError(
                f"{described} is missing (NaN, None or blank) at rows "
                f"{first_few(name_rows(values, missing))}. Fill it in, leave it out, or remove "
                "those samples from X, y and the covariates."
            )
        levels, codes, numeric = _levels_of(name, described, values, column)
        covariate = Column(
            argument="covariates",
            name=described,
            role=Role.COVARIATE,
            declared=read_declared(values),
            match=match,
            levels=levels,
            codes=codes[order],
            is_number=numeric,
        )
        covariates.append((name, covariate))
    check_covariates_size(n, sum(1 if c.is_number else len(c.levels) for _, c in covariates))
    return covariates


def _levels_of(
    name: str, described: str, values: Any, column: NDArray
) -> tuple[NDArray, NDArray, bool]:
    if column.dtype.kind in "mM" and not is_categorical(values):
        raise ValueError(
            f"{described} holds dates or durations. Convert it to a number, such as days, for a "
            "trend, or to text for batches."
        )
    if numeric := is_numeric(values, column):
        measured = _without_rounding(finite_numbers(values, column, described))
        levels, codes = np.unique(measured, return_inverse=True)
    else:
        levels, codes = levels_and_codes(column, described)
    is_id = not numeric or (is_id_name(name) and not (levels % 1).any())
    if is_id and len(levels) == len(codes):
        raise ValueError(
            f"{described} has a different value for each sample ({first_few(column)}), so it is "
            "an ID. Leave it out. If it is a measurement, convert it to numbers, and give it a "
            "name that does not look like an ID."
        )
    return levels, codes, numeric


def _without_rounding(measured: NDArray) -> NDArray:
    """A constant that some rows stored in single precision is still a constant."""
    distinct = np.unique(measured)
    is_close = np.allclose(distinct, distinct[0], rtol=SINGLE_PRECISION, atol=0)
    if is_close and len(distinct) == 2 and (distinct % 1).any():
        return np.full(len(measured), distinct[0])
    return measured
