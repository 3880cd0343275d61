import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from statsmodels.stats.multitest import multipletests

from semimanova import feature_tests

from .. import transcription as plain
from ..cautions import warns
from ..tables import table


@pytest.mark.parametrize("design", [{}, {"strata": [0, 1, 1, 0, 0, 1, 1]}])
def test_feature_tests_equal_brute_force(design):
    X, y = table((3, 4), 8, 0.3, shift=1.5)
    X[:, 0], X[:, 1] = 0, 2 * y
    observed = plain.two_part(X, y, **design)
    null = np.array(
        [plain.two_part(X, row, **design) for row in plain.all_assignments(y, **design)]
    )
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


def test_warns_when_the_design_is_too_small():
    with warns("resolution", naming="1/10.*clusters"):
        feature_tests(*table((6, 6), 5, 0), clusters=np.arange(12) // 2)


def test_warns_only_when_too_few_permutations_hide_a_finding_from_the_fdr():
    X, y = table((20, 20), 400, 0.2)
    assert feature_tests(X, y, random_state=0)["adjusted_pvalue"].min() > 0.05
    X[y == 1, 7] *= 1000
    with warns("resolution", naming="fdr_pvalue.* 7.*n_permutations=8000"):
        feature_tests(X, y, random_state=0)
    assert feature_tests(X, y, n_permutations=8000, random_state=0)["fdr_pvalue"][7] <= 0.05


@pytest.mark.parametrize("constant", [0.1, 1 / 3, 1234.567, 1e-20])
@pytest.mark.parametrize("logs", [False, True])
def test_rounding_to_single_precision_is_not_variation(constant, logs):
    X, y = table((10, 10), 4, 0)
    X[:, 0] = np.log(constant) if logs else constant
    X[y == 1] = X[y == 1].astype(np.float32)
    assert feature_tests(X, y, log_transform=not logs)["pvalue"][0] == 1


def test_variation_below_single_precision_is_still_variation():
    X, y = table((10, 10), 1, 0, shift=5)
    assert feature_tests(1 + 1e-9 * np.log(X), y, random_state=0)["pvalue"][0] == 0.001
