"""Adjusting p-values for many tests."""

from collections.abc import Iterable

import numpy as np
from numpy.typing import NDArray

from .pvalues import pvalue_from_count, tie_threshold


def holm(pvalues: NDArray) -> NDArray:
    order = np.argsort(pvalues)
    return _step_down(np.minimum(pvalues[order] * np.arange(len(order), 0, -1), 1), order)


def many_tests(
    observed: NDArray, batches: Iterable[NDArray], tolerance: float
) -> dict[str, NDArray]:
    """From relabellings that all tests share, with one batch in memory at a time.

    ``adjusted_pvalue`` is step-down maxT (Westfall and Young 1993). ``qvalue`` is the number of
    tests that reach a threshold in the average labelling, over the number that do as observed, at
    the best threshold that includes the test (Tusher et al. 2001).
    """
    order = np.argsort(observed, kind="stable")  # the weakest first
    thresholds = tie_threshold(observed[order], tolerance)
    raw, stepped, pooled = np.zeros((3, len(observed)), dtype=np.int64)
    n_relabellings = 0
    for statistics in batches:
        rows = statistics.T[order]
        # Single precision sorts twice as fast. It can only make a near tie count as one.
        everything = rows.astype(np.float32).ravel()
        everything.sort()
        if np.isnan(everything[-1]):
            rows[np.isnan(rows)] = np.inf
        pooled += len(everything) - np.searchsorted(everything, thresholds.astype(np.float32))
        raw += np.count_nonzero(rows >= thresholds[:, None], axis=1)
        np.maximum.accumulate(rows, out=rows)
        stepped += np.count_nonzero(rows >= thresholds[:, None], axis=1)
        n_relabellings += len(statistics)
    n_found = len(observed) - np.searchsorted(observed[order], thresholds)
    shares, places = pvalue_from_count(pooled / n_found, n_relabellings), np.argsort(order)
    return {
        "pvalue": pvalue_from_count(raw, n_relabellings)[places],
        "adjusted_pvalue": _step_down(
            pvalue_from_count(stepped, n_relabellings)[::-1], order[::-1]
        ),
        "qvalue": np.minimum.accumulate(shares.clip(max=1))[places],
    }


def _step_down(ranked: NDArray, order: NDArray) -> NDArray:
    """Back in input order, with no test ahead of a stronger one."""
    adjusted = np.empty(len(order))
    adjusted[order] = np.maximum.accumulate(ranked)
    return adjusted
