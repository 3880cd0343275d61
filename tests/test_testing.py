import sys

import numpy as np
import pandas as pd
import pytest
from hypothesis import find, given

from semimanova import PenaltySelector, SemicontinuousGaussian
from semimanova.testing import (
    assert_groups_differ,
    assert_no_group_difference,
    semicontinuous_samples,
)

from .tables import table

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
        (10, {"alpha": 1e-4}, "n_permutations=10000"),
        (9, {"clusters": np.arange(18) // 3}, "more samples"),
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


@given(semicontinuous_samples(min_groups=3, max_groups=3, min_group_size=3, min_features=4))
def test_strategy_keeps_its_limits(sample):
    X, y = sample
    assert len(np.bincount(y)) == 3
    assert 3 <= np.bincount(y).min() <= np.bincount(y).max() <= 6
    assert 4 <= X.shape[1] <= 12
    assert 0 <= X.min() <= X.max() < np.inf
    assert X.any()


@pytest.mark.parametrize(
    "wanted", [lambda X, y: not X[y == 0].any(), lambda X, y: X.max() > 1e200, lambda X, y: X.all()]
)
def test_strategy_reaches_awkward_tables(wanted):
    assert wanted(*find(semicontinuous_samples(), lambda sample: wanted(*sample)))


def test_without_hypothesis(monkeypatch):
    monkeypatch.setitem(sys.modules, "hypothesis.strategies", None)
    with pytest.raises(ImportError, match=r"semimanova\[hypothesis\]"):
        semicontinuous_samples()


def test_logs_given_directly():
    X, y = table((6, 6), 8, 0, shift=3)
    assert assert_groups_differ(np.log(X), y, log_transform=False) == assert_groups_differ(X, y)


def test_the_callers_estimator_is_not_modified():
    X, y = table((6, 6), 8, 0, shift=3)
    selector = PenaltySelector(SemicontinuousGaussian())
    assert_groups_differ(np.log(X), y, estimator=selector, log_transform=False)
    assert selector.estimator.log_transform
