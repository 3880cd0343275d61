"""What an estimator of the paper's model is fitted from: clean arrays, and the features kept."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from .._cautions.model import warn_of_slow_filter
from .._input.limits import (
    MAX_CELLS_OF_LOGS,
    MAX_CELLS_TO_FILTER,
    MAX_VALUES_IN_BLOCKS,
    check_blocks_size,
    check_model_size,
)
from .._model.feature_filter import MAX_KEPT_FEATURES, FeatureFilter, uses_labels
from .._model.settings import ModelSettings
from .._model.solvers.criterion_curves import Job
from .._model.solvers.factorizer import Factorizer
from .._model.solvers.rotation import RotatableFeatures
from .._model.solvers.routes import GaussianFit, fit_gaussians
from .._scores.log_table import LogTable
from .._study.table import Table


@dataclass(frozen=True)
class Training:
    table: Table
    log_table: LogTable
    classes: NDArray
    labels: NDArray
    feature_filter: FeatureFilter
    features: RotatableFeatures

    @classmethod
    def of(
        cls,
        table: Table,
        log_table: LogTable,
        classes: NDArray,
        labels: NDArray,
        settings: ModelSettings,
    ) -> "Training":
        """Run the feature filter."""
        reads_all = uses_labels(settings.feature_filter) or settings.cross_validates
        limit = MAX_CELLS_OF_LOGS if reads_all else MAX_CELLS_TO_FILTER
        check_model_size(log_table.n_samples, log_table.n_features, limit)
        feature_filter = FeatureFilter(log_table, settings.feature_filter)
        warn_of_slow_filter(feature_filter.seconds, log_table.n_features)
        (support,) = feature_filter.supports(labels[None], MAX_KEPT_FEATURES)
        check_model_size(log_table.n_samples, int(support.sum()), MAX_CELLS_OF_LOGS)
        if (
            log_table.feature_counts[support].sum() > MAX_VALUES_IN_BLOCKS
        ):  # shared patterns cost less
            check_blocks_size(
                len(Factorizer(log_table.present[:, support], "identity").blocks.columns)
            )
        return cls(
            table,
            log_table,
            classes,
            labels,
            feature_filter,
            RotatableFeatures.of(log_table, support),
        )

    @property
    def y(self) -> NDArray | None:
        """What a subclass's ``fit`` is given."""
        return None if self.classes.tolist() == [0] else self.classes[self.labels]

    @property
    def job(self) -> Job:
        return self.features, self.labels[None]

    def fit(self, settings: ModelSettings) -> GaussianFit:
        return fit_gaussians(self.log_table, settings, [self.job])[0]

    def without_groups(self) -> "Training":
        """For the null model, which keeps the same features."""
        return replace(self, classes=np.zeros(1, dtype=int), labels=np.zeros_like(self.labels))
