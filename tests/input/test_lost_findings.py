"""Ordinary inputs on which findings would be lost or false without a word."""

import numpy as np
import pandas as pd
import pytest

from semimanova import (
    PermutationMANOVA,
    change_test,
    feature_tests,
    pairwise_tests,
    term_tests,
)
from semimanova.testing import assert_groups_differ, assert_no_group_difference

from ..cautions import warns
from ..tables import counts, table
from .entry_points import TESTS, over, with_causes

OMNIBUS = {"statistic": "omnibus", "random_state": 0}


@pytest.mark.parametrize("compositional", [False, True])
def test_three_groups_of_unequally_sampled_subjects(compositional):
    found = []
    for seed in range(5):
        subjects = np.repeat(np.arange(24), np.random.default_rng(seed).integers(1, 7, 24))
        X, y = table([len(subjects)], 40, 0.1, sd=0.6, seed=seed)[0], subjects % 3
        X *= table([24], 40, 0, sd=0.4, seed=100 + seed)[0][subjects]
        X[y == 2, :4] *= 9
        options = {"clusters": subjects, "compositional": compositional, **OMNIBUS}
        found += list(with_causes(feature_tests, X, y, **options)[0]["qvalue"][:4] <= 0.05)
    assert np.mean(found) >= 0.7


@pytest.mark.parametrize("sizes", [(4, 4), (5, 5), (6, 6), (4, 6), (3, 9)])
def test_ranks_cannot_separate_features_in_small_groups(sizes):
    X, y = table(sizes, 1000, 0.1, sd=0.5)
    X[y == 1, :30] *= 100
    by_ranks, causes = with_causes(feature_tests, X, y, **OMNIBUS)
    assert np.mean(by_ranks["qvalue"][:30] <= 0.05) < 0.5
    assert causes["missed effect"] in by_ranks.notes
    remedy = causes["missed effect"].rpartition('statistic="')[2].partition('"')[0]
    by_remedy = with_causes(feature_tests, X, y, statistic=remedy, random_state=0)[0]
    assert np.mean(by_remedy["qvalue"][:30] <= 0.05) > 0.5


def test_no_word_of_a_ceiling_in_larger_groups():
    X, y = table((12, 12), 1000, 0.1, sd=0.5)
    assert feature_tests(X, y, **OMNIBUS).notes == ()
    X[y == 1, :30] *= 100
    assert feature_tests(X, y, **OMNIBUS).notes == ()


def test_an_assertion_does_not_pass_on_an_effect_that_its_statistic_misses():
    X, y = table((8, 8), 20, 0, sd=0.3)
    strata = np.arange(16) % 4
    X *= table([4], 20, 0, sd=5, seed=1)[0][strata]
    X[y == 1, :2] *= 30
    paper = {"statistic": "likelihood_ratio", "n_permutations": 199, "alpha": 0.005}
    X[:, 2:] *= table([16], 18, 0.3, sd=0, seed=2)[0]
    with (
        warns("missed effect", naming="0, 1|1, 0"),
        pytest.raises(AssertionError, match="despite='missed effect'"),
    ):
        assert_no_group_difference(X, y, strata=strata, **paper)
    assert_groups_differ(X, y, strata=strata, **OMNIBUS)


def bloom(is_blooming, seed=0):
    """Reads of slightly uneven depth, of which one taxon takes two thirds where it blooms."""
    rng = np.random.default_rng(seed)
    shares = np.exp(rng.normal(0, 1.5, 150) + rng.normal(0, 0.3, (len(is_blooming), 150)))
    shares[is_blooming, 0] = 2 * shares[is_blooming].sum(axis=1)
    depths = rng.integers(4800, 5200, len(shares))
    return rng.multinomial(depths, shares / shares.sum(axis=1, keepdims=True))


def as_filtered_shares(reads):
    return (reads / reads.sum(axis=1, keepdims=True))[:, (reads > 0).mean(axis=0) > 0.9]


@pytest.mark.parametrize("prepare", [np.asarray, as_filtered_shares])
def test_a_bloom_gets_its_hint_although_totals_differ(prepare):
    y = np.repeat([0, 1], 15)
    found, causes = with_causes(feature_tests, prepare(bloom(y == 1)), y, **OMNIBUS)
    assert np.count_nonzero(found["qvalue"] <= 0.05) > 40
    assert "Reads and relative abundances are parts" in causes["composition"]
    assert "compositional=True" in causes["composition"]


@pytest.mark.parametrize("has_groups", [True, False])
@pytest.mark.parametrize("prepare", [np.asarray, as_filtered_shares])
def test_a_bloom_over_time_gets_it_too(prepare, has_groups):
    subjects, time = np.divmod(np.arange(60), 3)
    y = subjects % 2 if has_groups else None
    design = {"subjects": subjects, "time": time, "random_state": 0}
    X = prepare(bloom((time > 0) & (subjects % 2 == 1 if has_groups else True)))
    assert "one total" in with_causes(change_test, X, y, **design)[1]["composition"]
    assert "composition" not in with_causes(change_test, prepare(bloom(time < 0)), y, **design)[1]


READS, GROUPS = counts((6, 6), p=40)
SHARES = READS / READS.sum(axis=1, keepdims=True)


@over(TESTS)
@pytest.mark.parametrize("copy", [SHARES, SHARES.round(5), (100 * SHARES).round(2)], ids=range(3))
def test_every_sample_as_counts_and_as_shares(run, copy):
    assert "Bracken" in with_causes(run, np.r_[READS, copy], np.r_[GROUPS, GROUPS])[1]["copies"]


def test_identical_rows_are_sound_inside_one_cluster():
    twice, test = (np.r_[READS, READS], np.r_[GROUPS, GROUPS]), PermutationMANOVA(**OMNIBUS).test
    assert "sample ID as clusters" in with_causes(test, *twice)[1]["copies"]
    assert "copies" not in with_causes(test, *twice, clusters=np.arange(24) % 12)[1]


@pytest.mark.parametrize(
    "X",
    [counts((20, 20), p=12, depth=10**6)[0], table((20, 20), 30, 0.5)[0] > 0, np.ones((40, 30))],
    ids=["deep reads of one community", "presence", "constant"],
)
def test_rows_that_are_merely_alike_are_no_copies(X):
    assert "copies" not in with_causes(feature_tests, X, np.arange(40) % 2)[1]


@over(TESTS)
@pytest.mark.parametrize("name", ["16S copy number", "plasma NO", "cell_number", "Fatty Acid"])
def test_a_measurement_that_is_named_like_a_number(run, name):
    frame = pd.DataFrame(table((6, 6), 5, 0.1)[0]).add_prefix("f")
    frame[name] = np.random.default_rng(0).choice(9000, 12, replace=False)
    assert "ID column" not in with_causes(run, frame, GROUPS)[1]
    frame[name] = range(40, 52)
    assert "ID column" in with_causes(run, frame, GROUPS)[1]


@pytest.mark.parametrize("reference", [None, "mid"])
def test_pairs_are_listed_in_the_declared_order(reference):
    X, codes = table((7, 8, 9), 12, 0.2)
    y = pd.Categorical.from_codes(codes, ["low", "mid", "high"], ordered=True)
    ordered, as_text = (
        pd.DataFrame(pairwise_tests(PermutationMANOVA(**OMNIBUS), X, labels, reference=reference))
        for labels in (y, np.asarray(y))
    )
    pairs = ["mid low", "mid high"] if reference else ["low mid", "low high", "mid high"]
    assert list(ordered.group_1 + " " + ordered.group_2) == pairs
    by_pair, expected = (
        {frozenset(row[:2]): row[2:] for row in found.itertuples(index=False)}
        for found in (ordered, as_text)
    )
    assert by_pair == expected


def test_every_table_says_that_covariates_make_it_approximate():
    (X, y), age = table((10, 10, 10), 12, 0.2), np.sin(np.arange(30))
    test = PermutationMANOVA(**OMNIBUS, n_permutations=199)
    (note,) = PermutationMANOVA(**OMNIBUS).test(X, y, covariates=age).notes
    assert "approximate" in note
    assert pairwise_tests(test, X, y, covariates=age).notes == (note,)
    assert feature_tests(X, y, covariates=age, **OMNIBUS).notes == (note,)
    assert note in term_tests(test, X, {"y": y.astype(str), "age": age}).notes
    assert pairwise_tests(test, X, y).notes == feature_tests(X, y, **OMNIBUS).notes == ()


@pytest.mark.parametrize(("sizes", "again"), [((6, 6), [0, 7]), ((10, 150), range(10))])
def test_a_few_samples_that_are_there_twice(sizes, again):
    (X, y), test = table(sizes, 40, 0.3), PermutationMANOVA(**OMNIBUS).test
    rows = [*range(len(y)), *again]
    assert "repeat another row" in with_causes(test, X[rows], y[rows])[1]["copies"]


def test_every_row_of_a_presence_table_twice():
    X, y = table((10, 10), 30, 0.5)
    assert "copies" in with_causes(feature_tests, np.r_[X, X] > 0, np.r_[y, y])[1]


def test_every_subject_under_two_ids():
    (X, y), (subjects, time) = table((12, 12), 30, 0.2), np.divmod(np.arange(48), 2)
    found = with_causes(change_test, np.r_[X, X], np.r_[y, y], subjects=subjects, time=time)
    assert "copies" in found[1]


def test_abundant_features_that_vanish_in_a_small_group():
    X, y = table((4, 4), 200, 0.1, sd=0.5)
    X[:, :20] = 3000 * table([8], 20, 0, sd=0.5, seed=1)[0] * (y == 0)[:, None]
    sex = np.arange(8) % 2 == 0
    found, causes = with_causes(feature_tests, X, y, covariates=sex, random_state=0)
    assert found["qvalue"].min() > 0.05
    assert "missed effect" in causes


def test_abundant_features_that_vanish_over_time():
    (X, y), (subjects, time) = table((8, 8), 100, 0.1, sd=0.5), np.divmod(np.arange(16), 2)
    X[:, :10] = 3000 * table([16], 10, 0, sd=0.5, seed=1)[0] * (y * time == 0)[:, None]
    found, causes = with_causes(change_test, X, y, subjects=subjects, time=time)
    assert (found.features["qvalue"][:10] <= 0.05).all()
    assert "missed effect" not in causes or found.pvalue > 0.05


@pytest.mark.parametrize("dose", [np.repeat([0, 0.1, 1, 10, 100], 4), np.geomspace(1e-3, 1e3, 20)])
def test_a_dose_response_that_levels_off(dose):
    X = table([20], 200, 0.1, sd=0.4)[0]
    X[:, :20] *= 1 + 29 * (dose / (dose + 0.1))[:, None]
    found, causes = with_causes(feature_tests, X, dose, target_type="continuous", **OMNIBUS)
    assert np.mean(found["qvalue"][:20] <= 0.05) < 0.5
    assert "not in a straight line" in causes["missed effect"]


@pytest.mark.parametrize(
    ("p", "zeros", "advice"), [(12, 0, "stable"), (200, 0.65, "compositional")]
)
def test_a_bloom_in_a_narrow_or_a_sparse_table(p, zeros, advice):
    X, y = table((50, 50), p, zeros, sd=0.4)
    X[:, 0] = (0.1 + 2 * y) * X.sum(axis=1)
    shares = X / X.sum(axis=1, keepdims=True)
    assert advice in with_causes(feature_tests, shares, y, **OMNIBUS)[1]["composition"]


def test_a_few_measurements_that_rise_together_are_no_bloom():
    assert feature_tests(*table((20, 20), 10, 0, shift=1.5), **OMNIBUS).notes == ()


@pytest.mark.parametrize(
    ("name", "values"), [("mouse_id", np.arange(12) // 2 + 1), ("Injection order", range(1, 13))]
)
def test_ids_that_repeat_or_stand_among_the_features(name, values):
    frame = pd.DataFrame(table((6, 6), 5, 0.1)[0]).add_prefix("f")
    frame.insert(2, name, values)
    assert name in with_causes(feature_tests, frame, GROUPS)[1]["ID column"]
