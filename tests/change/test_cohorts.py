"""What real cohorts bring: gaps, cages, confounders, odd visits, carriers and unequal noise."""

import datetime
import json
import pickle
import re

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from semimanova import ChangeResult, change_test, plot

from ..cautions import warns
from ..tables import table
from ..validity.test_level import holds_level
from .cohorts import panel

quiet = pytest.mark.filterwarnings("ignore::semimanova.SemimanovaWarning")


def run(X, y, subject, time, rows=slice(None), n_permutations=99, seed=0, **options):
    options = {k: v[rows] if isinstance(v, np.ndarray) else v for k, v in options.items()}
    design = {"subjects": subject[rows], "time": time[rows], "random_state": seed}
    return change_test(X[rows], y[rows], **design, n_permutations=n_permutations, **options)


def null_study(kind, seed):
    X, y, subject, time = panel((12, 12), 4, p=30, zeros=0.1, seed=3 * seed)
    rng, leaves = np.random.default_rng(seed), (subject > 15) & (time > 1)

    def course(codes):
        return table((codes.max() + 1,), 30, 0, seed=seed + 999)[0][codes] ** (time[:, None] / 2)

    if kind == "cages":
        cages = np.repeat(range(8), rng.permutation([1, 2, 2, 3, 3, 4, 4, 5]))[subject]
        return (X * course(cages), cages % 2, subject, time), {"clusters": cages}
    if kind == "confounder, with leavers":
        age = (rng.normal(size=24) + 1.5 * (np.arange(24) // 12))[subject]
        X *= course(0 * subject) ** age[:, None]
        return (X, y, subject, time, ~leaves), {"covariates": age}
    if kind == "sites, with leavers":
        sites = (subject % 12 >= 4) * 1
        return (X * course(sites), y, subject, time, ~leaves), {"strata": sites}
    if kind == "one arm stops":  # while the features grow rarer
        X, y, subject, time = panel((12, 12), 6, p=30, zeros=0, seed=3 * seed)
        return (X * (0.5 * 2 ** time[:, None] < X), y, subject, time, (y == 0) | (time < 2)), {}
    if kind == "most join late":  # while they grow commoner
        return (
            X * (4.0 / 3 ** time[:, None] < X),
            y,
            subject,
            time,
            (subject % 14 < 3) | (subject < 9) | (time > 0),
        ), {}
    return (X, y, subject, time, (subject < 16) | (time > 0)), {}


@quiet
@pytest.mark.slow
@pytest.mark.parametrize(
    "kind",
    [
        "cages",
        "confounder, with leavers",
        "sites, with leavers",
        "latecomers",
        "one arm stops",
        "most join late",
    ],
)
def test_level(kind):
    found = []
    for seed in range(50):
        study, design = null_study(kind, seed)
        result = run(*study, n_permutations=39, seed=seed, **design)
        tables = result.visits, result.features
        smallest = (own["adjusted_pvalue"].min() for own in tables)
        found.append([result.pvalue, *smallest, result.arrivals_pvalue])
    assert all(holds_level(own, alpha) for own in np.transpose(found) for alpha in (0.05, 0.25))
    assert np.mean(found, axis=0)[0] < 0.8  # nor is it blind


@quiet
@pytest.mark.parametrize("kind", ["cages", "confounder, with leavers"])
def test_those_designs_mislead_a_test_that_is_not_told(kind):
    assert np.median([run(*null_study(kind, seed)[0]).pvalue for seed in range(5)]) <= 0.05


@quiet
@pytest.mark.parametrize(
    "attends",
    [
        lambda s, t: (t < 2) | (s < 20),
        lambda s, t: (t < 2) | (s < 16),
        lambda s, t: (t > 0) | (s < 22),
        lambda s, t: ((t > 0) | (s > 9)) & ((t < 3) | (s < 22)),
        lambda s, t: (t != 2) | (s > 13),
    ],
    ids=["most leave", "all leave", "latecomers", "late in one, leaving in the other", "a gap"],
)
def test_gaps_in_one_group_hide_nothing(attends):
    X, y, subject, time = panel((16, 16), 4, p=60, zeros=0)
    X[(y == 1) & (time > 0), :15] *= 3
    result = run(X, y, subject, time, attends(subject, time))
    assert result.pvalue == result.visits["pvalue"][0] == 0.01
    changed, others = np.split(result.features["statistic"], [15])
    assert np.median(changed) > np.quantile(others, 0.9)
    assert result.features["log2_fold_change_1"][:15].mean() == pytest.approx(np.log2(3), abs=0.2)


@quiet
def test_a_change_that_follows_a_number():
    X, _, subject, time = panel((20,), zeros=0)
    bmi = np.random.default_rng(0).uniform(20, 30, 20)[subject]
    X[:, :4] *= 1e3 * 2 ** ((bmi - 25) * (time > 0) / 2)[:, None]
    result = run(X, bmi, subject, time, target_type="continuous")
    assert result.pvalue == 0.01
    assert (result.features["qvalue"][:4] <= 0.05).all()
    assert str(result).startswith("Does the change follow y?")
    for opened in (
        ChangeResult.from_dict(json.loads(json.dumps(result.to_dict(), allow_nan=False))),
        pickle.loads(pickle.dumps(result)),
    ):
        assert (opened, str(opened)) == (result, str(result))
    with pytest.raises(ValueError, match="y varies within subjects 0, 1"):
        run(X, bmi + time, subject, time, target_type="continuous")
    with pytest.raises(ValueError, match=r"takes no covariates.*pass that as y"):
        change_test(X, None, subjects=subject, time=time, covariates=bmi)


@quiet
@pytest.mark.parametrize("carriers", [[20], [0], [0, 1, 2, 3, 4, 5], [0, 1, 2, 20, 21, 22]])
def test_an_arrival_that_some_carried_already(carriers):
    X, y, subject, time = panel((15, 15), p=100, zeros=0.7)
    X[:, 0] = (1 + X[:, 1]) * (np.isin(subject, carriers) | (y * time > 0))
    assert run(X, y, subject, time).arrivals == (0,)


@quiet
@pytest.mark.parametrize("stays", [True, False])
def test_what_one_group_keeps_or_loses_is_no_arrival(stays):
    X, y, subject, time = panel((15, 15), zeros=0)
    X[:, 0] *= (subject < 12) & (stays | (time == 0))
    assert run(X, y, subject, time).arrivals == ()


SCREENED = panel((10, 10), 4, zeros=0.05)
SCREENED[0][(SCREENED[1] == 1) & (SCREENED[3] > 1), :2] *= 20
ATTENDS = (SCREENED[3] > 0) | (SCREENED[2] % 10 == 0)


def test_a_screening_visit_of_a_few_is_not_taken_for_the_baseline_in_silence():
    with warns("baseline", naming="2 of 20.*baseline=1") as caught:
        by_default = run(*SCREENED, ATTENDS)
    assert [warning.message.cause for warning in caught] == ["baseline"]
    named, without = run(*SCREENED, ATTENDS, baseline=1), run(*SCREENED, SCREENED[3] > 0)
    assert (named.pvalue, named.baseline, named.notes) == (by_default.pvalue, "1", ())
    assert named.visits["visit"].tolist() == [0, 2, 3]
    assert "against 1: 1 at 0, 0.01 at 2, 0.01 at 3" in str(named)
    assert_allclose(named.visits["statistic"][1:], without.visits["statistic"])
    for column in ("change_1", "log2_fold_change_1"):
        assert_allclose(named.features[column], without.features[column], atol=0.02)
    assert run(*SCREENED, ATTENDS, baseline=0).notes == ()


def test_the_last_visit_as_the_baseline_turns_the_changes_round():
    X, *design = SCREENED
    X = X + 0.1  # with zeros, the estimates differ a little, as other samples are lowered
    forward, back = (run(X, *design, design[2] % 3 == 0, baseline=b).features for b in (0, 3))
    assert_allclose(back["log2_fold_change_1"], -forward["log2_fold_change_1"])


DATES = pd.date_range("2024-01-01", periods=4)


@pytest.mark.parametrize(
    ("times", "baseline"),
    [
        (np.arange(4.0), 1),
        (0.1 * np.arange(2, 6), 0.1 + 0.2),
        (["day -7", "day 0", "day 7", "day 14"], "day 0"),
        (DATES, DATES[1]),
        (DATES, "2024-01-02"),
        (DATES, datetime.date(2024, 1, 2)),
        (DATES - DATES[0], pd.Timedelta(days=1)),
        (pd.cut([0, 2, 4, 6], [-1, 1, 3, 5, 7]), pd.Interval(1, 3)),
    ],
    ids=str,
)
def test_the_baseline_in_each_form_of_time(times, baseline):
    X, y, subject, time = SCREENED
    result = run(X, y, subject, pd.Series(times).take(time).array, baseline=baseline)
    assert_allclose(result.visits["statistic"], run(*SCREENED, baseline=1).visits["statistic"])


@pytest.mark.parametrize(
    "names",
    [
        ["week 0", "week 2", "week 6", "week 12"],
        ["baseline", "T1", "T2", "T10"],
        ["day -14", "day -1", "day 0", "day 1"],
        ["pre", "during 1", "during 2", "post"],
        ["Jan", "Feb", "Mar", "Apr"],
        ["Baseline", "3 months", "6 months", "9 months"],
        ["Screening", "Day 1", "Day 8", "EOT"],
        ["Week 0", "Month 1", "Month 3", "Year 1"],
        ["pretest", "posttest", "retest", "retest 2"],
        ["20/01/2024", "05/02/2024", "18/03/2024", "02/04/2024"],
    ],
    ids=str,
)
def test_categories_that_were_sorted_as_text(names):
    X, y, subject, time = SCREENED
    with warns("visit order"):
        run(X, y, subject, pd.Categorical(np.take(names, time), ordered=True))
    assert run(X, y, subject, pd.Categorical(np.take(names, time), names, True)).notes == ()


@pytest.mark.parametrize(
    "names",
    [["Dec", "Feb", "Mar", "May"], ["-7", "baseline", "day 3", "week 1"], [*"ABCD"]],
    ids=str,
)
def test_alphabetical_order_can_be_right(names):
    X, y, subject, time = SCREENED
    assert run(X, y, subject, pd.Categorical(np.take(names, time), ordered=True)).notes == ()


@quiet
def test_an_arrival_in_both_groups_in_different_amounts():
    X, y, subject, time = panel((15, 15), 2)
    X[:, 0] = np.random.default_rng(0).lognormal(3, 0.5, 60) * 30**y * time
    assert run(X, y, subject, time).arrivals == (0,)


@quiet
def test_dropout_does_not_give_one_arm_the_fold_change_of_another():
    X, y, subject, time = panel((16, 16, 16), 4, p=100, zeros=0)
    X[(y == 2) & (time > 1)] *= 4
    found = run(X, y, subject, time, (y != 1) | (time < 2) | (subject == 16), 19).features
    assert found["log2_fold_change_1"].mean() == pytest.approx(0, abs=0.1)
    assert found["log2_fold_change_2"].mean() == pytest.approx(4 / 3, abs=0.1)


@quiet
def test_intervals_cover_where_a_small_group_varies_more():
    subject, time = np.divmod(np.arange(76), 2)
    y = subject // 30
    X = np.exp(np.random.default_rng(0).normal(size=(76, 1000)) * (1 + 2 * y[:, None]))
    found = run(X, y, subject, time, n_permutations=19).features
    assert (
        0.92 < np.mean(abs(found["log2_fold_change_1"]) < 2 * found["log2_fold_change_se_1"]) < 0.98
    )


@quiet
def test_unequal_noise_is_told_from_a_change():
    subject, time = np.divmod(np.arange(120), 3)
    y, noisy, shifted = subject // 20, [], []
    for seed in range(10):
        logs = np.random.default_rng(seed).normal(size=(120, 60))
        noisy.append(run(np.exp(logs * (1 + 2 * y[:, None])), y, subject, time))
        shifted.append(run(np.exp(logs + np.outer(y * time, logs[0] / 6)), y, subject, time))
    rejected = [result for result in noisy if result.pvalue <= 0.05]
    pattern = r"how much they vary: subjects in 1 stray about (2\.[789]|3\.[01]) times"
    assert sum(bool(re.search(pattern, str(r.notes))) for r in rejected) >= len(rejected) - 1 > 2
    assert sum(result.pvalue <= 0.05 for result in shifted) >= 5
    assert not any("how much they vary" in str(result.notes) for result in shifted)


@quiet
def test_a_group_that_never_had_the_baseline_has_no_fold_change():
    X, y, subject, time = panel((5, 5, 4))
    found = run(X, y, subject, time, (y < 2) | (time > 0)).features
    assert np.isfinite([found["log2_fold_change_1"], found["log2_fold_change_se_1"]]).all()
    assert np.isnan([found["log2_fold_change_2"], found["log2_fold_change_se_2"]]).all()
    assert plot.features(found).has_data()
    assert plot.volcano(found).has_data()


@quiet
@pytest.mark.parametrize(
    ("y", "options", "column"),
    [
        (SCREENED[1], {"reference": 1}, "log2_fold_change_0"),
        (SCREENED[1], {"target_type": "continuous"}, "log2_fold_change"),
        (None, {}, "log2_fold_change"),
    ],
)
def test_both_plots_of_features_draw_the_fold_changes(y, options, column):
    X, _, subject, time = SCREENED
    found = change_test(X, y, subjects=subject, time=time, **options).features
    strongest = found[column][found["statistic"].argmax()]
    drawn = plot.features(pd.DataFrame(found), top=1).collections[0].get_offsets()
    assert drawn[0, 0] == pytest.approx(strongest)
    ax = plot.volcano(found)
    points = np.vstack([own.get_offsets() for own in ax.collections])
    assert points[points[:, 1].argmax(), 0] == pytest.approx(strongest)
    assert ("0 vs 1" in ax.get_xlabel()) == ("reference" in options)


def test_a_named_covariate_in_another_order_than_y_is_refused():
    X, y, subject, time = panel((6, 6))
    age = pd.Series(20 + 7 * subject % 11).iloc[::-1]
    with pytest.raises(ValueError, match=r"y and covariates\['age'\] list .* different orders"):
        change_test(X, pd.Series(y), subjects=subject, time=time, covariates={"age": age})


def test_trajectories_from_a_baseline():
    X, y, subject, time = (column[ATTENDS] for column in SCREENED)
    ax = plot.trajectories(X, y, subjects=subject, time=time, baseline=1)
    means = ax.containers[1][0].get_ydata().astype(float)
    assert means[1] == 0 != means[0]
    assert ax.get_legend().get_texts()[1].get_text() == "1 (10)"
