"""The fold changes of all the groups of a study, as the columns of its result."""

from numpy.typing import NDArray

from ..._base.messages import plain
from ..._scores.log_table import LogTable
from ..._study.study import Study
from ..effects import Columns, by_group
from ..typical_change import less_typical_change
from .between_groups import Measurements, compare_groups
from .intervals import Intervals, as_columns
from .pairs import unit_of_y


class FoldChanges:
    """They are computed when first asked for, and kept."""

    def __init__(self, study: Study, table: LogTable) -> None:
        self._study = study
        self._table = table
        self._by_reference: dict[int, dict[int, Intervals]] = {}

    def against(self, reference: int) -> dict[int, Intervals]:
        """For each other group. A continuous y has one comparison, whatever the ``reference``."""
        if reference not in self._by_reference:
            study = self._study
            table = Measurements.of(self._table, study.totals)
            if study.n_contrasts > 2:  # many pairs of groups are taken faster from a table of rows
                table = table._replace(values=table.values.tocsr())
            groups = [0] if study.is_continuous else set(study.shown_order) - {reference}
            self._by_reference[reference] = {
                group: compare_groups(study, table, group, reference) for group in groups
            }
        return self._by_reference[reference]

    def columns(self, order: list[int], weights: NDArray | None) -> Columns:
        """``order`` lists the groups, the reference first.

        ``weights`` are the features' own in the common factor, if there is one to take out.
        """
        study = self._study
        groups = [0] if study.is_continuous else order[1:]
        found = [self.against(order[0])[group] for group in groups]
        if weights is not None:
            found = [less_typical_change(one, weights) for one in found]
        kinds = as_columns(found, unit_of_y(study))
        if study.is_continuous:
            return {kind: rows[0] for kind, rows in kinds.items()}
        return by_group([plain(study.classes[group]) for group in groups], **kinds)
