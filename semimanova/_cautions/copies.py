"""Samples that are in the table twice. Each copy counts as evidence, so p-values are too small."""

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from .._base.messages import first_few
from .._input.containers import row_names
from .._input.table import Table
from .._study.study import Study
from .causes import Cause
from .record import warn

# Copies of whole tables are the danger, and a sample of the rows shows those.
_ROWS_TRIED = 64
_SUMMARIES = 8  # of each row's shares, by which its nearest other row is found
# Shares of a copy differ by rounding: relatively, as when printed to three digits, or by half of
# the row's smallest value, as when printed to some decimals.
_PRINTED_PRECISION = 0.005
# Rows agree by chance unless this many distinct values lie this many times above that rounding.
_FEWEST_TELLING, _ABOVE_ROUNDING = 8, 10
# A few identical rows are common, and change little. It takes this share, and this many.
_HARMFUL_SHARE, _FEWEST_REPEATED = 0.2, 6


def warn_of_rescaled_copies(read: Table) -> None:
    X, table = read
    if pairs := [pair for pair, is_identical in _copies(table)[0] if not is_identical]:
        warn(
            Cause.COPIES,
            f"Some rows of X are proportional to others, such as {_named(X, pairs[0])}. If each "
            "sample is there twice, as counts and as shares in Bracken's merged table, equal "
            "groups will look different. Keep one row for each sample.",
        )


def warn_of_identical_copies(study: Study) -> None:
    """Within a group. Copies that share a cluster count once, and are sound."""
    copies, n_tried = _copies(study.values)
    units = np.arange(len(study.labels)) if study.clusters is None else study.clusters
    pairs = [
        pair
        for pair, is_identical in copies
        if is_identical and np.ptp(study.labels[pair]) == 0 < np.ptp(units[pair])
    ]
    if len({copy for _, copy in pairs}) >= max(_HARMFUL_SHARE * n_tried, _FEWEST_REPEATED):
        warn(
            Cause.COPIES,
            f"Many rows of X repeat another row of their group, such as {_named(study.X, pairs[0])}"
            ". If these are one sample each, equal groups will look different. Keep one row for "
            "each sample, or pass the samples as clusters.",
        )


def _named(X: object, pair: NDArray) -> str:
    return first_few(row_names(X, np.sort(pair))).replace(", ", " and ", 1)


def _copies(table: sparse.csc_array) -> tuple[list[tuple[NDArray, bool]], int]:
    """Pairs of proportional rows, and whether their totals are equal; and how many were tried."""
    n, p = table.shape
    eligible = np.flatnonzero(np.bincount(table.indices, minlength=n) >= _FEWEST_TELLING)
    if len(eligible) < 2 or table.data.min() < 0:
        return [], 0
    weights = np.random.default_rng(0).random((p, _SUMMARIES + 1)) / table.data.max().clip(1)
    weights[:, 0] = weights[:, 0].max()
    totals, *sums = (table @ weights)[eligible].T
    summaries = np.transpose(sums / np.maximum(totals, np.finfo(float).tiny))
    summaries -= summaries.mean(axis=0)
    tried = np.unique(np.linspace(0, len(eligible) - 1, _ROWS_TRIED).astype(int))
    lengths, nearest = np.square(summaries).sum(axis=1), np.empty_like(tried)
    for place, row in enumerate(tried):
        distances = lengths - 2 * summaries @ summaries[row]
        distances[row] = np.inf
        nearest[place] = distances.argmin()
    # Only pairs whose summaries nearly agree are worth comparing value by value.
    gaps = np.abs(summaries[tried] - summaries[nearest]).max(axis=1)
    close = np.c_[tried, nearest][gaps <= _PRINTED_PRECISION]
    pairs = eligible[close]
    rows = table[pairs.ravel()].tocsr() if len(pairs) else None
    found = [
        (pair, bool(np.ptp(totals[own]) <= _PRINTED_PRECISION * totals[own[0]]))
        for place, (pair, own) in enumerate(zip(pairs, close, strict=True))
        if rows is not None and _are_proportional(rows[2 * place : 2 * place + 2].toarray())
    ]
    return found, len(tried)


def _are_proportional(rows: NDArray) -> bool:
    rows = rows / rows.max(axis=1, keepdims=True)
    rounding = np.where(rows > 0, rows, np.inf).min(axis=1).max() / 2
    sizes = rows.max(axis=0)
    if (np.abs(rows[0] - rows[1]) > rounding + 2 * _PRINTED_PRECISION * sizes).any():
        return False
    is_exact = np.allclose(rows[0], rows[1], rtol=_PRINTED_PRECISION / 5, atol=0)
    telling = rows[0][sizes > (0 if is_exact else _ABOVE_ROUNDING * rounding)]
    return len(np.unique(telling)) >= _FEWEST_TELLING
