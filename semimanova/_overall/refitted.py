"""The likelihood ratio of a shrunk model, or of any model at the end of a pipeline."""

import time
from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray
from sklearn.base import clone
from sklearn.pipeline import Pipeline

from .._cautions.model import note_strata, warn_of_splitter
from .._cautions.record import recorded
from .._input.table import read_table
from .._model import comparison
from .._model.shrunk import Estimates, Rows
from .._scores.log_table import LogTable
from .._selector import (
    Model,
    PenaltySelector,
    base_model,
    final_model,
    fitted_model,
    has_splitter,
    is_shrunk,
    penalty_without_labels,
    takes_groups,
    takes_logs,
)
from .._shrunk_gaussian import ShrunkSemicontinuousGaussian
from .protocol import Findings, ModelFindings, Request

_BATCH_SIZE = 20  # small, as a refit is slow and progress is shown after each batch
_TOLERANCE_PER_VALUE = 1e-10  # a log-likelihood adds up the rounding errors of all its values


class RefittedRatio:
    """D = 2(ℓ − ℓ₀), with every step that precedes the model fitted again for each labelling."""

    def __init__(self, request: Request) -> None:
        self._request = request
        self._study = request.study
        self._model = final_model(request.grouped)
        self._null = final_model(request.null)
        self._steps = None
        if isinstance(request.grouped, Pipeline) and len(request.grouped) > 1:
            self._steps = _seeded(request.grouped[:-1], request.seed)
        # The library's own shrunk model needs no estimator to be built, and no table checked.
        self._is_direct = all(map(_is_plain_shrunk, (self._model, self._null)))
        self._X = request.study.table.in_users_form()
        self._fitted: tuple[Any, Model, Model, NDArray] | None = None

    def seconds(self) -> float:
        """Nothing is known of a user's steps, so time one labelling."""
        self._fit_observed()  # for its errors, which a permutation would only count
        start = time.perf_counter()
        self._gains(self._study.labels)
        return self._request.n_relabellings * (time.perf_counter() - start)

    def findings(self) -> Findings:
        steps, grouped, null, gains = self._fit_observed()
        if has_splitter(self._model):
            warn_of_splitter()
        note_strata(self._study)

        estimator = grouped
        if isinstance(self._request.grouped, Pipeline):
            earlier = [] if steps is None else steps.steps
            estimator = Pipeline([*earlier, (self._request.grouped.steps[-1][0], grouped)])
        return Findings(
            self,
            comparison.COMPONENTS,
            _BATCH_SIZE,
            n_features_kept=fitted_model(grouped).means_.shape[1],
            tolerance=_TOLERANCE_PER_VALUE * max(self._study.values.nnz, 100),
            observed=_as_columns(gains[None])[0],
            models=ModelFindings(estimator, null, penalty_of(grouped), penalty_of(null)),
            releases_gil=False,
        )

    def __call__(self, labellings: NDArray) -> NDArray:
        """Compute D and its two parts, as (labellings, 3)."""
        gains = np.full((len(labellings), 2), np.nan)
        for index, labels in enumerate(labellings):
            try:
                gains[index] = self._gains(labels)
            except (ValueError, ArithmeticError):
                continue  # stays NaN, which is counted as extreme and reported
        gains[np.isinf(gains)] = np.nan
        return _as_columns(gains)

    def _fit_observed(self) -> tuple[Any, Model, Model, NDArray]:
        """Return the fitted steps, both fitted models, and the two parts of ℓ − ℓ₀."""
        if self._fitted is None:
            labels = self._study.labels
            with recorded(silently=True):
                steps, X = self._transformed(labels)
                if steps is not None and not X.shape[1]:
                    raise ValueError(
                        "The steps of the pipeline keep no feature, so there is no model to fit. "
                        "Have them keep at least one, as SelectByQvalue(min_features=1) does."
                    )
                self._fitted = steps, *self._fit_models(X, labels)
        return self._fitted

    def _gains(self, labels: NDArray) -> NDArray:
        """Compute the presence part and the magnitude part of ℓ − ℓ₀."""
        with recorded(silently=True):
            steps, X = self._transformed(labels)
            if steps is not None and not X.shape[1]:
                return np.zeros(2)
            if not self._is_direct:
                return self._fit_models(X, labels)[2]
        if steps is None:
            return self._shrunk_gains(labels)
        return self._shrunk_gains_on(self._log_table_of(X))(labels)

    @cached_property
    def _shrunk_gains(self) -> Callable[[NDArray], NDArray]:
        """Without steps, the table is the same for all labellings."""
        return self._shrunk_gains_on(self._request.table)

    def _shrunk_gains_on(self, log_table: LogTable) -> Callable[[NDArray], NDArray]:
        """Return a function from labels to the two parts of ℓ − ℓ₀ on this table."""
        rows = Rows(log_table)
        penalty = penalty_without_labels(self._model, log_table, self._study.clusters)
        null_penalty = penalty_without_labels(self._null, log_table, self._study.clusters)

        def parts(labels: NDArray, penalty: float) -> NDArray:
            estimates = Estimates.of(rows, labels, labels.max() + 1)
            return np.array(estimates.training_log_likelihood(rows, labels, penalty))

        null_parts = parts(np.zeros_like(self._study.labels), null_penalty)
        return lambda labels: parts(labels, penalty) - null_parts

    def _transformed(self, labels: NDArray) -> tuple[Any, Any]:
        """Return the steps as fitted to these labels, and the table that they give."""
        if self._steps is None:
            return None, self._X
        steps = clone(self._steps)
        X = steps.fit_transform(self._X, self._study.classes[labels])
        if X.shape[0] != len(labels):
            raise ValueError("The steps of the pipeline must keep every row, in its order.")
        return steps, X

    def _log_table_of(self, X: Any) -> LogTable:
        log_transform = takes_logs(self._model)
        try:
            return LogTable(read_table(X, log_transform=log_transform).values, log_transform)
        except ValueError as error:
            raise ValueError(
                "The steps of the pipeline give a table that the model cannot take. Steps must "
                f"keep zeros as zeros, and other values positive. {error}"
            ) from error

    def _fit_models(self, X: Any, labels: NDArray) -> tuple[Model, Model, NDArray]:
        """Call both models' ``fit``. Return them, and the two parts of ℓ − ℓ₀."""
        log_table = self._log_table_of(X)
        grouped = clone(self._model)
        if is_shrunk(grouped) and isinstance(grouped, PenaltySelector):
            penalty = penalty_without_labels(grouped, log_table, self._study.clusters)
            grouped.set_params(penalties=[penalty], bounds=None)
        self._fit(grouped, X, self._study.classes[labels])
        if is_shrunk(grouped):
            null = self._fit(clone(self._null), X, None)
            presence = fitted_model(grouped)._presence_log_likelihood
            presence -= fitted_model(null)._presence_log_likelihood
        else:
            null = self._fit(null_on(self._null, grouped, fitted_model(grouped).support_), X, None)
            presence = comparison.presence_gains(log_table, labels[None])[0]
        total = fitted_model(grouped).log_likelihood_ - fitted_model(null).log_likelihood_
        return grouped, null, np.array([presence, total - presence])

    def _fit(self, model: Any, X: Any, y: NDArray | None) -> Model:
        if takes_groups(model):
            return model.fit(X, y, groups=self._study.clusters)
        return model.fit(X, y)


def null_on(null: Model, grouped: Model, support: NDArray) -> Model:
    """Make an unfitted null estimator that keeps the grouped model's features, ``support``."""
    null = clone(null)
    if isinstance(null, PenaltySelector):
        null.estimator = base_model(null)
    rule = base_model(grouped).feature_filter
    rule = rule if isinstance(rule, str) else np.asarray(rule)
    base_model(null).set_params(feature_filter=comparison.null_filter(rule, support))
    return null


def penalty_of(model: Model) -> float | tuple[float, ...]:
    """Return a fitted model's penalty as a number, or as a tuple if it is a vector."""
    penalty = np.asarray(fitted_model(model).penalty_)
    return tuple(penalty.tolist()) if penalty.ndim else float(penalty)


def _seeded(steps: Pipeline, seed: int) -> Pipeline:
    """Copy the steps, and give the test's seed to those that have none."""
    unset = [
        name
        for name, value in steps.get_params().items()
        if name.endswith("__random_state") and value is None
    ]
    return clone(steps).set_params(**dict.fromkeys(unset, seed % 2**32))


def _is_plain_shrunk(model: Model) -> bool:
    is_ours = type(model) in (ShrunkSemicontinuousGaussian, PenaltySelector)
    return is_ours and type(base_model(model)) is ShrunkSemicontinuousGaussian


def _as_columns(gains: NDArray) -> NDArray:
    """Turn the parts of ℓ − ℓ₀, (labellings, 2), into D and its parts, (labellings, 3)."""
    return 2 * np.column_stack([gains.sum(axis=1), gains])
