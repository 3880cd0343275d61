"""Breaks: changes in one column that lie so far outside the reference that they need no p-value.

Each rule says what happened, and then how unlikely that is in a random split of the pooled rows.
A relation that is lost is a break too, which ``relations`` finds.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import logsumexp

from .._base.messages import first_few
from .batches import Split
from .columns import Categories, Numbers
from .evidence import log_chance_of_none
from .words import number, shares, sizes_in_words

# The share of sound batches in which some value may be gone, over all columns together.
_CHANCE_OF_A_LOSS = 0.002
_NO_CHANCE = np.log(1e-6)  # for the rules whose chance is only roughly known
_REGULAR = 0.01  # of the reference's rows
_MOST_CODES = 12  # whole numbers with so few values name kinds of row
# Rows must show the loss in full. That whole clusters do too need only be this much less unlikely.
_LENIENCY_FOR_CLUSTERS = np.log(5)
_FEWEST_IN_AN_EMPTY_CLUSTER = 10
_MANY_GONE = 0.1  # of the reference's rows, beyond those whose category is absent by chance
# Times the reference's largest size. Codes such as 999999 lie between the two in sound tables.
FAR, _ABSURD, _CHANCE_IF_FAR = 100, 10**4, np.log(0.01)
_OTHER_UNIT = 30  # times the reference's typical size; less than cents against dollars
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
    columns: Sequence[Numbers | Categories], split: Split, share_of_table: float
) -> dict[int, Break]:
    """Each broken column's place, and what happened. There may be other columns in the table."""
    values = [list(_regular_values(column, split)) for column in columns]
    # The chances do not depend on the labels. So a value counts if those of all that are as
    # unlikely to be lost, or less, add up to little (Tarone 1990).
    chances = np.sort([value.log_chance for own in values for value in own])
    is_small = np.logaddexp.accumulate(chances) <= np.log(_CHANCE_OF_A_LOSS * share_of_table)
    limit, found = np.append(chances[~is_small], np.inf)[0], {}
    for place, column in enumerate(columns):
        gone = [
            value.words for value in values[place] if value.is_gone and value.log_chance < limit
        ]
        if isinstance(column, Categories) and column.changed_kind:
            found[place] = Break(column.changed_kind, False)
        elif isinstance(column, Numbers) and (words := _wild_sizes(column, split)):
            found[place] = Break(words, False)
        elif gone:
            found[place] = Break(gone[0], True)
        elif (words := _empty_cluster(column, split)) or (
            isinstance(column, Categories) and (words := _lost_categories(column, split))
        ):
            found[place] = Break(words, False)
    return found


def _regular_values(column: Numbers | Categories, split: Split) -> Iterator[_Value]:
    is_filled, is_new = ~column.is_missing, split.is_new

    def value(rows: NDArray, words: str) -> _Value:
        return _Value(words, _log_chance_of_loss(rows, split), not rows[is_new].any())

    yield value(is_filled, f"missing {shares(~is_filled, is_new)}")
    if not is_filled[is_new].any() or split.describes_clusters(column.cells):
        return
    kinds = dict(_kinds_of_value(column, is_new))
    counts = {name: np.count_nonzero(rows[~is_new]) for name, rows in kinds.items()}
    # However rare, a value is regular if it is most of what the column holds beside its commonest.
    beside_commonest = is_filled[~is_new].sum() - max(counts.values(), default=0)
    for name, rows in kinds.items():
        if counts[name] >= max(min(_REGULAR * (~is_new).sum(), beside_commonest / 2), 1):
            yield value(rows, f"{name} {shares(rows, is_new)}")


def _log_chance_of_loss(rows: NDArray, split: Split) -> float:
    """That a random new batch has none of these rows."""
    n, n_marked, n_new = len(rows), np.array(rows.sum()), int(split.is_new.sum())
    if split.clusters is None:
        return float(log_chance_of_none(n, n_marked, n_new))
    counts, sizes = np.bincount(split.clusters, rows), np.bincount(split.clusters)
    old_counts, old_sizes = counts[~split.is_new_unit], sizes[~split.is_new_unit]
    # A value that comes in bursts, as group bookings do, counts as so many fewer rows.
    expected = old_sizes * (share := old_counts.sum() / old_sizes.sum())
    bursts = np.mean(np.square(old_counts - expected) / (expected * (1 - share)).clip(1e-9))
    of_rows = log_chance_of_none(n, n_marked / max(bursts, 1), n_new)
    if old_counts.all():
        return float(of_rows)
    of_units = log_chance_of_none(len(counts), np.array(np.sum(counts > 0)), split.n_new_units)
    return float(max(of_rows, of_units - _LENIENCY_FOR_CLUSTERS))


def _kinds_of_value(column: Numbers | Categories, is_new: NDArray) -> Iterator[tuple[str, NDArray]]:
    if isinstance(column, Categories):
        counts = np.bincount(1 + column.codes[~is_new], minlength=1 + len(column.levels))[1:]
        for code in np.argsort(-counts, kind="stable")[: int(1 / _REGULAR)].tolist():
            yield repr(column.levels[code]), column.codes == code
        return
    values, old = column.values, column.values[~is_new & ~column.is_missing]
    if not (old[:1000] % 1).any() and len(np.unique(old[:1000])) <= _MOST_CODES:
        codes = np.unique(old)
        if 1 < len(codes) <= _MOST_CODES and not (codes % 1).any():
            is_flag = codes.tolist() == [0, 1]
            names = (
                ["false (0)", "true (1)"] if is_flag else [f"exactly {number(c)}" for c in codes]
            )
            yield from zip(names, (values == code for code in codes), strict=True)
            return
    yield from {"positive": values > 0, "negative": values < 0, "exactly 0": values == 0}.items()


def _empty_cluster(column: Numbers | Categories, split: Split) -> str:
    """A new cluster that is wholly missing or wholly 0, as none of the reference's is."""
    if split.clusters is None:
        return ""
    kinds, sizes = {"missing": column.is_missing}, np.bincount(split.clusters)
    if isinstance(column, Numbers) and not split.describes_clusters(column.values):
        kinds["0"] = column.values == 0
    for name, is_empty in kinds.items():
        is_lost = ~split.any_by_unit(~is_empty) & (sizes >= _FEWEST_IN_AN_EMPTY_CLUSTER)
        if is_lost.any() and not is_lost[~split.is_new_unit].any():
            # By the emptiest of the reference's clusters, since rows of one are alike.
            emptied = (np.bincount(split.clusters, is_empty) + 1) / (sizes + 2)
            usual = emptied[~split.is_new_unit].max()
            if usual < 1 / 2 and sizes[is_lost].sum() * np.log(usual) <= _NO_CHANCE:
                return (
                    f"{name} throughout {is_lost.sum():,} of the {split.n_new_units:,} new "
                    f"clusters, and {shares(is_empty, split.is_new)}"
                )
    return ""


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


def _wild_sizes(column: Numbers, split: Split) -> str:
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

    if len(new) >= _FEWEST_SIZES:
        shift = np.median(logs[is_new]) - np.median(logs[~is_new])
        if abs(shift) >= np.log(_OTHER_UNIT):
            # In a column of two modes, chance can move the median from one to the other.
            away = np.sign(shift) * logs
            edge = np.quantile(away[~is_new], 0.9)
            if np.mean(away[is_new] > edge) >= 0.75:
                return sizes_in_words(old, new) + " where not 0" * bool((column.values == 0).any())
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
