"""Running a test for an assertion, and deciding whether it holds."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from math import ceil
from typing import Any

from sklearn.base import clone

from .._cautions.record import Caution, recorded
from .._cautions.runs import warn_of_few_ranks
from .._input.limits import MAX_RELABELLINGS
from .._input.parameters import check_numbers, refuse
from .._manova import PermutationMANOVA
from .._overall.settings import can, models_of
from .._report.overall_summary import KINDS_OF_DIFFERENCE
from .._results import MANOVAResult
from .._selector import PenaltySelector
from .._study.layout import Layout
from .._study.study import Study
from . import retests
from .repeated_tests import result_on

_DEFAULT_PERMUTATIONS = 999
# In a combined statistic, one component alone can be outranked by the top rows of the others.
_RANKS_TO_SPARE = 10

_FAILURES = {True: "No difference between the groups was found", False: "The groups differ"}

Explain = Callable[[PermutationMANOVA, Study, MANOVAResult], str]


@dataclass(frozen=True)
class Claim:
    should_differ: bool
    alpha: float
    despite: Any

    def holds(self, result: MANOVAResult) -> bool:
        return (result.pvalue <= self.alpha) == self.should_differ

    def doubts_among(self, cautions: list[Caution]) -> list[Caution]:
        """Return the cautions that the user has not waived."""
        waived = retests.check_despite(self.despite)
        return [caution for caution in cautions if caution.cause.label not in waived]

    def against_alpha(self, result: MANOVAResult) -> str:
        sign = "<=" if result.pvalue <= self.alpha else ">"
        return f"p = {result.pvalue:.4g} {sign} alpha = {self.alpha}"


def check_claim(
    claim: Claim, test: PermutationMANOVA, read_study: Callable[..., Study], explain: Explain
) -> MANOVAResult:
    __tracebackhide__ = True
    retests.check_despite(claim.despite)
    with recorded() as cautions:
        study = read_study()
        check_reach(test, study, claim)
        result = result_on(test, study, cautions, level=claim.alpha)
    if not claim.holds(result):
        with recorded(silently=True):
            details = explain(test, study, result)
        notes = "".join(f"\nNote: {note}" for note in result.notes)
        failure = _FAILURES[claim.should_differ]
        raise AssertionError(f"{failure}: {claim.against_alpha(result)}.\n{details}{notes}")
    by_position = partial(read_study, ambiguous_by_position=True)
    distrust = blocking_doubt(claim, result, cautions)
    distrust = distrust or failed_retest(claim, test, study, result, cautions, by_position)
    if distrust:
        raise AssertionError(distrust)
    return result


def blocking_doubt(claim: Claim, result: MANOVAResult, cautions: list[Caution]) -> str:
    """Say why a claim that holds cannot be trusted, if a caution can explain it. Else return ""."""
    doubt = retests.blocking(claim.doubts_among(cautions), should_differ=claim.should_differ)
    return _distrust(claim, result, doubt) if doubt else ""


def failed_retest(
    claim: Claim,
    test: PermutationMANOVA,
    study: Study,
    result: MANOVAResult,
    cautions: list[Caution],
    by_position: Callable[[], Study] | None = None,
) -> str:
    """Test the data as if each doubt were right. Say why the claim then fails, or return "".

    ``by_position`` reads the study again, with an ambiguous index taken as positions.
    """
    doubts = claim.doubts_among(cautions)
    readings = retests.other_readings(doubts, study, by_position, should_differ=claim.should_differ)
    with recorded(silently=True):
        for doubt, change, other in readings:
            if other is None:
                return _distrust(claim, result, doubt)
            retest = result_on(test, other, pvalue_only=True)
            if not claim.holds(retest):
                return _distrust(claim, result, doubt, f" {change}, {claim.against_alpha(retest)}.")
    return ""


def _distrust(claim: Claim, result: MANOVAResult, doubt: Caution, detail: str = "") -> str:
    return (
        f"{claim.against_alpha(result)}, but that cannot be trusted.{detail}\n{doubt.message}\n"
        f"If the input is as you meant it, pass despite={doubt.cause.label!r}."
    )


def leading_kind(result: MANOVAResult) -> str:
    if name := result.leading_component:
        pvalue = result.components[name].pvalue
        return f"Kind of change: {KINDS_OF_DIFFERENCE[name]} ({name}, p = {pvalue:.4g})."
    name, part = min(result.components.items(), key=lambda item: item[1].pvalue)
    return f"Strongest component: {name} (p = {part.pvalue:.4g})."


def build_test(alpha: float, options: dict) -> PermutationMANOVA:
    if not 0 < check_numbers("alpha", alpha, "above 0 and below 1") < 1:
        refuse("alpha", alpha, "above 0 and below 1")
    for name in options.keys() & {"estimator", "null_estimator"}:
        options[name] = clone(options[name], safe=False)  # nested options would change the caller's
    logs = {"log_transform": options.pop("log_transform")} if "log_transform" in options else {}
    test = PermutationMANOVA(random_state=0).set_params(**options)
    for name, model in zip(("estimator", "null_estimator"), models_of(test), strict=True):
        if logs and (name == "estimator" or test.null_estimator is not None):
            path = f"{name}__estimator" if isinstance(model, PenaltySelector) else name
            test.set_params(**{f"{path}__log_transform": logs["log_transform"]})
    if (
        "n_permutations" not in options
        and _needed_permutations(test, alpha) > _DEFAULT_PERMUTATIONS
    ):
        test.n_permutations = min(ceil(_RANKS_TO_SPARE / alpha) - 1, MAX_RELABELLINGS)
    return test


def _needed_permutations(test: PermutationMANOVA, alpha: float) -> int:
    ranks = _RANKS_TO_SPARE if can(test, "is_combined") else 1
    return ceil(ranks / alpha - 1e-9) - 1


def check_reach(test: PermutationMANOVA, layout: Layout, claim: Claim) -> None:
    if test.method == "asymptotic":
        return
    design, alpha, n_permutations = layout.design, claim.alpha, int(test.n_permutations)
    if (floor := max(design.min_pvalue(n_permutations), design.floor)) > alpha:
        remedy = "more clusters" if design.n_clusters else "more samples"
        if design.floor <= alpha:
            remedy = f"n_permutations={ceil(1 / alpha)} or more"
        raise ValueError(
            f"The smallest p-value possible is {floor:.3g}, so this check cannot reach "
            f"alpha={alpha} whatever the data. Use {remedy}, or a larger alpha."
        )
    needed = _needed_permutations(test, alpha)
    if 2 * n_permutations < needed and not (
        claim.should_differ or design.is_enumerated(n_permutations)
    ):
        warn_of_few_ranks(n_permutations, needed, alpha)
