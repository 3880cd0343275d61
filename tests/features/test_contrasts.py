import json
from itertools import combinations

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from semimanova import ResultTable, contrast_tests, feature_tests

from ..cautions import warns
from ..input.entry_points import with_causes
from ..tables import table

DIETS = np.repeat(["chow", "fat", "sugar"], 5)
X = table([15], 60, 0.1, sd=0.5)[0]
X[DIETS == "fat", :6] *= 30
X[DIETS == "sugar", 6:10] /= 30
THREE = np.repeat([0, 1], 3)


def rows_of(result, **names):
    frame = pd.DataFrame(result)
    return frame[(frame[list(names)] == pd.Series(names)).all(axis=1)]


def three_against_three(n_changed=8, n_each=3):
    values = table([2 * n_each], 100, 0, sd=0.3)[0]
    values[n_each:, :n_changed] *= 30
    return values


@pytest.mark.allows("depth", "composition", "immobile")
@pytest.mark.parametrize(
    "options",
    [
        {},
        {"strata": np.arange(16) % 8},
        {"clusters": np.arange(16) // 2},
        {"covariates": np.arange(16) % 5},
        {"reads": True, "compositional": True},
        {"compositional": True, "controls": range(10, 30)},
    ],
    ids=lambda options: "-".join(options),
)
def test_two_groups_agree_with_feature_tests(options):
    values, y = table([8, 8], 40, 0.2)
    values = np.ceil(20 * values * (1 + 9 * np.outer(y, np.arange(40) < 4)))
    found = contrast_tests(values, y, random_state=3, **options)
    expected = feature_tests(values, y, statistic="moderated", random_state=3, **options)
    for name in ("statistic", "pvalue", "qvalue"):
        assert_array_equal(found[name], expected[name])
    for name in ("log2_fold_change", "ci_low", "ci_high", "prevalence"):
        assert_allclose(found[name], expected[f"{name}_1"])
    assert_allclose(found["reference_prevalence"], expected["prevalence_0"])


def test_each_comparison_uses_its_two_groups_alone():
    result = contrast_tests(X, DIETS)
    assert list(result) == [
        *["group", "reference", "feature", "log2_fold_change", "ci_low", "ci_high"],
        *["statistic", "pvalue", "qvalue", "prevalence", "reference_prevalence"],
    ]
    for reference, group in combinations(["chow", "fat", "sugar"], 2):
        rows = np.isin(DIETS, [reference, group])
        alone = feature_tests(X[rows], DIETS[rows], statistic="moderated")
        found = rows_of(result, group=group, reference=reference)
        assert_allclose(found.qvalue, alone["qvalue"])
        assert_allclose(found.log2_fold_change, alone[f"log2_fold_change_{group}"])


def test_the_reference_and_the_pairs_set_the_direction():
    against_fat = contrast_tests(X, DIETS, reference="fat")
    assert against_fat["group"][::60].tolist() == ["chow", "sugar"]
    assert (rows_of(against_fat, group="chow").log2_fold_change[:6] < -3).all()
    chosen = contrast_tests(X, DIETS, pairs=[("fat", "chow"), ("chow", "fat")])
    forward, backward = chosen["log2_fold_change"].reshape(2, -1)
    assert (forward[:6] > 3).all()
    assert_allclose(forward, -backward, atol=0.02)


def test_the_summary_counts_rises_and_falls_and_survives_storage():
    result = contrast_tests(X, DIETS, reference="chow")
    restored = ResultTable.from_dict(json.loads(json.dumps(result.to_dict(), sort_keys=True)))
    assert restored == result
    for text in repr(result), repr(restored), result._repr_html_():
        assert "fat vs chow: 6 higher, 0 lower" in text
        assert "sugar vs chow: 0 higher, 4 lower" in text


def test_comparisons_within_levels_follow_their_declared_order():
    values = np.r_[X[:10], table([10], 60, 0.1, sd=0.5, seed=1)[0]]
    by = pd.Categorical(np.repeat(["wild", "mutant"], 10), ["wild", "mutant"], ordered=True)
    result = contrast_tests(values, np.tile(DIETS[:10], 2), by=by)
    assert list(result)[:4] == ["group", "reference", "by", "feature"]
    assert result["by"][::60].tolist() == ["wild", "mutant"]
    assert_allclose(rows_of(result, by="wild").qvalue, contrast_tests(X[:10], DIETS[:10])["qvalue"])
    assert rows_of(result, by="mutant").qvalue.min() > 0.05


@pytest.mark.allows("resolution")
def test_three_against_three_leave_the_observed_labels_out():
    values = three_against_three()
    result = contrast_tests(values, THREE)
    others = [1 * np.isin(range(6), group) for group in combinations(range(1, 6), 3)][:-1]
    null = [feature_tests(values, y, statistic="moderated")["statistic"] for y in others]
    observed = result["statistic"]
    rates = [(1 + np.sum(np.array(null) >= t)) / (9 * np.sum(observed >= t)) for t in observed]
    expected = [np.min(rates, where=observed <= t, initial=1) for t in observed]
    assert_allclose(result["qvalue"], expected)
    assert np.flatnonzero(result["qvalue"] <= 0.05).tolist() == list(range(8))
    assert result["pvalue"].min() == 0.1
    assert "approximate" in result.notes[0]


@pytest.mark.allows("immobile")
def test_five_pairs_and_three_with_a_covariate_can_find_features():
    pairs = contrast_tests(
        three_against_three(n_each=5), np.repeat([0, 1], 5), strata=np.arange(10) % 5
    )
    adjusted = contrast_tests(three_against_three(), THREE, covariates=[1, 5, 3, 2, 6, 3])
    for result in pairs, adjusted:
        assert (result["qvalue"][:8] <= 0.05).all()


def test_one_plain_change_that_three_replicates_cannot_show_gets_a_warning():
    values = three_against_three(n_changed=1)
    values[3:, 0] *= 10
    with warns("missed effect"):
        assert contrast_tests(values, THREE)["qvalue"].min() > 0.05


def test_two_against_two_give_fold_changes_and_a_caution():
    with warns("resolution"):
        result = contrast_tests(three_against_three(n_each=2), [0, 0, 1, 1])
    assert result["qvalue"].min() >= 1 / 3
    assert (result["ci_low"][:8] > 2).all()


def test_feature_tests_point_to_contrast_tests():
    _, messages = with_causes(feature_tests, three_against_three(), THREE)
    assert "contrast_tests" in messages["resolution"]


def test_depth_and_composition_are_warned_of_among_three_replicates():
    rng = np.random.default_rng(0)
    counts = rng.poisson(rng.lognormal(3, 1, 200) * np.array([[1, 1.1, 0.9, 4, 5, 4.5]]).T)
    assert {"depth", "composition"} <= with_causes(contrast_tests, counts, THREE)[1].keys()
    assert contrast_tests(counts, THREE, reads=True)["qvalue"].min() > 0.05


def test_groups_that_share_no_stratum_are_not_tested():
    strata = np.r_[[0] * 10, [1] * 5]
    result, messages = with_causes(contrast_tests, X, DIETS, strata=strata, reference="chow")
    assert "'sugar' against 'chow'" in messages["untestable"]
    assert (rows_of(result, group="sugar").qvalue == 1).all()
    assert rows_of(result, group="sugar").log2_fold_change.isna().all()
    assert (rows_of(result, group="fat").qvalue[:6] <= 0.05).all()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"pairs": [("fat", "lard")]}, r"\('fat', 'lard'\) does not exist"),
        ({"pairs": ("fat", "chow")}, r"list of \(group, reference\)"),
        ({"pairs": [{"fat", "chow"}]}, r"list of \(group, reference\)"),
        ({"pairs": []}, r"list of \(group, reference\)"),
        ({"pairs": [("fat", "fat")]}, "with itself"),
        ({"pairs": [("fat", "chow")], "reference": "chow"}, "not both"),
        ({"reference": "lard"}, "one of the groups"),
        ({"by": ["a", "b"] * 5 + ["a"] * 5}, "empty: 'sugar' in 'b'"),
        ({"by": ["a"] * 10 + ["b"] * 5}, "never varies within 'b'"),
        ({"by": ["a"] * 14 + [None]}, "by has missing labels"),
    ],
)
def test_errors_name_what_is_wrong(options, message):
    with pytest.raises(ValueError, match=message):
        contrast_tests(X, DIETS, **options)


def test_progress_covers_all_comparisons_and_workers_change_nothing(capsys):
    shown = contrast_tests(X, DIETS, verbose=True, n_jobs=2)
    assert "375/375" in capsys.readouterr().err
    assert shown == contrast_tests(X, DIETS)


def test_a_small_and_noisy_group_is_warned_of():
    values, y = table([8, 4], 100, 0, sd=0.3)
    values[y == 1, :5] *= 30
    assert contrast_tests(values, y).notes == ()
    noise = np.random.default_rng(1).lognormal(0, 0.6 * y[:, None], values.shape)
    with warns("variability"):
        contrast_tests(values * noise, y)
