"""The permutation tests of one panel: over all visits, by visit, by feature and of arrivals."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from .._base.messages import USUAL_LEVEL
from .._base.numerics import reciprocal
from .._cautions.runs import check_run, tell_resolution
from .._permutation.multiplicity import many_tests
from .._permutation.procedure import (
    Outcome,
    Permuting,
    monte_carlo_error,
    permutation_test,
    permutation_tests_of_columns,
)
from .._scores.between_groups import TIE_TOLERANCE, batch_size
from .._scores.residual_matrix import blocks
from .arrivals import arrival_scores
from .changes import Changes, VisitLogs, as_matrices, changes_over_all, changes_within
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

# Rough costs of one contrast of one permutation, for the estimate of the running time.
_SECONDS_PER_CHANGE = 1e-9
_SECONDS_PER_KERNEL_ENTRY = 1e-10


class PanelTests:
    """The tests of one panel, which all use the same permutations."""

    def __init__(self, panel: Panel, logs: VisitLogs, permuting: Permuting) -> None:
        self._panel = panel
        self._layout = panel.layout
        self._permuting = permuting
        self._logs = logs
        self._n_visits = len(panel.visit_names)
        self.comparisons = of_all_pairs(panel)
        self.by_visit = with_baseline(panel)
        self._n_kernels = len(self.comparisons) + len(self.by_visit)

    def tell_cost_and_resolution(self, n_changes: int, side: int) -> None:
        """Caution about the running time and the smallest p-value. ``side`` is that of a kernel."""
        for_changes = _SECONDS_PER_CHANGE * n_changes
        for_kernels = _SECONDS_PER_KERNEL_ENTRY * self._n_kernels * side**2
        seconds = self._layout.n_contrasts * (for_changes + for_kernels)
        check_run(self._layout.design, self._permuting, seconds)
        tell_resolution(self._layout.design, self._permuting.n_permutations, units="subjects")

    @cached_property
    def _changes(self) -> Changes:
        """Each visit's changes from the unit's other visits that were at least as well attended."""
        return self._changes_over(self.comparisons, self._logs, once=True)

    def _changes_over(
        self, comparisons: Sequence[Comparison], logs: VisitLogs, *, once: bool = False
    ) -> Changes:
        """Sum the changes of these comparisons, as (units, features × visits) for each kind."""
        return as_matrices(
            changes_over_all(comparisons, cube, self._panel, once=once) for cube in logs.cubes()
        )

    def ratios_to_baseline(self, logs: VisitLogs | None = None) -> sparse.csc_array:
        """Average the log ratios of the baseline to the other visits, as (units, features)."""
        panel = self._panel
        if logs is None and len(self.comparisons) == 1:
            changes = self._changes
        else:
            if logs is None:
                logs = self._logs
            changes = self._changes_over(list(self.by_visit.values()), logs)
        sums = changes.log_ratio[:, panel.baseline :: self._n_visits]
        if not panel.has_y:
            return sums
        # A sum would be smaller in the units that missed visits, which looks like noise.
        weights = np.zeros(len(panel.group_of))
        for comparison in self.by_visit.values():
            weights[comparison.subjects] += comparison.weights
        units = panel.subject_layout.units
        share_compared = units.average((weights > 0).astype(float))
        scales = share_compared * reciprocal(units.average(weights))
        sums.data *= scales[sums.indices]
        return sums

    def n_relabellings(self) -> int:
        """Count the permutations of all the tests together."""
        n_kernel_runs = math.ceil(self._n_kernels / self._n_visits)
        n_runs = n_kernel_runs + 1  # and one for the features
        candidates, _ = self._arrival_scores
        if len(candidates):
            n_runs += 1
        return n_runs * self._layout.design.n_relabellings(self._permuting.n_permutations)

    def overall(self) -> tuple[Outcome, dict[str, NDArray]]:
        """Test all visits together, and each other visit against the baseline.

        Return the outcome of the overall test, and the columns of the result's table of visits.
        """
        panel = self._panel
        visits = panel.other_visits
        outcome, tolerance = self._test_comparisons([*self.comparisons, *self.by_visit.values()])
        # (labellings, visits). A visit that shares no subject with the baseline keeps its zeros.
        statistics = np.zeros((len(outcome.rows), self._n_visits))
        statistics[:, list(self.by_visit)] = outcome.rows[:, len(self.comparisons) :]
        statistics = statistics[:, visits]
        scores = standard_scores(statistics, tolerance)
        tests = many_tests(scores[0], [scores[1:]], tolerance)
        columns = {
            "visit": np.array([panel.visit_names[visit] for visit in visits]),
            "n_subjects": (panel.attended[visits] & panel.attended[panel.baseline]).sum(axis=1),
            "statistic": statistics[0],
            "pvalue": tests["pvalue"],
            "adjusted_pvalue": tests["adjusted_pvalue"],
        }
        return self._pooled(outcome, tolerance), columns

    def monte_carlo_error(self, outcome: Outcome) -> float:
        """Estimate the standard error of the overall p-value that is due to random permutations."""

        def repeat(n_permutations: int, offset: int) -> float:
            seed = self._permuting.seed + offset
            permuting = Permuting(n_permutations, seed, self._permuting.n_jobs)
            repeated, tolerance = self._test_comparisons(self.comparisons, permuting)
            return self._pooled(repeated, tolerance).pvalues[0]

        return monte_carlo_error(outcome, self._layout.design.draws_per_hub(), repeat)

    def features(self) -> dict[str, NDArray]:
        """Test each feature, and return the columns of statistics, p-values and q-values.

        Visits that the same subjects attended make one part of each feature's score.
        """
        panel = self._panel
        n_features = panel.values.shape[1]
        first_columns = self._n_visits * np.arange(n_features)
        is_lost = lost_features(panel, self._logs)
        parts = []
        for rank, visits in enumerate(panel.visits_by_attendance):
            # The best attended visits are compared only with each other, which gives one change
            # fewer than there are visits.
            n_changes = len(visits) - 1 if rank == 0 else len(visits)
            if not n_changes:
                continue
            design = among(panel, panel.attended[visits[0]])
            matrices = list(self._changes)
            if len(visits) < self._n_visits:
                columns = (first_columns[:, None] + visits).ravel()
                matrices = [matrix[:, columns][design.units].tocsc() for matrix in matrices]
            scores = ColumnSetScores(matrices, len(visits), design, is_lost)
            parts.append(ScorePart(design, scores, n_changes))
        return self._test_features(parts, n_features)

    def arrivals(self) -> tuple[float | None, NDArray]:
        """Test the features that could have arrived, by the largest of their scores.

        Return the p-value, or None without y, and the significant features, strongest first.
        """
        candidates, gains = self._arrival_scores
        if not len(candidates):
            pvalue = 1.0 if self._panel.has_y else None
            return pvalue, candidates
        everyone = among(self._panel)
        scores = ColumnSetScores(gains, n_visits=1, design=everyone)
        tests = self._test_features([ScorePart(everyone, scores, n_changes=1)], len(candidates))
        adjusted = tests["adjusted_pvalue"]
        order = np.argsort(-tests["statistic"], kind="stable")
        is_significant = adjusted[order] <= USUAL_LEVEL
        return float(adjusted.min()), candidates[order][is_significant]

    @cached_property
    def _arrival_scores(self) -> tuple[NDArray, list[sparse.csc_array]]:
        """The features that could have arrived, and their gains. There are none without y."""
        if not self._panel.has_y:
            return np.zeros(0, int), []
        return arrival_scores(self._panel, self._logs)

    def _test_comparisons(
        self, comparisons: Sequence[Comparison], permuting: Permuting | None = None
    ) -> tuple[Outcome, float]:
        """Permute each comparison's statistic, and return the outcome and the tolerance for ties.

        The outcome's ``rows`` are (labellings, comparisons). Each comparison needs a kernel, and
        gaps can make a thousand, so they are taken a few at a time.
        """
        if permuting is None:
            permuting = self._permuting
        rows = []
        tolerance = TIE_TOLERANCE
        for block in blocks(len(comparisons), self._n_visits):
            parts = ((comparison, self.changes_of(comparison)) for comparison in comparisons[block])
            profiles = ChangeProfiles(parts, self._layout)
            outcome = permutation_test(
                profiles,
                self._layout.design,
                permuting,
                batch_size=self._batch_size(1),
                tolerance=profiles.tolerance,
            )
            rows.append(outcome.rows)
            tolerance = max(tolerance, profiles.tolerance)
        return replace(outcome, rows=np.hstack(rows)), tolerance

    def changes_of(self, comparison: Comparison) -> Changes:
        """Return one comparison's changes, as (units, features × visits) for each kind."""
        if self.comparisons == [comparison]:
            return self._changes
        # A lone pair's second column is the negative of its first.
        visits = slice(1) if len(comparison.pairs) == 1 else slice(None)
        cubes = self._logs.cubes(comparison.visits)
        changes = (changes_within(comparison, cube, self._panel)[..., visits] for cube in cubes)
        return as_matrices(changes)

    def _pooled(self, outcome: Outcome, tolerance: float) -> Outcome:
        """Combine the statistics of the comparisons into the outcome of the overall test."""
        rows = outcome.rows[:, : len(self.comparisons)]
        statistics = combined(rows, self.comparisons, tolerance)[:, None]
        observed = statistics[0]
        permuted = statistics[1:]
        pvalues = many_tests(observed, [permuted], tolerance)["pvalue"]
        # An exact null distribution includes the observed labelling.
        null = statistics if outcome.exact else permuted
        return replace(
            outcome, observed=observed, pvalues=pvalues.tolist(), null_distribution=null[:, 0]
        )

    def _test_features(self, parts: Sequence[ScorePart], n_features: int) -> dict[str, NDArray]:
        """Run a permutation test of each feature's score, and return the columns of results."""
        return permutation_tests_of_columns(
            FeatureScores(parts, self._layout),
            self._layout.design,
            self._permuting,
            batch_size=self._batch_size(n_features),
            tolerance=TIE_TOLERANCE,
        )

    def _batch_size(self, n_values: int) -> int:
        return batch_size(len(self._layout.labels), self._layout.n_contrasts + 1, n_values)
