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
# Numba saves about half of this much reduction, and takes less than that to import and compile.
_SECONDS_TO_REPAY = 7.0
_LARGEST_GAINFUL_BLOCK = 400


def tie_tolerance(table: LogTable) -> float:
    """Rounding error in D grows with the number of terms in the log-likelihoods."""
    return 1e-10 + 1e-11 * table.sample_counts.sum()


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
        self._table, self._filter, self._features = table, feature_filter, features
        self._grouped, self._null = grouped, null
        self.seconds_per_labelling = _estimate_seconds(features, grouped)
        if uses_labels(grouped.feature_filter):
            self.seconds_per_labelling += feature_filter.seconds
        self.batch_size = int(
            np.clip(_SECONDS_PER_BATCH / self.seconds_per_labelling, 1, _MAX_BATCH)
        )

    @cached_property
    def null_fit(self) -> GaussianFit:
        """On the observed labels' features."""
        return self._fit_null(self._features)

    def __call__(self, labellings: NDArray) -> NDArray:
        """Columns D, presence and magnitude; NaN where no penalty on offer is feasible."""
        if uses_labels(self._grouped.feature_filter):
            gains = self._gains_with_own_features(labellings)
        else:
            grouped = self._fit(self._grouped, [(self._features, labellings)])
            gains = grouped - self.null_fit.log_likelihood
        return statistic_columns(self._table, labellings, gains)

    def _gains_with_own_features(self, labellings: NDArray) -> NDArray:
        """ℓ − ℓ₀ of the Gaussian part, with a null model for each set of kept features."""
        supports = self._filter.supports(labellings)
        sharing = identical_rows(supports)
        jobs = [(RotatableFeatures.of(self._table, supports[r[0]]), labellings[r]) for r in sharing]
        sizes = np.array([len(rows) for rows in sharing])
        # Under cross-validation each fold filters again, and differently for the two models.
        if self._null is self._grouped and not self._null.cross_validates:
            both = [(kept, np.vstack([0 * batch[0], batch])) for kept, batch in jobs]
            values, nulls = self._fit(self._grouped, both), np.cumsum(sizes + 1) - sizes - 1
            grouped, null = np.delete(values, nulls), values[nulls]
        else:
            grouped = self._fit(self._grouped, jobs)
            null = np.array([self._fit_null(kept).log_likelihood for kept, _ in jobs])
        gains = np.empty(len(labellings))
        gains[np.concatenate(sharing)] = grouped - np.repeat(null, sizes)
        return gains

    def _fit_null(self, features: RotatableFeatures) -> GaussianFit:
        rule = null_filter(self._grouped.feature_filter, features.support)
        one_group = np.zeros((1, self._table.n_samples), dtype=np.intp)
        settings = replace(self._null, feature_filter=rule)
        return fit_gaussians(self._table, settings, [(features, one_group)])[0]

    def _fit(self, settings: ModelSettings, jobs: list[Job]) -> NDArray:
        return np.array([fit.log_likelihood for fit in fit_gaussians(self._table, settings, jobs)])


def reduces_blocks(features: RotatableFeatures, settings: ModelSettings) -> bool:
    """Whether the route is the one that has a compiled form."""
    rule = settings.penalty
    is_vector = isinstance(rule, np.ndarray) or (isinstance(rule, Selection) and rule.per_feature)
    is_scaled = settings.penalty_target == "variance"
    return not (is_vector or is_scaled or takes_complement(features, settings))


def numba_repays(features: RotatableFeatures, settings: ModelSettings, n_labellings: float) -> bool:
    """From the operation count alone, so that neither the clock nor ``n_jobs`` can matter."""
    present = features.compressed.present
    sizes = np.diff(Factorizer(present > 0, "identity").blocks.starts).astype(float)
    if not reduces_blocks(features, settings) or sizes.max(initial=0) > _LARGEST_GAINFUL_BLOCK:
        return False
    seconds = (4 / 3 * sizes**3 / _FLOPS_PER_SECOND + _SECONDS_PER_SAMPLE).sum()
    return n_labellings * seconds * (1 + uses_labels(settings.feature_filter)) > _SECONDS_TO_REPAY


def _estimate_seconds(features: RotatableFeatures, settings: ModelSettings) -> float:
    """From the operation count: 4/3 m³ to reduce each block of m rows, and S itself."""
    rule, columns, repeats = settings.penalty, working_columns(features, settings), 1
    if isinstance(rule, np.ndarray):
        columns = features
    elif isinstance(rule, Selection) and (rule.per_feature or rule.splitter is not None):
        columns, repeats = features, 40 if rule.per_feature else 4
    if settings.penalty_target == "variance":
        repeats *= 5
    if uses_labels(settings.feature_filter):
        repeats *= 2
    n_samples, n_columns = columns.present.shape
    flops = 4 / 3 * (n_columns**3 + (columns.present.sum(axis=1) ** 3).sum())
    if takes_complement(features, settings):
        flops = 4 / 3 * n_columns**3 * absent_sets.cost(columns)
    return repeats * (flops / _FLOPS_PER_SECOND + n_samples * _SECONDS_PER_SAMPLE)
