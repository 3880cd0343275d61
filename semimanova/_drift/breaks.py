"""Breaks: changes in one column that lie far beyond anything that the reference shows.

1. Both batches are cut into parts: the clusters, or else random sets of rows.
2. Each part gets a few plain measures of the column.
3. A measure breaks where the new parts lie beyond all of the reference's, by a step that matters
   and by much more than those differ among themselves.

A value that is gone shows in no single part, so it is judged in the whole batch, by how
regularly the parts of the reference have it.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .batches import FEWEST_IN_A_PART, Split
from .columns import Categories, Column, Numbers, count_codes
from .evidence import CHANCE_OF_A_BREAK, log_chance_of_none
from .scores import Score
from .words import far_values_in_words, odd_rows_in_words, score_in_words

_THREEFOLD = np.log(3)
ABSURD = np.log(10**4)  # what far values must add up to; a lone code such as 999999 is nearer
_MOST_IN_A_TAIL = 30
_REGULAR = 0.01  # of the reference's rows
# Whole numbers with few values name kinds of row. With more they may be counts, whose ends shift.
_FEW_CODES, _MOST_CODES = 12, 100


class _Measure(NamedTuple):
    """A part's measure is its mean of the ``scores``, which only the rows in ``applies`` have.

    A change of less than ``step`` is for the p-value and the tolerance to judge.
    """

    kind: str
    scores: NDArray  # booleans for a share of the rows, and numbers for a size
    applies: NDArray
    step: float


class Break(NamedTuple):
    words: str
    is_loss: bool = False  # of a value; the column's scores often say what took its place


def find_breaks(columns: Sequence[Column], split: Split, n_in_table: int) -> dict[int, Break]:
    """By the place of each broken column. There may be other columns in the table."""
    losses = _lost_values(columns, split, n_in_table)
    breaks = {}
    for place, column in enumerate(columns):
        if isinstance(column, Categories) and column.changed_kind:
            breaks[place] = Break(column.changed_kind)
        elif place in losses:
            breaks[place] = Break(score_in_words(losses[place], column, split.is_new), is_loss=True)
        elif words := _odd_parts(column, split) or _far_values(column, split, n_in_table):
            breaks[place] = Break(words)
    return breaks


def far_beyond(
    usual: NDArray, judged: NDArray, step: float, chance: float, n_rows: float
) -> NDArray:
    """A mask of the ``judged`` values that exceed all ``usual`` ones by ``step``, unless by chance.

    The m largest usual values give an exponential tail, with s the sum of their excesses over the
    least of them. With r judged values for each usual one, j of them then exceed the largest by g
    with a probability of about rʲ (1 + jg / s)^(1 − m). For some j, that must be under ``chance``.
    The usual values rest on ``n_rows`` rows. Ties among a few rows show no light tail.
    """
    is_beyond = judged >= usual.max(initial=-np.inf) + step
    if len(usual) < 2 or not is_beyond.any():
        return np.zeros(len(judged), dtype=bool)
    m = min(len(usual) // 2 + 1, _MOST_IN_A_TAIL)
    tail = np.sort(usual)[-m:]
    s = max((tail - tail[0]).sum(), _MOST_IN_A_TAIL / n_rows, 1e-9)
    log_r = np.log(len(judged) / len(usual))
    # The larger of two batches reaches further by chance.
    gaps = np.sort(judged[is_beyond])[::-1] - tail[-1] - max(log_r, 0) * s / (m - 1)
    j = np.arange(1, len(gaps) + 1)
    log_chances = j * min(log_r, 0) - (m - 1) * np.log1p(j * gaps.clip(0) / s)
    return is_beyond & (log_chances.min() <= np.log(chance))


def _measures(column: Column, split: Split) -> Iterator[_Measure]:
    is_filled = ~column.is_missing
    yield _Measure("missing", ~is_filled, np.ones_like(is_filled), step=0.2)
    # A month is the same throughout a day, is new once a month, and falls from 12 to 1.
    varies_within = not split.describes_clusters(column.cells)
    if isinstance(column, Categories):
        if varies_within:  # a large party can fill most of a sound day with a new name
            yield _Measure("unseen", _is_unseen(column, split, ~split.is_new), is_filled, step=0.75)
            yield _Measure("gone", _is_unseen(column, split, split.is_new), is_filled, step=0.1)
        return
    values = column.values
    if varies_within:
        is_paired = is_filled & is_filled[split.partners]
        yield _Measure("stuck", (values == values[split.partners])[is_paired], is_paired, step=0.5)
    has_size = np.isfinite(values) & (values != 0)
    if has_size[~split.is_new].any():
        logs = np.log(np.abs(values[has_size]))
        ratios = np.exp((logs - np.median(logs[~split.is_new[has_size]])).clip(max=700))
        levels = np.copysign(np.arcsinh(ratios), values[has_size])
        yield _Measure("level", levels, has_size, _THREEFOLD)
        if varies_within:  # a quantity with both signs can lie near 0 for a whole sound day
            has_both_signs = levels.min() < 0 < levels.max()
            yield _Measure("size", logs, has_size, 2 * _THREEFOLD if has_both_signs else _THREEFOLD)


def _is_unseen(column: Categories, split: Split, is_known: NDArray) -> NDArray:
    """For each filled row, whether the known rows outside its own part all lack its category."""
    is_filled = ~column.is_missing
    codes, parts, is_known = (rows[is_filled] for rows in (column.codes, split.parts, is_known))
    a_holder = np.full(len(column.levels), -1)
    a_holder[codes[is_known]] = parts[is_known]
    n_elsewhere = count_codes(codes[is_known & (parts != a_holder[codes])], len(a_holder))
    return np.where(is_known, n_elsewhere[codes] == 0, a_holder[codes] < 0)


def _odd_parts(column: Column, split: Split) -> str:
    """The first measure that breaks, in words."""
    for measure in _measures(column, split):
        # Categories that are gone are those that the reference has, and the new batch never shows.
        is_swapped = measure.kind == "gone"
        far_parts, share_far = _far_parts(measure, split.parts, split.is_new != is_swapped)
        if share_far and split.clusters is not None and not is_swapped:
            return odd_rows_in_words(measure.kind, column, split, np.isin(split.parts, far_parts))
        if share_far > 0.5:  # a fault of the whole batch shows in most parts
            return odd_rows_in_words(measure.kind, column, split, split.is_new)
    return ""


def _far_parts(measure: _Measure, parts: NDArray, is_judged: NDArray) -> tuple[NDArray, float]:
    """The parts in which the measure breaks, and their share of those that hold judged rows."""
    _, scores, applies, step = measure
    is_share = scores.dtype == bool
    counts = np.bincount(parts[applies])
    measured = np.flatnonzero(counts >= (FEWEST_IN_A_PART if is_share else 1))
    is_usual = np.bincount(parts, is_judged)[measured] == 0
    if is_usual.all() or not is_usual.any():
        return measured[:0], 0
    means = np.bincount(parts[applies], scores)[measured] / counts[measured]
    squares = np.bincount(parts[applies], scores * scores)[measured] / counts[measured]
    # A part counts from two standard errors nearer, as a small one is noisy.
    least_variance = 0 if is_share else scores[~is_judged[applies]].var()
    errors = np.sqrt(np.maximum(squares - means**2, least_variance) / counts[measured])
    # A few parts show no tail, so there a far larger step will do.
    n_rows = counts[measured[is_usual]].sum()
    is_short = np.count_nonzero(np.bincount(parts[~is_judged])) < _MOST_IN_A_TAIL / 2
    is_far = np.zeros(np.sum(~is_usual), dtype=bool)
    for levels in [means] if is_share else [means, -means]:
        judged = (levels - 2 * errors)[~is_usual]
        is_far |= far_beyond(levels[is_usual], judged, step, CHANCE_OF_A_BREAK, n_rows)
        if is_short and n_rows >= FEWEST_IN_A_PART:
            is_far |= judged >= (levels + 2 * errors)[is_usual].max() + 2.5 * step
    is_far &= counts[measured[~is_usual][is_far]].sum() >= FEWEST_IN_A_PART / 2
    return measured[~is_usual][is_far], is_far.mean()


def _far_values(column: Column, split: Split, n_in_table: int) -> str:
    """The largest values, and the most negative ones. Here each row or cluster is a part."""
    if isinstance(column, Categories):
        return ""
    share_new = split.is_new.mean()
    is_infinite = np.isinf(column.values)
    if split.is_new[is_infinite].all() and share_new ** is_infinite.sum() <= 0.5:
        return far_values_in_words(column, is_infinite, split.is_new)
    finite = np.where(is_infinite, 0, column.values)
    for sizes in np.abs(finite), -finite:
        largest = np.zeros(len(split.is_new_unit))
        np.fmax.at(largest, split.units, sizes)
        usual = np.log(largest[(largest > 0) & ~split.is_new_unit])
        judged = np.log(largest[(largest > 0) & split.is_new_unit])
        n_rows = np.count_nonzero(sizes[~split.is_new] > 0) or np.inf
        if len(judged) and not len(usual) and len(positive := finite[~split.is_new & (finite > 0)]):
            # Sound values that first cross 0 are about as small as the reference's smaller ones.
            usual = np.log(np.quantile(positive, [0.1, 0.1]))
        if far_beyond(usual, judged, _THREEFOLD, CHANCE_OF_A_BREAK / n_in_table, n_rows).any():
            is_far = sizes >= np.exp(usual.max() + _THREEFOLD)
            gaps = np.log(sizes[is_far]) - usual.max()
            # Ties make any tail look light, so the rows' own number must be unlikely too.
            are_many = share_new ** len(gaps) <= min(0.05, 1 / n_in_table)
            if (gaps.sum() if are_many else gaps.max(initial=0)) >= ABSURD:
                return far_values_in_words(column, is_far, split.is_new)
    return ""


def _lost_values(columns: Sequence[Column], split: Split, n_in_table: int) -> dict[int, Score]:
    """By column. A loss counts if its chance, with those of all no likelier, adds up to little.

    That is Tarone's (1990) correction: a value that chance cannot take away costs nothing.
    """
    log_chances: list[float] = []
    losses = []
    for place, column in enumerate(columns):
        for kinds, codes, holds in _regular_kinds(column, split):
            chances, is_lost = _chances_of_loss(codes, len(kinds), split, holds)
            log_chances.extend(chances)
            losses += [(chances[k], Score(place, "", *kinds[k])) for k in np.flatnonzero(is_lost)]
    ordered = np.sort(log_chances)
    budget = np.log(CHANCE_OF_A_BREAK * len(columns) / n_in_table)
    limit = ordered[np.logaddexp.accumulate(ordered) > budget].min(initial=np.inf)
    return {score.column: score for chance, score in reversed(losses) if chance < limit}


def _chances_of_loss(
    codes: NDArray, n_codes: int, split: Split, holds: NDArray
) -> tuple[NDArray, NDArray]:
    """For each code, the log chance that only the rows in ``holds`` have it, and whether they do.

    If a value comes in bursts, as group bookings do, its counts vary more between those rows' parts
    than independent rows would let them. Its rows then count as so many times fewer.
    """
    totals = count_codes(codes, n_codes)
    held = count_codes(codes[holds], n_codes)
    bursts = np.ones(n_codes)
    if split.clusters is not None:
        parts = split.parts[holds] - split.parts[holds].min()
        sizes = np.bincount(parts)
        cells = np.where(codes[holds] < 0, -1, parts * n_codes + codes[holds])
        counts = count_codes(cells, len(sizes) * n_codes).reshape(len(sizes), n_codes)
        expected = np.outer(sizes, held / len(parts))
        variances = expected * (1 - held / len(parts))
        chi_square = (np.square(counts - expected) / variances.clip(1e-9)).sum(axis=0)
        df = len(sizes) - 1
        # Less one standard error, so that chance alone seldom discounts independent rows.
        bursts = (chi_square / df - np.sqrt(2 / df) if df else held).clip(1)
    chances = log_chance_of_none(len(codes), totals / bursts, int(np.sum(~holds)))
    return chances, (held > 0) & (held == totals)


def _regular_kinds(column: Column, split: Split) -> Iterator[tuple[list[tuple], NDArray, NDArray]]:
    """Changes of value as a ``Score`` names them, each row's code or -1, and the holder's rows."""
    is_old = ~split.is_new
    yield [("missing", None)], -1 * column.is_missing, is_old  # the filled values can be lost
    if column.is_missing[split.is_new].all() or split.describes_clusters(column.cells):
        return
    if isinstance(column, Categories):
        kinds, codes = [("level", level) for level in column.levels], column.codes
    else:
        kinds, codes = _kinds_of_number(column.values, is_old)
    counts = count_codes(codes[is_old], len(kinds))
    # However rare, a value is regular if it is most of what the column holds beside its commonest.
    beside_commonest = np.count_nonzero(~column.is_missing[is_old]) - counts.max(initial=0)
    regular = np.flatnonzero(counts >= max(min(_REGULAR * is_old.sum(), beside_commonest / 2), 1))
    recoded = np.full(len(kinds) + 1, -1)
    recoded[regular] = range(len(regular))
    yield [kinds[code] for code in regular], recoded[codes], is_old
    if isinstance(column, Numbers):  # a code such as -999 need not lie far from the other values
        yield [("sign", -1)], (column.values < 0) - 1, split.is_new


def _kinds_of_number(values: NDArray, is_old: NDArray) -> tuple[list, NDArray]:
    """Whole numbers with few values are codes. Other numbers are positive, negative or 0."""
    old = values[is_old & ~np.isnan(values)]
    levels = np.unique(old) if len(np.unique(old[:1000])) <= _MOST_CODES else old[:0]
    if len(levels) > _FEW_CODES:
        new = values[~is_old]
        levels = levels[(levels >= np.nanmin(new)) & (levels <= np.nanmax(new))]
    if 1 < len(levels) <= _MOST_CODES and (levels == levels.round()).all():
        codes = np.searchsorted(levels, values).clip(max=len(levels) - 1)
        return [("equal", x) for x in levels], np.where(levels[codes] == values, codes, -1)
    signs = (values < 0) + 2 * (values == 0) - np.isnan(values)
    return [("sign", 1), ("sign", -1), ("equal", 0.0)], signs
