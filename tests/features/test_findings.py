"""q-values, the omnibus statistic of single features, the common factor, and effects."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy import sparse, stats

from semimanova import feature_tests
from semimanova._features.common_factor import measure_slopes
from semimanova._scores.log_table import LogTable
from semimanova._scores.omnibus_matrices import above_zeros, by_value, present_midranks

from .. import transcription as plain
from ..cautions import warns
from ..tables import counts, table

pytestmark = pytest.mark.allows("resolution", "immobile")


@pytest.mark.parametrize("design", [{}, {"strata": [0, 1, 1, 0, 0, 1, 1, 0]}])
def test_qvalues_equal_brute_force(design):
    X, y = table((3, 5), 12, 0.3, shift=1.5)
    X[:, 0], X[:, 1] = 0, X[:, 2]
    observed = plain.two_part(X, y, **design)
    null = np.array(
        [plain.two_part(X, row, **design) for row in plain.all_assignments(y, **design)]
    )
    shares = [
        (null >= t - 1e-9).sum(axis=1).mean() / (observed >= t - 1e-9).sum() for t in observed
    ]
    expected = [min(1, *np.array(shares)[observed <= t + 1e-9]) for t in observed]
    assert_allclose(feature_tests(X, y, **design)["qvalue"], expected)


@pytest.mark.parametrize(("sizes", "offset"), [((9, 11), 3), ((7, 7, 6), 4.6704)])
@pytest.mark.allows("composition", "missed effect")
def test_the_omnibus_statistic_is_kruskal_and_wallis_or_two_parts(sizes, offset):
    X, y = table(sizes, 200, 0.4, shift=1)
    X = np.ceil(X) / 7 * np.linspace(1, 2, 200)
    by_rank = stats.kruskal(*(X[y == k] for k in set(y))).statistic
    two_part = plain.two_part(X, y) - offset
    assert (by_rank > two_part).any()
    assert (by_rank < two_part).any()
    found = feature_tests(X, y, statistic="omnibus", n_permutations=19, random_state=0)["statistic"]
    assert_allclose(found, np.maximum(by_rank, two_part), atol=2e-3)


X, y = table((16, 16, 16), 24, 0.3, shift=0.3)
DESIGNS = {
    "none": {},
    "strata": {"strata": np.arange(48) * 7 % 48 // 13},
    "clusters": {"clusters": np.arange(48) // 2},
    "covariates": {"covariates": np.sin(np.arange(48)) + y / 2},
}
DESIGNS["all"] = {"strata": np.arange(48) // 2 % 3, **DESIGNS["clusters"], **DESIGNS["covariates"]}


@pytest.mark.parametrize("name", DESIGNS)
@pytest.mark.allows("composition")
def test_effects_are_regression_coefficients(name):
    design, values = DESIGNS[name], X.copy()
    values[y == 1, 0], values[y == 2, 1], values[:, 2] = 0, 0, 3
    labels = pd.Categorical.from_codes((y + 1) % 3, ["z", "a", "m"], ordered=True)  # z is y == 2
    found = pd.DataFrame(feature_tests(values, labels, **design, n_permutations=19))
    others = [plain.indicators(design.get("strata", 0 * y)), design.get("covariates", 0 * y)]
    columns = np.column_stack([y == 0, y == 1, *others])
    for j, x in enumerate(values.T):
        presence = sm.OLS(1.0 * (x > 0), columns).fit().params[:2]
        magnitude = sm.OLS(np.log(x[x > 0]), columns[x > 0]).fit().params[:2]
        magnitude[{0: [1], 1: [0, 1]}.get(j, [])] = np.nan
        assert_allclose(found.filter(like="presence_effect").loc[j], presence, atol=1e-9)
        assert_allclose(found.filter(like="magnitude_effect").loc[j], magnitude, atol=1e-9)
    assert list(found)[11:16] == [
        "qvalue",
        *(f"{k}_effect_{g}" for k in ("presence", "magnitude") for g in "am"),
    ]
    assert ("is_adjusted" in found) == (name not in ("none", "clusters"))


@pytest.mark.parametrize("target_type", ["groups", "continuous"])
@pytest.mark.parametrize("name", DESIGNS)
@pytest.mark.parametrize("statistic", ["two_part", "omnibus"])
def test_a_bloom_is_one_finding(statistic, name, target_type):
    shares = table((48,), 50, 0, sd=0.3)[0]
    shares[:, 0] *= 8 * 4.0**y / shares[:, 0].mean()
    shares = shares / shares.sum(axis=1, keepdims=True)
    options = {
        "statistic": statistic,
        "target_type": target_type,
        "n_permutations": 199,
        "random_state": 0,
    }
    with warns("composition", naming="compositional=True"):
        assert (feature_tests(shares, y, **DESIGNS[name], **options)["qvalue"] <= 0.05).sum() > 40
    found = feature_tests(
        sparse.csr_array(shares), y, **DESIGNS[name], **options, compositional=True
    )
    assert found["qvalue"][0] <= 0.05
    assert (found["qvalue"][1:] <= 0.05).sum() <= 1
    if target_type == "groups":
        assert found["magnitude_effect_2"][0] == pytest.approx(np.log(16), abs=0.4)
        assert abs(np.median(found["magnitude_effect_2"][1:])) < 0.1
    else:
        assert abs(np.median(found["magnitude_trend"][1:])) < 0.1


def test_no_word_of_composition_where_the_typical_feature_stays():
    shares, labels = table((40, 40), 100, 0.1, sd=0.5)
    smallest = np.argsort(shares.sum(axis=0))[:10]
    shares[np.ix_(labels == 1, smallest)] /= 8
    found = feature_tests(shares / shares.sum(axis=1, keepdims=True), labels, random_state=0)
    assert (found["qvalue"][smallest] <= 0.05).all()


def test_the_names_and_order_of_groups_change_nothing():
    one, other = (
        feature_tests(X, names[y], statistic="omnibus", compositional=True, n_permutations=19)
        for names in (np.array([0, 1, 2]), np.array([2, 0, 1]))
    )
    assert_allclose(one["statistic"], other["statistic"], atol=1e-9)


def test_slopes_are_those_of_thinned_reads():
    reads, rng = counts((60,), p=80, depth=600)[0], np.random.default_rng(0)
    logs = LogTable(sparse.csc_array(reads, dtype=float), True)
    slopes = measure_slopes(logs, above_zeros(logs, present_midranks(logs)), by_value(logs))
    thinned = rng.binomial(reads, np.exp(-0.5), (50, *reads.shape))
    assert_allclose(
        slopes.presence, 2 * ((reads > 0) * 1.0 - (thinned > 0)).mean(axis=(0, 1)), atol=0.04
    )
    own, after = ((np.sign(x[..., None, :] - reads) / 2).sum(axis=-2) for x in (reads, thinned))
    assert_allclose(slopes.rank / 60, 2 * (own - after).mean(axis=(0, 1)) / 60, atol=0.04)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"compositional": True}, "too few features.*19 occur.*at least 20"),
        ({"compositional": "yes"}, "compositional must be True or False"),
        ({"statistic": "adaptive"}, "'two_part', 'omnibus'"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(ValueError, match=message):
        feature_tests(X[:, :19], y, **options)


@pytest.mark.filterwarnings("ignore::semimanova.SemimanovaWarning")
@pytest.mark.parametrize(
    "values", [X > 0, np.ones((48, 24)), X * (y > 0)[:, None], X**100], ids=range(4)
)
def test_awkward_tables_give_finite_results(values):
    found = feature_tests(values, y, statistic="omnibus", compositional=True, n_permutations=19)
    assert all(
        np.isfinite(found[name]).all() for name in ("statistic", "qvalue", "presence_effect_1")
    )


def test_memory_does_not_grow_with_the_permutations():
    peaks = []
    for n_permutations in (500, 10_000):
        tracemalloc.start()
        feature_tests(X, y, statistic="omnibus", compositional=True, n_permutations=n_permutations)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < 1.05 * peaks[0]


@pytest.mark.parametrize("compositional", [False, True])
def test_single_precision_keeps_the_ties(compositional, monkeypatch):
    values, labels = table((4, 4), 40, 0.6)
    options = {"statistic": "omnibus", "compositional": compositional}
    double = feature_tests(values, labels, **options)
    monkeypatch.setattr("semimanova._scores.precision._DOUBLE_PRECISION_CELLS", 0)
    single = feature_tests(values, labels, **options)
    assert_allclose(single["statistic"], double["statistic"], atol=1e-4)
    assert_allclose(single["pvalue"], double["pvalue"])


def test_a_bloom_too_large_to_take_out():
    shares, labels = table((30, 30), 50, 0, sd=0.3)
    shares[labels == 1, 0] = 10 * shares[labels == 1].sum(axis=1)
    reads = np.random.default_rng(0).multinomial(2000, shares / shares.sum(axis=1, keepdims=True))
    with warns("composition", naming="-fold"):
        feature_tests(reads, labels, compositional=True, n_permutations=99)


@pytest.mark.filterwarnings("ignore::semimanova.SemimanovaWarning")
@pytest.mark.parametrize("clusters", [None, np.arange(42) * 2 // 3], ids=["free", "clusters"])
@pytest.mark.parametrize(
    ("statistic", "reads"),
    [("two_part", False), ("omnibus", False), ("moderated", False), ("moderated", True)],
)
def test_the_shortcut_for_many_groups_equals_the_regressions(
    statistic, reads, clusters, monkeypatch
):
    X, groups = counts((6,) * 7, ratio=1.2, p=80, depth=300)
    options = {"statistic": statistic, "reads": reads, "clusters": clusters, "compositional": True}
    found = feature_tests(X, groups, n_permutations=49, random_state=0, **options)
    monkeypatch.setattr("semimanova._scores.one_way.FEWEST_CONTRASTS", 99)
    expected = feature_tests(X, groups, n_permutations=49, random_state=0, **options)
    for column in ("statistic", "pvalue", "qvalue"):
        assert_allclose(found[column], expected[column], rtol=1e-9, atol=1e-9)
