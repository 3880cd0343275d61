"""One study's features: their statistics, their tests and their effects."""

from dataclasses import replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from .._base.messages import USUAL_LEVEL
from .._permutation.design import Design
from .._permutation.procedure import Permuting, permutation_tests_of_columns
from .._scores import one_way
from .._scores.between_groups import batch_size, seconds_per_labelling
from .._scores.log_table import LogTable, memberships
from .._study.study import Study
from .cautions import warn_of_disagreement, warn_of_large_factor
from .common_factor import MIN_FEATURES, ObservedFactor
from .effects import Columns, describe
from .fold_changes.intervals import Intervals
from .fold_changes.of_study import FoldChanges
from .method import Method
from .moderated.statistic import ModeratedStatistics
from .score_statistics import ScoreStatistics
from .typical_change import find_disagreement

_SECONDS_PER_FEATURE = 3e-8  # for the step-down maxima
_SECONDS_PER_CUBED_GROUP = 1e-9  # for each feature's regression
_SLOWDOWN_BY_COMMON_FACTOR = 6  # where the groups' sums stand in for the regressions
_STEADYING_READS = 10  # added to the controls' reads in a sample of average depth


class FeatureAnalysis:
    """A study's features under one method, ready to be tested and described."""

    def __init__(self, study: Study, log_table: LogTable, method: Method) -> None:
        self._log_table = log_table
        self._has_controls = method.controls is not None
        self._is_compositional = method.compositional
        check_enough_features(log_table, method)
        self._prepare(study, method)
        if method.compositional and not self._has_controls:
            majority = self._review_common_factor()
            if majority is not None:  # start again, with the majority as the controls
                self._prepare(study, method._replace(controls=majority))

    def _prepare(self, study: Study, method: Method) -> None:
        self._study = with_depths_of_controls(study, method.controls)
        self._fold_changes = FoldChanges(self._study, self._log_table)
        self._statistics: ModeratedStatistics | ScoreStatistics
        if method.statistic == "moderated":
            self._statistics = ModeratedStatistics(self._study, self._log_table, method)
        else:
            scores = self._study.scores_of(self._log_table, by_regression=method.compositional)
            self._statistics = ScoreStatistics(self._log_table, scores, self._study, method)

    def _review_common_factor(self) -> NDArray | None:
        """Warn if a minority sets the common factor. Return the majority's mask if it is clear."""
        # Against the first group whatever the reference is, since that may change no p-value.
        comparisons = self._fold_changes.against(self._study.shown_order[0])
        weightings = self._statistics.factor_weights()
        disagreement = find_disagreement(list(comparisons.values()), weightings)
        if disagreement is None:
            return None
        warn_of_disagreement(disagreement.fold, is_mended=disagreement.majority is not None)
        return disagreement.majority

    def test(
        self, design: Design, permuting: Permuting, *, counts_observed: bool = True
    ) -> Columns:
        """Return each feature's statistic, and the p-values and q-values of ``many_tests``."""
        study = self._study
        n_groups = study.n_contrasts + 1
        values_per_labelling = self._log_table.n_features
        if self._is_compositional:
            values_per_labelling *= n_groups
        tests = permutation_tests_of_columns(
            self._statistics,
            design,
            permuting,
            batch_size=batch_size(self._log_table.n_samples, n_groups, values_per_labelling),
            tolerance=self._statistics.tolerance,
            counts_observed=counts_observed,
        )
        has_findings = tests["qvalue"].min() <= USUAL_LEVEL
        if self._factor is not None and self._log_table.has_many_zeros and has_findings:
            warn_of_large_factor(self._factor.size(study.is_continuous), self._has_controls)
        return tests

    def describe(self, order: list[int]) -> tuple[Columns, Columns]:
        """Return what was observed, and the effects. ``order`` has the reference group first."""
        study = self._study
        statistics = self._statistics
        if isinstance(statistics, ScoreStatistics):
            return describe(self._log_table, study, statistics.scores, self._factor, order)
        sample_scores = statistics.scores
        if study.clusters is not None:
            sample_scores = study.scores_of(statistics.sample_logs)
        observed, effects = describe(
            statistics.sample_logs, study, sample_scores, self._factor, order
        )
        return observed, effects | self._fold_changes.columns(order, self._typical_weights())

    def observed(self) -> NDArray:
        """Return each feature's statistic, without a test."""
        return self._statistics(self._study.labels[None])[0]

    def prevalences(self) -> NDArray:
        """Return the moderated statistic's prevalences, as (groups, features)."""
        assert isinstance(self._statistics, ModeratedStatistics)
        members = memberships(self._study.labels[None])[0]
        counts = members @ self._statistics.sample_logs.indicators()
        return counts / members.sum(axis=1, keepdims=True)

    def fold_changes(self, group: int, reference: int) -> Intervals:
        return self._fold_changes.between(group, reference, self._typical_weights())

    def _typical_weights(self) -> NDArray | None:
        """Return the features' weights in the common factor of abundance, if there is one."""
        return self._statistics.factor_weights()[0] if self._is_compositional else None

    @cached_property
    def _factor(self) -> ObservedFactor | None:
        return self._statistics.observed_factor(self._study.labels)


def estimate_seconds(study: Study, log_table: LogTable, is_compositional: bool) -> float:
    """Estimate roughly how many seconds one labelling takes."""
    n_groups = study.n_contrasts + 1
    seconds = seconds_per_labelling(log_table, n_groups)
    seconds += _SECONDS_PER_FEATURE * log_table.n_features
    if not (is_compositional or study.is_adjusted or study.is_continuous):
        return seconds
    if one_way.is_faster(study.sample_projection, study.n_contrasts):
        return _SLOWDOWN_BY_COMMON_FACTOR * seconds
    # Each feature needs a regression, whose cost grows fastest with the groups.
    n_covariates = study.sample_projection.basis.shape[1]
    seconds *= n_covariates + n_groups
    seconds += _SECONDS_PER_CUBED_GROUP * n_groups**3 * log_table.n_features
    return seconds + study.design.seconds_to_draw


def with_depths_of_controls(study: Study, controls: NDArray | None) -> Study:
    """Return the study with each sample's depth measured by its controls' reads, if it has both.

    That takes out a factor of any size, without looking at y. The common factor then only corrects
    what is left. A few reads in proportion to the total steady a sample whose controls have few.
    """
    if controls is None or study.totals is None:
        return study
    control_reads = study.values @ controls.astype(float)
    steadying_reads = _STEADYING_READS * study.totals / study.totals.mean()
    return replace(study, totals=control_reads + steadying_reads)


def check_enough_features(log_table: LogTable, method: Method) -> None:
    """Raise an error if the method needs a typical feature, and there are too few to have one."""
    if not method.compositional or method.controls is not None:
        return
    n_usable = np.count_nonzero(log_table.feature_counts > 1)
    if n_usable < MIN_FEATURES:
        raise ValueError(
            "compositional=True compares each feature with the typical one, and X has too few "
            f"features for that: {n_usable} occur in two samples or more, and it needs at least "
            f"{MIN_FEATURES}. Pass all the features, at a finer taxonomic rank if you can, name "
            "features that do not change as controls=, or use compositional=False."
        )
