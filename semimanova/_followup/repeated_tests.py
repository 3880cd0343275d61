"""What the functions that repeat a test share."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._manova import PermutationMANOVA
from .._scores.effect_size import KINDS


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
