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
    is_continuous = check_choice("target_type", target_type, TARGET_TYPES) != "groups"
    if y is None and (is_continuous or covariates is not None):
        raise ValueError(
            "y=None asks whether the subjects change at all, which takes no covariates and no "
            "target_type. To ask whether the change follows a variable, pass that as y."
        )
    rows = Rows(X, check_table(X, log_transform=log_transform))

    def checked(column: Column) -> Column:
        review_column(column)
        return column

    def labels(values: Any, name: str, role: Role = Role.UNITS) -> Column:
        return checked(read_labels(values, name, rows, role))

    target = None
    if y is not None:
        target = checked(
            read_gradient(y, rows) if is_continuous else read_groups(y, rows, Role.GROUPS)
        )
    design = {"strata": strata, "clusters": clusters, "covariates": covariates}
    rows.check_same_order(y=y, subjects=subjects, time=time, **design)
    of_subjects, of_time = labels(subjects, "subjects"), labels(time, "time")
    traits = Traits(
        target,
        None if strata is None else labels(strata, "strata", Role.STRATA),
        None if clusters is None else labels(clusters, "clusters"),
        [] if covariates is None else read_covariates(covariates, rows),
    )
    for _, column in traits.covariates:
        review_column(column)
    panel = read_panel(of_subjects, of_time, traits, baseline)
    if traits.clusters and target:
        if is_continuous and (mixed := sets_with_several(target.codes, traits.clusters.codes)):
            raise ValueError(
                f"y varies within clusters {first_few(traits.clusters.levels[mixed])}, but a "
                "cluster must have one label. To compare the subjects within each, pass the "
                "clusters as strata instead."
            )
        blocks = traits.strata and traits.strata.codes
        check_nesting(traits.clusters.levels, traits.clusters.codes, target.codes, blocks)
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
    check_separable(panel.study)
    return panel


def check_size(panel: Panel) -> tuple[int, int]:
    """The number of changes to hold and the side of the largest kernel, if within the limits."""
    (n_visits, n_subjects), n_features = panel.seen.shape, panel.values.shape[1]
    subject_of = panel.subject_of[panel.values.indices].astype(np.int64)
    features = panel.values.tocoo(copy=False).col
    cells = sparse.csc_array((np.ones(len(features), bool), (subject_of, features)))
    n_changes = n_visits * cells.nnz * (len(panel.study.labels) // n_subjects)
    side = min(panel.study.units.n, 2 * n_visits * n_features)
    check_changes_size(n_changes, side, n_visits)
    return n_changes, side
