"""Adjusting p-values for many tests."""

from collections.abc import Iterable

import numpy as np
from numpy.typing import NDArray

from .pvalues import pvalue_from_count, reaches


def holm(pvalues: NDArray) -> NDArray:
    order = np.argsort(pvalues)
    return _step_down(np.minimum(pvalues[order] * np.arange(len(order), 0, -1), 1), order)


def max_t(
    observed: NDArray, batches: Iterable[NDArray], tolerance: float
) -> tuple[NDArray, NDArray]:
    """Raw and step-down maxT p-values (Westfall and Young 1993), one batch in memory at a time."""
    order = np.argsort(-observed, kind="stable")
    raw, stepped = np.zeros((2, len(observed)), dtype=np.int64)
    n_relabellings = 0
    for statistics in batches:
        raw += reaches(statistics, observed, tolerance).sum(axis=0)
        weaker_maxima = np.maximum.accumulate(statistics[:, order[::-1]], axis=1)[:, ::-1]
        stepped += reaches(weaker_maxima, observed[order], tolerance).sum(axis=0)
        n_relabellings += len(statistics)
    adjusted = _step_down(pvalue_from_count(stepped, n_relabellings), order)
    return pvalue_from_count(raw, n_relabellings), adjusted


def _step_down(ranked: NDArray, order: NDArray) -> NDArray:
    """Back in input order, with no test ahead of a stronger one."""
    adjusted = np.empty(len(order))
    adjusted[order] = np.maximum.accumulate(ranked)
    return adjusted
