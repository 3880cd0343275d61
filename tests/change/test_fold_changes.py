"""The fold changes of the test of change, against known truths."""

import numpy as np
import pytest

from semimanova import change_test

from ..features.test_fold_changes import KINDS, assert_true_to

pytestmark = pytest.mark.filterwarnings("ignore::semimanova.SemimanovaWarning")
SUBJECT, TIME = np.divmod(np.arange(120), 3)
Y = SUBJECT // 20


def intervals(X, y=Y, suffix="_1", **options):
    found = change_test(X, y, subjects=SUBJECT, time=TIME, n_permutations=19, **options).features
    return np.array([found[kind + suffix] for kind in KINDS])


def log2_amounts(rng, level):
    return level + rng.normal(0, 1, (40, 300))[SUBJECT] + rng.normal(0, 0.7, (120, 300))


@pytest.mark.parametrize(("head_start", "trend"), [(0, 0), (2, 0), (-2, 0), (2, -1), (0, 2)])
@pytest.mark.parametrize("truth", [0, -2])
def test_rare_taxa_whose_groups_start_apart_and_share_a_trend(truth, head_start, trend):
    rng = np.random.default_rng(0)
    shifts = head_start * Y + (TIME > 0) * (trend + truth * Y)
    X = rng.poisson(2 ** (log2_amounts(rng, 2) + shifts[:, None]))
    estimate, low, high = intervals(X)
    assert np.median(estimate) == pytest.approx(truth, rel=0.2, abs=0.25)
    assert np.mean((low <= truth) & (truth <= high)) >= 0.88


@pytest.mark.parametrize("has_groups", [True, False])
def test_gaps_at_random_do_not_cost_the_pairing(has_groups):
    rng = np.random.default_rng(0)
    logs = 3 * log2_amounts(rng, 0)[TIME == 0][SUBJECT] + rng.normal(0, 0.3, (120, 300))
    logs += ((TIME > 0) * (Y if has_groups else 1))[:, None]
    X = 2**logs * (rng.random(logs.shape) > 0.1)
    found = intervals(X) if has_groups else intervals(X, None, "")
    assert_true_to(1, found)
    assert np.median(found[2] - found[1]) < 1  # unpaired, it would be over 3


def test_a_feature_that_one_arm_loses_has_one_limit():
    X = 2 ** log2_amounts(np.random.default_rng(0), 0)
    X[:, 0] *= 1000 * ((TIME == 0) | (Y == 0))
    estimate, low, high = intervals(X)[:, 0]
    assert low == -np.inf < estimate < high < -8


def test_features_that_a_group_lacks_at_the_baseline():
    rng = np.random.default_rng(0)
    X = rng.poisson(2 ** log2_amounts(rng, 1)).astype(float)
    amounts, is_later = rng.lognormal(5, 0.5, 120).round(), TIME > 0
    X[:, 0] = amounts * is_later * 8**Y  # arrives in both groups, at eight times as much in one
    X[:, 1] = amounts * (is_later | (Y == 1))  # the reference catches up
    X[:, 2] = amounts * is_later * (Y == 1)  # arrives in one group
    X[:, 3] = amounts * (Y == 1) * 8.0**is_later  # the reference's change is never seen
    estimate, low, high = intervals(X)[:, :4]
    assert 2.3 < low[0] < 3 < high[0] < 3.7
    assert low[1] == -np.inf < -14 < estimate[1] < high[1] < -5
    assert 5 < low[2] < estimate[2] < 16 < high[2] == np.inf
    assert low[3] < 0 < high[3]


def test_replicates_near_a_sharp_limit():
    rng = np.random.default_rng(0)
    time = np.arange(240) // 3 % 2
    logs = rng.normal(0, 1, (40, 300)).repeat(6, axis=0) + rng.normal(
        2 * time[:, None], 1, (240, 300)
    )
    found = change_test(
        2**logs * (logs > 0), None, subjects=np.arange(240) // 6, time=time
    ).features
    assert_true_to(2, [found[kind] for kind in KINDS], 0.85)
