"""What the functions that repeat a test share."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray
from sklearn.base import clone

from .._cautions.record import Caution
from .._input.distances import PRECOMPUTED
from .._manova import PermutationMANOVA
from .._overall.effect_size import KINDS
from .._overall.run import run
from .._overall.settings import metric_of
from .._results import MANOVAResult
from .._study.study import Study
from .._study.table import DistanceTable


def check_test(test: Any, **design: Any) -> None:
    """Raise an error if ``test`` is no test, or was fitted with a design that is missing here."""
    if not isinstance(test, PermutationMANOVA):
        raise TypeError(
            f"test must be a PermutationMANOVA; got {type(test).__name__}. For a pipeline, pass "
            "pipeline[-1] and pipeline[:-1].fit_transform(X)."
        )
    result = getattr(test, "result_", None)
    for name, value in design.items():
        attribute = "covariates" if name == "covariates" else f"n_{name}"
        was_fitted_with = bool(getattr(result, attribute, None))
        if was_fitted_with and value is None:
            raise ValueError(
                f"test was fitted with {name}, but none were passed here. Pass the same {name}, "
                "or a test that is not fitted if you mean to go without them."
            )


def effect_columns(test: PermutationMANOVA, results: Sequence[Any]) -> dict[str, NDArray]:
    """Turn the ``effect_size`` and ``r_squared`` of several results into columns."""
    metric = metric_of(test)
    columns = {}
    if metric != PRECOMPUTED:
        for kind in KINDS:
            sizes = [result.effect_size[kind] for result in results]
            columns[f"effect_size_{kind}"] = np.array(sizes)
    if metric is not None:
        columns["r_squared"] = np.array([result.r_squared for result in results])
    return columns


def result_on(
    test: PermutationMANOVA, study: Study, earlier: Sequence[Caution] = (), **how: Any
) -> MANOVAResult:
    """Run a clone of ``test`` on a study. ``earlier`` and ``how`` are passed on to ``run``."""
    if type(test) is PermutationMANOVA:
        result, _ = run(clone(test), study, earlier, **how)
        return result

    # A subclass may override ``test``, so it gets the study in the form that a user would pass.
    y = study.classes[study.labels] if study.is_continuous else study.labels
    covariates = {}
    for covariate in study.covariates:
        values = covariate.values
        if not covariate.is_numeric:
            values = np.char.mod("level %d", values)
        covariates[covariate.name] = values
    design = {"covariates": covariates} if covariates else {}
    X = study.table.distances if isinstance(study.table, DistanceTable) else study.values
    return clone(test).test(X, y, study.strata, study.clusters, **design)
