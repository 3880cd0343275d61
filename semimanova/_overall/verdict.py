"""Running a test for an assertion, and deciding whether it holds."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from math import ceil
from typing import Any

from sklearn.base import clone

from .._cautions.causes import Cause
from .._cautions.record import Caution, recorded
from .._cautions.runs import warn_of_few_ranks
from .._input.limits import MAX_RELABELLINGS
from .._input.parameters import check_numbers, refuse
from .._manova import PermutationMANOVA
from .._report.overall_summary import KINDS_OF_DIFFERENCE
from .._results import MANOVAResult
from .._selector import PenaltySelector
from .._study.study import Study
from . import retests
from .repeated_tests import result_on
from .settings import can, models_of

_DEFAULT_PERMUTATIONS = 999
# In a combined statistic, one component alone can be outranked by the top rows of the others.
_RANKS_TO_SPARE = 10

Explain = Callable[[PermutationMANOVA, Study, MANOVAResult], str]


@dataclass(frozen=True)
class Claim:
    should_differ: bool
    alpha: float
    despite: Any
    failure: str
    explain: Explain
    excuse: Callable[[MANOVAResult], str] | None = None  # why a result need not fail, if so

    def holds(self, result: MANOVAResult) -> bool:
        return (result.pvalue <= self.alpha) == self.should_differ

    def fail(self, result: MANOVAResult, details: Callable[[], str]) -> MANOVAResult:
        """Raise, unless there is an excuse, which then becomes a note."""
        __tracebackhide__ = True
        if self.excuse and (excuse := self.excuse(result)):
            return replace(result, notes=(*result.notes, excuse))
        notes = "".join(f"\nNote: {note}" for note in result.notes)
        raise AssertionError(f"{self.failure}: {self.against_alpha(result)}.\n{details()}{notes}")

    def distrust(self, result: MANOVAResult, doubt: Caution, detail: str = "") -> AssertionError:
        return AssertionError(
            f"{self.against_alpha(result)}, but that cannot be trusted.{detail}\n{doubt.message}\n"
            f"If the input is as you meant it, pass despite={doubt.cause.label!r}."
        )

    def doubts(self, result: MANOVAResult, cautions: list[Caution]) -> list[Caution]:
        """Those that count. A missed effect does not, if it would have been excused when found."""
        waived = retests.check_despite(self.despite)
        is_missed = any(caution.cause is Cause.MISSED for caution in cautions)
        if is_missed and self.excuse and self.excuse(result):
            waived.add(Cause.MISSED.label)
        return [caution for caution in cautions if caution.cause.label not in waived]

    def against_alpha(self, result: MANOVAResult) -> str:
        sign = "<=" if result.pvalue <= self.alpha else ">"
        return f"p = {result.pvalue:.4g} {sign} alpha = {self.alpha}"


def check_claim(
    claim: Claim, test: PermutationMANOVA, read_study: Callable[..., Study]
) -> MANOVAResult:
    __tracebackhide__ = True
    retests.check_despite(claim.despite)
    with recorded() as cautions:
        study = read_study()
        check_reach(test, study, claim)
        result = result_on(test, study, cautions, level=claim.alpha)
    if not claim.holds(result):
        with recorded(silently=True):
            return claim.fail(result, lambda: claim.explain(test, study, result))

    doubts = claim.doubts(result, cautions)
    if doubt := retests.blocking(doubts, should_differ=claim.should_differ):
        raise claim.distrust(result, doubt)
    by_position = partial(read_study, ambiguous_by_position=True)
    with recorded(silently=True):
        for doubt, change, other in retests.other_readings(
            doubts, study, by_position, should_differ=claim.should_differ
        ):
            if other is None:
                raise claim.distrust(result, doubt)
            if not claim.holds(reread := result_on(test, other, pvalue_only=True)):
                raise claim.distrust(result, doubt, f" {change}, {claim.against_alpha(reread)}.")
    return result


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


def check_reach(test: PermutationMANOVA, study: Study, claim: Claim) -> None:
    if test.method == "asymptotic":
        return
    design, alpha, n_permutations = study.design, claim.alpha, int(test.n_permutations)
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
