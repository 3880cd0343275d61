"""Fit the Gaussian part for many labellings at once. The estimators fit a batch of one."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..._scores.log_table import LogTable
from ..density import deviances_and_precisions
from ..settings import ModelSettings, Selection
from . import absent_sets
from .criterion_curves import Job, held_out_curve, information_curves
from .feasibility import Feasibility
from .penalty_search import search_complement
from .rotation import RotatableFeatures
from .tridiagonal_models import Spectra
from .vector_penalty import VectorProblem


class GaussianFit(NamedTuple):
    """The Gaussian part of one labelling. Without a feasible penalty, the rest is NaN."""

    penalty: float | NDArray
    min_penalty: float  # for a fixed vector, what must be added to every entry
    log_likelihood: float = np.nan
    complexity: float = np.nan  # Σᵢ tr Σ_V⁻¹
    penalty_term: float = np.nan  # the paper's P(λ, Σ)
    held_out_loss: float = np.nan  # under cross-validation


def fit_gaussians(
    table: LogTable, settings: ModelSettings, jobs: Sequence[Job]
) -> list[GaussianFit]:
    """One fit for each labelling of each job, in order, by the cheapest route that applies."""
    fits: list[GaussianFit | None] = []
    remaining = []
    for features, labellings in jobs:
        found: list[GaussianFit | None] = [None] * len(labellings)
        if isinstance(settings.penalty, np.ndarray):
            target, penalty = settings.penalty_target, settings.penalty
            found = [_fit_vector(features, labels, target, penalty) for labels in labellings]
        elif takes_complement(features, settings):
            found = [_fit_complement(features, labels, settings) for labels in labellings]
        fits += found
        if None in found:
            remaining.append((features, labellings[[fit is None for fit in found]]))
    others = iter(_fit_spectra(table, settings, remaining) if remaining else [])
    return [fit or next(others) for fit in fits]


def takes_complement(features: RotatableFeatures, settings: ModelSettings) -> bool:
    rule = settings.penalty
    if isinstance(rule, Selection):
        is_plain = rule.grid is None and rule.splitter is None and not rule.per_feature
    else:
        is_plain = isinstance(rule, float)
    if not (is_plain and settings.penalty_target == "identity"):
        return False
    return absent_sets.is_cheaper(features.compressed)


def _fit_complement(
    features: RotatableFeatures, labels: NDArray, settings: ModelSettings
) -> GaussianFit | None:
    """None where this route cannot vouch for its result."""
    rule, moments = settings.penalty, features.compressed.moments(labels[None], "identity")
    model = absent_sets.Complement(moments.covariance[0], moments.residuals[0], features.compressed)
    if isinstance(rule, Selection):
        rule = search_complement(model, rule.weight_for(len(labels), features.n_kept), rule.limits)
    assert isinstance(rule, float)
    feasibility = Feasibility.at(-model.eigenvalues[:1], moments.pooled_trace)
    if not (rule > 0 and rule >= model.lowest_accurate_penalty and feasibility.allows(rule)[0]):
        return None
    return _fits_at(model, np.array([rule]), feasibility.min_penalty, np.array([True]))[0]


def _fit_spectra(
    table: LogTable, settings: ModelSettings, jobs: Sequence[Job]
) -> list[GaussianFit]:
    rule = settings.penalty
    models = [(features, labels) for features, labellings in jobs for labels in labellings]
    curves = information_curves(table, settings, jobs)
    min_penalties = curves.feasibility.min_penalty
    if not isinstance(rule, Selection):
        penalties = curves.automatic if rule is None else np.full(len(models), rule)
    elif rule.splitter is None:
        penalties = curves.minimize(rule)
    else:
        penalties, losses = np.empty((2, len(models)))
        for index, (_, labels) in enumerate(models):
            held_out = held_out_curve(table, settings, labels, curves, index)
            penalties[index] = held_out.minimize(rule)[0]
            losses[index] = held_out.path(penalties[[index]])[0]
            min_penalties[index] = held_out.feasibility.min_penalty[0]
    feasible = curves.feasibility.allows(penalties)
    fits = _fits_at(curves.spectra, penalties, min_penalties, feasible)

    if settings.cross_validates:
        return [fit._replace(held_out_loss=x) for fit, x in zip(fits, losses.tolist(), strict=True)]
    if isinstance(rule, Selection) and rule.per_feature:
        for index in np.flatnonzero(feasible).tolist():
            features, labels = models[index]
            vector = np.full(table.n_features, penalties[index])
            if features.n_kept:
                problem = VectorProblem(
                    *features.natural_moments(labels, settings.penalty_target),
                    features.patterns,
                    curves.weights[index],
                    curves.feasibility.margin[index],
                    rule.limits,
                )
                vector[features.support] = problem.solve(penalties[index])
            fit = _fit_vector(features, labels, settings.penalty_target, vector)
            fits[index] = fit._replace(min_penalty=float(min_penalties[index]))
    return fits


def _fits_at(
    models: Spectra | absent_sets.Complement,
    penalties: NDArray,
    min_penalties: NDArray,
    feasible: NDArray,
) -> list[GaussianFit]:
    usable = np.where(feasible, penalties, min_penalties)
    deviance, complexity, target_trace = models.evaluate(usable)
    values = np.where(feasible, [-deviance / 2, complexity, usable * target_trace], np.nan)
    return [GaussianFit(*row) for row in np.vstack([penalties, min_penalties, values]).T.tolist()]


def _fit_vector(
    features: RotatableFeatures, labels: NDArray, penalty_target: str, penalty: NDArray
) -> GaussianFit:
    kept_penalty = penalty[features.support]
    moments = features.moments(labels[None], penalty_target)
    feasibility = Feasibility.of(moments.covariance + np.diag(kept_penalty), moments.pooled_trace)
    shortfall = float(feasibility.min_penalty[0])
    if not feasibility.allows(0)[0]:
        return GaussianFit(penalty, shortfall)
    covariance, residuals, target = features.natural_moments(labels, penalty_target)
    ridge = kept_penalty * target
    deviances, precisions = deviances_and_precisions(
        covariance + np.diag(ridge), residuals, features.patterns
    )
    return GaussianFit(
        penalty, shortfall, -deviances.sum() / 2, precisions.sum(), ridge @ precisions
    )
