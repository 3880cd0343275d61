"""The paper's statistic D = 2(ℓ − ℓ₀), for a batch of labellings."""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from . import complement
from .curves import Job, working_columns
from .filters import MAX_KEPT_FEATURES, FeatureFilter, uses_labels
from .fitting import fit_gaussians, takes_complement
from .moments import KeptFeatures
from .presence import presence_log_likelihood
from .settings import ModelSettings, Selection
from .table import LogTable, identical_rows, memberships

COMPONENTS = ("presence", "magnitude")

# Rough costs on one core, to size batches and to warn of long jobs.
_FLOPS_PER_SECOND = 1.5e10
_SECONDS_PER_SAMPLE = 1e-5
_SECONDS_PER_BATCH = 0.1
_MAX_BATCH = 32


def with_components(statistics: NDArray, table: LogTable, labellings: NDArray) -> NDArray:
    """Columns D, its presence part and its magnitude part."""
    presence = presence_statistic(table, labellings)
    return np.column_stack([statistics, presence, statistics - presence])


def presence_statistic(table: LogTable, labellings: NDArray) -> NDArray:
    grouped = presence_log_likelihood(table.sample_counts, table.n_features, labellings)
    null = presence_log_likelihood(table.sample_counts, table.n_features, 0 * labellings[:1])
    return 2 * (grouped - null)


def null_filter(grouped_filter: str | NDArray, support: NDArray) -> str | NDArray:
    """The filter that gives the null model the grouped model's features."""
    return support if uses_labels(grouped_filter) else grouped_filter


def tie_tolerance(table: LogTable) -> float:
    """Rounding error in D grows with the number of terms in the log-likelihoods."""
    return 1e-10 + 1e-11 * table.sample_counts.sum()


def degrees_of_freedom(table: LogTable, labels: NDArray, support: NDArray) -> tuple[int, int]:
    """The parameters that groups add and the data can identify: for presence, and for means."""
    n_counts = len(np.unique(table.sample_counts))
    groups_present = (memberships(labels[None])[0] @ table.present[:, support] > 0).sum(axis=0)
    return int(labels.max() * (n_counts - 1)), int((groups_present - 1).sum())


class LikelihoodRatio:
    """Redoes, for each labelling, all that depends on labels: the filter and the penalties too."""

    def __init__(
        self, table: LogTable, observed: NDArray, grouped: ModelSettings, null: ModelSettings
    ) -> None:
        self._table, self._grouped, self._null = table, grouped, null
        self._filter = FeatureFilter(table, grouped.feature_filter)
        (support,) = self._filter.supports(observed[None], MAX_KEPT_FEATURES)
        self._features = KeptFeatures.of(table, support)
        self._fixed_null: NDArray | None = None
        self.seconds_per_labelling = _estimate_seconds(self._features, grouped)
        self.batch_size = int(
            np.clip(_SECONDS_PER_BATCH / self.seconds_per_labelling, 1, _MAX_BATCH)
        )

    def __call__(self, labellings: NDArray) -> NDArray:
        """Columns D, presence and magnitude; NaN where no penalty on offer is feasible."""
        if uses_labels(self._grouped.feature_filter):
            gains = self._gains_with_own_features(labellings)
        else:
            if self._fixed_null is None:
                self._fixed_null = self._fit_null(self._features)
            gains = self._fit(self._grouped, [(self._features, labellings)]) - self._fixed_null
        presence = presence_statistic(self._table, labellings)
        return np.column_stack([presence + 2 * gains, presence, 2 * gains])

    def _gains_with_own_features(self, labellings: NDArray) -> NDArray:
        """ℓ − ℓ₀ of the Gaussian part, with a null model for each set of kept features."""
        supports = self._filter.supports(labellings)
        sharing = identical_rows(supports)
        jobs = [(KeptFeatures.of(self._table, supports[r[0]]), labellings[r]) for r in sharing]
        sizes = np.array([len(rows) for rows in sharing])
        # Under cross-validation each fold filters again, and differently for the two models.
        if self._null is self._grouped and getattr(self._null.penalty, "splitter", None) is None:
            both = [(kept, np.vstack([0 * batch[0], batch])) for kept, batch in jobs]
            values, nulls = self._fit(self._grouped, both), np.cumsum(sizes + 1) - sizes - 1
            grouped, null = np.delete(values, nulls), values[nulls]
        else:
            grouped = self._fit(self._grouped, jobs)
            null = np.concatenate([self._fit_null(kept) for kept, _ in jobs])
        gains = np.empty(len(labellings))
        gains[np.concatenate(sharing)] = grouped - np.repeat(null, sizes)
        return gains

    def _fit_null(self, features: KeptFeatures) -> NDArray:
        rule = null_filter(self._grouped.feature_filter, features.support)
        one_group = np.zeros((1, self._table.n_samples), dtype=np.intp)
        return self._fit(replace(self._null, feature_filter=rule), [(features, one_group)])

    def _fit(self, settings: ModelSettings, jobs: list[Job]) -> NDArray:
        return np.array([fit.log_likelihood for fit in fit_gaussians(self._table, settings, jobs)])


def _estimate_seconds(features: KeptFeatures, settings: ModelSettings) -> float:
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
        flops = 4 / 3 * n_columns**3 * complement.cost(columns)
    return repeats * (flops / _FLOPS_PER_SECOND + n_samples * _SECONDS_PER_SAMPLE)
