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
    """How many permutations to draw, from which seed, and how to work through them."""

    n_permutations: int
    seed: int
    n_jobs: int | None = None
    verbose: bool = False


@dataclass(frozen=True)
class Outcome:
    """What a test found. Column 0 is the test statistic, and the others are its components."""

    observed: NDArray  # (columns,)
    pvalues: list[float]  # one for each column
    # Of column 0; infinite where it could not be computed. An asymptotic test has none.
    null_distribution: NDArray = field(default_factory=lambda: np.empty(0))
    exact: bool = False
    stopped_early: bool = False
    min_pvalue: float = 0.0
    # (labellings, columns), with the observed labelling first.
    rows: NDArray = field(default_factory=lambda: np.empty((0, 0)))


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
    """Compare the statistic of the observed labels with those of their permutations.

    ``combine`` makes the test statistic from the columns of all labellings; without it, the first
    column is the test statistic. ``observed`` is the observed labels' row, if already known. The
    test ends once ``stop_after`` permutations have reached the observed statistic.
    ``releases_gil`` says that threads can share the work.
    """
    n_permutations = permuting.n_permutations
    n_planned = design.n_relabellings(n_permutations)
    exact = design.is_enumerated(n_permutations)
    if exact:
        stop_after = None  # a sequential p-value needs a random order, and is not exact
    if observed is None:
        observed = statistic(design.labels[None])[0]
    is_enough = None if stop_after is None else _stopping_rule(observed[0], stop_after, tolerance)

    batches = permuted_statistics(statistic, design, permuting, batch_size, releases_gil, is_enough)
    n_certain = 0 if stop_after else n_planned
    rows = _stack_rows(observed, batches, n_certain, spare_column=combine is not None)
    if combine is not None:
        rows[:, 0] = combine(rows[:, 1:], tolerance)
    if not np.isfinite(rows[0]).all():
        raise ValueError(
            "The statistic of the observed labels is not finite, so it has no p-value. "
            "Check that the estimator gives a finite log_likelihood_ on these data."
        )

    reached = reaches(rows[1:], rows[0], tolerance)
    if stop_after is not None:
        # The last batch may have run past the permutation that ends the test.
        hits = np.flatnonzero(reached[:, 0])
        if len(hits) >= stop_after:
            last_needed = hits[stop_after - 1]
            reached = reached[: last_needed + 1]
    n_used = len(reached)

    first_null_row = 0 if exact else 1  # an exact distribution includes the observed labels
    null = rows[first_null_row : n_used + 1, 0]
    return Outcome(
        observed=rows[0].copy(),
        pvalues=[permutation_pvalue(column, n_planned, stop_after) for column in reached.T],
        null_distribution=np.where(np.isnan(null), np.inf, null),
        exact=exact,
        stopped_early=n_used < n_planned,
        min_pvalue=design.min_pvalue(n_permutations),
        rows=rows,
    )


def permutation_tests_of_columns(
    statistics: Evaluator,
    design: Design,
    permuting: Permuting,
    *,
    batch_size: int,
    tolerance: float,
    counts_observed: bool = True,
) -> dict[str, NDArray]:
    """Test each column, and give its ``statistic`` and the p-values of ``many_tests``."""
    observed = statistics(design.labels[None])[0]
    with closing(permuted_statistics(statistics, design, permuting, batch_size)) as batches:
        tests = many_tests(observed, batches, tolerance, counts_observed=counts_observed)
    return {"statistic": observed, **tests}


def permuted_statistics(
    statistic: Evaluator,
    design: Design,
    permuting: Permuting,
    batch_size: int,
    releases_gil: bool = True,
    is_enough: Callable[[NDArray], bool] | None = None,
) -> Generator[NDArray, None, None]:
    """Yield the statistic of the design's permutations, in batches of (labellings, columns)."""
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
    """Estimate the standard error that random permutations give the p-value.

    The variance is the binomial one. More than ``n_each`` draws are not independent, and then what
    other seeds show beyond their binomial variance is added. ``repeat`` gives the p-value for a
    number of permutations and an offset to the seed.
    """
    n_random = len(outcome.null_distribution)
    if outcome.exact or n_random == 0:
        return 0.0
    pvalue = outcome.pvalues[0]
    variance = pvalue * (1 - pvalue) / n_random
    if repeat is not None and n_random > n_each:
        offsets = range(1, _N_REPEATS + 1)
        repeated_pvalues = np.array([repeat(int(n_each), offset) for offset in offsets])
        binomial_variance = np.mean(repeated_pvalues * (1 - repeated_pvalues)) / n_each
        variance += max(repeated_pvalues.var(ddof=1) - binomial_variance, 0)
    return float(variance**0.5)


def _stack_rows(
    observed: NDArray, batches: Iterator[NDArray], n_certain: int, spare_column: bool
) -> NDArray:
    """Stack the observed row and then the batches, as (labellings, columns).

    If ``n_certain`` rows are known to come, they are stored without a second copy. A spare column
    comes first, and is left for the caller to fill.
    """
    if not n_certain and not spare_column:
        return np.vstack([observed, *batches])
    first_column = 1 if spare_column else 0
    rows = np.empty((1 + n_certain, first_column + len(observed)), order="F")
    start = 0
    for batch in chain([observed[None]], batches):
        stop = start + len(batch)
        rows[start:stop, first_column:] = batch
        start = stop
    return rows


def _stopping_rule(
    observed: NDArray, stop_after: int, tolerance: float
) -> Callable[[NDArray], bool]:
    """Make a function that takes each batch in turn, and says when the test can end.

    That is once ``stop_after`` permutations have reached the observed value.
    """
    n_reaching = 0

    def is_enough(batch: NDArray) -> bool:
        nonlocal n_reaching
        n_reaching += reaches(batch[:, 0], observed, tolerance).sum()
        return n_reaching >= stop_after

    return is_enough
