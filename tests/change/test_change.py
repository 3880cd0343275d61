import enum
import json

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import sparse

from semimanova import ChangeResult, MANOVAResult, change_test, plot
from semimanova.datasets import load_prairie

from ..cautions import warns
from ..input.entry_points import with_causes
from ..tables import counts, table
from ..validity.test_level import holds_level
from .cohorts import panel

X, y, SUBJECT, TIME = panel((8, 8))
DESIGN = {"subjects": SUBJECT, "time": TIME, "random_state": 0}
RESULT = change_test(X, y, **DESIGN)


@pytest.mark.allows("copies")
def test_constant_factors_containers_and_orders_change_nothing():
    order, logs = np.random.default_rng(0).permutation(48), np.log(np.where(X > 0, X, 1))
    for other in (
        change_test(X * table((16,), 12, 0, sd=30)[0][SUBJECT], y, **DESIGN),
        change_test(sparse.csr_array(X), y, **DESIGN, n_jobs=2),
        change_test(logs, y, **DESIGN, log_transform=False),
        change_test(X[order], y[order], subjects=SUBJECT[order], time=TIME[order], random_state=0),
        change_test(
            np.r_[X / 2, 1.5 * X],
            np.r_[y, y],
            subjects=[*SUBJECT] * 2,
            time=[*TIME] * 2,
            random_state=0,
        ),
    ):
        assert (other.pvalue, other.n_subjects) == (RESULT.pvalue, RESULT.n_subjects)
        assert_allclose(other.features["statistic"], RESULT.features["statistic"])


def test_labels_are_aligned_by_id():
    ids = [f"s{i}" for i in range(48)]
    design = DESIGN | {"time": pd.Series(TIME, ids)[::-1]}
    with warns("reordered", naming="^time "):
        assert change_test(pd.DataFrame(X, ids), y, **design).statistic == RESULT.statistic


def test_finds_the_visit_and_the_features():
    X, y, subject, time = panel((12, 12), zeros=0.05)
    X[(y == 1) & (time == 2), :3] *= [30, 30, 1 / 30]
    result = change_test(X, y, subjects=subject, time=time, random_state=0)
    assert result.pvalue == 0.001
    assert (result.visits["adjusted_pvalue"] <= 0.05).tolist() == [False, True]
    assert np.flatnonzero(result.features["adjusted_pvalue"] <= 0.05).tolist() == [0, 1, 2]
    assert np.sign(result.features["change_1"] - result.features["change_0"])[:3].tolist() == [
        1,
        1,
        -1,
    ]


@pytest.mark.filterwarnings("ignore::semimanova.SemimanovaWarning")
def test_level_when_groups_differ_by_constant_factors():
    found = []
    for seed in range(60):
        X, y, subject, time = panel((6, 12), zeros=0, missed=0.3, seed=3 * seed)
        X *= table((2,), 12, 0, seed=seed)[0][y]
        result = change_test(
            X * (X > 0.2), y, subjects=subject, time=time, n_permutations=39, random_state=seed
        )
        found.append(
            [result.pvalue, *(t["adjusted_pvalue"].min() for t in (result.visits, result.features))]
        )
    assert all(
        holds_level(column, alpha) for column in np.transpose(found) for alpha in (0.05, 0.25)
    )


def test_a_feature_that_one_group_loses():
    values = np.c_[X, (1 + X[:, 0]) * ((y == 0) | (TIME == 0))]
    found = change_test(values, y, **DESIGN).features
    assert found["adjusted_pvalue"][-1] <= 0.05
    assert found["change_1"][-1] == -1


def test_arrivals_are_tested_apart():
    frame = pd.DataFrame(X).add_prefix("f").assign(probiotic=(y == 1) * (TIME > 0) * X.max(axis=1))
    with warns("arrivals", naming="'probiotic'"):
        result = change_test(frame, y, **DESIGN)
    assert result.pvalue > 0.05 >= result.arrivals_pvalue
    assert result.arrivals == ("probiotic",)
    assert (RESULT.arrivals_pvalue, RESULT.arrivals, RESULT.notes) == (1, (), ())


VISIT = enum.Enum("Visit", ["START", "MIDDLE", "END"])


@pytest.mark.parametrize(
    "names",
    [
        ["week 2", "week 10", "week 100"],
        ["day -7", "day 0", "day 14"],
        ["day \u221214", "day \u22127", "day \u22121"],
        ["\u201314", "0", "7"],
        ["D\u22127", "D0", "D3"],
        ["week\u20132", "week\u20136", "week\u201312"],
        ["1 month", "3 months", "12 months"],
        ["2", "10", "11.5"],
        ["2023-12-30", "2024-01-02", "2024-10-01"],
        np.array(["2023-12-30", "2024-01-02", "2024-10-01"], "datetime64[ns]"),
        pd.Categorical(["pre", "mid", "post"], ["pre", "mid", "unused", "post"], ordered=True),
        pd.cut([1, 5, 20], [0, 2, 10, 30]),
        list(VISIT),
        pd.to_timedelta([0, 7, 14], "D"),
    ],
    ids=lambda names: str(names[0]),
)
def test_visits_take_their_true_order(names):
    result = change_test(X, y, **DESIGN | {"time": pd.Series(names).take(TIME).array})
    assert_allclose(result.visits["statistic"], RESULT.visits["statistic"])
    assert ChangeResult.from_dict(json.loads(json.dumps(result.to_dict()))) == result


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"time": np.array(["pre", "mid", "post"])[TIME]}, "order is not clear.*ordered=True"),
        ({"time": np.array(["2 days", "1 week", "3 weeks"])[TIME]}, "order is not clear"),
        *(
            ({"time": np.array(names)[TIME]}, "order is not clear")
            for names in (
                ["12.2020", "01.2021", "02.2021"],
                ["day-14", "day-7", "day-1"],
                ["4 weeks ago", "3 weeks ago", "2 weeks ago"],
            )
        ),
        ({"time": 100 * TIME + SUBJECT}, r"hardly any subjects share.*pandas.cut\(time, \[-np.inf"),
        ({"time": np.where(TIME, TIME, np.nan)}, "time has missing"),
        ({"time": 0 * TIME}, "No subject was seen at two"),
        ({"time": TIME * (y == 0)}, "No subject in groups '1'"),
        ({"subjects": range(48)}, "No subject was seen at two"),
        ({"subjects": SUBJECT % 8}, "Subjects 0, 1.* several groups.*crossover.*as strata"),
        ({"strata": TIME}, "several strata"),
        ({"strata": SUBJECT}, "labels cannot be permuted"),
        ({"clusters": SUBJECT // 2 + TIME // 2}, "Subjects 0, 1.* several clusters"),
        ({"clusters": SUBJECT % 8}, "Clusters 0, 1.* different labels"),
        ({"clusters": SUBJECT // 2, "strata": SUBJECT % 2}, "across several strata"),
        (
            {"covariates": {"bmi": SUBJECT % 5 + 0.5 * (SUBJECT == 3) * TIME}},
            "'bmi' varies within subjects 3.*baseline",
        ),
        ({"covariates": {"diet": np.array(["a", "b"])[y]}}, "'diet' repeats or determines y"),
        ({"clusters": y}, "single cluster, so there are no replicates"),
        ({"clusters": SUBJECT % 8, "target_type": "continuous"}, "y varies within clusters 0"),
        ({"baseline": 7}, r"baseline must be.*\(0, 1, 2\)"),
        ({"baseline": [0]}, "baseline must be"),
        ({"reference": "0"}, "reference must be"),
        ({"reference": 0, "target_type": "continuous"}, "no reference"),
        ({"n_permutations": 0}, "n_permutations must be"),
    ],
)
def test_bad_input(change, message):
    with pytest.raises(ValueError, match=message):
        change_test(X, y, **DESIGN | change)


def test_limits():
    X, y, subject, time = panel((3, 3), n_visits=51)
    with pytest.raises(ValueError, match="51 distinct values, which is over the limit of 50"):
        change_test(X, y, subjects=subject, time=time)
    subject, time = np.divmod(np.arange(12_000), 2)
    wide = sparse.random(12_000, 3000, density=1e-3, random_state=0) + sparse.eye(12_000, 3000)
    with pytest.raises(ValueError, match=r"6,000 rows.*over the limit"):
        change_test(wide, subject % 2, subjects=subject, time=time)


def test_subjects_seen_once_are_counted_by_group():
    keep = (TIME == 0) | ~np.isin(SUBJECT, [0, 1, 9])
    with warns("seen once", naming="2 in '0', 1 in '1'"):
        result = change_test(X[keep], y[keep], subjects=SUBJECT[keep], time=TIME[keep])
    rest = ~np.isin(SUBJECT, [0, 1, 9])
    assert result.statistic == pytest.approx(
        change_test(X[rest], y[rest], subjects=SUBJECT[rest], time=TIME[rest]).statistic
    )
    assert (result.n_left_out, result.n_subjects["0"]["0"]) == ({"0": 2, "1": 1}, 6)


def test_groups_with_visits_of_their_own_and_replicates_of_their_own():
    with warns("never compared") as caught:
        change_test(X, y, **DESIGN | {"time": TIME * (1 + 9 * y)})
    assert len(caught) == 2
    rows = (TIME > 0) | (y == 0)
    with warns("never compared", naming="1, 2"):
        change_test(X[rows], y[rows], subjects=SUBJECT[rows], time=TIME[rows])
    rows = np.r_[0:48, np.flatnonzero((y == 1) & (TIME == 2))]
    with warns("cluster sizes"):
        change_test(X[rows], y[rows], subjects=SUBJECT[rows], time=TIME[rows])


@pytest.mark.allows("arrivals")
@pytest.mark.allows("composition")
def test_depth_matters_where_it_changes():
    reads, rng = counts((48,))[0], np.random.default_rng(0)
    by_group, by_time, by_both = (
        rng.binomial(reads, 1 - 0.6 * hit[:, None]) for hit in (y, TIME // 2, y * (TIME // 2))
    )
    for values, labels in [(by_group, y), (by_group, None), (by_time, y)]:
        assert "depth" not in with_causes(change_test, values, labels, **DESIGN)[1]
    with warns("depth", naming="visit 2.*Rarefier"):
        change_test(by_both / by_both.sum(axis=1, keepdims=True), y, **DESIGN)
    with warns("depth", naming=" at 2 "):
        change_test(by_time, None, **DESIGN)


@pytest.mark.filterwarnings("ignore::semimanova.SemimanovaWarning")
@pytest.mark.parametrize("labels", [y, None])
@pytest.mark.parametrize(
    "values",
    [X > 0, np.ones((48, 3)), X[:, :1], X**60, X * (TIME > 0)[:, None], X * y[:, None]],
    ids=range(6),
)
def test_awkward_tables_give_finite_results(values, labels):
    result = change_test(values, labels, **DESIGN, n_permutations=19)
    json.dumps(result.to_dict(), allow_nan=False)
    assert "nan" not in result.to_dict()["features"]["statistic"]
    assert result.pvalue == 1 or values.min() < values.max()
    assert plot.trajectories(values, labels, subjects=SUBJECT, time=TIME).containers


def test_the_result_prints_and_is_stored():
    names = np.array(["<b>z</b>", "$a$"])
    result = change_test(pd.DataFrame(X, columns=[np.nan, "a", *range(10)]), names[y], **DESIGN)
    restored = ChangeResult.from_dict(json.loads(json.dumps(result.to_dict(), allow_nan=False)))
    assert (restored, str(restored)) == (result, str(result))
    assert restored.features["feature"][1:3].tolist() == ["a", 0]
    assert "&lt;b&gt;z" in result._repr_html_()
    with pytest.raises(ValueError, match="its own class"):
        MANOVAResult.from_dict(result.to_dict())


def test_trajectories_are_means_along_the_leading_direction():
    plots = load_prairie()
    ax = plot.trajectories(plots.data, plots.target, subjects=plots.subjects, time=plots.time)
    first = plots.data[::4].repeat(4, axis=0)
    changes = (plots.data - first) / (plots.data + first).clip(1e-300)
    along = changes @ np.linalg.svd(changes)[2][0]
    means = pd.Series(along * np.sign(along.sum())).groupby([plots.target, plots.time]).mean()
    assert_allclose(
        np.concatenate([bars[0].get_ydata() for bars in ax.containers]).astype(float),
        means,
        atol=1e-6,
    )
    assert ax.get_legend().get_texts()[0].get_text() == "N1P0 (6)"


def test_the_prairie_as_a_frame():
    plots = load_prairie(as_frame=True)
    assert_allclose(plots.data.sum(axis=1), 1, atol=1e-5)
    assert plots.target.groupby(plots.subjects).first().value_counts().tolist() == [6, 6, 6]
    assert "Apache License" in plots.DESCR


@pytest.mark.allows("arrivals")
def test_missed_visits_neither_hide_nor_make_an_arrival():
    def arrivals(feature, rows):
        return change_test(
            np.c_[X, feature][rows],
            y[rows],
            subjects=SUBJECT[rows],
            time=TIME[rows],
            random_state=0,
        ).arrivals

    assert arrivals(2.5 * (y == 1) * (TIME > 0), (SUBJECT != 9) | (TIME > 0)) == (12,)
    assert arrivals(2.5 * (TIME == 2), (SUBJECT < 10) | (TIME < 2)) == ()


def test_times_that_differ_by_rounding_are_one_visit():
    time = (0.1 * TIME + 0.1 * SUBJECT) - 0.1 * SUBJECT
    assert len(set(time)) > 3
    assert change_test(X, y, **DESIGN | {"time": time}).statistic == RESULT.statistic


def test_a_fall_in_every_feature_is_drawn_as_one():
    ax = plot.trajectories((X + 1) * np.exp(-4 * TIME * y)[:, None], y, subjects=SUBJECT, time=TIME)
    assert ax.containers[1][0].get_ydata()[-1] < -2
