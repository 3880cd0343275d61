"""No entry point, option or statistic can be added without a place in the checks."""

import inspect
import re

import numpy as np
import pytest

import semimanova

from .methods import METHODS

MODULES = [m for m in map(semimanova.__getattr__, semimanova.__all__) if inspect.ismodule(m)]
PUBLIC = {
    name: value
    for module in [semimanova, *MODULES]
    if module.__name__ not in ("semimanova.plot", "semimanova.datasets")
    for name in module.__all__
    if callable(value := getattr(module, name))
    if not name.endswith(("Result", "ResultTable", "Warning", "Component"))
}
NO_TEST_OF_Y = {
    "SemicontinuousGaussian": "a model, checked inside the likelihood ratio",
    "ShrunkSemicontinuousGaussian": "the same",
    "PenaltySelector": "the same",
    "Rarefier": "a transformer that never sees y",
    "presence_assumption_test": "a chi-square of the pattern of zeros, with no relabellings",
    "semicontinuous_samples": "a strategy",
    "semicontinuous_studies": "a strategy",
}
RUN_THROUGH = {"drift_test": "assert_no_drift"}
# What every method is given by the strategy or by the checks.
GIVEN = {"X", "y", "strata", "clusters", "covariates", "subjects", "time", "target_type", "test"}
GIVEN |= {
    "n_permutations",
    "random_state",
    "metadata",
    "terms",
    "new",
    "alpha",
    "despite",
    "options",
}
CHANGES_NO_STATISTIC = {
    "n_jobs": "tests/permutation/test_runner.py",
    "verbose": "the same",
    "engine": "tests/model/solvers/test_engines.py",
    "log_transform": "tests/input/test_values.py",
    "method": "Wilks' chi-square takes no design, and is not exact",
    "ignore": "it only leaves columns out",
    "min_features": "it only keeps more of them",
    "tolerance": "it only excuses a rejection",
}


def methods_of(name):
    entry_point = PUBLIC[RUN_THROUGH.get(name, name)]
    return [method for method in METHODS.values() if method.entry_point is entry_point]


@pytest.mark.parametrize("name", sorted(PUBLIC.keys() - NO_TEST_OF_Y.keys()))
def test_every_entry_point_and_option_is_checked(name):
    assert methods_of(name), f"Add {name} to METHODS."
    used = {option for method in methods_of(name) for option in method.options}
    used |= {"reference"} if "drift" in name else set()
    options = inspect.signature(PUBLIC[name]).parameters.keys()
    assert options - used - GIVEN - CHANGES_NO_STATISTIC.keys() == set()


@pytest.mark.parametrize("name", ["PermutationMANOVA", "feature_tests", "assert_no_drift"])
def test_every_statistic_is_checked(name):
    """The error for a misspelt statistic lists them all."""
    arguments = [[1.0], [2.0], [3.0]], [0, 0, 1]
    with pytest.raises(ValueError, match="statistic must be one of") as error:
        METHODS[next(k for k, m in METHODS.items() if m in methods_of(name))].report(
            *map(np.array, arguments), {}, {"statistic": "?"}
        )
    offered = set(re.findall(r"'(\w+)'", str(error.value)))
    default = inspect.signature(PUBLIC[name]).parameters.get("statistic")
    checked = {m.options.get("statistic", default and default.default) for m in methods_of(name)}
    if name == "assert_no_drift":  # it hands the other statistics to the overall test as they are
        checked |= {"likelihood_ratio", "adaptive", "permanova"}
    assert offered == checked
