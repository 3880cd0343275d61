"""The permutation tests of one panel: over all visits, by visit, by feature and of arrivals."""

from collections.abc import Sequence
from itertools import chain

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from .._base.messages import USUAL_LEVEL
from .._cautions.runs import check_run, tell_resolution
from .._input.limits import check_changes_size
from .._permutation.multiplicity import many_tests
from .._permutation.procedure import (
    Outcome,
    Permuting,
    permutation_test,
    permutation_tests_of_columns,
)
from .._scores.between_groups import TIE_TOLERANCE, batch_size
from .._scores.projection import inverse_roots
from .changes import Changes
from .panel import Panel
from .statistics import ChangeProfiles, ColumnSetScores


class PanelTests:
    """The tests of one panel, which all use the same relabellings."""

    def __init__(self, panel: Panel, permuting: Permuting) -> None:
        self._panel, self._units, self._permuting = panel, panel.units, permuting
        n_visits, n_units = len(panel.visit_names), len(panel.units.labels)
        subject_of = panel.subject_of[panel.values.indices].astype(np.int64)
        features = panel.values.tocoo(copy=False).col
        n_changes = n_visits * len(np.unique(subject_of * panel.values.shape[1] + features))
        side = min(n_units, 2 * n_visits * panel.values.shape[1])
        check_changes_size(n_changes * n_units // len(panel.group_of), side, n_visits)
        seconds = self._units.n_contrasts * (1e-9 * n_changes + 1e-10 * n_visits * side**2)
        check_run(self._units.design, permuting, seconds)
        tell_resolution(self._units.design, permuting.n_permutations, units="subjects")

    def n_relabellings(self, changes: Changes) -> int:
        """Of all the tests together."""
        n_tests = 2 + bool(self._panel.has_groups and changes.later_presence.nnz)
        return n_tests * self._units.design.n_relabellings(self._permuting.n_permutations)

    def overall(self, changes: Changes) -> tuple[Outcome, dict[str, NDArray]]:
        """Over all visits; and the table of each later one against the first."""
        panel, n_visits = self._panel, len(self._panel.visit_names)
        pairs = (
            [B[:, visit::n_visits] for B in changes.against_first] for visit in range(1, n_visits)
        )
        profiles = ChangeProfiles(chain([changes.against_all], pairs), self._units.projection)
        outcome = permutation_test(
            profiles,
            self._units.design,
            self._permuting,
            batch_size=self._batch_size(1),
            tolerance=profiles.tolerance,
        )
        # Visits with fewer subjects vary less. Scaling by all labellings alike keeps it exact.
        rows = outcome.rows[:, 1:] - outcome.rows[:, 1:].mean(axis=0)
        rows *= inverse_roots(np.square(rows).mean(axis=0), profiles.tolerance**2)
        tests = many_tests(rows[0], [rows[1:]], profiles.tolerance)
        return outcome, {
            "visit": np.array(panel.visit_names[1:]),
            "n_subjects": (panel.seen[1:] & panel.seen[0]).sum(axis=1),
            "statistic": outcome.observed[1:],
            "pvalue": tests["pvalue"],
            "adjusted_pvalue": tests["adjusted_pvalue"],
        }

    def features(self, changes: Changes) -> dict[str, NDArray]:
        return self._of_columns(changes.against_all, len(self._panel.visit_names))

    def arrivals(self, changes: Changes) -> tuple[float | None, NDArray]:
        """The p-value of the largest score, and the features that it finds, strongest first."""
        new = np.flatnonzero(np.diff(changes.later_presence.indptr))
        if not (self._panel.has_groups and len(new)):
            return 1.0 if self._panel.has_groups else None, new[:0]
        found = self._of_columns([changes.later_presence[:, new]], 1)
        order, adjusted = np.argsort(-found["statistic"], kind="stable"), found["adjusted_pvalue"]
        return float(adjusted.min()), new[order][adjusted[order] <= USUAL_LEVEL]

    def _of_columns(self, matrices: Sequence[sparse.csc_array], n_each: int) -> dict[str, NDArray]:
        """A test for each set of ``n_each`` neighbouring columns."""
        return permutation_tests_of_columns(
            ColumnSetScores(matrices, n_each, self._units.projection),
            self._units.design,
            self._permuting,
            batch_size=self._batch_size(matrices[0].shape[1] // n_each),
            tolerance=TIE_TOLERANCE,
        )

    def _batch_size(self, n_values: int) -> int:
        return batch_size(len(self._units.labels), len(self._units.classes), n_values)
