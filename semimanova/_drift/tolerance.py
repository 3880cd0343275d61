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
    """The argument ``tolerance``, checked against the ``names`` of the columns."""

    def __init__(self, given: Any, names: Sequence[Any]) -> None:
        self._default = 0.0
        self._by_column: dict[Any, float] = {}
        if not isinstance(given, Mapping):
            self._default = _read_share("tolerance", given)
            return
        unknown = [name for name in given if name not in names]
        if unknown:
            texts = [name for name in unknown if isinstance(name, str)]
            listed = textwrap.shorten(", ".join(map(repr, names)), width=1000)
            raise ValueError(
                f"tolerance= has an entry for {first_few(unknown)}, which is not among the "
                f"columns that are compared: {listed}. {respelling(texts, list(names))}".strip()
            )
        for name, value in given.items():
            self._by_column[name] = _read_share(f"tolerance[{name!r}]", value)

    def covers(self, reports: Sequence[ColumnReport], allowance: float = 0) -> bool:
        """Whether each of these columns has a tolerance, and moved by no more than that."""
        limits = np.array([self._by_column.get(report.name, self._default) for report in reports])
        moves = np.array([report.move for report in reports]) - allowance
        return bool(np.all((limits > 0) & (moves <= limits + _ROUNDING)))

    def described(self, report: ColumnReport) -> ColumnReport:
        """Say of a tolerated change only that it is tolerated, as its details would mislead."""
        if report.is_break or not report.stands_out or not self.covers([report]):
            return report
        words = f"within the tolerance, with a move of {report.move:.2%} of its rows"
        return report._replace(change=words, is_about_relation=False)

    def excuse(
        self, reports: Sequence[ColumnReport], test: MANOVAResult, split: Split, alpha: float
    ) -> str:
        """Say why a rejection does not count, or return "" if it does.

        Columns move by chance too, so only those count that stand out: at ``alpha`` if any do, or
        else at the usual level.
        """
        counted = [report for report in reports if report.adjusted_pvalue <= alpha]
        if not counted:
            counted = [report for report in reports if report.adjusted_pvalue <= USUAL_LEVEL]
        words = f"tolerance={self._default:g}" if self._default else "tolerance for each"
        if counted:
            if not self.covers(counted):
                return ""
            move = max(report.move for report in counted)
            return (
                "The batches differ, but the largest change in a significant column amounts to "
                f"{move:.2%} of its rows, which is within {words}."
            )
        # Many columns have changed a little, or their relations, which no column's move shows.
        if test.leading_component in ("relation", "relations"):
            return ""
        n_new = np.count_nonzero(split.is_new)
        n_old = len(split.is_new) - n_new
        by_chance = np.sqrt(np.log(2 * len(reports)) / 2 * (1 / n_new + 1 / n_old))
        if not self.covers(reports, by_chance):
            return ""
        return (
            "The batches differ, but no single column is significant, and none changed by more "
            f"than {words} plus a margin for chance."
        )


def _read_share(argument: str, value: Any) -> float:
    return float(check_numbers(argument, value, "a share from 0 to 1, or a dict of them", high=1))
