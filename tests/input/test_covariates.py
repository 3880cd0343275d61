import json

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose

from semimanova import (
    MANOVAResult,
    PermutationMANOVA,
    feature_tests,
    pairwise_tests,
)
from semimanova.testing import assert_groups_differ, assert_no_group_difference

from ..cautions import warns
from ..tables import counts, frame, table

X, y = frame((15, 15), shift=0.3)
rng = np.random.default_rng(0)
COVARIATES = pd.DataFrame(
    {
        "age": rng.normal(50, 10, 30),
        "site": rng.choice(list("abc"), 30),
        "male": rng.random(30) < 0.5,
    },
    X.index,
)
DOSE = pd.Series(rng.normal(size=30), X.index)


def omnibus(**options):
    return PermutationMANOVA(
        **{"statistic": "omnibus", "n_permutations": 99, "random_state": 0, **options}
    )


def whole(result):
    return [result.pvalue, *result.effect_size.values(), *np.log(result.null_distribution)]


RUNS = {
    "groups": lambda c: whole(omnibus().test(X, y, covariates=c)),
    "gradient": lambda c: whole(omnibus(target_type="continuous").test(X, DOSE, covariates=c)),
    "features": lambda c: feature_tests(X, y, covariates=c, n_permutations=99, random_state=0)[
        "pvalue"
    ],
    "pairs": lambda c: pairwise_tests(omnibus(), X, y, covariates=c)["statistic"],
    "assertion": lambda c: whole(assert_no_group_difference(X, y, alpha=0.01, covariates=c)),
}
each_run = pytest.mark.parametrize("run", RUNS.values(), ids=RUNS.keys())
DUMMIES = pd.get_dummies(COVARIATES).astype(float)
SAME = {
    "units": COVARIATES.assign(age=1e9 + COVARIATES.age * 3.15e7),
    "order": COVARIATES.iloc[:, ::-1],
    "reference level": COVARIATES.assign(site=pd.Categorical(COVARIATES.site, list("czab"))),
    "dummies": DUMMIES.drop(columns="site_b").to_numpy(),
    "constant and collinear": COVARIATES.assign(one=1, kind="a", months=12 * COVARIATES.age),
    "objects": COVARIATES.to_numpy(),
    "lists": COVARIATES.to_numpy().tolist(),
    "polars": pl.DataFrame(COVARIATES.to_dict("list")),
    "dict": dict(COVARIATES),
    "nullable": COVARIATES.convert_dtypes(),
}


@each_run
def test_the_same_information_gives_the_same_result(run):
    expected = run(COVARIATES)
    for name, covariates in SAME.items():
        assert_allclose(run(covariates), expected, rtol=1e-6, err_msg=name)
    with warns("reordered", naming="covariates") as caught:
        assert_allclose(run(COVARIATES.iloc[::-1]), expected)
    assert len(caught) == 1


def test_covariates_that_say_nothing_leave_the_test_exact():
    block = np.arange(30) % 3
    result = omnibus().test(X, y, strata=block, covariates=np.c_[np.ones(30), block])
    assert whole(result) == whole(omnibus().test(X, y, strata=block))
    assert not result.approximate


def test_the_result_names_them_and_says_that_it_is_approximate():
    result = omnibus().test(X, y, covariates=COVARIATES)
    assert (result.covariates, result.approximate) == (("age", "site", "male"), True)
    assert "age, site, male" in str(result)
    assert "(approximate; 99 permutations" in str(result)
    stored = json.loads(json.dumps(result.to_dict(), allow_nan=False))
    assert (stored["format_version"], MANOVAResult.from_dict(stored)) == (5, result)
    assert "continuous (30 samples)" in str(omnibus(target_type="continuous").test(X, DOSE))


@each_run
@pytest.mark.parametrize(
    ("covariates", "message"),
    [
        (
            COVARIATES.assign(age=COVARIATES.age.mask(X.index == "s4")),
            "'age' is missing.*rows 's4'",
        ),
        (COVARIATES.assign(site=COVARIATES.site.mask(X.index == "s4")), "'site' is missing"),
        (COVARIATES.assign(age=np.inf), "'age' is infinite"),
        (COVARIATES.reset_index().set_axis(X.index), "'index' has a different value.*ID"),
        (COVARIATES.assign(patient_id=range(30)), "'patient_id' .* ID"),
        (COVARIATES.assign(day=pd.Timestamp("2020-01-01")), "dates"),
        (rng.normal(size=(30, 15)), "15 columns.*30 samples can support at most 14"),
        (COVARIATES.to_numpy()[1:], "covariates has 29"),
        (["age", "site"], "values, not names"),
        ("age", "must be an array"),
    ],
)
def test_bad_covariates(run, covariates, message):
    with pytest.raises(ValueError, match=message):
        run(covariates)


@pytest.mark.parametrize(
    ("labels", "covariates", "message"),
    [
        (y, y, "repeats or determines y"),
        (y, 3.0 * (y == "treated"), "repeats or determines y"),
        (y, (np.arange(30) // 3).astype(str), "determines y.*as clusters"),
        (y, np.c_[DOSE, DOSE + (y == "treated")], "Together.*determine y"),
        (DOSE, 2 * DOSE + 1, "repeats or determines y"),
        (DOSE, np.exp(DOSE), "repeats or determines y"),
    ],
)
def test_a_covariate_that_gives_y_away(labels, covariates, message):
    target_type = "continuous" if labels is DOSE else "groups"
    with pytest.raises(ValueError, match=message):
        omnibus(target_type=target_type).fit(X, labels, covariates=covariates)


@pytest.mark.parametrize("target_type", ["groups", "continuous"])
def test_labels_that_can_hardly_move(target_type):
    labels = y if target_type == "groups" else DOSE
    nearly = (
        (y == "treated") + 0.1 * DOSE if target_type == "groups" else DOSE + 0.1 * np.sin(range(30))
    )
    options = {"covariates": nearly, "target_type": target_type}
    with (
        warns("immobile"),
        pytest.raises(AssertionError, match="cannot be trusted"),
    ):
        assert_no_group_difference(X, labels, alpha=0.01, **options)


@pytest.mark.parametrize("n_each", [20, 40])
def test_evidence_that_rests_on_one_sample(n_each):
    values, labels = table((n_each, n_each), 15, 0.4, shift=3)
    rows = np.arange(2 * n_each)
    with warns("immobile"):
        omnibus().test(values, labels, covariates=(labels == 1) | (rows == 0))
    assert len(omnibus().test(values, labels, covariates=(labels == 1) | (rows < 5)).notes) == 1


@pytest.mark.parametrize("name", ["batch", "Plate", "seq_run", "site_no", "subject_id"])
def test_codes_taken_as_numbers(name):
    values, labels = table((15, 15), 15, 0.4, shift=2)
    codes = np.arange(30) % 5
    with (
        warns("covariate"),
        pytest.raises(AssertionError, match="despite='covariate'"),
    ):
        assert_groups_differ(values, labels, covariates={name: codes})
    for sound in ({name: codes % 2}, {name: pd.Categorical(codes)}, {f"{name}_order": codes}):
        assert_groups_differ(values, labels, covariates=sound)


def test_a_constant_that_one_group_stored_in_single_precision():
    constant = np.where(y == "control", 0.1, float(np.float32(0.1)))
    assert omnibus().test(X, y, covariates=constant).pvalue == omnibus().test(X, y).pvalue


def test_a_list_of_columns():
    with pytest.raises(ValueError, match="list of columns"):
        omnibus().test(X, y, covariates=[DOSE, DOSE**2])


def test_depth_in_classes_is_no_covariate():
    reads, labels = counts((15, 15))
    classes = pd.qcut(reads.sum(axis=1), 3, ["low", "mid", "high"]).astype(str)
    with warns("depth covariate"):
        omnibus().test(reads, labels, covariates={"depth": classes})


def test_numbers_with_decimal_commas():
    values, labels = table((30, 30), 15, 0.4)
    with warns("covariate"):
        omnibus().test(values, labels, covariates={"pH": [f"6,{k % 12}" for k in range(60)]})


def test_a_group_that_a_covariate_singles_out():
    table_, labels = frame((10, 10, 10))
    for covariate in (labels == "g2", 50 * (labels == "g2") + np.arange(30) % 10):
        with warns("never compared", naming="'g2'"):
            omnibus().fit(table_, labels, covariates=covariate)
    with warns("never compared", "untestable"):
        pairs = pairwise_tests(omnibus(), table_, labels, covariates=labels == "g2")
    assert (pairs["pvalue"] == 1).tolist() == [True, False, True]


@pytest.mark.parametrize("scale", [np.log, np.asarray])
def test_depth_is_no_covariate(scale):
    reads, labels = counts((15, 15))
    totals = reads.sum(axis=1)
    with warns("depth covariate", naming="Rarefier"):
        omnibus().fit(reads / totals[:, None], labels, covariates=scale(totals))


def test_numbers_as_text():
    with warns("covariate"):
        omnibus().fit(X, y, covariates=(np.arange(30) % 12).astype(str))


@pytest.mark.parametrize("statistic", ["likelihood_ratio", "adaptive"])
def test_the_other_statistics_refuse(statistic):
    with pytest.raises(ValueError, match=r'need statistic="omnibus".*strata'):
        omnibus(statistic=statistic).fit(X, y, covariates=COVARIATES)
    with pytest.raises(ValueError, match='need statistic="omnibus"'):
        omnibus(statistic=statistic, target_type="continuous").fit(X, DOSE)


@pytest.mark.parametrize(
    ("labels", "design", "message"),
    [
        (y, {}, "needs numbers"),
        (DOSE.mask(X.index == "s2"), {}, "missing.*'s2'"),
        (0 * DOSE + 3, {}, "3 for every sample"),
        (DOSE, {"clusters": np.arange(30) // 2}, "different labels"),
        (np.arange(30) // 2, {"strata": np.arange(30) // 2}, "labels cannot be permuted"),
    ],
)
def test_bad_gradients(labels, design, message):
    with pytest.raises(ValueError, match=message):
        omnibus(target_type="continuous").fit(X, labels, **design)


def test_covariates_used_in_the_fit_cannot_be_forgotten():
    with pytest.raises(ValueError, match="fitted with covariates"):
        pairwise_tests(omnibus().fit(X, y, covariates=COVARIATES), X, y)


@pytest.mark.parametrize(
    ("levels", "strata", "floor"),
    [
        ([0, 0, 0, 1, 1, 1], None, 1 / 10),
        ([1, 2, 3, 4], None, 1 / 12),
        ([1, 2, 3, 9], None, 1 / 24),
        ([1, 5, 2, 3, 7, 8], [0, 0, 1, 1, 2, 2], 1 / 4),
    ],
)
def test_a_gradient_ties_with_its_mirror_image(levels, strata, floor):
    steep = np.exp(np.outer(levels, np.resize([1, -1], 8))) + table((len(levels),), 8, 0, 0.01)[0]
    result = omnibus(target_type="continuous").test(steep, levels, strata)
    n_at_top = np.isclose(result.null_distribution, result.null_distribution.max()).sum()
    assert result.min_pvalue == pytest.approx(floor) == n_at_top / result.n_permutations
