"""The paper's statistic, for a grouped and a null estimator."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray
from sklearn.base import clone

from .._assumption import check_assumption
from .._cautions.model import (
    OTHER_STATISTIC,
    SEES_PRESENCE,
    note_strata,
    tell_blind_spots,
    warn_if_no_features,
    warn_of_splitter,
    warn_of_wilks,
)
from .._cautions.record import recorded
from .._checked.training import Training
from .._gaussian import InfeasiblePenaltyError, SemicontinuousGaussian
from .._input.parameters import is_integer
from .._model import comparison
from .._model.feature_filter import uses_labels
from .._model.solvers.engines import NUMBA_IF_INSTALLED, compiled_kernels
from .._model.solvers.relabelled_fits import (
    RelabelledFits,
    numba_repays,
    reduces_blocks,
    tie_tolerance,
)
from .._selector import Model, PenaltySelector, base_model, fitted_model, model_settings, store_fit
from .._study.study import Study
from .protocol import Findings, ModelFindings, Request, Statistic

_NEEDS_PENALTY = (
    "Wilks' chi-square needs a positive definite covariance without a penalty, and this table has "
    'none. Use method="permutation" with the default estimator.'
)


class LikelihoodRatio(Statistic):
    fits_models = stops_early = has_chi_square = True
    is_combined = False
    faster = (
        f"n_jobs, early_stopping or fewer permutations, or {OTHER_STATISTIC}, which is far faster"
    )

    def __init__(self, request: Request) -> None:
        self._request, study, table = request, request.study, request.table
        self._settings = null = model_settings(request.grouped, table.n_features)
        if request.null is not request.grouped:
            null = model_settings(request.null, table.n_features)
        if self._settings.log_transform != null.log_transform:
            raise ValueError(
                "estimator and null_estimator differ in log_transform, so their likelihoods "
                "cannot be compared. Give both the same."
            )
        if request.is_asymptotic:
            _check_wilks_applies(study, [self._settings.penalty, null.penalty])
        self._training = Training.of(study.X, table, study.classes, study.labels, self._settings)
        engine = request.engine
        if engine == "auto":
            repays = numba_repays(self._training.features, self._settings, request.n_relabellings)
            engine = NUMBA_IF_INSTALLED if repays else "numpy"
        is_shared, self._settings = null is self._settings, replace(self._settings, engine=engine)
        null = self._settings if is_shared else replace(null, engine=engine)
        self._fits = RelabelledFits(
            table, self._training.feature_filter, self._training.features, self._settings, null
        )
        self._fixed_null: Model | None = None

    def seconds(self) -> float:
        return (self._request.n_relabellings + 2) * self._fits.seconds_per_labelling

    def findings(self) -> Findings:
        request, table, labels = self._request, self._request.table, self._training.labels
        kernels = compiled_kernels(
            self._settings.engine
        )  # a missing Numba is an error on every route
        given = [request.grouped, request.null]
        if getattr(given[0], "criterion", None) == "cv" and not is_integer(given[0].cv):
            warn_of_splitter()
        # A subclass may change anything, so only refitting can honour it.
        is_plain = all(
            type(model) in (SemicontinuousGaussian, PenaltySelector)
            for model in [*given, *map(base_model, given)]
        )
        grouped, null, gain = self._fit_once() if is_plain else self._fit_clones(labels)
        support = fitted_model(grouped).support_
        dfs = None
        if request.is_asymptotic:
            dfs = comparison.degrees_of_freedom(table, labels, support)
            warn_of_wilks(table, labels.max() + 1, sum(dfs))
        assumption = check_assumption(table.values, labels)
        warn_if_no_features(self._training.features.n_kept, SEES_PRESENCE)
        tell_blind_spots(table, int(support.sum()), assumption.pvalue)
        note_strata(request.study)
        return Findings(
            self._fits if is_plain else self._refit,
            comparison.COMPONENTS,
            self._fits.batch_size,
            int(support.sum()),
            tolerance=tie_tolerance(table),
            observed=comparison.statistic_columns(table, labels[None], np.array([gain]))[0],
            dfs=dfs,
            models=ModelFindings(grouped, null, _penalty(grouped), _penalty(null), assumption),
            releases_gil=is_plain
            and bool(kernels)
            and reduces_blocks(self._training.features, self._settings),
        )

    def _fit_once(self) -> tuple[Model, Model, float]:
        """Both estimators, and ℓ − ℓ₀ of their Gaussian parts, from the test's own fits."""
        training, grouped = self._training, clone(self._request.grouped)
        null, fit = self._null_on(training.features.support), training.fit(self._settings)
        with self._explained(is_null=False):
            store_fit(grouped, training, fit)
        with self._explained(is_null=True):
            store_fit(null, training.without_groups(), self._fits.null_fit)
        return grouped, null, fit.log_likelihood - self._fits.null_fit.log_likelihood

    def _fit_clones(self, labels: NDArray) -> tuple[Model, Model, float]:
        """The same through each estimator's own ``fit``."""
        training, null = self._training, self._fixed_null
        with recorded(silently=True):
            with self._explained(is_null=False):
                grouped = clone(self._request.grouped).fit(training.X, training.classes[labels])
            if null is None:
                with self._explained(is_null=True):
                    null = self._null_on(fitted_model(grouped).support_).fit(training.X, None)
        if not uses_labels(self._settings.feature_filter):
            self._fixed_null = null
        gain = fitted_model(grouped).log_likelihood_ - fitted_model(null).log_likelihood_
        return grouped, null, gain - comparison.presence_gains(training.table, labels[None])[0]

    def _refit(self, labellings: NDArray) -> NDArray:
        gains = np.full(len(labellings), np.nan)
        for index, labels in enumerate(labellings):
            try:
                gains[index] = self._fit_clones(labels)[2]
            except (ValueError, ArithmeticError):
                continue  # stays NaN, which is counted as extreme and reported
        gains[np.isinf(gains)] = np.nan
        return comparison.statistic_columns(self._training.table, labellings, gains)

    def _null_on(self, support: NDArray) -> Model:
        null = clone(self._request.null)
        if isinstance(null, PenaltySelector):
            null.estimator = base_model(null)
        rule = comparison.null_filter(self._settings.feature_filter, support)
        base_model(null).set_params(feature_filter=rule)
        return null

    @contextmanager
    def _explained(self, *, is_null: bool) -> Iterator[None]:
        try:
            yield
        except InfeasiblePenaltyError as error:
            if self._request.is_asymptotic:
                raise ValueError(_NEEDS_PENALTY) from error
            if is_null:
                raise InfeasiblePenaltyError(f"For the null model: {error}") from None
            raise InfeasiblePenaltyError(f"{error} The null model may need more.") from None


def _penalty(model: Model) -> float | tuple[float, ...]:
    penalty = np.asarray(fitted_model(model).penalty_)
    return tuple(penalty.tolist()) if penalty.ndim else float(penalty)


def _check_wilks_applies(study: Study, penalties: list[Any]) -> None:
    n, p = study.values.shape
    if n - len(study.classes) < p:
        raise ValueError(
            'method="asymptotic" needs more samples than features (n > p, by at least the number '
            f'of groups); got {n} samples and {p} features. Use method="permutation".'
        )
    if any(not isinstance(penalty, float | np.ndarray) or np.any(penalty) for penalty in penalties):
        raise ValueError(
            "Wilks' chi-square holds only without a penalty. Pass "
            'SemicontinuousGaussian(penalty=0) as the estimator, or use method="permutation".'
        )
