"""An estimator's parameters, once checked, in the form that the numerical code reads."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from .._scores.log_table import LogTable
from .criterion import Splits


@dataclass(frozen=True)
class Selection:
    """How to choose the penalty."""

    weight: Callable[[int, int], float]  # w in the criterion M, from n and p*
    grid: NDArray | None = None  # None: a continuous search
    limits: tuple[float, float] = (0.0, np.inf)
    per_feature: bool = False
    splitter: Callable[[LogTable, NDArray], Splits] | None = None  # None: information criterion

    def weight_for(self, n_samples: int, n_kept: int) -> float:
        """Compute the weight w in M, which is 0 if the Gaussian part has no features."""
        return float(self.weight(n_samples, n_kept)) if n_kept else 0.0


@dataclass(frozen=True)
class ModelSettings:
    """How to fit one model, grouped or null."""

    penalty: float | NDArray | Selection | None  # None is "auto"
    penalty_target: str
    feature_filter: str | NDArray
    log_transform: bool
    engine: str = "numpy"  # see ``solvers.engines``

    @property
    def cross_validates(self) -> bool:
        return isinstance(self.penalty, Selection) and self.penalty.splitter is not None
