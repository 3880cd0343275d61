import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize
from sklearn.model_selection import GridSearchCV, StratifiedKFold

from semimanova import PenaltySelector, SemicontinuousGaussian

from . import transcription as plain
from .tables import TABLES, table


def transcribed(X, y, target="identity"):
    return plain.Model(X, y, plain.kept_features(X, y, "pairwise"), target)


@pytest.mark.parametrize("target", ["identity", "variance"])
@pytest.mark.parametrize("name", TABLES)
def test_equals_transcription(name, target):
    X, y = TABLES[name]
    expected = transcribed(X, y, target)
    selector = PenaltySelector(SemicontinuousGaussian(penalty_target=target)).fit(X, y)
    assert selector.best_penalty_ == pytest.approx(expected.best_penalty(), rel=1e-9)
    assert selector.best_criterion_ == pytest.approx(expected.criterion(selector.best_penalty_))
    assert selector.min_penalty_ == pytest.approx(max(expected.bound(), 0), rel=1e-7, abs=1e-7)
    penalties, values = selector.criterion_path()
    assert penalties[values.argmin()] == pytest.approx(selector.best_penalty_)
    assert_allclose(values[1::20], [expected.criterion(penalty) for penalty in penalties[1::20]])


def test_minimum_on_the_bound():
    selector = PenaltySelector().fit(*TABLES["at the bound"])
    assert selector.best_penalty_ == selector.min_penalty_ > 0
    assert 0 < np.linalg.eigvalsh(selector.best_estimator_.covariance_)[0] < 1e-6


def test_no_upper_limit():
    assert PenaltySelector().fit(*TABLES["large scale"]).best_penalty_ > 100


def test_grid_passes_over_infeasible_values():
    X, y = TABLES["at the bound"]
    bound = transcribed(X, y).bound()
    selector = PenaltySelector(penalties=[0, 3 * bound, bound / 2, 2 * bound]).fit(X, y)
    assert selector.best_penalty_ == 2 * bound
    assert np.isinf(selector.criterion_path().criterion).tolist() == [True, False, True, False]


@pytest.mark.parametrize(("bounds", "best"), [((10, None), 10), ((None, 2), 2), ((3, 3), 3)])
def test_bounds(bounds, best):
    assert PenaltySelector(bounds=bounds).fit(*TABLES["no zeros, wide"]).best_penalty_ == best


@pytest.mark.parametrize("limits", [{"bounds": (0, 1)}, {"penalties": [0.5, 1]}])
def test_nothing_feasible(limits):
    with pytest.raises(ValueError, match=r"No penalty in .* smallest that works is \d"):
        PenaltySelector(**limits).fit(*TABLES["at the bound"])


@pytest.mark.parametrize(
    ("weight", "value"),
    [
        ("paper", np.log(7 * 30**0.5)),
        ("log_n", np.log(7)),
        (2.5, 2.5),
        (lambda n, p: p / n, 30 / 7),
    ],
)
def test_without_zeros_the_best_penalty_is_the_weight(weight, value):
    selector = PenaltySelector(complexity_weight=weight).fit(*TABLES["no zeros, wide"])
    assert selector.best_penalty_ == pytest.approx(value, rel=1e-11)


@pytest.mark.parametrize("target", ["identity", "variance"])
@pytest.mark.parametrize("name", TABLES)
def test_per_feature_is_feasible_and_no_worse(name, target):
    X, y = TABLES[name]
    model, expected = SemicontinuousGaussian(penalty_target=target), transcribed(X, y, target)
    scalar, vector = (PenaltySelector(model, per_feature=f).fit(X, y) for f in (False, True))
    assert vector.best_penalty_.shape == (X.shape[1],)
    assert vector.best_penalty_.min() >= 0
    assert np.linalg.eigvalsh(vector.best_estimator_.covariance_)[0] > 0
    assert vector.best_criterion_ <= scalar.best_criterion_ + 1e-9
    kept = vector.best_penalty_[expected.kept]
    assert vector.best_criterion_ == pytest.approx(expected.criterion(kept))


@pytest.mark.parametrize(("sd", "bounded"), [(1, False), (4, False), (1, True)])
def test_per_feature_matches_a_general_optimizer(sd, bounded):
    X, y = table((4, 4), 10, 0.4, sd=sd)
    expected = transcribed(X, y)
    scalar = PenaltySelector().fit(X, y)
    bounds = (0.98 * scalar.best_penalty_, 1.02 * scalar.best_penalty_) if bounded else None
    found = optimize.minimize(
        expected.criterion,
        np.full(len(expected.kept), scalar.best_penalty_ * 1.01),
        method="SLSQP",
        bounds=[bounds or (0, None)] * len(expected.kept),
        constraints={
            "type": "ineq",
            "fun": lambda v: np.linalg.eigvalsh(expected.covariance(v))[0],
        },
        options={"ftol": 1e-10, "maxiter": 500},
    )
    assert found.fun < scalar.best_criterion_ - 1e-3
    vector = PenaltySelector(bounds=bounds, per_feature=True).fit(X, y)
    assert vector.best_criterion_ == pytest.approx(found.fun, abs=1e-4)


@pytest.mark.parametrize("target", ["identity", "variance"])
@pytest.mark.parametrize("rule", ["pairwise", "per_group"])
def test_cv_equals_grid_search(rule, target):
    X, y = table((6, 7), 10, 0.3)
    model = SemicontinuousGaussian(penalty_target=target, feature_filter=rule)
    grid, folds = [6.0, 9.0, 20.0], StratifiedKFold(3)
    search = GridSearchCV(model, {"penalty": grid}, cv=folds, error_score="raise").fit(X, y)
    selector = PenaltySelector(model, criterion="cv", penalties=grid, cv=folds).fit(X, y)
    assert_allclose(-selector.criterion_path().criterion, search.cv_results_["mean_test_score"])
    assert selector.best_penalty_ == search.best_params_["penalty"]
    assert selector.best_criterion_ == pytest.approx(-search.best_score_)


@pytest.mark.parametrize("sizes", [(3, 3), (3, 4, 5), (1, 5), (2, 2)])
def test_cv_on_small_groups_ignores_row_order_and_names(sizes):
    X, y = table(sizes, 12, 0.2)
    selector = PenaltySelector(criterion="cv").fit(X, y)
    dense = selector.min_penalty_ + np.geomspace(1e-6, 100, 300)
    assert selector.best_criterion_ <= selector.criterion_path(dense).criterion.min() + 1e-9
    order = np.random.default_rng(0).permutation(len(y))
    other = PenaltySelector(criterion="cv").fit(X[order], -y[order])
    assert other.best_penalty_ == pytest.approx(selector.best_penalty_)


def test_cv_folds_ignore_row_order_among_identical_rows():
    X, y = np.c_[[1, 1, 1, 4, 1, 3, 1, 1]], np.array([0, 0, 0, 0, 0, 1, 1, 1])
    orders = np.random.default_rng(0).permuted(np.tile(np.arange(8), (12, 1)), axis=1)
    found = [PenaltySelector(criterion="cv").fit(X[o], y[o]).best_criterion_ for o in orders]
    assert_allclose(found, found[0])
