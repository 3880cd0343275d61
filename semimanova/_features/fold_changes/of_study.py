"""The fold changes of all the groups of a study, as the columns of its result."""

from numpy.typing import NDArray

from ..._base.messages import plain
from ..._scores.log_table import LogTable
from ..._study.study import Study
from ..effects import Columns, by_group
from ..typical_change import subtract_typical_change
from .between_groups import Measurements, compare_groups
from .intervals import Intervals, as_columns
from .pairs import unit_of_y


class FoldChanges:
    """A study's fold changes, which are computed when first asked for, and then kept."""

    def __init__(self, study: Study, log_table: LogTable) -> None:
        self._study = study
        self._log_table = log_table
        self._by_reference: dict[int, dict[int, Intervals]] = {}

    def against(self, reference: int) -> dict[int, Intervals]:
        """Return each other group's log fold changes against the ``reference``.

        A continuous y has one comparison, under the key 0, whatever the ``reference``.
        """
        if reference not in self._by_reference:
            study = self._study
            measurements = Measurements.of(self._log_table, study.totals)
            if study.n_contrasts > 2:  # many pairs of groups are taken faster from a table of rows
                measurements = measurements._replace(values=measurements.values.tocsr())
            groups = [0] if study.is_continuous else set(study.shown_order) - {reference}
            self._by_reference[reference] = {
                group: compare_groups(study, measurements, group, reference) for group in groups
            }
        return self._by_reference[reference]

    def between(self, group: int, reference: int, weights: NDArray | None) -> Intervals:
        """Return one group's log fold changes, less the typical one if there are ``weights``."""
        intervals = self.against(reference)[group]
        return intervals if weights is None else subtract_typical_change(intervals, weights)

    def columns(self, order: list[int], weights: NDArray | None) -> Columns:
        """Return the result's columns of log₂ fold changes, their errors and their limits.

        ``order`` lists the groups, the reference first. ``weights``, (features,), are those in the
        common factor, if there is one to take out.
        """
        study = self._study
        reference = order[0]
        groups = [0] if study.is_continuous else order[1:]
        comparisons = [self.between(group, reference, weights) for group in groups]
        kinds = as_columns(comparisons, unit_of_y(study))
        if study.is_continuous:
            return {kind: rows[0] for kind, rows in kinds.items()}
        names = [plain(study.classes[group]) for group in groups]
        return by_group(names, **kinds)
