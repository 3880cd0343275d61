"""What the functions that repeat a test share."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray
from sklearn.base import clone

from .._cautions.record import Caution
from .._manova import PermutationMANOVA
from .._overall.effect_size import KINDS
from .._overall.run import run
from .._results import MANOVAResult
from .._study.study import Study


def check_test(test: Any, **design: Any) -> None:
    """A design that ``test`` was fitted with must not be forgotten."""
    if not isinstance(test, PermutationMANOVA):
        raise TypeError(
            f"test must be a PermutationMANOVA; got {type(test).__name__}. For a pipeline, pass "
            "pipeline[-1] and pipeline[:-1].fit_transform(X)."
        )
    result = getattr(test, "result_", None)
    for name, value in design.items():
        if value is None and getattr(result, name if name == "covariates" else f"n_{name}", None):
            raise ValueError(
                f"test was fitted with {name}, but none were passed here. Pass the same {name}, "
                "or a test that is not fitted if you mean to go without them."
            )


def effect_columns(effects: Sequence[Mapping[str, float]]) -> dict[str, NDArray]:
    return {f"effect_size_{kind}": np.array([of[kind] for of in effects]) for kind in KINDS}


def result_on(
    test: PermutationMANOVA, study: Study, earlier: Sequence[Caution] = (), **how: Any
) -> MANOVAResult:
    """Of a clone of ``test``, as for ``run``. A subclass of the estimator gets its own ``test``."""
    if type(test) is PermutationMANOVA:
        return run(clone(test), study, earlier, **how)[0]
    y = study.classes[study.labels] if study.is_continuous else study.labels
    covariates = {
        c.name: c.values if c.is_numeric else np.char.mod("level %d", c.values)
        for c in study.covariates
    }
    design = {"covariates": covariates} if covariates else {}
    return clone(test).test(study.values, y, study.strata, study.clusters, **design)
