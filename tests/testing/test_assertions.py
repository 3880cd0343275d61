import numpy as np
import pandas as pd
import pytest

from semimanova import PenaltySelector, SemicontinuousGaussian
from semimanova.testing import (
    assert_groups_differ,
    assert_no_group_difference,
)

from ..cautions import warns
from ..tables import table

ASSERTIONS = [assert_groups_differ, assert_no_group_difference]


def test_a_difference():
    X, y = table((12, 12), 8, 0.1)
    X = pd.DataFrame(X, columns=list("abcdefgh"))
    X.loc[y == 1, "f"] *= 1000
    assert assert_groups_differ(X, y) == assert_groups_differ(X, y)
    message = (
        r"differ: p = 0\.00\d <= alpha = 0.05.\n.*component: (magnitude|peak).*\n.*features: 'f'"
    )
    with pytest.raises(AssertionError, match=message):
        assert_no_group_difference(X, y)


@pytest.mark.parametrize("statistic", ["likelihood_ratio", "adaptive"])
def test_no_difference(statistic):
    X, y = np.tile(table((6,), 8, 0.1)[0], (2, 1)), np.repeat([0, 1], 6)
    assert assert_no_group_difference(X, y, statistic=statistic).statistic_name == statistic
    with pytest.raises(AssertionError, match=r"No difference.* > alpha(.|\n)*Top features"):
        assert_groups_differ(X, y, statistic=statistic)


@pytest.mark.parametrize("assertion", ASSERTIONS)
@pytest.mark.parametrize(
    ("size", "options", "remedy"),
    [
        (3, {}, "more samples"),
        (10, {"alpha": 1e-4, "n_permutations": 999}, "n_permutations=10000"),
        (9, {"clusters": np.arange(18) // 3}, "more clusters"),
        (5, {"strata": np.arange(10) % 5}, "more samples"),
    ],
)
def test_a_check_that_cannot_reach_alpha_is_refused(assertion, size, options, remedy):
    with pytest.raises(ValueError, match=f"cannot reach.*{remedy}"):
        assertion(*table((size, size), 5, 0.1, shift=3), **options)


def test_alpha_equal_to_the_smallest_pvalue_is_reached():
    assert assert_groups_differ(*table((3, 3), 20, 0, shift=9), alpha=0.1).pvalue == 0.1


@pytest.mark.parametrize("alpha", [0, 1, 5, np.nan, "0.05"])
def test_bad_alpha(alpha):
    with pytest.raises(ValueError, match="alpha must be above 0"):
        assert_groups_differ(*table((5, 5), 5, 0.1), alpha=alpha)


def test_logs_given_directly():
    X, y = table((6, 6), 8, 0, shift=3)
    assert assert_groups_differ(np.log(X), y, log_transform=False) == assert_groups_differ(X, y)


def test_the_callers_estimator_is_not_modified():
    X, y = table((6, 6), 8, 0, shift=3)
    selector = PenaltySelector(SemicontinuousGaussian())
    assert_groups_differ(np.log(X), y, estimator=selector, log_transform=False)
    assert selector.estimator.log_transform


@pytest.mark.parametrize("null_estimator", [None, SemicontinuousGaussian(), PenaltySelector()])
def test_logs_with_a_bare_model(null_estimator):
    X, y = table((5, 5), 8, 0, shift=3)
    options = {"estimator": SemicontinuousGaussian(), "null_estimator": null_estimator}
    options["statistic"] = "likelihood_ratio"
    found = assert_groups_differ(np.log(X), y, log_transform=False, **options)
    assert found == assert_groups_differ(X, y, **options)


def test_uses_enough_permutations_for_alpha():
    for seed in range(4):
        X, y = table((40, 40), 300, 0.4, seed=seed)
        X[y == 1, 0] = 0
        with pytest.raises(AssertionError, match="Top features: 0"):
            assert_no_group_difference(X, y, alpha=0.001)
    with warns("resolution", naming="n_permutations=9999"):
        assert_no_group_difference(X[:, 1:], y, alpha=0.001, n_permutations=999)
