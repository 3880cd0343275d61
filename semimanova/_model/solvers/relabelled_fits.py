"""Both models fitted again for each of a batch of labellings, and what that costs."""

from dataclasses import replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from ..._scores.log_table import LogTable, identical_rows
from ..comparison import null_filter, statistic_columns
from ..feature_filter import FeatureFilter, uses_labels
from ..settings import ModelSettings, Selection
from . import absent_sets
from .criterion_curves import Job, working_columns
from .factorizer import Factorizer
from .rotation import RotatableFeatures
from .routes import GaussianFit, fit_gaussians, takes_complement

# Rough costs on one core, to size batches and to warn of long jobs.
_FLOPS_PER_SECOND = 1.5e10
_SECONDS_PER_SAMPLE = 1e-5
_SECONDS_PER_BATCH = 0.1
_MAX_BATCH = 32
# How many times as long as a plain fit each option takes.
_PER_FEATURE_SLOWDOWN = 40
_CROSS_VALIDATION_SLOWDOWN = 4
_VARIANCE_TARGET_SLOWDOWN = 5
_PER_GROUP_SLOWDOWN = 2  # the null model is fitted again too
# Numba saves about half of this much reduction, and takes less than that to import and compile.
_SECONDS_TO_REPAY = 7.0
_LARGEST_GAINFUL_BLOCK = 400

_BASE_TIE_TOLERANCE = 1e-10
_TIE_TOLERANCE_PER_ENTRY = 1e-11


def tie_tolerance(table: LogTable) -> float:
    """Allow for rounding error in D, which grows with the number of terms in the likelihoods."""
    return _BASE_TIE_TOLERANCE + _TIE_TOLERANCE_PER_ENTRY * table.sample_counts.sum()


class RelabelledFits:
    """Redoes, for each labelling, all that depends on labels: the filter and the penalties too.

    ``features`` are those that ``feature_filter`` keeps for the observed labels.
    """

    def __init__(
        self,
        table: LogTable,
        feature_filter: FeatureFilter,
        features: RotatableFeatures,
        grouped: ModelSettings,
        null: ModelSettings,
    ) -> None:
        self._table = table
        self._filter = feature_filter
        self._features = features
        self._grouped = grouped
        self._null = null
        self.seconds_per_labelling = _estimate_seconds(features, grouped)
        if uses_labels(grouped.feature_filter):
            self.seconds_per_labelling += feature_filter.seconds
        labellings_per_batch = _SECONDS_PER_BATCH / self.seconds_per_labelling
        self.batch_size = int(np.clip(labellings_per_batch, 1, _MAX_BATCH))

    @cached_property
    def null_fit(self) -> GaussianFit:
        """The null model is fitted once on the features that the observed labels keep."""
        return self._fit_null(self._features)

    def __call__(self, labellings: NDArray) -> NDArray:
        """Compute D, its presence part and its magnitude part, of shape (labellings, 3).

        D and its magnitude part are NaN where no penalty on offer is feasible.
        """
        if uses_labels(self._grouped.feature_filter):
            gains = self._gains_after_filtering(labellings)
        else:
            grouped = self._log_likelihoods([(self._features, labellings)])
            gains = grouped - self.null_fit.log_likelihood
        return statistic_columns(self._table, labellings, gains)

    def _gains_after_filtering(self, labellings: NDArray) -> NDArray:
        """Compute the Gaussian part of ℓ − ℓ₀, (labellings,), on each labelling's kept features.

        Labellings that keep the same features form a job, and share a null model.
        """
        supports = self._filter.supports(labellings)
        rows_by_job = identical_rows(supports)
        job_sizes = np.array([len(rows) for rows in rows_by_job])
        jobs = []
        for rows in rows_by_job:
            features = RotatableFeatures.of(self._table, supports[rows[0]])
            jobs.append((features, labellings[rows]))

        # Under cross-validation each fold filters again, and differently for the two models.
        if self._null is self._grouped and not self._null.cross_validates:
            # The null model is then one more labelling, put first in each job.
            one_group = np.zeros_like(labellings[0])
            jobs_with_null = [(features, np.vstack([one_group, batch])) for features, batch in jobs]
            log_likelihoods = self._log_likelihoods(jobs_with_null)
            null_positions = np.cumsum(job_sizes + 1) - job_sizes - 1
            grouped = np.delete(log_likelihoods, null_positions)
            null = log_likelihoods[null_positions]
        else:
            grouped = self._log_likelihoods(jobs)
            null = np.array([self._fit_null(features).log_likelihood for features, _ in jobs])

        gains = np.empty(len(labellings))
        gains[np.concatenate(rows_by_job)] = grouped - np.repeat(null, job_sizes)
        return gains

    def _fit_null(self, features: RotatableFeatures) -> GaussianFit:
        rule = null_filter(self._grouped.feature_filter, features.support)
        one_group = np.zeros((1, self._table.n_samples), dtype=np.intp)
        settings = replace(self._null, feature_filter=rule)
        return fit_gaussians(self._table, settings, [(features, one_group)])[0]

    def _log_likelihoods(self, jobs: list[Job]) -> NDArray:
        """Compute the Gaussian part of ℓ for each labelling, with the grouped model's settings."""
        fits = fit_gaussians(self._table, self._grouped, jobs)
        return np.array([fit.log_likelihood for fit in fits])


def reduces_blocks(features: RotatableFeatures, settings: ModelSettings) -> bool:
    """Tell whether the fits take the route that has a compiled form."""
    penalty = settings.penalty
    if isinstance(penalty, np.ndarray):
        return False
    if isinstance(penalty, Selection) and penalty.per_feature:
        return False
    if settings.penalty_target == "variance":
        return False
    return not takes_complement(features, settings)


def numba_repays(features: RotatableFeatures, settings: ModelSettings, n_labellings: float) -> bool:
    """Tell whether Numba would save more time than it takes to load.

    Only the operation count decides, so that neither the clock nor ``n_jobs`` can matter.
    """
    blocks = Factorizer(features.compressed.present > 0, "identity").blocks
    sizes = np.diff(blocks.starts).astype(float)
    if not reduces_blocks(features, settings) or sizes.max(initial=0) > _LARGEST_GAINFUL_BLOCK:
        return False
    flops = 4 / 3 * sizes**3
    seconds_per_labelling = (flops / _FLOPS_PER_SECOND + _SECONDS_PER_SAMPLE).sum()
    seconds = n_labellings * seconds_per_labelling
    if uses_labels(settings.feature_filter):
        seconds *= _PER_GROUP_SLOWDOWN
    return seconds > _SECONDS_TO_REPAY


def _estimate_seconds(features: RotatableFeatures, settings: ModelSettings) -> float:
    """Estimate one labelling's time, at 4/3 m³ operations to reduce each S_V, and S, of m rows."""
    penalty = settings.penalty
    columns = working_columns(features, settings)
    slowdown = 1
    if isinstance(penalty, np.ndarray):
        columns = features
    elif isinstance(penalty, Selection) and penalty.per_feature:
        columns = features
        slowdown = _PER_FEATURE_SLOWDOWN
    elif settings.cross_validates:
        columns = features
        slowdown = _CROSS_VALIDATION_SLOWDOWN
    if settings.penalty_target == "variance":
        slowdown *= _VARIANCE_TARGET_SLOWDOWN
    if uses_labels(settings.feature_filter):
        slowdown *= _PER_GROUP_SLOWDOWN

    n_samples, n_columns = columns.present.shape
    if takes_complement(features, settings):
        flops = 4 / 3 * n_columns**3 * absent_sets.cost(columns)
    else:
        block_sizes = columns.present.sum(axis=1)
        flops = 4 / 3 * (n_columns**3 + (block_sizes**3).sum())
    return slowdown * (flops / _FLOPS_PER_SECOND + n_samples * _SECONDS_PER_SAMPLE)
