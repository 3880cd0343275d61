"""The tabular statistic's test of two batches, and the columns that stand out in it."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from .._cautions.missed import warn_if_missed
from .._cautions.record import Caution
from .._input.table import by_column
from .._overall.protocol import Findings
from .._overall.run import build_result
from .._permutation.combination import combine_with_weights
from .._permutation.design import TwoBatches
from .._permutation.procedure import Outcome, Permuting, monte_carlo_error, permutation_test
from .._results import MANOVAResult
from .._scores.log_table import LogTable
from .._scores.precision import TOLERANCES, precision
from .._study.table import Names
from .batches import Split
from .columns import Numbers, PooledColumn, review_copies
from .components import TABULAR_WEIGHTS, TabularComponents
from .report import report_columns
from .scores import ScoreTable

_WEIGHTS = np.array(list(TABULAR_WEIGHTS.values()))
_LABELS_IN_A_BATCH = 2**27  # a label takes a byte
_MAX_BATCH = 125  # relabellings
_MOST_UNITS_WITH_A_CEILING = 200  # with more, ranks show any plain change


class ScoredColumns:
    """The columns of two batches as scores, each with its report."""

    def __init__(self, columns: Sequence[PooledColumn], split: Split) -> None:
        self._columns = columns
        self._layout = split.layout
        self._labels = self._layout.labels[self._layout.units.first]
        dtype = precision(cells=len(split.is_new) * len(columns))
        self._tolerance = TOLERANCES[dtype]
        rows_overlap = review_copies(columns, split.is_new)
        score_table = ScoreTable(columns, split, dtype, rows_overlap=rows_overlap)
        self.reports = report_columns(columns, score_table, split, len(columns))
        are_rows = split.clusters is None
        self._components = TabularComponents(score_table, split.n_new_units, are_rows=are_rows)

    def result(self, permuting: Permuting, cautions: Sequence[Caution]) -> MANOVAResult:
        """Run the permutation test of the whole table."""
        batch_size = int(np.clip(_LABELS_IN_A_BATCH // len(self._labels), 1, _MAX_BATCH))
        n_columns = len(self._columns)
        findings = Findings(self._components, tuple(TABULAR_WEIGHTS), batch_size, n_columns)
        outcome = permutation_test(
            self._components,
            TwoBatches(self._labels),
            permuting,
            batch_size=batch_size,
            tolerance=self._tolerance,
            combine=partial(combine_with_weights, weights=_WEIGHTS),
        )
        # A plainly lost relation leads, or a harmless change that ranks higher would hide it.
        is_unrelated = any(report.is_break and report.lost_relation for report in self.reports)
        return build_result(
            self._layout,
            findings,
            outcome,
            statistic_name="tabular",
            n_features=n_columns,
            effect_size={"largest move": max(report.whole_move for report in self.reports)},
            error=monte_carlo_error(outcome),
            leading="relation" if is_unrelated else _leading(outcome),
            cautions=cautions,
        )

    def warn_if_missed(self) -> None:
        """Warn of a plain change in non-negative numbers, if ranks of so few units hide it."""
        if len(self._labels) > _MOST_UNITS_WITH_A_CEILING:
            return
        numeric = [column for column in self._columns if isinstance(column, Numbers)]
        sizes = [column for column in numeric if not (column.values < 0).any()]
        if sizes:
            values = np.nan_to_num(np.column_stack([column.values for column in sizes]), posinf=0)
            names = Names(features=[column.name for column in sizes])
            log_table = LogTable(by_column(values), log_transform=True)
            advice = "Compare more rows, or more clusters."
            warn_if_missed(self._layout, log_table, names, advice, [])


def _leading(outcome: Outcome) -> str:
    """Name the component with the smallest p-value, or of ties the furthest beyond its median."""
    pvalues = np.array(outcome.pvalues[1:])
    statistics = outcome.rows[:, 1:]  # (labellings, components), with the observed one first
    excess = statistics[0] - np.median(statistics, axis=0)
    excess = np.where(pvalues == pvalues.min(), excess, -np.inf)
    return list(TABULAR_WEIGHTS)[excess.argmax()]
