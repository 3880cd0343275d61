"""P-values from the statistics of permutations. Large values are evidence against H₀."""

import math

import numpy as np
from numpy.typing import NDArray

_RELATIVE_TOLERANCE = 1e-9  # rounding grows with the size of a statistic


def tie_threshold(observed: NDArray, tolerance: float) -> NDArray:
    """Give the least value that counts as reaching ``observed``, allowing for rounding."""
    return observed - tolerance - _RELATIVE_TOLERANCE * np.abs(observed)


def reaches(values: NDArray, observed: NDArray, tolerance: float) -> NDArray:
    """Tell which values are at least as large as ``observed``, or could not be computed."""
    return np.isnan(values) | (values >= tie_threshold(observed, tolerance))


def pvalue_from_count(n_reaching: NDArray, n_relabellings: int) -> NDArray:
    """Compute p, which is never 0, since the observed labels count as one permutation."""
    return (1 + n_reaching) / (1 + n_relabellings)


def permutation_pvalue(reached: NDArray, n_planned: int, stop_after: int | None) -> float:
    """Compute the p-value of a run of ``n_planned`` permutations, which may have been cut short.

    ``reached``, (permutations drawn,), marks those that reached the observed value. With
    ``stop_after`` = h, the p-value is Besag and Clifford's h / (permutations needed for h to reach
    it). A component may not have got there when the whole statistic ended the run: all permutations
    not drawn are then counted against it, which keeps its p-value valid.
    """
    n_not_drawn = n_planned - len(reached)
    n_reaching = np.count_nonzero(reached) + n_not_drawn
    if stop_after is None or n_reaching < stop_after:
        return float(pvalue_from_count(np.asarray(n_reaching), n_planned))
    not_drawn = np.ones(stop_after, dtype=bool)  # no more of them can be needed
    hits = np.flatnonzero(np.append(reached, not_drawn))
    n_needed = int(hits[stop_after - 1]) + 1
    return stop_after / n_needed


def expected_length(n_planned: int, stop_after: int | None) -> float:
    """Estimate how many permutations a run takes on average when the groups do not differ."""
    if stop_after is None or stop_after >= n_planned:
        return n_planned
    return stop_after * (1 + math.log(n_planned / stop_after))
