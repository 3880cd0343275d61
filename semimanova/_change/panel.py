"""Subjects seen at several visits, as clean arrays."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from .._input.depth import read_depths
from .._scores.log_table import identical_rows
from .._study.layout import Layout
from .._study.table import Table


@dataclass(frozen=True)
class Panel:
    """The subjects seen at two visits or more. Codes count from 0, and visits are in order."""

    table: Table
    subject_of: NDArray  # for each sample
    visit_of: NDArray  # for each sample
    visit_names: list[Any]
    baseline: int
    subject_layout: Layout  # with a row for each subject; without y it has one class
    n_left_out: NDArray  # for each of ``group_names``, its subjects that were seen once

    @property
    def values(self) -> sparse.csc_array:
        return self.table.values

    @property
    def has_y(self) -> bool:
        return len(self.subject_layout.classes) > 1

    @property
    def has_groups(self) -> bool:
        return self.has_y and not self.subject_layout.is_continuous

    @property
    def group_names(self) -> list[str]:
        return list(self.subject_layout.group_sizes) if self.has_groups else ["all"]

    @property
    def group_of(self) -> NDArray:
        """Each subject's place in ``group_names``."""
        if self.has_groups:
            return self.subject_layout.labels
        return np.zeros_like(self.subject_layout.labels)

    @property
    def other_visits(self) -> list[int]:
        """All visits but the baseline."""
        return [visit for visit in range(len(self.visit_names)) if visit != self.baseline]

    @property
    def follow_up(self) -> list[int]:
        """The visits after the baseline. If that is the last, those before it, nearest first."""
        later = self.other_visits[self.baseline :]
        return later if later else self.other_visits[::-1]

    @cached_property
    def depths(self) -> NDArray | None:
        return read_depths(self.values)

    @cached_property
    def n_samples(self) -> NDArray:
        """The numbers of samples, as (visits, subjects): over 1 for replicates, 0 if missed."""
        counts = np.zeros((len(self.visit_names), len(self.group_of)), dtype=int)
        np.add.at(counts, (self.visit_of, self.subject_of), 1)
        return counts

    @cached_property
    def attended(self) -> NDArray:
        """Whether each subject attended each visit, as (visits, subjects)."""
        return self.n_samples > 0

    @cached_property
    def visits_by_attendance(self) -> list[list[int]]:
        """Sets of visits that the same subjects attended, from the best attended down.

        Without y, gaps do not matter, and all visits are in one set.
        """
        if not self.has_y:
            return [list(range(len(self.visit_names)))]
        attendance = self.attended.sum(axis=1)
        return sorted(identical_rows(self.attended), key=lambda visits: -attendance[visits[0]])

    @cached_property
    def attendance_rank(self) -> dict[int, int]:
        """For each visit, the place of its set in ``visits_by_attendance``."""
        ranks = {}
        for rank, visits in enumerate(self.visits_by_attendance):
            for visit in visits:
                ranks[visit] = rank
        return ranks

    def attended_both(self, visits: tuple[int, int]) -> NDArray:
        """Return a mask of the subjects that attended both visits."""
        return self.attended[visits[0]] & self.attended[visits[1]]

    @cached_property
    def layout(self) -> Layout:
        """The layout whose labels are permuted. Its units are the subjects, or their clusters.

        Without y, each unit is paired with its mirror image, whose changes have the other sign.
        Permuting within those pairs flips the sign of whole subjects or clusters.
        """
        if self.has_y:
            return self.subject_layout
        n_subjects = len(self.group_of)
        clusters = self.subject_layout.clusters
        unit_of = np.arange(n_subjects) if clusters is None else clusters
        mirrored_clusters = None
        if clusters is not None:
            mirrored_clusters = np.concatenate([clusters, clusters + self.subject_layout.units.n])
        return Layout(
            classes=np.array([1, -1]),
            labels=np.repeat([0, 1], n_subjects),
            strata=np.tile(unit_of, 2),
            clusters=mirrored_clusters,
        )

    def with_mirror_images(self, changes: NDArray) -> NDArray:
        """Append the negative of each row of ``changes``, if there is no y."""
        return changes if self.has_y else np.concatenate([changes, -changes])

    def by_visit(self, logs: NDArray) -> NDArray:
        """Arrange logs of shape (samples, columns) as (visits, subjects, columns).

        Absent values and missed visits are -inf. Replicates are averaged on the natural scale.
        """
        cells = self.visit_of * len(self.group_of) + self.subject_of
        order = np.argsort(cells, kind="stable")
        occupied, starts, sizes = np.unique(cells[order], return_index=True, return_counts=True)
        logs = logs[order]
        if sizes.max() > 1:
            logs = np.logaddexp.reduceat(logs, starts) - np.log(sizes)[:, None]
        cube = np.full((self.attended.size, logs.shape[1]), -np.inf)
        cube[occupied] = logs
        return cube.reshape(*self.attended.shape, -1)
