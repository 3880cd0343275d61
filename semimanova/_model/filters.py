"""Which features enter the Gaussian part: S needs every pair to be present together somewhere."""

import numpy as np
from numpy.typing import NDArray

from .moments import KeptFeatures, group_residuals
from .table import LogTable, identical_rows, memberships

MAX_KEPT_FEATURES = 5000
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

    def support(self, labels: NDArray, limit: float = MAX_KEPT_FEATURES) -> NDArray:
        """The mask of kept features; an error if more than ``limit`` are kept."""
        table, columns, pattern_of = self._table, self._candidates, self._pattern_of
        eligible = np.ones(len(columns), dtype=bool)
        if self._per_group:
            residuals = group_residuals(table.centered, table.present, labels[None])[0]
            within = np.square(residuals).sum(axis=0)
            varies = (within > table.feature_counts * table.noise_variances)[columns]
            columns, pattern_of = columns[varies], pattern_of[varies]
            eligible = (memberships(labels[None])[0] @ table.present).all(axis=0)[columns]

        # Once one feature is dropped, those with its pattern are dropped before any feature that
        # they conflict with, so patterns can stand for their features.
        _, first, sizes = np.unique(pattern_of, return_index=True, return_counts=True)
        order = np.argsort(first)
        first, sizes = first[order], sizes[order]
        patterns = table.present.T[columns[first]]
        conflicts = _count_conflicts(patterns, sizes, sizes * eligible[first], limit)
        survives = np.zeros(len(self._pattern_of), dtype=bool)
        survives[pattern_of[first]] = _drop_conflicts(patterns, sizes, conflicts)

        support = np.zeros(table.n_features, dtype=bool)
        support[columns[survives[pattern_of] & eligible]] = True
        _check_limit(support.sum(), limit)
        return support


def kept_features(
    table: LogTable, rule: str | NDArray, labels: NDArray, limit: float = MAX_KEPT_FEATURES
) -> KeptFeatures:
    """Filter once, for one labelling."""
    return KeptFeatures.of(table, FeatureFilter(table, rule).support(labels, limit))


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
    absent_by_sample = np.ascontiguousarray(~patterns[involved].T)
    while len(involved) and remaining[worst := remaining.argmax()] > 0:
        dropped = involved[worst]
        stays[dropped] = False
        remaining[worst] = 0
        remaining -= sizes[dropped] * absent_by_sample[patterns[dropped]].all(axis=0)
    return stays


def _check_limit(n_kept: int, limit: float) -> None:
    if n_kept > limit:
        raise ValueError(
            f"At least {n_kept:,} features enter the Gaussian part, over the limit of {limit:,}: "
            "its covariance has a row and a column for each. Use "
            'PermutationMANOVA(statistic="adaptive"), which has no limit, or choose fewer '
            "features without looking at the labels."
        )
