import dataclasses
import json

import numpy as np
import pytest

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
