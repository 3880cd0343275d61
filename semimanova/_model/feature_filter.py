"""Which p* features enter the Gaussian part: S needs every pair to be present together somewhere.

Two features conflict if no sample has both. In this file a pattern is the set of samples in which a
feature is present, and ``patterns`` is a boolean array of shape (patterns, samples).
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._base.limits import check_limit
from .._scores.log_table import LogTable, identical_rows, memberships
from .moments import group_residuals

MAX_KEPT_FEATURES = 5000  # their covariance matrix takes 200 MB
_PAIRS_AT_ONCE = 2**23
_VARIANCE_DECIMALS = 10  # so that rounding noise does not break a tie
# Rough costs of comparing two patterns on one core.
_SECONDS_PER_PAIR = 3e-9
_SECONDS_PER_PAIR_AND_SAMPLE = 4e-11


def uses_labels(rule: str | NDArray) -> bool:
    return isinstance(rule, str) and rule == "per_group"


class FeatureFilter:
    """Chooses the features for any labelling. ``rule`` is "pairwise", "per_group" or a mask.

    1. Drop the features whose present values do not vary; for "per_group", within groups.
    2. While any two features conflict, drop the one with the most conflicts. Among equals,
       "per_group" drops the earliest column. The other rules drop the one with the most zeros,
       then the smallest variance, then the earliest column.
    3. For "per_group", drop the features that are absent from a whole group.

    The constructor does the part that does not depend on the labels.
    """

    def __init__(self, table: LogTable, rule: str | NDArray) -> None:
        self._table = table
        self._per_group = uses_labels(rule)

        is_candidate = table.varies if isinstance(rule, str) else table.varies & rule
        candidates = np.flatnonzero(is_candidate)
        if not self._per_group:
            variances = np.round(table.variances[candidates], _VARIANCE_DECIMALS)
            order = np.lexsort((variances, table.feature_counts[candidates]))
            candidates = candidates[order]
        self._candidates = candidates  # among equals, the first is dropped

        self._pattern_of = np.empty(len(candidates), dtype=np.intp)
        for pattern, members in enumerate(identical_rows(table.present.T[candidates])):
            self._pattern_of[members] = pattern

    @property
    def seconds(self) -> float:
        """A rough time for one labelling, which compares all patterns that could be disjoint."""
        n_samples = self._table.n_samples
        _, first_with_pattern = np.unique(self._pattern_of, return_index=True)
        representatives = self._candidates[first_with_pattern]
        counts = np.sort(self._table.feature_counts[representatives])
        n_pairs = np.searchsorted(counts, n_samples - counts, side="right").sum()
        return float(n_pairs * (_SECONDS_PER_PAIR + _SECONDS_PER_PAIR_AND_SAMPLE * n_samples))

    def supports(self, labellings: NDArray, limit: float = np.inf) -> NDArray:
        """Mark the features that each labelling keeps, in an array (labellings, features).

        It is an error if a labelling keeps more than ``limit``.
        """
        table = self._table
        candidates = self._candidates
        varies = np.ones((len(labellings), len(candidates)), dtype=bool)  # passes step 1
        eligible = np.ones((len(labellings), len(candidates)), dtype=bool)  # passes step 3
        if self._per_group:
            centered = table.centered(candidates)
            present = table.present[:, candidates]
            rounding_noise = (table.feature_counts * table.noise_variances)[candidates]
            for row, labels in enumerate(labellings):
                within = np.square(group_residuals(centered, present, labels[None])).sum(axis=1)
                varies[row] = within > rounding_noise
            eligible = (memberships(labellings) @ present).all(axis=1)

        supports = np.zeros((len(labellings), table.n_features), dtype=bool)
        # Labellings under which the same features vary share step 2.
        for rows in identical_rows(varies):
            entering = np.flatnonzero(varies[rows[0]])
            stays = self._without_conflicts(entering, eligible[rows[0]], limit)
            supports[np.array(rows)[:, None], candidates] = stays & eligible[rows]
        _check_n_kept(supports.sum(axis=1).max(), limit)
        return supports

    def _without_conflicts(self, entering: NDArray, eligible: NDArray, limit: float) -> NDArray:
        """Mark the candidates that stay after step 2, of those with the indices ``entering``.

        When a feature is dropped, those with its pattern are dropped before any feature that they
        conflict with, so patterns can stand for their features.
        """
        pattern_of = self._pattern_of[entering]
        _, first_with_pattern = np.unique(pattern_of, return_index=True)
        first_with_pattern.sort()
        pattern_ids = pattern_of[first_with_pattern]
        representatives = entering[first_with_pattern]

        patterns = self._table.present.T[self._candidates[representatives]]
        sizes = np.bincount(pattern_of)[pattern_ids]
        eligible_sizes = np.where(eligible[representatives], sizes, 0)
        conflicts = _count_conflicts(patterns, sizes, eligible_sizes, limit)

        pattern_stays = np.zeros(len(self._candidates), dtype=bool)
        pattern_stays[pattern_ids] = _drop_conflicts(patterns, sizes, conflicts)
        candidate_stays = np.zeros(len(self._candidates), dtype=bool)
        candidate_stays[entering] = pattern_stays[pattern_of]
        return candidate_stays


def _count_conflicts(
    patterns: NDArray, sizes: NDArray, eligible_sizes: NDArray, limit: float
) -> NDArray:
    """Count the features that each pattern conflicts with, in an array (patterns,).

    ``sizes`` is the number of features with each pattern, and ``eligible_sizes`` the number that
    would pass step 3. The error comes as soon as more than ``limit`` are sure to be kept.
    """
    n_patterns, n_samples = patterns.shape
    counts = patterns.sum(axis=1)
    order = np.argsort(-counts, kind="stable")
    counts = counts[order]
    indicators = patterns[order].astype(np.float32)
    weights = sizes[order].astype(np.float32)

    conflicts = np.zeros(n_patterns, dtype=np.int64)
    chunk_size = max(1, _PAIRS_AT_ONCE // max(1, n_patterns))
    n_surely_kept = 0
    for start in range(0, n_patterns, chunk_size):
        chunk = slice(start, start + chunk_size)
        # Two patterns that hold more than n samples between them must overlap.
        smallest_count = counts[chunk][-1]
        n_overlapping = np.count_nonzero(counts + smallest_count > n_samples)
        rare = slice(n_overlapping, None)
        chunk_conflicts = (indicators[chunk] @ indicators[rare].T == 0) @ weights[rare]
        conflicts[order[chunk]] = chunk_conflicts
        n_surely_kept += eligible_sizes[order[chunk]][chunk_conflicts == 0].sum()
        _check_n_kept(n_surely_kept, limit)
    return conflicts


def _drop_conflicts(patterns: NDArray, sizes: NDArray, conflicts: NDArray) -> NDArray:
    """Drop the pattern with the most conflicts until none is left, and mark those that stay."""
    stays = np.ones(len(patterns), dtype=bool)
    involved = np.flatnonzero(conflicts)
    if not len(involved):
        return stays
    remaining = conflicts[involved]
    conflicts_due_to = _conflict_lookup(patterns[involved], sizes[involved])
    worst = remaining.argmax()
    while remaining[worst] > 0:
        stays[involved[worst]] = False
        remaining[worst] = 0
        remaining -= conflicts_due_to(worst)
        worst = remaining.argmax()
    return stays


def _conflict_lookup(patterns: NDArray, sizes: NDArray) -> Callable[[Any], NDArray]:
    """Make a function from a pattern's index to the conflicts that it causes, (patterns,).

    That is the pattern's size at each pattern that it conflicts with, and 0 elsewhere.
    """
    are_few = len(patterns) ** 2 <= _PAIRS_AT_ONCE // 32
    if are_few:
        indicators = patterns.astype(np.float32)
        all_conflicts = (indicators @ indicators.T == 0) * sizes[:, None]
        return all_conflicts.__getitem__
    absent_by_sample = np.ascontiguousarray(~patterns.T)
    return lambda index: sizes[index] * absent_by_sample[patterns[index]].all(axis=0)


def _check_n_kept(n_kept: int, limit: float) -> None:
    check_limit(
        n_kept,
        limit,
        "At least {} features enter the Gaussian part",
        "Its covariance has a row and a column for each. Use "
        'PermutationMANOVA(statistic="omnibus"), or statistic="adaptive" past 5,000 samples, or '
        "choose fewer features without looking at the labels.",
    )
