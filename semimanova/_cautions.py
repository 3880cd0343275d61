"""What a test tells its user beside the numbers. Each function returns notes for the summary."""

import numpy as np
from numpy.typing import NDArray

from ._assumption import AssumptionResult
from ._gaussian import NO_FEATURES
from ._model.table import LogTable
from ._permutation.design import Design
from ._warnings import warn

_USUAL_LEVEL = 0.05
_MANY_MINUTES = 5
_ADAPTIVE = 'statistic="adaptive"'


def warn_if_slow(seconds: float) -> None:
    if seconds > 60 * _MANY_MINUTES:
        warn(
            f"By its operation count, this test may take about {seconds / 60:,.0f} minutes. Use "
            f"n_jobs, early_stopping or fewer permutations, or {_ADAPTIVE}, which is far faster. "
            "verbose=True shows the time left."
        )


def about_features(table: LogTable, n_kept: int) -> list[str]:
    n_occurring = np.count_nonzero(table.feature_counts)
    if n_kept == 0:
        return _warned(f"{NO_FEATURES} {_ADAPTIVE} also sees which features are present.")
    if 2 * n_kept < n_occurring:
        return _warned(
            f"Most features were dropped from the Gaussian part: it keeps {n_kept} of the "
            f"{n_occurring} that occur. {_ADAPTIVE} uses them all."
        )
    return []


def about_assumption(check: AssumptionResult) -> list[str]:
    if check.pvalue > _USUAL_LEVEL:
        return []
    return [
        "The presence assumption is rejected. The likelihood ratio sees how many features are "
        f"present and cannot see which, so it can miss a difference; {_ADAPTIVE} sees both."
    ]


def about_wilks(table: LogTable) -> list[str]:
    if table.sample_counts.min() == table.n_features:
        return []
    return _warned(
        "With zeros in the table, the asymptotic p-value can be far too small, above all if "
        'features are correlated. method="permutation" is exact.'
    )


def about_failures(null_distribution: NDArray) -> list[str]:
    n_failed = np.count_nonzero(np.isinf(null_distribution))
    if not n_failed:
        return []
    return _warned(
        f"The statistic could not be computed for {n_failed} of {len(null_distribution)} "
        "relabellings. They count as at least as extreme, so the p-value is conservative. The "
        "usual cause is a penalty too small for them: raise it, or use a PenaltySelector "
        "without limits."
    )


def about_resolution(design: Design, n_permutations: int) -> list[str]:
    if design.min_pvalue(n_permutations) <= _USUAL_LEVEL:
        return []
    if 1 / design.n_partitions > _USUAL_LEVEL:
        return [
            f"This design cannot reach {_USUAL_LEVEL}: it has only {design.n_partitions} distinct "
            "partitions. More samples are needed."
        ]
    return [f"With {n_permutations} permutations, p cannot reach {_USUAL_LEVEL}. Use more."]


def _warned(message: str) -> list[str]:
    warn(message)
    return [message]
