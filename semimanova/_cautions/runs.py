"""What any test tells its user beside the numbers: about time, failures and resolution."""

from functools import partial

import numpy as np
from joblib import effective_n_jobs
from numpy.typing import NDArray

from .._base.messages import USUAL_LEVEL
from .._input.limits import check_n_relabellings
from .._permutation.design import Design
from .._permutation.procedure import Permuting
from .._study.layout import Layout
from .causes import Cause
from .record import note, warn

_MANY_MINUTES = 5  # longer than one waits without asking


def warn_of_time(seconds: float, remedy: str) -> None:
    if seconds > 60 * _MANY_MINUTES:
        warn(
            Cause.TIME,
            f"This test may take about {seconds / 60:,.0f} minutes. Use {remedy}.",
        )


def check_run(design: Design, permuting: Permuting, seconds_each: float) -> None:
    """Refuse a run that is over the limit, and warn of a long one."""
    check_n_relabellings(n_relabellings := design.n_relabellings(permuting.n_permutations))
    seconds = n_relabellings * seconds_each / effective_n_jobs(permuting.n_jobs)
    warn_of_time(seconds, "n_jobs or fewer permutations")


def note_approximation(layout: Layout) -> None:
    if not layout.is_adjusted:
        return
    model = "linear" if layout.is_continuous else "logistic"
    note(
        Cause.APPROXIMATE,
        f"The p-value is approximate: it assumes that a {model} regression describes how y "
        "depends on the covariates. A numeric covariate is fitted as a curve if a line clearly "
        "fails. If you expect a milder curve, pass a spline basis of the covariate, such as the "
        "columns from scikit-learn's SplineTransformer. If you expect an interaction, pass the "
        "product of the two covariates.",
    )


def warn_of_failures(null_distribution: NDArray) -> None:
    if n_failed := np.count_nonzero(np.isinf(null_distribution)):
        warn(
            Cause.FAILURES,
            f"The statistic could not be computed for {n_failed} of {len(null_distribution)} "
            "permutations. They count as at least as extreme as the observed labels, so the "
            "p-value is conservative. The usual cause is a penalty that is too small for those "
            "permutations. Raise it, or use a PenaltySelector without bounds= or penalties=.",
        )


def tell_resolution(
    design: Design,
    n_permutations: int,
    *,
    has_summary: bool = True,
    units: str = "samples",
    advice: str = "",
) -> None:
    """A table of p-values has no summary to carry a note, so there it is a warning."""
    say = partial(note if has_summary else warn, Cause.RESOLUTION)
    if design.floor > USUAL_LEVEL:
        say(
            f"This design cannot reach {USUAL_LEVEL}: its smallest possible p-value is "
            f"1/{1 / design.floor:.0f}. It needs more "
            f"{'clusters' if design.n_clusters else units}.{advice}"
        )
    elif design.min_pvalue(n_permutations) > USUAL_LEVEL:
        say(f"With {n_permutations} permutations, p cannot reach {USUAL_LEVEL}. Use more.")


def warn_of_few_ranks(n_permutations: int, needed: int, alpha: float) -> None:
    warn(
        Cause.RESOLUTION,
        f"With {n_permutations} permutations, a difference that shows in only one component of "
        f"the statistic may never reach alpha={alpha}. Use n_permutations={needed}, or do not set "
        "n_permutations.",
    )
