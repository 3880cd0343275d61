"""Every statistic and follow-up under every design: it finds a plain effect, and keeps its level.

Blocks, subjects and the covariate all act on the table, and blocks and the covariate on y too.
"""

from itertools import product

import numpy as np
import pytest
from scipy import stats

from semimanova import PermutationMANOVA, feature_tests, pairwise_tests, spread_test, term_tests

pytestmark = pytest.mark.filterwarnings("ignore::semimanova.SemimanovaWarning")
N_UNITS, P, N_NULL = 36, 8, 16
DESIGNS = [
    tuple(part for part in parts if part)
    for parts in product(["", "strata"], ["", "clusters"], ["", "covariates"], ["", "continuous"])
] + [("pairs",), ("pairs", "continuous"), ("pairs", "covariates")]


def draw(design, effect, seed):
    """``effect`` is None, "shift" (of the first three features) or "spread" (of all)."""
    rng, given = np.random.default_rng([seed, DESIGNS.index(design)]), {}
    score, logs = rng.normal(size=N_UNITS), rng.normal(0, 0.3, (N_UNITS, P))
    if "covariates" in design:
        given["covariates"] = z = rng.normal(size=N_UNITS)
        score, logs = score + z / 2, logs + np.outer(z, rng.normal(0, 0.5, P))
    if "strata" in design or "pairs" in design:
        given["strata"] = block = np.arange(N_UNITS) % (2 if "strata" in design else N_UNITS // 2)
        score += (block / 2 if "strata" in design else 0) - (
            np.bincount(block, score) / np.bincount(block)
        )[block]
        logs += rng.normal(0, 2, (N_UNITS, P))[block]
    y = score if "continuous" in design else (score > np.median(score)).astype(int)
    if effect == "shift":
        logs[:, :3] += np.outer(y, [2, -2, 2])
    elif effect == "spread":
        logs += y[:, None] * rng.normal(0, 5, logs.shape)
    rows = np.repeat(range(N_UNITS), 2 if "clusters" in design else 1)
    if "clusters" in design:
        given["clusters"] = np.arange(N_UNITS)
    X = np.exp(logs[rows] + rng.normal(0, 0.1, (len(rows), P)))
    return X * (rng.random(X.shape) > 0.05), y[rows], {k: v[rows] for k, v in given.items()}


def whole(statistic):
    return lambda X, y, given, **o: (
        PermutationMANOVA(statistic=statistic, **o).test(X, y, **given).pvalue
    )


def pairs(statistic):
    return lambda X, y, given, **o: pairwise_tests(
        PermutationMANOVA(statistic=statistic, **o), X, y, **given
    )["pvalue"][0]


def features(**choices):
    return lambda X, y, given, **o: feature_tests(X, y, **given, **o, **choices)[
        "adjusted_pvalue"
    ].min()


def terms(X, y, given, target_type, **options):
    metadata = {"y": y if target_type == "continuous" else y == 1}
    metadata |= {"z": given.pop("covariates")} if "covariates" in given else {}
    test = PermutationMANOVA(statistic="omnibus", **options)
    return term_tests(test, X, metadata, terms="y", **given)["pvalue"][0]


def spread(X, y, given, target_type, **options):
    return spread_test(X, y, **given, **options).pvalue


ONLY_OMNIBUS = {"covariates", "continuous"}
# Each way to test, and the parts of a design that it refuses.
METHODS = {
    "likelihood ratio": (whole("likelihood_ratio"), ONLY_OMNIBUS),
    "adaptive": (whole("adaptive"), ONLY_OMNIBUS),
    "omnibus": (whole("omnibus"), set()),
    "likelihood ratio pairs": (pairs("likelihood_ratio"), ONLY_OMNIBUS),
    "adaptive pairs": (pairs("adaptive"), ONLY_OMNIBUS),
    "omnibus pairs": (pairs("omnibus"), {"continuous"}),
    "features": (features(), set()),
    "omnibus features": (features(statistic="omnibus"), set()),
    "terms": (terms, set()),
    "spread": (spread, ONLY_OMNIBUS),
}
GRID = [(m, d) for m, (_, refused) in METHODS.items() for d in DESIGNS if not refused & set(d)]


def pvalue(method, design, effect, seed, n_permutations):
    target_type = "continuous" if "continuous" in design else "groups"
    options = {"n_permutations": n_permutations, "random_state": seed, "target_type": target_type}
    return METHODS[method][0](*draw(design, effect, seed), **options)


@pytest.mark.parametrize(("method", "design"), GRID, ids=str)
def test_finds_a_planted_effect(method, design):
    effect = "spread" if method == "spread" else "shift"
    found = [pvalue(method, design, effect, seed, 199) for seed in range(2)]
    if method.startswith("likelihood ratio") and max(found) > 0.02:
        X, y, given = draw(design, effect, 0)  # the paper's statistic may miss it, and says so
        notes = PermutationMANOVA(n_permutations=1).test(X, y, **given).notes
        assert any("does not remove the strata's own differences" in note for note in notes)
    else:
        assert max(found) <= 0.02


@pytest.mark.parametrize("method", METHODS)
def test_keeps_its_level(method):
    """In each design and over all of them. A valid test fails one time in about a thousand."""
    designs = [design for name, design in GRID if name == method]
    found = np.array([[pvalue(method, d, None, s, 19) for s in range(N_NULL)] for d in designs])
    for alpha in (0.05, 0.25):
        rejections = dict(zip(designs, (found <= alpha).sum(axis=1), strict=True))
        most = stats.binom.isf(3e-4 / len(designs), N_NULL, alpha)
        assert {design: n for design, n in rejections.items() if n > most} == {}
        assert sum(rejections.values()) <= stats.binom.isf(3e-4, found.size, alpha)
    assert found.mean() < 0.68  # and not by never rejecting
