"""The level of every test that takes covariates, under every design that has them.

Without covariates the p-values are exact, which ``tests/checks`` shows without simulation. Blocks,
subjects and the covariate all act on the table, and blocks and the covariate on y too.
"""

from itertools import product

import numpy as np
import pytest
from scipy import stats

from semimanova import PermutationMANOVA, feature_tests, pairwise_tests, term_tests

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::semimanova.SemimanovaWarning")]
N_UNITS, P, N_NULL = 36, 8, 100
DESIGNS = [
    tuple(part for part in parts if part)
    for parts in product(["", "strata"], ["", "clusters"], ["", "continuous"])
] + [("pairs",)]


def draw(design, seed):
    rng, given = np.random.default_rng([seed, DESIGNS.index(design)]), {}
    score, logs = rng.normal(size=N_UNITS), rng.normal(0, 0.3, (N_UNITS, P))
    given["covariates"] = z = rng.normal(size=N_UNITS)
    score, logs = score + z / 2, logs + np.outer(z, rng.normal(0, 0.5, P))
    if "strata" in design or "pairs" in design:
        given["strata"] = block = np.arange(N_UNITS) % (2 if "strata" in design else N_UNITS // 2)
        score += (block / 2 if "strata" in design else 0) - (
            np.bincount(block, score) / np.bincount(block)
        )[block]
        logs += rng.normal(0, 2, (N_UNITS, P))[block]
    y = score if "continuous" in design else (score > np.median(score)).astype(int)
    rows = np.repeat(range(N_UNITS), 2 if "clusters" in design else 1)
    if "clusters" in design:
        given["clusters"] = np.arange(N_UNITS)
    X = np.exp(logs[rows] + rng.normal(0, 0.1, (len(rows), P)))
    return X * (rng.random(X.shape) > 0.05), y[rows], {k: v[rows] for k, v in given.items()}


def whole(X, y, given, **options):
    return PermutationMANOVA(statistic="omnibus", **options).test(X, y, **given).pvalue


def pairs(X, y, given, **options):
    test = PermutationMANOVA(statistic="omnibus", **options)
    return pairwise_tests(test, X, y, **given)["pvalue"][0]


def terms(X, y, given, target_type, **options):
    metadata = {"y": y if target_type == "continuous" else y == 1, "z": given.pop("covariates")}
    test = PermutationMANOVA(statistic="omnibus", **options)
    return term_tests(test, X, metadata, terms="y", **given)["pvalue"][0]


def features(statistic):
    def smallest(X, y, given, **options):
        return feature_tests(X, y, **given, **options, statistic=statistic)["adjusted_pvalue"].min()

    return smallest


METHODS = {"whole": whole, **{name: features(name) for name in ("two_part", "moderated")}}


def pvalue(method, design, seed):
    target_type = "continuous" if "continuous" in design else "groups"
    options = {"n_permutations": 19, "random_state": seed, "target_type": target_type}
    return method(*draw(design, seed), **options)


@pytest.mark.parametrize("name", METHODS)
def test_keeps_its_level(name):
    """In each design and over all of them. A valid test fails one time in about a thousand.

    That allows a level of 0.16 in one design, and of 0.077 over all.
    """
    found = np.array([[pvalue(METHODS[name], d, s) for s in range(N_NULL)] for d in DESIGNS])
    for alpha in (0.05, 0.25):
        rejections = dict(zip(DESIGNS, (found <= alpha).sum(axis=1), strict=True))
        most = stats.binom.isf(3e-4 / len(DESIGNS), N_NULL, alpha)
        assert {design: n for design, n in rejections.items() if n > most} == {}
        assert sum(rejections.values()) <= stats.binom.isf(3e-4, found.size, alpha)
    assert found.mean() < 0.6  # and not by never rejecting


@pytest.mark.parametrize("design", DESIGNS, ids=str)
def test_pairs_and_terms_are_the_overall_test_and_share_its_level(design):
    for seed in range(3):
        expected = pvalue(whole, design, seed)
        assert pvalue(terms, design, seed) == expected
        assert "continuous" in design or pvalue(pairs, design, seed) == expected
