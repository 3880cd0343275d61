import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from semimanova import PenaltySelector, PermutationMANOVA, SemicontinuousGaussian
from semimanova.testing import semicontinuous_samples

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::semimanova.SemimanovaWarning")]

continuous = semicontinuous_samples(awkward=False, min_group_size=1)
generators = st.integers(0, 1000).map(np.random.default_rng)
TESTS = {
    "default": {},
    "per_group": {"estimator": PenaltySelector(SemicontinuousGaussian(feature_filter="per_group"))},
    "variance": {"estimator": PenaltySelector(SemicontinuousGaussian(penalty_target="variance"))},
    "cv": {"estimator": PenaltySelector(criterion="cv", cv=3)},
    "adaptive": {"statistic": "adaptive"},
    "omnibus": {"statistic": "omnibus"},
}


def statistics(name, X, y):
    result = PermutationMANOVA(**TESTS[name], n_permutations=1).test(X, y)
    return [part.statistic for part in result.components.values()]


@pytest.mark.parametrize("name", TESTS)
@given(continuous, generators)
def test_row_order_group_names_and_units(name, sample, rng):
    X, y = sample
    order, names = rng.permutation(len(y)), rng.permutation(list("abcd"))
    units = rng.lognormal(0, 5, 1 if name == "omnibus" else X.shape[1])
    changed = X[order] * units, names[y[order]]
    assert statistics(name, *changed) == pytest.approx(statistics(name, X, y), rel=1e-6, abs=1e-7)


@pytest.mark.parametrize("name", ["default", "adaptive", "omnibus"])
@given(continuous, generators)
def test_column_order(name, sample, rng):
    X, y = sample
    shuffled = statistics(name, rng.permutation(X, axis=1), y)
    assert shuffled == pytest.approx(statistics(name, X, y), abs=1e-7)


@pytest.mark.parametrize("name", TESTS)
@given(st.data(), generators)
def test_exact_pvalue_ignores_row_order(name, data, rng):
    largest = 3 if name == "cv" else 4  # each of its partitions takes several fits
    X, y = data.draw(semicontinuous_samples(max_groups=2, max_group_size=largest))
    order, test = rng.permutation(len(y)), PermutationMANOVA(**TESTS[name])
    assert test.test(X[order], 1 - y[order]).pvalue == test.test(X, y).pvalue
