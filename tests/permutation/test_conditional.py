from collections import Counter

import numpy as np
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy import stats
from sklearn.linear_model import LogisticRegression

from semimanova._permutation import conditional, label_models
from semimanova._permutation.conditional import ConditionalDesign
from semimanova._permutation.lack_of_fit import lack_of_fit
from semimanova._scores.projection import Projection

from .. import transcription as plain

pytestmark = pytest.mark.slow

Z = np.array([-1.3, 0.4, 0.9, -0.2, 1.5, -0.6])
STRATA = np.array([1, 0, 1, 0, 1, 0])


def design_and_log_weights(kind, strata):
    """A design, and the log density of each unit's having each label under its model."""
    basis = Projection(6, strata, Z[:, None]).basis
    blocks = np.zeros(6, dtype=int) if strata is None else strata
    if kind == "continuous":
        labels, levels = np.array([0, 2, 1, 1, 3, 3]), np.array([-1.0, 0, 0.5, 2])
        fit = sm.OLS(levels[labels], np.c_[plain.indicators(blocks), Z]).fit()
        logs = stats.norm.logpdf(levels, fit.fittedvalues[:, None], np.sqrt(fit.scale))
        return ConditionalDesign(labels, strata, None, levels, basis), logs
    labels = np.array([0, 1, 2, 2, 1, 0] if kind == "three" else [0, 1, 0, 0, 1, 1])
    odds = label_models.multinomial_model(labels, blocks, basis)
    every, first = np.tile(np.arange(labels.max() + 1), (6, 1)), np.zeros(6, dtype=int)
    logs = np.log(odds(np.arange(6), first, every, 0 * every))
    return ConditionalDesign(labels, strata, None, None, basis), logs


@pytest.mark.parametrize("strata", [None, STRATA], ids=["free", "strata"])
@pytest.mark.parametrize("kind", ["two", "three", "continuous"])
def test_relabellings_follow_the_exact_conditional_distribution(kind, strata, monkeypatch):
    monkeypatch.setattr(conditional, "_N_STEPS", 400)  # so that draws from one hub are independent
    design, logs = design_and_log_weights(kind, strata)
    listed = plain.all_assignments(design.labels, strata)
    weights = np.exp([logs[range(6), labels].sum() for labels in listed])
    assert weights.max() > 5 * weights.min()
    drawn = np.vstack([next(design.relabellings(500, seed, 500)) for seed in range(12)])
    seen = Counter(map(tuple, drawn))
    observed = [seen.pop(tuple(labels), 0) for labels in listed]
    assert not seen
    tests = [
        stats.binomtest(k, len(drawn), w / weights.sum())
        for k, w in zip(observed, weights, strict=True)
    ]
    assert min(test.pvalue for test in tests) > 1e-3 / len(tests)


def test_valid_however_slowly_the_chain_mixes(monkeypatch):
    """If the observed labels follow the model, they and a relabelling are exchangeable."""
    monkeypatch.setattr(conditional, "_N_STEPS", 2)
    design, logs = design_and_log_weights("continuous", None)
    listed, rng = plain.all_assignments(design.labels), np.random.default_rng(0)
    weights = np.exp([logs[range(6), labels].sum() for labels in listed])
    first_is_odd_one_out = []
    for seed in range(1500):
        design.unit_labels = listed[rng.choice(len(listed), p=weights / weights.sum())]
        rows = np.vstack([design.unit_labels, *design.relabellings(2, seed, 2)])
        distances = (rows[:, None] != rows).sum(axis=(1, 2)) + rng.random(3)
        first_is_odd_one_out.append(distances.argmax() == 0)
    assert stats.binomtest(sum(first_is_odd_one_out), 1500, 1 / 3).pvalue > 1e-3


def test_the_model_of_groups_is_scikit_learns():
    rng = np.random.default_rng(0)
    covariates = rng.normal(size=(60, 2))
    labels = np.digitize(covariates[:, 0] + rng.normal(size=60), [-0.5, 0.8])
    basis = Projection(60, None, covariates).basis
    columns = basis * np.sqrt(60)
    scores = LogisticRegression(C=20, tol=1e-10).fit(columns, labels).decision_function(columns)
    i, j = np.arange(30), np.arange(30, 60)
    a, b = labels[i], labels[j]
    odds = label_models.multinomial_model(labels, 0 * labels, basis)(i, j, a[:, None], b[:, None])
    assert_allclose(
        np.log(odds[:, 0]), scores[i, a] + scores[j, b] - scores[i, b] - scores[j, a], atol=1e-4
    )


def test_clusters_move_whole_and_batches_change_nothing():
    clusters = np.array([3, 3, 0, 1, 1, 1, 2, 4, 5, 5])
    labels = np.array([0, 1, 0, 0, 1, 1])[clusters]
    basis = Projection(6, STRATA, Z[:, None]).basis
    design = ConditionalDesign(labels, STRATA[clusters], clusters, None, basis)
    drawn = np.vstack(list(design.relabellings(700, 0, 700)))
    assert {*map(tuple, drawn)} == {
        *map(tuple, plain.all_assignments(labels, STRATA[clusters], clusters))
    }
    assert np.array_equal(drawn, np.vstack(list(design.relabellings(700, 0, 7))))


def test_the_ridge_is_light_where_the_covariate_nearly_separates():
    z = np.linspace(-1, 1, 24)
    labels = ((z > 0) ^ np.isin(range(24), [11, 12])).astype(int)
    basis = Projection(24, None, z[:, None]).basis
    # With two groups, scikit-learn fits one vector in place of two, which halves the ridge.
    fit = LogisticRegression(C=2 * 20, tol=1e-10).fit(basis * np.sqrt(24), labels)
    scores = label_models.fit_logistic(labels, 0 * labels, basis)[0]
    assert_allclose(scores @ [-1, 1], fit.decision_function(basis * np.sqrt(24)), atol=1e-3)


def test_with_strata_the_model_is_a_regression_about_their_shares():
    rng, strata = np.random.default_rng(0), np.arange(600) % 3
    z = rng.normal(size=600)
    labels = (z + 2.5 * (strata - 1) + rng.logistic(size=600) > 0).astype(int)
    shares = (np.bincount(strata, labels) / 200)[strata]
    centred = z - (np.bincount(strata, z) / 200)[strata]
    offset, family = np.log(shares / (1 - shares)), sm.families.Binomial()
    slope = sm.GLM(labels, sm.add_constant(centred), family, offset=offset).fit().params[1]
    odds = label_models.multinomial_model(labels, strata, Projection(600, strata, z[:, None]).basis)
    found = odds(np.array([0]), np.array([3]), np.array([[1]]), np.array([[0]]))
    assert np.log(found) == pytest.approx(slope * (z[0] - z[3]) * (1 - 3 / 600), rel=2e-3)


@pytest.mark.parametrize("kind", ["groups", "continuous"])
def test_lack_of_fit_is_the_score_test(kind):
    rng = np.random.default_rng(0)
    z = rng.normal(size=(300, 1))
    score, square = z[:, 0] + 0.2 * z[:, 0] ** 2 + rng.normal(size=300), z**2
    if kind == "groups":
        labels, levels = (score > 0).astype(int), None
        fit = sm.GLM(labels, sm.add_constant(z), sm.families.Binomial()).fit()
    else:
        levels, labels = np.unique(score, return_inverse=True)
        fit = sm.GLM(score, sm.add_constant(z)).fit()
    found = lack_of_fit(labels, levels, 0 * labels, Projection(300, None, z).basis, [square, 2 * z])
    assert found == pytest.approx([fit.score_test(exog_extra=square)[1].item(), 1], rel=0.02)
