import numpy as np
import pytest
import statsmodels.api as sm
from scipy import stats

from semimanova import PermutationMANOVA

from ..tables import table


def effects(X, y, statistic="adaptive", **design):
    test = PermutationMANOVA(statistic=statistic, n_permutations=1, random_state=0)
    return test.test(X, y, **design).effect_size


@pytest.mark.parametrize("statistic", ["likelihood_ratio", "adaptive"])
def test_one_feature_gives_adjusted_r_squared(statistic):
    X, y = table((15, 15, 15), 1, 0.3, shift=0.8)
    x, groups = X[:, 0], np.column_stack([np.ones(45), y == 1, y == 2])
    expected = {
        "presence": sm.OLS(1.0 * (x > 0), groups).fit().rsquared_adj,
        "magnitude": sm.OLS(np.log(x[x > 0]), groups[x > 0]).fit().rsquared_adj,
    }
    assert effects(X, y, statistic) == pytest.approx(expected)


def test_complete_separation_gives_one_and_no_variation_zero():
    y = np.repeat([0, 1], 4)
    assert effects(np.eye(2)[y], y) == pytest.approx({"presence": 1, "magnitude": 0})
    assert effects(np.eye(2)[y] + 1, y) == pytest.approx({"presence": 0, "magnitude": 1})


@pytest.mark.parametrize("kind", ["none", "strata", "clusters"])
def test_about_zero_under_the_null_whatever_the_design(kind):
    found = []
    for seed in range(30):
        X, y = table((12, 12), 60, 0.3, seed=seed)
        units = np.arange(24) % 12 if kind == "strata" else np.arange(24) // 3
        if kind != "none":
            X *= table((12,), 60, 0.3, sd=2, seed=100 + seed)[0][units]
        found.append(list(effects(X, y, **({} if kind == "none" else {kind: units})).values()))
    errors = stats.sem(found)
    assert errors.max() < 0.015
    assert (np.abs(np.mean(found, axis=0)) < 3.5 * errors).all()


@pytest.mark.parametrize(
    ("y", "strata"),
    [
        ([0, 1] * 10 + [0] * 20, [*np.repeat(range(10), 2), *range(10, 30)]),
        ([0, 1] * 16 + [1, 2] * 4, np.repeat(range(20), 2)),
        ([0] * 16 + [1] * 4 + [0] * 4 + [1] * 16, np.repeat([0, 1], 20)),
    ],
    ids=["lone samples", "incomplete blocks", "uneven sites"],
)
def test_in_uneven_strata_it_is_the_share_that_a_regression_explains(y, strata):
    y, strata, rng = np.array(y), np.array(strata), np.random.default_rng(0)
    X = table([40], 60, 0.2, sd=0.5)[0] * np.exp(np.outer(y == 1, rng.normal(0, 2, 60)))
    X *= (rng.random((40, 60)) > 0.5)[strata]
    blocks, groups, squares = np.eye(40)[strata], np.eye(3)[y], np.zeros(2)
    for x in X.T[X.any(axis=0)]:
        logs, designs = np.log(x[x > 0]), (blocks[x > 0], np.c_[blocks, groups][x > 0])
        squares += [np.square(logs - Z @ np.linalg.pinv(Z) @ logs).sum() for Z in designs]
    partial_r_squared = 1 - squares[1] / squares[0]
    # What chance explains is taken off, which lowers it a little.
    assert 0.9 < effects(X, y, strata=strata)["magnitude"] / partial_r_squared < 1


def test_a_design_that_restricts_nothing_changes_nothing():
    rng, y = np.random.default_rng(0), np.repeat([0, 1], 6)
    X = rng.lognormal(size=(12, 63))
    for feature in range(60):
        X[:, feature] *= np.isin(range(12), rng.choice(6, 2, replace=False) + 6 * (feature % 2))
    free = effects(X, y)
    assert effects(X, y, strata=[0] * 12) == free == effects(X, y, clusters=rng.permutation(12))
    # One that restricts little changes little.
    assert effects(X, y, strata=np.arange(12) % 2) == pytest.approx(free, abs=0.03)
