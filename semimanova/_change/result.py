"""The result of the test of change, and its stored form."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._base.messages import USUAL_LEVEL
from .._report.result import Result
from .._report.summary import Summary, listed, permutations_in_words, rows_by_group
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
        Without ``y`` there is one group, ``"all"``.
    n_left_out : mapping of str to int
        For each group, the subjects that were seen at one visit only.
    n_strata : int or None
        The number of strata, if given with groups.
    visits : ResultTable
        A row for each later visit, against the first. Columns ``visit``, ``n_subjects`` (those
        with both), ``statistic``, ``pvalue`` and ``adjusted_pvalue`` (step-down maxT).
    features : ResultTable
        A row for each feature. Columns ``feature``, ``statistic``, ``pvalue``, ``adjusted_pvalue``
        and ``qvalue`` as in :func:`feature_tests`, and ``change_<group>``, or ``change`` without
        groups. That is the mean of (later − first) / (later + first) over the subjects that ever
        had the feature, from each one's own first visit: -1 is a loss in all, and 1 a gain.
    arrivals_pvalue : float or None
        Of the separate test of features that no subject had at first. None without groups.
    arrivals : tuple
        Those of them whose adjusted p-value is at most 0.05, strongest first.
    notes : tuple of str
        Cautions that apply to this result.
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

    def __post_init__(self) -> None:
        """Each table carries the notes. In a pickle of 0.3 the tables are plain dicts."""
        vars(self).update({name: ResultTable(vars(self)[name], self.notes) for name in _TABLES})

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self.__post_init__()

    @classmethod
    def _restored(cls, values: dict[str, Any]) -> dict[str, Any]:
        return values | {name: columns_from(values[name]) for name in _TABLES}

    def _summary(self) -> Summary:
        question = (
            "Do the groups change differently?"
            if len(self.n_subjects) > 1
            else "Do the subjects change?"
        )
        visits = list(next(iter(self.n_subjects.values())))
        rows = [
            ("p-value", f"{self.pvalue:.4g} ({permutations_in_words(self)})"),
            ("statistic", f"{self.statistic:.6g}"),
            ("visits", listed(visits)),
        ]
        rows += rows_by_group(
            "subjects", {name: listed(of.values()) for name, of in self.n_subjects.items()}
        )
        if self.n_strata:
            rows.append(("labels move", f"within {self.n_strata} strata"))
        later = zip(visits[1:], self.visits["adjusted_pvalue"], strict=True)
        adjusted = listed(f"{pvalue:.3g} at {visit}" for visit, pvalue in later)
        rows.append(("by visit", f"adjusted p against {visits[0]}: {adjusted}"))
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
