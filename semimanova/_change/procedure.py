"""Whether groups change differently over time."""

from typing import Any

import numpy as np

from .._base.messages import USUAL_LEVEL
from .._base.numerics import usual_float_errors
from .._cautions.record import notes_of, recorded
from .._cautions.runs import note_approximation
from .._input.parameters import check_flag, check_permuting, check_reference
from .._permutation.progress import progress
from .._permutation.threads import single_blas_thread
from .._report.table import ResultTable
from .._scores.log_table import LogTable, memberships
from .cautions import review_panel, warn_of_late_reference
from .changes import VisitLogs
from .effects import describe_changes
from .findings import review_findings, review_rejections
from .panel import Panel
from .panel_tests import PanelTests
from .reading import check_panel, check_size
from .result import ChangeResult


@usual_float_errors()
@single_blas_thread()
def change_test(
    X: Any,
    y: Any,
    *,
    subjects: Any,
    time: Any,
    strata: Any = None,
    n_permutations: int = 999,
    random_state: int | np.random.RandomState | np.random.Generator | None = None,
    log_transform: bool = True,
    n_jobs: int | None = None,
    clusters: Any = None,
    covariates: Any = None,
    target_type: str = "groups",
    baseline: Any = None,
    reference: Any = None,
    verbose: bool = False,
) -> ChangeResult:
    """Test whether the subjects of some groups change differently from those of others.

    Change is measured as ratios within each subject. So groups that start at different levels, but
    have the same fold changes, do not count as changing differently. The labels of whole subjects,
    or whole clusters, are permuted. The p-value is exact if the subjects or clusters were assigned
    to the groups at random, and missing a visit does not depend on the group. Otherwise it is
    approximate.

    Parameters
    ----------
    X : array-like, DataFrame or sparse matrix of shape (n_samples, n_features)
        Non-negative measurements, with 0 for absent.
    y : array-like of shape (n_samples,) or None
        The group of each sample's subject, or its value if ``target_type`` is continuous. None
        asks whether the subjects change at all.
    subjects : array-like of shape (n_samples,)
        Each sample's subject. Those seen at one visit only are left out, with a warning.
    time : array-like of shape (n_samples,)
        Each sample's visit: a number, a date, an ordered category, or text such as "week 2". There
        may be at most 50 distinct visits. A subject's samples at one visit are averaged. Visits may
        be missed: each pair of visits is compared among the subjects that attended both.
    strata : array-like of shape (n_samples,), default=None
        Blocks of subjects, such as sites. Labels are permuted only within each block. Strata have
        no effect if ``y`` is None.
    n_permutations : int, default=999
        The number of random permutations. If the design has no more distinct permutations than
        this, every one is tried once instead.
    random_state : int, RandomState or Generator, default=None
        The seed of the random permutations.
    log_transform : bool, default=True
        If False, the values are natural logs already: 0 means absent and negatives are allowed.
    n_jobs : int, default=None
        The number of cores to use, or -1 for all. It never changes the result.
    clusters : array-like of shape (n_samples,), default=None
        Subjects that were assigned together or live together, such as a cage, a litter or a
        household. Their changes are averaged, and they keep one label in every permutation.
    covariates : array-like of shape (n_samples,) or (n_samples, n_columns), default=None
        Traits of the subjects that may act on their change, such as age at the baseline. Each must
        be constant within a subject. Text, categories and booleans are factors. A numeric covariate
        is fitted as a straight line, or as a curve if a line predicts ``y`` badly. With any
        covariates, the p-values are approximate.
    target_type : {"groups", "continuous"}, default="groups"
        Whether ``y`` names groups, or is a numeric trait of each subject, such as a dose, on which
        the change may depend.
    baseline : object, default=None
        The value of ``time`` that the other visits are compared with; by default the first. It
        affects the result's ``visits``, fold changes and ``arrivals`` (features that appear after
        the baseline). It does not affect the overall p-value or the features' p-values. If it is
        the last visit, changes are measured from it to the earlier visits, so a rise over time is
        reported as a fall.
    reference : str or number, default=None
        The group that fold changes are measured against, such as the control. By default it is
        the first of ordered categories, or else the first in sorted order. It changes no p-value.
    verbose : bool, default=False
        Show progress and time left.

    Returns
    -------
    ChangeResult
        The ``pvalue``, and the ``visits`` and ``features`` behind it.

    Examples
    --------
    >>> from semimanova import change_test
    >>> from semimanova.datasets import load_prairie
    >>> plots = load_prairie()
    >>> design = {"subjects": plots.subjects, "time": plots.time}
    >>> change_test(plots.data, plots.target, **design, random_state=0).pvalue
    0.001
    """
    permuting = check_permuting(n_permutations, random_state, n_jobs, verbose)
    takes_logs = check_flag("log_transform", log_transform)
    with recorded() as cautions:
        panel = check_panel(
            X,
            y,
            subjects,
            time,
            log_transform=takes_logs,
            baseline=baseline,
            strata=strata,
            clusters=clusters,
            covariates=covariates,
            target_type=target_type,
        )
        reference_group = _reference_of(panel, reference)
        n_changes, kernel_side = check_size(panel)
        review_panel(panel, is_baseline_given=baseline is not None)
        warn_of_late_reference(panel, reference_group)

        log_table = LogTable(panel.values, takes_logs)
        logs = VisitLogs(panel, log_table)
        tests = PanelTests(panel, logs, permuting)
        tests.tell_cost_and_resolution(n_changes, kernel_side)
        with progress(tests.n_relabellings(), permuting.verbose):
            outcome, visit_columns = tests.overall()
            feature_columns = tests.features()
            arrivals_pvalue, arrivals = tests.arrivals()

        pvalue = outcome.pvalues[0]
        names = panel.table.names.feature_column(panel.values.shape[1])
        note_approximation(panel.layout)
        is_found = feature_columns["qvalue"] <= USUAL_LEVEL
        review_rejections(panel, log_table, pvalue, arrivals_pvalue, names[arrivals], is_found)
        is_found[arrivals] = True
        review_findings(panel, log_table, tests, outcome, is_found, cautions)
    effect_columns = describe_changes(panel, log_table, logs, reference_group)
    return ChangeResult(
        statistic=float(outcome.observed[0]),
        pvalue=pvalue,
        exact=outcome.exact,
        n_permutations=len(outcome.null_distribution),
        min_pvalue=outcome.min_pvalue,
        monte_carlo_error=tests.monte_carlo_error(outcome),
        n_subjects=_count_subjects(panel),
        n_left_out=dict(zip(panel.group_names, panel.n_left_out.tolist(), strict=True)),
        n_strata=panel.layout.design.n_strata if panel.has_y else None,
        visits=ResultTable(visit_columns),
        features=ResultTable({"feature": names, **feature_columns, **effect_columns}),
        arrivals_pvalue=arrivals_pvalue,
        arrivals=tuple(names[arrivals].tolist()),
        notes=notes_of(cautions),
        baseline=str(panel.visit_names[panel.baseline]),
        n_clusters=None if clusters is None else panel.subject_layout.units.n,
        covariates=tuple(covariate.name for covariate in panel.subject_layout.covariates),
        target_type=target_type,
    )


def _reference_of(panel: Panel, reference: Any) -> int:
    """Return the reference group's place among the groups, which is 0 by default."""
    if reference is None:
        return 0
    if not panel.has_groups:
        raise ValueError("There are no groups here, and so no reference. Leave that out.")
    return check_reference(reference, panel.subject_layout.classes)


def _count_subjects(panel: Panel) -> dict[str, dict[str, int]]:
    """Count the subjects that attended, by the name of the group and then of the visit."""
    members = memberships(panel.group_of[None])[0].astype(int)  # (groups, subjects)
    attendance = members @ panel.attended.T
    visit_names = [str(name) for name in panel.visit_names]
    return {
        group: dict(zip(visit_names, counts.tolist(), strict=True))
        for group, counts in zip(panel.group_names, attendance, strict=True)
    }
