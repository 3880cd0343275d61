from collections import Counter

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.stats import chi2
from sklearn.base import clone
from sklearn.model_selection import KFold
from statsmodels.multivariate.manova import MANOVA

from semimanova import PenaltySelector, PermutationMANOVA, SemicontinuousGaussian, SemimanovaWarning
from semimanova._input import table as validation
from semimanova._model.feature_filter import FeatureFilter
from semimanova._model.solvers import routes
from semimanova._permutation.design import Design

from .. import transcription as plain
from ..cautions import warns
from ..tables import TABLES, table

pytestmark = pytest.mark.allows("blind spot", "groups of one")


def labellings_used(y, n_permutations):
    return np.vstack([y, *Design(y).relabellings(n_permutations, seed=0, batch_size=7)])


def statistics(estimator, X, y, n_permutations, **options):
    test = PermutationMANOVA(estimator, n_permutations=n_permutations, random_state=0, **options)
    test.fit(X, y)
    return np.append(test.statistic_, test.null_distribution_)


@pytest.mark.parametrize("target", ["identity", "variance"])
@pytest.mark.parametrize("rule", ["pairwise", "per_group"])
@pytest.mark.parametrize("name", TABLES)
@pytest.mark.slow
def test_each_relabelling_equals_the_transcription(name, rule, target):
    X, y = TABLES[name]
    selector = PenaltySelector(SemicontinuousGaussian(feature_filter=rule, penalty_target=target))
    expected = [plain.statistic(X, labels, rule, target) for labels in labellings_used(y, 3)]
    assert_allclose(statistics(selector, X, y, 3), expected, rtol=1e-8, atol=1e-7)


@pytest.mark.parametrize("rule", ["pairwise", "per_group"])
@pytest.mark.parametrize("name", ["ordinary", "at the bound", "few zeros, wide"])
@pytest.mark.parametrize(
    "selection",
    [
        None,
        {},
        {"penalties": [3, 5, 80, 500]},
        {"bounds": (6, 200), "complexity_weight": "log_n"},
        {"criterion": "cv"},
        {"per_feature": True},
    ],
    ids=str,
)
@pytest.mark.slow
def test_fast_path_equals_clone_and_refit(selection, name, rule):
    X, y = TABLES[name]

    def build(feature_filter):
        model = SemicontinuousGaussian(feature_filter=feature_filter)
        return model if selection is None else PenaltySelector(model, **selection)

    def fit(estimator, labels=None):
        fitted = clone(estimator).fit(X, labels)
        return getattr(fitted, "best_estimator_", fitted)

    expected, n_others = [], 2 if selection == {"per_feature": True} else 4
    for labels in labellings_used(y, n_others):
        grouped = fit(build(rule), labels)
        null = fit(build(grouped.support_ if rule == "per_group" else rule))
        expected.append(2 * (grouped.log_likelihood_ - null.log_likelihood_))
    assert_allclose(statistics(build(rule), X, y, n_others), expected, rtol=1e-10, atol=1e-9)


@pytest.mark.parametrize("rule", ["pairwise", "per_group"])
@pytest.mark.parametrize("sizes", [(3, 3), (2, 4), (2, 2, 1)])
@pytest.mark.slow
def test_enumeration_equals_brute_force(sizes, rule):
    X, y = table(sizes, 8, 0.25, shift=0.7, seed=1)
    values = np.array([plain.statistic(X, labels, rule) for labels in plain.all_assignments(y)])
    test = PermutationMANOVA(PenaltySelector(SemicontinuousGaussian(feature_filter=rule))).fit(X, y)
    assert test.exact_
    assert test.p_value_ == pytest.approx(np.mean(values >= plain.statistic(X, y, rule) - 1e-8))


def test_components_add_up_and_have_their_own_pvalues():
    X, y = table((3, 4), 6, 0.3, shift=1)
    result = PermutationMANOVA(SemicontinuousGaussian(5.0)).test(X, y)

    def parts(labels):
        presence = plain.presence_log_likelihood(X, labels) - plain.presence_log_likelihood(
            X, 0 * y
        )
        return 2 * presence, plain.statistic(X, labels, penalty=5.0) - 2 * presence

    values = np.array([parts(labels) for labels in plain.all_assignments(y)])
    pvalues = (values >= np.array(parts(y)) - 1e-9).mean(axis=0)
    assert list(result.components) == ["presence", "magnitude"]
    assert_allclose(list(result.components.values()), np.column_stack([parts(y), pvalues]))


def test_null_estimator_has_its_own_penalty_and_the_same_features():
    X, y = TABLES["three unequal groups"]
    grouped = SemicontinuousGaussian(50.0, feature_filter="per_group")
    test = PermutationMANOVA(grouped, null_estimator=PenaltySelector(), n_permutations=3).fit(X, y)
    kept = plain.kept_features(X, y, "per_group")
    null = plain.Model(X, 0 * y, kept)
    expected = plain.Model(X, y, kept).log_likelihood(50) - null.log_likelihood(null.best_penalty())
    assert test.statistic_ == pytest.approx(2 * expected)
    assert np.flatnonzero(test.null_estimator_.best_estimator_.support_).tolist() == kept
    assert test.null_estimator.estimator is None


class Doubled(SemicontinuousGaussian):
    def fit(self, X, y=None):
        super().fit(X, y)
        self.log_likelihood_ *= 2
        return self


@pytest.mark.parametrize("wrap", [lambda model: model, PenaltySelector])
@pytest.mark.parametrize("rule", ["pairwise", "per_group"])
def test_subclass_is_honoured(wrap, rule):
    X, y = TABLES["at the bound"]
    doubled, base = (wrap(cls(feature_filter=rule)) for cls in (Doubled, SemicontinuousGaussian))
    assert_allclose(statistics(doubled, X, y, 5), 2 * statistics(base, X, y, 5))


def test_validates_filters_and_factorizes_once(monkeypatch):
    calls = Counter()

    def count(owner, name):
        function = getattr(owner, name)
        monkeypatch.setattr(owner, name, lambda *a, **k: calls.update([name]) or function(*a, **k))

    count(validation, "as_numbers")
    count(FeatureFilter, "supports")
    count(routes, "information_curves")
    PermutationMANOVA(n_permutations=1).fit(*TABLES["ordinary"])
    # The observed labels, the null model and the one relabelling.
    assert calls == {"as_numbers": 1, "supports": 1, "information_curves": 3}


@pytest.mark.parametrize("criterion", ["information", "cv"])
@pytest.mark.parametrize("name", TABLES)
def test_inner_estimators_are_those_that_fit_gives(name, criterion):
    X, y = TABLES[name]
    selector = PenaltySelector(criterion=criterion)
    test = PermutationMANOVA(selector, n_permutations=1).fit(X, y)
    for inner, labels in [(test.estimator_, y), (test.null_estimator_, None)]:
        refitted = clone(inner.best_estimator_).fit(X, labels)
        assert inner.best_criterion_ == pytest.approx(selector.fit(X, labels).best_criterion_)
        for attribute in (name for name in vars(refitted) if name.endswith("_")):
            assert_allclose(getattr(inner.best_estimator_, attribute), getattr(refitted, attribute))


@pytest.mark.parametrize("cls", [SemicontinuousGaussian, Doubled])
def test_relabellings_that_fail_count_as_extreme_with_one_warning(cls):
    X, y = table((4, 4), 20, 0.3, sd=2)
    kept = plain.kept_features(X, y, "pairwise")
    bounds = np.array([plain.Model(X, labels, kept).bound() for labels in labellings_used(y, 999)])
    penalty = bounds[0] * 1.0001
    n_failing = (bounds > penalty).sum()
    assert n_failing > 0
    with warns("failures", naming=f"{n_failing} of 35") as caught:
        test = PermutationMANOVA(cls(penalty), null_estimator=cls()).fit(X, y)
    assert len(caught) == 1
    assert np.isinf(test.null_distribution_).sum() == n_failing
    assert test.p_value_ == np.mean(test.null_distribution_ >= test.statistic_)


def test_no_feature_left_tests_presence_alone():
    X = np.array([[1, 1, 1], [1, 1, 1], [1, 1, 1], [1, 0, 0], [0, 1, 0], [0, 0, 1]])
    with warns("untestable", naming="omnibus") as caught:
        result = PermutationMANOVA().test(X, [0, 0, 0, 1, 1, 1])
    assert len(caught) == 1
    assert (result.statistic, result.pvalue) == pytest.approx((12 * np.log(2), 0.1))
    assert result.components["magnitude"] == (0, 1)


def test_most_features_dropped_warns():
    with warns("blind spot", naming="omnibus"):
        PermutationMANOVA(n_permutations=5).fit(*table((6, 6), 60, 0.8))


def test_a_long_job_warns_before_it_starts():
    with pytest.raises(SemimanovaWarning, match=r"\d+ minutes.*omnibus") as raised:
        PermutationMANOVA().fit(*table((20, 20), 1500, 0.2))
    assert raised.value.cause == "time"


def test_a_splitter_inside_the_test_warns():
    selector = PenaltySelector(criterion="cv", cv=KFold(3))
    with warns("splitter"):
        PermutationMANOVA(selector, n_permutations=2).fit(*TABLES["ordinary"])


WILKS = PermutationMANOVA(SemicontinuousGaussian(0), method="asymptotic")


def test_wilks_equals_statsmodels_without_zeros():
    X, y = table((30, 25, 20), 4, 0, shift=0.2)
    design = np.column_stack([np.ones(75), y == 1, y == 2])
    found = MANOVA(np.log(X), design).mv_test([("groups", np.eye(3)[1:])])
    expected = -75 * np.log(found["groups"]["stat"].loc["Wilks' lambda", "Value"])
    result = clone(WILKS).test(X, y)
    assert (result.statistic, result.df) == (pytest.approx(expected), 8)
    assert result.pvalue == pytest.approx(chi2.sf(expected, 8))


def test_wilks_warns_of_too_few_samples():
    with warns("asymptotic", naming="20 .* 10 .*0.29"):
        clone(WILKS).test(*table((10, 10), 10, 0))


def test_an_infeasible_null_model_is_named():
    with pytest.raises(ValueError, match="For the null model: The penalty is too small"):
        PermutationMANOVA(null_estimator=SemicontinuousGaussian(0)).fit(*TABLES["at the bound"])


def test_wilks_counts_identifiable_parameters_and_warns_of_zeros():
    X, y = table((30, 30, 30), 3, 0)
    X[y == 0, 0] = 0  # two counts occur, and one mean is missing
    with warns("asymptotic", naming="zeros"):
        assert clone(WILKS).test(X, y).df == 2 + 5


@pytest.mark.parametrize(
    ("options", "name", "design", "reason"),
    [
        ({}, "no zeros, wide", {}, "more samples than features"),
        ({}, "indefinite", {}, "this table has none"),
        ({"estimator": None}, "tall", {}, "without a penalty"),
        ({"estimator__penalty": 1}, "tall", {}, "without a penalty"),
        ({"null_estimator": SemicontinuousGaussian()}, "tall", {}, "without a penalty"),
        ({"statistic": "adaptive"}, "tall", {}, "not for the other statistics"),
        ({}, "tall", {"strata": np.arange(45) % 2}, "independent samples"),
    ],
)
def test_wilks_is_refused_elsewhere(options, name, design, reason):
    data = TABLES.get(name) or table((8, 8), 10, 0.5)
    with pytest.raises(ValueError, match=reason):
        clone(WILKS).set_params(**options).fit(*data, **design)
