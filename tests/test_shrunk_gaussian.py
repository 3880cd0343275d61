import pickle
import tracemalloc

import numpy as np
import pandas as pd
import pytest
import sklearn
from matplotlib.figure import Figure
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse, stats
from scipy.special import softmax
from sklearn.base import clone
from sklearn.calibration import CalibratedClassifierCV
from sklearn.compose import make_column_transformer
from sklearn.datasets import load_wine
from sklearn.feature_selection import SelectKBest
from sklearn.model_selection import GroupKFold, KFold, cross_val_score, cross_validate
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import MaxAbsScaler, MinMaxScaler, StandardScaler

from semimanova import (
    PenaltySelector,
    PermutationMANOVA,
    SemicontinuousGaussian,
    ShrunkSemicontinuousGaussian,
    drift_test,
    pairwise_tests,
    plot,
)
from semimanova._model import shrunk
from semimanova.datasets import make_semicontinuous
from semimanova.feature_selection import SelectByQvalue
from semimanova.preprocessing import Rarefier
from semimanova.testing import assert_no_group_difference

from . import transcription as plain
from .cautions import warns
from .tables import table

Shrunk = ShrunkSemicontinuousGaussian
X, y = table((12, 9), 30, 0.3, shift=0.6)
SUBJECTS = np.arange(21) // 3


def plain_estimates(X, y, penalty):
    """The prevalences, means and covariance, from the formulas of the manual."""
    n, p = X.shape
    present, logs = X > 0, np.ma.log(X)
    pooled = logs.mean(axis=0).data
    prevalences, means = [], []
    for group in np.unique(y):
        counts = present[y == group].sum(axis=0)
        share = (counts + 8 * present.mean(axis=0)) / (np.sum(y == group) + 8)
        prevalences.append((n * share + (present.sum() + 0.5) / (n * p + 1)) / (n + 1))
        means.append((logs[y == group].filled(0).sum(axis=0) + 4 * pooled) / (counts + 4))
    residuals = (logs - np.array(means)[y]).filled(0)
    counts, squares = present.sum(axis=0), np.square(residuals).sum(axis=0)
    typical = np.ma.median(logs.var(axis=0, ddof=1)[counts > 4])
    with np.errstate(divide="ignore", invalid="ignore"):
        largest = logs.var(axis=0).data * counts / stats.chi2.ppf(0.0001, counts - 1)
    variances = (squares + 4 * np.fmin(typical, largest)) / (counts - 1 + 4)
    residuals *= np.sqrt(variances * counts / squares)
    covariance = residuals.T @ residuals / (n * (1 + penalty))
    np.fill_diagonal(covariance, variances)
    return np.array(prevalences), np.array(means), covariance


def plain_scores(estimates, X, y):
    prevalences, means, covariance = estimates
    scores = []
    for row, group in zip(X, y, strict=True):
        has = row > 0
        score = stats.bernoulli.logpmf(has, prevalences[group]).sum()
        if has.any():
            normal = stats.multivariate_normal(means[group, has], covariance[np.ix_(has, has)])
            score += normal.logpdf(np.log(row[has]))
        scores.append(score)
    return np.array(scores)


@pytest.mark.allows("empty samples")
@pytest.mark.parametrize("most_dense_cells", [0, 10**6])
@pytest.mark.parametrize(("n_features", "zeros"), [(4, 0.2), (30, 0), (30, 0.3), (40, 0.6)])
def test_the_density_is_scipys(n_features, zeros, most_dense_cells, monkeypatch):
    monkeypatch.setattr(shrunk, "_MOST_DENSE_CELLS", most_dense_cells)
    train, labels = table((8, 7, 5), n_features, zeros, shift=0.5)
    new, new_labels = table((2, 2, 2), n_features, 0.5, seed=1)
    new[0] = 0
    model = Shrunk(0.7).fit(train, labels)
    estimates = plain_estimates(train, labels, 0.7)
    assert_allclose(model.prevalences_, estimates[0])
    assert_allclose(model.means_, estimates[1])
    covariance = sparse.csr_array(model.loadings_ @ model.loadings_.T).toarray()
    np.fill_diagonal(covariance, model.variances_)
    assert_allclose(covariance, estimates[2], atol=1e-12)
    assert model.log_likelihood_ == pytest.approx(plain_scores(estimates, train, labels).sum())
    assert_allclose(model.score_samples(new, new_labels), plain_scores(estimates, new, new_labels))
    assert model.score(new, new_labels) == model.score_samples(new, new_labels).mean()

    joint = [plain_scores(estimates, new, [group] * 6) for group in range(3)]
    joint = np.transpose(joint) + np.log([0.4, 0.35, 0.25])
    assert_allclose(model.score_samples(new), np.logaddexp.reduce(joint, axis=1))
    assert_allclose(model.predict_proba(new), softmax(joint, axis=1), atol=1e-8)
    assert_array_equal(model.predict(new), joint.argmax(axis=1))


def test_a_table_that_is_long_both_ways_keeps_its_main_directions(monkeypatch):
    rng = np.random.default_rng(0)
    values = np.exp(
        3 * rng.normal(size=(60, 2)) @ rng.normal(size=(2, 40)) + rng.normal(size=(60, 40))
    )
    whole = Shrunk().fit(values)
    monkeypatch.setattr(shrunk, "MAX_RANK", 5)
    cut = Shrunk().fit(values)
    assert cut.loadings_.shape == (40, 5)
    eigenvalues = [
        np.linalg.svd(model.loadings_ / np.sqrt(model.variances_)[:, None])[1][:5]
        for model in (whole, cut)
    ]
    assert_allclose(*eigenvalues)


def test_a_wide_sparse_table_stays_sparse():
    values = sparse.random(150, 40_000, density=0.01, format="csr", random_state=0)
    tracemalloc.start()
    model = Shrunk().fit(values, np.arange(150) % 2)
    scores = model.score_samples(values)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert np.isfinite(scores).all()
    assert peak < 8 * 150 * 40_000  # the bytes of one dense copy
    assert sparse.issparse(model.sample(3)[0])


def test_probabilities_keep_their_order_far_from_the_boundary():
    values, labels = table((20, 20), 1000, 0, shift=1)
    new = values[-1] * np.exp(np.linspace(0, 3, 6))[:, None] ** (np.arange(1000) >= 0)
    probabilities = Shrunk().fit(values, labels).predict_proba(new)[:, 1]
    assert probabilities.min() > 1 - 1e-8
    assert len(set(probabilities)) == 6


def test_it_classifies_in_cross_validation_and_can_be_calibrated():
    values, labels = table((30, 30), 40, 0.1)
    values[labels == 1, :10] *= np.random.default_rng(0).random((30, 10)) < 0.3
    names = np.where(labels, "case", "control")
    assert cross_val_score(Shrunk(), values, names, scoring="roc_auc").mean() > 0.95
    selector = PenaltySelector(Shrunk(), penalties=[1, 8])
    assert cross_val_score(selector, values, names, scoring="accuracy").mean() > 0.85
    calibrated = CalibratedClassifierCV(Shrunk()).fit(values, names)
    assert np.mean(calibrated.predict(values) == names) > 0.9


def test_drawn_tables_follow_the_model():
    model = Shrunk(0.5).fit(X, np.where(y, "b", "a"))
    values, names = model.sample(20_000, random_state=0)
    assert_array_equal(values, model.sample(20_000, random_state=0)[0])
    assert np.mean(names == "a") == pytest.approx(12 / 21, abs=0.01)
    logs = np.ma.log(values[names == "b"])
    assert_allclose(1 - logs.mask.mean(axis=0), model.prevalences_[1], atol=0.02)
    assert_allclose(logs.mean(axis=0), model.means_[1], atol=0.06)
    assert_allclose(pd.DataFrame(logs).cov(), plain_estimates(X, y, 0.5)[2], atol=0.12)


def test_the_selector_takes_the_penalty_with_the_best_held_out_score():
    folds = KFold(3, shuffle=True, random_state=0)
    penalties = [0.1, 1, 10]
    selector = PenaltySelector(Shrunk(), criterion="cv", penalties=penalties, cv=folds).fit(X, y)
    losses = [-cross_val_score(Shrunk(penalty), X, y, cv=folds).mean() for penalty in penalties]
    assert_allclose(selector.criterion_path().criterion, losses)
    assert selector.best_penalty_ == penalties[np.argmin(losses)]
    assert selector.best_criterion_ == pytest.approx(min(losses))
    assert selector.prevalences_ is selector.best_estimator_.prevalences_
    assert PenaltySelector(Shrunk(), bounds=(0.3, 0.4)).fit(X, y).best_penalty_ in (0.3, 0.4)


@pytest.mark.allows("splitter")
@pytest.mark.parametrize("model", [Shrunk(), SemicontinuousGaussian()], ids=repr)
def test_the_selector_takes_groups(model):
    options = {"criterion": "cv", "penalties": [5, 20]}
    selector = PenaltySelector(model, cv=GroupKFold(3), **options)
    folds = list(GroupKFold(3).split(X, y, SUBJECTS))
    expected = PenaltySelector(model, cv=folds, **options).fit(X, y).criterion_path().criterion
    assert_allclose(clone(selector).fit(X, y, groups=SUBJECTS).criterion_path().criterion, expected)
    test = PermutationMANOVA(selector, n_permutations=9).fit(X, y, clusters=SUBJECTS)
    assert test.estimator_.best_criterion_ == pytest.approx(min(expected))
    with sklearn.config_context(enable_metadata_routing=True):
        routed = make_pipeline(selector).fit(X, y, groups=SUBJECTS)
        nested = cross_validate(selector, X, y, cv=GroupKFold(7), params={"groups": SUBJECTS})
    assert routed[-1].best_criterion_ == pytest.approx(min(expected))
    assert np.isfinite(nested["test_score"]).all()
    with pytest.raises(ValueError, match="groups would be ignored"):
        PenaltySelector(model).fit(X, y, groups=SUBJECTS)


def test_the_selector_has_the_best_estimators_attributes():
    selector = PenaltySelector()
    assert not any(hasattr(selector, name) for name in ("means_", "predict", "sample"))
    selector.fit(X, y)
    for name in ("means_", "covariance_", "support_"):
        assert getattr(selector, name) is getattr(selector.best_estimator_, name)


class Subclass(Shrunk):
    pass


ESTIMATORS = {
    "shrunk": Shrunk(),
    "subclass": Subclass(),
    "selector": PenaltySelector(Shrunk(), penalties=[0.5, 4], cv=2),
    "pipeline": make_pipeline(SelectKBest(k=4), Shrunk()),
    "pipeline of the paper's": make_pipeline(SelectKBest(k=4), PenaltySelector()),
}


@pytest.mark.allows("empty samples", "groups of one")
@pytest.mark.parametrize("estimator", ESTIMATORS.values(), ids=ESTIMATORS)
def test_the_test_refits_every_step_for_every_labelling(estimator):
    values, labels = table((3, 4), 12, 0.1, shift=1)

    def ratio(labels):
        fitted = clone(estimator)
        if isinstance(fitted, PenaltySelector):  # which chooses once, without the labels
            fitted.set_params(penalties=[clone(estimator).fit(values).best_penalty_])
        fitted.fit(values, labels)
        is_pipeline = hasattr(fitted, "steps")
        grouped = fitted[-1] if is_pipeline else fitted
        null = clone(grouped).fit(fitted[:-1].transform(values) if is_pipeline else values)
        grouped, null = (getattr(model, "best_estimator_", model) for model in (grouped, null))
        return 2 * (grouped.log_likelihood_ - null.log_likelihood_)

    ratios = np.array([ratio(np.array(row)) for row in plain.all_assignments(labels)])
    test = PermutationMANOVA(estimator).fit(values, labels)
    assert test.statistic_ == pytest.approx(ratio(labels))
    assert_allclose(np.sort(test.null_distribution_), np.sort(ratios))
    assert test.p_value_ == pytest.approx(np.mean(ratios >= test.statistic_ - 1e-9))
    parts = test.result_.components.values()
    assert sum(part.statistic for part in parts) == pytest.approx(test.statistic_)
    assert pickle.loads(pickle.dumps(test)).score(values, labels) == test.score(values, labels)
    assert "likelihood" in repr(test.result_)


def test_selecting_features_inside_the_test_keeps_it_valid():
    pipeline = make_pipeline(SelectKBest(k=5), Shrunk())
    inside, outside = [], []
    for seed in range(5):
        noise, labels = table((8, 8), 300, 0, seed=seed)
        options = {"n_permutations": 39, "random_state": 0}
        inside.append(PermutationMANOVA(pipeline, **options).test(noise, labels).pvalue)
        chosen = SelectKBest(k=5).fit_transform(noise, labels)
        outside.append(PermutationMANOVA(Shrunk(), **options).test(chosen, labels).pvalue)
    assert max(outside) <= 0.05
    assert np.median(inside) > 0.2


def test_a_rarefier_in_the_pipeline_needs_no_warning_of_depth():
    rng = np.random.default_rng(0)
    counts = rng.poisson(rng.lognormal(1, 1, 50) * (1 + 2 * y[:, None]))
    pipeline = make_pipeline(make_pipeline(Rarefier(random_state=0)), Shrunk())
    result = assert_no_group_difference(
        counts, y, estimator=pipeline, statistic="likelihood_ratio", alpha=0.02, n_permutations=99
    )
    assert result.notes == ()


def test_a_selected_penalty_hides_no_effect():
    values, labels = make_semicontinuous((12, 12), 30, c1=1, random_state=0)
    test = PermutationMANOVA(PenaltySelector(Shrunk()), n_permutations=99, random_state=0)
    assert test.fit(values, labels).p_value_ == 0.01
    assert test.result_.penalty == test.result_.null_penalty


def test_an_effect_in_a_few_precise_features_is_seen():
    logs, labels = np.random.default_rng(0).normal(size=(40, 20)), np.arange(40) // 20
    logs[:, :3] = 5 + 0.02 * logs[:, :3] + 0.2 * labels[:, None]
    test = PermutationMANOVA(Shrunk(), n_permutations=99, random_state=0)
    assert test.fit(np.exp(logs), labels).p_value_ == 0.01
    assert cross_val_score(Shrunk(), np.exp(logs), labels, scoring="accuracy").mean() > 0.95


def test_the_tests_seed_reaches_random_steps():
    counts = np.random.default_rng(0).poisson(3, X.shape)
    test = PermutationMANOVA(make_pipeline(Rarefier(), Shrunk()), n_permutations=19, random_state=0)
    assert test.test(counts, y) == test.test(counts, y)
    assert test.estimator[0].random_state is None


def test_pairs_and_drift_give_the_steps_the_users_kind_of_table():
    values, labels = table((6, 6, 6), 8, 0.2)
    frame = pd.DataFrame(values, columns=list("abcdefgh"))
    step = make_column_transformer((MinMaxScaler(), list("aceg")))
    options = {"estimator": make_pipeline(step, Shrunk()), "n_permutations": 19, "random_state": 0}
    expected = PermutationMANOVA(**options).test(frame[:12], labels[:12]).statistic
    pairs = pairwise_tests(PermutationMANOVA(**options), frame, labels)
    assert pairs["statistic"][0] == pytest.approx(expected)
    drift = drift_test(frame[:6], frame[6:12], statistic="likelihood_ratio", alpha=0.1, **options)
    assert drift.test.statistic == pytest.approx(expected)


@pytest.mark.parametrize("model", [Shrunk(), PenaltySelector(), SemicontinuousGaussian(5)])
def test_a_pipeline_scores_with_metadata_routing(model):
    pipeline = make_pipeline(MaxAbsScaler(), model)
    expected = pipeline.fit(X, y).score(X, y)
    with sklearn.config_context(enable_metadata_routing=True):
        assert pipeline.fit(X, y).score(X, y) == expected


def test_a_table_of_zeros_and_ones_is_drawn_as_one():
    drawn, _ = Shrunk().fit(X > 0, y).sample(20, random_state=0)
    assert set(drawn.ravel()) == {0, 1}


def test_the_path_of_a_shrunk_penalty_has_no_bound():
    pipeline = make_pipeline(MaxAbsScaler(), PenaltySelector(Shrunk())).fit(X, y)
    ax = plot.penalty_path(pipeline, Figure().subplots())
    assert (ax.get_xscale(), ax.get_ylabel()) == ("log", "Negative held-out log-likelihood")
    assert not any("bound" in text.get_text() for text in ax.get_legend().get_texts())


def test_a_permutation_that_selects_no_feature_shows_no_difference():
    values = X * np.where(y[:, None] & (np.arange(30) < 5), 100, 1)
    pipeline = make_pipeline(SelectByQvalue(n_permutations=39, random_state=0), Shrunk())
    test = PermutationMANOVA(pipeline, n_permutations=19, random_state=0).fit(values, y)
    assert test.p_value_ == 0.05
    assert np.median(test.null_distribution_) == 0


@pytest.mark.parametrize(
    ("estimator", "message"),
    [
        (Shrunk(0), "at least 1e-06"),
        (Shrunk("auto"), "PenaltySelector can choose it"),
        (PenaltySelector(Shrunk(), per_feature=True), "Leave per_feature"),
        (PenaltySelector(Shrunk(), complexity_weight="log_n"), "complexity_weight"),
        (PenaltySelector(Shrunk(), penalties=[0]), "Allow larger values"),
        (PermutationMANOVA(Shrunk(), method="asymptotic"), 'Use method="permutation"'),
        (PermutationMANOVA(Shrunk(), null_estimator=PenaltySelector()), "kind of model"),
        (PermutationMANOVA(ESTIMATORS["pipeline"], statistic="omnibus"), "would be ignored"),
        (PermutationMANOVA(make_pipeline(StandardScaler(), Shrunk())), "steps of the pipeline"),
        (PermutationMANOVA(PenaltySelector(Shrunk(), cv=GroupKFold())), "clusters= to the test"),
        (PermutationMANOVA(make_pipeline(SelectKBest())), "Pipeline that ends in"),
        (PermutationMANOVA(null_estimator=ESTIMATORS["pipeline"]), "null_estimator must be"),
    ],
)
def test_settings_that_cannot_work_name_the_remedy(estimator, message):
    with pytest.raises((TypeError, ValueError), match=message):
        estimator.fit(X, y)


def test_a_penalty_that_swamps_the_variances_gets_a_warning():
    wine = load_wine(return_X_y=True)
    with warns("penalty", naming='criterion="cv"'):
        PenaltySelector().fit(*wine)
    PenaltySelector(criterion="cv").fit(*wine)
    PermutationMANOVA(n_permutations=9).fit(*wine)


def test_a_row_that_a_nearly_singular_covariance_ruins_gets_a_warning():
    rng = np.random.default_rng(0)
    values = rng.lognormal(0, 2, (40, 60)) * (rng.random((40, 60)) < 0.5)
    selector = PenaltySelector().fit(values, np.arange(40) % 2)
    with warns("penalty", naming="absurdly low"):
        assert selector.score(rng.lognormal(0, 2, (1, 60))) < -1e4
    assert SemicontinuousGaussian().fit(X, y).score(X[:1] ** 50) < -1e3  # a real outlier gets none


@pytest.mark.parametrize("model", [SemicontinuousGaussian(), PenaltySelector()], ids=repr)
def test_a_fit_that_drops_most_features_gets_a_warning(model):
    with warns("blind spot", naming="ShrunkSemicontinuousGaussian"):
        model.fit(*table((10, 10), 100, 0.8))


@pytest.mark.parametrize("model", [SemicontinuousGaussian(), Shrunk()], ids=repr)
def test_scoring_only_unseen_groups_gets_a_warning(model):
    model.fit(X, y).score(X, 2 * y)
    with warns("unseen groups"):
        assert np.isfinite(model.score(X, y + 2))
