"""Which features enter the Gaussian part: S needs every pair to be present together somewhere."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._scores.log_table import LogTable, identical_rows, memberships
from .moments import group_residuals

MAX_KEPT_FEATURES = 5000  # their covariance matrix takes 200 MB
_PAIRS_AT_ONCE = 2**23


def uses_labels(rule: str | NDArray) -> bool:
    return isinstance(rule, str) and rule == "per_group"


class FeatureFilter:
    """A filter's label-free preparation. ``rule`` is "pairwise", "per_group" or a mask."""

    def __init__(self, table: LogTable, rule: str | NDArray) -> None:
        self._table = table
        self._per_group = uses_labels(rule)
        candidates = np.flatnonzero(table.varies if isinstance(rule, str) else table.varies & rule)
        if not self._per_group:
            variances = np.round(table.variances[candidates], 10)
            candidates = candidates[np.lexsort((variances, table.feature_counts[candidates]))]
        self._candidates = candidates  # among equals, the first is dropped
        self._pattern_of = np.empty(len(candidates), dtype=np.intp)
        for pattern, members in enumerate(identical_rows(table.present.T[candidates])):
            self._pattern_of[members] = pattern

    @property
    def seconds(self) -> float:
        """Roughly, for one labelling. Each pair of patterns that could be disjoint is compared."""
        n = self._table.n_samples
        leaders = self._candidates[np.unique(self._pattern_of, return_index=True)[1]]
        counts = np.sort(self._table.feature_counts[leaders])
        n_pairs = np.searchsorted(counts, n - counts, side="right").sum()
        return float(n_pairs * (3e-9 + 4e-11 * n))

    def supports(self, labellings: NDArray, limit: float = np.inf) -> NDArray:
        """Each labelling's mask of kept features; an error if one keeps more than ``limit``."""
        table, columns = self._table, self._candidates
        varies, eligible = np.ones((2, len(labellings), len(columns)), dtype=bool)
        if self._per_group:
            centered, present = table.centered(columns), table.present[:, columns]
            noise = (table.feature_counts * table.noise_variances)[columns]
            for row, labels in enumerate(labellings[:, None]):
                varies[row] = np.square(group_residuals(centered, present, labels)).sum(1) > noise
            eligible = (memberships(labellings) @ present).all(axis=1)

        supports = np.zeros((len(labellings), table.n_features), dtype=bool)
        for rows in identical_rows(varies):
            paired = self._paired(np.flatnonzero(varies[rows[0]]), eligible[rows[0]], limit)
            supports[np.array(rows)[:, None], columns] = paired & eligible[rows]
        _check_limit(supports.sum(axis=1).max(), limit)
        return supports

    def _paired(self, entering: NDArray, eligible: NDArray, limit: float) -> NDArray:
        """The candidates, of those ``entering``, that stay once every pair must occur together.

        When a feature is dropped, those with its pattern are dropped before any feature that they
        conflict with, so patterns can stand for their features.
        """
        pattern_of = self._pattern_of[entering]
        first = np.sort(np.unique(pattern_of, return_index=True)[1])
        sizes, leaders = np.bincount(pattern_of)[pattern_of[first]], entering[first]
        patterns = self._table.present.T[self._candidates[leaders]]
        conflicts = _count_conflicts(patterns, sizes, sizes * eligible[leaders], limit)
        stays, paired = np.zeros((2, len(self._candidates)), dtype=bool)
        stays[pattern_of[first]] = _drop_conflicts(patterns, sizes, conflicts)
        paired[entering] = stays[pattern_of]
        return paired


def _count_conflicts(
    patterns: NDArray, sizes: NDArray, eligible_sizes: NDArray, limit: float
) -> NDArray:
    """For each pattern, the number of features that it is never present with."""
    counts = patterns.sum(axis=1)
    order = np.argsort(-counts, kind="stable")
    counts = counts[order]
    indicators, weights = patterns[order].astype(np.float32), sizes[order].astype(np.float32)
    conflicts = np.zeros(len(patterns), dtype=np.int64)
    step = max(1, _PAIRS_AT_ONCE // max(1, len(patterns)))
    surely_kept = 0
    for start in range(0, len(patterns), step):
        chunk = slice(start, start + step)
        # Two patterns that hold more than n samples between them must overlap.
        rare = slice(np.count_nonzero(counts + counts[chunk][-1] > patterns.shape[1]), None)
        found = (indicators[chunk] @ indicators[rare].T == 0) @ weights[rare]
        conflicts[order[chunk]] = found
        surely_kept += eligible_sizes[order[chunk]][found == 0].sum()
        _check_limit(surely_kept, limit)
    return conflicts


def _drop_conflicts(patterns: NDArray, sizes: NDArray, conflicts: NDArray) -> NDArray:
    """Drop the pattern with most conflicts until none is left; the mask of those that stay."""
    stays = np.ones(len(patterns), dtype=bool)
    involved = np.flatnonzero(conflicts)
    remaining = conflicts[involved]
    conflicts_with = _conflict_rows(patterns[involved], sizes[involved])
    while len(involved) and remaining[worst := remaining.argmax()] > 0:
        stays[involved[worst]] = False
        remaining[worst] = 0
        remaining -= conflicts_with(worst)
    return stays


def _conflict_rows(patterns: NDArray, sizes: NDArray) -> Callable[[Any], NDArray]:
    """For a pattern, its size at each pattern that it is never present with, and 0 elsewhere."""
    if len(patterns) ** 2 <= _PAIRS_AT_ONCE // 32:
        indicators = patterns.astype(np.float32)
        return ((indicators @ indicators.T == 0) * sizes[:, None]).__getitem__
    absent_by_sample = np.ascontiguousarray(~patterns.T)
    return lambda row: sizes[row] * absent_by_sample[patterns[row]].all(axis=0)


def _check_limit(n_kept: int, limit: float) -> None:
    if n_kept > limit:
        raise ValueError(
            f"At least {n_kept:,} features enter the Gaussian part, over the limit of {limit:,}: "
            "its covariance has a row and a column for each. Use "
            'PermutationMANOVA(statistic="omnibus"), or statistic="adaptive" past 5,000 '
            "samples, or choose fewer features without looking at the labels."
        )
