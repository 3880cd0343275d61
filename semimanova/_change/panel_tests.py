"""The permutation tests of one panel: over all visits, by visit, by feature and of arrivals."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from .._base.messages import USUAL_LEVEL
from .._cautions.runs import check_run, tell_resolution
from .._permutation.multiplicity import many_tests
from .._permutation.procedure import (
    Outcome,
    Permuting,
    monte_carlo_error,
    permutation_test,
    permutation_tests_of_columns,
)
from .._scores.between_groups import TIE_TOLERANCE, batch_size, reciprocal
from .._scores.residual_matrix import blocks
from .arrivals import arrival_scores
from .changes import Kinds, VisitLogs, as_matrices, changes_over_all, changes_within
from .comparisons import Comparison, among, of_all_pairs, with_baseline
from .losses import lost_features
from .panel import Panel
from .statistics import (
    ChangeProfiles,
    ColumnSetScores,
    FeatureScores,
    ScorePart,
    combined,
    standard_scores,
)


class PanelTests:
    """The tests of one panel, which all use the same relabellings."""

    def __init__(self, panel: Panel, logs: VisitLogs, permuting: Permuting) -> None:
        self._panel, self._study, self._permuting = panel, panel.study, permuting
        self._logs, self._n_visits = logs, len(panel.visit_names)
        self.comparisons, self.by_visit = of_all_pairs(panel), with_baseline(panel)

    def tell_cost_and_resolution(self, n_changes: int, side: int) -> None:
        n_kernels = len(self.comparisons) + len(self.by_visit)
        seconds = self._study.n_contrasts * (1e-9 * n_changes + 1e-10 * n_kernels * side**2)
        check_run(self._study.design, self._permuting, seconds)
        tell_resolution(self._study.design, self._permuting.n_permutations, units="subjects")

    @cached_property
    def _changes(self) -> Kinds:
        """Each visit against the unit's other visits that were as well attended."""
        return self._changes_over(self.comparisons, self._logs, once=True)

    def _changes_over(
        self, comparisons: Sequence[Comparison], logs: VisitLogs, *, once: bool = False
    ) -> Kinds:
        cubes, panel = logs.cubes(), self._panel
        return as_matrices(changes_over_all(comparisons, cube, panel, once=once) for cube in cubes)

    def ratios_to_baseline(self, logs: VisitLogs | None = None) -> sparse.csc_array:
        """(units, features): the log ratios of the baseline to the other visits, averaged."""
        if logs is None and len(self.comparisons) == 1:
            changes = self._changes
        else:
            changes = self._changes_over(list(self.by_visit.values()), logs or self._logs)
        panel = self._panel
        sums = changes.log_ratio[:, panel.baseline :: self._n_visits]
        if not panel.has_y:
            return sums
        # A sum would be smaller in the units that missed visits, which looks like noise.
        weights = np.zeros(len(panel.group_of))
        for comparison in self.by_visit.values():
            weights[comparison.subjects] += comparison.weights
        is_compared = panel.subjects.units.average(1.0 * (weights > 0))
        scales = is_compared * reciprocal(panel.subjects.units.average(weights))
        sums.data *= scales[sums.indices]
        return sums

    def n_relabellings(self) -> int:
        """Of all the tests together."""
        n_kernels = len(self.comparisons) + len(self.by_visit)
        n_tests = -(-n_kernels // self._n_visits) + 1 + bool(len(self._newcomers[0]))
        return n_tests * self._study.design.n_relabellings(self._permuting.n_permutations)

    def overall(self) -> tuple[Outcome, dict[str, NDArray]]:
        """Over all visits; and the table of each other one against the baseline."""
        panel, n_pooled = self._panel, len(self.comparisons)
        outcome, tolerance = self._of_comparisons([*self.comparisons, *self.by_visit.values()])
        rows = np.zeros((len(outcome.rows), self._n_visits))
        rows[:, list(self.by_visit)] = outcome.rows[:, n_pooled:]
        rows, others = rows[:, panel.other_visits], panel.other_visits
        scores = standard_scores(rows, tolerance)
        tests = many_tests(scores[0], [scores[1:]], tolerance)
        return self._pooled(outcome, tolerance), {
            "visit": np.array([panel.visit_names[visit] for visit in others]),
            "n_subjects": (panel.seen[others] & panel.seen[panel.baseline]).sum(axis=1),
            "statistic": rows[0],
            "pvalue": tests["pvalue"],
            "adjusted_pvalue": tests["adjusted_pvalue"],
        }

    def monte_carlo_error(self, outcome: Outcome) -> float:
        def repeat(n_permutations: int, offset: int) -> float:
            seed = self._permuting.seed + offset
            other = Permuting(n_permutations, seed, self._permuting.n_jobs)
            return self._pooled(*self._of_comparisons(self.comparisons, other)).pvalues[0]

        return monte_carlo_error(outcome, self._study.design.draws_per_hub(), repeat)

    def features(self) -> dict[str, NDArray]:
        """Visits that the same subjects attended make one part of each feature's score."""
        panel, parts = self._panel, []
        starts = self._n_visits * np.arange(n_features := panel.values.shape[1])
        is_lost = lost_features(panel, self._logs)
        for rank, visits in enumerate(panel.visits_by_attendance):
            if n_changes := len(visits) - (rank == 0):
                design, matrices = among(panel, panel.seen[visits[0]]), list(self._changes)
                if len(visits) < self._n_visits:
                    columns = (starts[:, None] + visits).ravel()
                    matrices = [own[:, columns][design.units].tocsc() for own in matrices]
                scores = ColumnSetScores(matrices, len(visits), design, is_lost)
                parts.append(ScorePart(design, scores, n_changes))
        return self._of_columns(parts, n_features)

    def arrivals(self) -> tuple[float | None, NDArray]:
        """The p-value of the largest score, and the features that it finds, strongest first."""
        (new, gains), everyone = self._newcomers, among(self._panel)
        if not len(new):
            return 1.0 if self._panel.has_y else None, new
        part = ScorePart(everyone, ColumnSetScores(gains, 1, everyone), 1)
        found = self._of_columns([part], len(new))
        order, adjusted = np.argsort(-found["statistic"], kind="stable"), found["adjusted_pvalue"]
        return float(adjusted.min()), new[order][adjusted[order] <= USUAL_LEVEL]

    @cached_property
    def _newcomers(self) -> tuple[NDArray, list[sparse.csc_array]]:
        return (
            arrival_scores(self._panel, self._logs) if self._panel.has_y else (np.zeros(0, int), [])
        )

    def _of_comparisons(
        self, comparisons: Sequence[Comparison], permuting: Permuting | None = None
    ) -> tuple[Outcome, float]:
        """With a column of ``rows`` for each; and the tolerance for ties.

        Each needs a kernel, and gaps can make a thousand, so they are taken a few at a time.
        """
        rows, tolerance = [], TIE_TOLERANCE
        for block in blocks(len(comparisons), self._n_visits):
            profiles = ChangeProfiles(
                ((own, self.changes_of(own)) for own in comparisons[block]), self._study
            )
            outcome = permutation_test(
                profiles,
                self._study.design,
                permuting or self._permuting,
                batch_size=self._batch_size(1),
                tolerance=profiles.tolerance,
            )
            rows.append(outcome.rows)
            tolerance = max(tolerance, profiles.tolerance)
        return replace(outcome, rows=np.hstack(rows)), tolerance

    def changes_of(self, comparison: Comparison) -> Kinds:
        if [comparison] == self.comparisons:
            return self._changes
        # A lone pair's second column is the negative of its first.
        visits = slice(1 if len(comparison.pairs) == 1 else None)
        cubes = self._logs.cubes(comparison.visits)
        changes = (changes_within(comparison, cube, self._panel)[..., visits] for cube in cubes)
        return as_matrices(changes)

    def _pooled(self, outcome: Outcome, tolerance: float) -> Outcome:
        rows = outcome.rows[:, : len(self.comparisons)]
        statistics = combined(rows, self.comparisons, tolerance)[:, None]
        return replace(
            outcome,
            observed=statistics[0],
            pvalues=many_tests(statistics[0], [statistics[1:]], tolerance)["pvalue"].tolist(),
            null_distribution=statistics[0 if outcome.exact else 1 :, 0],
        )

    def _of_columns(self, parts: Sequence[ScorePart], n_columns: int) -> dict[str, NDArray]:
        scores, size = FeatureScores(parts, self._study), self._batch_size(n_columns)
        return permutation_tests_of_columns(
            scores, self._study.design, self._permuting, batch_size=size, tolerance=TIE_TOLERANCE
        )

    def _batch_size(self, n_values: int) -> int:
        return batch_size(len(self._study.labels), self._study.n_contrasts + 1, n_values)
