"""Subjects seen at several visits, as clean arrays."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from .._study.study import Study


@dataclass(frozen=True)
class Panel:
    """The subjects seen at two visits or more. Codes count from 0, and visits are in order."""

    X: Any  # as given, for its names
    values: sparse.csc_array
    depths: NDArray | None
    subject_of: NDArray  # for each sample
    visit_of: NDArray
    visit_names: list[Any]
    group_names: list[str]  # in the order shown; without y there is one
    group_of: NDArray  # for each subject
    strata: NDArray | None
    n_left_out: NDArray  # for each group, its subjects that were seen once

    @property
    def has_groups(self) -> bool:
        return len(self.group_names) > 1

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
    def units(self) -> Study:
        """What is relabelled: the subjects.

        Without groups, each subject is paired with its mirror image, whose changes have the other
        sign. Relabelling within those pairs flips the sign of whole subjects.
        """
        n = len(self.group_of)
        labels, strata = self.group_of, self.strata
        if not self.has_groups:
            labels, strata = np.repeat([0, 1], n), np.tile(np.arange(n), 2)
        nothing = sparse.csc_array((len(labels), 0))
        return Study(None, nothing, np.arange(labels.max() + 1), labels, None, strata)

    def for_units(self, changes: NDArray) -> NDArray:
        """From a row for each subject, one for each of ``units``."""
        return changes if self.has_groups else np.concatenate([changes, -changes])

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
