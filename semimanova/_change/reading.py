"""The arguments of the test of change, each read and then reviewed."""

from typing import Any

import numpy as np
from scipy import sparse

from .._base.messages import first_few
from .._checked.study import check_table
from .._checked.variables import VariableReader, Variables, is_continuous_target
from .._input.labels import Role, sets_with_several
from .._input.limits import check_changes_size
from .._input.separability import check_separable
from .panel import Panel
from .subjects import read_panel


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
    is_continuous = is_continuous_target(target_type)
    if y is None and (is_continuous or covariates is not None):
        raise ValueError(
            "y=None asks whether the subjects change at all, which takes no covariates and no "
            "target_type. To ask whether the change follows a variable, pass that as y."
        )
    table = check_table(X, log_transform=log_transform)
    reader = VariableReader(table)
    variables = reader.design(
        y, strata, clusters, covariates, is_continuous=is_continuous, subjects=subjects, time=time
    )
    subject_column = reader.labels(subjects, "subjects", Role.UNITS)
    time_column = reader.labels(time, "time", Role.UNITS)
    panel = read_panel(table, subject_column, time_column, variables, baseline)
    _check_gradient_of_clusters(variables)
    variables.check_nesting()
    _check_permutable(panel)
    check_separable(panel.layout)
    return panel


def _check_gradient_of_clusters(variables: Variables) -> None:
    """Raise an error if a continuous y varies within a cluster."""
    y = variables.y
    clusters = variables.clusters
    if clusters is None or y is None or not y.is_number:
        return
    mixed = sets_with_several(y.codes, clusters.codes)
    if mixed:
        raise ValueError(
            f"y varies within clusters {first_few(clusters.levels[mixed])}, but a cluster must "
            "have one label. To compare the subjects within each, pass the clusters as strata "
            "instead."
        )


def _check_permutable(panel: Panel) -> None:
    """Raise an error unless some permutation divides the subjects differently."""
    if not panel.layout.plain_design.can_move:
        raise ValueError(
            "The labels cannot be permuted, because y is constant within every stratum. Pass as "
            "strata only blocks that hold subjects of several groups. Cages or households in "
            "which all subjects share a group are clusters."
        )
    if panel.layout.plain_design.n_partitions == 1:
        raise ValueError(
            "Each group is a single cluster, so there are no replicates: an effect of the group "
            "cannot be told from that of its cage or tank. Each group needs several clusters."
        )


def check_size(panel: Panel) -> tuple[int, int]:
    """Return the number of changes to hold, and the side of the largest kernel.

    Raise an error if either is over its limit.
    """
    n_visits, n_subjects = panel.attended.shape
    n_features = panel.values.shape[1]
    # The subject and the feature of each present value.
    subjects = panel.subject_of[panel.values.indices].astype(np.int64)
    features = panel.values.tocoo(copy=False).col
    ever_present = sparse.csc_array((np.ones(len(features), bool), (subjects, features)))
    n_copies = len(panel.layout.labels) // n_subjects  # 2 with mirror images, and otherwise 1
    n_changes = n_visits * ever_present.nnz * n_copies
    n_columns = 2 * n_visits * n_features  # for both kinds of change
    side = min(panel.layout.units.n, n_columns)
    check_changes_size(n_changes, side, n_visits)
    return n_changes, side
