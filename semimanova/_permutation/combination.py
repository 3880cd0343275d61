"""One statistic from several, by their ranks (nonparametric combination, Pesarin 2001).

Rows are labellings, the observed one first. Every row is treated alike, so the rank of the
combination is an exact p-value.
"""

import numpy as np
from numpy.typing import NDArray

from .pvalues import tie_threshold

_LARGEST_LEAD = 50  # on the log scale; a larger one changes no rank, and could overflow


def combine_by_reciprocals(components: NDArray, tolerance: float) -> NDArray:
    """For each row, Σ 1/p over the columns, each p being that row's rank among all rows."""
    return sum((_reciprocals(column, tolerance) for column in components.T), np.zeros(1))


def combine_with_weights(components: NDArray, tolerance: float, weights: NDArray) -> NDArray:
    """Σ weight/p, where the top row of each column gets a p below the floor of the ranks."""
    combined = np.zeros(len(components))
    for column, weight in zip(components.T, weights, strict=True):
        terms = weight * _reciprocals(column, tolerance)
        terms[column.argmax()] *= np.exp(min(_lead(column, tolerance), _LARGEST_LEAD))
        combined += terms
    return combined


def leading_column(components: NDArray, tolerance: float, weights: NDArray) -> int:
    """The column that adds most to the observed row of ``combine_with_weights``."""
    logs = [
        np.log(weight * _reciprocals(column, tolerance)[0])
        + (column.argmax() == 0) * _lead(column, tolerance)
        for column, weight in zip(components.T, weights, strict=True)
    ]
    return int(np.argmax(logs))


def _reciprocals(column: NDArray, tolerance: float) -> NDArray:
    n_below = np.searchsorted(np.sort(column), tie_threshold(column, tolerance))
    return len(column) / (len(column) - n_below)


def _lead(column: NDArray, tolerance: float) -> float:
    """How much further than usual the top row lies beyond the second, in an exponential tail.

    Without it, a light component at its smallest p-value could never outweigh a heavy one.
    """
    if len(column) <= 4:
        return 0.0
    second, top = np.partition(column, -2)[-2:]
    if (median := np.median(column)) >= tie_threshold(second, tolerance):
        return 0.0
    scale = (second - median) / np.log(len(column) / 4)
    return max(0.0, float((top - second) / scale - 1))
