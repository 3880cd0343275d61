"""Cautions side by side with the sound input that is most like their cause."""

import enum
import re
import warnings

import numpy as np
import pandas as pd
import pytest
from sklearn.base import clone

from semimanova import PermutationMANOVA, feature_tests, pairwise_tests
from semimanova.preprocessing import Rarefier
from semimanova.testing import assert_groups_differ, assert_no_drift

from ..cautions import warns
from ..tables import counts, table

X, y = table((15, 15), 15, 0.3, shift=2)
AGE = 30 + np.arange(30) * 7 % 40
OMNIBUS = PermutationMANOVA(statistic="omnibus", n_permutations=19, random_state=0)


@pytest.mark.parametrize("value", [999, -999, 9999, 888, 470])
def test_a_far_value(value):
    age = np.r_[value, AGE[1:]]
    with (
        warns("covariate", naming=f"'age'.* {value}"),
        pytest.raises(AssertionError, match="cannot be trusted"),
    ):
        assert_groups_differ(X, y, covariates={"age": age})
    with warns("measurement", naming=f" {value}"):
        feature_tests(X, age, target_type="continuous")


@pytest.mark.parametrize(
    "covariates",
    [
        *(
            {name: AGE % 9}
            for name in ("days_in_hospital", "leaf_litter", "years_at_site", "km_run")
        ),
        {"age": np.r_[99, AGE[1:] + 20]},
        {"income": np.exp(1.5 * np.random.default_rng(0).normal(size=30))},
        {"dose": np.resize([0, 1, 10, 100, 1000], 30)},
        {"ancestry": ["other", *np.resize(["european", "african"], 29)]},
        {"site": ["site C", *np.resize(["site A", "site B"], 29)]},
        {"stage": ["III", *np.resize(["I", "II"], 29)]},
        {"smoking": ["ex-smoker", *np.resize(["smoker", "non-smoker"], 29)]},
    ],
    ids=lambda covariates: next(iter(covariates)),
)
def test_sound_covariates(covariates):
    assert assert_groups_differ(X, y, covariates=covariates).pvalue <= 0.05


@pytest.mark.parametrize("slip", ["femal", "fmeale", "F", "mal"])
@pytest.mark.parametrize("argument", ["covariates", "strata"])
def test_one_cell_in_another_spelling(slip, argument):
    with warns("lookalike labels", naming=repr(slip)):
        OMNIBUS.test(X, y, **{argument: [slip, *np.resize(["female", "male"], 29)]})


@pytest.mark.parametrize("form", ["d__Bacteria;p__P;g__G{}", "ASV_{}", "{:032x}"])
def test_metadata_after_the_taxa(form):
    taxa = pd.DataFrame(X, columns=["Unassigned;__;__", *map(form.format, range(13)), "Other"])
    assert OMNIBUS.test(taxa, y).notes == ()
    with (
        warns("stray column", naming="'year', 'age'"),
        pytest.raises(AssertionError, match="cannot be trusted"),
    ):
        assert_groups_differ(taxa.assign(year=2008.5, age=AGE + 0.5), y)


def test_pathways_beside_their_species():
    parts = pd.DataFrame(X, columns=[f"PWY-{j // 3}|g__G.s__S{j}" for j in range(15)])
    wholes = 3 * parts.T.groupby(lambda name: name.split("|")[0]).sum().T
    assert OMNIBUS.test(parts, y).notes == OMNIBUS.test(wholes, y).notes == ()
    with warns("taxonomy", naming=r"'PWY-0', 'PWY-0\|"):
        OMNIBUS.test(wholes.join(parts), y)


@pytest.mark.parametrize("n_flags", [0, 60])
@pytest.mark.parametrize("seed", range(3))
def test_customers_have_no_depth(seed, n_flags):
    rng, group = np.random.default_rng(seed), np.arange(200) % 2
    age = rng.integers(18, 80, 200)
    income = (rng.lognormal(10, 0.4, 200) * (1 + group) * age / 50).round()
    customers = np.c_[age, rng.poisson([4, 1], (200, 2)), income, rng.random((200, n_flags)) < 0.3]
    assert assert_groups_differ(customers, group).notes == ()


@pytest.mark.parametrize("p", [8, 25])
@pytest.mark.allows("missed effect")
def test_a_small_panel_of_reads_has_one(p):
    with warns("depth", naming="filter"):
        OMNIBUS.test(*counts((15, 15), ratio=2, p=p))


@pytest.mark.parametrize("spread", [0.7, 1, 1.5])
def test_one_step_ends_the_advice_on_shallow_samples(spread):
    rng, n_advised = np.random.default_rng(0), 0
    for _ in range(20):
        depths = rng.lognormal(9, spread, 60) / np.where(np.arange(60) < 3, 50, 1)
        reads = rng.multinomial(depths.astype(int), np.ones(9) / 9)
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            Rarefier().fit(reads)
        for warning in caught:
            n_advised += 1
            assert "If most of them are from one group" in str(warning.message)
            depth = int(re.search(r">= (\d+)", str(warning.message))[1])
            assert Rarefier().fit(reads[reads.sum(axis=1) >= depth]).depth_ == depth
    assert n_advised > 10


def test_a_depth_that_is_a_whole_float():
    reads = np.array([[5.0, 0, 5], [8, 4, 3]])
    assert Rarefier(reads.sum(axis=1).min()).fit(reads).depth_ == 10


def test_polars_output_with_numbers_as_names():
    rarefier = clone(Rarefier().set_output(transform="polars"))
    assert rarefier.fit_transform(pd.DataFrame([[5, 0, 5], [8, 4, 3]])).columns == ["0", "1", "2"]


def test_members_of_an_enum_are_groups():
    arm = enum.Enum("Arm", ["PLACEBO", "DRUG", "UNUSED"])
    labels = [list(arm)[k] for k in y]
    result = OMNIBUS.test(X, labels, covariates=np.roll(labels, 7))
    assert result.group_sizes == {"Arm.PLACEBO": 15, "Arm.DRUG": 15}
    assert pairwise_tests(clone(OMNIBUS), X, labels, reference=arm.DRUG)["group_1"].tolist() == [
        arm.DRUG
    ]


THIRDS = pd.DataFrame(table((1000,), 4, 0.2)[0]).assign(share=np.resize([1 / 3, 2 / 3, 1], 1000))


@pytest.mark.parametrize(
    "store",
    [lambda t: t.round(6), lambda t: t.round(4), lambda t: t.map(lambda x: float(f"{x:.6g}"))],
)
def test_slight_rounding_is_no_drift(store):
    assert assert_no_drift(THIRDS, store(THIRDS)).pvalue > 0.5
    assert assert_no_drift(store(THIRDS), THIRDS).pvalue > 0.5


def test_coarse_rounding_is_called_rounding():
    with pytest.raises(AssertionError, match=r"stand out:\n  'share': rounded to 2 decimals\nNote"):
        assert_no_drift(THIRDS, THIRDS.round({"share": 2}))


def test_a_new_indicator_is_new():
    with pytest.raises(
        AssertionError, match=r"'flag': new; present in 25.0% of rows, against 0.0%"
    ):
        assert_no_drift(THIRDS[:200].assign(flag=0), THIRDS[200:400].assign(flag=[1, 0, 0, 0] * 50))


@pytest.mark.parametrize("scale", [[1, 2, 3, 13, 38, 63], [1, 2, 3, 4]])
def test_classes_of_cover_are_not_reads(scale):
    rng = np.random.default_rng(0)
    cover = rng.choice(scale, (30, 80)) * (rng.random((30, 80)) < 0.2 + 0.2 * y[:, None])
    assert OMNIBUS.test(cover, y).notes == ()
    with warns("depth"):
        OMNIBUS.test(rng.poisson(0.3 + 0.3 * y[:, None], (30, 80)), y)
