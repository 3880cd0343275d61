"""Each subject's changes between its visits, from which a constant factor cancels.

A ``cube`` holds logs as (visits, subjects, features), with -inf for absent, and ``seen`` marks the
visits that took place. Changes come in two kinds, on a first axis: the log ratio, which counts
where both values are present, and the relative change (a − b) / (a + b), where either is.
"""

from collections.abc import Callable, Iterator, Sequence
from itertools import combinations
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from .._input.table import by_column
from .._scores.log_table import SINGLE_PRECISION, LogTable, memberships
from .._scores.residual_matrix import CELLS_AT_ONCE, blocks
from .panel import Panel

_NO_CHANGE = 4 * SINGLE_PRECISION  # what rounding both values can do to a log ratio


class Kinds(NamedTuple):
    """Each has a row for each unit, and each feature's visits in neighbouring columns."""

    log_ratio: sparse.csc_array
    relative: sparse.csc_array


class Changes(NamedTuple):
    against_all: Kinds  # each visit against the subject's other visits
    against_first: Kinds
    later_presence: sparse.csc_array  # of the features that no subject had at first; else 0
    directions: NDArray  # (groups, features): the mean relative change, as observed


def measure_changes(panel: Panel, table: LogTable) -> Changes:
    """A block of features at a time, since only the result is sparse."""
    against_all, against_first, later_presence, directions = [], [], [], []
    members = memberships(panel.group_of[None])[0]

    def for_units(by_subject: NDArray) -> sparse.csc_array:
        return by_column(panel.for_units(by_subject.reshape(len(by_subject), -1)))

    def by_kind(scores: NDArray) -> Kinds:
        return Kinds(*(for_units(np.moveaxis(kind, 0, 2)) for kind in scores))

    for cube in cubes(table, panel.by_visit, panel.seen.size):
        to_all, to_first = visit_scores(cube, panel.seen, net=panel.has_groups)
        against_all.append(by_kind(to_all))
        against_first.append(by_kind(to_first))
        later_presence.append(for_units(arrival_scores(cube, panel.seen)))
        n_having = members @ (cube > -np.inf).any(axis=0)
        directions.append(members @ since_own_first(cube, panel.seen) / n_having.clip(1))
    return Changes(
        Kinds(*map(_side_by_side, zip(*against_all, strict=True))),
        Kinds(*map(_side_by_side, zip(*against_first, strict=True))),
        _side_by_side(later_presence),
        np.hstack(directions),
    )


def _side_by_side(parts: Sequence[sparse.csc_array]) -> sparse.csc_array:
    return sparse.csc_array(sparse.hstack(parts, "csc"))


def changes_between(
    later: NDArray, earlier: NDArray, both_seen: NDArray
) -> tuple[NDArray, NDArray]:
    """Both kinds, 0 where they do not count; and where they do. ``both_seen`` is by subject."""
    in_later, in_earlier = ((logs > -np.inf) & both_seen[:, None] for logs in (later, earlier))
    counts = np.array([in_later & in_earlier, in_later | in_earlier])
    ratios = np.subtract(later, earlier, out=np.zeros(later.shape), where=counts[0])
    return np.array([ratios, np.tanh(ratios / 2) + in_later - in_earlier]), counts


def visit_scores(cube: NDArray, seen: NDArray, *, net: bool) -> tuple[NDArray, NDArray]:
    """Each (kinds, visits, subjects, features): a visit's changes against the subject's other
    visits, over its number of visits; and against the first visit alone.

    If ``net``, each change is less the mean change of the subjects in whom it counts.
    """
    against_all, against_first = np.zeros((2, 2, *cube.shape))
    for earlier, later in combinations(range(len(cube)), 2):
        if not len(both := np.flatnonzero(seen[earlier] & seen[later])):
            continue
        changes, counts = changes_between(cube[later, both], cube[earlier, both], seen[later, both])
        if net:
            changes -= counts * (changes.sum(axis=1) / counts.sum(axis=1).clip(1))[:, None]
        changes *= np.abs(changes) > _NO_CHANGE
        against_all[:, later, both] += changes
        against_all[:, earlier, both] -= changes
        if earlier == 0:
            against_first[:, later, both] = changes
    return against_all / seen.sum(axis=0)[:, None], against_first


def since_own_first(cube: NDArray, seen: NDArray) -> NDArray:
    """(subjects, features): the mean relative change from a subject's own first visit."""
    first, is_later = _own_first(cube, seen), seen & (seen.cumsum(axis=0) > 1)
    changes = (
        changes_between(logs, first, own)[0][1] for logs, own in zip(cube, is_later, strict=True)
    )
    return sum(changes) / is_later.sum(axis=0)[:, None]


def arrival_scores(cube: NDArray, seen: NDArray) -> NDArray:
    """(subjects, features): later presence beyond each visit's mean, if no subject had it at first.

    A missed first visit must not hide an arrival, so a subject's own first stands in for it only
    where most subjects entered later.
    """
    first = cube[0] if seen[0].mean() >= 0.5 else _own_first(cube, seen)
    present, later = (cube[1:] > -np.inf) & (first == -np.inf).all(axis=0), seen[1:, :, None]
    excess = present - later * (present.sum(axis=1) / later.sum(axis=1))[:, None]
    return excess.sum(axis=0) / later.sum(axis=0)


def _own_first(cube: NDArray, seen: NDArray) -> NDArray:
    return cube[seen.argmax(axis=0), np.arange(cube.shape[1])]


def cubes(
    table: LogTable, by_visit: Callable[[NDArray], NDArray], n_cells: int
) -> Iterator[NDArray]:
    """A block of features at a time, for ``n_cells`` pairs of a visit and a subject."""
    deviations, present = table.matrix(table.deviations), table.indicators(dtype=bool)
    for block in blocks(table.n_features, CELLS_AT_ONCE // 4 // max(n_cells, table.n_samples)):
        yield by_visit(
            np.where(present[:, block].toarray(), deviations[:, block].toarray(), -np.inf)
        )
