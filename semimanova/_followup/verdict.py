"""Running a test for an assertion, and deciding whether it holds."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from math import ceil
from typing import Any

from sklearn.base import clone
from sklearn.pipeline import Pipeline

from .._cautions.record import Caution, recorded
from .._cautions.runs import warn_of_few_ranks
from .._input.limits import MAX_RELABELLINGS
from .._input.parameters import check_numbers, refuse
from .._manova import PermutationMANOVA
from .._overall.settings import can, models_of
from .._report.overall_summary import KINDS_OF_DIFFERENCE
from .._results import MANOVAResult
from .._selector import PenaltySelector, final_model
from .._study.layout import Layout
from .._study.study import Study
from . import retests
from .repeated_tests import result_on

_DEFAULT_PERMUTATIONS = 999
# In a combined statistic, one component alone can be outranked by the top rows of the others.
_RANKS_TO_SPARE = 10

Explain = Callable[[PermutationMANOVA, Study, MANOVAResult], str]


@dataclass(frozen=True)
class Claim:
    """What an assertion states: that the groups differ at the level ``alpha``, or do not."""

    should_differ: bool
    alpha: float
    despite: Any

    def holds(self, result: MANOVAResult) -> bool:
        is_significant = result.pvalue <= self.alpha
        return is_significant == self.should_differ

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
    """Run the test, and raise an ``AssertionError`` unless the claim holds and can be trusted."""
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
        if claim.should_differ:
            failure = "No difference between the groups was found"
        else:
            failure = "The groups differ"
        raise AssertionError(f"{failure}: {claim.against_alpha(result)}.\n{details}{notes}")

    distrust = blocking_doubt(claim, result, cautions)
    if not distrust:
        by_position = partial(read_study, ambiguous_by_position=True)
        distrust = failed_retest(claim, test, study, result, cautions, by_position)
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
    """Name the kind of difference for a message, or else the component with the smallest p."""
    if result.r_squared is not None:
        return f"R-squared of the {result.metric} distances: {result.r_squared:.3g}."
    components = result.components
    leading = result.leading_component
    if leading:
        pvalue = components[leading].pvalue
        return f"Kind of change: {KINDS_OF_DIFFERENCE[leading]} ({leading}, p = {pvalue:.4g})."
    strongest = min(components, key=lambda name: components[name].pvalue)
    return f"Strongest component: {strongest} (p = {components[strongest].pvalue:.4g})."


def build_test(alpha: float, options: dict) -> PermutationMANOVA:
    """Build the test for an assertion, by default with enough permutations to reach ``alpha``."""
    if not 0 < check_numbers("alpha", alpha, "above 0 and below 1") < 1:
        refuse("alpha", alpha, "above 0 and below 1")
    for name in options.keys() & {"estimator", "null_estimator"}:
        options[name] = clone(options[name], safe=False)  # nested options would change the caller's
    sets_logs = "log_transform" in options
    log_transform = options.pop("log_transform", None)
    test = PermutationMANOVA(random_state=0).set_params(**options)

    model, null_model = models_of(test)
    if sets_logs:
        _set_log_transform(test, "estimator", model, log_transform)
        if test.null_estimator is not None:
            _set_log_transform(test, "null_estimator", null_model, log_transform)

    if "n_permutations" in options:
        return test
    if _needed_permutations(test, alpha) > _DEFAULT_PERMUTATIONS:
        test.n_permutations = min(ceil(_RANKS_TO_SPARE / alpha) - 1, MAX_RELABELLINGS)
    return test


def _set_log_transform(test: PermutationMANOVA, name: str, model: Any, log_transform: Any) -> None:
    """Set ``log_transform`` on the ``model`` that the test holds as its parameter ``name``."""
    path = name
    if isinstance(model, Pipeline):
        path += f"__{model.steps[-1][0]}"
    if isinstance(final_model(model), PenaltySelector):
        path += "__estimator"
    test.set_params(**{f"{path}__log_transform": log_transform})


def _needed_permutations(test: PermutationMANOVA, alpha: float) -> int:
    """Count the permutations with which a clear difference reaches ``alpha``."""
    ranks = _RANKS_TO_SPARE if can(test, "is_combined") else 1
    return ceil(ranks / alpha - 1e-9) - 1  # rounding must not lift a whole number to the next


def check_reach(test: PermutationMANOVA, layout: Layout, claim: Claim) -> None:
    """Raise an error if no p-value can reach the claim's ``alpha``, and warn if few can."""
    if test.method == "asymptotic":
        return
    design = layout.design
    alpha = claim.alpha
    n_permutations = int(test.n_permutations)
    floor = max(design.min_pvalue(n_permutations), design.floor)
    if floor > alpha:
        if design.floor <= alpha:
            remedy = f"n_permutations={ceil(1 / alpha)} or more"
        else:
            remedy = "more clusters" if design.n_clusters else "more samples"
        raise ValueError(
            f"The smallest p-value possible is {floor:.3g}, so this check cannot reach "
            f"alpha={alpha} whatever the data. Use {remedy}, or a larger alpha."
        )
    needed = _needed_permutations(test, alpha)
    has_too_few = 2 * n_permutations < needed
    if has_too_few and not claim.should_differ and not design.is_enumerated(n_permutations):
        warn_of_few_ranks(n_permutations, needed, alpha)
