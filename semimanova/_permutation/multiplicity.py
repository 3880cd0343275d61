"""Adjusting p-values for many tests."""

from collections.abc import Iterable

import numpy as np
from numpy.typing import NDArray

from .pvalues import pvalue_from_count, tie_threshold


def holm(pvalues: NDArray) -> NDArray:
    """Adjust p-values, (tests,), by Holm's step-down method."""
    order = np.argsort(pvalues)
    n_tests_left = np.arange(len(order), 0, -1)
    return _step_down(np.minimum(pvalues[order] * n_tests_left, 1), order)


def many_tests(
    observed: NDArray, batches: Iterable[NDArray], tolerance: float, *, counts_observed: bool = True
) -> dict[str, NDArray]:
    """Compute p-values, adjusted p-values and q-values from permutations that all tests share.

    ``observed`` and the results are (tests,). Each batch is (labellings, tests), and only one is in
    memory at a time.

    ``adjusted_pvalue`` is step-down maxT (Westfall and Young 1993). ``qvalue`` is the number of
    tests that reach a threshold in the average labelling, over the number that do as observed, at
    the best threshold that includes the test (Tusher et al. 2001).

    If that average ``counts_observed`` among its N labellings, no q-value is under 1 / N. Otherwise
    it is over the others, and one test is added to their count. That is approximate.
    """
    n_tests = len(observed)
    order = np.argsort(observed, kind="stable")  # the weakest first
    thresholds = tie_threshold(observed[order], tolerance)

    # How often each test's threshold is reached under permutation, and by what.
    by_same_test = np.zeros(n_tests, dtype=np.int64)
    by_running_maximum = np.zeros(n_tests, dtype=np.int64)  # of the test and all weaker ones
    by_any_test = np.zeros(n_tests, dtype=np.int64)
    n_relabellings = 0
    for batch in batches:
        statistics = batch.T[order]  # (tests, labellings)
        # Single precision sorts twice as fast. It can only make a near tie count as one.
        pooled = statistics.astype(np.float32).ravel()
        pooled.sort()
        if np.isnan(pooled[-1]):  # NaN sorts last, and counts as reaching every threshold
            statistics[np.isnan(statistics)] = np.inf
        by_any_test += len(pooled) - np.searchsorted(pooled, thresholds.astype(np.float32))
        by_same_test += np.count_nonzero(statistics >= thresholds[:, None], axis=1)
        np.maximum.accumulate(statistics, out=statistics)
        by_running_maximum += np.count_nonzero(statistics >= thresholds[:, None], axis=1)
        n_relabellings += len(batch)

    pvalues = pvalue_from_count(by_same_test, n_relabellings)
    max_t_pvalues = pvalue_from_count(by_running_maximum, n_relabellings)
    n_discoveries = n_tests - np.searchsorted(observed[order], thresholds)
    if counts_observed:
        false_discovery_rates = pvalue_from_count(by_any_test / n_discoveries, n_relabellings)
    else:
        false_discovery_rates = (1 + by_any_test) / (n_relabellings * n_discoveries)
    qvalues = np.minimum.accumulate(false_discovery_rates.clip(max=1))
    to_input_order = np.argsort(order)
    return {
        "pvalue": pvalues[to_input_order],
        "adjusted_pvalue": _step_down(max_t_pvalues[::-1], order[::-1]),
        "qvalue": qvalues[to_input_order],
    }


def _step_down(ranked: NDArray, order: NDArray) -> NDArray:
    """Raise each p-value to the largest of any stronger test, and restore the input order.

    ``ranked`` has the strongest test first, and ``order`` has the tests' indices in the input.
    """
    adjusted = np.empty(len(order))
    adjusted[order] = np.maximum.accumulate(ranked)
    return adjusted
