"""What changes are measured against: given totals, control features, or the majority."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from semimanova import feature_tests
from semimanova.feature_selection import SelectByQvalue

from ..input.entry_points import with_causes
from ..tables import counts
from ..validity.test_level import holds_level
from .test_moderated import moderated

Y = np.repeat([0, 1], 10)
RELATIVE = {"reads": True, "compositional": True}


def sequenced(amounts, depth, rng):
    return rng.multinomial(depth, amounts / amounts.sum(axis=1, keepdims=True))


def one_genus(seed=0):
    """Twenty of its thirty taxa rise fourfold. It holds a small part of the reads."""
    rng = np.random.default_rng(seed)
    amounts = rng.lognormal(0, 0.3, (20, 2000))
    amounts[10:, :20] *= 4
    reads = sequenced(amounts, rng.integers(100_000, 200_000, 20), rng)
    return reads[:, :30], reads.sum(axis=1)


def test_totals_keep_a_part_of_the_table_true():
    X, totals = one_genus()
    found = moderated(X, Y, reads=True, totals=totals)
    assert (found["qvalue"][:20] <= 0.05).all()
    assert np.count_nonzero(found["qvalue"][20:] <= 0.05) <= 1
    assert np.median(found["log2_fold_change_1"][:20]) == pytest.approx(2, abs=0.15)
    assert not found.notes


def test_the_sums_of_the_rows_are_the_default_totals():
    X, y = counts((8, 8), ratio=2)
    assert moderated(X, y, reads=True, totals=X.sum(axis=1)) == moderated(X, y, reads=True)


def test_a_sample_may_lack_the_whole_part():
    X, totals = one_genus()
    X[0] = 0
    causes = with_causes(moderated, X, Y, reads=True, totals=totals)[1]
    assert "empty samples" not in causes


def test_totals_are_aligned_by_id():
    X, totals = one_genus()
    ids = [f"s{i}" for i in range(20)]
    given = {"reads": True, "totals": pd.Series(totals, ids)[::-1]}
    found, causes = with_causes(moderated, pd.DataFrame(X, ids), Y, **given)
    assert list(causes) == ["reordered"]
    assert_allclose(found["statistic"], moderated(X, Y, reads=True, totals=totals)["statistic"])


@pytest.mark.parametrize("fold", [2, 30])
def test_controls_give_absolute_changes_when_most_features_rise(fold):
    smallest = []
    for seed in range(30):
        rng = np.random.default_rng(seed)
        amounts = rng.lognormal(0, 0.3, (20, 12)) * rng.lognormal(0, 1, (20, 1))
        amounts[10:, 4:] *= fold
        found = moderated(sequenced(amounts, 20_000, rng), Y, controls=[0, 1, 2], **RELATIVE)
        smallest.append(found["pvalue"][3])
        changes = found["log2_fold_change_1"][4:]
        assert np.median(changes) == pytest.approx(np.log2(fold), abs=0.5)
    assert holds_level(smallest)


@pytest.mark.parametrize("statistic", ["two_part", "omnibus", "moderated"])
def test_controls_serve_amounts_and_every_statistic(statistic):
    X = pd.DataFrame(np.random.default_rng(0).lognormal(0, 0.2, (20, 8))).add_prefix("f")
    X.iloc[10:, 3:] *= 3
    X = X.div(X.sum(axis=1), axis=0)
    options = {"statistic": statistic, "compositional": True, "random_state": 0}
    found = feature_tests(X, Y, controls=["f0", "f1", "f2"], **options)
    assert_allclose(found["magnitude_effect_1"], np.log([1] * 3 + [3] * 5), atol=0.3)
    assert (found["qvalue"][3:] <= 0.05).all()
    marks = pd.Series(np.arange(8) < 3, X.columns)[::-1]
    for same in marks, [0, 1, 2], np.arange(8) < 3, X.columns[:3], {"f2", "f0", 1}:
        assert feature_tests(X, Y, controls=same, **options) == found


def test_the_selector_takes_both():
    X, totals = one_genus()
    options = {"n_permutations": 199, "random_state": 0, "reads": True}
    selector = SelectByQvalue(0.01, **options).fit(X, Y, totals=totals)
    assert selector.get_support(indices=True).tolist() == list(range(20))
    selector.set_params(compositional=True, controls=range(20, 30)).fit(X, Y)
    assert selector.get_support(indices=True).tolist() == list(range(20))


GENUS, TOTALS = one_genus()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"totals": TOTALS, "reads": False}, "totals .* needs raw counts with reads=True"),
        ({"totals": TOTALS[1:]}, "X has 20 rows and totals has 19"),
        ({"totals": TOTALS / TOTALS.mean()}, "under the reads that X itself holds.*size factor"),
        ({"totals": np.r_[np.nan, TOTALS[1:]]}, "totals is missing .* at rows 0"),
        ({"totals": np.r_[np.inf, TOTALS[1:]]}, "totals is infinite at rows 0"),
        ({"totals": TOTALS.astype(str)}, "totals must be numbers of reads"),
        ({"totals": 10**6}, "totals should be a 1d array"),
        ({"controls": [0], "compositional": False}, "need compositional=True"),
        ({"controls": ["ERCC", 30, 2]}, "controls 'ERCC', 30 are not features of X"),
        ({"controls": 1 * (np.arange(30) > 20)}, "a 0 or a 1 for each feature.*to booleans"),
        ({"controls": slice(3)}, "by name or position; got a slice"),
        ({"controls": {0: True, 1: False}}, "got a dict"),
        ({"controls": []}, "controls names no feature"),
        ({"controls": [True, False]}, "controls has 2 booleans, and X has 30 features"),
        ({"controls": 29}, r"The controls \(29\) are 0 in every sample of 1"),
    ],
)
def test_bad_totals_and_controls(options, message):
    X = GENUS.copy()
    X[10:, 29] = 0
    with pytest.raises((ValueError, TypeError), match=message):
        moderated(X, Y, **RELATIVE | options)


def abundant_minority(fold, n_each=25):
    """The most abundant fifth of 500 features change."""
    rng = np.random.default_rng(0)
    amounts = np.exp(np.sort(rng.normal(0, 3, 500)) + rng.normal(0, 0.5, (2 * n_each, 500)))
    amounts[n_each:, 400:] *= fold
    return sequenced(amounts, 25_000, rng), np.repeat([0, 1], n_each)


@pytest.mark.parametrize("fold", [1 / 8, 0.4, 2.5])
def test_an_abundant_minority_does_not_reverse_the_common_factor(fold):
    found, causes = with_causes(moderated, *abundant_minority(fold), **RELATIVE)
    assert np.count_nonzero(found["qvalue"][:400] <= 0.05) <= 8
    assert np.count_nonzero(found["qvalue"][400:] <= 0.05) >= 95
    assert np.median(found["log2_fold_change_1"][400:]) == pytest.approx(np.log2(fold), rel=0.1)
    assert "relative to the majority" in causes["composition"]


@pytest.mark.parametrize("statistic", ["two_part", "omnibus", "moderated"])
def test_a_less_plain_minority_gets_a_warning(statistic):
    options = {"statistic": statistic, "compositional": True, "random_state": 0}
    causes = with_causes(feature_tests, *abundant_minority(0.4, n_each=8), **options)[1]
    assert "composition" in causes


def test_a_faint_minority_is_not_taken_for_the_majority():
    y = np.repeat([0, 1], 30)
    for seed in range(8):
        rng = np.random.default_rng(seed)
        means, changed = np.sort(rng.normal(0, 2.5, 300)), rng.permutation(180)[:90]
        amounts = np.exp(means + rng.normal(size=(60, 300)))
        amounts[30:, changed] *= 8
        found = with_causes(moderated, rng.poisson(amounts), y, **RELATIVE)[0]
        assert abs(np.median(found["log2_fold_change_1"][180:])) < 0.3


def test_a_bloom_of_a_few_features_gets_no_such_warning():
    for seed in range(20):
        X, y = counts((12, 12), seed=seed)
        X[np.ix_(y == 1, X.sum(axis=0).argsort()[-2:])] *= 3
        assert "composition" not in with_causes(moderated, X, y, **RELATIVE)[1]
