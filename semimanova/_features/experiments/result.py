"""The result of the test of interaction, and its stored form."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..._base.messages import USUAL_LEVEL
from ..._report.result import Result
from ..._report.summary import Summary, listed, permutations_in_words, rows_by_group
from ..._report.table import ResultTable, columns_from


@dataclass(frozen=True, repr=False, eq=False)
class InteractionResult(Result):
    """What :func:`interaction_test` found. It prints as a summary.

    Attributes
    ----------
    statistic : float
        Large values are evidence that the effect of ``y`` differs between the levels of ``by``.
    pvalue : float
        The p-value, which is approximate and never 0.
    exact : bool
        Whether every possible permutation was tried, so that the p-value has no Monte Carlo error.
    n_permutations : int
        The number of random permutations, or of all the possible ones if ``exact``.
    min_pvalue : float
        The smallest p-value that the design and the number of permutations allow.
    monte_carlo_error : float
        The standard error of ``pvalue`` that comes from drawing the permutations at random.
    cell_sizes : mapping of str to mapping of str to int
        The number of samples, by the name of the level and then of the group.
    comparisons : tuple of str
        The pairs of groups whose fold changes are reported, each as ``"<group>_vs_<reference>"``.
    features : ResultTable
        A row for each feature. Its columns are ``feature``, ``statistic``, ``pvalue`` and
        ``qvalue``, which controls the false discovery rate and is the one to report.

        Each comparison has a fold change at each level, in
        ``log2_fold_change_<group>_vs_<reference>_in_<level>``. Its 95% confidence limits are in the
        columns that start with ``ci_low_`` and ``ci_high_`` instead, and are infinite where the
        data set no bound. All three are those of :func:`contrast_tests`.
    n_strata : int or None
        The number of strata, if given.
    n_clusters : int or None
        The number of clusters, if given.
    covariates : tuple of str
        The names of the covariates.
    notes : tuple of str
        Cautions that apply to this result.
    """

    statistic: float
    pvalue: float
    exact: bool
    n_permutations: int
    min_pvalue: float
    monte_carlo_error: float
    cell_sizes: Mapping[str, Mapping[str, int]]
    comparisons: tuple[str, ...]
    features: ResultTable
    n_strata: int | None
    n_clusters: int | None
    covariates: tuple[str, ...]
    notes: tuple[str, ...]

    @classmethod
    def _restored(cls, values: dict[str, Any]) -> dict[str, Any]:
        return values | {"features": ResultTable(columns_from(values["features"]), values["notes"])}

    def _summary(self) -> Summary:
        if self.exact:  # the permutations are all there, but the estimated effect is not exact
            drawn = f"all {self.n_permutations} permutations"
        else:
            drawn = permutations_in_words(self)
        rows = [
            ("p-value", f"{self.pvalue:.4g} (approximate; {drawn})"),
            ("statistic", f"{self.statistic:.6g}"),
            ("groups", listed(next(iter(self.cell_sizes.values())))),
        ]
        sizes = {level: listed(by_group.values()) for level, by_group in self.cell_sizes.items()}
        rows += rows_by_group("samples", sizes)
        if self.covariates:
            rows.append(("adjusted for", ", ".join(self.covariates)))
        if self.n_strata is not None:
            rows.append(("strata", str(self.n_strata)))
        if self.n_clusters is not None:
            rows.append(("clusters", str(self.n_clusters)))
        qvalues = self.features["qvalue"]
        n_found = np.count_nonzero(qvalues <= USUAL_LEVEL)
        rows.append(("features", f"{len(qvalues)}, of which {n_found} at q <= {USUAL_LEVEL}"))
        return Summary("Does the effect of y differ between the levels of by?", rows, self.notes)
