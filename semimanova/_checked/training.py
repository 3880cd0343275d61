"""What an estimator of the paper's model is fitted from: clean arrays, and the features kept."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._base.messages import first_few
from .._cautions.model import warn_of_slow_filter, warn_of_unseen_groups
from .._input.labels import Role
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
from .variables import VariableReader

UNSEEN_GROUP = -1  # the code of a group that ``fit`` did not see


@dataclass(frozen=True)
class Training:
    """The samples, their groups, and the features that the filter kept for those groups."""

    table: Table
    log_table: LogTable
    classes: NDArray  # the names of the groups; [0] if there are none
    labels: NDArray  # each sample's index among them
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
        """Run the feature filter, and raise an error if the model would be too large."""
        reads_all = uses_labels(settings.feature_filter) or settings.cross_validates
        limit = MAX_CELLS_OF_LOGS if reads_all else MAX_CELLS_TO_FILTER
        check_model_size(log_table.n_samples, log_table.n_features, limit)

        feature_filter = FeatureFilter(log_table, settings.feature_filter)
        warn_of_slow_filter(feature_filter.seconds, log_table.n_features)
        (support,) = feature_filter.supports(labels[None], MAX_KEPT_FEATURES)
        _check_kept_size(log_table, support)
        return cls(
            table=table,
            log_table=log_table,
            classes=classes,
            labels=labels,
            feature_filter=feature_filter,
            features=RotatableFeatures.of(log_table, support),
        )

    @property
    def y(self) -> NDArray | None:
        """Each sample's group, or None without groups, as a subclass's ``fit`` is given it."""
        if self.classes.tolist() == [0]:
            return None
        return self.classes[self.labels]

    @property
    def job(self) -> Job:
        """The kept features and the observed labels, as a batch of one for the solvers."""
        return self.features, self.labels[None]

    def fit(self, settings: ModelSettings) -> GaussianFit:
        return fit_gaussians(self.log_table, settings, [self.job])[0]

    def without_groups(self) -> "Training":
        """Return the training data of the null model, which keeps the same features."""
        return replace(self, classes=np.zeros(1, dtype=int), labels=np.zeros_like(self.labels))


def _check_kept_size(log_table: LogTable, support: NDArray) -> None:
    """Raise an error if the features that ``support`` marks are too much to fit."""
    check_model_size(log_table.n_samples, int(support.sum()), MAX_CELLS_OF_LOGS)
    n_present = log_table.feature_counts[support].sum()
    if n_present > MAX_VALUES_IN_BLOCKS:
        # Samples with the same pattern of zeros share a block, so the model may still fit.
        blocks = Factorizer(log_table.present[:, support], "identity").blocks
        check_blocks_size(len(blocks.columns))


def check_scored_groups(table: Table, y: Any, classes: NDArray) -> NDArray:
    """Return each sample's code among the fitted ``classes``, or else ``UNSEEN_GROUP``."""
    labels = VariableReader(table).labels(y, "y", Role.NAMES)
    names = labels.levels.tolist()
    known = {name: group for group, name in enumerate(classes.tolist())}
    known_as_text = {str(name) for name in known}
    retyped = [name for name in names if name not in known and str(name) in known_as_text]
    if retyped:
        raise TypeError(
            f"The labels {first_few(retyped)} have another type than in fit, where the groups "
            f"were {first_few(known)}. Convert them."
        )
    if not known.keys() & set(names):
        warn_of_unseen_groups(names, list(known))
    return np.array([known.get(name, UNSEEN_GROUP) for name in names])[labels.codes]
