"""Level on null data. ``benchmarks/overall/level.py`` measures it with more replicates."""

import numpy as np
import pytest
from scipy import stats

from semimanova import (
    PenaltySelector,
    PermutationMANOVA,
    SemicontinuousGaussian,
    feature_tests,
    pairwise_tests,
    presence_assumption_test,
)

from .. import transcription as plain
from ..input.entry_points import with_causes
from ..tables import table

pytestmark = [
    pytest.mark.slow,
    pytest.mark.allows("empty samples", "blind spot", "untestable", "resolution"),
]
PER_GROUP = SemicontinuousGaussian(feature_filter="per_group")
TESTS = {
    "pairwise": {},
    "per_group": {"estimator": PenaltySelector(PER_GROUP)},
    "adaptive": {"statistic": "adaptive"},
    "omnibus": {"statistic": "omnibus"},
}


def holds_level(pvalues, alpha=0.05):
    """A valid test fails this one time in a thousand."""
    return (np.array(pvalues) <= alpha).sum() <= stats.binom.ppf(0.999, len(pvalues), alpha)


@pytest.mark.parametrize("name", TESTS)
@pytest.mark.parametrize(
    ("sizes", "p", "zeros", "sd"), [((4, 4, 4), 40, 0.6, 2), ((3, 9), 15, 0.3, 1)]
)
def test_level(name, sizes, p, zeros, sd):
    test = PermutationMANOVA(
        **TESTS[name], n_permutations=19, random_state=np.random.default_rng(0)
    )
    pvalues = [test.fit(*table(sizes, p, zeros, sd, seed=seed)).p_value_ for seed in range(250)]
    assert holds_level(pvalues)
    assert holds_level(pvalues, 0.5)
    assert np.mean(pvalues) < 0.62  # and not by never rejecting


@pytest.mark.parametrize(
    "options",
    [
        *TESTS.values(),
        {"estimator": PenaltySelector(criterion="cv")},
        {"estimator": PenaltySelector(PER_GROUP, criterion="cv")},
        {"estimator": PenaltySelector(per_feature=True)},
    ],
    ids=str,
)
def test_exactly_valid_over_every_way_to_order_the_rows(options):
    """With fixed labels, H₀ makes each split of the rows equally likely: no simulation needed."""
    X, y = table((3, 3), 10, 0.35, sd=2)
    orders = [np.argsort(labels, kind="stable") for labels in plain.all_assignments(y)]
    pvalues = np.array([PermutationMANOVA(**options).fit(X[order], y).p_value_ for order in orders])
    assert len(set(pvalues)) > 5
    assert all(np.mean(pvalues <= p) == pytest.approx(p) for p in pvalues)


@pytest.mark.parametrize("statistic", ["likelihood_ratio", "adaptive", "omnibus"])
@pytest.mark.parametrize("kind", ["strata", "clusters"])
@pytest.mark.allows("missed effect")
@pytest.mark.allows("copies")  # spells, by chance: test_silent_faults.py bounds how often
def test_level_with_block_and_subject_effects(kind, statistic):
    y = np.repeat([0, 1], 12)
    units = np.repeat([0, 1, 0, 1], [10, 2, 2, 10])
    if kind == "clusters":
        units = np.repeat(range(10), [3, 2, 4, 1, 2, 2, 3, 3, 2, 2])
    test = PermutationMANOVA(
        statistic=statistic, n_permutations=19, random_state=np.random.default_rng(0)
    )
    heeded, ignored = [], []
    for seed in range(120):
        X = (
            table((24,), 10, 0.1, seed=seed)[0]
            * table((10,), 10, 0.1, 2, seed=999 + seed)[0][units]
        )
        heeded.append(test.fit(X, y, **{kind: units}).p_value_)
        ignored.append(test.fit(X, y).p_value_)
    assert holds_level(heeded)
    assert not holds_level(ignored)


@pytest.mark.allows("missed effect")
@pytest.mark.allows("composition")
def test_family_wise_error_beside_real_differences():
    test = PermutationMANOVA(statistic="adaptive", n_permutations=199, random_state=0)
    pairs, features, n_hints = [], [], 0
    for seed in range(150):
        X, y = table((5, 5, 5, 5), 20, 0.3, seed=seed)
        X[y == 3, :5] *= 50
        found = pairwise_tests(test, X, y)
        pairs.append(found["adjusted_pvalue"][found["group_2"] != 3].min())
        found, causes = with_causes(feature_tests, X, y, n_permutations=99, random_state=seed)
        features.append(found["adjusted_pvalue"][5:].min())
        n_hints += "composition" in causes
    assert n_hints <= stats.binom.ppf(0.999, 150, 0.01)  # that caution is a test at 0.01
    assert holds_level(pairs)
    assert holds_level(features)


@pytest.mark.parametrize(("sizes", "p"), [((5, 5), 300), ((100, 100), 3)])
def test_level_of_the_assumption_check(sizes, p):
    assert holds_level(
        [presence_assumption_test(*table(sizes, p, 0.4, seed=s))[2] for s in range(400)]
    )


@pytest.mark.allows("immobile")
@pytest.mark.parametrize("target_type", ["groups", "continuous"])
def test_level_under_confounding(target_type):
    rng, heeded, ignored = np.random.default_rng(0), [], []
    test = PermutationMANOVA(
        statistic="omnibus", n_permutations=19, target_type=target_type, random_state=rng
    )
    for seed in range(100):
        z = rng.normal(size=(30, 1))
        X = table((30,), 20, 0, seed=seed)[0] * np.exp(z * rng.normal(size=20))
        X, score = X * (X > 1), z[:, 0] + rng.normal(size=30)
        y = score if target_type == "continuous" else score > np.quantile(score, 0.3)
        heeded.append(test.fit(X, y, covariates=z).p_value_)
        ignored.append(test.fit(X, y).p_value_)
    assert holds_level(heeded)
    assert not holds_level(ignored, 0.3)
