"""Whether groups change differently over time."""

from contextlib import closing
from dataclasses import replace
from itertools import chain
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from .._cautions.followups import warn_of_composition
from .._cautions.missed import warn_if_missed
from .._cautions.record import notes_of, recorded
from .._cautions.runs import check_run, tell_resolution
from .._cautions.visits import warn_of_arrivals
from .._change_result import ChangeResult
from .._checked import check_panel
from .._input.containers import feature_names
from .._input.limits import check_changes_size
from .._input.parameters import check_flag, check_integer, check_n_jobs, draw_seed
from .._input.table import by_column
from .._log_table import LogTable, memberships
from .._messages import USUAL_LEVEL
from .._numerics import usual_float_errors
from .._panel import Panel
from .._permutation.multiplicity import many_tests
from .._permutation.procedure import Outcome, monte_carlo_error, permutation_test
from .._permutation.runner import evaluate
from .._permutation.threads import single_blas_thread
from .._report.table import ResultTable
from .._scores.between_groups import TIE_TOLERANCE, batch_size
from .._scores.change_statistics import ChangeProfiles, ColumnSetScores
from .._scores.changes import arrival_scores, cubes, since_own_first, visit_scores
from .._scores.projection import inverse_roots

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
    n_permutations, random_state, log_transform, n_jobs : object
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
    n_permutations = check_integer("n_permutations", n_permutations, 1)
    n_jobs, seed = check_n_jobs(n_jobs), draw_seed(random_state)
    takes_logs = check_flag("log_transform", log_transform)
    with recorded() as cautions:
        panel = check_panel(X, y, subjects, time, strata, log_transform=takes_logs)
        run = _Run(panel, n_permutations, seed, n_jobs)
        changes = _changes(panel, LogTable(panel.values, takes_logs))
        outcome, visits = run.overall(changes)
        found = run.features(changes.against_all, len(panel.visit_names))
        names = feature_names(X, panel.values.shape[1])
        arrivals_pvalue, arrivals = run.arrivals(changes)
        warn_of_arrivals(outcome.pvalues[0], arrivals_pvalue, names[arrivals])
        _review_findings(panel, changes, names, outcome, found["qvalue"] <= USUAL_LEVEL)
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


class _Changes(NamedTuple):
    """Matrices have a row for each unit, and each feature's visits side by side."""

    against_all: list[sparse.csc_array]  # one for each kind of change
    against_first: list[sparse.csc_array]
    later_presence: sparse.csc_array  # of the features that no subject had at first; else 0
    directions: NDArray  # (groups, features)


def _changes(panel: Panel, table: LogTable) -> _Changes:
    matrices, directions, members = [], [], memberships(panel.group_of[None])[0]
    for cube in cubes(table, panel.by_visit, panel.seen.size):
        scores = np.concatenate(visit_scores(cube, panel.seen, net=panel.has_groups))
        rows = [np.moveaxis(kind, 0, 2).reshape(cube.shape[1], -1) for kind in scores]
        rows.append(arrival_scores(cube, panel.seen))
        matrices.append([by_column(panel.for_units(part)) for part in rows])
        n_having = members @ (cube > -np.inf).any(axis=0)
        directions.append(members @ since_own_first(cube, panel.seen) / n_having.clip(1))
    whole = [sparse.csc_array(sparse.hstack(parts, "csc")) for parts in zip(*matrices, strict=True)]
    return _Changes(whole[:2], whole[2:4], whole[4], np.hstack(directions))


def _review_findings(
    panel: Panel, changes: _Changes, names: NDArray, outcome: Outcome, is_found: NDArray
) -> None:
    """The cautions of the other tests, on each subject's log ratios against the first visit."""
    at_first = sparse.csc_array(changes.against_all[0][:, :: len(panel.visit_names)])
    units, table = replace(panel.units, columns=names), LogTable(at_first, log_transform=False)
    is_rejected = outcome.pvalues[0] <= USUAL_LEVEL
    if is_rejected or is_found.any():
        warn_of_composition(units, table, _RELATIVE_CHANGE)
    if outcome.min_pvalue <= USUAL_LEVEL:
        is_found = is_found & is_rejected
        warn_if_missed(units, table, _SEES_CHANGE, is_found=is_found)


class _Run:
    """The tests of one panel, which all use the same relabellings."""

    def __init__(self, panel: Panel, n_permutations: int, seed: int, n_jobs: int | None) -> None:
        self._panel, self._units, self._n_jobs = panel, panel.units, n_jobs
        self._n_permutations, self._seed = n_permutations, seed
        n_visits, n_units = len(panel.visit_names), len(panel.units.labels)
        subject_of = panel.subject_of[panel.values.indices].astype(np.int64)
        features = panel.values.tocoo(copy=False).col
        n_changes = n_visits * len(np.unique(subject_of * panel.values.shape[1] + features))
        side = min(n_units, 2 * n_visits * panel.values.shape[1])
        check_changes_size(n_changes * n_units // len(panel.group_of), side, n_visits)
        seconds = self._units.n_contrasts * (1e-9 * n_changes + 1e-10 * n_visits * side**2)
        check_run(self._units.design.n_relabellings(n_permutations), seconds, n_jobs)
        tell_resolution(self._units.design, n_permutations, units="subjects")

    def overall(self, changes: _Changes) -> tuple[Outcome, dict[str, NDArray]]:
        """Over all visits; and the table of each later one against the first."""
        panel, n_visits = self._panel, len(self._panel.visit_names)
        pairs = (
            [B[:, visit::n_visits] for B in changes.against_first] for visit in range(1, n_visits)
        )
        profiles = ChangeProfiles(chain([changes.against_all], pairs), self._units.projection)
        outcome = permutation_test(
            profiles,
            self._units.design,
            n_permutations=self._n_permutations,
            seed=self._seed,
            batch_size=self._batch_size(1),
            tolerance=profiles.tolerance,
            n_jobs=self._n_jobs,
            releases_gil=True,
        )
        # Visits with fewer subjects vary less. Scaling by all labellings alike keeps it exact.
        rows = outcome.rows[:, 1:] - outcome.rows[:, 1:].mean(axis=0)
        rows *= inverse_roots(np.square(rows).mean(axis=0), profiles.tolerance**2)
        tests = many_tests(rows[0], [rows[1:]], profiles.tolerance)
        return outcome, {
            "visit": np.array(panel.visit_names[1:]),
            "n_subjects": (panel.seen[1:] & panel.seen[0]).sum(axis=1),
            "statistic": outcome.observed[1:],
            "pvalue": tests["pvalue"],
            "adjusted_pvalue": tests["adjusted_pvalue"],
        }

    def features(self, matrices: list[sparse.csc_array], n_each: int) -> dict[str, NDArray]:
        design, scores = (
            self._units.design,
            ColumnSetScores(matrices, n_each, self._units.projection),
        )
        observed = scores(design.labels[None])[0]
        batches = design.relabellings(
            self._n_permutations, self._seed, self._batch_size(len(observed))
        )
        n_relabellings = design.n_relabellings(self._n_permutations)
        results = evaluate(scores, batches, n_relabellings, n_jobs=self._n_jobs, releases_gil=True)
        with closing(results):
            return {"statistic": observed, **many_tests(observed, results, TIE_TOLERANCE)}

    def arrivals(self, changes: _Changes) -> tuple[float | None, NDArray]:
        """The p-value of the largest score, and the features that it finds, strongest first."""
        new = np.flatnonzero(np.diff(changes.later_presence.indptr))
        if not (self._panel.has_groups and len(new)):
            return 1.0 if self._panel.has_groups else None, new[:0]
        found = self.features([changes.later_presence[:, new]], 1)
        order, adjusted = np.argsort(-found["statistic"], kind="stable"), found["adjusted_pvalue"]
        return float(adjusted.min()), new[order][adjusted[order] <= USUAL_LEVEL]

    def _batch_size(self, n_values: int) -> int:
        return batch_size(len(self._units.labels), len(self._units.classes), n_values)
