import json
import pickle
import sys

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_array_equal

from semimanova import (
    PermutationMANOVA,
    ResultTable,
    SemimanovaWarning,
    change_test,
    feature_tests,
    pairwise_tests,
    term_tests,
)

from ..tables import counts, frame
from .test_results import through_json

X, y = frame((8, 8, 8), p=60)
X.loc[y == "treated", "f41"] = 500 + np.arange(8)
X["f7"] *= y != "g2"
TEST = PermutationMANOVA(statistic="omnibus", random_state=0)
OVER_TIME = {"subjects": np.arange(24) // 2, "time": np.arange(24) % 2, "random_state": 0}
CALLS = {
    "features": lambda **o: feature_tests(X, y, statistic="omnibus", random_state=0, **o),
    "pairs": lambda: pairwise_tests(TEST, X, y),
    "terms": lambda: term_tests(TEST, X, {"diet": y, 7: np.sin(np.arange(24))}),
    "visits": lambda **o: change_test(X, y, **OVER_TIME, **o).visits,
    "changes": lambda: change_test(X, y, **OVER_TIME).features,
}


@pytest.mark.parametrize("name", CALLS)
def test_a_table_is_a_dict_that_survives_storage(name):
    table = CALLS[name]()
    assert isinstance(table, ResultTable)
    assert isinstance(table, dict)
    assert list(pd.DataFrame(table)) == list(table)
    for restored in (through_json(table), pickle.loads(pickle.dumps(table)), table.copy()):
        assert (restored, restored.notes, str(restored)) == (table, table.notes, str(table))
        for column, values in table.items():
            assert_array_equal(restored[column], values)
    assert "array(" not in str(table)
    assert max(map(len, str(table).splitlines())) <= 100


def test_polars_takes_a_table():
    assert pl.DataFrame(CALLS["features"]()).height == 60


def test_nan_and_infinity_survive_strict_json():
    table = ResultTable({"a": np.array([np.nan, np.inf, -np.inf, 1]), "b": np.array(["inf"] * 4)})
    assert_array_equal(through_json(table)["a"], table["a"])
    assert through_json(table)["b"].tolist() == ["inf"] * 4
    assert through_json(table) != ResultTable(table | {"a": np.zeros(4)})


def test_a_long_table_prints_its_strongest_rows():
    lines = str(CALLS["features"]()).splitlines()
    assert lines[0] == "The 10 strongest of 60 rows, of which 1 have qvalue <= 0.05"
    assert lines[2].startswith("f41")


def test_names_stay_text_in_notebooks():
    names = ["<script>a</script>", "$b$", *X.columns[2:5]]
    groups = y.replace("treated", "<i>t")
    html = feature_tests(X.iloc[:, :5].set_axis(names, axis=1), groups)._repr_html_()
    assert "&lt;script&gt;" in html
    assert not any(raw in html for raw in ("<script>", "<i>", "$b$"))


def test_a_table_keeps_its_warnings_which_name_their_cause():
    with pytest.warns(SemimanovaWarning) as caught:
        table = feature_tests(*counts((10, 10), ratio=2), statistic="omnibus", random_state=0)
    warning = caught[0].message
    assert warning.cause == pickle.loads(pickle.dumps(warning)).cause == "depth"
    assert table.notes == tuple(str(found.message) for found in caught)
    assert "Note: Depth differs" in str(table)
    assert "Note: Depth differs" in table._repr_html_()


def test_whatever_users_put_in_a_table_still_prints():
    table = CALLS["pairs"]()
    table["study"] = "pilot"
    assert "pilot" in str(table)
    assert json.dumps(table.to_dict())


@pytest.mark.parametrize("name", ["features", "visits"])
def test_progress_runs_to_its_end_on_one_display(name, capsys, monkeypatch):
    monkeypatch.setitem(sys.modules, "tqdm", None)
    quiet = CALLS[name]()
    assert capsys.readouterr().err == ""
    assert CALLS[name](verbose=True) == quiet
    steps = [line.split()[1].strip(",").split("/") for line in capsys.readouterr().err.splitlines()]
    assert {total for _, total in steps} == {steps[-1][0]}
    with pytest.raises(ValueError, match="verbose must be"):
        CALLS[name](verbose="yes")
