"""Pairs of visits, each compared among the subjects that attended both.

A subject that missed a visit has no change to or from it. Counting that as a change of 0 would
make attendance look like an effect, or hide one. So pairs of visits are gathered by who attended,
and each such comparison is a complete study of its own. Without gaps there is just one.

Without y there is just one too: no change is centred, and flipping a sign leaves a 0 as it is.
"""

from collections.abc import Iterable, Sequence
from itertools import combinations

import numpy as np
from numpy.typing import NDArray

from .._scores.log_table import identical_rows
from .._scores.projection import Units, orthonormal
from .panel import Panel

Pair = tuple[int, int]  # a change runs from the first of these visits to the second


class Comparison:
    """Pairs of visits that the same subjects attended, and the design among those subjects."""

    def __init__(self, panel: Panel, pairs: Sequence[Pair], is_member: NDArray) -> None:
        self._panel, self.pairs, self.visits = panel, pairs, np.unique(pairs).tolist()
        self.subjects = np.flatnonzero(is_member)
        self.is_complete = len(self.subjects) == len(panel.group_of)
        self.units, clusters = self.subjects, panel.subjects.clusters  # its rows in ``panel.study``
        if clusters is not None:
            self.units, clusters = np.unique(clusters[self.subjects], return_inverse=True)
        self._clusters = Units(len(self.subjects), clusters)
        if not panel.has_y:
            self.units = np.r_[self.units, self.units + panel.subjects.units.n]
        self.projection = panel.study.projection.take(self.units)
        # A subject's V visits give V - 1 independent changes, which are spread over all its pairs.
        self.weights = 1 / panel.seen[:, self.subjects].sum(axis=0)
        if panel.has_y or len(pairs) == 1:  # unequal weights would undo the centring
            self.weights[:] = self.weights.mean()

    def for_units(self, changes: NDArray) -> NDArray:
        """From a row for each of its subjects, one for each of its units."""
        return self._panel.with_mirror_images(self._clusters.average(changes))

    def contrasts(self, of_study: NDArray) -> NDArray:
        """Its own Q, from the whole study's. A contrast that its units cannot tell is 0."""
        if self.is_complete:
            return of_study
        own = of_study[self.units]
        return orthonormal(self.projection.residuals(own.reshape(len(own), -1)).reshape(own.shape))


def of_all_pairs(panel: Panel) -> list[Comparison]:
    members = _members(panel, combinations(range(len(panel.seen)), 2))
    pairs, alike = list(members), identical_rows(np.array(list(members.values())))
    return [Comparison(panel, [pairs[k] for k in own], members[pairs[own[0]]]) for own in alike]


def among(panel: Panel, is_member: NDArray | bool = True) -> Comparison:
    """The design among these subjects, for changes that were worked out elsewhere."""
    return Comparison(
        panel, [], np.broadcast_to(is_member | (not panel.has_y), len(panel.group_of))
    )


def with_baseline(panel: Panel) -> dict[int, Comparison]:
    """For each other visit that shares a subject with the baseline."""
    members = _members(panel, ((panel.baseline, visit) for visit in panel.other_visits))
    return {pair[1]: Comparison(panel, [pair], own) for pair, own in members.items()}


def _members(panel: Panel, pairs: Iterable[Pair]) -> dict[Pair, NDArray]:
    """Masks of the subjects, for the pairs that have any."""
    members = {pair: panel.seen_at(pair) | (not panel.has_y) for pair in pairs}
    return {pair: own for pair, own in members.items() if own.any()}
