"""P-values from the statistics of relabellings. Large values are evidence against H₀."""

import math

import numpy as np
from numpy.typing import NDArray

_RELATIVE_TOLERANCE = 1e-9  # rounding grows with the size of a statistic


def tie_threshold(observed: NDArray, tolerance: float) -> NDArray:
    """The least value that counts as reaching ``observed``, allowing for rounding."""
    return observed - tolerance - _RELATIVE_TOLERANCE * np.abs(observed)


def reaches(values: NDArray, observed: NDArray, tolerance: float) -> NDArray:
    """Which values are at least as extreme. One that could not be computed is."""
    return np.isnan(values) | (values >= tie_threshold(observed, tolerance))


def pvalue_from_count(n_reaching: NDArray, n_relabellings: int) -> NDArray:
    """The observed labels count as one of the relabellings, so p is never 0."""
    return (1 + n_reaching) / (1 + n_relabellings)


def permutation_pvalue(reached: NDArray, n_planned: int, stop_after: int | None) -> float:
    """The p-value of a run of ``n_planned`` relabellings, which may have been cut short.

    With ``stop_after`` = h it is Besag and Clifford's h / (relabellings needed for h to reach the
    observed value). A component may not have got there when the whole statistic ended the run:
    all relabellings not drawn are then counted against it, which keeps its p-value valid.
    """
    n_reaching = np.count_nonzero(reached) + n_planned - len(reached)
    if stop_after is None or n_reaching < stop_after:
        return float(pvalue_from_count(np.asarray(n_reaching), n_planned))
    positions = np.flatnonzero(np.append(reached, np.ones(stop_after, dtype=bool)))
    return stop_after / (int(positions[stop_after - 1]) + 1)


def expected_length(n_planned: int, stop_after: int | None) -> float:
    """How many random relabellings a run takes on average when the groups do not differ."""
    if stop_after is None or stop_after >= n_planned:
        return n_planned
    return stop_after * (1 + math.log(n_planned / stop_after))
