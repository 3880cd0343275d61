"""Reading ``y``, ``strata`` and ``clusters`` as integer codes, in the row order of ``X``."""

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
    """What a column is used for."""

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
    """Read a ``y`` that names groups, or raise an error if it is continuous or holds IDs."""
    column = read_labels(y, "y", rows, role)
    classes = column.levels
    n_samples = len(column.codes)
    fractional = [label for label in classes.tolist() if _is_fraction(label)]
    if fractional and not column.declared.is_categorical:
        raise ValueError(
            f"y is continuous ({first_few(fractional)}), but it must name groups. For a trend, use "
            'target_type="continuous" (in an overall test, with the omnibus statistic). If these '
            "values are the groups' names, convert them to text or categories."
        )
    if n_samples > 1 and len(classes) == n_samples:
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
        check_n_groups(n_samples, len(classes))
    return column


def _is_fraction(label: Any) -> bool:
    return isinstance(label, numbers.Real) and float(label) % 1 != 0


def complete_column(values: Any, name: str, rows: Rows) -> tuple[NDArray, NDArray, Match | None]:
    """Read a column that must have no missing values.

    Return the column in the order given, the position in it of each row of ``X``, and any doubt
    about that match.
    """
    column = as_column(values, name)
    order, match = rows.positions_in(values, name, len(column))
    missing = missing_rows(column)
    if missing:
        raise ValueError(
            f"{name} is missing (NaN or None) at rows {first_few(name_rows(values, missing))}. "
            f"Fill it in, or remove those samples from both X and {name}."
        )
    return column, order, match


def read_gradient(y: Any, rows: Rows) -> Column:
    """Read a continuous ``y``, which must be numeric and must vary."""
    column, order, match = complete_column(y, "y", rows)
    if column.dtype != bool and not is_numeric(column, column):
        raise ValueError(
            f'target_type="continuous" needs numbers, but y holds {first_few(column[:3])}. Convert '
            'it to numbers, or use target_type="groups".'
        )
    measured = finite_numbers(y, column, "y")
    levels, codes = np.unique(measured[order], return_inverse=True)
    if not standardized(levels[:, None]).any():
        raise ValueError(
            f"y is {levels[0]:g} for every sample, so there is only one class and no trend to "
            "test. Pass samples in which it varies."
        )
    return Column(
        argument="y",
        name="y",
        role=Role.GRADIENT,
        declared=read_declared(y),
        match=match,
        levels=levels,
        codes=codes,
        is_number=True,
    )


def read_labels(values: Any, name: str, rows: Rows, role: Role) -> Column:
    """Read the argument called ``name`` as categories, whatever the type of its values."""
    column = as_column(values, name)
    order, match = rows.positions_in(values, name, len(column))
    missing = missing_rows(column)
    if missing:
        raise ValueError(
            f"{name} has missing labels (NaN, None or blank) at rows "
            f"{first_few(name_rows(values, missing))}. Label those samples, or remove them from "
            f"both X and {name}."
        )
    levels, codes = levels_and_codes(column, name)
    return Column(
        argument=name,
        name=name,
        role=role,
        declared=read_declared(values),
        match=match,
        levels=levels,
        codes=codes[order],
    )


def check_nesting(clusters: Column, y: Column, strata: Column | None) -> None:
    """Raise an error unless each cluster lies within one group and one stratum."""
    names = clusters.levels
    mixed = sets_with_several(y.codes, clusters.codes)
    if mixed:
        raise ValueError(
            f"Clusters {first_few(names[mixed])} have samples with different labels, but a "
            "cluster must have one label. If each is a block, or a subject that got the "
            "conditions in random order, pass it as strata. If a subject's state comes in spells, "
            "pass the subject as strata, and each combination of subject and state as clusters. If "
            "IDs restart in each group, make them unique."
        )
    if strata is None:
        return
    mixed = sets_with_several(strata.codes, clusters.codes)
    if mixed:
        raise ValueError(
            f"Clusters {first_few(names[mixed])} lie across several strata, but a cluster must "
            "lie within one. If IDs restart in each stratum, make them unique; otherwise leave "
            "out strata."
        )


def levels_and_codes(column: NDArray, name: str) -> tuple[NDArray, NDArray]:
    """Return the sorted distinct labels, and each row's index among them."""
    try:
        levels, codes = np.unique(column, return_inverse=True)
    except TypeError as error:
        example_by_type = {type(value): value for value in column}
        first_type = type(column[0])
        if len(example_by_type) == 1 and issubclass(first_type, Enum):
            return _enum_levels_and_codes(column, first_type)
        examples = example_by_type.values()
        raise TypeError(
            f"{name} mixes kinds of label ({first_few(examples)}). Use all text or all numbers."
        ) from error
    if levels.dtype == object and all(isinstance(level, str | numbers.Real) for level in levels):
        levels = np.array(levels.tolist())
    return levels, codes


def _enum_levels_and_codes(column: NDArray, enum: type[Enum]) -> tuple[NDArray, NDArray]:
    """Code the members of an Enum in the order of their definition, as they cannot be sorted."""
    occurring = set(column)
    members = [member for member in enum if member in occurring]
    code_of = {member: code for code, member in enumerate(members)}
    levels = np.fromiter(members, dtype=object)
    codes = np.array([code_of[member] for member in column])
    return levels, codes


def sets_with_several(codes: NDArray, sets: NDArray) -> list[int]:
    """Return the sets whose rows do not all have the same code.

    ``codes`` and ``sets`` have the shape (rows,), and the sets are numbered from 0.
    """
    _, first_rows = np.unique(sets, return_index=True)
    first_codes = codes[first_rows]  # one for each set
    differs = codes != first_codes[sets]
    return np.unique(sets[differs]).tolist()


def missing_rows(column: NDArray) -> list[int]:
    """Return the positions of the values that are missing or blank."""
    if column.dtype.kind in "biufmM":
        return np.flatnonzero(column != column).tolist()  # NaN and NaT
    return [
        row
        for row, value in enumerate(column)
        if is_missing(value) or (isinstance(value, str) and value.strip() in _MISSING_AS_TEXT)
    ]


def as_column(values: Any, name: str) -> NDArray:
    """Return ``values`` as an array of shape (rows,), or raise an error if it is not one column."""
    dtype = getattr(values, "dtype", None)
    if getattr(dtype, "time_zone", None):
        values = values.to_list()  # NumPy would turn polars' zoned times into UTC
    if isinstance(values, list | tuple):
        # Otherwise NumPy would turn a NaN among strings into the text "nan".
        column = np.asarray(values, dtype=object)
    else:
        column = np.asarray(values)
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
    """Whether a column holds measurements. Booleans and categories never do.

    ``values`` is the user's container, and ``column`` is the same as an array.
    """
    if is_categorical(values):
        return False
    if column.dtype != object:
        return column.dtype.kind in "iuf"
    return all(
        isinstance(value, numbers.Real | Decimal) and not isinstance(value, bool)
        for value in column
    )


def finite_numbers(values: Any, column: NDArray, name: str) -> NDArray:
    """Return ``column`` as floats, or raise an error if any is infinite.

    ``values`` is the user's container, whose index names the rows in the error.
    """
    measured = column.astype(float)
    infinite = np.flatnonzero(np.isinf(measured))
    if len(infinite):
        raise ValueError(
            f"{name} is infinite at rows {first_few(name_rows(values, infinite))}. If that is the "
            "log of 0, use another scale."
        )
    return measured
