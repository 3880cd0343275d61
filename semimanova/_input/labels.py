"""``y``, ``strata`` and ``clusters`` to integer codes, in the order of the rows of ``X``."""

import numbers
from decimal import Decimal
from enum import Enum
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._base.messages import first_few
from .._study.covariate_forms import standardized
from .alignment import Match, Rows
from .containers import Declared, is_categorical, is_missing, name_rows, read_declared
from .limits import check_n_groups

# What a missing value becomes when it is converted to text. "None" and "NA" can be real names.
_MISSING_AS_TEXT = {"", "nan", "NaN", "<NA>", "NaT"}


class Role(Enum):
    GROUPS = "groups to test"
    GRADIENT = "a continuous y"
    STRATA = "strata"
    UNITS = "clusters, or the groups of a model"
    COVARIATE = "a covariate"
    TOTALS = "each sample's total reads"
    NAMES = "labels that are only shown, or scored"


class Column(NamedTuple):
    """Labels or numbers, one for each row of ``X``."""

    argument: str
    name: str  # as a message calls it
    role: Role
    declared: Declared
    match: Match | None
    levels: NDArray  # the distinct values, sorted
    codes: NDArray  # each row's index among them
    is_number: bool = False  # a measurement, and not the name of a category


def read_groups(y: Any, rows: Rows, role: Role) -> Column:
    column = read_labels(y, "y", rows, role)
    classes, labels = column.levels, column.codes
    fractional = [c for c in classes.tolist() if isinstance(c, numbers.Real) and float(c) % 1 != 0]
    if fractional and not column.declared.is_categorical:
        raise ValueError(
            f"y is continuous ({first_few(fractional)}), but it must name groups. For a trend, use "
            'target_type="continuous" (in an overall test, with the omnibus statistic). If these '
            "values are the "
            "groups' names, convert them to text or categories."
        )
    if len(classes) == len(labels) > 1:
        raise ValueError(
            f"y has a different label for each sample ({first_few(classes)}), so no group has "
            "replicates. Pass the group of each sample, not its ID."
        )
    if role is Role.GROUPS:
        if len(classes) < 2:
            raise ValueError(
                f"y has only one group ({first_few(classes)}), and one class cannot be compared "
                "with itself. Pass samples from at least two groups."
            )
        check_n_groups(len(labels), len(classes))
    return column


def complete_column(values: Any, name: str, rows: Rows) -> tuple[NDArray, NDArray, Match | None]:
    """A column without missing values, each row's position in it, and any doubt about those."""
    column = as_column(values, name)
    order, match = rows.positions_in(values, name, len(column))
    if missing := missing_rows(column):
        raise ValueError(
            f"{name} is missing (NaN or None) at rows {first_few(name_rows(values, missing))}. "
            f"Fill it in, or remove those samples from both X and {name}."
        )
    return column, order, match


def read_gradient(y: Any, rows: Rows) -> Column:
    column, order, match = complete_column(y, "y", rows)
    if column.dtype != bool and not is_numeric(column, column):
        raise ValueError(
            f'target_type="continuous" needs numbers, but y holds {first_few(column[:3])}. Convert '
            'it to numbers, or use target_type="groups".'
        )
    values, labels = np.unique(finite_numbers(y, column, "y")[order], return_inverse=True)
    if not standardized(values[:, None]).any():
        raise ValueError(
            f"y is {values[0]:g} for every sample, so there is only one class and no trend to "
            "test. Pass samples in which it varies."
        )
    return Column("y", "y", Role.GRADIENT, read_declared(y), match, values, labels, is_number=True)


def read_labels(values: Any, name: str, rows: Rows, role: Role) -> Column:
    column = as_column(values, name)
    order, match = rows.positions_in(values, name, len(column))
    if missing := missing_rows(column):
        raise ValueError(
            f"{name} has missing labels (NaN, None or blank) at rows "
            f"{first_few(name_rows(values, missing))}. Label those samples, or remove them from "
            f"both X and {name}."
        )
    levels, codes = levels_and_codes(column, name)
    return Column(name, name, role, read_declared(values), match, levels, codes[order])


def check_nesting(clusters: Column, y: Column, strata: Column | None) -> None:
    """Raise an error unless each cluster lies within one group and one stratum."""
    names = clusters.levels
    if mixed := sets_with_several(y.codes, clusters.codes):
        raise ValueError(
            f"Clusters {first_few(names[mixed])} have samples with different labels, but a "
            "cluster must have one label. If each is a block, or a subject that got the "
            "conditions in random order, pass it as strata. If a subject's state comes in spells, "
            "pass the subject as strata, and each combination of subject and state as clusters. If "
            "IDs restart in each group, make them unique."
        )
    if strata is not None and (mixed := sets_with_several(strata.codes, clusters.codes)):
        raise ValueError(
            f"Clusters {first_few(names[mixed])} lie across several strata, but a cluster must "
            "lie within one. If IDs restart in each stratum, make them unique; otherwise leave "
            "out strata."
        )


def levels_and_codes(column: NDArray, name: str) -> tuple[NDArray, NDArray]:
    try:
        levels, codes = np.unique(column, return_inverse=True)
    except TypeError as error:
        if len(kinds := set(map(type, column))) == 1 and issubclass(kind := kinds.pop(), Enum):
            occurring = set(column)
            members = {m: code for code, m in enumerate(m for m in kind if m in occurring)}
            return np.fromiter(members, dtype=object), np.array([members[m] for m in column])
        examples = {type(value): value for value in column}.values()
        raise TypeError(
            f"{name} mixes kinds of label ({first_few(examples)}). Use all text or all numbers."
        ) from error
    if levels.dtype == object and all(isinstance(v, str | numbers.Real) for v in levels):
        levels = np.array(levels.tolist())
    return levels, codes


def sets_with_several(codes: NDArray, sets: NDArray) -> list[int]:
    """Which of the ``sets``, numbered from 0, hold rows with different ``codes``."""
    first = np.unique(sets, return_index=True)[1]
    return np.unique(sets[codes != codes[first][sets]]).tolist()


def missing_rows(column: NDArray) -> list[int]:
    if column.dtype.kind in "biufmM":
        return np.flatnonzero(column != column).tolist()
    return [
        row
        for row, value in enumerate(column)
        if is_missing(value) or (isinstance(value, str) and value.strip() in _MISSING_AS_TEXT)
    ]


def as_column(values: Any, name: str) -> NDArray:
    if getattr(getattr(values, "dtype", None), "time_zone", None):
        values = values.to_list()  # NumPy would turn polars' zoned times into UTC
    # Lists go through objects, as NumPy would turn a NaN among strings into the text "nan".
    column = np.asarray(values, dtype=object if isinstance(values, list | tuple) else None)
    if np.ma.is_masked(values):
        column = np.where(values.mask, np.array(None), column)
    if column.ndim == 2 and column.shape[1] == 1:
        column = column[:, 0]
    if column.ndim != 1:
        found = f"has shape {column.shape}" if column.ndim else f"is a {type(values).__name__}"
        remedy = 'Pass one column, such as metadata["group"].'
        if column.ndim == 2:
            remedy += ' To combine several into one: metadata.groupby(["site", "sex"]).ngroup().'
        elif isinstance(values, dict):
            remedy = f"If its keys are sample IDs, pass pandas.Series({name})."
        raise ValueError(
            f"{name} should be a 1d array with one label for each sample, but it {found}. {remedy}"
        )
    return column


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
            f"{name} is infinite at rows {first_few(name_rows(values, infinite))}. If that is the "
            "log of 0, use another scale."
        )
    return measured
