"""Breaks: changes in one column that lie so far outside the reference that they need no p-value.

Each rule says what happened, and then how unlikely that is in a random split of the pooled rows.
A relation that is lost is a break too, which ``relations`` finds.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import logsumexp
from scipy.stats import hypergeom

from .._base.messages import first_few
from .batches import Split
from .columns import Categories, Numbers, count_codes
from .evidence import log_chance_of_none
from .words import exactly, number, shares, sizes_in_words

# The share of sound batches in which some value may be gone, over all columns together.
_CHANCE_OF_A_LOSS = 0.002
_NO_CHANCE = np.log(1e-6)  # for the rules whose chance is only roughly known
_REGULAR = 0.01  # of the reference's rows
# Whole numbers with few values name kinds of row. With more they may be counts, whose ends shift.
_FEW_CODES, _MOST_CODES = 12, 100
# Rows must show the loss in full. That whole clusters do too need only be this much less unlikely.
_LENIENCY_FOR_CLUSTERS = np.log(5)
_FEWEST_IN_AN_ODD_CLUSTER, _NEARLY_ALL = 20, 0.9
_MANY_GONE = 0.1  # of the reference's rows, beyond those whose category is absent by chance
# Times the reference's largest size. Codes such as 999999 lie between the two in sound tables.
FAR, _ABSURD, _CHANCE_IF_FAR = 100, 10**4, np.log(0.01)
_OTHER_UNIT = 30  # times the reference's typical size; less than cents against dollars
_CHANCE_OF_ANOTHER_UNIT, _FEW_COLUMNS = 0.003, 10  # shared by the columns, and by no fewer
_TAIL_ROWS, _FEWEST_SIZES, _LIGHTEST_TAIL = 30, 10, 0.3


class _Value(NamedTuple):
    """A value or a kind of value, which a column may lose."""

    words: str
    log_chance: float  # that a random new batch lacks it
    is_gone: bool


class Break(NamedTuple):
    words: str
    is_loss: bool  # of a value, which the column's scores may describe better


def find_breaks(
    columns: Sequence[Numbers | Categories], split: Split, n_in_table: int
) -> dict[int, Break]:
    """Each broken column's place, and what happened. There may be other columns in the table."""
    values = [list(_regular_values(column, split)) for column in columns]
    # The chances do not depend on the labels. So a value counts if those of all that are as
    # unlikely to be lost, or less, add up to little (Tarone 1990).
    chances = np.sort([value.log_chance for own in values for value in own])
    is_small = np.logaddexp.accumulate(chances) <= np.log(
        _CHANCE_OF_A_LOSS * len(columns) / n_in_table
    )
    limit, found = np.append(chances[~is_small], np.inf)[0], {}
    for place, column in enumerate(columns):
        gone = [
            value.words for value in values[place] if value.is_gone and value.log_chance < limit
        ]
        if isinstance(column, Categories) and column.changed_kind:
            found[place] = Break(column.changed_kind, False)
        elif isinstance(column, Numbers) and (words := _wild_sizes(column, split, n_in_table)):
            found[place] = Break(words, False)
        elif gone:
            found[place] = Break(gone[0], True)
        elif (words := _odd_cluster(column, split)) or (
            isinstance(column, Categories) and (words := _lost_categories(column, split))
        ):
            found[place] = Break(words, False)
    return found


def _regular_values(column: Numbers | Categories, split: Split) -> Iterator[_Value]:
    is_filled, is_new = ~column.is_missing, split.is_new
    is_gone = not is_filled[is_new].any()
    chance = _log_chance_of_loss(1 - is_filled, 0, is_filled.sum(), split)
    yield _Value(f"missing {shares(~is_filled, is_new)}" if is_gone else "", chance, is_gone)
    if is_gone or split.describes_clusters(column.cells):
        return
    names, codes = _kinds_of_value(column, is_new)
    old, new = (count_codes(codes[s], len(names)) for s in (~is_new, is_new))
    # However rare, a value is regular if it is most of what the column holds beside its commonest.
    beside_commonest = is_filled[~is_new].sum() - old.max(initial=0)
    least = max(min(_REGULAR * (~is_new).sum(), beside_commonest / 2), 1)
    for code in np.flatnonzero(old >= least).tolist():
        words = "" if new[code] else f"{names[code]} {shares(codes == code, is_new)}"
        yield _Value(
            words, _log_chance_of_loss(codes, code, old[code] + new[code], split), not new[code]
        )


def _log_chance_of_loss(codes: NDArray, code: int, n_rows: int, split: Split) -> float:
    """That a random new batch has none of the ``n_rows`` with this code."""
    n, n_new = len(codes), int(np.count_nonzero(split.is_new))
    if split.clusters is None:
        return float(log_chance_of_none(n, np.array(n_rows), n_new))
    counts, sizes = np.bincount(split.clusters, codes == code), np.bincount(split.clusters)
    old_counts, old_sizes = counts[~split.is_new_unit], sizes[~split.is_new_unit]
    # A value that comes in bursts, as group bookings do, counts as so many fewer rows.
    expected = old_sizes * (share := old_counts.sum() / old_sizes.sum())
    bursts = np.mean(np.square(old_counts - expected) / (expected * (1 - share)).clip(1e-9))
    of_rows = log_chance_of_none(n, np.array(n_rows / max(bursts, 1)), n_new)
    if old_counts.all():
        return float(of_rows)
    of_units = log_chance_of_none(len(counts), np.array(np.sum(counts > 0)), split.n_new_units)
    return float(max(of_rows, of_units - _LENIENCY_FOR_CLUSTERS))


def _kinds_of_value(column: Numbers | Categories, is_new: NDArray) -> tuple[list[str], NDArray]:
    """Their names, and each row's code, or -1."""
    if isinstance(column, Categories):
        return list(map(repr, column.levels)), column.codes
    values, old = column.values, column.values[~is_new & ~column.is_missing]
    if (old[:1000] == old[:1000].round()).all() and len(np.unique(old[:1000])) <= _MOST_CODES:
        levels = np.unique(old)
        if len(levels) > _FEW_CODES:
            levels = levels[
                (levels >= np.nanmin(values[is_new])) & (levels <= np.nanmax(values[is_new]))
            ]
        if 1 < len(levels) <= _MOST_CODES and (levels == levels.round()).all():
            names = [f"exactly {number(level)}" for level in levels]
            codes = np.searchsorted(levels, values).clip(max=len(levels) - 1)
            is_flag = levels.tolist() == [0, 1]
            return ["false (0)", "true (1)"] if is_flag else names, np.where(
                levels[codes] == values, codes, -1
            )
    codes = (values < 0) + 2 * (values == 0) - 1 * column.is_missing
    return ["positive", "negative", "exactly 0"], codes


def _odd_cluster(column: Numbers | Categories, split: Split) -> str:
    """New clusters that are nearly all of one kind, of which each old one has less than half."""
    if split.clusters is None:
        return ""
    sizes, is_old = np.bincount(split.clusters), ~split.is_new_unit
    is_judged = sizes >= _FEWEST_IN_AN_ODD_CLUSTER
    if not is_judged[is_old].any():
        return ""
    for name, rows in _odd_rows(column, split):
        own = np.bincount(split.clusters, rows) / sizes
        is_odd = is_judged & ~is_old & (own >= _NEARLY_ALL)
        if is_odd.any() and own[is_old & is_judged].max() < 1 / 2:
            if name == "stuck":
                assert isinstance(column, Numbers)
                value = column.values[rows & is_odd[split.clusters]][0]
                name, rows = f"exactly {exactly(value)}", column.values == value
                is_odd &= np.bincount(split.clusters, rows) >= _NEARLY_ALL * sizes
            return (
                f"{name} {shares(rows, split.is_new)}, and nearly throughout {is_odd.sum():,} of "
                f"the {split.n_new_units:,} new clusters"
            )
    return ""


def _odd_rows(column: Numbers | Categories, split: Split) -> Iterator[tuple[str, NDArray]]:
    assert split.clusters is not None
    yield "missing", column.is_missing
    if split.describes_clusters(column.cells):
        return
    if isinstance(column, Categories):
        is_unseen = ~np.isin(column.codes, column.codes[~split.is_new]) & ~column.is_missing
        # Where each cluster has categories of its own, new ones are no surprise.
        if column.chances_of_loss(split)[0][column.codes[~column.is_missing]].mean() < _MANY_GONE:
            yield "new categories", is_unseen
        return
    order, sizes = np.lexsort((column.values, split.clusters)), np.bincount(split.clusters)
    medians = column.values[order][np.cumsum(sizes) - (sizes + 1) // 2]
    yield "stuck", column.values == medians[split.clusters]
    old = np.abs(column.values[~split.is_new])
    if len(old := old[np.isfinite(old) & (old > 0)]):
        low, high, own = *np.quantile(old, [0.05, 0.95]), np.abs(column.values)
        high, low = max(high, _OTHER_UNIT * np.median(old)), min(low, np.median(old) / _OTHER_UNIT)
        yield f"over {number(high)} in size", own > high
        yield f"under {number(low)} in size, but not 0,", (own < low) & (own > 0)


def _lost_categories(column: Categories, split: Split) -> str:
    """Many that are each too rare to be missed alone."""
    chances, counts, is_gone = column.chances_of_loss(split)
    lost, expected = counts[is_gone].sum(), counts @ chances
    if lost - expected < _MANY_GONE * counts.sum() or split.describes_clusters(column.codes):
        return ""
    # Chernoff's bound on the number of categories lost, which are negatively associated.
    rates, own = (
        np.geomspace(0.05, 20, 20),
        chances[(counts > 0) & (chances > 0)].clip(max=1 - 1e-9),
    )
    moments = [logsumexp([np.log1p(-own), np.log(own) + rate], axis=0).sum() for rate in rates]
    if np.min(moments - rates * is_gone.sum()) > _NO_CHANCE:
        return ""
    names = first_few(column.levels[code] for code in np.flatnonzero(is_gone))
    return (
        f"{is_gone.sum():,} of {np.count_nonzero(counts):,} categories are gone ({names}), which "
        f"held {lost / (~split.is_new).sum():.1%} of the reference's rows"
    )


def _wild_sizes(column: Numbers, split: Split, n_in_table: int) -> str:
    """Orders of magnitude away: the typical value other than 0, or the largest ones."""
    is_used = np.isfinite(column.values) & (column.values != 0)
    old, new = (column.values[is_used & side] for side in (~split.is_new, split.is_new))
    if len(old) < _FEWEST_SIZES or not len(new):
        return ""
    logs, is_new = np.log(np.abs(column.values[is_used])), split.is_new[is_used]
    units = np.flatnonzero(is_used) if split.clusters is None else split.clusters[is_used]
    share_new = len(new) / len(logs)

    def log_chance(rows: NDArray) -> float:
        """That so many units all lie in the new batch."""
        return len(np.unique(units[rows])) * np.log(share_new)

    shift = np.median(logs[is_new]) - np.median(logs[~is_new])
    if abs(shift) >= np.log(_OTHER_UNIT):
        # In a column of two modes, chance can move the median from one to the other.
        away, n_units = np.sign(shift) * logs, len(np.unique(units[is_new]))
        is_beyond = away > np.quantile(away[~is_new], 0.9)
        n_beyond = int((share := is_beyond[is_new].mean()) * n_units)
        n_marked = n_beyond + np.count_nonzero(is_beyond[~is_new])
        chance = hypergeom.sf(n_beyond - 1, len(old) + n_units, n_marked, n_units)
        if share >= 0.7 and chance <= _CHANCE_OF_ANOTHER_UNIT / max(n_in_table, _FEW_COLUMNS):
            words = sizes_in_words(np.abs(old), np.abs(new))
            words += " in size" * bool(min(old.min(), new.min()) < 0)
            return words + " where not 0" * bool((column.values == 0).any())
    largest = logs[~is_new].max()
    if not (is_far := logs >= largest + np.log(FAR)).any():
        return ""
    # A Pareto tail through the reference's largest values says whether a gap is plausible at all.
    top = np.sort(logs[~is_new])[-_TAIL_ROWS:]
    spread, gap = max((top - top[0]).sum(), _LIGHTEST_TAIL * len(top)), logs.max() - largest
    by_tail = np.log(len(new) / len(old)) - (len(top) - 1) * np.log1p(gap / spread)
    if (gap >= np.log(_ABSURD) and by_tail <= _NO_CHANCE) or (
        log_chance(is_far) <= _CHANCE_IF_FAR and log_chance(is_far) + by_tail <= _NO_CHANCE
    ):
        largest_new, largest_old = (number(own[np.abs(own).argmax()]) for own in (new, old))
        rows = f"{is_far.sum():,} row" + "s" * bool(is_far.sum() > 1)
        return f"far larger in {rows}, up to {largest_new}, against {largest_old} in the reference"
    return ""
