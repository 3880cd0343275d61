"""Subjects seen at several visits, as clean arrays."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from .._input.depth import read_depths
from .._scores.log_table import identical_rows
from .._study.study import Study


@dataclass(frozen=True)
class Panel:
    """The subjects seen at two visits or more. Codes count from 0, and visits are in order."""

    X: Any  # as given, for its names
    values: sparse.csc_array
    subject_of: NDArray  # for each sample
    visit_of: NDArray
    visit_names: list[Any]
    baseline: int
    subjects: Study  # with a row for each subject, and no table; without y it has one class
    n_left_out: NDArray  # for each of ``group_names``, its subjects that were seen once

    @property
    def has_y(self) -> bool:
        return len(self.subjects.classes) > 1

    @property
    def has_groups(self) -> bool:
        return self.has_y and not self.subjects.is_continuous

    @property
    def group_names(self) -> list[str]:
        return list(self.subjects.group_sizes) if self.has_groups else ["all"]

    @property
    def group_of(self) -> NDArray:
        return self.subjects.labels * self.has_groups

    @property
    def other_visits(self) -> list[int]:
        return [visit for visit in range(len(self.visit_names)) if visit != self.baseline]

    @property
    def follow_up(self) -> list[int]:
        """The visits after the baseline. If that is the last, those before it, nearest first."""
        return self.other_visits[self.baseline :] or self.other_visits[::-1]

    @cached_property
    def depths(self) -> NDArray | None:
        return read_depths(self.values)

    @cached_property
    def n_samples(self) -> NDArray:
        """(visits, subjects): over 1 for replicates, and 0 for a missed visit."""
        counts = np.zeros((len(self.visit_names), len(self.group_of)), dtype=int)
        np.add.at(counts, (self.visit_of, self.subject_of), 1)
        return counts

    @cached_property
    def seen(self) -> NDArray:
        return self.n_samples > 0

    @cached_property
    def visits_by_attendance(self) -> list[list[int]]:
        """Visits that the same subjects attended, from the best attended down. Without y, gaps do
        not matter, and all visits are together."""
        alike = identical_rows(self.seen | (not self.has_y))
        return sorted(alike, key=lambda visits: -self.seen[visits[0]].sum())

    @cached_property
    def attendance_rank(self) -> dict[int, int]:
        return {v: rank for rank, visits in enumerate(self.visits_by_attendance) for v in visits}

    def seen_at(self, visits: tuple[int, int]) -> NDArray:
        return self.seen[visits[0]] & self.seen[visits[1]]

    @cached_property
    def study(self) -> Study:
        """What is relabelled: the subjects, or their clusters.

        Without y, each is paired with its mirror image, whose changes have the other sign.
        Relabelling within those pairs flips the sign of whole subjects or clusters.
        """
        if self.has_y:
            return self.subjects
        n, clusters = len(self.group_of), self.subjects.clusters
        pairs = np.tile(np.arange(n) if clusters is None else clusters, 2)
        labels, nothing = np.repeat([0, 1], n), sparse.csc_array((2 * n, 0))
        mirrored = None if clusters is None else pairs + labels * self.subjects.units.n
        return Study(None, nothing, np.array([1, -1]), labels, None, pairs, mirrored)

    def with_mirror_images(self, changes: NDArray) -> NDArray:
        return changes if self.has_y else np.concatenate([changes, -changes])

    def by_visit(self, logs: NDArray) -> NDArray:
        """From (samples, columns) to (visits, subjects, columns), with -inf for absent or missed.

        Replicates are averaged on the natural scale.
        """
        cells = self.visit_of * len(self.group_of) + self.subject_of
        order = np.argsort(cells, kind="stable")
        occupied, starts, sizes = np.unique(cells[order], return_index=True, return_counts=True)
        logs, cube = logs[order], np.full((self.seen.size, logs.shape[1]), -np.inf)
        if sizes.max() > 1:
            logs = np.logaddexp.reduceat(logs, starts) - np.log(sizes)[:, None]
        cube[occupied] = logs
        return cube.reshape(*self.seen.shape, -1)
