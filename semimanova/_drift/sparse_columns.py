"""The columns of a sparse table that are worth describing. All of them could not be made dense."""

import numpy as np
from numpy.typing import NDArray

from .._base.messages import plain
from .._scores.between_groups import reciprocal
from .._scores.log_table import LogTable
from .._study.study import Study
from .columns import Numbers
from .rounding import splitting_ties, tied_columns

_MOST_COLUMNS = 20  # a few more than a message lists


def most_changed_columns(study: Study, table: LogTable) -> list[Numbers]:
    """By the largest of three score statistics: of presence, of the logs, and of their spread."""
    is_new = study.labels == 1
    in_new, n, n_new = is_new[table.values.indices], len(is_new), is_new.sum()
    counts = np.array([table.sum_by_feature(1.0 * ~in_new), table.sum_by_feature(1.0 * in_new)])
    shares, pooled = counts / [[n - n_new], [n_new]], table.feature_counts / n
    variances = pooled * (1 - pooled) * n / (n_new * (n - n_new))
    presence = np.square(shares[1] - shares[0]) * reciprocal(variances)
    means, shift = _compare(table, table.deviations, in_new, counts)
    own_means = np.where(in_new, table.per_entry(means[1]), table.per_entry(means[0]))
    spread = _compare(table, np.abs(table.deviations - own_means), in_new, counts)[1]

    strongest = np.max([presence, shift, spread], axis=0)
    for column, values, own_new in tied_columns(table.values, is_new):
        if splitting_ties(values[~own_new], values[own_new]):
            strongest[column] = np.inf
    chosen = np.argsort(-strongest, kind="stable")[:_MOST_COLUMNS]
    named = zip(study.name_features(chosen), table.values[:, chosen].toarray().T, strict=True)
    return [Numbers(plain(name), values, dominant=0.0) for name, values in named]


def _compare(
    table: LogTable, entries: NDArray, in_new: NDArray, counts: NDArray
) -> tuple[NDArray, NDArray]:
    """Each batch's mean of the present entries, and the score statistic of their difference."""
    sums = np.array([table.sum_by_feature(entries * side) for side in (~in_new, in_new)])
    means, n = sums / np.maximum(counts, 1), np.maximum(table.feature_counts, 1)
    squares = table.sum_by_feature(np.square(entries - table.per_entry(sums.sum(axis=0) / n)))
    between = np.square(means[1] - means[0]) * counts.prod(axis=0) / n
    return means, between * (n - 1) * reciprocal(squares * (squares > 1e-18))
