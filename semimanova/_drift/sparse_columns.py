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


def report_measurements(log_table: LogTable, names: list[Any], split: Split) -> list[ColumnReport]:
    """Report on every column: closely on the commonest and the suspects, and briefly on others."""
    evidence, is_suspect = _screen(log_table, split.is_new)
    moves = _moves(log_table, split.is_new)
    reports = [
        ColumnReport(name, of_column, move)
        for name, of_column, move in zip(names, evidence.tolist(), moves.tolist(), strict=True)
    ]

    size = int(np.clip(_CELLS_AT_ONCE // log_table.n_samples, 2, _MOST_RELATED))
    common = np.sort(np.argsort(-log_table.feature_counts, kind="stable")[:size])
    is_suspect[np.argsort(-evidence, kind="stable")[:MOST_DESCRIBED]] = True
    suspects = np.setdiff1d(np.flatnonzero(is_suspect), common)
    blocks_of_suspects = [suspects[block] for block in blocks(len(suspects), size)]
    for chosen in [common, *blocks_of_suspects]:
        are_common = chosen is common
        dense = log_table.values[:, chosen].T.toarray()
        columns = [
            Numbers(names[place], values, dominant=0.0)
            for place, values in zip(chosen, dense, strict=True)
        ]
        if are_common:
            rows_overlap = review_copies(columns, split.is_new)
        dtype = precision(cells=dense.size)
        score_table = ScoreTable(
            columns, split, dtype, rows_overlap=rows_overlap, with_misfits=False
        )
        found = report_columns(
            columns, score_table, split, log_table.n_features, with_relations=are_common
        )
        for place, report in zip(chosen.tolist(), found, strict=True):
            reports[place] = report
    return reports


def _screen(log_table: LogTable, is_new: NDArray) -> tuple[NDArray, NDArray]:
    """Test each column's presence, its logs and their spread.

    Returns −log of its adjusted p-value, and whether it needs a closer look, both as (columns,).
    """
    n_features = log_table.n_features
    deviations = log_table.deviations
    in_new = is_new[log_table.values.indices]
    n_old = log_table.sum_by_feature(1.0 * ~in_new)
    n_new = log_table.sum_by_feature(1.0 * in_new)
    counts = np.array([n_old, n_new])
    of_presence = of_counts(log_table.feature_counts, n_new.astype(int), is_new)
    (old_means, new_means), shift = _compare(log_table, deviations, in_new, counts)
    batch_means = np.where(in_new, log_table.per_entry(new_means), log_table.per_entry(old_means))
    _, spread = _compare(log_table, np.abs(deviations - batch_means), in_new, counts)
    of_sizes = of_deviates(np.sqrt(np.maximum(shift, spread)))
    evidence = np.maximum(of_presence, of_sizes) - np.log(3 * n_features)

    # A far value can be a break without moving any of these statistics.
    largest = np.full(n_features, -np.inf)
    features = log_table.per_entry(np.arange(n_features))
    np.maximum.at(largest, features[~in_new], deviations[~in_new])
    excess = log_table.sum_by_feature((deviations - largest[features]).clip(0, ABSURD))
    has_far_values = (n_old > 0) & (excess >= ABSURD)

    is_suspect = (evidence >= -np.log(USUAL_LEVEL)) | has_far_values
    for column, entries, is_new_entry in tied_columns(log_table.values, is_new):
        if splitting_ties(entries[~is_new_entry], entries[is_new_entry]) is not None:
            is_suspect[column] = True
    return evidence, is_suspect


def _compare(
    log_table: LogTable, entries: NDArray, in_new: NDArray, counts: NDArray
) -> tuple[NDArray, NDArray]:
    """Compute each batch's mean of the present entries, and the score statistic of the difference.

    ``entries`` and ``in_new`` have shape (entries,). The ``counts`` of entries and the means have
    shape (2, columns), with the reference first, and the statistics (columns,).
    """
    sums = np.array([log_table.sum_by_feature(entries * side) for side in (~in_new, in_new)])
    means = sums / np.maximum(counts, 1)
    n = np.maximum(log_table.feature_counts, 1)
    pooled_means = sums.sum(axis=0) / n
    squares = log_table.sum_by_feature(np.square(entries - log_table.per_entry(pooled_means)))
    between = np.square(means[1] - means[0]) * counts.prod(axis=0) / n
    return means, between * (n - 1) * reciprocal(np.where(squares > 1e-18, squares, 0))


def _moves(log_table: LogTable, is_new: NDArray) -> NDArray:
    """Compute ``Numbers.move`` for all columns at once, from their largest values down."""
    n_features = log_table.n_features
    moves = np.zeros(n_features)
    if n_features <= _MOST_RELATED and log_table.n_samples * n_features <= _CELLS_AT_ONCE:
        return moves  # every column gets a closer look, which replaces these
    values = log_table.values
    n_new = np.count_nonzero(is_new)
    n_old = len(is_new) - n_new
    features = log_table.per_entry(np.arange(n_features))
    order = np.lexsort((-values.data, features))
    steps = np.where(is_new[values.indices[order]], 1 / n_new, -1 / n_old)
    totals = log_table.sum_by_feature(steps)
    gaps = np.cumsum(steps) - log_table.per_entry(np.cumsum(totals) - totals)
    ends_a_tie = np.r_[(np.diff(values.data[order]) != 0) | (np.diff(features) != 0), True]
    np.maximum.at(moves, features[ends_a_tie], np.abs(gaps[ends_a_tie]).round(12))
    return moves
