"""Reading covariates as columns, in the order of the rows of ``X``."""

from collections.abc import Mapping, Sequence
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

_MOST_LISTED_NAMES = 5  # a longer list of distinct strings is read as values


def named_columns(table: Any, argument: str) -> list[tuple[Any, Any]]:
    """Split a DataFrame, mapping, array or Series into pairs of a name and a column.

    Each column stays in the kind of container that it came in, and so keeps its IDs and its type.
    """
    if isinstance(table, Mapping):
        return list(table.items())
    if hasattr(table, "iloc") and table.ndim == 2:
        return [(name, table.iloc[:, position]) for position, name in enumerate(table.columns)]
    if hasattr(table, "column_names") or hasattr(table, "get_columns"):  # pyarrow, polars
        names = getattr(table, "column_names", table.columns)
        return [(name, table[name]) for name in names]
    if isinstance(table, list | tuple):
        if _looks_like_names(table):
            raise ValueError(f"{argument} must hold values, not names. Pass metadata[{table!r}].")
        table = np.asarray(table, dtype=object)
    if sparse.issparse(table):
        table = table.toarray()
    if np.ndim(table) == 1:
        name = getattr(table, "name", None)
        if name is None or name == "":
            name = "x0"
        return [(name, table)]
    if np.ndim(table) != 2:
        raise ValueError(
            f"{argument} must be an array, Series or DataFrame with a row for each sample; got "
            f'{table!r:.60}. Pass the columns themselves, such as metadata[["age", "sex"]].'
        )
    if isinstance(table, np.matrix):
        table = np.asarray(table)
    return [(f"x{position}", table[:, position]) for position in range(table.shape[1])]


def _looks_like_names(items: Sequence[Any]) -> bool:
    """Whether a list holds only a few strings, all different."""
    if len(items) > _MOST_LISTED_NAMES:
        return False
    return all(isinstance(item, str) for item in items) and len(set(items)) == len(items)


def read_covariates(given: Any, rows: Rows) -> list[tuple[str, Column]]:
    """Return each covariate's name, and its values in the order of the rows of ``X``."""
    if _is_list_of_columns(given, rows.n_samples):
        raise ValueError(
            "covariates is a list of columns, which would be read as rows. Pass a DataFrame, or "
            'name them: {"age": age, "sex": sex}.'
        )
    covariates = []
    order = None
    matched_ids = None
    for name, values in named_columns(given, "covariates"):
        name = str(plain(name))
        described = f"Covariate {name!r}"
        column = as_column(values, described)
        ids = sample_ids(values)
        # Columns that share an index are matched once, and only the first carries any doubt.
        match = None
        if order is None or len(order) != len(column) or not same_order(ids, matched_ids):
            order, match = rows.positions_in(values, "covariates", len(column))
            matched_ids = ids
        missing = missing_rows(column)
        if missing:
            raise ValueError(
                f"{described} is missing (NaN, None or blank) at rows "
                f"{first_few(name_rows(values, missing))}. Fill it in, leave it out, or remove "
                "those samples from X, y and the covariates."
            )
        levels, codes, is_number = _levels_of(name, described, values, column)
        covariate = Column(
            argument="covariates",
            name=described,
            role=Role.COVARIATE,
            declared=read_declared(values),
            match=match,
            levels=levels,
            codes=codes[order],
            is_number=is_number,
        )
        covariates.append((name, covariate))
    n_columns = sum(1 if column.is_number else len(column.levels) for _, column in covariates)
    check_covariates_size(rows.n_samples, n_columns)
    return covariates


def _is_list_of_columns(given: Any, n_samples: int) -> bool:
    """Whether each item of a list has a value for each sample, and so cannot be a row."""
    if not isinstance(given, list | tuple) or len(given) in (0, n_samples):
        return False
    return all(np.shape(item) == (n_samples,) for item in given)


def _levels_of(
    name: str, described: str, values: Any, column: NDArray
) -> tuple[NDArray, NDArray, bool]:
    """Return a covariate's levels, each row's index among them, and whether it is numeric.

    ``values`` is the user's container, and ``column`` is the same as an array.
    """
    if column.dtype.kind in "mM" and not is_categorical(values):
        raise ValueError(
            f"{described} holds dates or durations. Convert it to a number, such as days, for a "
            "trend, or to text for batches."
        )
    is_number = is_numeric(values, column)
    if is_number:
        measured = _without_rounding(finite_numbers(values, column, described))
        levels, codes = np.unique(measured, return_inverse=True)
        may_be_id = is_id_name(name) and not (levels % 1).any()
    else:
        levels, codes = levels_and_codes(column, described)
        may_be_id = True
    if may_be_id and len(levels) == len(codes):
        raise ValueError(
            f"{described} has a different value for each sample ({first_few(column)}), so it is "
            "an ID. Leave it out. If it is a measurement, convert it to numbers, and give it a "
            "name that does not look like an ID."
        )
    return levels, codes, is_number


def _without_rounding(measured: NDArray) -> NDArray:
    """Make a column constant if it varies only because some rows were in single precision."""
    distinct = np.unique(measured)
    is_close = np.allclose(distinct, distinct[0], rtol=SINGLE_PRECISION, atol=0)
    if is_close and len(distinct) == 2 and (distinct % 1).any():
        return np.full(len(measured), distinct[0])
    return measured
