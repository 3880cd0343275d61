"""A table, its labels and its design, each read and then reviewed."""

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._cautions.checks import review_study, review_table
from .._cautions.effort import warn_of_waste
from .._cautions.labels import warn_of_match
from .._input.alignment import Rows
from .._input.depth import read_depths
from .._input.distances import PRECOMPUTED, read_distances
from .._input.labels import Column, Role
from .._input.reads import check_deep_enough, read_totals, total_reads
from .._input.separability import check_separable
from .._input.stray_columns import refuse_id_columns
from .._input.table import read_table
from .._study.layout import Layout
from .._study.study import Study
from .._study.table import Table
from .variables import VariableReader, is_continuous_target


def check_table(
    X: Any, *, log_transform: bool, is_part: bool = False, metric: str | None = None
) -> Table:
    """Read and review ``X``.

    If it ``is_part`` of a larger table, a sample may well have none of its features.
    """
    is_precomputed = metric == PRECOMPUTED
    table = read_distances(X) if is_precomputed else read_table(X, log_transform=log_transform)
    if table.is_blank:
        raise ValueError(
            "X contains only zeros, so there is nothing to compare. Check how it was read and "
            "filtered: at least one value must be non-zero."
        )
    if not is_precomputed:
        refuse_id_columns(table)
        review_table(table, for_empty_samples=not is_part)
    return table


def check_training_data(X: Any, y: Any, *, log_transform: bool) -> tuple[Table, NDArray, NDArray]:
    """Return the table, the groups' names and the labels. Without ``y``, the one group is 0."""
    table = check_table(X, log_transform=log_transform)
    if y is None:
        return table, np.zeros(1, dtype=int), np.zeros(table.values.shape[0], dtype=np.intp)
    groups = VariableReader(table).groups(y, Role.UNITS)
    return table, groups.levels, groups.codes


def check_study(X: Any, y: Any, *, is_rarefied: bool = False, **arguments: Any) -> Study:
    """Read and review a study, as ``read_study`` takes it. Raise an error if it has no test.

    If the table ``is_rarefied`` later on, its depths do not matter.
    """
    study, _ = read_study(X, y, **arguments)
    if is_rarefied:
        study = replace(study, depths=None)
    check_movable(study)
    check_separable(study)
    review_study(study)
    return study


def check_movable(layout: Layout) -> None:
    if not layout.plain_design.can_move:
        raise ValueError(
            "The labels cannot be permuted, because y is constant within every stratum. If the "
            "strata are subjects or sites sampled several times, pass them as clusters instead."
        )


def read_study(
    X: Any,
    y: Any,
    *,
    log_transform: bool,
    strata: Any = None,
    clusters: Any = None,
    covariates: Any = None,
    by: Any = None,
    metric: str | None = None,
    target_type: str = "groups",
    ambiguous_by_position: bool = False,
    same_table: Study | None = None,
    allows_for_depth: bool = False,
    totals: Any = None,
) -> tuple[Study, Column | None]:
    """Read and review a table and each of its variables. Return the study, and the factor ``by``.

    ``same_table`` is an earlier study of this ``X``, whose table is shared.

    A method that ``allows_for_depth`` needs counts of reads, and no caution about their totals.
    Those are the sums of the rows, unless ``totals`` gives them.
    """
    is_continuous = is_continuous_target(target_type)
    if same_table:
        table = same_table.table
    else:
        table = check_table(
            X, log_transform=log_transform, is_part=totals is not None, metric=metric
        )
    if y is None:
        raise ValueError(
            "The test requires y to be passed, but the target y is None. Pass each sample's group."
        )
    reader = VariableReader(table, ambiguous_by_position=ambiguous_by_position)
    variables = reader.design(
        y, strata, clusters, covariates, is_continuous=is_continuous, by=by, totals=totals
    )
    variables.check_nesting()
    factor = None if by is None else reader.labels(by, "by", Role.STRATA)

    if same_table:
        depths = same_table.depths
    else:
        depths = read_depths(table.values) if table.values.nnz else None
    if allows_for_depth:
        totals, depths = _totals_and_hidden_depths(table, reader.rows, totals, depths)
    return Study.of(variables.layout(), table, depths, totals), factor


def _totals_and_hidden_depths(
    table: Table, rows: Rows, given: Any, depths: NDArray | None
) -> tuple[NDArray, NDArray | None]:
    """Return each sample's reads, and the ``depths`` if those are something else.

    Rounded counts per million are whole numbers, but their totals are not the real depths.
    """
    otherwise = (
        "for intensities, or for relative abundances whose total counts are unknown, leave out "
        "reads=True"
    )
    totals = total_reads(table, "reads=True", otherwise)
    if depths is not None and np.array_equal(depths, totals):
        depths = None
    if given is not None:
        column = read_totals(given, rows, in_table=totals)
        warn_of_match(column)
        totals = column.levels[column.codes]
    check_deep_enough(table.names, totals, 1)
    warn_of_waste(table.names, totals, has_depth=False, are_given=given is not None)
    return totals, depths
