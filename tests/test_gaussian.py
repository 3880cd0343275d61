import re

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.special import logsumexp

from semimanova import SemicontinuousGaussian

from . import transcription as plain
from .cautions import warns
from .tables import TABLES, table


@pytest.mark.parametrize("vector", [False, True])
@pytest.mark.parametrize("target", ["identity", "variance"])
@pytest.mark.parametrize("rule", ["pairwise", "per_group"])
@pytest.mark.parametrize("name", TABLES)
@pytest.mark.allows("blind spot")
def test_equals_transcription(name, rule, target, vector):
    X, y = TABLES[name]
    expected = plain.Model(X, y, plain.kept_features(X, y, rule), target)
    penalty = max(expected.bound(), 0) + (np.linspace(0.5, 2, X.shape[1]) if vector else 0.5)
    model = SemicontinuousGaussian(penalty, penalty_target=target, feature_filter=rule).fit(X, y)

    penalty = penalty[expected.kept] if vector else penalty
    log_likelihood = expected.log_likelihood(penalty)
    assert np.flatnonzero(model.support_).tolist() == expected.kept
    assert_allclose(model.covariance_, expected.covariance(penalty), atol=1e-10)
    assert_allclose(model.log_likelihood_, log_likelihood, rtol=1e-10)
    assert_allclose(model.complexity_, expected.complexity(penalty), rtol=1e-9)
    penalized = log_likelihood - expected.penalty_term(penalty) / 2
    assert_allclose(model.penalized_log_likelihood_, penalized, rtol=1e-10)
    assert_allclose(len(X) * model.score(X, y), log_likelihood, rtol=1e-10)


@pytest.mark.parametrize("name", TABLES)
def test_auto_is_the_bound_plus_the_mean_variance(name):
    X, y = TABLES[name]
    expected = plain.Model(X, y, plain.kept_features(X, y, "pairwise"))
    penalty = max(expected.bound(), 0) + np.diag(expected.S).mean()
    assert SemicontinuousGaussian().fit(X, y).penalty_ == pytest.approx(penalty)


@pytest.mark.parametrize("target", ["identity", "variance"])
def test_auto_works_without_variance_within_groups(target):
    X, y = np.array([[1.0, 2], [1, 2], [5, 3], [5, 3]]), [0, 0, 1, 1]
    model = SemicontinuousGaussian(penalty_target=target).fit(X, y)
    assert np.linalg.eigvalsh(model.covariance_)[0] > 0.01


@pytest.mark.parametrize("penalty", [0.1, np.full(40, 0.1)])
def test_infeasible_penalty_names_the_smallest_that_works(penalty):
    X, y = TABLES["at the bound"]
    with pytest.raises(ValueError, match="too small") as error:
        SemicontinuousGaussian(penalty).fit(X, y)
    named = float(re.search(r"is (\d+\.\d+)", str(error.value))[1])
    smallest = penalty + named if np.ndim(penalty) else named
    assert np.linalg.eigvalsh(SemicontinuousGaussian(smallest).fit(X, y).covariance_)[0] > 0
    with pytest.raises(ValueError, match="too small"):
        SemicontinuousGaussian(smallest * 0.9999).fit(X, y)


def test_singular_covariance_is_infeasible():
    with pytest.raises(ValueError, match="too small"):
        SemicontinuousGaussian(0).fit(*TABLES["no zeros, wide"])


def test_new_samples_counts_and_groups():
    X, y = table((3, 3, 3), 8, 0.5, seed=3)
    new, groups = table((3, 3, 3, 3), 8, 0.4, seed=4)
    new[0] = 0
    model = SemicontinuousGaussian(9.0).fit(X, y)
    assert np.isnan(model.means_).any()
    fitted = plain.Model(X, y, plain.kept_features(X, y, "pairwise"))
    each = np.array([[plain.held_out_log_density(fitted, x, k, 9) for x in new] for k in range(4)])
    assert_allclose(model.score_samples(new, groups), each[groups, np.arange(12)])
    assert_allclose(model.score_samples(new), logsumexp(each[:3], axis=0) - np.log(3))


def test_null_model_has_one_group_and_ignores_labels():
    X, y = TABLES["ordinary"]
    model = SemicontinuousGaussian(3.0).fit(X)
    expected = plain.Model(X, 0 * y, plain.kept_features(X, y, "pairwise")).log_likelihood(3)
    assert model.means_.shape == (1, model.support_.sum())
    assert_allclose([model.log_likelihood_, 8 * model.score(X), 8 * model.score(X, y)], expected)


def test_logs_given_directly():
    X, y = TABLES["ordinary"]
    logs = np.nan_to_num(plain.logs_of(X))
    model = SemicontinuousGaussian(log_transform=False).fit(logs, y)
    assert model.log_likelihood_ == pytest.approx(
        SemicontinuousGaussian().fit(X, y).log_likelihood_
    )


@pytest.mark.allows("blind spot")
def test_mask_limits_the_gaussian_part_alone():
    X, y = TABLES["no zeros, wide"]
    model = SemicontinuousGaussian(2.0, feature_filter=np.arange(30) < 5).fit(X, y)
    assert model.count_probabilities_.shape == (2, 31)
    assert model.log_likelihood_ == pytest.approx(plain.Model(X, y, [*range(5)]).log_likelihood(2))


def test_presence_part_is_finite_where_the_binomial_overflows():
    X, y = table((3, 3), 1500, 0.5)
    with warns("untestable"):
        model = SemicontinuousGaussian().fit(X > 0, y)
    assert model.covariance_.shape == (0, 0)
    assert model.log_likelihood_ == pytest.approx(plain.presence_log_likelihood(X, y))
    assert 6 * model.score(X > 0, y) == pytest.approx(model.log_likelihood_)
