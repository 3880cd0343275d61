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
        Large values are evidence that the groups change differently, or without groups, at all.
    pvalue : float
        In (0, 1].
    exact : bool
        Whether every distinct partition was evaluated.
    n_permutations : int
        The number of relabellings, or of partitions if ``exact``.
    min_pvalue : float
        The smallest p-value that the design and the number of permutations allow.
    monte_carlo_error : float
        The standard error of ``pvalue`` that comes from drawing relabellings at random.
    n_subjects : mapping of str to mapping of str to int
        For each group and each visit, by their names as text, the subjects that were tested.
        Without groups there is one, ``"all"``.
    n_left_out : mapping of str to int
        For each group, the subjects that were seen at one visit only.
    n_strata : int or None
        The number of strata, if given with groups.
    visits : ResultTable
        A row for each other visit, against the baseline. Columns ``visit``, ``n_subjects`` (those
        with both), ``statistic``, ``pvalue`` and ``adjusted_pvalue`` (step-down maxT).
    features : ResultTable
        A row for each feature. Columns ``feature``, ``statistic``, ``pvalue``, ``adjusted_pvalue``
        (for the family-wise error) and ``qvalue`` (for the false discovery rate).

        ``change_<group>`` is as observed: the mean of (later − first) / (later + first) over the
        subjects that ever had the feature, where -1 is a loss in all, and 1 a gain. It starts from
        the baseline, or from a subject's own first visit after that.

        ``log2_fold_change_<group>`` is how much more the feature changed from the baseline than in
        the reference group. It is the average over the later visits, each weighted by its
        precision. It is net of visits, strata and covariates, so read the direction of an effect
        from it. ``log2_fold_change_se_<group>`` is its standard error. Both compare log₂(x + c),
        where c is the limit of detection, and are NaN for a group that is never compared with the
        reference since the baseline.

        Without groups, the columns have no suffix. The fold change is then that for one unit of a
        continuous ``y``, or without ``y``, the change itself.
    arrivals_pvalue : float or None
        Of the separate test of features that at least half of the subjects lacked at the baseline,
        and that became more common. None without ``y``.
    arrivals : tuple
        Those of them whose adjusted p-value is at most 0.05, strongest first.
    notes : tuple of str
        Cautions that apply to this result.
    baseline : str
        The visit that the others were compared with.
    n_clusters : int or None
        The number of clusters, if given.
    covariates : tuple of str
        The names of the covariates.
    target_type : {"groups", "continuous"}
        What ``y`` was taken for.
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
        """Each table carries the notes. Results of 0.3 have plain dicts, and name no baseline."""
        vars(self)["baseline"] = self.baseline or self._visit_names()[0]
        vars(self).update({name: ResultTable(vars(self)[name], self.notes) for name in _TABLES})

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self.__post_init__()

    @classmethod
    def _restored(cls, values: dict[str, Any]) -> dict[str, Any]:
        return values | {name: columns_from(values[name]) for name in _TABLES}

    def _visit_names(self) -> list[str]:
        return list(next(iter(self.n_subjects.values())))

    def _summary(self) -> Summary:
        question = "Do the subjects change?"
        if self.target_type == "continuous":
            question = "Does the change follow y?"
        elif len(self.n_subjects) > 1:
            question = "Do the groups change differently?"
        visits, source = (
            self._visit_names(),
            permutations_in_words(self, "approximate; " * bool(self.covariates)),
        )
        rows = [
            ("p-value", f"{self.pvalue:.4g} ({source})"),
            ("statistic", f"{self.statistic:.6g}"),
            ("visits", listed(visits)),
        ]
        rows += rows_by_group(
            "subjects", {name: listed(of.values()) for name, of in self.n_subjects.items()}
        )
        if self.covariates:
            rows.append(("adjusted for", ", ".join(self.covariates)))
        rows += rows_of_moves(self)
        others = zip(
            [v for v in visits if v != self.baseline], self.visits["adjusted_pvalue"], strict=True
        )
        adjusted = listed(f"{pvalue:.3g} at {visit}" for visit, pvalue in others)
        rows.append(("by visit", f"adjusted p against {self.baseline}: {adjusted}"))
        n_found = np.count_nonzero(self.features["qvalue"] <= USUAL_LEVEL)
        rows.append(
            (
                "features",
                f"{len(self.features['qvalue'])}, of which {n_found} at q <= {USUAL_LEVEL}",
            )
        )
        if self.arrivals_pvalue is not None:
            named = f" ({listed(self.arrivals)})" if self.arrivals else ""
            rows.append(("arrivals", f"p = {self.arrivals_pvalue:.4g}{named}"))
        return Summary(question, rows, self.notes)
