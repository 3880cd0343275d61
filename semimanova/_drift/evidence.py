"""How plainly each score differs between the batches, from formulas and without relabellings."""

from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.special import gammaln, log_ndtr, logsumexp

from .._base.numerics import reciprocal

MOST_FOR_EXACT_TAILS = 2000  # marked rows; with more, the normal tail is as good
CHANCE_OF_A_BREAK = 0.002


@lru_cache(256)  # the statistic and the table of columns ask for the same ones
def fisher_logs(n: int, n_marked: int, n_drawn: int) -> NDArray:
    """Compute the log of Fisher's two-sided mid-p-value, as (n_marked + 1,).

    Entry k is for a draw of ``n_drawn`` of the ``n`` units that holds k of the marked ones.
    """
    k = np.arange(n_marked + 1)
    logs = -(
        gammaln(k + 1)
        + gammaln(n_marked - k + 1)
        + gammaln(n_drawn - k + 1)
        + gammaln(n - n_marked - n_drawn + k + 1)
    )
    logs = np.maximum(logs - logsumexp(logs), -1e6).round(9)  # counts that cannot occur have -inf
    ordered = np.sort(logs)
    tails = np.append(-np.inf, np.logaddexp.accumulate(ordered))
    without_ties = tails[np.searchsorted(ordered, logs, "left")]
    with_ties = tails[np.searchsorted(ordered, logs, "right")]
    return np.logaddexp(without_ties, with_ties) - np.log(2)


def log_chance_of_none(n: int, n_marked: NDArray, n_drawn: int) -> NDArray:
    """Compute the log chance that a random draw holds no marked unit, for each of ``n_marked``."""
    others = n - n_marked
    logs = gammaln(others + 1) - gammaln((others - n_drawn).clip(0) + 1)
    return np.where(others < n_drawn, -np.inf, logs - gammaln(n + 1) + gammaln(n - n_drawn + 1))


def signed_root(values: NDArray, is_new: NDArray) -> float:
    """Turn the new batch's sum into a normal deviate, which is smaller if a few units carry it.

    The plain z of a sum that rests on three rows can be 5 by chance. Here the sum's tail is that of
    a count of jumps of one size, which has the variance and the skewness of the real sum.
    Both arguments have shape (units,).
    """
    values = values - values.mean(dtype=float)
    share = is_new.mean()
    squares = np.square(values)
    sum_of_squares = squares.sum()
    total = values[is_new].sum()
    variance = sum_of_squares * share * (1 - share)
    if variance <= 1e-10 * len(values):
        return 0.0
    # Skewness can cancel between the units, and their sizes cannot.
    by_skewness = np.sign(total) * (1 - 2 * share) * (squares @ values) / sum_of_squares
    by_sizes = abs(1 - 2 * share) * np.sqrt(squares @ squares / sum_of_squares) / 2
    jump = max(by_skewness, by_sizes, 1e-6)
    excess = jump * abs(total) / variance
    deviance = 2 * variance / jump**2 * ((1 + excess) * np.log1p(excess) - excess)
    return float(np.sign(total) * np.sqrt(max(deviance, 0)))


def of_deviates(z: Any) -> NDArray:
    """Compute the two-sided −log p of each standard normal deviate."""
    return -np.log(2) - log_ndtr(-np.abs(z))


def of_sum(values: NDArray, is_new: NDArray) -> float:
    """Compute the two-sided −log p of the new batch's sum. Both arguments have shape (units,)."""
    return float(of_deviates(signed_root(values, is_new)))


def of_counts(n_marked: NDArray, n_marked_new: NDArray, is_new: NDArray) -> NDArray:
    """Compute the two-sided −log p of each indicator, from how many rows it marks.

    The counts and the result have shape (indicators,), and ``is_new`` has shape (rows,).
    """
    n = len(is_new)
    n_new = int(is_new.sum())
    variances = n_marked / n * (1 - n_marked / n) * n_new * (n - n_new) / (n - 1)
    z = (n_marked_new - n_marked * (n_new / n)) * np.sqrt(reciprocal(variances))
    evidence = of_deviates(z)
    for count in np.unique(n_marked[n_marked <= MOST_FOR_EXACT_TAILS]).tolist():
        has_count = n_marked == count
        evidence[has_count] = -fisher_logs(n, count, n_new)[n_marked_new[has_count]]
    return evidence
