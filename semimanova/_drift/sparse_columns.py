"""The columns of a table of measurements, which may be too wide to make dense or to score in full.

Three quick statistics screen them all. The commonest, and any that stand out, are then looked at
as closely as the columns of any other table.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._base.messages import USUAL_LEVEL
from .._base.numerics import reciprocal
from .._scores.log_table import LogTable
from .._scores.precision import precision
from .._scores.residual_matrix import blocks
from .batches import Split
from .breaks import ABSURD
from .columns import Numbers, review_copies
from .evidence import of_counts, of_deviates
from .report import MOST_DESCRIBED, ColumnReport, report_columns
from .rounding import splitting_ties, tied_columns
from .scores import ScoreTable

_MOST_RELATED = 200  # the commonest columns, among which a lost relation is looked for
_CELLS_AT_ONCE = 25 * 10**6


def report_measurements(table: LogTable, names: list[Any], split: Split) -> list[ColumnReport]:
    n, p = table.n_samples, table.n_features
    evidence, is_suspect = _screened(table, split.is_new)
    size = int(np.clip(_CELLS_AT_ONCE // n, 2, _MOST_RELATED))
    common = np.argsort(-table.feature_counts, kind="stable")[:size]
    is_suspect[np.argsort(-evidence, kind="stable")[:MOST_DESCRIBED]] = True
    suspects = np.setdiff1d(np.flatnonzero(is_suspect), common)
    moves = _moves(table, split.is_new)
    reports = list(map(ColumnReport, names, evidence.tolist(), moves.tolist()))
    overlap = None
    for chosen in [np.sort(common), *(suspects[block] for block in blocks(len(suspects), size))]:
        dense = table.values[:, chosen].T.toarray()
        columns = [Numbers(names[j], own, 0.0) for j, own in zip(chosen, dense, strict=True)]
        is_first = overlap is None
        overlap = review_copies(columns, split.is_new) if overlap is None else overlap
        scores = ScoreTable(
            columns, split, precision(cells=dense.size), rows_overlap=overlap, with_misfits=False
        )
        found = report_columns(columns, scores, split, p, with_relations=is_first)
        for place, report in zip(chosen.tolist(), found, strict=True):
            reports[place] = report
    return reports


def _screened(table: LogTable, is_new: NDArray) -> tuple[NDArray, NDArray]:
    """−log of each column's adjusted p-value, by its presence, its logs and their spread; and
    whether it needs a closer look."""
    in_new = is_new[table.values.indices]
    counts = np.array([table.sum_by_feature(1.0 * ~in_new), table.sum_by_feature(1.0 * in_new)])
    presence = of_counts(table.feature_counts, counts[1].astype(int), is_new)
    means, shift = _compare(table, table.deviations, in_new, counts)
    own_means = np.where(in_new, table.per_entry(means[1]), table.per_entry(means[0]))
    spread = _compare(table, np.abs(table.deviations - own_means), in_new, counts)[1]
    of_sizes = of_deviates(np.sqrt(np.maximum(shift, spread)))
    evidence = np.maximum(presence, of_sizes) - np.log(3 * table.n_features)

    # A far value can be a break without moving any of these statistics.
    largest = np.full(table.n_features, -np.inf)
    features = table.per_entry(np.arange(table.n_features))
    np.maximum.at(largest, features[~in_new], table.deviations[~in_new])
    excess = table.sum_by_feature((table.deviations - largest[features]).clip(0, ABSURD))
    is_suspect = (evidence >= -np.log(USUAL_LEVEL)) | ((counts[0] > 0) & (excess >= ABSURD))
    for column, values, own_new in tied_columns(table.values, is_new):
        is_suspect[column] |= splitting_ties(values[~own_new], values[own_new]) is not None
    return evidence, is_suspect


def _compare(
    table: LogTable, entries: NDArray, in_new: NDArray, counts: NDArray
) -> tuple[NDArray, NDArray]:
    """Each batch's mean of the present entries, and the score statistic of their difference."""
    sums = np.array([table.sum_by_feature(entries * side) for side in (~in_new, in_new)])
    means, n = sums / np.maximum(counts, 1), np.maximum(table.feature_counts, 1)
    squares = table.sum_by_feature(np.square(entries - table.per_entry(sums.sum(axis=0) / n)))
    between = np.square(means[1] - means[0]) * counts.prod(axis=0) / n
    return means, between * (n - 1) * reciprocal(squares * (squares > 1e-18))


def _moves(table: LogTable, is_new: NDArray) -> NDArray:
    """As ``Numbers.move``, for all columns at once, from their largest values down."""
    moves, n_new = np.zeros(table.n_features), np.count_nonzero(is_new)
    if table.n_features > _MOST_RELATED or table.n_samples * table.n_features > _CELLS_AT_ONCE:
        features = table.per_entry(np.arange(table.n_features))
        order = np.lexsort((-table.values.data, features))
        steps = np.where(is_new[table.values.indices[order]], 1 / n_new, -1 / (len(is_new) - n_new))
        totals = table.sum_by_feature(steps)
        gaps = np.cumsum(steps) - table.per_entry(np.cumsum(totals) - totals)
        ends_a_tie = np.r_[np.diff(table.values.data[order]) != 0, True]
        ends_a_tie |= np.r_[np.diff(features) != 0, True]
        np.maximum.at(moves, features[ends_a_tie], np.abs(gaps[ends_a_tie]).round(12))
    return moves
