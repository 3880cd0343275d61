"""Everyday studies on which a wrong p-value would look fine."""

import numpy as np
import pytest
from scipy.special import ndtr

from semimanova import PermutationMANOVA, feature_tests, term_tests
from semimanova.preprocessing import Rarefier
from semimanova.testing import assert_groups_differ, assert_no_group_difference

from ..cautions import warns
from ..input.entry_points import TESTS, over
from ..tables import table
from .test_level import holds_level

pytestmark = pytest.mark.slow


def omnibus(**options):
    return PermutationMANOVA(**{"statistic": "omnibus", "random_state": 0, **options})


def test_a_batch_does_not_cancel_an_effect():
    batch, y = np.repeat([0, 1], 30), np.repeat([1, 0, 1, 0], [20, 10, 10, 20])
    X = table((60,), 5, 0, sd=0.5)[0]
    X[:, 0] *= np.exp(y + 2 * batch)
    assert feature_tests(X, y, strata=batch, random_state=0)["pvalue"][0] == 0.001
    with pytest.raises(AssertionError, match="The groups differ"):
        assert_no_group_difference(X, y, strata=batch)
    adjusted = omnibus().test(X, y, covariates=batch).effect_size["magnitude"]
    assert omnibus().test(X, y, strata=batch).effect_size["magnitude"] == pytest.approx(
        adjusted, abs=0.01
    )


@pytest.mark.parametrize("zeros", [0, 0.1])
def test_a_feature_that_rises_in_every_subject(zeros):
    X, after = table((12, 12), 20, zeros, sd=0.3)
    subject = np.arange(24) % 12
    X *= table((12,), 20, 0, sd=3, seed=1)[0][subject]
    X[:, 0] *= np.exp(after)
    found = feature_tests(X, after, strata=subject, random_state=0)
    assert found["adjusted_pvalue"][0] < (0.05 if zeros else 0.01)


def test_logs_that_follow_time_exactly():
    subject, time = np.divmod(np.arange(40), 5)
    X = np.exp(time + 5 * np.sin(subject))[:, None] * (np.arange(40) % 7 > 0)[:, None]
    found = feature_tests(X, time, strata=subject, target_type="continuous")
    assert found["magnitude_trend"][0] == pytest.approx(1)


def with_one(value):
    return lambda u: (u, np.r_[value, 50 + 10 * u[1:]])


def coded(u):
    quarter = np.digitize(u, [-0.67, 0, 0.67])
    return quarter - 1.5, np.array([3, 1, 4, 2])[quarter]


# From a normal variable: what acts on the table and on y, and the covariate as it is passed.
COVARIATES = {
    "999": with_one(999),
    "0": with_one(0),
    "skewed": lambda u: (u, np.exp(1.3 * u)),
    "curve": lambda u: ((u**2 - 1) / 2**0.5, 50 + 10 * u),
    "codes": coded,
}


def confounded(form, target_type, seed, n=60):
    rng = np.random.default_rng(seed)
    z, covariate = form(rng.normal(size=n))
    X, score = (
        np.exp(np.outer(z, rng.normal(size=15)) + rng.normal(size=(n, 15))),
        z + rng.normal(size=n),
    )
    return X * (X > 0.5), score > np.median(score) if target_type == "groups" else score, covariate


@pytest.mark.filterwarnings("ignore::semimanova.SemimanovaWarning")
@pytest.mark.parametrize("target_type", ["groups", "continuous"])
@pytest.mark.parametrize("name", COVARIATES)
def test_level_when_a_line_is_the_wrong_form(name, target_type):
    test, pvalues = omnibus(n_permutations=19, target_type=target_type), []
    for seed in range(40):
        X, y, covariate = confounded(COVARIATES[name], target_type, seed)
        pvalues.append(test.set_params(random_state=seed).test(X, y, covariates=covariate).pvalue)
    assert holds_level(pvalues)


@pytest.mark.parametrize(
    ("name", "words"),
    [("skewed", "a line and its ranks"), ("curve", "a curve"), ("codes", "4 categories")],
)
def test_the_result_names_the_form_and_the_table_plays_no_part(name, words):
    X, y, covariate = confounded(COVARIATES[name], "groups", 0, n=120)
    given = {
        "x": covariate,
        "day": 45000 + np.arange(120) % 7,
        "date": np.resize(["1 May", "2 May"], 120),
    }
    for values in (X, X[::-1]):
        result = omnibus(n_permutations=19).test(values, y, covariates=given)
        assert f"x: {words}; day: a line; date: 2 categories" in str(result)


def test_a_covariate_that_rises_and_falls():
    X, y, hour = confounded(
        lambda u: (2 * np.sin(2 * np.pi * ndtr(u)), 24 * ndtr(u)), "groups", 0, 120
    )
    assert omnibus(n_permutations=19).test(X, y, covariates=hour).covariate_forms == ("a wave",)


def test_a_line_stands_in_ordinary_draws():
    draws = (confounded(lambda u: (u, 50 + 10 * u), "groups", seed) for seed in range(60))
    test = omnibus(n_permutations=1)
    forms = [test.test(X, y, covariates=c).covariate_forms for X, y, c in draws]
    assert forms.count(("a line",)) >= 56


@pytest.mark.allows("immobile")
def test_too_few_samples_for_a_richer_form():
    X, y = table((5, 5), 10, 0.2)
    covariates = np.c_[np.exp(np.arange(10) * 3 % 10), np.sin(np.outer(range(10), [2, 4, 7]))]
    with warns("covariate", naming="curve"):
        assert omnibus().test(X, y, covariates=covariates).covariate_forms == ("a line",) * 4


@pytest.mark.allows("immobile")
def test_the_monte_carlo_error_allows_for_the_shared_hub():
    rng = np.random.default_rng(0)
    z = rng.normal(size=30)
    X, y = table((30,), 6, 0)[0], 4 * z + rng.normal(size=30)
    tests = (omnibus(random_state=100 * seed, target_type="continuous") for seed in range(14))
    results = [test.test(X, y, covariates=z) for test in tests]
    pvalues = np.array([result.pvalue for result in results])
    spread, binomial = pvalues.std(ddof=1), np.sqrt(np.mean(pvalues * (1 - pvalues)) / 999)
    assert spread > 1.8 * binomial
    assert 0.65 < np.mean([result.monte_carlo_error for result in results]) / spread < 1.5


def repeated(sizes, shift=0.0, seed=0):
    X, y = table((10, 10), 30, 0, shift=shift, seed=seed)
    subject = np.repeat(range(20), sizes)
    noise = table((len(subject),), 30, 0.4, seed=seed + 1)[0]
    return X[subject] * noise, y[subject], subject


@pytest.mark.allows("blind spot", "distant centres")
@over(TESTS)
@pytest.mark.parametrize("sizes", [(1, 2), (2, 3)])
def test_cluster_sizes_that_follow_the_groups(run, sizes):
    X, y, subject = repeated(np.repeat(sizes, 10))
    with warns("cluster sizes", naming=f"{sizes[0]} in 0, {sizes[1]} in 1"):
        run(X, y, clusters=subject)


def test_cluster_sizes_that_differ_by_chance_are_sound():
    X, y, subject = repeated(np.resize([1, 2, 4], 20))
    assert omnibus().test(X, y, clusters=subject).notes == ()


@pytest.mark.allows("cluster sizes")
def test_a_difference_must_survive_equal_cluster_sizes():
    X, y, subject = repeated(np.repeat([1, 4], 10))
    with pytest.raises(AssertionError, match=r"cannot be trusted\. With as many samples"):
        assert_groups_differ(X, y, clusters=subject, statistic="omnibus")
    X, y, subject = repeated(np.repeat([1, 4], 10), shift=2)
    assert assert_groups_differ(X, y, clusters=subject).pvalue < 0.01


def test_rows_rarefied_one_at_a_time_are_like_the_others():
    test, pvalues = omnibus(n_permutations=19), []
    for seed in range(20):
        rng = np.random.default_rng(seed)
        reads = rng.multinomial(20_000, rng.dirichlet(np.ones(50)), 40)
        rarefier = Rarefier(300, random_state=0)
        rows = [
            rarefier.fit_transform(reads[:20]),
            *(rarefier.transform(r[None]) for r in reads[20:]),
        ]
        pvalues.append(test.test(np.vstack(rows), np.arange(40) // 20).pvalue)
    assert holds_level(pvalues)


def test_a_treatment_coded_as_numbers():
    X, codes = table((10, 10, 10), 20, 0.2)
    assert term_tests(omnibus(), X, {"dose": codes + 1})["pvalue"] > 0.05
    X[codes == 1, :10] *= 20
    with (
        warns("missed effect", naming="ranks of y"),
        warns("measurement", naming="'treatment'.*p = 0.001"),
    ):
        assert term_tests(omnibus(), X, {"treatment": codes + 1})["pvalue"] > 0.05


def test_y_that_follows_a_product_of_covariates():
    rng = np.random.default_rng(0)
    a, b, noise = rng.normal(size=(3, 80))
    X, test = table((80,), 10, 0.2)[0], omnibus(target_type="continuous", n_permutations=19)
    with warns("covariate", naming="'a', 'b'"):
        test.fit(X, a * b + noise, covariates={"a": a, "b": b})
    assert len(test.test(X, a * b + noise, covariates=np.c_[a, b, a * b]).notes) == 1
