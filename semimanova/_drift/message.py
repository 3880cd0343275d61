"""Why a drift check failed, for the assertion."""

from collections.abc import Sequence

from .._overall.verdict import Claim, leading_kind
from .._results import MANOVAResult
from .report import ColumnReport
from .result import COLUMNS_SHOWN

_WEAK_SHOWN = 3


def failure_message(claim: Claim, test: MANOVAResult, reports: Sequence[ColumnReport]) -> str:
    """``reports`` are in their order of rank."""
    # Users match the names of measurements with their quotes, as the manual shows.
    show = str if test.statistic_name == "tabular" else repr
    against_alpha = claim.against_alpha(test)
    if claim.holds(test):
        finding = "is broken" if reports[0].is_break else "has plainly changed"
        lines = [f"The new batch has drifted: a column {finding}, although {against_alpha}."]
    else:
        lines = [f"The new batch has drifted: {against_alpha}.", leading_kind(test)]
    clear = [report for report in reports if report.stands_out]
    lines.append(
        "Columns that stand out:"
        if clear
        else "No single column stands out. Those that changed most:"
    )
    for report in clear[:COLUMNS_SHOWN] or reports[:_WEAK_SHOWN]:
        is_predicate = report.change.startswith(("no longer follows", "follows"))
        lines.append(f"  {show(report.name)}{':' * (not is_predicate)} {report.change}")
    lines += ["  and others"] * (len(clear) > COLUMNS_SHOWN)
    return "\n".join(lines + [f"Note: {note}" for note in test.notes])
