import sys

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from matplotlib.figure import Figure
from sklearn.preprocessing import normalize

from semimanova import (
    PenaltySelector,
    PermutationMANOVA,
    contrast_tests,
    feature_tests,
    interaction_test,
    plot,
)
from semimanova._scores import kernels
from semimanova.plot._style import shortened

from . import transcription as plain
from .tables import TABLES, counts, table

pyplot.switch_backend("agg")


def drawn(function, *arguments, **options):
    ax = Figure().subplots()
    assert function(*arguments, ax=ax, **options) is ax
    ax.figure.draw_without_rendering()
    assert all([ax.get_xlabel(), ax.get_ylabel(), ax.get_legend()])
    return ax


@pytest.mark.parametrize("statistic", ["likelihood_ratio", "adaptive", "omnibus"])
@pytest.mark.parametrize("data", [TABLES["ordinary"], (np.c_[[1] * 7 + [2]], [0, 1] * 4)])
def test_null_distribution(statistic, data):
    result = PermutationMANOVA(statistic=statistic).test(*data)
    ax = drawn(plot.null_distribution, result)
    assert sum(bar.get_height() for bar in ax.patches) == 35
    assert ax.lines[0].get_xdata()[0] == result.statistic


@pytest.mark.parametrize("options", [{}, {"criterion": "cv"}, {"penalties": [1, 90, 60]}])
@pytest.mark.parametrize("name", ["ordinary", "at the bound", "tall"])
def test_penalty_path(name, options):
    selector = PenaltySelector(**options).fit(*TABLES[name])
    curve, bound, optimum = drawn(plot.penalty_path, selector).lines
    assert min(curve.get_ydata()) == pytest.approx(selector.best_criterion_)
    assert bound.get_xdata()[0] == selector.min_penalty_
    assert optimum.get_xdata()[0] == selector.best_penalty_


def test_penalty_path_per_feature():
    selector = PenaltySelector(per_feature=True).fit(*TABLES["ordinary"])
    assert drawn(plot.penalty_path, selector).lines[2].get_ydata()[0] == selector.best_criterion_


@pytest.mark.parametrize("container", [dict, pd.DataFrame])
def test_features_are_shown_as_typed_and_groups_differ_in_shape(container):
    X, y = table((6, 6), 4, 0.1)
    X[y == 1, 2] = 0
    names, groups = ["<b>x</b>", "$a_1$", r"$\oops$", "plain"], ["$g^$", "_control"]
    found = feature_tests(pd.DataFrame(X, columns=names), np.array(groups)[y])
    ax = drawn(plot.features, container(found), top=4)
    labels = ax.get_yticklabels()
    assert [t.get_text().split()[0] for t in labels] == [
        *found["feature"][np.lexsort((-found["statistic"], found["pvalue"]))]
    ]
    assert not any(text.get_parse_math() for text in labels)
    assert [text.get_text() for text in ax.get_legend().get_texts()[:2]] == groups
    assert len({handle.get_marker() for handle in ax.get_legend().legend_handles[:2]}) == 2
    first_group = ax.collections[0]
    assert sorted(first_group.get_offsets()[:, 0]) == sorted(found["mean_log_$g^$"])


def test_the_optimum_shows_beside_a_pole():
    X, y = table((6, 6), 60, 0.4)
    X[0] = table((1,), 60, 0, seed=1)[0]
    selector = PenaltySelector().fit(X, y)
    low, high = drawn(plot.penalty_path, selector).get_ylim()
    values = selector.criterion_path().criterion
    assert values.max() > 1e6
    assert low < selector.best_criterion_ < values[-1] < high < low + 4 * (values[-1] - low)


LINEAGE = "k__Bacteria;p__Firmicutes;c__Clostridia;o__Clostridiales;f__Lachnospiraceae;g__Blautia"
PROTEINS = ";".join(f"P{number:05}" for number in range(28))
LONG_NAMES = [
    f"{LINEAGE};s__",
    f"{LINEAGE};s__obeum",
    f"{LINEAGE.replace('Firmicutes', 'Bacillota')};s__obeum",
    f"{PROTEINS};Q1",
    f"{PROTEINS};Q2",
    PROTEINS.replace("P00014", "A00014"),
    "W" * 200,
    "W" * 201,
]


def test_long_names_stay_distinct_and_on_the_page():
    labels = shortened(LONG_NAMES, 36)
    assert len(set(labels)) == 8
    assert max(map(len, labels)) <= 36
    assert all(
        word in " ".join(labels) for word in ("Blautia", "obeum", "Bacillota", "Q2", "A00014")
    )
    X, y = table((6, 6), 8, 0.1)
    found = feature_tests(pd.DataFrame(X, columns=LONG_NAMES), np.array(LONG_NAMES)[y + 3])
    figure = plot.features(found).figure
    figure.draw_without_rendering()
    drawn_box, page = figure.get_tightbbox(), figure.bbox_inches
    pyplot.close(figure)
    assert (drawn_box.min >= 0).all()
    assert (drawn_box.max <= page.max).all()


@pytest.mark.allows("resolution")
def test_a_feature_seen_once_does_not_crowd_out_a_finding():
    X, y = table((2, 40, 40), 2, 0)
    X[1:, 0], X[y == 2, 1] = 0, 3 * X[y == 2, 1]
    found = feature_tests(X, y, random_state=0)
    assert found["statistic"][0] > found["statistic"][1]
    ax = drawn(plot.features, found, top=1)
    assert ax.get_yticklabels()[0].get_text().startswith("1 ")
    assert [dots.get_offsets()[0, 0] for dots in ax.child_axes[0].collections] == [100] * 3


def test_features_along_a_gradient():
    X, y = table((10, 10), 3, 0.3, shift=1)
    found = feature_tests(X, y + np.sin(range(20)), target_type="continuous")
    ax = drawn(plot.features, found)
    assert sorted(ax.collections[1].get_offsets()[:, 0]) == sorted(found["magnitude_trend"])
    assert sorted(bar.get_width() for bar in ax.child_axes[0].containers[0]) == sorted(
        100 * found["prevalence"]
    )


@pytest.mark.parametrize("full_up_to", [0, 300], ids=["iterative", "full"])
def test_samples_lie_on_the_principal_axes_of_the_profile(full_up_to, monkeypatch):
    monkeypatch.setattr(kernels, "_FULL_DECOMPOSITION_UNITS", full_up_to)
    X, y = table((8, 8), 30, 0.3)
    values, vectors = np.linalg.eigh(
        plain.profile_kernel(*plain.omnibus_matrices(X)[:2], plain.remover(16))
    )
    ax = drawn(plot.samples, X, y)
    points = np.vstack([dots.get_offsets() for dots in ax.collections])
    expected = vectors[:, :-3:-1] * np.sqrt(values[:-3:-1] * 15 / 2)
    assert np.allclose(np.abs(points), np.abs(expected), atol=1e-6)
    assert f"{values[-1] / 2:.1%}" in ax.get_xlabel()


@pytest.mark.allows("empty samples")
@pytest.mark.parametrize("function", [plot.samples, plot.depth])
@pytest.mark.parametrize("kind", ["none", "groups", "continuous"])
def test_a_blank_and_a_failed_sample_are_named(function, kind):
    reads, groups = counts((15, 15))
    X = pd.DataFrame(reads, [f"s{i}" for i in range(30)])
    y = {"none": None, "groups": groups, "continuous": np.arange(30) + 20}[kind]
    assert not function(X, y, Figure().subplots()).texts
    X.loc["s3"], X.loc["s20"] = 0, X.loc["s20"] // 100
    ax = drawn(function, X, y)
    assert [text.get_text() for text in ax.texts] == ["s3", "s20"]
    assert len(ax.figure.axes) == 1 + (kind == "continuous")  # the colour bar


def test_depth_shows_through_shares():
    reads, y = counts((5, 5), ratio=2)
    for X in (reads, normalize(reads, "l1")):
        points = np.vstack([dots.get_offsets() for dots in drawn(plot.depth, X, y).collections])
        assert np.array_equal(points, np.c_[reads.sum(axis=1), (reads > 0).sum(axis=1)])


@pytest.mark.parametrize("X", [np.ones((4, 3)), np.c_[[1, 2.0]], np.c_[[1, 2, 3], [1, 5, 2]]])
def test_tables_with_fewer_than_two_axes(X):
    ax = plot.samples(X, ax=Figure().subplots())
    assert np.allclose(ax.collections[0].get_offsets()[:, 1], 0, atol=0.5)


def test_ordered_categories_keep_their_order():
    X, codes = table((5, 5, 5), 6, 0.1)
    order = ["low", "mid", "high"]
    y = pd.Categorical.from_codes(codes, order, ordered=True)
    axes = [
        drawn(plot.samples, X, y),
        drawn(plot.depth, X, y),
        drawn(plot.features, feature_tests(X, y)),
    ]
    assert [[text.get_text() for text in ax.get_legend().get_texts()] for ax in axes] == [order] * 3
    test = PermutationMANOVA(statistic="adaptive").fit(X, y)
    assert "low (5), mid (5), high (5)" in str(test.test())
    assert test.classes_.tolist() == sorted(order)


def test_makes_its_own_figure():
    ax = plot.null_distribution(PermutationMANOVA().fit(*TABLES["ordinary"]))
    assert ax.figure is pyplot.gcf()
    pyplot.close(ax.figure)


@pytest.mark.parametrize("function", [plot.null_distribution, plot.penalty_path, plot.features])
def test_wrong_argument(function):
    with pytest.raises((TypeError, ValueError), match="must"):
        function([1, 2])


def test_without_matplotlib(monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib.pyplot", None)
    with pytest.raises(ImportError, match=r"semimanova\[plot\]"):
        plot.null_distribution(PermutationMANOVA().test(*TABLES["ordinary"]))


def confounded_table():
    """The feature rises in each batch, and falls overall."""
    batch, labels = np.repeat([0, 1], 20), np.repeat([1, 0, 1, 0], [16, 4, 4, 16])
    values = table((40,), 5, 0, sd=0.2)[0]
    values[:, 0] *= np.exp(labels + 4 * batch)
    values[labels == 0, 1] = 0
    return feature_tests(
        pd.DataFrame(values).add_prefix("$f_"), labels, strata=batch, random_state=0
    )


def test_with_a_design_the_adjusted_effects_are_shown():
    found = confounded_table()
    ax = plot.features(pd.DataFrame(found)[:1])
    assert found["mean_log_1"][0] < found["mean_log_0"][0]
    assert ax.collections[0].get_offsets()[0, 0] == pytest.approx(1, abs=0.2)
    assert "Adjusted" in ax.get_xlabel()


def test_a_volcano_shows_every_feature_and_names_the_top():
    ax = plot.volcano(confounded_table(), top=2)
    points = np.vstack([dots.get_offsets() for dots in ax.collections])
    assert len(points) == 5
    assert np.isfinite(points).all()
    assert {text.get_text() for text in ax.texts} == {"$f_0", "$f_1"}
    values, labels = table((5, 5, 5), 9, 0.5)
    for target_type, words in {"groups": "most different", "continuous": "Correlation"}.items():
        assert (
            words
            in plot.volcano(feature_tests(values, labels, target_type=target_type)).get_xlabel()
        )
    with pytest.raises(ValueError, match="needs qvalue"):
        plot.volcano(pd.DataFrame(confounded_table()).drop(columns="qvalue"))


ESTIMATE_AND_LIMITS = ["log2_fold_change", "ci_low", "ci_high"]


def many_findings(**options):
    X, y = table((12, 12), 600, 0.1, sd=0.5)
    X[y == 1, :300] *= np.geomspace(0.01, 100, 300)
    frame = pd.DataFrame(X).add_prefix("A rather long name of protein ")
    options = {"y": np.array(["control", "treated"])[y], "random_state": 0, **options}
    return feature_tests(frame, statistic="moderated", n_permutations=99, **options)


@pytest.mark.parametrize(("top", "size"), [(10, None), (60, None), (25, (4, 3))])
def test_a_volcano_of_fold_changes_piles_up_neither_points_nor_names(top, size):
    found = many_findings()
    ax = plot.volcano(found, size and pyplot.subplots(figsize=size)[1], top=top)
    points = np.vstack([dots.get_offsets() for dots in ax.collections])
    assert sorted(points[:, 0]) == sorted(found["log2_fold_change_treated"])
    assert np.count_nonzero(found["qvalue"] == found["qvalue"].min()) > 50
    assert len(set(points[:, 1])) == 600
    assert ax.get_xlabel() == "log₂ fold change, treated vs control"
    ax.figure.draw_without_rendering()
    boxes = [text.get_window_extent() for text in ax.texts]
    assert len(boxes) == top
    assert [box.count_overlaps(boxes) for box in boxes] == [1] * top


@pytest.mark.allows("missed effect")
@pytest.mark.parametrize(
    ("options", "ending"),
    [
        ({"reference": "treated"}, "_control"),
        ({"y": np.arange(24) // 8}, "_1"),
        ({"y": np.arange(24), "target_type": "continuous"}, ""),
    ],
)
def test_features_have_intervals_and_qvalues(options, ending):
    found = many_findings(**options)
    ax, strongest = drawn(plot.features, found, top=4), found["statistic"].argmax()
    change, *limits = (found[kind + ending][strongest] for kind in ESTIMATE_AND_LIMITS)
    assert ax.collections[0].get_offsets()[0, 0] == change
    assert np.allclose(ax.collections[1].get_segments()[0][:, 0], limits)
    assert ax.get_yticklabels()[0].get_text().endswith(f"(q = {found['qvalue'][strongest]:.2g})")
    assert "fold change" in drawn(plot.volcano, found).get_xlabel()


@pytest.mark.parametrize("function", [plot.features, plot.volcano])
def test_an_open_interval_ends_in_an_arrow_within_the_axes(function):
    X, y = table((12, 12), 60, 0.1, sd=0.5)
    X[:, 0] = 1e4 * X[:, 0].clip(1) * (y == 0)
    found = feature_tests(X, y, statistic="moderated", n_permutations=99, random_state=0)
    assert found["ci_low_1"][0] == -np.inf
    ax = function(found, top=1)
    (arrow,) = (line for line in ax.lines if line.get_marker() == "3")
    (end,) = arrow.get_xdata()
    assert ax.get_xlim()[0] < end < found["log2_fold_change_1"][0]
    drawn_ends = [line.get_xdata() for line in ax.lines if len(line.get_xdata()) == 2]
    if function is plot.features:
        drawn_ends = [ax.collections[1].get_segments()[0][:, 0]]
    assert any(np.allclose(ends, [end, found["ci_high_1"][0]]) for ends in drawn_ends)


def test_trajectories_count_each_cage_once():
    subject, time = np.divmod(np.arange(96), 2)
    cage = subject // 6
    X = table((8,), 30, 0)[0][cage] ** time[:, None] * table((96,), 30, 0, sd=0.1, seed=1)[0]

    def interval_lengths(**clusters):
        ax = plot.trajectories(X, cage // 4, subjects=subject, time=time, **clusters)
        return np.array([np.ptp(bars.get_segments()[1][:, 1]) for bars in ax.collections])

    assert (interval_lengths(clusters=cage) > 3 * interval_lengths()).all()


def test_ten_groups_have_ten_colours():
    ax = plot.samples(*table((3,) * 10, 20, 0.2))
    assert len({tuple(dots.get_facecolor()[0]) for dots in ax.collections}) == 10


def test_columns_in_another_order_draw_the_same():
    found = pd.DataFrame(many_findings(reference="treated"))
    labels = [plot.volcano(table).get_xlabel() for table in (found, found.sort_index(axis=1))]
    assert labels == ["log₂ fold change, control vs treated"] * 2


def two_factors():
    X, cell = table([6, 6, 6, 6], 30, 0, sd=0.4)
    X[cell == 3, :3] *= 30
    return pd.DataFrame(X).add_prefix("$f_"), np.where(cell % 2, "drug", "ctrl"), cell // 2


def test_each_contrast_has_a_volcano_of_its_own():
    X, y, by = two_factors()
    contrasts = contrast_tests(X, y, by=by)
    panels = drawn(plot.volcano, contrasts).figure.axes
    assert [ax.get_xlabel().split("\n")[0][-17:] for ax in panels] == [
        "drug vs ctrl in 0",
        "drug vs ctrl in 1",
    ]
    assert [ax.get_legend().texts[1].get_text() for ax in panels] == ["higher (0)", "higher (3)"]
    assert len(drawn(plot.volcano, pd.DataFrame(contrasts).query("by == 1")).figure.axes) == 1


def test_features_of_contrasts_and_of_an_interaction_show_each_level():
    X, y, by = two_factors()
    contrasts = contrast_tests(X, y, by=by)
    result = interaction_test(X, y, by=by, random_state=0)
    for ax in drawn(plot.features, contrasts, top=3), drawn(plot.interaction, result, top=3):
        rows = [int(label.get_text()[3]) for label in ax.get_yticklabels()]
        assert sorted(rows) == [0, 1, 2]
        assert [text.get_text()[-4:] for text in ax.get_legend().texts] == ["in 0", "in 1"]
        shown = [ax.collections[place].get_offsets()[:, 0].tolist() for place in (0, 2)]
        assert shown == contrasts["log2_fold_change"].reshape(2, -1)[:, rows].tolist()
    found = pd.DataFrame(contrasts).query("qvalue <= 0.05")
    assert len(drawn(plot.features, found).get_yticklabels()) == 3
    with pytest.raises(TypeError, match=r"plot\.features"):
        plot.interaction(contrasts)
