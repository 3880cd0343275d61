"""A whole permutation test of any statistic."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from .design import Design
from .pvalues import permutation_pvalue, reaches
from .runner import Statistic, evaluate


@dataclass(frozen=True)
class Outcome:
    """Column 0 is the test statistic, and the other columns are its components."""

    observed: NDArray
    pvalues: list[float]
    null_distribution: NDArray  # of column 0; infinite where it could not be computed
    exact: bool
    stopped_early: bool


def permutation_test(
    statistic: Statistic,
    design: Design,
    *,
    n_permutations: int,
    seed: int,
    batch_size: int,
    tolerance: float,
    combine: Callable[[NDArray, float], NDArray] | None = None,
    stop_after: int | None = None,
    n_jobs: int | None = None,
    verbose: bool = False,
) -> Outcome:
    """Compare the observed labels with relabellings.

    ``combine`` makes the test statistic from the columns of all labellings; without it, the first
    column is the test statistic.
    """
    exact = design.is_enumerated(n_permutations)
    if exact:
        stop_after = None  # a sequential p-value needs a random order, and is not exact
    n_planned = design.n_relabellings(n_permutations)
    observed = statistic(design.labels[None])[0]
    is_enough = None if stop_after is None else _stopping_rule(observed[0], stop_after, tolerance)

    batches = design.relabellings(n_permutations, seed, batch_size)
    results = evaluate(
        statistic,
        batches,
        n_planned,
        n_jobs=n_jobs,
        verbose=verbose,
        is_enough=is_enough,
    )
    values = np.vstack([observed, *results])
    if combine is not None:
        values = np.column_stack([combine(values, tolerance), values])
    if not np.isfinite(values[0]).all():
        raise ValueError(
            "The statistic of the observed labels is not finite, so it has no p-value. "
            "Check that the estimator gives a finite log_likelihood_ on these data."
        )

    reached = reaches(values[1:], values[0], tolerance)
    if stop_after is not None and len(hits := np.flatnonzero(reached[:, 0])) >= stop_after:
        reached = reached[: hits[stop_after - 1] + 1]
    null = values[0 if exact else 1 : len(reached) + 1, 0]
    return Outcome(
        observed=values[0].copy(),
        pvalues=[permutation_pvalue(column, n_planned, stop_after) for column in reached.T],
        null_distribution=np.where(np.isnan(null), np.inf, null),
        exact=exact,
        stopped_early=len(reached) < n_planned,
    )


def _stopping_rule(
    observed: NDArray, stop_after: int, tolerance: float
) -> Callable[[NDArray], bool]:
    """Given each batch in turn, says whether ``stop_after`` have reached the observed value."""
    n_reaching = 0

    def is_enough(values: NDArray) -> bool:
        nonlocal n_reaching
        n_reaching += reaches(values[:, 0], observed, tolerance).sum()
        return n_reaching >= stop_after

    return is_enough
