"""Covariates to standardized columns, in the order of the rows of ``X``."""

import numbers
import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from decimal import Decimal
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from .._log_table import SINGLE_PRECISION
from .._warnings import warn
from .alignment import Rows, same_order
from .containers import is_categorical, row_names, sample_ids
from .labels import as_column, levels_and_codes, missing_rows
from .limits import check_covariates_size
from .messages import first_few, plain
from .suspect_columns import is_id_name
from .suspect_labels import warn_of_far_values, warn_of_misspellings

_MANY_LEVELS = 10
_NUMBER_AS_TEXT = re.compile(r"\s*[<>]?\s*[-+]?[\d.,]*\d([eE][-+]?\d+)?\s*%?\s*")
# With another word in front, most are measurements: leaf_litter, days_in_hospital, km_run.
_CODE_NAME = re.compile(
    r"(?i)((seq|sequencing|pcr|ms|lcms|extraction|library|prep|collection|sampling|recruitment|"
    r"study|trial|field|mouse)[ _.]?|.*[ _.](?=.+[ _.](no|nr|number|code)$))?"
    r"(batch|plate|site|run|lane|block|cage|cent(er|re)|cohort|hospital|region|operator|family|"
    r"litter|race|ethnicity)([ _.]?(no|nr|num|number|code))?"
)


@dataclass(frozen=True)
class Covariate:
    name: str
    values: NDArray  # numbers, or the codes of categories
    is_numeric: bool

    def take(self, rows: NDArray) -> "Covariate":
        return replace(self, values=self.values[rows])

    def columns(self) -> NDArray:
        """Of unit variance, or 0 if constant."""
        if self.is_numeric:
            return standardized(self.values[:, None])
        return standardized((self.values[:, None] == np.unique(self.values)).astype(float))


def standardized(columns: NDArray) -> NDArray:
    columns = columns / np.maximum(np.abs(columns).max(axis=0), 1e-300)
    spread = columns.std(axis=0)
    return (columns - columns.mean(axis=0)) / np.where(spread > 1e-12, spread, np.inf)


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


def check_covariates(given: Any, rows: Rows) -> tuple[Covariate, ...]:
    n = rows.shape[0]
    is_list = isinstance(given, list | tuple) and 0 < len(given) != n
    if is_list and all(np.shape(item) == (n,) for item in given):
        raise ValueError(
            "covariates is a list of columns, which would be read as rows. Pass a DataFrame, or "
            'name them: {"age": age, "sex": sex}.'
        )
    covariates, order, ids = [], None, None
    for name, values in named_columns(given, "covariates"):
        name = str(plain(name))
        column = as_column(values, f"Covariate {name!r}")
        if order is None or len(order) != len(column) or not same_order(sample_ids(values), ids):
            ids = sample_ids(values)
            order = rows.positions_in(values, "covariates", len(column))
        if missing := missing_rows(column):
            raise ValueError(
                f"Covariate {name!r} is missing (NaN, None or blank) at rows "
                f"{first_few(row_names(values, missing))}. Fill it in, leave it out, or remove "
                "those samples from X, y and the covariates."
            )
        covariates.append(_covariate(name, values, column).take(order))
    widths = [1 if c.is_numeric else int(c.values.max()) + 1 for c in covariates]
    check_covariates_size(n, sum(widths))
    return tuple(covariates)


def is_numeric(values: Any, column: NDArray) -> bool:
    """Booleans and categories are not, whatever they hold."""
    if is_categorical(values) or column.dtype.kind not in "iufO":
        return False
    return column.dtype != object or all(
        isinstance(value, numbers.Real | Decimal) and not isinstance(value, bool)
        for value in column
    )


def finite_numbers(values: Any, column: NDArray, name: str) -> NDArray:
    measured = column.astype(float)
    if len(infinite := np.flatnonzero(np.isinf(measured))):
        raise ValueError(
            f"{name} is infinite at rows {first_few(row_names(values, infinite))}. If that is the "
            "log of 0, use another scale."
        )
    return measured


def _covariate(name: str, values: Any, column: NDArray) -> Covariate:
    described = f"Covariate {name!r}"
    if column.dtype.kind in "mM" and not is_categorical(values):
        raise ValueError(
            f"{described} holds dates or durations. Convert it to a number, such as days, for a "
            "trend, or to text for batches."
        )
    if numeric := is_numeric(values, column):
        codes = _without_rounding(finite_numbers(values, column, described))
        is_id = is_id_name(name) and not (codes % 1).any()
    else:
        levels, codes = levels_and_codes(column, described)
        is_id = True
    if is_id and len(np.unique(codes)) == len(codes):
        raise ValueError(
            f"{described} has a different value for each sample ({first_few(column)}), so it is an "
            "ID. Leave it out. If it is a measurement, give it numbers and another name."
        )
    if numeric:
        _warn_if_codes(name, codes)
        warn_of_far_values("covariate", described, codes)
    else:
        warn_of_misspellings(levels, codes, described)
        if len(levels) > _MANY_LEVELS and not is_categorical(values):
            _warn_if_numbers(name, levels)
    return Covariate(name, codes, numeric)


def _without_rounding(measured: NDArray) -> NDArray:
    """A constant that some rows stored in single precision is still a constant."""
    distinct = np.unique(measured)
    is_close = np.allclose(distinct, distinct[0], rtol=SINGLE_PRECISION, atol=0)
    if is_close and len(distinct) == 2 and (distinct % 1).any():
        return np.full(len(measured), distinct[0])
    return measured


def _warn_if_codes(name: str, measured: NDArray) -> None:
    """Two codes make an indicator, whatever their values."""
    is_named = is_id_name(name) or _CODE_NAME.fullmatch(name)
    if is_named and not (measured % 1).any() and len(np.unique(measured)) > 2:
        warn(
            "covariate",
            f"Covariate {name!r} is named like an ID or a code, but was taken as a number, "
            "which can leave false findings if it is not one. Convert it to text or "
            "categories, or pass subjects and blocks as clusters or strata.",
        )


def _warn_if_numbers(name: str, levels: NDArray) -> None:
    if np.mean([bool(_NUMBER_AS_TEXT.fullmatch(str(level))) for level in levels]) > 0.8:
        warn(
            "covariate",
            f"Covariate {name!r} holds numbers as text, so each of its {len(levels)} values was "
            "taken as a category. If it is a measurement, convert it with pandas.to_numeric, or "
            'read its file with decimal=",".',
        )
