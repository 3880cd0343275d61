"""The paper's statistic, for a grouped and a null estimator."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray
from sklearn.base import clone
from sklearn.pipeline import Pipeline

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
from .._model import comparison
from .._model.feature_filter import uses_labels
from .._model.solvers.engines import NUMBA_IF_INSTALLED, compiled_kernels
from .._model.solvers.relabelled_fits import (
    RelabelledFits,
    numba_repays,
    reduces_blocks,
    tie_tolerance,
)
from .._selector import (
    Model,
    PenaltySelector,
    base_model,
    fitted_model,
    has_splitter,
    is_shrunk,
    model_settings,
    store_fit,
)
from .._study.study import Study
from .protocol import Findings, ModelFindings, Request, Statistic
from .refitted import RefittedRatio, null_on, penalty_of

_NEEDS_PENALTY = (
    "Wilks' chi-square needs a positive definite covariance without a penalty, and this table has "
    'none. Use method="permutation" with the default estimator.'
)


class LikelihoodRatio(Statistic):
    """D = 2(ℓ − ℓ₀), with all that depends on the labels fitted again for each permutation."""

    fits_models = True
    stops_early = True
    has_chi_square = True
    is_combined = False
    faster = (
        f"n_jobs, early_stopping or fewer permutations, or {OTHER_STATISTIC}, which is far faster"
    )

    def __init__(self, request: Request) -> None:
        is_papers = not (isinstance(request.grouped, Pipeline) or is_shrunk(request.grouped))
        self._ratio = _PaperRatio(request) if is_papers else RefittedRatio(request)

    def seconds(self) -> float:
        return self._ratio.seconds()

    def findings(self) -> Findings:
        return self._ratio.findings()


class _PaperRatio:
    """The ratio for the paper's model on a fixed table, whose refits share most of their work."""

    def __init__(self, request: Request) -> None:
        self._request = request
        study = request.study
        table = request.table

        shares_estimator = request.null is request.grouped
        settings = model_settings(request.grouped, table.n_features, study.clusters)
        if shares_estimator:
            null_settings = settings
        else:
            null_settings = model_settings(request.null, table.n_features, study.clusters)
        if request.is_asymptotic:
            _check_wilks_applies(study, [settings.penalty, null_settings.penalty])
        training = Training.of(study.table, table, study.classes, study.labels, settings)

        engine = request.engine
        if engine == "auto":
            repays = numba_repays(training.features, settings, request.n_relabellings)
            engine = NUMBA_IF_INSTALLED if repays else "numpy"
        settings = replace(settings, engine=engine)
        # ``RelabelledFits`` can fit both models in one batch if their settings are one object.
        null_settings = settings if shares_estimator else replace(null_settings, engine=engine)

        self._settings = settings
        self._training = training
        self._fits = RelabelledFits(
            table, training.feature_filter, training.features, settings, null_settings
        )
        self._fixed_null: Model | None = None  # fitted once, if the filter ignores the labels

    def seconds(self) -> float:
        n_fits = self._request.n_relabellings + 2  # with the observed labels, and the null model
        return n_fits * self._fits.seconds_per_labelling

    def findings(self) -> Findings:
        request = self._request
        table = request.table
        labels = self._training.labels
        features = self._training.features
        # This comes first, so that a missing Numba is an error on every route.
        kernels = compiled_kernels(self._settings.engine)
        if has_splitter(request.grouped):
            warn_of_splitter()

        # A subclass may change anything, so only refitting can honour it.
        has_subclass = _involves_subclass(request.grouped) or _involves_subclass(request.null)
        if has_subclass:
            grouped, null, gain = self._fit_clones(labels)
        else:
            grouped, null, gain = self._fit_once()
        support = fitted_model(grouped).support_
        n_kept = int(support.sum())

        dfs = None
        if request.is_asymptotic:
            dfs = comparison.degrees_of_freedom(table, labels, support)
            warn_of_wilks(table, labels.max() + 1, sum(dfs))
        assumption = check_assumption(table.values, labels)
        warn_if_no_features(features.n_kept, SEES_PRESENCE)
        tell_blind_spots(table, n_kept, assumption.pvalue)
        note_strata(request.study)

        runs_compiled = (
            not has_subclass and kernels is not None and reduces_blocks(features, self._settings)
        )
        return Findings(
            self._refit if has_subclass else self._fits,
            comparison.COMPONENTS,
            self._fits.batch_size,
            n_kept,
            tolerance=tie_tolerance(table),
            observed=comparison.statistic_columns(table, labels[None], np.array([gain]))[0],
            dfs=dfs,
            models=ModelFindings(grouped, null, penalty_of(grouped), penalty_of(null), assumption),
            releases_gil=runs_compiled,
        )

    def _fit_once(self) -> tuple[Model, Model, float]:
        """Fit both estimators with the test's solvers. Return them and the Gaussian ℓ − ℓ₀."""
        training = self._training
        grouped = clone(self._request.grouped)
        null = null_on(self._request.null, grouped, training.features.support)
        grouped_fit = training.fit(self._settings)
        with self._explained(is_null=False):
            store_fit(grouped, training, grouped_fit, self._request.study.clusters)
        with self._explained(is_null=True):
            store_fit(
                null, training.without_groups(), self._fits.null_fit, self._request.study.clusters
            )
        gaussian_gain = grouped_fit.log_likelihood - self._fits.null_fit.log_likelihood
        return grouped, null, gaussian_gain

    def _fit_clones(self, labels: NDArray) -> tuple[Model, Model, float]:
        """Fit both estimators by calling their ``fit``. Return them and the Gaussian ℓ − ℓ₀."""
        training = self._training
        null = self._fixed_null
        with recorded(silently=True):
            with self._explained(is_null=False):
                grouped = clone(self._request.grouped).fit(
                    training.table.container, training.classes[labels]
                )
            if null is None:
                with self._explained(is_null=True):
                    null = null_on(self._request.null, grouped, fitted_model(grouped).support_)
                    null = null.fit(training.table.container, None)
        if not uses_labels(self._settings.feature_filter):
            self._fixed_null = null
        total_gain = fitted_model(grouped).log_likelihood_ - fitted_model(null).log_likelihood_
        presence_gain = comparison.presence_gains(training.log_table, labels[None])[0]
        return grouped, null, total_gain - presence_gain

    def _refit(self, labellings: NDArray) -> NDArray:
        """Compute D and its two parts, (labellings, 3), by calling the estimators' ``fit``."""
        gains = np.full(len(labellings), np.nan)
        for index, labels in enumerate(labellings):
            try:
                gains[index] = self._fit_clones(labels)[2]
            except (ValueError, ArithmeticError):
                continue  # stays NaN, which is counted as extreme and reported
        gains[np.isinf(gains)] = np.nan
        return comparison.statistic_columns(self._training.log_table, labellings, gains)

    @contextmanager
    def _explained(self, *, is_null: bool) -> Iterator[None]:
        """Reword the error of an infeasible penalty, so that it speaks of the test."""
        try:
            yield
        except InfeasiblePenaltyError as error:
            if self._request.is_asymptotic:
                raise ValueError(_NEEDS_PENALTY) from error
            if is_null:
                raise InfeasiblePenaltyError(f"For the null model: {error}") from None
            raise InfeasiblePenaltyError(f"{error} The null model may need more.") from None


def _involves_subclass(model: Model) -> bool:
    """Tell whether the model, or the one whose penalty it selects, is of a user's subclass."""
    library_classes = (SemicontinuousGaussian, PenaltySelector)
    return type(model) not in library_classes or type(base_model(model)) not in library_classes


def _check_wilks_applies(study: Study, penalties: list[Any]) -> None:
    """Refuse Wilks' chi-square unless n − K ≥ p and λ = λ₀ = 0."""
    n, p = study.values.shape
    if n - len(study.classes) < p:
        raise ValueError(
            'method="asymptotic" needs more samples than features (n > p, by at least the number '
            f'of groups); got {n} samples and {p} features. Use method="permutation".'
        )
    for penalty in penalties:
        is_fixed = isinstance(penalty, float | np.ndarray)
        if not is_fixed or np.any(penalty):
            raise ValueError(
                "Wilks' chi-square holds only without a penalty. Pass "
                'SemicontinuousGaussian(penalty=0) as the estimator, or use method="permutation".'
            )
