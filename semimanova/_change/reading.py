"""The arguments of the test of change, each read and then reviewed."""

from typing import Any

import numpy as np
from scipy import sparse

from .._base.messages import first_few
from .._cautions.checks import review_column
from .._checked.study import TARGET_TYPES, check_table
from .._input.alignment import Rows
from .._input.covariates import read_covariates
from .._input.labels import (
    Column,
    Role,
    check_nesting,
    read_gradient,
    read_groups,
    read_labels,
    sets_with_several,
)
from .._input.limits import check_changes_size
from .._input.parameters import check_choice
from .._input.separability import check_separable
from .panel import Panel
from .subjects import Traits, read_panel


def check_panel(
    X: Any,
    y: Any,
    subjects: Any,
    time: Any,
    *,
    log_transform: bool,
    baseline: Any,
    strata: Any = None,
    clusters: Any = None,
    covariates: Any = None,
    target_type: str = "groups",
) -> Panel:
    """Read the arguments into a panel, and raise an error if its design cannot be tested."""
    is_continuous = check_choice("target_type", target_type, TARGET_TYPES) != "groups"
    if y is None and (is_continuous or covariates is not None):
        raise ValueError(
            "y=None asks whether the subjects change at all, which takes no covariates and no "
            "target_type. To ask whether the change follows a variable, pass that as y."
        )
    rows = Rows(X, check_table(X, log_transform=log_transform))

    def check_labels(given: Any, name: str, role: Role = Role.UNITS) -> Column:
        column = read_labels(given, name, rows, role)
        review_column(column)
        return column

    y_column = None
    if y is not None:
        y_column = read_gradient(y, rows) if is_continuous else read_groups(y, rows, Role.GROUPS)
        review_column(y_column)
    rows.check_same_order(
        y=y, subjects=subjects, time=time, strata=strata, clusters=clusters, covariates=covariates
    )
    subject_column = check_labels(subjects, "subjects")
    time_column = check_labels(time, "time")
    traits = Traits(
        y=y_column,
        strata=None if strata is None else check_labels(strata, "strata", Role.STRATA),
        clusters=None if clusters is None else check_labels(clusters, "clusters"),
        covariates=[] if covariates is None else read_covariates(covariates, rows),
    )
    for _, column in traits.covariates:
        review_column(column)
    panel = read_panel(subject_column, time_column, traits, baseline)
    _check_clusters(traits, is_continuous)
    _check_permutable(panel)
    check_separable(panel.study)
    return panel


def _check_clusters(traits: Traits, is_continuous: bool) -> None:
    """Raise an error unless the clusters, if there are any, are nested in y and the strata."""
    clusters = traits.clusters
    if clusters is None or traits.y is None:
        return
    if is_continuous:
        mixed = sets_with_several(traits.y.codes, clusters.codes)
        if mixed:
            raise ValueError(
                f"y varies within clusters {first_few(clusters.levels[mixed])}, but a "
                "cluster must have one label. To compare the subjects within each, pass the "
                "clusters as strata instead."
            )
    strata = None if traits.strata is None else traits.strata.codes
    check_nesting(clusters.levels, clusters.codes, traits.y.codes, strata)


def _check_permutable(panel: Panel) -> None:
    """Raise an error unless some permutation divides the subjects differently."""
    if not panel.study.plain_design.can_move:
        raise ValueError(
            "The labels cannot be permuted, because y is constant within every stratum. Pass as "
            "strata only blocks that hold subjects of several groups. Cages or households in "
            "which all subjects share a group are clusters."
        )
    if panel.study.plain_design.n_partitions == 1:
        raise ValueError(
            "Each group is a single cluster, so there are no replicates: an effect of the group "
            "cannot be told from that of its cage or tank. Each group needs several clusters."
        )


def check_size(panel: Panel) -> tuple[int, int]:
    """Return the number of changes to hold, and the side of the largest kernel.

    Raise an error if either is over its limit.
    """
    n_visits, n_subjects = panel.seen.shape
    n_features = panel.values.shape[1]
    # The subject and the feature of each present value.
    subjects = panel.subject_of[panel.values.indices].astype(np.int64)
    features = panel.values.tocoo(copy=False).col
    ever_present = sparse.csc_array((np.ones(len(features), bool), (subjects, features)))
    n_copies = len(panel.study.labels) // n_subjects  # 2 with mirror images, and otherwise 1
    n_changes = n_visits * ever_present.nnz * n_copies
    n_columns = 2 * n_visits * n_features  # for both kinds of change
    side = min(panel.study.units.n, n_columns)
    check_changes_size(n_changes, side, n_visits)
    return n_changes, side
