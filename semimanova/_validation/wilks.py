"""Where Wilks' chi-square does not apply."""

from typing import Any

import numpy as np

from .study import Study

NEEDS_PENALTY = (
    "Wilks' chi-square needs a positive definite covariance without a penalty, and this table has "
    'none. Use method="permutation" with the default estimator.'
)


def check_wilks_applies(study: Study, penalties: list[Any]) -> None:
    n, p = study.values.shape
    if n - len(study.classes) < p:
        raise ValueError(
            'method="asymptotic" needs more samples than features (n > p, by at least the number '
            f'of groups); got {n} samples and {p} features. Use method="permutation".'
        )
    if any(not isinstance(penalty, float | np.ndarray) or np.any(penalty) for penalty in penalties):
        raise ValueError(
            "Wilks' chi-square holds only without a penalty. Pass "
            'SemicontinuousGaussian(penalty=0) as the estimator, or use method="permutation".'
        )
