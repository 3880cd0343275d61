"""How far each column may move before a rejection fails the check."""

import textwrap
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from .._base.messages import USUAL_LEVEL, first_few
from .._input.alignment import respelling
from .._input.parameters import check_numbers
from .._results import MANOVAResult
from .batches import Split
from .report import ColumnReport

_ROUNDING = 1e-12


class Tolerance:
    def __init__(self, given: Any, names: Sequence[Any]) -> None:
        def share(name: str, value: Any) -> float:
            return float(
                check_numbers(name, value, "a share from 0 to 1, or a dict of them", high=1)
            )

        self._default, self._by_column = 0.0, {}
        if not isinstance(given, Mapping):
            self._default = share("tolerance", given)
            return
        if unknown := [name for name in given if name not in names]:
            texts = [name for name in unknown if isinstance(name, str)]
            listed = textwrap.shorten(", ".join(map(repr, names)), width=1000)
            raise ValueError(
                f"tolerance= has an entry for {first_few(unknown)}, which is not among the "
                f"columns that are compared: {listed}. {respelling(texts, list(names))}".strip()
            )
        self._by_column = {name: share(f"tolerance[{name!r}]", x) for name, x in given.items()}

    def covers(self, reports: Sequence[ColumnReport], allowance: float = 0) -> bool:
        """Whether each of these columns has a tolerance, and moved by no more than that."""
        limits = np.array([self._by_column.get(report.name, self._default) for report in reports])
        moves = np.array([report.move for report in reports]) - allowance
        return bool(np.all((limits > 0) & (moves <= limits + _ROUNDING)))

    def described(self, report: ColumnReport) -> ColumnReport:
        """A trivial change can be significant, and its description would then only mislead."""
        if report.is_break or not report.stands_out or not self.covers([report]):
            return report
        words = f"within the tolerance, with a move of {report.move:.2%} of its rows"
        return report._replace(change=words, is_about_relation=False)

    def excuse(
        self, reports: Sequence[ColumnReport], test: MANOVAResult, split: Split, alpha: float
    ) -> str:
        """Why a rejection does not count, if so. Columns move by chance too, so only those count
        that stand out: at ``alpha`` if any do, or else at the usual level."""
        counted = [report for report in reports if report.adjusted_pvalue <= alpha]
        counted = counted or [report for report in reports if report.adjusted_pvalue <= USUAL_LEVEL]
        words = "tolerance" + (f"={self._default:g}" if self._default else " for each")
        if counted:
            move = max(report.move for report in counted)
            return self.covers(counted) * (
                "The batches differ, but the largest change in a significant column amounts to "
                f"{move:.2%} of its rows, which is within {words}."
            )
        # Many columns have changed a little, or their relations, which no column's move shows.
        n_new, n = np.count_nonzero(split.is_new), len(split.is_new)
        by_chance = np.sqrt(np.log(2 * len(reports)) / 2 * (1 / n_new + 1 / (n - n_new)))
        if test.leading_component in ("relation", "relations"):
            return ""
        return self.covers(reports, by_chance) * (
            "The batches differ, but no single column is significant, and none changed by more "
            f"than {words} plus a margin for chance."
        )
