import sys

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from matplotlib.figure import Figure

from semimanova import PenaltySelector, PermutationMANOVA, feature_tests, plot

from .tables import TABLES, table

pyplot.switch_backend("agg")


def drawn(function, *arguments, **options):
    ax = Figure().subplots()
    assert function(*arguments, ax=ax, **options) is ax
    ax.figure.draw_without_rendering()
    assert all([ax.get_xlabel(), ax.get_ylabel(), ax.get_legend()])
    return ax


@pytest.mark.parametrize("statistic", ["likelihood_ratio", "adaptive"])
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
        *found["feature"][np.argsort(-found["statistic"])]
    ]
    assert not any(text.get_parse_math() for text in labels)
    assert [text.get_text() for text in ax.get_legend().get_texts()[:2]] == groups
    assert len({handle.get_marker() for handle in ax.get_legend().legend_handles[:2]}) == 2
    first_group = ax.collections[0]
    assert sorted(first_group.get_offsets()[:, 0]) == sorted(found["mean_log_$g^$"])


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
