import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.base import clone
from statsmodels.stats.multitest import multipletests

from semimanova import PermutationMANOVA, SemimanovaWarning, feature_tests, pairwise_tests

from . import transcription as plain
from .tables import table


@pytest.mark.parametrize("statistic", ["likelihood_ratio", "adaptive"])
@pytest.mark.parametrize(
    "design", [{}, {"strata": np.arange(18) % 3}, {"clusters": np.arange(18) // 2}], ids=str
)
def test_each_pair_is_the_test_on_its_own_samples(design, statistic):
    X, codes = table((6, 6, 6), 10, 0.2, shift=0.5)
    y = np.array(["z", "a", "m"])[codes]
    test = PermutationMANOVA(statistic=statistic, n_permutations=99, random_state=0)
    pairs = pd.DataFrame(pairwise_tests(test, X, y, **design))
    assert (pairs.group_1 + pairs.group_2).tolist() == ["am", "az", "mz"]
    for pair in pairs.itertuples():
        rows = np.isin(y, [pair.group_1, pair.group_2])
        alone = clone(test).test(X[rows], y[rows], **{k: v[rows] for k, v in design.items()})
        assert (pair.statistic, pair.pvalue) == (alone.statistic, alone.pvalue)
    assert not hasattr(test, "result_")


@pytest.mark.parametrize("adjust", ["holm", "bh", "fdr_bh", "none", None])
def test_adjustments_equal_statsmodels(adjust):
    test = PermutationMANOVA(statistic="adaptive")
    pairs = pairwise_tests(test, *table((5,) * 5, 10, 0.2, shift=0.25), adjust=adjust)
    method = {"holm": "holm", "bh": "fdr_bh", "fdr_bh": "fdr_bh"}.get(adjust)
    expected = multipletests(pairs["pvalue"], method=method)[1] if method else pairs["pvalue"]
    assert_allclose(pairs["adjusted_pvalue"], expected)


def test_a_design_used_in_the_fit_cannot_be_forgotten():
    X, y = table((4, 4, 4), 5, 0.1)
    test = PermutationMANOVA(statistic="adaptive").fit(X, y, clusters=np.arange(12) // 2)
    with pytest.raises(ValueError, match="fitted with clusters"):
        pairwise_tests(test, X, y)


def test_pair_that_shares_no_stratum():
    X, y = table((4, 4, 8), 5, 0.1)
    with pytest.warns(SemimanovaWarning, match="Groups 0, 1 cannot be relabelled"):
        pairs = pairwise_tests(PermutationMANOVA(), X, y, strata=np.arange(16) // 4 % 2)
    assert pairs["pvalue"][0] == 1


@pytest.mark.parametrize("design", [{}, {"strata": [0, 1, 1, 0, 0, 1, 1]}])
def test_feature_tests_equal_brute_force(design):
    X, y = table((3, 4), 8, 0.3, shift=1.5)
    X[:, 0], X[:, 1] = 0, 2 * y
    observed = plain.two_part(X, y)
    null = np.array([plain.two_part(X, row) for row in plain.all_assignments(y, **design)])
    step = [np.mean(null[:, observed <= t + 1e-9].max(axis=1) >= t - 1e-9) for t in observed]
    step_down = [np.max(np.array(step)[observed >= t - 1e-9]) for t in observed]

    found = pd.DataFrame(feature_tests(X, y, **design))
    assert found.feature.tolist() == list(range(8))
    assert_allclose(found.statistic, observed, atol=1e-10)
    assert_allclose(found.pvalue, (null >= observed - 1e-9).mean(axis=0))
    assert_allclose(found.adjusted_pvalue, step_down)
    assert_allclose(found.fdr_pvalue, multipletests(found.pvalue, method="fdr_bh")[1])


def test_feature_tests_describe_each_group_under_its_name():
    X, codes = table((3, 3, 3), 6, 0.6)
    X, y = pd.DataFrame(X, columns=list("fedcba")), np.array(["z", "a", "m"])[codes]
    found = pd.DataFrame(feature_tests(X, y)).set_index("feature")
    assert found.index.tolist() == list("fedcba")
    for group, rows in X.groupby(y):
        assert_allclose(found[f"prevalence_{group}"], (rows > 0).mean())
        assert_allclose(found[f"mean_log_{group}"], np.log(rows.where(rows > 0)).mean())


def test_tables_warn_when_the_design_is_too_small():
    with pytest.warns(SemimanovaWarning, match="Groups 0, 1: This design cannot reach 0.05"):
        pairwise_tests(PermutationMANOVA(), *table((3, 3, 9), 5, 0))
    with pytest.warns(SemimanovaWarning, match="cannot reach 0.05.*1/10.*more clusters"):
        feature_tests(*table((6, 6), 5, 0), clusters=np.arange(12) // 2)
