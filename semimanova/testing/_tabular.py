"""The tabular statistic's test of two batches."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np
from numpy.typing import NDArray

from .._cautions.missed import warn_if_missed
from .._cautions.record import Caution, notes_of
from .._input.parameters import draw_seed
from .._input.table import by_column
from .._log_table import LogTable
from .._manova import PermutationMANOVA
from .._mixed_columns import Categories, Numbers, share_rows
from .._permutation.combination import combine_with_weights
from .._permutation.procedure import Outcome, monte_carlo_error, permutation_test
from .._permutation.two_batches import TwoBatches
from .._report.column_changes import describe_columns, standouts
from .._results import Component, MANOVAResult
from .._scores.precision import TOLERANCES, precision
from .._scores.tabular_components import TABULAR_WEIGHTS, TabularComponents
from .._scores.tabular_scores import ScoreTable
from .._study import Study

_WEIGHTS = np.array(list(TABULAR_WEIGHTS.values()))
_PLAIN_RISE = 0.3  # in a column's misfit, in standard deviations of the rows
_LABELS_IN_A_BATCH = 2**27
_MOST_UNITS_WITH_A_CEILING = 200


class TabularTest:
    """``study`` holds the batches' labels and any clusters; ``test`` says how to permute."""

    def __init__(
        self, columns: Sequence[Numbers | Categories], study: Study, test: PermutationMANOVA
    ) -> None:
        self._columns, self._study, self._test = columns, study, test
        self._labels, are_rows = study.labels[study.units.first], study.clusters is None
        dtype = precision(cells=len(study.labels) * len(columns))
        self._tolerance = TOLERANCES[dtype]
        overlap = share_rows(columns, is_new := study.labels == 1)
        table = ScoreTable(columns, study.clusters, dtype, rows_overlap=overlap)
        self._components = TabularComponents(table, int(self._labels.sum()), are_rows=are_rows)
        self._standouts = standouts(table.scores, self._components.observed(self._labels))
        related = (score.column for score in table.scores if score.kind == "misfit")
        rises = [
            (own[is_new].mean() - own[~is_new].mean()) / own.std().clip(1e-9)
            for own in table.misfits.T
        ]
        self._rises = dict(zip(related, rises, strict=True))

    @property
    def has_broken_relation(self) -> bool:
        """So plainly that it leads, or a harmless change that ranks higher would hide it."""
        unrelated = self._standouts.unrelated if self._standouts.are_clear else []
        return any(self._rises[column] >= _PLAIN_RISE for column in unrelated)

    def result(self, cautions: Sequence[Caution]) -> MANOVAResult:
        study, test, design = self._study, self._test, TwoBatches(self._labels)
        outcome = permutation_test(
            self._components,
            design,
            n_permutations=int(test.n_permutations),
            seed=draw_seed(test.random_state),
            batch_size=int(np.clip(_LABELS_IN_A_BATCH // len(self._labels), 1, 125)),
            tolerance=self._tolerance,
            combine=partial(combine_with_weights, weights=_WEIGHTS),
            n_jobs=test.n_jobs,
            verbose=bool(test.verbose),
            releases_gil=True,
        )
        whole, *parts = map(Component, outcome.observed.tolist(), outcome.pvalues)
        return MANOVAResult(
            *whole,
            statistic_name="tabular",
            method=test.method,
            components=dict(zip(TABULAR_WEIGHTS, parts, strict=True)),
            effect_size={"largest move": largest_move(self._columns, study.labels == 1)},
            exact=outcome.exact,
            stopped_early=False,
            n_permutations=len(outcome.null_distribution),
            null_distribution=outcome.null_distribution,
            min_pvalue=outcome.min_pvalue,
            monte_carlo_error=monte_carlo_error(outcome),
            group_sizes=study.group_sizes,
            n_strata=None,
            n_clusters=study.design.n_clusters,
            n_features=len(self._columns),
            n_features_kept=len(self._columns),
            notes=notes_of(cautions),
            leading_component="relation" if self.has_broken_relation else _leading(outcome),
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

    def changes(self) -> str:
        return describe_columns(self._columns, self._study.labels == 1, self._standouts)


def largest_move(columns: Sequence[Numbers | Categories], is_new: NDArray) -> float:
    return max(column.move(is_new) for column in columns)


def _leading(outcome: Outcome) -> str:
    """Of the components with the smallest p-value, the one furthest beyond its relabellings."""
    pvalues, rows = np.array(outcome.pvalues[1:]), outcome.rows[:, 1:]
    excess = np.where(pvalues == pvalues.min(), rows[0] - np.median(rows, axis=0), -np.inf)
    return list(TABULAR_WEIGHTS)[excess.argmax()]
