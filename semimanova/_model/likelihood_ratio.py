"""The paper's statistic D = 2(ℓ − ℓ₀), for a batch of labellings."""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from . import complement
from .curves import working_columns
from .filters import FeatureFilter, uses_labels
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
        self._features = KeptFeatures.of(table, self._filter.support(observed))
        self._fixed_null: NDArray | None = None
        self.seconds_per_labelling = _estimate_seconds(self._features, grouped)
        self.batch_size = int(
            np.clip(_SECONDS_PER_BATCH / self.seconds_per_labelling, 1, _MAX_BATCH)
        )

    def __call__(self, labellings: NDArray) -> NDArray:
        """Columns D, presence and magnitude; NaN where no penalty on offer is feasible."""
        if uses_labels(self._grouped.feature_filter):
            supports = np.array([self._filter.support(row, limit=np.inf) for row in labellings])
            sharing = identical_rows(supports)
            features = [KeptFeatures.of(self._table, supports[rows[0]]) for rows in sharing]
            null = self._fit_null(features)
        else:
            sharing, features = [list(range(len(labellings)))], [self._features]
            if self._fixed_null is None:
                self._fixed_null = self._fit_null(features)
            null = self._fixed_null

        jobs = [(kept, labellings[rows]) for kept, rows in zip(features, sharing, strict=True)]
        grouped = [fit.log_likelihood for fit in fit_gaussians(self._table, self._grouped, jobs)]
        magnitude = np.empty(len(labellings))
        magnitude[np.concatenate(sharing)] = 2 * (grouped - np.repeat(null, [*map(len, sharing)]))
        presence = presence_statistic(self._table, labellings)
        return np.column_stack([presence + magnitude, presence, magnitude])

    def _fit_null(self, features: list[KeptFeatures]) -> NDArray:
        one_group = np.zeros((1, self._table.n_samples), dtype=np.intp)
        jobs = [(kept, one_group) for kept in features]
        if isinstance(self._null.penalty, Selection) and self._null.penalty.splitter is not None:
            # Each fold filters again, among the features that the grouped model kept.
            fits = [
                fit_gaussians(self._table, self._null_on(job[0].support), [job])[0] for job in jobs
            ]
        else:
            fits = fit_gaussians(self._table, self._null, jobs)
        return np.array([fit.log_likelihood for fit in fits])

    def _null_on(self, support: NDArray) -> ModelSettings:
        return replace(
            self._null, feature_filter=null_filter(self._grouped.feature_filter, support)
        )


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
