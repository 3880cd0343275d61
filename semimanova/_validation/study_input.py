"""A table, its labels and its design, checked together."""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from .adjustment import check_adjustment, warn_of_unlinked_groups
from .alignment import Rows
from .containers import declared_order, row_names
from .covariates import check_covariates, finite_numbers, is_numeric, standardized
from .depth import read_depths
from .labels import as_column, check_groups, encode, missing_rows, sets_with_several
from .limits import check_n_groups
from .messages import first_few
from .parameters import check_choice
from .study import Study
from .suspect_columns import check_not_in_table
from .suspect_labels import warn_of_far_values, warn_of_misspellings, warn_of_odd_groups
from .table import check_table

TARGET_TYPES = ("groups", "continuous")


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
) -> Study:
    """``same_table`` is an earlier study of this ``X``, whose table is shared."""
    is_continuous = check_choice("target_type", target_type, TARGET_TYPES) != "groups"
    values = same_table.values if same_table else check_table(X, log_transform=log_transform)
    if y is None:
        raise ValueError(
            "The test requires y to be passed, but the target y is None. Pass each sample's group."
        )
    rows = Rows(X, values.shape, ambiguous_by_position)
    classes, labels = (check_gradient if is_continuous else _check_several_groups)(y, rows, values)
    given = covariates if isinstance(covariates, dict) else {}
    named = {f"covariates[{name!r}]": column for name, column in given.items()}
    rows.check_same_order(y=y, strata=strata, clusters=clusters, covariates=covariates, **named)
    if strata is not None:
        names, strata = _check_units(strata, "strata", rows, values)
        warn_of_misspellings(names, strata, "strata")
    if clusters is not None:
        names, clusters = _check_units(clusters, "clusters", rows, values)
        _check_nesting(names, clusters, labels, strata)
    study = Study(
        X,
        values,
        classes,
        labels,
        same_table.depths if same_table else read_depths(values),
        strata,
        clusters,
        () if covariates is None else check_covariates(covariates, rows),
        is_continuous,
        tuple(declared_order(y) or ()),
    )
    if not study.plain_design.can_move:
        raise ValueError(
            "No label can move: y is the same throughout each of the strata. If they are subjects "
            "or sites sampled several times, pass them as clusters instead."
        )
    if strata is not None and not is_continuous:
        membership = sparse.csr_matrix((np.ones(len(labels)), (labels, strata)))
        warn_of_unlinked_groups(classes, membership @ membership.T, "share no stratum with")
    check_adjustment(study)
    return study


def _check_several_groups(y: Any, rows: Rows, table: sparse.csc_array) -> tuple[NDArray, NDArray]:
    classes, labels = check_groups(y, rows, table)
    if len(classes) < 2:
        raise ValueError(
            f"y has only one group ({first_few(classes)}), and one class cannot be compared with "
            "itself. Pass samples from at least two groups."
        )
    check_n_groups(len(labels), len(classes))
    warn_of_odd_groups(y, classes, labels)
    return classes, labels


def check_gradient(y: Any, rows: Rows, table: sparse.csc_array) -> tuple[NDArray, NDArray]:
    """The distinct values of a continuous y, and each sample's index among them."""
    column = as_column(y, "y")
    order = rows.positions_in(y, "y", len(column))
    if missing := missing_rows(column):
        raise ValueError(
            f"y is missing (NaN or None) at rows {first_few(row_names(y, missing))}. Fill it in, "
            "or remove those samples from both X and y."
        )
    if column.dtype != bool and not is_numeric(column, column):
        raise ValueError(
            f'target_type="continuous" needs numbers, but y holds {first_few(column[:3])}. Convert '
            'it to numbers, or use target_type="groups".'
        )
    values, labels = np.unique(finite_numbers(y, column, "y")[order], return_inverse=True)
    if not standardized(values[:, None]).any():
        raise ValueError(
            f"y is {values[0]:g} for every sample, which makes one class and no gradient. Pass "
            "samples in which it varies."
        )
    check_not_in_table(y, "y", values, labels, rows.X, table)
    warn_of_far_values("measurement", "y", values[labels])
    return values, labels


def _check_units(
    given: Any, name: str, rows: Rows, table: sparse.csc_array
) -> tuple[NDArray, NDArray]:
    levels, codes = encode(given, name, rows)
    check_not_in_table(given, name, levels, codes, rows.X, table)
    return levels, codes


def _check_nesting(
    names: NDArray, clusters: NDArray, labels: NDArray, strata: NDArray | None
) -> None:
    if mixed := sets_with_several(labels, clusters):
        raise ValueError(
            f"Clusters {first_few(names[mixed])} have samples with different labels, but a "
            "cluster moves as one. If each is a subject or block seen under several "
            "conditions, pass it as strata; if IDs restart in each group, make them unique."
        )
    if strata is not None and (mixed := sets_with_several(strata, clusters)):
        raise ValueError(
            f"Clusters {first_few(names[mixed])} lie across several strata, but a cluster "
            "moves within one. If IDs restart in each stratum, make them unique; otherwise "
            "leave out strata."
        )
