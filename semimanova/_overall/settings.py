"""The parameters of the overall test, and their checks."""

from typing import Any, Protocol

import numpy as np

from .._checked.study import check_study
from .._checked.variables import is_continuous_target
from .._gaussian import SemicontinuousGaussian
from .._input.estimator import check_feature_order
from .._input.parameters import check_choice, check_integer, check_n_jobs, check_verbose
from .._selector import Model, PenaltySelector, base_model, model_settings, takes_logs
from .._study.study import Study
from .._study.table import Names
from .statistics import STATISTICS


class Settings(Protocol):
    """The parameters of a ``PermutationMANOVA``, whose module lies above this one."""

    estimator: Model | None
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


def models_of(test: Settings) -> tuple[Model, Model]:
    """Return the grouped and the null estimator, with defaults filled in."""
    for name in ("estimator", "null_estimator"):
        model = getattr(test, name)
        if not isinstance(model, Model | None):
            raise TypeError(
                f"{name} must be None, a PenaltySelector or a SemicontinuousGaussian; "
                f"got {model!r}."
            )
    grouped = test.estimator or PenaltySelector(SemicontinuousGaussian())
    null = test.null_estimator or grouped
    return grouped, null


def checked_study(test: Settings, X: Any, y: Any, **design: Any) -> Study:
    """Check the data and the test's parameters against each other, and return the clean study."""
    check_parameters(test, design)
    grouped, _ = models_of(test)
    study = check_study(
        X, y, **design, log_transform=takes_logs(grouped), target_type=test.target_type
    )
    check_models(test, study.names, study.values.shape[1])
    return study


def check_models(test: Settings, names: Names, n_features: int) -> None:
    """Raise an error if the estimators' parameters are invalid, or do not fit the features."""
    grouped, null = models_of(test)
    model_settings(grouped, n_features)  # a misspelt parameter is always an error
    if can(test, "fits_models"):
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
            f'Covariates and a continuous y need statistic="omnibus"; got {test.statistic!r}. With '
            "this one, a categorical covariate can be passed as strata."
        )

    is_restricted = design.get("strata") is not None or design.get("clusters") is not None
    if test.method == "asymptotic" and (is_restricted or not can(test, "has_chi_square")):
        raise ValueError(
            "Wilks' chi-square holds for the likelihood ratio of independent samples: not for the "
            'adaptive or omnibus statistic, strata or clusters. Use method="permutation".'
        )
