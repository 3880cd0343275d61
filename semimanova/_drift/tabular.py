"""The tabular statistic's test of two batches, and the columns that stand out in it."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._cautions.missed import warn_if_missed
from .._cautions.record import Caution
from .._input.parameters import draw_seed
from .._input.table import by_column
from .._manova import PermutationMANOVA
from .._overall.protocol import Findings
from .._overall.run import build_result, permute
from .._permutation.combination import combine_with_weights
from .._permutation.procedure import Outcome, monte_carlo_error
from .._results import MANOVAResult
from .._scores.log_table import LogTable
from .._scores.precision import TOLERANCES, precision
from .._study.study import Study
from .columns import Categories, Numbers, share_rows
from .components import TABULAR_WEIGHTS, TabularComponents
from .relabellings import TwoBatches
from .scores import ScoreTable
from .words import describe_columns, standouts

_WEIGHTS = np.array(list(TABULAR_WEIGHTS.values()))
_PLAIN_RISE = 0.3  # in a column's misfit, in standard deviations of the rows
_LABELS_IN_A_BATCH, _MAX_BATCH = 2**27, 125  # a label takes a byte
_MOST_UNITS_WITH_A_CEILING = 200  # with more, ranks show any plain change


class ScoredColumns:
    """``study`` holds the batches' labels and any clusters.

    ``columns`` may be only ``share_scored`` of the table's, if they serve to describe a change.
    """

    def __init__(
        self, columns: Sequence[Numbers | Categories], study: Study, share_scored: float = 1
    ) -> None:
        self._columns, self._study = columns, study
        self._labels, are_rows = study.labels[study.units.first], study.clusters is None
        dtype = precision(cells=len(study.labels) * len(columns))
        self._tolerance = TOLERANCES[dtype]
        overlap = share_rows(columns, is_new := study.labels == 1)
        table = ScoreTable(columns, study.clusters, dtype, rows_overlap=overlap)
        self._components = TabularComponents(table, int(self._labels.sum()), are_rows=are_rows)
        evidence = self._components.observed(self._labels)
        self._standouts = standouts(table.scores, evidence, share_scored)
        related = (score.column for score in table.scores if score.kind == "misfit")
        rises = [
            (misfit[is_new].mean() - misfit[~is_new].mean()) / misfit.std().clip(1e-9)
            for misfit in table.misfits.T
        ]
        self._rises = dict(zip(related, rises, strict=True))

    @property
    def has_broken_relation(self) -> bool:
        """So plainly that it leads, or a harmless change that ranks higher would hide it."""
        unrelated = self._standouts.unrelated if self._standouts.are_clear else []
        return any(self._rises[column] >= _PLAIN_RISE for column in unrelated)

    def result(self, test: PermutationMANOVA, cautions: Sequence[Caution]) -> MANOVAResult:
        """``test`` says how to permute."""
        findings = Findings(
            self._components,
            tuple(TABULAR_WEIGHTS),
            batch_size=int(np.clip(_LABELS_IN_A_BATCH // len(self._labels), 1, _MAX_BATCH)),
            n_features_kept=len(self._columns),
            combine=partial(combine_with_weights, weights=_WEIGHTS),
            tolerance=self._tolerance,
        )
        outcome = permute(test, findings, TwoBatches(self._labels), draw_seed(test.random_state))
        return build_result(
            self._study,
            findings,
            outcome,
            statistic_name="tabular",
            n_features=len(self._columns),
            effect_size={"largest move": largest_move(self._columns, self._study.labels == 1)},
            error=monte_carlo_error(outcome),
            leading="relation" if self.has_broken_relation else _leading(outcome),
            cautions=cautions,
        )

    def warn_if_missed(self) -> None:
        """In the columns of non-negative numbers, if the units are so few that ranks hide it."""
        if len(self._labels) > _MOST_UNITS_WITH_A_CEILING:
            return
        sizes = [c for c in self._columns if isinstance(c, Numbers) and not (c.values < 0).any()]
        if sizes:
            values = np.nan_to_num(np.column_stack([column.values for column in sizes]), posinf=0)
            study = replace(self._study, columns=[column.name for column in sizes])
            table = LogTable(by_column(values), log_transform=True)
            warn_if_missed(study, table, "Compare more rows, or more clusters.")

    def changes(self, show: Callable[[Any], str] = str) -> str:
        return describe_columns(self._columns, self._study.labels == 1, self._standouts, show)


def largest_move(columns: Sequence[Numbers | Categories], is_new: NDArray) -> float:
    return max(column.move(is_new) for column in columns)


def _leading(outcome: Outcome) -> str:
    """Of the components with the smallest p-value, the one furthest beyond its relabellings."""
    pvalues, rows = np.array(outcome.pvalues[1:]), outcome.rows[:, 1:]
    excess = np.where(pvalues == pvalues.min(), rows[0] - np.median(rows, axis=0), -np.inf)
    return list(TABULAR_WEIGHTS)[excess.argmax()]
