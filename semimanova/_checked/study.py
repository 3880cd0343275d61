"""A table, its labels and its design, each read and then reviewed."""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from .._cautions.checks import review_column, review_study, review_table
from .._cautions.matching import warn_of_match
from .._cautions.rarefying import warn_of_waste
from .._input.alignment import Rows
from .._input.containers import declared_order
from .._input.covariates import read_covariates
from .._input.depth import read_depths
from .._input.labels import Column, Role, check_nesting, read_gradient, read_groups, read_labels
from .._input.parameters import check_choice
from .._input.reads import check_deep_enough, read_totals, total_reads
from .._input.separability import check_separable
from .._input.table import Table, read_table
from .._study.covariate_forms import Covariate
from .._study.study import Study

TARGET_TYPES = ("groups", "continuous")


def check_table(X: Any, *, log_transform: bool, is_part: bool = False) -> sparse.csc_array:
    """If ``is_part`` of a larger table, a sample may well have none of its features."""
    values = read_table(X, log_transform=log_transform)
    if values.nnz == 0:
        raise ValueError(
            "X contains only zeros, so there is nothing to compare. Check how it was read and "
            "filtered: at least one value must be non-zero."
        )
    review_table(Table(X, values), for_empty_samples=not is_part)
    return values


def reviewed(column: Column) -> tuple[NDArray, NDArray]:
    """Its distinct values, and each row's index among them."""
    review_column(column)
    return column.levels, column.codes


def check_training_data(
    X: Any, y: Any, *, log_transform: bool
) -> tuple[sparse.csc_array, NDArray, NDArray]:
    """The table, the group names and the labels. Without ``y`` there is one group, named 0."""
    values = check_table(X, log_transform=log_transform)
    if y is None:
        return values, np.zeros(1, dtype=int), np.zeros(values.shape[0], dtype=np.intp)
    return values, *reviewed(read_groups(y, Rows(X, values), Role.UNITS))


def check_study(
    X: Any,
    y: Any,
    strata: Any = None,
    clusters: Any = None,
    covariates: Any = None,
    *,
    log_transform: bool,
    target_type: str = "groups",
    ambiguous_by_position: bool = False,
    same_table: Study | None = None,
    allows_for_depth: bool = False,
    totals: Any = None,
) -> Study:
    """``same_table`` is an earlier study of this ``X``, whose table is shared.

    A method that ``allows_for_depth`` needs counts of reads, and no caution about their totals.
    Those are the sums of the rows, unless ``totals`` gives them.
    """
    is_continuous = check_choice("target_type", target_type, TARGET_TYPES) != "groups"
    if same_table:
        values = same_table.values
    else:
        values = check_table(X, log_transform=log_transform, is_part=totals is not None)
    if y is None:
        raise ValueError(
            "The test requires y to be passed, but the target y is None. Pass each sample's group."
        )
    rows = Rows(X, values, ambiguous_by_position)
    target = read_gradient(y, rows) if is_continuous else read_groups(y, rows, Role.GROUPS)
    classes, labels = reviewed(target)
    rows.check_same_order(
        y=y, strata=strata, clusters=clusters, covariates=covariates, totals=totals
    )
    if strata is not None:
        _, strata = reviewed(read_labels(strata, "strata", rows, Role.STRATA))
    if clusters is not None:
        names, clusters = reviewed(read_labels(clusters, "clusters", rows, Role.UNITS))
        check_nesting(names, clusters, labels, strata)
    adjusted = []
    for name, column in [] if covariates is None else read_covariates(covariates, rows):
        levels, codes = reviewed(column)
        adjusted.append(
            Covariate(name, levels[codes] if column.is_number else codes, column.is_number)
        )
    depths = same_table.depths if same_table else read_depths(values)
    if allows_for_depth:
        totals, depths = _totals_and_hidden_depths(rows, totals, depths)
    design = strata, clusters, tuple(adjusted), is_continuous, tuple(declared_order(y) or ())
    study = Study(X, values, classes, labels, depths, *design, getattr(X, "columns", None), totals)
    if not study.plain_design.can_move:
        raise ValueError(
            "The labels cannot be permuted, because y is constant within every stratum. If the "
            "strata are subjects or sites sampled several times, pass them as clusters instead."
        )
    check_separable(study)
    review_study(study)
    return study


def _totals_and_hidden_depths(
    rows: Rows, given: Any, depths: NDArray | None
) -> tuple[NDArray, NDArray | None]:
    """Each sample's reads, and any ``depths`` that those hide, as in rounded counts per million."""
    otherwise = (
        "for intensities, or for relative abundances whose total counts are unknown, leave out "
        "reads=True"
    )
    totals = total_reads(rows.X, rows.values, "reads=True", otherwise)
    if depths is not None and np.array_equal(depths, totals):
        depths = None
    if given is not None:
        column = read_totals(given, rows)
        warn_of_match(column)
        totals = column.levels[column.codes]
    check_deep_enough(rows.X, totals, 1)
    warn_of_waste(rows.X, totals, has_depth=False, are_given=given is not None)
    return totals, depths
