"""Which pairs of groups differ."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.stats import false_discovery_control

from .._base.messages import USUAL_LEVEL, first_few
from .._base.numerics import usual_float_errors
from .._cautions.causes import Cause
from .._cautions.checks import review_design, review_effort
from .._cautions.record import CautionsOfParts, notes_of, recorded
from .._cautions.runs import note_approximation
from .._input.limits import check_n_pairs
from .._input.parameters import check_choice, check_reference
from .._input.separability import InseparableError, check_separable
from .._manova import PermutationMANOVA
from .._overall.effect_size import KINDS
from .._overall.run import estimate_seconds, warn_if_slow
from .._overall.settings import checked_study
from .._permutation.design import Design
from .._permutation.multiplicity import holm
from .._permutation.progress import progress
from .._report.table import ResultTable
from .._study.study import Study
from .cautions import warn_of_pairs_floor, warn_of_untestable_pair
from .repeated_tests import check_test, effect_columns, result_on

_SECONDS_TO_SET_UP = 0.004  # the test of one pair
_ADJUSTMENTS = {
    "holm": holm,
    "bh": false_discovery_control,
    "fdr_bh": false_discovery_control,
    "none": np.copy,
}


@usual_float_errors()
def pairwise_tests(
    test: PermutationMANOVA,
    X: Any,
    y: Any,
    *,
    strata: Any = None,
    clusters: Any = None,
    adjust: str | None = "holm",
    covariates: Any = None,
    reference: Any = None,
) -> ResultTable:
    """Test every pair of groups, using only those two groups' samples for each test.

    Parameters
    ----------
    test : PermutationMANOVA
        The test to clone for each pair. Only its parameters are used. Even if it was fitted before,
        pass ``strata``, ``clusters`` and ``covariates`` again here.
    X : array-like, DataFrame or sparse matrix of shape (n_samples, n_features)
        Non-negative measurements, with 0 for absent.
    y : array-like of shape (n_samples,)
        Each sample's group.
    strata : array-like of shape (n_samples,), default=None
        Each sample's block, batch or pair. Labels are permuted only within those.
    clusters : array-like of shape (n_samples,), default=None
        Each sample's subject, if subjects were sampled several times. A subject's samples keep one
        label in every permutation.
    adjust : {"holm", "bh", "none"}, default="holm"
        Holm's method controls the family-wise error, and Benjamini and Hochberg's (``"bh"`` or
        ``"fdr_bh"``) the false discovery rate. ``"none"`` or None leaves the p-values unadjusted.
    covariates : array-like, default=None
        Variables to adjust for, such as age or batch, with a row for each sample. They need the
        omnibus statistic or PERMANOVA, and make the p-values approximate.
    reference : str or number, default=None
        A group, such as the control. Each other group is then compared with this one only.

    Returns
    -------
    ResultTable
        Columns ``group_1`` (the reference, if there is one), ``group_2``, ``statistic``,
        ``pvalue``, ``adjusted_pvalue``, ``effect_size_presence`` and ``effect_size_magnitude``. A
        pair with nothing to test, such as one that shares no stratum, gets p = 1 and a warning.
        PERMANOVA adds ``r_squared``, and has no other effect sizes for precomputed distances.

    Examples
    --------
    >>> from semimanova import PermutationMANOVA, pairwise_tests
    >>> from semimanova.datasets import make_semicontinuous
    >>> X, y = make_semicontinuous((5, 5, 5), 40, c1=4, random_state=0)
    >>> pairwise_tests(PermutationMANOVA(), X, y)["adjusted_pvalue"].round(3)
    array([0.024, 0.024, 0.024])
    """
    design = {"strata": strata, "clusters": clusters, "covariates": covariates}
    check_test(test, **design)
    if test.target_type == "continuous":
        raise ValueError('A continuous y has no pairs of groups. Use target_type="groups".')
    if adjust is None:
        adjust = "none"
    adjustment = _ADJUSTMENTS[check_choice("adjust", adjust, list(_ADJUSTMENTS))]
    with recorded() as cautions:
        study = checked_study(test, X, y, **design)
        said = {caution.cause for caution in cautions} | {Cause.TIME, Cause.APPROXIMATE}
        pairs = _Pairs(study, _choose_pairs(study, reference))
        columns = _test_pairs(test, study, pairs, adjustment, said)
        note_approximation(study)
    return ResultTable(columns, notes_of(cautions))


class _PairResult(NamedTuple):
    statistic: float
    pvalue: float
    effect_size: Mapping[str, float]
    r_squared: float | None = 0.0


_NOTHING_FOUND = _PairResult(statistic=0.0, pvalue=1.0, effect_size=dict.fromkeys(KINDS, 0.0))


class _Pairs:
    """The pairs of a study's groups that are tested. ``index`` is a position in ``groups``."""

    def __init__(self, study: Study, groups: list[tuple[int, int]]) -> None:
        self.groups = groups
        self._study = study
        self._rows_by_group = [
            np.flatnonzero(study.labels == group) for group in range(len(study.classes))
        ]

    def rows_of(self, index: int) -> NDArray:
        first, second = self.groups[index]
        return np.sort(np.concatenate([self._rows_by_group[first], self._rows_by_group[second]]))

    def study_of(self, index: int) -> Study:
        return self._study.take(self.rows_of(index))

    def name_of(self, index: int) -> str:
        return first_few(self._study.classes[list(self.groups[index])])

    def designs(self) -> list[Design]:
        """Return each pair's design. Without strata, pairs of the same sizes share one."""
        study = self._study
        unit_labels = study.labels if study.clusters is None else study.plain_design.unit_labels
        sizes = np.bincount(unit_labels)
        known: dict[tuple, Design] = {}
        designs = []
        for index, (first, second) in enumerate(self.groups):
            key = (sizes[first], sizes[second]) if study.strata is None else (first, second)
            if key not in known:
                known[key] = study.design_of(self.rows_of(index))
            designs.append(known[key])
        return designs


def _test_pairs(
    test: PermutationMANOVA, study: Study, pairs: _Pairs, adjustment: Callable, said: set
) -> dict[str, NDArray]:
    """Test each pair, and return the columns of the result.

    ``said`` holds the causes that need no further warning for single pairs.
    """
    n_relabellings = _plan(test, pairs, adjustment)
    n_pairs = len(pairs.groups)
    # A pair whose p-value is above this may be no finding once it is adjusted.
    level = USUAL_LEVEL if adjustment is _ADJUSTMENTS["none"] else USUAL_LEVEL / n_pairs

    parts = CautionsOfParts()
    part_names = [f"Groups {pairs.name_of(index)}" for index in range(n_pairs)]
    results = []
    with progress(n_relabellings, bool(test.verbose)):
        for index, name in enumerate(part_names):
            with parts.part(name):
                results.append(_test_pair(test, pairs.study_of(index), level))
    pvalues = [result.pvalue for result in results]
    adjusted = adjustment(np.array(pvalues))

    if n_pairs > 1:
        # Among many groups, depth can differ in one pair unnoticed. It matters in a finding.
        for index in np.flatnonzero(adjusted <= USUAL_LEVEL).tolist():
            parts.withdraw(part_names[index], Cause.MISSED)
            with parts.part(part_names[index]):
                review_effort(pairs.study_of(index))
    parts.tell(leaving_out=said)
    return {
        "group_1": study.classes[[first for first, _ in pairs.groups]],
        "group_2": study.classes[[second for _, second in pairs.groups]],
        "statistic": np.array([result.statistic for result in results]),
        "pvalue": np.array(pvalues),
        "adjusted_pvalue": adjusted,
        **effect_columns(test, results),
    }


def _choose_pairs(study: Study, reference: Any) -> list[tuple[int, int]]:
    if reference is None:
        check_n_pairs(len(study.classes))
        return list(combinations(study.shown_order, 2))
    first = check_reference(reference, study.classes)
    return [(first, second) for second in study.shown_order if second != first]


def _plan(test: PermutationMANOVA, pairs: _Pairs, adjustment: Callable[[NDArray], NDArray]) -> int:
    """Warn of p-values out of reach and of a long run, and count the relabellings of all pairs."""
    if test.method == "asymptotic":
        return 0
    designs = pairs.designs()
    n_pairs = len(designs)
    n_permutations = int(test.n_permutations)
    n_relabellings = np.array([design.n_relabellings(n_permutations) for design in designs])
    floors = 1 / (n_relabellings + 1)
    n_groups = len(np.unique(pairs.groups))
    warn_of_pairs_floor(designs, floors, adjustment, pairs.name_of, n_groups)

    # The pair at the upper quartile of the work stands for all.
    n_samples = np.array([len(design.labels) for design in designs])
    by_work = np.argsort(n_relabellings * n_samples, kind="stable")
    typical = pairs.study_of(by_work[n_pairs * 3 // 4])
    if not typical.table.is_blank:
        seconds = estimate_seconds(test, replace(typical, covariates=())) + _SECONDS_TO_SET_UP
        warn_if_slow(test, n_pairs * seconds)
    if typical.covariates:
        return n_pairs * n_permutations
    return int(n_relabellings.sum())


def _test_pair(test: PermutationMANOVA, pair: Study, level: float) -> _PairResult:
    if pair.table.is_blank:
        warn_of_untestable_pair("hold only zeros")
        return _NOTHING_FOUND
    if pair.plain_design.n_partitions == 1:
        warn_of_untestable_pair("have labels that cannot be permuted in this design")
        return _NOTHING_FOUND
    try:
        check_separable(pair)
    except InseparableError as error:
        warn_of_untestable_pair("cannot be tested", f" {error}")
        return _NOTHING_FOUND
    with recorded() as cautions:
        review_design(pair)
    result = result_on(test, pair, cautions, pvalue_only=True, level=level)
    return _PairResult(result.statistic, result.pvalue, result.effect_size, result.r_squared)
