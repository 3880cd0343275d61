import dataclasses
import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import semimanova
from semimanova import (
    MANOVAResult,
    PenaltySelector,
    PermutationMANOVA,
    SemicontinuousGaussian,
    spread_test,
)

from ..tables import TABLES, table


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"statistic": "adaptive"},
        {"statistic": "omnibus"},
        {"early_stopping": np.int64(2), "n_permutations": np.int64(30)},
        {"estimator": PenaltySelector(per_feature=True), "n_permutations": 2},
        {"estimator": SemicontinuousGaussian(0), "method": "asymptotic"},
    ],
    ids=str,
)
def test_json_round_trip_and_display(options):
    X, y = table((40, 40), 3, 0)
    result = PermutationMANOVA(**{"n_permutations": 19, **options}).test(X, y)
    restored = MANOVAResult.from_dict(json.loads(json.dumps(result.to_dict(), allow_nan=False)))
    assert restored == result
    assert str(restored) == str(result)
    for shown in (str(result), result._repr_html_()):
        assert shown.isascii()
        assert f"{result.pvalue:.4g}" in shown
        assert all(name in shown for name in result.components)


def test_failed_relabellings_survive_strict_json():
    result = PermutationMANOVA().test(*TABLES["ordinary"])
    result = dataclasses.replace(result, null_distribution=np.array([1.0, np.inf]))
    stored = json.loads(json.dumps(result.to_dict(), allow_nan=False))
    assert MANOVAResult.from_dict(stored).null_distribution.tolist() == [1, np.inf]
    with pytest.raises(ValueError, match="upgrade"):
        MANOVAResult.from_dict({**stored, "format_version": 99})


def test_is_frozen_and_reports_its_precision():
    result = PermutationMANOVA(n_permutations=99, random_state=0).test(*TABLES["tall"])
    assert result.min_pvalue == 0.01
    assert result.monte_carlo_error**2 == pytest.approx(result.pvalue * (1 - result.pvalue) / 99)
    assert PermutationMANOVA().test(*TABLES["ordinary"]).monte_carlo_error == 0
    with pytest.raises(dataclasses.FrozenInstanceError):
        result.pvalue = 0


def test_names_are_shown_as_typed_in_notebooks():
    X, y = TABLES["ordinary"]
    html = PermutationMANOVA().test(X, np.array(["<b>x</b>", "$a_1$"])[y])._repr_html_()
    assert "&lt;b&gt;x&lt;/b&gt;" in html
    # Notebooks typeset text between dollar signs that share an element.
    assert "<span>$</span>a_1<span>$</span>" in html


def through_json(result):
    return type(result).from_dict(json.loads(json.dumps(result.to_dict(), allow_nan=False)))


def test_a_spread_result_prints_and_is_stored():
    X, y = table((6, 7), 20, 0.2)
    result = spread_test(X, np.array(["<b>x</b>", "wide"])[y], random_state=0)
    assert through_json(result) == result
    assert f"{result.spread['wide']:.3g} in wide" in str(result)
    assert f"{result.pvalue:.4g}" in str(result)
    assert "&lt;b&gt;x&lt;/b&gt;" in result._repr_html_()
    with pytest.raises(ValueError, match="from_dict of its own class"):
        MANOVAResult.from_dict(result.to_dict())


def with_sorted_keys(stored):
    return json.loads(json.dumps(stored, sort_keys=True))


def in_declared_order(y):
    return pd.Categorical.from_codes(y, ["wild type", "mutant", "double"], ordered=True)


@pytest.mark.filterwarnings("ignore::semimanova.SemimanovaWarning")
def test_every_result_survives_keys_that_were_sorted():
    X, y = table((8, 8, 8), 12, 0.2)
    over_time = {"subjects": np.arange(24) // 4, "time": np.tile([1, 2, 10, 20], 6)}
    for result in [
        PermutationMANOVA(statistic="omnibus").test(X, in_declared_order(y)),
        semimanova.spread_test(X, in_declared_order(y)),
        semimanova.feature_tests(X, in_declared_order(y), statistic="moderated"),
        semimanova.change_test(X, in_declared_order(y), **over_time, baseline=2),
        semimanova.drift_test(X[:12], X[12:]),
        semimanova.presence_assumption_test(X),
    ]:
        restored = type(result).from_dict(with_sorted_keys(result.to_dict()))
        assert json.dumps(restored.to_dict()) == json.dumps(result.to_dict())
        assert str(restored) == str(result)


@pytest.mark.parametrize("kind", ["ResultTable", "ChangeResult"])
def test_a_table_of_format_4_survives_keys_that_were_sorted(kind):
    stored = json.loads((Path(__file__).parents[1] / "data/results_0.4.json").read_text())[kind]
    opened = [
        getattr(semimanova, kind).from_dict(form) for form in (stored, with_sorted_keys(stored))
    ]
    tables = [getattr(result, "features", result) for result in opened]
    assert list(tables[1]) == list(tables[0])
    assert str(opened[1]) == str(opened[0])


@pytest.mark.parametrize(
    "kind", ["MANOVAResult", "ResultTable", "ChangeResult", "AssumptionResult"]
)
def test_an_incomplete_result_is_refused_by_name(kind):
    with pytest.raises(ValueError, match=f"This stored {kind} lacks"):
        getattr(semimanova, kind).from_dict({"format_version": 4})
    with pytest.raises(TypeError, match=r"json\.loads"):
        getattr(semimanova, kind).from_dict("{}")
