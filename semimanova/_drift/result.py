"""The result of the drift check, and its stored form."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._base.messages import USUAL_LEVEL, first_few
from .._followup.verdict import leading_kind
from .._report.result import Result
from .._report.summary import Summary, permutations_in_words
from .._report.table import ResultTable, columns_from
from .._results import MANOVAResult

COLUMNS_SHOWN = 8
WEAK_COLUMNS_SHOWN = 3  # if none stands out
BEYOND_DOUBT = 1e-6  # an adjusted p-value that is drift, whatever the test of the whole table says


@dataclass(frozen=True, repr=False, eq=False)
class DriftResult(Result):
    """What :func:`drift_test` found. It prints as a summary.

    Attributes
    ----------
    drifted : bool
        Whether the check fails. It always fails if a column is broken. It also fails if ``pvalue``
        is at most ``alpha``, or if a column has an adjusted p-value under one in a million, unless
        the change is within ``tolerance``. Last, it fails if a problem in the input could be hiding
        drift, which ``message`` then explains.
    pvalue : float
        The p-value of the test of the whole table.
    alpha : float
        The significance level of that test.
    breaks : tuple of str
        For each broken column, its name and what happened to it.
    columns : ResultTable
        A row for each column, with the broken ones first and then from the strongest evidence
        down. ``column`` is its name or position. ``adjusted_pvalue`` is approximate, and allows for
        the number of columns. ``move`` is how much the column's distribution changed, as a fraction
        of its rows: the Kolmogorov–Smirnov or total variation distance, or the share of its
        correlation that is lost. This is what ``tolerance`` is compared with. If only one kind of
        value changed significantly, such as missing values, ``move`` is the change in its share.
        ``is_break`` marks the broken ones. ``change`` says in words what changed, or that the move
        is within ``tolerance``. It is empty unless the column is broken or has an adjusted p-value
        of at most 0.05.
    distributions : tuple of mapping
        A small histogram for each of the first twelve ``columns``. ``labels`` names its bins, and
        ``reference`` and ``new`` give the share of each batch's rows in them.
        :func:`semimanova.plot.drift` draws them.
    test : MANOVAResult
        The test behind ``pvalue``, with its statistic and components.
    message : str
        Why the check fails, as :func:`~semimanova.testing.assert_no_drift` says it. Empty if it
        passes.
    notes : tuple of str
        Cautions that apply to this result, and the reason if a significant p-value was not counted
        as drift.
    """

    drifted: bool
    pvalue: float
    alpha: float
    breaks: tuple[str, ...]
    columns: ResultTable
    distributions: tuple[Mapping[str, tuple], ...]
    test: MANOVAResult
    message: str
    notes: tuple[str, ...]

    def _fields_to_store(self) -> dict[str, Any]:
        distributions = {str(place): shares for place, shares in enumerate(self.distributions)}
        return super()._fields_to_store() | {"distributions": distributions}

    @classmethod
    def _restored(cls, values: dict[str, Any]) -> dict[str, Any]:
        stored = values["distributions"]
        return values | {
            "columns": ResultTable(columns_from(values["columns"]), values["notes"]),
            "distributions": tuple(stored[key] for key in sorted(stored, key=int)),
            "test": MANOVAResult.from_dict(values["test"]),
        }

    def _verdict(self) -> str:
        if not self.drifted:
            return "no"
        if self.breaks:
            return "yes: a column is broken"
        if self.pvalue <= self.alpha:
            return f"yes: p <= {self.alpha}. {leading_kind(self.test)}"
        if self.columns["adjusted_pvalue"].min() <= BEYOND_DOUBT:
            return "yes: a column has plainly changed"
        return "perhaps: a pass cannot be trusted, for the reason in the notes"

    def _summary(self) -> Summary:
        test = self.test
        columns = self.columns
        sizes = test.group_sizes
        batches = f"{sizes['reference']:,} in the reference, {sizes['new']:,} new"
        if test.n_clusters:
            batches += f", in {test.n_clusters:,} clusters"
        is_clear = columns["is_break"] | (columns["adjusted_pvalue"] <= USUAL_LEVEL)
        rows = [
            ("drifted", self._verdict()),
            ("p-value", f"{self.pvalue:.4g} ({permutations_in_words(test)})"),
            ("rows", batches),
            ("columns", f"{len(is_clear):,}, of which {is_clear.sum():,} stand out"),
        ]
        for place in np.flatnonzero(is_clear)[:COLUMNS_SHOWN]:
            kind = "broken" if columns["is_break"][place] else "changed"
            rows.append((kind, f"{columns['column'][place]}: {columns['change'][place]}"))
        if self.drifted and self.pvalue <= self.alpha and not is_clear.any():
            names = first_few(columns["column"][:WEAK_COLUMNS_SHOWN], str)
            rows.append(("changed", f"the columns only together, and most of all {names}"))
        return Summary(
            f"Has the table drifted? ({test.statistic_name} statistic)", rows, self.notes
        )
