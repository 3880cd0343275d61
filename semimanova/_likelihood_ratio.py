"""The paper's statistic for a pair of estimators: fitted once, then computed for relabellings."""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from sklearn.base import clone

from ._gaussian import InfeasiblePenaltyError, SemicontinuousGaussian
from ._model import likelihood_ratio
from ._model.filters import uses_labels
from ._model.table import LogTable
from ._permutation.runner import Statistic
from ._selector import PenaltySelector
from ._validation.study import Study
from ._warnings import quiet

Model = SemicontinuousGaussian | PenaltySelector


class ModelPair:
    """The grouped and the null estimator, on one study."""

    def __init__(self, grouped: Model, null: Model, X: Any, study: Study, table: LogTable) -> None:
        self._grouped, self._null, self._X, self.table = grouped, null, X, table
        self._classes, self.labels = study.classes, study.design.labels
        own = grouped._settings(table.n_features)
        self.settings = (own, own if null is grouped else null._settings(table.n_features))
        if self.settings[0].log_transform != self.settings[1].log_transform:
            raise ValueError(
                "estimator and null_estimator differ in log_transform, so their likelihoods "
                "cannot be compared. Give both the same."
            )
        self.fast = likelihood_ratio.LikelihoodRatio(table, self.labels, *self.settings)
        self._fixed_null: Model | None = None

    @property
    def statistic(self) -> Statistic:
        """A subclass may change anything, so only refitting can honour it."""
        parts = [self._grouped, self._null, _unfitted(self._grouped), _unfitted(self._null)]
        is_plain = all(type(part) in (SemicontinuousGaussian, PenaltySelector) for part in parts)
        return self.fast if is_plain else self._refit

    def fit(self, labels: NDArray) -> tuple[Model, Model]:
        """Clones of both, fitted on the same features."""
        rule = self.settings[0].feature_filter
        with quiet():
            grouped = _fit(clone(self._grouped), self._X, self._classes[labels])
            if self._fixed_null is not None:
                return grouped, self._fixed_null
            rule = likelihood_ratio.null_filter(rule, fitted_model(grouped).support_)
            null = clone(self._null)
            if isinstance(null, PenaltySelector):
                null.estimator = _unfitted(null)
            _unfitted(null).set_params(feature_filter=rule)
            _fit(null, self._X, None)
        if not uses_labels(self.settings[0].feature_filter):
            self._fixed_null = null
        return grouped, null

    def _refit(self, labellings: NDArray) -> NDArray:
        totals = np.full(len(labellings), np.nan)
        for index, labels in enumerate(labellings):
            try:
                totals[index] = difference(*self.fit(labels))
            except (ValueError, ArithmeticError):
                continue  # stays NaN, which is counted as extreme and reported
        totals[np.isinf(totals)] = np.nan
        return likelihood_ratio.with_components(totals, self.table, labellings)


def fitted_model(model: Model) -> SemicontinuousGaussian:
    return model.best_estimator_ if isinstance(model, PenaltySelector) else model


def _fit(model: Model, X: Any, y: NDArray | None) -> Model:
    try:
        return model.fit(X, y)
    except InfeasiblePenaltyError as error:
        if y is None:
            raise InfeasiblePenaltyError(f"For the null model: {error}") from None
        raise InfeasiblePenaltyError(f"{error} The null model may need more.") from None


def _unfitted(model: Model) -> SemicontinuousGaussian:
    return model._model() if isinstance(model, PenaltySelector) else model


def difference(grouped: Model, null: Model) -> float:
    return 2 * (fitted_model(grouped).log_likelihood_ - fitted_model(null).log_likelihood_)
