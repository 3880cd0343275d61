"""Breaks: changes in one column that lie far beyond anything that the reference shows.

1. Both batches are cut into parts: the clusters, or else random sets of rows.
2. Each part gets a few plain measures of the column.
3. A measure breaks where the new parts lie beyond all of the reference's, by a step that matters
   and by much more than those differ among themselves.

A value that is gone shows in no single part, so it is judged in the whole batch, by how
regularly the parts of the reference have it.
"""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .batches import FEWEST_IN_A_PART, Split
from .columns import Categories, Numbers, PooledColumn, count_codes
from .evidence import CHANCE_OF_A_BREAK, log_chance_of_none
from .scores import Score
from .words import far_values_in_words, odd_rows_in_words, score_in_words

_THREEFOLD = np.log(3)
ABSURD = np.log(10**4)  # what far values must add up to; a lone code such as 999999 is nearer
_MOST_IN_A_TAIL = 30
_REGULAR = 0.01  # of the reference's rows
# Whole numbers with few values name kinds of row. With more they may be counts, whose ends shift.
_FEW_CODES = 12
_MOST_CODES = 100


class _Measure(NamedTuple):
    """A part's measure is its mean of the ``scores``, which only the rows in ``applies`` have.

    A change of less than ``step`` is for the p-value and the tolerance to judge.
    """

    kind: str
    scores: NDArray  # booleans for a share of the rows, and numbers for a size
    applies: NDArray
    step: float


class _Losable(NamedTuple):
    """Some kinds of value in a column, each of which one batch may have and the other lack."""

    kinds: list[tuple[str, Any]]  # the kind and the value of a ``Score`` that describes each
    codes: NDArray  # for each row, the place of its kind, or -1
    holds: NDArray  # marks the rows of the batch that should have them


class Break(NamedTuple):
    words: str
    is_loss: bool = False  # of a value; the column's scores often say what took its place


def find_breaks(columns: Sequence[PooledColumn], split: Split, n_in_table: int) -> dict[int, Break]:
    """Find the broken columns, by their place. ``columns`` may be some of ``n_in_table``."""
    losses = _lost_values(columns, split, n_in_table)
    breaks = {}
    for place, column in enumerate(columns):
        if isinstance(column, Categories) and column.changed_kind:
            breaks[place] = Break(column.changed_kind)
        elif place in losses:
            breaks[place] = Break(score_in_words(losses[place], column, split.is_new), is_loss=True)
        else:
            words = _odd_parts(column, split) or _far_values(column, split, n_in_table)
            if words:
                breaks[place] = Break(words)
    return breaks


def far_beyond(
    usual: NDArray, judged: NDArray, step: float, chance: float, n_rows: float
) -> NDArray:
    """Mark the ``judged`` values that exceed all ``usual`` ones by ``step``, unless by chance.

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
    if log_chances.min() <= np.log(chance):
        return is_beyond
    return np.zeros(len(judged), dtype=bool)


def _measures(column: PooledColumn, split: Split) -> Iterator[_Measure]:
    """Yield the measures that apply to a column, one at a time."""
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
        is_stuck = (values == values[split.partners])[is_paired]
        yield _Measure("stuck", is_stuck, is_paired, step=0.5)
    has_size = np.isfinite(values) & (values != 0)
    if has_size[~split.is_new].any():
        logs = np.log(np.abs(values[has_size]))
        usual_log = np.median(logs[~split.is_new[has_size]])
        ratios = np.exp((logs - usual_log).clip(max=700))
        levels = np.copysign(np.arcsinh(ratios), values[has_size])
        yield _Measure("level", levels, has_size, step=_THREEFOLD)
        if varies_within:
            # A quantity with both signs can lie near 0 for a whole sound day.
            has_both_signs = levels.min() < 0 < levels.max()
            step = 2 * _THREEFOLD if has_both_signs else _THREEFOLD
            yield _Measure("size", logs, has_size, step)


def _is_unseen(column: Categories, split: Split, is_known: NDArray) -> NDArray:
    """Mark the filled rows whose category no known row outside their own part has."""
    is_filled = ~column.is_missing
    codes = column.codes[is_filled]
    parts = split.parts[is_filled]
    is_known = is_known[is_filled]
    a_holder = np.full(len(column.levels), -1)  # for each category, one known part that has it
    a_holder[codes[is_known]] = parts[is_known]
    n_elsewhere = count_codes(codes[is_known & (parts != a_holder[codes])], len(a_holder))
    return np.where(is_known, n_elsewhere[codes] == 0, a_holder[codes] < 0)


def _odd_parts(column: PooledColumn, split: Split) -> str:
    """Describe the first measure that breaks, or return "" if none does."""
    for measure in _measures(column, split):
        # Categories that are gone are those that the reference has, and the new batch never shows.
        is_swapped = measure.kind == "gone"
        is_judged = ~split.is_new if is_swapped else split.is_new
        far_parts, share_far = _far_parts(measure, split.parts, is_judged)
        if share_far > 0 and split.clusters is not None and not is_swapped:
            return odd_rows_in_words(measure.kind, column, split, np.isin(split.parts, far_parts))
        if share_far > 0.5:  # a fault of the whole batch shows in most parts
            return odd_rows_in_words(measure.kind, column, split, split.is_new)
    return ""


def _far_parts(measure: _Measure, parts: NDArray, is_judged: NDArray) -> tuple[NDArray, float]:
    """Find the parts in which the measure breaks, and their share of those that are judged.

    ``parts`` and ``is_judged`` have shape (rows,).
    """
    _, scores, applies, step = measure
    is_share = scores.dtype == bool
    scored_parts = parts[applies]
    counts = np.bincount(scored_parts)
    measured = np.flatnonzero(counts >= (FEWEST_IN_A_PART if is_share else 1))
    counts = counts[measured]
    means = np.bincount(scored_parts, scores)[measured] / counts
    if not len(measured) or np.ptp(means) < step:  # as in nearly every sound column
        return measured[:0], 0
    is_usual = np.bincount(parts, is_judged)[measured] == 0
    if is_usual.all() or not is_usual.any():
        return measured[:0], 0

    squares = np.bincount(scored_parts, scores * scores)[measured] / counts
    least_variance = 0 if is_share else scores[~is_judged[applies]].var()
    errors = np.sqrt(np.maximum(squares - means**2, least_variance) / counts)

    n_usual_rows = counts[is_usual].sum()
    n_usual_parts = np.count_nonzero(np.bincount(parts[~is_judged]))
    is_far = np.zeros(np.sum(~is_usual), dtype=bool)
    directions = [means] if is_share else [means, -means]
    for levels in directions:
        # A part counts from two standard errors nearer, as a small one is noisy.
        judged = (levels - 2 * errors)[~is_usual]
        is_far |= far_beyond(levels[is_usual], judged, step, CHANCE_OF_A_BREAK, n_usual_rows)
        # A few parts show no tail, so there a far larger step will do.
        if n_usual_parts < _MOST_IN_A_TAIL / 2 and n_usual_rows >= FEWEST_IN_A_PART:
            highest_usual = (levels + 2 * errors)[is_usual].max()
            is_far |= judged >= highest_usual + 2.5 * step
    if counts[~is_usual][is_far].sum() < FEWEST_IN_A_PART / 2:
        return measured[:0], 0
    return measured[~is_usual][is_far], is_far.mean()


def _far_values(column: PooledColumn, split: Split, n_in_table: int) -> str:
    """Describe any values that are far too large or too negative, or else return "".

    Here each row or cluster is a part.
    """
    if isinstance(column, Categories):
        return ""
    share_new = split.is_new.mean()
    is_infinite = np.isinf(column.values)
    if split.is_new[is_infinite].all() and share_new ** is_infinite.sum() <= 0.5:
        return far_values_in_words(column, is_infinite, split.is_new)
    finite = np.where(is_infinite, 0, column.values)
    for sizes in np.abs(finite), -finite:
        usual, judged = _largest_logs(sizes, split)
        n_rows = float(np.count_nonzero(sizes[~split.is_new] > 0)) or np.inf
        if len(judged) and not len(usual):
            # Sound values that first cross 0 are about as small as the reference's smaller ones.
            positive = finite[~split.is_new & (finite > 0)]
            if len(positive):
                usual = np.log(np.quantile(positive, [0.1, 0.1]))
        if far_beyond(usual, judged, _THREEFOLD, CHANCE_OF_A_BREAK / n_in_table, n_rows).any():
            is_far = sizes >= np.exp(usual.max() + _THREEFOLD)
            gaps = np.log(sizes[is_far]) - usual.max()
            # Ties make any tail look light, so the number of far rows must be unlikely too.
            are_many = share_new ** len(gaps) <= min(0.05, 1 / n_in_table)
            distance = gaps.sum() if are_many else gaps.max(initial=0)
            if distance >= ABSURD:
                return far_values_in_words(column, is_far, split.is_new)
    return ""


def _largest_logs(sizes: NDArray, split: Split) -> tuple[NDArray, NDArray]:
    """Take the log of each unit's largest size, if positive, in the reference and the new batch."""
    largest = sizes
    if split.clusters is not None:
        largest = np.zeros(len(split.is_new_unit))
        np.fmax.at(largest, split.clusters, sizes)
    old = np.log(largest[(largest > 0) & ~split.is_new_unit])
    new = np.log(largest[(largest > 0) & split.is_new_unit])
    return old, new


def _lost_values(
    columns: Sequence[PooledColumn], split: Split, n_in_table: int
) -> dict[int, Score]:
    """Find the columns that lost a value, each with the score that describes its first loss.

    A loss counts if its chance, with those of all losses that are no likelier, adds up to little.
    That is Tarone's (1990) correction: a value that chance cannot take away costs nothing.
    """
    # A flag or a sign must not pay for the thousands of categories in other columns.
    rivals: dict[bool, list[float]] = {False: [], True: []}
    losses = []
    for place, column in enumerate(columns):
        for losable in _losable_values(column, split):
            log_chances, is_lost = _chances_of_loss(losable, split)
            is_one_of_many = len(losable.kinds) > 3  # positive, negative and 0
            rivals[is_one_of_many].extend(log_chances)
            for code in np.flatnonzero(is_lost):
                score = Score(place, "", *losable.kinds[code])
                losses.append((log_chances[code], is_one_of_many, score))
    budget = np.log(CHANCE_OF_A_BREAK * len(columns) / n_in_table)
    limits = {}
    for is_one_of_many, of_family in rivals.items():
        ordered = np.sort(of_family)
        is_over = np.logaddexp.accumulate(ordered) > budget
        limits[is_one_of_many] = ordered[is_over].min(initial=np.inf)
    clear = [score for log_chance, family, score in losses if log_chance < limits[family]]
    return {score.column: score for score in reversed(clear)}


def _chances_of_loss(losable: _Losable, split: Split) -> tuple[NDArray, NDArray]:
    """Compute the log chance that only the holding batch has a kind of value, and whether it does.

    Both have shape (kinds,).
    """
    kinds, codes, holds = losable
    totals = count_codes(codes, len(kinds))
    held = count_codes(codes[holds], len(kinds))
    bursts = np.ones(len(kinds)) if split.clusters is None else _bursts(losable, held, split)
    log_chances = log_chance_of_none(len(codes), totals / bursts, int(np.sum(~holds)))
    return log_chances, (held > 0) & (held == totals)


def _bursts(losable: _Losable, held: NDArray, split: Split) -> NDArray:
    """Estimate how many rows of each kind count as one. This and ``held`` have shape (kinds,).

    If a value comes in bursts, as group bookings do, its counts vary more between the parts of the
    holding batch than independent rows would let them.
    """
    kinds, codes, holds = losable
    parts = split.parts[holds] - split.parts[holds].min()
    sizes = np.bincount(parts)
    df = len(sizes) - 1
    if df == 0:
        return held.clip(1)
    cells = np.where(codes[holds] < 0, -1, parts * len(kinds) + codes[holds])
    counts = count_codes(cells, len(sizes) * len(kinds)).reshape(len(sizes), len(kinds))
    shares = held / len(parts)
    expected = np.outer(sizes, shares)
    variances = expected * (1 - shares)
    chi_square = (np.square(counts - expected) / variances.clip(1e-9)).sum(axis=0)
    # Less one standard error, so that chance alone seldom discounts independent rows.
    return (chi_square / df - np.sqrt(2 / df)).clip(1)


def _losable_values(column: PooledColumn, split: Split) -> Iterator[_Losable]:
    """Yield the filled values, the reference's regular values, and the new negative values."""
    is_old = ~split.is_new
    yield _Losable([("missing", None)], np.where(column.is_missing, -1, 0), holds=is_old)
    if column.is_missing[split.is_new].all() or split.describes_clusters(column.cells):
        return
    if isinstance(column, Categories):
        kinds = [("level", level) for level in column.levels]
        codes = column.codes
    else:
        kinds, codes = _kinds_of_number(column.values, is_old)
    counts = count_codes(codes[is_old], len(kinds))
    # However rare, a value is regular if it is most of what the column holds beside its commonest.
    beside_commonest = np.count_nonzero(~column.is_missing[is_old]) - counts.max(initial=0)
    fewest = min(_REGULAR * is_old.sum(), beside_commonest / 2)
    # By both batches, or the values that chance took to the reference would be the only rivals.
    regular = np.flatnonzero(count_codes(codes, len(kinds)) >= max(fewest, 1))
    recoded = np.full(len(kinds) + 1, -1)
    recoded[regular] = range(len(regular))
    yield _Losable([kinds[code] for code in regular], recoded[codes], holds=is_old)
    if isinstance(column, Numbers):  # a code such as -999 need not lie far from the other values
        yield _Losable([("sign", -1)], np.where(column.values < 0, 0, -1), holds=split.is_new)


def _kinds_of_number(values: NDArray, is_old: NDArray) -> tuple[list, NDArray]:
    """Sort numbers into kinds, and return those with each row's place among them, or -1.

    If the values are a few whole numbers, each is a kind. Others are positive, negative or 0.
    """
    old = values[is_old & ~np.isnan(values)]
    may_be_few = len(np.unique(old[:1000])) <= _MOST_CODES
    levels = np.unique(old) if may_be_few else old[:0]
    if len(levels) > _FEW_CODES:
        new = values[~is_old]
        levels = levels[(levels >= np.nanmin(new)) & (levels <= np.nanmax(new))]
    if 1 < len(levels) <= _MOST_CODES and (levels == levels.round()).all():
        codes = np.searchsorted(levels, values).clip(max=len(levels) - 1)
        return [("equal", level) for level in levels], np.where(levels[codes] == values, codes, -1)
    codes = np.select([values > 0, values < 0, values == 0], [0, 1, 2], default=-1)
    return [("sign", 1), ("sign", -1), ("equal", 0.0)], codes
