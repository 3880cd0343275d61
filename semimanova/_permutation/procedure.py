"""A whole permutation test of any statistic."""

from collections.abc import Callable, Generator, Iterator
from contextlib import closing
from dataclasses import dataclass, field
from itertools import chain
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .design import Design
from .multiplicity import many_tests
from .pvalues import permutation_pvalue, reaches
from .runner import Evaluator, evaluate

_N_REPEATS = 8  # other seeds, which give their spread to within about a quarter


class Permuting(NamedTuple):
    """How many relabellings to draw, from which seed, and how to work through them."""

    n_permutations: int
    seed: int
    n_jobs: int | None = None
    verbose: bool = False


@dataclass(frozen=True)
class Outcome:
    """Column 0 is the test statistic, and the other columns are its components."""

    observed: NDArray
    pvalues: list[float]
    # Of column 0; infinite where it could not be computed. An asymptotic test has none.
    null_distribution: NDArray = field(default_factory=lambda: np.empty(0))
    exact: bool = False
    stopped_early: bool = False
    min_pvalue: float = 0.0
    rows: NDArray = field(default_factory=lambda: np.empty((0, 0)))  # every labelling's columns


def permutation_test(
    statistic: Evaluator,
    design: Design,
    permuting: Permuting,
    *,
    batch_size: int,
    tolerance: float,
    observed: NDArray | None = None,
    combine: Callable[[NDArray, float], NDArray] | None = None,
    stop_after: int | None = None,
    releases_gil: bool = True,
) -> Outcome:
    """Compare the observed labels with relabellings.

    ``combine`` makes the test statistic from the columns of all labellings; without it, the first
    column is the test statistic. ``observed`` is the observed labels' row, if already known.
    ``releases_gil`` says that threads can share the work.
    """
    n_permutations = permuting.n_permutations
    exact = design.is_enumerated(n_permutations)
    if exact:
        stop_after = None  # a sequential p-value needs a random order, and is not exact
    n_planned = design.n_relabellings(n_permutations)
    if observed is None:
        observed = statistic(design.labels[None])[0]
    is_enough = None if stop_after is None else _stopping_rule(observed[0], stop_after, tolerance)

    results = _relabelled(statistic, design, permuting, batch_size, releases_gil, is_enough)
    values = _gathered(observed, results, 0 if stop_after else n_planned, combine is not None)
    if combine is not None:
        values[:, 0] = combine(values[:, 1:], tolerance)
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
        min_pvalue=design.min_pvalue(n_permutations),
        rows=values,
    )


def permutation_tests_of_columns(
    statistics: Evaluator,
    design: Design,
    permuting: Permuting,
    *,
    batch_size: int,
    tolerance: float,
) -> dict[str, NDArray]:
    """Each column's ``statistic``, and its p-values as ``many_tests`` gives them."""
    observed = statistics(design.labels[None])[0]
    with closing(_relabelled(statistics, design, permuting, batch_size)) as results:
        return {"statistic": observed, **many_tests(observed, results, tolerance)}


def _relabelled(
    statistic: Evaluator,
    design: Design,
    permuting: Permuting,
    batch_size: int,
    releases_gil: bool = True,
    is_enough: Callable[[NDArray], bool] | None = None,
) -> Generator[NDArray, None, None]:
    return evaluate(
        statistic,
        design.relabellings(permuting.n_permutations, permuting.seed, batch_size),
        design.n_relabellings(permuting.n_permutations),
        n_jobs=permuting.n_jobs,
        verbose=permuting.verbose,
        is_enough=is_enough,
        releases_gil=releases_gil,
    )


def monte_carlo_error(
    outcome: Outcome, n_each: float = np.inf, repeat: Callable[[int, int], float] | None = None
) -> float:
    """The binomial error, and what other seeds show beyond it where draws are not independent.

    ``repeat`` gives the p-value for ``n_each`` permutations and an offset to the seed.
    """
    n_random, pvalue = 0 if outcome.exact else len(outcome.null_distribution), outcome.pvalues[0]
    if not n_random:
        return 0.0
    variance = pvalue * (1 - pvalue) / n_random
    if repeat and n_random > n_each:
        others = np.array([repeat(int(n_each), 1 + k) for k in range(_N_REPEATS)])
        variance += max(others.var(ddof=1) - np.mean(others * (1 - others)) / n_each, 0)
    return float(variance**0.5)


def _gathered(
    observed: NDArray, results: Iterator[NDArray], n_known: int, spare_column: bool
) -> NDArray:
    """The observed row, then the others. Rows known to come are stored without a second copy."""
    if not n_known and not spare_column:
        return np.vstack([observed, *results])
    values, end = np.empty((1 + n_known, spare_column + len(observed)), order="F"), 0
    for batch in chain([observed[None]], results):
        values[end : (end := end + len(batch)), int(spare_column) :] = batch
    return values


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
