"""Which pairs of groups differ."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from itertools import combinations
from typing import Any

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

_SECONDS_TO_SET_UP = 0.004
# A pair's statistic, p-value and effect sizes.
_NOTHING_FOUND = 0.0, 1.0, dict.fromkeys(KINDS, 0.0)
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
        omnibus statistic, and make the p-values approximate.
    reference : str or number, default=None
        A group, such as the control. Each other group is then compared with this one only.

    Returns
    -------
    ResultTable
        Columns ``group_1`` (the reference, if there is one), ``group_2``, ``statistic``,
        ``pvalue``, ``adjusted_pvalue``, ``effect_size_presence`` and ``effect_size_magnitude``. A
        pair with nothing to test, such as one that shares no stratum, gets p = 1 and a warning.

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
    adjustment = _ADJUSTMENTS[
        check_choice("adjust", "none" if adjust is None else adjust, list(_ADJUSTMENTS))
    ]
    with recorded() as cautions:
        study = checked_study(test, X, y, **design)
        said = {caution.cause for caution in cautions} | {Cause.TIME, Cause.APPROXIMATE}
        columns = _test_pairs(
            test, study, _Pairs(study, _choose_pairs(study, reference)), adjustment, said
        )
        note_approximation(study)
    return ResultTable(columns, notes_of(cautions))


class _Pairs:
    def __init__(self, study: Study, groups: list[tuple[int, int]]) -> None:
        self._study, self.groups = study, groups
        self._members = [np.flatnonzero(study.labels == k) for k in range(len(study.classes))]

    def rows_of(self, index: int) -> NDArray:
        return np.sort(np.concatenate([self._members[group] for group in self.groups[index]]))

    def study_of(self, index: int) -> Study:
        return self._study.take(self.rows_of(index))

    def name_of(self, index: int) -> str:
        return first_few(self._study.classes[list(self.groups[index])])

    def designs(self) -> list[Design]:
        """Pairs of the same sizes share one, unless strata tell them apart."""
        study, known = self._study, {}
        units = study.labels if study.clusters is None else study.plain_design.unit_labels
        sizes = np.bincount(units)
        keys = [
            (sizes[first], sizes[second]) if study.strata is None else (first, second)
            for first, second in self.groups
        ]
        for index, key in enumerate(keys):
            if key not in known:
                known[key] = study.design_of(self.rows_of(index))
        return [known[key] for key in keys]


def _test_pairs(
    test: PermutationMANOVA, study: Study, pairs: _Pairs, adjustment: Callable, said: set
) -> dict[str, NDArray]:
    """``said`` holds the causes that need no further warning for single pairs."""
    n_relabellings = _plan(test, pairs, adjustment)

    # A pair whose p-value is above this may be no finding once it is adjusted.
    level = USUAL_LEVEL / (1 if adjustment is np.copy else len(pairs.groups))
    parts = CautionsOfParts()
    part_names = [f"Groups {pairs.name_of(index)}" for index in range(len(pairs.groups))]
    found = []
    with progress(n_relabellings, bool(test.verbose)):
        for index, name in enumerate(part_names):
            with parts.part(name):
                found.append(_test_pair(test, pairs.study_of(index), level))
    statistics, pvalues, effects = zip(*found, strict=True)
    adjusted = adjustment(np.array(pvalues))
    if len(pairs.groups) > 1:
        # Among many groups, depth can differ in one pair unnoticed. It matters in a finding.
        for index in np.flatnonzero(adjusted <= USUAL_LEVEL).tolist():
            parts.withdraw(part_names[index], Cause.MISSED)
            with parts.part(part_names[index]):
                review_effort(pairs.study_of(index))
    parts.tell(leaving_out=said)
    return {
        "group_1": study.classes[[first for first, _ in pairs.groups]],
        "group_2": study.classes[[second for _, second in pairs.groups]],
        "statistic": np.array(statistics),
        "pvalue": np.array(pvalues),
        "adjusted_pvalue": adjusted,
        **effect_columns(effects),
    }


def _choose_pairs(study: Study, reference: Any) -> list[tuple[int, int]]:
    if reference is None:
        check_n_pairs(len(study.classes))
        return list(combinations(study.shown_order, 2))
    first = check_reference(reference, study.classes)
    return [(first, second) for second in study.shown_order if second != first]


def _plan(test: PermutationMANOVA, pairs: _Pairs, adjustment: Callable[[NDArray], NDArray]) -> int:
    """Warn before the work starts, of its length and of p-values out of reach; count the work."""
    if test.method == "asymptotic":
        return 0
    designs, n_permutations = pairs.designs(), int(test.n_permutations)
    lengths = np.array([design.n_relabellings(n_permutations) for design in designs])
    n_groups = len(np.unique(pairs.groups))
    warn_of_pairs_floor(designs, 1 / (lengths + 1), adjustment, pairs.name_of, n_groups)
    sizes = np.array([len(design.labels) for design in designs])
    typical = pairs.study_of(np.argsort(lengths * sizes, kind="stable")[len(designs) * 3 // 4])
    if typical.values.nnz:
        seconds = estimate_seconds(test, replace(typical, covariates=())) + _SECONDS_TO_SET_UP
        warn_if_slow(test, len(designs) * seconds)
    return len(designs) * n_permutations if typical.covariates else int(lengths.sum())


def _test_pair(
    test: PermutationMANOVA, pair: Study, level: float
) -> tuple[float, float, Mapping[str, float]]:
    if pair.values.nnz == 0 or pair.plain_design.n_partitions == 1:
        why = (
            "hold only zeros"
            if pair.values.nnz == 0
            else "have labels that cannot be permuted in this design"
        )
        warn_of_untestable_pair(why)
        return _NOTHING_FOUND
    try:
        check_separable(pair)
    except InseparableError as error:
        warn_of_untestable_pair("cannot be tested", f" {error}")
        return _NOTHING_FOUND
    with recorded() as cautions:
        review_design(pair)
    result = result_on(test, pair, cautions, pvalue_only=True, level=level)
    return result.statistic, result.pvalue, result.effect_size
