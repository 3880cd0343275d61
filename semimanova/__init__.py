"""MANOVA tests for non-negative data with many zeros, and more features than samples."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from . import datasets, feature_selection, plot, preprocessing, testing
    from ._assumption import presence_assumption_test
    from ._cautions.record import SemimanovaWarning
    from ._change.procedure import change_test
    from ._change.result import ChangeResult
    from ._drift.check import drift_test
    from ._drift.result import DriftResult
    from ._features.experiments.contrasts import contrast_tests
    from ._features.experiments.interaction import interaction_test
    from ._features.experiments.result import InteractionResult
    from ._features.procedure import feature_tests
    from ._followup.pairs import pairwise_tests
    from ._followup.terms import term_tests
    from ._gaussian import SemicontinuousGaussian
    from ._manova import PermutationMANOVA
    from ._overall.spread.procedure import spread_test
    from ._overall.spread.result import SpreadResult
    from ._report.table import ResultTable
    from ._results import AssumptionResult, Component, MANOVAResult
    from ._selector import PenaltySelector
    from ._shrunk_gaussian import ShrunkSemicontinuousGaussian

__version__ = "0.5.0"

__all__ = [
    "AssumptionResult",
    "ChangeResult",
    "Component",
    "DriftResult",
    "InteractionResult",
    "MANOVAResult",
    "PenaltySelector",
    "PermutationMANOVA",
    "ResultTable",
    "SemicontinuousGaussian",
    "SemimanovaWarning",
    "ShrunkSemicontinuousGaussian",
    "SpreadResult",
    "change_test",
    "contrast_tests",
    "datasets",
    "drift_test",
    "feature_selection",
    "feature_tests",
    "interaction_test",
    "pairwise_tests",
    "plot",
    "preprocessing",
    "presence_assumption_test",
    "spread_test",
    "term_tests",
    "testing",
]

# Names load on first use. Workers need only the numerical code, and start three times sooner
# without scikit-learn.
_HOMES = {
    "AssumptionResult": "_results",
    "ChangeResult": "_change.result",
    "Component": "_results",
    "DriftResult": "_drift.result",
    "InteractionResult": "_features.experiments.result",
    "MANOVAResult": "_results",
    "PenaltySelector": "_selector",
    "PermutationMANOVA": "_manova",
    "ResultTable": "_report.table",
    "SemicontinuousGaussian": "_gaussian",
    "SemimanovaWarning": "_cautions.record",
    "ShrunkSemicontinuousGaussian": "_shrunk_gaussian",
    "SpreadResult": "_overall.spread.result",
    "change_test": "_change.procedure",
    "contrast_tests": "_features.experiments.contrasts",
    "drift_test": "_drift.check",
    "feature_tests": "_features.procedure",
    "interaction_test": "_features.experiments.interaction",
    "pairwise_tests": "_followup.pairs",
    "presence_assumption_test": "_assumption",
    "spread_test": "_overall.spread.procedure",
    "term_tests": "_followup.terms",
}

if not TYPE_CHECKING:  # so that type checkers still catch a misspelt name

    def __getattr__(name: str) -> Any:
        if name not in __all__:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        module = import_module(f".{_HOMES.get(name, name)}", __name__)
        return getattr(module, name) if name in _HOMES else module


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
