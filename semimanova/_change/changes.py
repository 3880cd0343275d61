"""Each subject's changes between its visits, from which a constant factor cancels.

A cube holds logs as (visits, subjects, features), with -inf for absent or missed. Changes come in
two kinds, on a first axis: the log ratio, which counts where both values are present, and the
relative change (a − b) / (a + b), where either is.
"""

from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from .._input.table import by_column
from .._scores.log_table import SINGLE_PRECISION, LogTable
from .._scores.residual_matrix import CELLS_AT_ONCE, DENSE_ABOVE, blocks
from .comparisons import Comparison
from .panel import Panel

_NO_CHANGE = 4 * SINGLE_PRECISION  # what rounding both values can do to a log ratio


class Kinds(NamedTuple):
    """Each has a row for each unit, and each feature's visits in neighbouring columns."""

    log_ratio: sparse.csc_array
    relative: sparse.csc_array


class VisitLogs:
    """A table's logs, less each feature's mean, by visit and subject. It is kept sparse."""

    def __init__(self, panel: Panel, table: LogTable) -> None:
        deviations, present = table.matrix(table.deviations), table.indicators(dtype=bool)
        size = CELLS_AT_ONCE // 4 // max(panel.seen.size, table.n_samples)
        self.blocks, self._n_subjects = list(blocks(table.n_features, size)), panel.seen.shape[1]
        # Where the limit of detection lies among each feature's deviations; -inf without zeros.
        self.limits = (table.typical_limit() if table.has_zeros else -np.inf) - table.means
        self.means = table.means
        self._entries: list[list[tuple[NDArray, NDArray]]] = []
        for block in self.blocks:
            logs = np.where(present[:, block].toarray(), deviations[:, block].toarray(), -np.inf)
            cube = panel.by_visit(logs).reshape(len(panel.seen), -1)
            places = (np.flatnonzero(own > -np.inf).astype(np.int32) for own in cube)
            self._entries.append([(at, own[at]) for at, own in zip(places, cube, strict=True)])

    def cubes(self, visits: Sequence[int] | None = None) -> Iterator[NDArray]:
        """A block of features at a time, for these visits or for all."""
        for block, entries in zip(self.blocks, self._entries, strict=True):
            chosen = entries if visits is None else [entries[visit] for visit in visits]
            cube = np.full((len(chosen), self._n_subjects * (block.stop - block.start)), -np.inf)
            for own, (places, logs) in zip(cube, chosen, strict=True):
                own[places] = logs
            yield cube.reshape(len(chosen), self._n_subjects, -1)


def changes_between(later: NDArray, earlier: NDArray) -> tuple[NDArray, NDArray]:
    """Both kinds, 0 where they do not count; and where they do."""
    in_later, in_earlier = later > -np.inf, earlier > -np.inf
    counts = np.array([in_later & in_earlier, in_later | in_earlier])
    ratios = np.subtract(later, earlier, out=np.zeros(later.shape), where=counts[0])
    return np.array([ratios, np.tanh(ratios / 2) + in_later - in_earlier]), counts


def changes_within(
    comparison: Comparison, cube: NDArray, panel: Panel, *, once: bool = False
) -> NDArray:
    """(units, kinds, features, visits): each visit's changes from the visits it is paired with.

    ``cube`` holds the comparison's visits. If there is a y, each change is less the mean change of
    the subjects in whom it counts. If ``once``, a change between two visits that different subjects
    attended goes to the less attended visit alone.
    """
    cube = cube if comparison.is_complete else cube[:, comparison.subjects]
    sums = np.zeros((2, *cube.shape))
    for pair in comparison.pairs:
        start, end = map(comparison.visits.index, pair)
        changes, counts = changes_between(cube[end], cube[start])
        if panel.has_y:
            changes -= counts * (changes.sum(axis=1) / counts.sum(axis=1).clip(1))[:, None]
        else:
            changes *= panel.seen_at(pair)[:, None]
        changes *= np.abs(changes) > _NO_CHANGE
        excess = once * (panel.attendance_rank[pair[1]] - panel.attendance_rank[pair[0]])
        if excess >= 0:
            sums[:, end] += changes
        if excess <= 0:
            sums[:, start] -= changes
    by_subject = sums.transpose(2, 0, 3, 1) * comparison.weights[:, None, None, None]
    by_unit = comparison.for_units(by_subject.reshape(len(by_subject), -1))
    return by_unit.reshape(-1, *by_subject.shape[1:])


def changes_over_all(
    comparisons: Sequence[Comparison], cube: NDArray, panel: Panel, *, once: bool = False
) -> NDArray:
    """The same for the whole study: each visit's changes from the unit's other visits."""
    sums = np.zeros((len(cube), panel.study.units.n, 2, cube.shape[2]))
    for comparison in comparisons:
        own = changes_within(comparison, cube[comparison.visits], panel, once=once)
        # The whole study's M cannot take the design out of changes that only some subjects have.
        if not comparison.is_complete and not comparison.projection.is_centering:
            is_common = np.mean(own != 0, axis=0) > DENSE_ABOVE  # so that rare ones stay sparse
            own[:, is_common] = comparison.projection.residuals(own[:, is_common])
        sums[np.ix_(comparison.visits, comparison.units)] += np.moveaxis(own, 3, 0)
    return np.moveaxis(sums, 0, 3)


def as_matrices(blocks_of_changes: Iterable[NDArray]) -> Kinds:
    parts = [
        [by_column(block[:, kind].reshape(len(block), -1)) for kind in range(2)]
        for block in blocks_of_changes
    ]
    return Kinds(*map(side_by_side, zip(*parts, strict=True)))


def side_by_side(parts: Sequence[sparse.csc_array]) -> sparse.csc_array:
    return parts[0] if len(parts) == 1 else sparse.csc_array(sparse.hstack(parts, "csc"))
