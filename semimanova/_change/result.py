"""The result of the test of change, and its stored form."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._base.messages import USUAL_LEVEL
from .._report.result import Result
from .._report.summary import Summary, listed, permutations_in_words, rows_by_group, rows_of_moves
from .._report.table import ResultTable, columns_from

_TABLES = ("visits", "features")


@dataclass(frozen=True, repr=False, eq=False)
class ChangeResult(Result):
    """What :func:`change_test` found. It prints as a summary.

    Attributes
    ----------
    statistic : float
        Large values are evidence that the groups change differently. Without ``y``, they are
        evidence that the subjects change at all.
    pvalue : float
        The p-value, which is never 0.
    exact : bool
        Whether every possible permutation was tried, so that the p-value has no Monte Carlo error.
    n_permutations : int
        The number of random permutations, or of all the possible ones if ``exact``.
    min_pvalue : float
        The smallest p-value that the design and the number of permutations allow.
    monte_carlo_error : float
        The standard error of ``pvalue`` that comes from drawing the permutations at random.
    n_subjects : mapping of str to mapping of str to int
        The number of subjects that were tested, by the name of the group and then of the visit.
        Without groups, the only name of a group is ``"all"``.
    n_left_out : mapping of str to int
        For each group, the number of subjects that were seen at one visit only.
    n_strata : int or None
        The number of strata, if given with groups.
    visits : ResultTable
        A row for each other visit, against the baseline. Columns ``visit``, ``n_subjects`` (how
        many attended both), ``statistic``, ``pvalue`` and ``adjusted_pvalue`` (for the family-wise
        error over visits).
    features : ResultTable
        A row for each feature. Columns ``feature``, ``statistic``, ``pvalue``, ``adjusted_pvalue``
        (for the family-wise error) and ``qvalue`` (for the false discovery rate).

        ``change_<group>`` is the mean of (later − first) / (later + first) over the subjects that
        ever had the feature. So -1 means that all of them lost it, and 1 that all gained it. It is
        not adjusted for strata or covariates. "First" is the baseline or, for a subject that missed
        the baseline, its earliest visit after that.

        ``log2_fold_change_<group>`` is the feature's log₂ fold change from the baseline in that
        group, minus the same in the reference group. It is the average over the later visits, each
        weighted by its precision. It is adjusted for visits, strata and covariates, so read the
        direction of an effect from it. ``ci_low_<group>`` and ``ci_high_<group>`` are its 95%
        confidence limits, which are infinite where the data set no bound.
        ``log2_fold_change_se_<group>`` is half of the distance to the limit on the side of 0. All
        four are NaN if the group's change from the baseline cannot be compared with the reference
        group's at any later visit.

        Without groups, the columns have no suffix. With a continuous ``y``, the fold change is for
        one unit of ``y``. Without ``y``, it is the subjects' mean change.
    arrivals_pvalue : float or None
        The p-value of a separate test of whether arrivals depend on ``y``. An arrival is a feature
        that at least half of the subjects lacked at the baseline, and that more of them had later.
        It is None without ``y``.
    arrivals : tuple
        The arriving features whose adjusted p-value is at most 0.05, strongest first.
    notes : tuple of str
        Cautions that apply to this result.
    baseline : str
        The visit that the others were compared with.
    n_clusters : int or None
        The number of clusters, if given.
    covariates : tuple of str
        The names of the covariates.
    target_type : {"groups", "continuous"}
        Whether ``y`` named groups or was a number.
    """

    statistic: float
    pvalue: float
    exact: bool
    n_permutations: int
    min_pvalue: float
    monte_carlo_error: float
    n_subjects: Mapping[str, Mapping[str, int]]
    n_left_out: Mapping[str, int]
    n_strata: int | None
    visits: ResultTable
    features: ResultTable
    arrivals_pvalue: float | None
    arrivals: tuple[Any, ...]
    notes: tuple[str, ...]
    baseline: str = ""
    n_clusters: int | None = None
    covariates: tuple[str, ...] = ()
    target_type: str = "groups"

    def __post_init__(self) -> None:
        """Give each table the notes. Results of 0.3 have plain dicts, and name no baseline."""
        fields = vars(self)  # the class is frozen
        if not self.baseline:
            fields["baseline"] = self._visit_names()[0]
        for name in _TABLES:
            fields[name] = ResultTable(fields[name], self.notes)

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self.__post_init__()

    @classmethod
    def _restored(cls, values: dict[str, Any]) -> dict[str, Any]:
        """Rebuild the tables and the order of the visits from the stored fields."""
        values = values | {name: columns_from(values[name]) for name in _TABLES}
        # Up to format 4, only the table of visits keeps their order if the keys were sorted. It
        # does not show the place of the baseline, which is then taken as the first.
        n_subjects = values["n_subjects"]
        all_visits = list(next(iter(n_subjects.values())))
        tabled = [str(visit) for visit in values["visits"]["visit"].tolist()]
        in_stored_order = [visit for visit in all_visits if visit in tabled]
        if set(tabled) < set(all_visits) and in_stored_order != tabled:
            order = [visit for visit in all_visits if visit not in tabled] + tabled
            values["n_subjects"] = {
                group: {visit: counts[visit] for visit in order}
                for group, counts in n_subjects.items()
            }
        return values

    def _visit_names(self) -> list[str]:
        counts_of_first_group = next(iter(self.n_subjects.values()))
        return list(counts_of_first_group)

    def _summary(self) -> Summary:
        if self.target_type == "continuous":
            question = "Does the change follow y?"
        elif len(self.n_subjects) > 1:
            question = "Do the groups change differently?"
        else:
            question = "Do the subjects change?"

        visits = self._visit_names()
        prefix = "approximate; " if self.covariates else ""
        rows = [
            ("p-value", f"{self.pvalue:.4g} ({permutations_in_words(self, prefix)})"),
            ("statistic", f"{self.statistic:.6g}"),
            ("visits", listed(visits)),
        ]
        attendance = {group: listed(counts.values()) for group, counts in self.n_subjects.items()}
        rows += rows_by_group("subjects", attendance)
        if self.covariates:
            rows.append(("adjusted for", ", ".join(self.covariates)))
        rows += rows_of_moves(self)

        other_visits = [visit for visit in visits if visit != self.baseline]
        by_visit = zip(other_visits, self.visits["adjusted_pvalue"], strict=True)
        adjusted = listed(f"{pvalue:.3g} at {visit}" for visit, pvalue in by_visit)
        rows.append(("by visit", f"adjusted p against {self.baseline}: {adjusted}"))

        qvalues = self.features["qvalue"]
        n_found = np.count_nonzero(qvalues <= USUAL_LEVEL)
        rows.append(("features", f"{len(qvalues)}, of which {n_found} at q <= {USUAL_LEVEL}"))
        if self.arrivals_pvalue is not None:
            named = f" ({listed(self.arrivals)})" if self.arrivals else ""
            rows.append(("arrivals", f"p = {self.arrivals_pvalue:.4g}{named}"))
        return Summary(question, rows, self.notes)
