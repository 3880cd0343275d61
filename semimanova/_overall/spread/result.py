"""The result of the test of spread."""

from collections.abc import Mapping
from dataclasses import dataclass

from ..._report.result import Result
from ..._report.summary import Summary, rows_by_group


@dataclass(frozen=True, repr=False)
class SpreadResult(Result):
    """What :func:`spread_test` found. It prints as a summary.

    Attributes
    ----------
    statistic : float
        The fraction of the variance in the samples' distances to their group's centre that the
        groups explain (an R²).
    pvalue : float
        The p-value, which is never 0.
    spread : mapping of str to float
        The mean distance of each group's samples from their centre, by the group's name. With a
        metric, it is in that metric's unit, and equals the mean of vegan's ``betadisper``. Without
        one, the unit is the root mean square distance of all samples from the overall centre.
    exact : bool
        Whether every possible permutation was tried, so that the p-value has no Monte Carlo error.
    notes : tuple of str
        Cautions that apply to this result.
    metric : str or None
        The distance, if one was given.
    """

    statistic: float
    pvalue: float
    spread: Mapping[str, float]
    exact: bool
    notes: tuple[str, ...]
    metric: str | None = None

    def _summary(self) -> Summary:
        source = "exact" if self.exact else "random permutations"
        spreads = {group: f"{distance:.3g}" for group, distance in self.spread.items()}
        rows = [
            ("p-value", f"{self.pvalue:.4g} ({source})"),
            ("statistic", f"{self.statistic:.6g}"),
            *rows_by_group("spread", spreads),
        ]
        if self.metric is not None:
            rows.append(("distance", self.metric))
        return Summary("Do the groups differ in spread?", rows, self.notes)
