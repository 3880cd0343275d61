"""Every public entry point, each as a function of the input, and a table to give them."""

import copy
import warnings

import numpy as np
import pandas as pd
import polars as pl
import pytest
from scipy import sparse

from semimanova import (
    PenaltySelector,
    PermutationMANOVA,
    SemicontinuousGaussian,
    SemimanovaWarning,
    ShrunkSemicontinuousGaussian,
    contrast_tests,
    feature_tests,
    pairwise_tests,
    presence_assumption_test,
    spread_test,
)
from semimanova._followup.retests import CAUSES
from semimanova.testing import assert_groups_differ, assert_no_group_difference

from ..tables import table

QUIET = pytest.mark.allows("depth", "blind spot", "untestable", "distant centres", "penalty")
STATISTICS = ["likelihood_ratio", "adaptive", "omnibus"]


def numbers_of(result):
    return [
        result.statistic,
        result.pvalue,
        *result.effect_size.values(),
        *result.null_distribution,
    ]


def either_assertion(X, y, **design):
    options = {"alpha": 0.5, "despite": CAUSES, **design}
    try:
        return numbers_of(assert_groups_differ(X, y, **options))
    except AssertionError:
        return numbers_of(assert_no_group_difference(X, y, **options))


def spread(X, y, **design):
    result = spread_test(X, y, n_permutations=19, random_state=0, **design)
    return [result.statistic, result.pvalue, *sorted(result.spread.values())]


def manova(statistic="likelihood_ratio"):
    return PermutationMANOVA(statistic=statistic, n_permutations=19, random_state=0)


# Each gives a list of numbers that depends on all of its input.
TESTS = {
    "likelihood ratio": lambda X, y, **d: numbers_of(manova().test(X, y, **d)),
    "adaptive": lambda X, y, **d: numbers_of(manova("adaptive").test(X, y, **d)),
    "omnibus": lambda X, y, **d: numbers_of(manova("omnibus").test(X, y, **d)),
    "spread": spread,
    "pairs": lambda X, y, **d: pairwise_tests(manova(), X, y, **d)["statistic"],
    "adaptive pairs": lambda X, y, **d: pairwise_tests(manova("adaptive"), X, y, **d)["pvalue"],
    "features": lambda X, y, **d: feature_tests(X, y, random_state=0, **d)["pvalue"],
    "contrasts": lambda X, y, **d: contrast_tests(X, y, random_state=0, **d)["pvalue"],
    "assertions": either_assertion,
}
FITS = {
    **TESTS,
    "model": lambda X, y: [SemicontinuousGaussian().fit(X, y).log_likelihood_],
    "shrunk": lambda X, y: [ShrunkSemicontinuousGaussian().fit(X, y).log_likelihood_],
    "selector": lambda X, y: [PenaltySelector().fit(X, y).best_criterion_],
    "assumption": presence_assumption_test,
}
ENTRIES = {**FITS, "score": lambda X, y: score(X, y)}


def score(table, labels):
    named = isinstance(table, pd.DataFrame | pl.DataFrame) and table.columns[0] == "f0"
    return SemicontinuousGaussian().fit(FRAME if named else X, y).score_samples(table, labels)


def with_causes(function, *arguments, **options):
    """The result, and the message of each cause that was warned of."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", SemimanovaWarning)
        result = function(*arguments, **options)
    return result, {warning.message.cause: str(warning.message) for warning in caught}


def over(entries):
    return pytest.mark.parametrize("run", entries.values(), ids=entries.keys())


X, y = table((6, 6), 5, 0.2, shift=0.5)
X = np.ceil(10 * X)
IDS = [f"s{i}" for i in range(12)]
FRAME = pd.DataFrame(X, index=IDS, columns=[f"f{j}" for j in range(5)])
DESIGN = {"strata": np.arange(12) // 2 % 3, "clusters": np.arange(12) // 2}
TEXT = ["a"] * 6 + ["b"] * 6
SHUFFLE = np.random.default_rng(0).permutation(12)


def with_value(values, value, position=3):
    changed = copy.deepcopy(values)
    changed[position] = value
    return changed


def stored_zeros(values):
    matrix = sparse.csc_matrix(values + 1)
    matrix.data -= 1
    return matrix
