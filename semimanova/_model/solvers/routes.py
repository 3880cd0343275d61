"""Fit the Gaussian part for many labellings at once. The estimators fit a batch of one.

There are three routes to the same likelihood:

1. A vector of penalties takes the direct formulas of ``density``.
2. A scalar penalty on a table with few zeros goes through ``absent_sets``, where that is accurate.
3. All else goes through ``tridiagonal_models``, which reduces each sample's S_V once for every λ.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..._scores.log_table import LogTable
from ..density import deviances_and_precisions, penalty_term
from ..moments import add_penalty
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
    """Fit each labelling of each job, in order, by the cheapest route that applies."""
    fits: list[GaussianFit | None] = []  # None where the fit is left to the third route
    remaining_jobs = []
    for features, labellings in jobs:
        job_fits: list[GaussianFit | None]
        if isinstance(settings.penalty, np.ndarray):
            job_fits = [
                _fit_vector(features, labels, settings.penalty_target, settings.penalty)
                for labels in labellings
            ]
        elif takes_complement(features, settings):
            job_fits = [_fit_complement(features, labels, settings) for labels in labellings]
        else:
            job_fits = [None] * len(labellings)
        fits += job_fits
        is_remaining = [fit is None for fit in job_fits]
        if any(is_remaining):
            remaining_jobs.append((features, labellings[is_remaining]))

    remaining_fits = iter(_fit_spectra(table, settings, remaining_jobs) if remaining_jobs else [])
    return [next(remaining_fits) if fit is None else fit for fit in fits]


def takes_complement(features: RotatableFeatures, settings: ModelSettings) -> bool:
    """Tell whether the route through the absent sets applies, and is the cheaper one."""
    penalty = settings.penalty
    if isinstance(penalty, Selection):
        applies = penalty.grid is None and penalty.splitter is None and not penalty.per_feature
    else:
        applies = isinstance(penalty, float)
    if not applies or settings.penalty_target != "identity":
        return False
    return absent_sets.is_cheaper(features.compressed)


def _fit_complement(
    features: RotatableFeatures, labels: NDArray, settings: ModelSettings
) -> GaussianFit | None:
    """Fit one labelling through the absent sets; None where that cannot vouch for its result."""
    columns = features.compressed
    moments = columns.moments(labels[None], "identity")
    model = absent_sets.Complement(moments.covariance[0], moments.residuals[0], columns)
    if isinstance(settings.penalty, Selection):
        weight = settings.penalty.weight_for(len(labels), features.n_kept)
        penalty = search_complement(model, weight, settings.penalty.limits)
    else:
        assert isinstance(settings.penalty, float)
        penalty = settings.penalty

    feasibility = Feasibility.at(-model.eigenvalues[:1], moments.pooled_trace)
    is_accurate = penalty > 0 and penalty >= model.lowest_accurate_penalty  # False for NaN
    if not (is_accurate and feasibility.allows(penalty)[0]):
        return None
    (fit,) = _fits_at(model, np.array([penalty]), feasibility.min_penalty, np.array([True]))
    return fit


def _fit_spectra(
    table: LogTable, settings: ModelSettings, jobs: Sequence[Job]
) -> list[GaussianFit]:
    """Fit each labelling of each job through the tridiagonal forms of its blocks S_V."""
    penalty = settings.penalty
    models = [(features, labels) for features, labellings in jobs for labels in labellings]
    curves = information_curves(table, settings, jobs)
    min_penalties = curves.feasibility.min_penalty
    if penalty is None:
        penalties = curves.automatic
    elif not isinstance(penalty, Selection):
        penalties = np.full(len(models), penalty)
    elif penalty.splitter is None:
        penalties = curves.minimize(penalty)
    else:
        penalties = np.empty(len(models))
        losses = np.empty(len(models))
        for index, (_, labels) in enumerate(models):
            held_out = held_out_curve(table, settings, labels, curves, index)
            penalties[index] = held_out.minimize(penalty)[0]
            losses[index] = held_out.path(penalties[[index]])[0]
            min_penalties[index] = held_out.feasibility.min_penalty[0]
    feasible = curves.feasibility.allows(penalties)
    fits = _fits_at(curves.spectra, penalties, min_penalties, feasible)

    if settings.cross_validates:
        return [
            fit._replace(held_out_loss=loss)
            for fit, loss in zip(fits, losses.tolist(), strict=True)
        ]
    if isinstance(penalty, Selection) and penalty.per_feature:
        # The search for a vector starts from the best scalar, which dropped features keep.
        for index in np.flatnonzero(feasible).tolist():
            features, labels = models[index]
            vector = np.full(table.n_features, penalties[index])
            if features.n_kept:
                problem = VectorProblem(
                    *features.natural_moments(labels, settings.penalty_target),
                    patterns=features.patterns,
                    weight=curves.weights[index],
                    margin=curves.feasibility.margin[index],
                    limits=penalty.limits,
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
    """Evaluate each model at its scalar penalty. The three arrays are (models,)."""
    # One infeasible penalty would fail the whole batch, so a feasible one stands in for it.
    usable_penalties = np.where(feasible, penalties, min_penalties)
    deviances, complexities, target_traces = models.evaluate(usable_penalties)
    log_likelihoods = -deviances / 2
    penalty_terms = usable_penalties * target_traces
    results = np.where(feasible, [log_likelihoods, complexities, penalty_terms], np.nan)
    fields_by_model = np.vstack([penalties, min_penalties, results]).T.tolist()
    return [GaussianFit(*fields) for fields in fields_by_model]


def _fit_vector(
    features: RotatableFeatures, labels: NDArray, penalty_target: str, penalty: NDArray
) -> GaussianFit:
    """Fit one labelling at a given ``penalty``, which has an entry for each of the p features."""
    kept_penalty = penalty[features.support]
    moments = features.moments(labels[None], penalty_target)
    add_penalty(moments.covariance[0], kept_penalty)
    feasibility = Feasibility.of(moments.covariance, moments.pooled_trace)
    shortfall = float(feasibility.min_penalty[0])
    if not feasibility.allows(0)[0]:
        return GaussianFit(penalty, shortfall)

    covariance, residuals, target = features.natural_moments(labels, penalty_target)
    ridge = kept_penalty * target
    add_penalty(covariance, ridge)
    deviances, precisions = deviances_and_precisions(covariance, residuals, features.patterns)
    return GaussianFit(
        penalty=penalty,
        min_penalty=shortfall,
        log_likelihood=-deviances.sum() / 2,
        complexity=precisions.sum(),
        penalty_term=penalty_term(ridge, precisions),
    )
