"""What a test tells its user beside the numbers. Each function returns notes for the summary."""

import numpy as np
from numpy.typing import NDArray
from scipy.stats import chi2

from ._assumption import AssumptionResult
from ._gaussian import NO_FEATURES
from ._model.table import LogTable
from ._permutation.design import Design
from ._warnings import warn

_USUAL_LEVEL = 0.05
_TOLERABLE_LEVEL = 0.07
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


def about_wilks(table: LogTable, n_groups: int, df: int) -> list[str]:
    """Wilks' limit needs maximum-likelihood estimates, so no zeros, and n large against p."""
    n, p = table.n_samples, table.n_features
    if table.sample_counts.min() == p:
        bartlett = (n - 1 - (p + n_groups) / 2) / n
        level = chi2.sf(bartlett * chi2.isf(_USUAL_LEVEL, df), df) if df else 0
        if level <= _TOLERABLE_LEVEL:
            return []
        return _warned(
            f"With {n} samples for {p} features, the asymptotic p-value is too small: a nominal "
            f'{_USUAL_LEVEL} is {level:.2f} or more. method="permutation" is exact.'
        )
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
        units = "clusters" if design.n_clusters else "samples"
        return [
            f"This design cannot reach {_USUAL_LEVEL}: its smallest p-value is "
            f"1/{design.n_partitions}. It needs more {units}."
        ]
    return [f"With {n_permutations} permutations, p cannot reach {_USUAL_LEVEL}. Use more."]


def warn_of_resolution(design: Design, n_permutations: int) -> None:
    """For tables of p-values, which have no summary to carry the note."""
    for note in about_resolution(design, n_permutations):
        warn(note)


def _warned(message: str) -> list[str]:
    warn(message)
    return [message]
