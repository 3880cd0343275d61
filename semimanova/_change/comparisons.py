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
        self._panel = panel
        self.pairs = pairs
        self.visits = np.unique(pairs).tolist()
        self.subjects = np.flatnonzero(is_member)
        self.is_complete = len(self.subjects) == len(panel.group_of)

        self.units = self.subjects  # its places among the units of ``panel.layout``
        cluster_of: NDArray | None = None
        if panel.subject_layout.clusters is not None:
            clusters = panel.subject_layout.clusters[self.subjects]
            self.units, cluster_of = np.unique(clusters, return_inverse=True)
        self._clusters = Units(len(self.subjects), cluster_of)
        if not panel.has_y:
            mirror_images = self.units + panel.subject_layout.units.n
            self.units = np.r_[self.units, mirror_images]
        self.projection = panel.layout.projection.take(self.units)

        # A subject's V visits give V - 1 independent changes, which are spread over all its pairs.
        self.weights = 1 / panel.attended[:, self.subjects].sum(axis=0)
        if panel.has_y or len(pairs) == 1:  # unequal weights would undo the centring
            self.weights[:] = self.weights.mean()

    def for_units(self, changes: NDArray) -> NDArray:
        """Turn changes of shape (subjects, columns) into (units, columns).

        Clusters are averaged. Without y, the mirror images are added.
        """
        return self._panel.with_mirror_images(self._clusters.average(changes))

    def contrasts(self, study_Q: NDArray) -> NDArray:
        """Compute this comparison's Q from the whole study's, as (units, labellings, contrasts).

        A contrast that its units cannot estimate is 0.
        """
        if self.is_complete:
            return study_Q
        Q = study_Q[self.units]
        residuals = self.projection.residuals(Q.reshape(len(Q), -1))
        return orthonormal(residuals.reshape(Q.shape))


def of_all_pairs(panel: Panel) -> list[Comparison]:
    """Gather all pairs of visits into comparisons, by the subjects that attended both."""
    members = _members(panel, combinations(range(len(panel.attended)), 2))
    pairs = list(members)
    comparisons = []
    for indices in identical_rows(np.array(list(members.values()))):
        alike = [pairs[index] for index in indices]
        comparisons.append(Comparison(panel, alike, members[alike[0]]))
    return comparisons


def among(panel: Panel, is_member: NDArray | None = None) -> Comparison:
    """Return the design among some subjects, or all, for changes that were worked out elsewhere."""
    if is_member is None or not panel.has_y:
        is_member = np.ones(len(panel.group_of), dtype=bool)
    return Comparison(panel, [], is_member)


def with_baseline(panel: Panel) -> dict[int, Comparison]:
    """Map each other visit to its comparison with the baseline, if the two share a subject."""
    pairs = [(panel.baseline, visit) for visit in panel.other_visits]
    members = _members(panel, pairs)
    return {pair[1]: Comparison(panel, [pair], is_member) for pair, is_member in members.items()}


def _members(panel: Panel, pairs: Iterable[Pair]) -> dict[Pair, NDArray]:
    """Map each pair of visits to a mask of the subjects that it compares, if there are any."""
    members = {}
    for pair in pairs:
        is_member = (
            panel.attended_both(pair) if panel.has_y else np.ones(len(panel.group_of), dtype=bool)
        )
        if is_member.any():
            members[pair] = is_member
    return members
