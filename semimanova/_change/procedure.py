"""Whether groups change differently over time."""

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from .._base.messages import USUAL_LEVEL
from .._base.numerics import usual_float_errors
from .._cautions.missed import FEW, abundant_with_zeros, warn_if_missed
from .._cautions.record import notes_of, recorded
from .._features.cautions import warn_of_composition
from .._input.containers import feature_names
from .._input.parameters import check_flag, check_permuting
from .._permutation.procedure import Outcome, monte_carlo_error
from .._permutation.progress import progress
from .._permutation.threads import single_blas_thread
from .._report.table import ResultTable
from .._scores.log_table import LogTable, memberships
from .cautions import warn_of_arrivals
from .changes import Changes, measure_changes
from .panel import Panel
from .panel_tests import PanelTests
from .reading import check_panel
from .result import ChangeResult

_RELATIVE_CHANGE = (
    "To ask which moved more than the typical one, divide each sample by its median ratio to the "
    "features' geometric means, or by a feature that is known to be stable."
)
_SEES_CHANGE = "Divide each subject's later values by its first, and pass those to feature_tests."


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
    verbose: bool = False,
) -> ChangeResult:
    """Test whether the subjects of some groups change differently from those of others.

    Change is measured within each subject, so groups that differ by constant factors and share
    one course do not count as changing differently. Whole subjects are relabelled, which is exact
    if the groups were randomized, and otherwise approximate.

    Parameters
    ----------
    X : array-like, DataFrame or sparse matrix of shape (n_samples, n_features)
        Non-negative measurements, with 0 for absent.
    y : array-like of shape (n_samples,) or None
        The group of each sample's subject. None asks whether the subjects change at all.
    subjects : array-like of shape (n_samples,)
        Each sample's subject. Those seen at one visit only are left out, with a warning.
    time : array-like of shape (n_samples,)
        Each sample's visit, of at most 50: a number, a date, an ordered category, or text such as
        "week 2". A subject's samples at one visit are averaged, and visits may be missed.
    strata : array-like of shape (n_samples,), default=None
        Blocks of subjects: groups are relabelled only within them. Without ``y`` each subject is
        its own block already, and they change nothing.
    n_permutations, random_state, log_transform, n_jobs, verbose : object
        As for :func:`feature_tests`.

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
        panel = check_panel(X, y, subjects, time, strata, log_transform=takes_logs)
        tests = PanelTests(panel, permuting)
        changes = measure_changes(panel, table := LogTable(panel.values, takes_logs))
        with progress(tests.n_relabellings(changes), permuting.verbose):
            outcome, visits = tests.overall(changes)
            found = tests.features(changes)
            arrivals_pvalue, arrivals = tests.arrivals(changes)
        names = feature_names(X, panel.values.shape[1])
        warn_of_arrivals(outcome.pvalues[0], arrivals_pvalue, names[arrivals])
        is_found = (found["qvalue"] <= USUAL_LEVEL) | np.isin(range(len(names)), arrivals)
        _review_findings(panel, table, changes, names, outcome, is_found)
    columns = [f"change_{group}" for group in panel.group_names] if panel.has_groups else ["change"]
    attendance = memberships(panel.group_of[None])[0].astype(int) @ panel.seen.T
    visit_names = list(map(str, panel.visit_names))
    return ChangeResult(
        statistic=float(outcome.observed[0]),
        pvalue=outcome.pvalues[0],
        exact=outcome.exact,
        n_permutations=len(outcome.null_distribution),
        min_pvalue=outcome.min_pvalue,
        monte_carlo_error=monte_carlo_error(outcome),
        n_subjects={
            group: dict(zip(visit_names, row.tolist(), strict=True))
            for group, row in zip(panel.group_names, attendance, strict=True)
        },
        n_left_out=dict(zip(panel.group_names, panel.n_left_out.tolist(), strict=True)),
        n_strata=panel.units.design.n_strata if panel.has_groups else None,
        visits=ResultTable(visits),
        features=ResultTable(
            {"feature": names, **found, **dict(zip(columns, changes.directions, strict=True))}
        ),
        arrivals_pvalue=arrivals_pvalue,
        arrivals=tuple(names[arrivals].tolist()),
        notes=notes_of(cautions),
    )


def _review_findings(
    panel: Panel,
    measurements: LogTable,
    changes: Changes,
    names: NDArray,
    outcome: Outcome,
    is_found: NDArray,
) -> None:
    """The cautions of the other tests, on the log ratios of each subject's first visit."""

    def at_first_visit(changes: Changes) -> LogTable:
        ratios = changes.against_all.log_ratio[:, :: len(panel.visit_names)]
        return LogTable(sparse.csc_array(ratios), log_transform=False)

    def with_zeros() -> LogTable:
        filled = abundant_with_zeros(measurements)
        return at_first_visit(measure_changes(panel, filled)) if filled.values.nnz else filled

    units, table = replace(panel.units, columns=names), at_first_visit(changes)
    is_rejected = outcome.pvalues[0] <= USUAL_LEVEL
    if is_rejected or is_found.any():
        warn_of_composition(units, table, _RELATIVE_CHANGE)
    if outcome.min_pvalue <= USUAL_LEVEL:
        # An overall test need not see one feature or two, but it should see many.
        is_found = is_found & (is_rejected or is_found.sum() < FEW)
        warn_if_missed(units, table, _SEES_CHANGE, is_found=is_found, with_zeros=with_zeros)
