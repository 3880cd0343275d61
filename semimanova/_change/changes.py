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


class Changes(NamedTuple):
    """The two kinds of change, each as (units, features × visits).

    A feature's visits are in neighbouring columns.
    """

    log_ratio: sparse.csc_array
    relative: sparse.csc_array


class VisitLogs:
    """A table's logs, less each feature's mean, by visit and subject. They are kept sparse."""

    def __init__(self, panel: Panel, table: LogTable) -> None:
        n_visits, self._n_subjects = panel.attended.shape
        block_size = CELLS_AT_ONCE // 4 // max(panel.attended.size, table.n_samples)
        self.blocks = list(blocks(table.n_features, block_size))
        self.means = table.means
        # Where the limit of detection lies among each feature's deviations; -inf without zeros.
        limit = table.typical_limit() if table.has_zeros else -np.inf
        self.limits = limit - table.means

        deviations = table.matrix(table.deviations)
        present = table.indicators(dtype=bool)
        # For each block and visit, the places of the present values and their logs.
        self._entries: list[list[tuple[NDArray, NDArray]]] = []
        for block in self.blocks:
            logs = np.where(present[:, block].toarray(), deviations[:, block].toarray(), -np.inf)
            flat_cube = panel.by_visit(logs).reshape(n_visits, -1)
            entries = []
            for visit in range(n_visits):
                places = np.flatnonzero(flat_cube[visit] > -np.inf).astype(np.int32)
                entries.append((places, flat_cube[visit][places]))
            self._entries.append(entries)

    def cubes(self, visits: Sequence[int] | None = None) -> Iterator[NDArray]:
        """Yield a cube (visits, subjects, features) for each block, of these visits or of all."""
        for block, entries in zip(self.blocks, self._entries, strict=True):
            chosen = entries if visits is None else [entries[visit] for visit in visits]
            n_features = block.stop - block.start
            flat_cube = np.full((len(chosen), self._n_subjects * n_features), -np.inf)
            for at_visit, (places, logs) in zip(flat_cube, chosen, strict=True):
                at_visit[places] = logs
            yield flat_cube.reshape(len(chosen), self._n_subjects, -1)


def changes_between(later: NDArray, earlier: NDArray) -> tuple[NDArray, NDArray]:
    """Compute both kinds of change between two visits' logs, and a mask of where each counts.

    The logs are (subjects, features), and both results are (kinds, subjects, features). A change is
    0 where it does not count.
    """
    in_later = later > -np.inf
    in_earlier = earlier > -np.inf
    is_defined = np.array([in_later & in_earlier, in_later | in_earlier])
    log_ratios = np.subtract(later, earlier, out=np.zeros(later.shape), where=is_defined[0])
    # (a − b) / (a + b) is tanh(log(a / b) / 2). It is 1 for a gain, and −1 for a loss.
    relative = np.tanh(log_ratios / 2) + in_later - in_earlier
    return np.array([log_ratios, relative]), is_defined


def changes_within(
    comparison: Comparison, cube: NDArray, panel: Panel, *, once: bool = False
) -> NDArray:
    """Sum each visit's changes from the visits that a comparison pairs it with.

    ``cube`` holds the comparison's visits, and the result is (units, kinds, features, visits). If
    there is a y, each change is less the mean change of the subjects in whom it counts. If
    ``once``, a change between two visits that different subjects attended goes to the less attended
    visit alone.
    """
    if not comparison.is_complete:
        cube = cube[:, comparison.subjects]
    sums = np.zeros((2, *cube.shape))  # (kinds, visits, subjects, features)
    for pair in comparison.pairs:
        start = comparison.visits.index(pair[0])
        end = comparison.visits.index(pair[1])
        changes, is_defined = changes_between(cube[end], cube[start])
        if panel.has_y:
            mean_changes = changes.sum(axis=1) / is_defined.sum(axis=1).clip(1)
            changes -= is_defined * mean_changes[:, None]
        else:
            changes *= panel.attended_both(pair)[:, None]
        changes *= np.abs(changes) > _NO_CHANGE
        # The less attended visit has the higher rank.
        start_rank = panel.attendance_rank[pair[0]]
        end_rank = panel.attendance_rank[pair[1]]
        if not once or end_rank >= start_rank:
            sums[:, end] += changes
        if not once or start_rank >= end_rank:
            sums[:, start] -= changes
    by_subject = sums.transpose(2, 0, 3, 1) * comparison.weights[:, None, None, None]
    by_unit = comparison.for_units(by_subject.reshape(len(by_subject), -1))
    return by_unit.reshape(-1, *by_subject.shape[1:])


def changes_over_all(
    comparisons: Sequence[Comparison], cube: NDArray, panel: Panel, *, once: bool = False
) -> NDArray:
    """Sum each visit's changes from the unit's other visits, over these comparisons.

    ``cube`` holds all visits, and the result is (units, kinds, features, visits) for the whole
    study. ``once`` is as in ``changes_within``.
    """
    n_visits, _, n_features = cube.shape
    sums = np.zeros((n_visits, panel.layout.units.n, 2, n_features))
    for comparison in comparisons:
        changes = changes_within(comparison, cube[comparison.visits], panel, once=once)
        # The whole study's M cannot take the design out of changes that only some subjects have.
        if not comparison.is_complete and not comparison.projection.is_centering:
            is_common = np.mean(changes != 0, axis=0) > DENSE_ABOVE  # rare ones must stay sparse
            changes[:, is_common] = comparison.projection.residuals(changes[:, is_common])
        sums[np.ix_(comparison.visits, comparison.units)] += np.moveaxis(changes, 3, 0)
    return np.moveaxis(sums, 0, 3)


def as_matrices(blocks_of_changes: Iterable[NDArray]) -> Changes:
    """Join blocks of (units, kinds, features, visits) into a sparse matrix for each kind."""
    log_ratios = []
    relative = []
    for block in blocks_of_changes:
        log_ratios.append(by_column(block[:, 0].reshape(len(block), -1)))
        relative.append(by_column(block[:, 1].reshape(len(block), -1)))
        del block  # it is dense, and need not be held while the matrices are joined
    return Changes(log_ratio=side_by_side(log_ratios), relative=side_by_side(relative))


def side_by_side(parts: Sequence[sparse.csc_array]) -> sparse.csc_array:
    """Join the columns of sparse matrices. A single matrix is not copied."""
    if len(parts) == 1:
        return parts[0]
    return sparse.csc_array(sparse.hstack(parts, "csc"))
