"""MANOVA tests for non-negative data with many zeros, and more features than samples."""

from . import datasets, plot, testing
from ._assumption import AssumptionResult, presence_assumption_test
from ._gaussian import SemicontinuousGaussian
from ._manova import PermutationMANOVA
from ._posthoc import feature_tests, pairwise_tests
from ._results import Component, MANOVAResult
from ._selector import PenaltySelector
from ._warnings import SemimanovaWarning

__version__ = "0.1.0"

__all__ = [
    "AssumptionResult",
    "Component",
    "MANOVAResult",
    "PenaltySelector",
    "PermutationMANOVA",
    "SemicontinuousGaussian",
    "SemimanovaWarning",
    "datasets",
    "feature_tests",
    "pairwise_tests",
    "plot",
    "presence_assumption_test",
    "testing",
]
