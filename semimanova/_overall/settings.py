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
    """The grouped and the null estimator, with defaults filled in."""
    for name in ("estimator", "null_estimator"):
        if not isinstance(getattr(test, name), Model | None):
            raise TypeError(
                f"{name} must be None, a PenaltySelector or a SemicontinuousGaussian; "
                f"got {getattr(test, name)!r}."
            )
    grouped = test.estimator or PenaltySelector(SemicontinuousGaussian())
    return grouped, test.null_estimator or grouped


def checked_study(test: Settings, X: Any, y: Any, **design: Any) -> Study:
    """The data as clean arrays, once they and the test's parameters are found to fit together."""
    check_parameters(test, design)
    grouped = models_of(test)[0]
    study = check_study(
        X, y, **design, log_transform=takes_logs(grouped), target_type=test.target_type
    )
    check_models(test, study.names, study.values.shape[1])
    return study


def check_models(test: Settings, names: Names, n_features: int) -> None:
    grouped, null = models_of(test)
    model_settings(grouped, n_features)  # a misspelt parameter is always an error
    if can(test, "fits_models"):
        check_feature_order("feature_filter", base_model(grouped).feature_filter, names)
        for model in (grouped, null):
            check_feature_order("penalty", getattr(model, "penalty", None), names)


def can(test: Settings, ability: str) -> bool:
    """A misspelt statistic has every ability, until ``fit`` names it as the fault."""
    kind = STATISTICS.get(test.statistic) if isinstance(test.statistic, str) else None
    return kind is None or getattr(kind, ability)


def check_parameters(test: Settings, design: dict[str, Any]) -> None:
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
    if (is_continuous or design.get("covariates") is not None) and not can(
        test, "takes_covariates"
    ):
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
