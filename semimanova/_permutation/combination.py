"""One statistic from several, by their ranks (nonparametric combination, Pesarin 2001).

``components`` is always (labellings, components), with the observed labelling first. Every row is
treated alike, so the rank of the combination is an exact p-value.
"""

import numpy as np
from numpy.typing import NDArray

from .pvalues import tie_threshold

_LARGEST_LEAD = 50  # on the log scale; a larger one changes no rank, and could overflow


def combine_by_reciprocals(components: NDArray, tolerance: float) -> NDArray:
    """Compute Σ 1/p over the components, as (labellings,), each p from the rank among all rows."""
    terms = (_reciprocal_pvalues(column, tolerance) for column in components.T)
    return sum(terms, np.zeros(1))


def combine_with_weights(components: NDArray, tolerance: float, weights: NDArray) -> NDArray:
    """Compute Σ weight/p over the components, as (labellings,).

    The top row of each component may get a p below the floor of the ranks; see ``_lead``.
    """
    combined = np.zeros(len(components))
    for column, weight in zip(components.T, weights, strict=True):
        terms = weight * _reciprocal_pvalues(column, tolerance)
        lead = min(_lead(column, tolerance), _LARGEST_LEAD)
        terms[column.argmax()] *= np.exp(lead)
        combined += terms
    return combined


def leading_column(components: NDArray, tolerance: float, weights: NDArray) -> int:
    """Find the component that adds most to the observed row of ``combine_with_weights``."""
    log_terms = []
    for column, weight in zip(components.T, weights, strict=True):
        log_term = np.log(weight * _reciprocal_pvalues(column, tolerance)[0])
        if column.argmax() == 0:
            log_term += _lead(column, tolerance)
        log_terms.append(log_term)
    return int(np.argmax(log_terms))


def _reciprocal_pvalues(column: NDArray, tolerance: float) -> NDArray:
    """Compute 1/p as (labellings,), where p is the share of rows that are at least as large."""
    n_below = np.searchsorted(np.sort(column), tie_threshold(column, tolerance))
    return len(column) / (len(column) - n_below)


def _lead(column: NDArray, tolerance: float) -> float:
    """Measure how much further than usual the top row lies beyond the second.

    The lead is max(0, (top − second) / θ − 1). Here θ = (second − median) / log(labellings / 4) is
    the scale of an exponential tail. Without it, a light component at its smallest p-value could
    never outweigh a heavy one.
    """
    if len(column) <= 4:
        return 0.0
    second, top = np.partition(column, -2)[-2:]
    median = np.median(column)
    if median >= tie_threshold(second, tolerance):
        return 0.0
    scale = (second - median) / np.log(len(column) / 4)
    return max(0.0, float((top - second) / scale - 1))
