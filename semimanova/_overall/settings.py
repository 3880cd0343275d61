"""The parameters of the overall test, and their checks."""

from typing import Any, Protocol

import numpy as np
from sklearn.pipeline import Pipeline

from .._checked.study import check_study
from .._checked.variables import is_continuous_target
from .._gaussian import SemicontinuousGaussian
from .._input.distances import check_metric
from .._input.estimator import check_feature_order
from .._input.parameters import check_choice, check_integer, check_n_jobs, check_verbose
from .._selector import (
    Model,
    PenaltySelector,
    base_model,
    check_model,
    final_model,
    is_shrunk,
    takes_logs,
)
from .._study.study import Study
from .._study.table import Names
from .statistics import STATISTICS


class Settings(Protocol):
    """The parameters of a ``PermutationMANOVA``, whose module lies above this one."""

    estimator: Model | Pipeline | None
    null_estimator: Model | None
    statistic: str
    method: str
    n_permutations: int
    early_stopping: int | None
    n_jobs: int | None
    random_state: int | np.random.RandomState | np.random.Generator | None
    verbose: bool
    target_type: str
    engine: str
    metric: str | None


def models_of(test: Settings) -> tuple[Any, Model]:
    """Return the grouped and the null estimator, with defaults filled in."""
    if not isinstance(final_model(test.estimator), Model | None):
        raise TypeError(
            "estimator must be None, a PenaltySelector or a SemicontinuousGaussian, shrunk or not, "
            f"or a Pipeline that ends in one of those; got {test.estimator!r}."
        )
    if not isinstance(test.null_estimator, Model | None):
        raise TypeError(
            "null_estimator must be None, a PenaltySelector or a SemicontinuousGaussian, shrunk or "
            f"not; got {test.null_estimator!r}. It gets the table that the estimator's steps give."
        )
    grouped = test.estimator
    if grouped is None:
        grouped = PenaltySelector(SemicontinuousGaussian())
    null = test.null_estimator or final_model(grouped)
    return grouped, null


def checked_study(test: Settings, X: Any, y: Any, **design: Any) -> Study:
    """Check the data and the test's parameters against each other, and return the clean study."""
    check_parameters(test, design)
    grouped, _ = models_of(test)
    study = check_study(
        X,
        y,
        **design,
        log_transform=takes_logs(grouped),
        target_type=test.target_type,
        metric=metric_of(test),
        is_rarefied=evens_depth(grouped),
    )
    check_models(test, study.names, study.values.shape[1])
    return study


def metric_of(test: Settings) -> str | None:
    """Return the checked name of the distance, or None for a statistic that takes none."""
    if can(test, "takes_metric"):
        return check_metric("braycurtis" if test.metric is None else test.metric)
    if test.metric is not None:
        raise ValueError(
            f"statistic={test.statistic!r} takes no distance, so metric={test.metric!r} would be "
            'ignored. Use statistic="permanova", or leave metric out.'
        )
    return None


def evens_depth(estimator: Any) -> bool:
    """Whether the estimator is a pipeline that rarefies, so that the raw table is not tested."""
    if isinstance(estimator, Pipeline):
        return any(map(evens_depth, estimator.named_steps.values()))
    return getattr(estimator, "evens_depth", False)


def check_models(test: Settings, names: Names, n_features: int) -> None:
    """Raise an error if the estimators' parameters are invalid, or do not fit the features."""
    grouped, null = models_of(test)
    is_pipeline = isinstance(grouped, Pipeline)
    # The features of a pipeline's model are not yet known, so its own ``fit`` checks it.
    if not is_pipeline and n_features:
        check_model(grouped, n_features)  # a misspelt parameter is always an error
    if not can(test, "fits_models"):
        if is_pipeline:
            raise ValueError(
                f"statistic={test.statistic!r} fits no estimator, so the pipeline's steps would be "
                'ignored. Use statistic="likelihood_ratio". Steps that do not use y can also come '
                "before the test."
            )
        return
    if is_shrunk(grouped) != is_shrunk(null) or takes_logs(grouped) != takes_logs(null):
        raise ValueError(
            "estimator and null_estimator differ in log_transform or in their kind of model, so "
            "their likelihoods cannot be compared. Give both the same."
        )
    if test.method == "asymptotic" and (is_pipeline or is_shrunk(grouped)):
        raise ValueError(
            "Wilks' chi-square holds neither for a shrunk model nor after other steps. Use "
            'method="permutation".'
        )
    if not (is_pipeline or is_shrunk(grouped)):
        check_feature_order("feature_filter", base_model(grouped).feature_filter, names)
        for model in (grouped, null):
            check_feature_order("penalty", getattr(model, "penalty", None), names)


def can(test: Settings, ability: str) -> bool:
    """Whether the test's statistic has an ``ability``, which names a flag of ``Statistic``.

    A misspelt statistic has every ability, until ``fit`` names it as the fault.
    """
    if not isinstance(test.statistic, str) or test.statistic not in STATISTICS:
        return True
    return getattr(STATISTICS[test.statistic], ability)


def check_parameters(test: Settings, design: dict[str, Any]) -> None:
    """Raise an error if a parameter is invalid, or does not go with the others or the design.

    ``design`` holds any strata, clusters and covariates, by the names of their arguments.
    """
    check_choice("statistic", test.statistic, list(STATISTICS))
    check_choice("method", test.method, ["permutation", "asymptotic"])
    check_choice("engine", test.engine, ["auto", "numpy", "numba"])
    check_integer("n_permutations", test.n_permutations, 1)
    check_n_jobs(test.n_jobs)
    check_verbose(test.verbose)
    metric_of(test)
    if test.early_stopping is not None:
        check_integer("early_stopping", test.early_stopping, 1, ", or None")
        if not can(test, "stops_early") or test.method == "asymptotic":
            raise ValueError(
                'early_stopping works only with statistic="likelihood_ratio" and '
                'method="permutation". Set it to None.'
            )

    is_continuous = is_continuous_target(test.target_type)
    has_covariates = design.get("covariates") is not None
    if (is_continuous or has_covariates) and not can(test, "takes_covariates"):
        raise ValueError(
            f'Covariates and a continuous y need statistic="omnibus" or "permanova"; got '
            f"{test.statistic!r}. With this one, a categorical covariate can be passed as strata."
        )

    is_restricted = design.get("strata") is not None or design.get("clusters") is not None
    if test.method == "asymptotic" and (is_restricted or not can(test, "has_chi_square")):
        raise ValueError(
            "Wilks' chi-square holds for the likelihood ratio of independent samples: not for the "
            'other statistics, strata or clusters. Use method="permutation".'
        )
