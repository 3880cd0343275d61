"""Samples that are in the table twice. Each copy counts as evidence, so p-values are too small."""

import re

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from .._base.messages import plain
from .._study.study import Study
from .._study.table import Names, Table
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
# Copies of this share of a group's rows already make equal groups look different.
_HARMFUL_SHARE = 0.05
_CELLS_TRIED = 50_000
_MOST_VERSIONS = 6  # of one sample; a value that occurs more often is a common one
_SHARE_REPEATED = 0.25  # of a row's values, where chance repeats hardly any
# Rows with few distinct values agree by chance, so it takes many of those, and nearly all.
_FEWEST_REPEATED, _NEARLY_ALL = 6, 0.9
# What exports add to a sample's name, for each way in which they quantify it.
_QUANTITY = re.compile(
    r"(?i)(?<![a-z0-9])((max)?lfq|ibaq|top3|unique|razor|total|combined|corrected|normali[sz]ed|"
    r"scaled|raw|intensity|abundances?|spectral|ms/ms|counts?|peptides|peak|area|height|num|frac|"
    r"tpm|fpkm)(?![a-z0-9])"
)
_SHARE_OF_VERSIONS = 0.9


def warn_of_rescaled_copies(table: Table) -> None:
    if pairs := _rescaled_copies(table.values):
        example = _named(table.names, pairs[0])
        warn(
            Cause.COPIES,
            f"Some rows of X are proportional to others, such as {example}. If each "
            "sample is there twice, as counts and as shares in Bracken's merged table, equal "
            "groups will look different. Keep one row for each sample.",
        )


def warn_of_copies(study: Study) -> None:
    """Within a group. Copies that share a cluster count once, and are sound."""
    if (pair := _identical_copies(study)) is not None:
        finding = "repeat another row of their group"
        source = ""
    elif (pair := _partial_copies(study)) is not None:
        finding = "share many of their exact values with another row of their group"
        source = " or versions (such as its total, unique and razor intensities)"
    elif (pair := _versions_by_name(study)) is not None:
        finding = "are named as another row of their group is, but for the quantity"
        source = " or versions"
    else:
        return
    example = _named(study.names, pair)
    warn(
        Cause.COPIES,
        f"Some rows of X {finding}, such as {example}. If they are copies{source} of "
        "the same sample, groups that do not differ will look different. Keep one row for each "
        "sample, or pass each row's sample ID as clusters.",
    )


def _identical_copies(study: Study) -> NDArray | None:
    """One pair of them, if there are enough to do harm."""
    table, labels = study.values, study.in_groups().labels
    weights = np.random.default_rng(0).random(table.shape[1])
    # Identical rows are added up in the same order, and so have exactly the same key.
    keys = table.sign() @ weights + table @ (weights[::-1] / np.abs(table.data).max(initial=1))
    _, first, patterns = np.unique(keys, return_index=True, return_inverse=True)
    units = np.arange(len(keys)) if study.clusters is None else study.clusters
    if len(first) == len(keys):
        return None
    has_copy = np.bincount(patterns)[patterns] > 1  # few rows, of a table that may have millions
    n_units, n_groups = (
        np.bincount(np.unique([patterns[has_copy], codes[has_copy]], axis=1)[0], None, len(first))
        for codes in (units, labels)
    )
    # A row that several groups have is merely a common one.
    is_repeated, group_of = (n_units > 1) & (n_groups == 1), labels[first]
    n_distinct = np.bincount(group_of, minlength=labels.max() + 1)
    for group in np.unique(group_of[is_repeated]):
        own = np.flatnonzero(is_repeated & (group_of == group))
        rows = table[first[own[:_ROWS_TRIED]]].toarray()
        share_telling = np.mean([len(np.unique(row)) > _FEWEST_TELLING for row in rows])
        share = len(own) / n_distinct[group]
        is_doubled = len(own) >= _FEWEST_REPEATED and share >= _NEARLY_ALL
        is_doubled &= np.mean(n_units[own] == np.median(n_units[own])) >= 0.5
        if share * share_telling < _HARMFUL_SHARE and not is_doubled:
            continue
        return np.flatnonzero(patterns == own[0])[[0, -1]]
    return None


def _partial_copies(study: Study) -> NDArray | None:
    """Two rows of one group that agree in many values which occur nowhere else in the table."""
    n, p = study.values.shape
    step = max(study.values.nnz // _CELLS_TRIED, 1)
    if p // step < _FEWEST_TELLING:
        return None
    table = study.values[:, ::step]
    entries = table.tocoo()
    _, value_of, n_repeats = np.unique(entries.data, return_inverse=True, return_counts=True)
    first_column = np.zeros(len(n_repeats), dtype=entries.col.dtype)
    first_column[value_of] = entries.col
    is_elsewhere = np.bincount(value_of, entries.col != first_column[value_of]) > 0
    is_telling = ((n_repeats > 1) & (n_repeats <= _MOST_VERSIONS) & ~is_elsewhere)[value_of]
    # Gaps are often filled with one small value for each feature.
    smallest = np.full(table.shape[1], np.inf)
    np.minimum.at(smallest, entries.col, entries.data)
    is_telling &= entries.data > smallest[entries.col]
    cells = entries.row[is_telling], value_of[is_telling]
    holds = sparse.csr_array((np.ones(len(cells[0])), cells), shape=(n, len(n_repeats)))
    shared = sparse.triu(holds @ holds.T, 1).tocoo()

    sizes = np.bincount(entries.row, minlength=n)
    least = np.maximum(_SHARE_REPEATED * sizes[shared.row], _FEWEST_TELLING)
    labels = study.in_groups().labels
    units = np.arange(n) if study.clusters is None else study.clusters
    is_copy = (shared.data >= least) & (labels[shared.row] == labels[shared.col])
    is_copy &= units[shared.row] != units[shared.col]
    totals = table @ np.ones(table.shape[1])
    is_copy &= totals[shared.row] != totals[shared.col]  # whole copies were judged already
    pairs = np.c_[shared.row, shared.col][is_copy]
    n_copies = np.bincount(labels[np.unique(pairs[:, 1])], minlength=labels.max() + 1)
    return pairs[0] if (n_copies >= _HARMFUL_SHARE * np.bincount(labels)).any() else None


def _versions_by_name(study: Study) -> NDArray | None:
    """Two rows such as "Intensity A" and "iBAQ A", if nearly all rows have such a partner."""
    ids = study.names.samples
    if ids is None or not _QUANTITY.search(str(ids[0])):
        return None
    units = range(len(ids)) if study.clusters is None else study.clusters
    row_by_unit: dict[tuple, dict[int, int]] = {}
    for row, (name, label, unit) in enumerate(zip(ids, study.labels, units, strict=True)):
        words = re.findall(r"[^\W_]+", _QUANTITY.sub("", str(name)))
        row_by_unit.setdefault((label, *words), {})[unit] = row
    families = [list(rows.values()) for rows in row_by_unit.values()]
    versions = [rows for rows in families if len({ids[row] for row in rows}) > 1]
    if sum(map(len, versions)) < _SHARE_OF_VERSIONS * len(ids):
        return None
    return np.array(versions[0][:2])


def _named(names: Names, pair: NDArray) -> str:
    return " and ".join(repr(plain(name)) for name in names.of_samples(np.sort(pair)))


def _rescaled_copies(table: sparse.csc_array) -> list[NDArray]:
    """Pairs of proportional rows whose totals differ."""
    n, p = table.shape
    eligible = np.flatnonzero(np.bincount(table.indices, minlength=n) >= _FEWEST_TELLING)
    if len(eligible) < 2 or table.data.min() < 0:
        return []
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
    is_rescaled = np.abs(totals[tried] - totals[nearest]) > _PRINTED_PRECISION * totals[tried]
    pairs = eligible[np.c_[tried, nearest][(gaps <= _PRINTED_PRECISION) & is_rescaled]]
    if not len(pairs):
        return []
    rows = table[pairs.ravel()].toarray().reshape(len(pairs), 2, -1)
    return [pair for pair, both in zip(pairs, rows, strict=True) if _are_proportional(both)]


def _are_proportional(rows: NDArray) -> bool:
    rows = rows / rows.max(axis=1, keepdims=True)
    rounding = np.where(rows > 0, rows, np.inf).min(axis=1).max() / 2
    sizes = rows.max(axis=0)
    if (np.abs(rows[0] - rows[1]) > rounding + 2 * _PRINTED_PRECISION * sizes).any():
        return False
    is_exact = np.allclose(rows[0], rows[1], rtol=_PRINTED_PRECISION / 5, atol=0)
    telling = rows[0][sizes > (0 if is_exact else _ABOVE_ROUNDING * rounding)]
    return len(np.unique(telling)) >= _FEWEST_TELLING
