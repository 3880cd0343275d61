"""Samples that are in the table twice. Each copy counts as evidence, so p-values are too small."""

import re

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from .._base.messages import plain
from .._study.study import Study
from .._study.table import DistanceTable, Names, Table
from .causes import Cause
from .record import warn

_ROWS_TRIED = 64  # copies of whole tables are the danger, and a sample of the rows shows those
_CELLS_TRIED = 50_000
_FEWEST_MATCHING_VALUES = 8  # rows agree by chance in fewer distinct values
_HARMFUL_COPY_SHARE = 0.05  # of a group's rows; so many copies make equal groups look different

# Rows with few distinct values agree by chance, so it takes many such rows, and nearly all.
_FEWEST_DOUBLED_ROWS = 6
_DOUBLED_SHARE = 0.9

_MOST_VERSIONS = 6  # of one sample; a value that occurs more often is a common one
_SHARE_REPEATED = 0.25  # of a row's values, where chance repeats hardly any

_N_SHARE_SUMMARIES = 8  # of each row's shares, by which its nearest other row is found
# Shares of a copy differ by rounding: relatively, as when printed to three digits, or by half of
# the row's smallest value, as when printed to some decimals.
_THREE_DIGIT_ERROR = 0.005
_ABOVE_ROUNDING = 10  # a value must be this many times the rounding for its agreement to count

# What exports add to a sample's name, for each way in which they quantify it.
_QUANTITY = re.compile(
    r"(?i)(?<![a-z0-9])((max)?lfq|ibaq|top3|unique|razor|total|combined|corrected|normali[sz]ed|"
    r"scaled|raw|intensity|abundances?|spectral|ms/ms|counts?|peptides|peak|area|height|num|frac|"
    r"tpm|fpkm)(?![a-z0-9])"
)
_SHARE_OF_VERSIONS = 0.9  # of the rows, which must be named as versions of a sample


def warn_of_copies(study: Study) -> None:
    """Warn of copies within a group. Those that share a cluster count once, and are sound."""
    # Distances cannot show whether samples hold so little that they agree by chance.
    are_measurements = not isinstance(study.table, DistanceTable)
    if (pair := _identical_copies(study, are_measurements)) is not None:
        finding = "repeat another row of their group"
        source = ""
    elif are_measurements and (pair := _partial_copies(study)) is not None:
        finding = "share many of their exact values with another row of their group"
        source = " or versions (such as its total, unique and razor intensities)"
    elif (pair := _versions_by_name(study)) is not None:
        finding = "are named as another row of their group is, but for the quantity"
        source = " or versions"
    else:
        return
    example = _pair_in_words(study.names, pair)
    warn(
        Cause.COPIES,
        f"Some rows of X {finding}, such as {example}. If they are copies{source} of "
        "the same sample, groups that do not differ will look different. Keep one row for each "
        "sample, or pass each row's sample ID as clusters.",
    )


def _pair_in_words(names: Names, pair: NDArray) -> str:
    return " and ".join(repr(plain(name)) for name in names.of_samples(np.sort(pair)))


def _unit_of_rows(study: Study) -> NDArray:
    """Return each row's cluster, or its position if there are no clusters."""
    return np.arange(len(study.labels)) if study.clusters is None else study.clusters


def _identical_copies(study: Study, are_measurements: bool) -> NDArray | None:
    """Return two identical rows of one group, if it has enough such rows to do harm.

    Identical rows have the same pattern. The patterns are numbered from 0.
    """
    keys = _row_keys(study.values)
    _, first_rows, pattern_of = np.unique(keys, return_index=True, return_inverse=True)
    if len(first_rows) == len(keys):
        return None

    labels = study.in_groups().labels
    n_units = _count_codes_of_copies(pattern_of, _unit_of_rows(study))
    n_groups = _count_codes_of_copies(pattern_of, labels)
    # A row that several groups have is merely a common one.
    is_repeated = (n_units > 1) & (n_groups == 1)
    group_of_pattern = labels[first_rows]
    n_patterns = np.bincount(group_of_pattern, minlength=labels.max() + 1)

    for group in np.unique(group_of_pattern[is_repeated]):
        repeated = np.flatnonzero(is_repeated & (group_of_pattern == group))
        share_repeated = len(repeated) / int(n_patterns[group])
        rows = study.values[first_rows[repeated[:_ROWS_TRIED]]].toarray()
        share_telling = np.mean([len(np.unique(row)) > _FEWEST_MATCHING_VALUES for row in rows])
        is_harmful = are_measurements and share_repeated * share_telling >= _HARMFUL_COPY_SHARE
        if is_harmful or _is_doubled(n_units[repeated], share_repeated):
            copies = np.flatnonzero(pattern_of == repeated[0])
            return copies[[0, -1]]
    return None


def _row_keys(values: sparse.csc_array) -> NDArray:
    """Compute a random sum of each row's signs and values, as (samples,).

    Identical rows are added up in the same order, and so have exactly the same key.
    """
    weights = np.random.default_rng(0).random(values.shape[1])
    largest = np.abs(values.data).max(initial=1)
    return values.sign() @ weights + values @ (weights[::-1] / largest)


def _count_codes_of_copies(pattern_of: NDArray, codes: NDArray) -> NDArray:
    """Count the distinct ``codes`` among each pattern's rows, from (samples,) to (patterns,).

    A pattern with only one row gets 0, which spares sorting a table that may have millions.
    """
    n_rows = np.bincount(pattern_of)
    has_copy = n_rows[pattern_of] > 1
    patterns, _ = np.unique([pattern_of[has_copy], codes[has_copy]], axis=1)
    return np.bincount(patterns, minlength=len(n_rows))


def _is_doubled(n_copies: NDArray, share_repeated: float) -> bool:
    """Whether nearly all of a group's rows are repeated, and mostly the same number of times.

    ``n_copies`` is the number of units that have each of the group's repeated patterns.
    """
    if len(n_copies) < _FEWEST_DOUBLED_ROWS or share_repeated < _DOUBLED_SHARE:
        return False
    return np.mean(n_copies == np.median(n_copies)) >= 0.5


def _partial_copies(study: Study) -> NDArray | None:
    """Return two rows of one group that agree in many values which hardly occur elsewhere."""
    n_samples, n_features = study.values.shape
    step = max(study.values.nnz // _CELLS_TRIED, 1)
    if n_features // step < _FEWEST_MATCHING_VALUES:
        return None
    values = study.values[:, ::step]
    n_shared = _count_shared_values(values)
    first = n_shared.row
    second = n_shared.col

    richness = np.bincount(values.indices, minlength=n_samples)
    needed = np.maximum(_SHARE_REPEATED * richness[first], _FEWEST_MATCHING_VALUES)
    labels = study.in_groups().labels
    units = _unit_of_rows(study)
    totals = values @ np.ones(values.shape[1])
    is_copy = (
        (n_shared.data >= needed)
        & (labels[first] == labels[second])
        & (units[first] != units[second])
        & (totals[first] != totals[second])  # whole copies were judged already
    )

    pairs = np.column_stack([first, second])[is_copy]
    copies = np.unique(pairs[:, 1])
    n_copies = np.bincount(labels[copies], minlength=labels.max() + 1)
    is_harmful = n_copies >= _HARMFUL_COPY_SHARE * np.bincount(labels)
    return pairs[0] if is_harmful.any() else None


def _count_shared_values(values: sparse.csc_array) -> sparse.coo_array:
    """Count the rare values that each two rows share, as an upper triangle, (samples, samples).

    A value is rare if it occurs only a few times, and all in one column.
    """
    n_samples, n_features = values.shape
    entries = values.tocoo()
    _, value_of, n_repeats = np.unique(entries.data, return_inverse=True, return_counts=True)
    n_distinct = len(n_repeats)
    one_column = np.zeros(n_distinct, dtype=entries.col.dtype)  # of those that hold each value
    one_column[value_of] = entries.col
    n_elsewhere = np.bincount(value_of, entries.col != one_column[value_of])
    is_rare = (n_repeats > 1) & (n_repeats <= _MOST_VERSIONS) & (n_elsewhere == 0)

    # Gaps are often filled with one small value for each feature.
    smallest = np.full(n_features, np.inf)
    np.minimum.at(smallest, entries.col, entries.data)
    is_counted = is_rare[value_of] & (entries.data > smallest[entries.col])

    rows = entries.row[is_counted]
    holds_value = sparse.csr_array(
        (np.ones(len(rows)), (rows, value_of[is_counted])), shape=(n_samples, n_distinct)
    )
    return sparse.triu(holds_value @ holds_value.T, 1).tocoo()


def _versions_by_name(study: Study) -> NDArray | None:
    """Return two rows such as "Intensity A" and "iBAQ A", if nearly all have such a partner."""
    ids = study.names.samples
    if ids is None or not _QUANTITY.search(str(ids[0])):
        return None
    # A family holds the rows of one group whose names differ only in the quantity, one per unit.
    families: dict[tuple, dict[int, int]] = {}
    units = _unit_of_rows(study)
    for row, (name, label, unit) in enumerate(zip(ids, study.labels, units, strict=True)):
        words = re.findall(r"[^\W_]+", _QUANTITY.sub("", str(name)))
        row_by_unit = families.setdefault((label, *words), {})
        row_by_unit[unit] = row

    versions = []
    for row_by_unit in families.values():
        rows = list(row_by_unit.values())
        if len({ids[row] for row in rows}) > 1:
            versions.append(rows)
    n_versions = sum(len(rows) for rows in versions)
    if n_versions < _SHARE_OF_VERSIONS * len(ids):
        return None
    return np.array(versions[0][:2])


def warn_of_rescaled_copies(table: Table) -> None:
    pair = _rescaled_copies(table.values)
    if pair is not None:
        example = _pair_in_words(table.names, pair)
        warn(
            Cause.COPIES,
            f"Some rows of X are proportional to others, such as {example}. If each "
            "sample is there twice, as counts and as shares in Bracken's merged table, equal "
            "groups will look different. Keep one row for each sample.",
        )


def _rescaled_copies(values: sparse.csc_array) -> NDArray | None:
    """Return two proportional rows whose totals differ, if a sample of the rows shows any."""
    richness = np.bincount(values.indices, minlength=values.shape[0])
    eligible = np.flatnonzero(richness >= _FEWEST_MATCHING_VALUES)
    if len(eligible) < 2 or values.data.min() < 0:
        return None
    totals, summaries = _summarize_shares(values, eligible)
    tried = np.unique(np.linspace(0, len(eligible) - 1, _ROWS_TRIED).astype(int))
    nearest = _nearest_rows(summaries, tried)

    # Only pairs whose summaries nearly agree are worth comparing value by value.
    gaps = np.abs(summaries[tried] - summaries[nearest]).max(axis=1)
    is_rescaled = np.abs(totals[tried] - totals[nearest]) > _THREE_DIGIT_ERROR * totals[tried]
    is_suspect = (gaps <= _THREE_DIGIT_ERROR) & is_rescaled
    if not is_suspect.any():
        return None
    pairs = eligible[np.column_stack([tried, nearest])[is_suspect]]
    dense_pairs = values[pairs.ravel()].toarray().reshape(len(pairs), 2, -1)
    for pair, rows in zip(pairs, dense_pairs, strict=True):
        if _are_proportional(rows):
            return pair
    return None


def _summarize_shares(values: sparse.csc_array, rows: NDArray) -> tuple[NDArray, NDArray]:
    """Compute the totals of some rows, up to a common factor, and random sums of their shares.

    The totals are (rows,). The sums are (rows, summaries), and each summary is centred.
    """
    weights = np.random.default_rng(0).random((values.shape[1], _N_SHARE_SUMMARIES + 1))
    weights /= values.data.max().clip(1)  # so that no sum overflows
    weights[:, 0] = weights[:, 0].max()  # equal weights give the totals
    sums = (values @ weights)[rows]
    totals = sums[:, 0]
    divisors = np.maximum(totals, np.finfo(float).tiny)
    # With so few columns, sums over the array are faster in column-major order.
    summaries = np.asfortranarray(sums[:, 1:]) / divisors[:, None]
    summaries -= summaries.mean(axis=0)
    return totals, summaries


def _nearest_rows(points: NDArray, tried: NDArray) -> NDArray:
    """Find the nearest other row of ``points``, (rows, columns), for each row that is ``tried``."""
    squared_lengths = np.square(points).sum(axis=1)
    nearest = np.empty_like(tried)
    for place, row in enumerate(tried):
        # These are the squared distances, less the squared length of this row.
        distances = squared_lengths - 2 * points @ points[row]
        distances[row] = np.inf
        nearest[place] = distances.argmin()
    return nearest


def _are_proportional(rows: NDArray) -> bool:
    """Whether two rows, (2, features), are proportional up to rounding, and not by chance."""
    scaled = rows / rows.max(axis=1, keepdims=True)
    first, second = scaled
    smallest = np.where(scaled > 0, scaled, np.inf).min(axis=1)
    rounding = smallest.max() / 2
    sizes = scaled.max(axis=0)
    tolerances = rounding + 2 * _THREE_DIGIT_ERROR * sizes
    if (np.abs(first - second) > tolerances).any():
        return False
    is_exact = np.allclose(first, second, rtol=_THREE_DIGIT_ERROR / 5, atol=0)
    least_size = 0 if is_exact else _ABOVE_ROUNDING * rounding
    return len(np.unique(first[sizes > least_size])) >= _FEWEST_MATCHING_VALUES
