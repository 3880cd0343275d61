"""What the drift check returns, stores and draws."""

import json
import pickle

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose

from semimanova import DriftResult, MANOVAResult, drift_test, plot
from semimanova.testing import assert_no_drift

from .tables import houses

OLD, SOUND = houses(500, 0), houses(300, 1)
NEW = SOUND.assign(
    income=SOUND.income + 6000, region="<b>$US$", balance=SOUND.balance.mask(SOUND.day < 8)
)
RESULT = drift_test(OLD, NEW)


def test_the_table_has_every_column_with_the_changed_ones_first():
    columns = pd.DataFrame(RESULT.columns)
    assert list(columns) == ["column", "adjusted_pvalue", "move", "is_break", "change"]
    assert sorted(columns.column) == sorted(OLD)
    assert columns.column[:3].tolist() == ["region", "balance", "income"]
    assert columns.is_break.tolist() == [True] * 2 + [False] * 7
    assert ((columns.change != "") == (columns.adjusted_pvalue <= 0.05)).all()
    assert (columns.adjusted_pvalue > 0).all()
    assert RESULT.breaks == (f"region: {columns.change[0]}", f"balance: {columns.change[1]}")


def test_the_assertion_is_the_same_check():
    with pytest.raises(AssertionError) as failure:
        assert_no_drift(OLD, NEW)
    assert (failure.value.result, str(failure.value)) == (RESULT, RESULT.message)
    assert pickle.loads(pickle.dumps(failure.value)).result == RESULT
    passed = drift_test(OLD, SOUND)
    assert (passed.drifted, passed.breaks, passed.message) == (False, (), "")
    assert assert_no_drift(OLD, SOUND) == passed.test


def test_it_prints_and_is_stored():
    opened = DriftResult.from_dict(json.loads(json.dumps(RESULT.to_dict(), allow_nan=False)))
    assert (opened, str(opened), opened.test) == (RESULT, str(RESULT), RESULT.test)
    assert opened.distributions == RESULT.distributions
    assert all(
        words in str(opened) for words in ("drifted  yes", "broken   region: ", "changed  income")
    )
    assert "&lt;b&gt;" in opened._repr_html_()
    with pytest.raises(ValueError, match="its own class"):
        MANOVAResult.from_dict(RESULT.to_dict())


def test_a_drift_in_which_no_column_stands_out_says_why():
    rng = np.random.default_rng(0)
    table = pd.DataFrame(rng.normal(size=(3500, 20))).add_prefix("x")
    table[2800:] += 0.06
    table["day"] = np.arange(3500) // 100
    result = drift_test(table[:2800], table[2800:], clusters="day")
    assert "of which 0 stand out" in str(result)
    assert "yes: p <= 0.01. Kind of change: " in str(result)
    assert f"most of all {result.columns['column'][0]}" in str(result)


def test_positions_are_those_of_the_array_as_it_was_given():
    old, new = (own[["day", "size", "income"]].to_numpy() for own in (OLD, NEW))
    result = drift_test(old, new, ignore=[0], tolerance={2: 0.01})
    assert result.columns["column"].tolist() == [2, 1]


@pytest.mark.parametrize("make", [pd.Series, lambda own: pl.Series("other", own.to_numpy())])
def test_a_series_is_a_table_of_one_column(make):
    assert drift_test(OLD.income, make(NEW.income)) == drift_test(OLD[["income"]], NEW[["income"]])


def test_the_plot_shows_true_shares_of_a_stored_result():
    result = DriftResult.from_dict(json.loads(json.dumps(RESULT.to_dict())))
    ax = plot.drift(result)
    assert [text.get_text() for text in ax.get_legend().get_texts()] == ["reference", "new"]
    widths = [np.array([bar.get_width() for bar in bars]) for bars in ax.containers]
    assert_allclose([own.sum() for own in widths], [100] * 6)
    place = result.columns["column"].tolist().index("balance")
    assert result.distributions[place]["labels"][-1] == "(missing)"
    assert widths[2 * place + 1][-1] == pytest.approx(100 * NEW.balance.isna().mean())
    own = result.distributions[result.columns["column"].tolist().index("income")]
    edge = float(own["labels"][1].rpartition(" ")[2].replace(",", ""))
    assert sum(own["reference"][:2]) == pytest.approx(np.mean(OLD.income <= edge), abs=0.003)
    assert len(plot.drift(drift_test(OLD, SOUND), top=2).containers) == 4
    with pytest.raises(TypeError, match="must be a DriftResult"):
        plot.drift(result.test)
