"""What any test tells its user beside the numbers: about time, failures and resolution."""

import numpy as np
from joblib import effective_n_jobs
from numpy.typing import NDArray

from .._permutation.design import Design
from .._validation.limits import check_n_relabellings
from .._validation.study import Study
from .._warnings import Caution, note, warn

USUAL_LEVEL = 0.05
_MANY_MINUTES = 5


def warn_if_slow(seconds: float, remedy: str) -> None:
    if seconds > 60 * _MANY_MINUTES:
        warn(
            "time",
            f"By its operation count, this test may take about {seconds / 60:,.0f} minutes. Use "
            f"{remedy}.",
        )


def check_run(n_relabellings: int, seconds_each: float, n_jobs: int | None) -> None:
    """Refuse a follow-up test that is over the limit, and warn of a long one."""
    check_n_relabellings(n_relabellings)
    seconds = n_relabellings * seconds_each / effective_n_jobs(n_jobs)
    warn_if_slow(seconds, "n_jobs or fewer permutations")


def note_approximation(study: Study) -> None:
    model = "linear" if study.is_continuous else "logistic"
    note(
        "approximate",
        f"The p-value is approximate: it is as good as a {model} regression of y on the "
        "covariates. A number gets a richer form where a line clearly fails; for any other "
        "curve, or an interaction that y follows, pass a spline basis or the product.",
    )


def warn_of_failures(null_distribution: NDArray) -> None:
    if n_failed := np.count_nonzero(np.isinf(null_distribution)):
        warn(
            "failures",
            f"The statistic could not be computed for {n_failed} of {len(null_distribution)} "
            "relabellings. They count as at least as extreme, so the p-value is conservative. The "
            "usual cause is a penalty too small for them: raise it, or use a PenaltySelector "
            "without limits.",
        )


def tell_resolution(design: Design, n_permutations: int, *, has_summary: bool = True) -> None:
    """A table of p-values has no summary to carry a note, so there it is a warning."""
    say = note if has_summary else warn
    if design.floor > USUAL_LEVEL:
        say(
            "resolution",
            f"This design cannot reach {USUAL_LEVEL}: its smallest p-value is "
            f"1/{1 / design.floor:.0f}. It needs more "
            f"{'clusters' if design.n_clusters else 'samples'}.",
        )
    elif design.min_pvalue(n_permutations) > USUAL_LEVEL:
        say(
            "resolution",
            f"With {n_permutations} permutations, p cannot reach {USUAL_LEVEL}. Use more.",
        )


def warn_once_for_each_cause(cautions: list[tuple[str, Caution]]) -> None:
    """Each caution comes with the name of the part of a larger job that gave it."""
    by_cause: dict[str, list[tuple[str, str]]] = {}
    for part, caution in cautions:
        if caution.is_warning:
            by_cause.setdefault(caution.cause, []).append((part, caution.message))
    for cause, ((part, message), *others) in by_cause.items():
        warn(cause, f"{part}{f' (and {len(others):,} more)' if others else ''}: {message}")
