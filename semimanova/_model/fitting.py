"""Fit the Gaussian part for many labellings at once. The estimators fit a batch of one."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .cross_validation import held_out_loss
from .density import deviances_and_precisions
from .factorize import Feasibility, factorize
from .moments import KeptFeatures
from .per_feature import VectorProblem
from .search import criterion, search_grid, search_interval
from .settings import ModelSettings, Selection
from .spectra import Spectra
from .table import LogTable

# Covariances are built a few labellings at a time, to stay in the processor's cache.
_ENTRIES_AT_ONCE = 2**17


class GaussianFit(NamedTuple):
    """The Gaussian part of one labelling. Without a feasible penalty, the rest is NaN."""

    penalty: float | NDArray
    min_penalty: float  # for a fixed vector, what must be added to every entry
    log_likelihood: float = np.nan
    complexity: float = np.nan  # Σᵢ tr Σ_V⁻¹
    penalty_term: float = np.nan  # the paper's P(λ, Σ)


@dataclass
class Curves:
    """An objective for each of a batch of models, as a function of a scalar penalty."""

    spectra: Spectra
    weights: NDArray
    feasibility: Feasibility
    automatic: NDArray

    def minimize(self, selection: Selection) -> NDArray:
        """The selected penalties; NaN where the grid or the limits hold no feasible one."""
        if selection.grid is not None:
            allowed = self.feasibility.allows(selection.grid[:, None])
            return search_grid(self.spectra, self.weights, selection.grid, allowed)
        low, high = selection.limits
        lower = np.clip(self.feasibility.min_penalty, low, high)
        feasible = self.feasibility.allows(lower)
        penalties = np.where(feasible, np.clip(self.automatic, lower, high), np.nan)
        # A model without a Gaussian part is indifferent, and keeps the automatic penalty.
        models = np.flatnonzero(feasible & (self.spectra.reduce(self.spectra.multiplicity) > 0))
        if len(models):
            spectra = self.spectra if len(models) == len(lower) else self.spectra.select(models)
            penalties[models] = search_interval(spectra, self.weights[models], lower[models], high)
        return penalties

    def path(self, penalties: NDArray) -> NDArray:
        """The first model's objective at each penalty; infinite where that is not feasible."""
        return np.array(
            [
                criterion(self.spectra, penalty[None], self.weights)[0]
                if self.feasibility.allows(penalty)[0]
                else np.inf
                for penalty in penalties
            ]
        )


Job = tuple[KeptFeatures, NDArray]  # labellings that keep the same features


def fit_gaussians(
    table: LogTable, settings: ModelSettings, jobs: Sequence[Job]
) -> list[GaussianFit]:
    """One fit for each labelling of each job, in order."""
    rule = settings.penalty
    models = [(features, labels) for features, labellings in jobs for labels in labellings]
    if isinstance(rule, np.ndarray):
        return [_fit_vector(*model, settings.penalty_target, rule) for model in models]

    curves = information_curves(table, settings, jobs)
    min_penalties = curves.feasibility.min_penalty
    if not isinstance(rule, Selection):
        penalties = curves.automatic if rule is None else np.full(len(models), rule)
    elif rule.splitter is None:
        penalties = curves.minimize(rule)
    else:
        penalties = np.empty(len(models))
        for index, (_, labels) in enumerate(models):
            held_out = held_out_curve(table, settings, labels, curves, index)
            penalties[index] = held_out.minimize(rule)[0]
            min_penalties[index] = held_out.feasibility.min_penalty[0]

    feasible = curves.feasibility.allows(penalties)
    usable = np.where(feasible, penalties, min_penalties)
    terms = curves.spectra.terms(usable)
    values = [-curves.spectra.deviance(usable) / 2, terms.complexity, usable * terms.target_trace]
    columns = np.vstack([penalties, min_penalties, np.where(feasible, values, np.nan)])
    fits = [GaussianFit(*row) for row in columns.T.tolist()]

    if isinstance(rule, Selection) and rule.per_feature:
        for index in np.flatnonzero(feasible).tolist():
            features, labels = models[index]
            vector = np.full(table.n_features, penalties[index])
            if features.n_kept:
                problem = VectorProblem(
                    *natural_moments(features, labels, settings.penalty_target),
                    features.patterns,
                    curves.weights[index],
                    curves.feasibility.margin[index],
                    rule.limits,
                )
                vector[features.support] = problem.solve(penalties[index])
            fit = _fit_vector(features, labels, settings.penalty_target, vector)
            fits[index] = fit._replace(min_penalty=min_penalties[index])
    return fits


def information_curves(table: LogTable, settings: ModelSettings, jobs: Sequence[Job]) -> Curves:
    """Factorize every labelling; the Gaussian part of the information criterion."""
    spectra, bounds, margins, variances, weights = [], [], [], [], []
    for features, labellings in jobs:
        weight = 0.0
        if isinstance(settings.penalty, Selection):
            weight = settings.penalty.weight_for(table.n_samples, features.n_kept)
        weights += [weight] * len(labellings)
        columns = working_columns(features, settings)
        n_columns = columns.present.shape[1]
        step = 1 + _ENTRIES_AT_ONCE // (1 + n_columns * (n_columns + table.n_samples))
        for start in range(0, len(labellings), step):
            moments = columns.moments(labellings[start : start + step], settings.penalty_target)
            spectra.append(factorize(moments, columns.patterns, columns.n_flat))
            feasibility = Feasibility.of(moments.covariance, moments.pooled_trace)
            bounds.append(feasibility.bound)
            margins.append(feasibility.margin)
            trace = np.trace(moments.covariance, axis1=1, axis2=2)
            # Groups without any spread inside them take their scale from the pooled variance.
            trace = np.where(trace > feasibility.margin, trace, moments.pooled_trace)
            variances.append(trace / max(features.n_kept, 1))
    feasibility = Feasibility(np.concatenate(bounds), np.concatenate(margins))
    automatic = np.maximum(feasibility.bound, 0) + np.concatenate(variances)
    automatic = np.maximum(automatic, feasibility.min_penalty)
    return Curves(Spectra.concatenate(spectra), np.array(weights), feasibility, automatic)


def held_out_curve(
    table: LogTable, settings: ModelSettings, labels: NDArray, whole: Curves, index: int
) -> Curves:
    """The cross-validated loss of model ``index`` of ``whole``, feasible in it and in each fold."""
    assert isinstance(settings.penalty, Selection)
    assert settings.penalty.splitter is not None
    splits = settings.penalty.splitter(table, labels)
    loss, folds = held_out_loss(
        table, labels, splits, settings.feature_filter, settings.penalty_target
    )
    bound = np.append(folds.bound, whole.feasibility.bound[index]).max(keepdims=True)
    margin = np.append(folds.margin, whole.feasibility.margin[index]).max(keepdims=True)
    return Curves(loss, np.zeros(1), Feasibility(bound, margin), whole.automatic[[index]])


def working_columns(features: KeptFeatures, settings: ModelSettings) -> KeptFeatures:
    """The columns to factorize. Only S + λI is indifferent to a rotation of the features."""
    return features.compressed if settings.penalty_target == "identity" else features


def natural_moments(
    features: KeptFeatures, labels: NDArray, penalty_target: str
) -> tuple[NDArray, NDArray, NDArray]:
    """S, R and the diagonal of the penalty's target for one labelling, on the log scale."""
    moments = features.moments(labels[None], penalty_target)
    covariance, residuals = moments.covariance[0], moments.residuals[0]
    if moments.target is None:
        return covariance, residuals, np.ones(features.n_kept)
    scale = np.sqrt(moments.target[0])
    covariance *= np.outer(scale, scale)
    return covariance, residuals * scale, moments.target[0]


def _fit_vector(
    features: KeptFeatures, labels: NDArray, penalty_target: str, penalty: NDArray
) -> GaussianFit:
    kept_penalty = penalty[features.support]
    moments = features.moments(labels[None], penalty_target)
    feasibility = Feasibility.of(moments.covariance + np.diag(kept_penalty), moments.pooled_trace)
    shortfall = float(feasibility.min_penalty[0])
    if not feasibility.allows(0)[0]:
        return GaussianFit(penalty, shortfall)
    covariance, residuals, target = natural_moments(features, labels, penalty_target)
    ridge = kept_penalty * target
    deviances, precisions = deviances_and_precisions(
        covariance + np.diag(ridge), residuals, features.patterns
    )
    return GaussianFit(
        penalty, shortfall, -deviances.sum() / 2, precisions.sum(), ridge @ precisions
    )
