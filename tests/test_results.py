import dataclasses
import json
import pickle
from pathlib import Path

import numpy as np
import pytest
import sklearn

from semimanova import MANOVAResult, PenaltySelector, PermutationMANOVA, SemicontinuousGaussian

from .tables import TABLES, table

STORED = Path(__file__).parent / "data"


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"statistic": "adaptive"},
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


def test_opens_a_result_stored_by_0_1():
    stored = json.loads((STORED / "result_0.1.json").read_text())
    opened = MANOVAResult.from_dict(stored).to_dict()
    assert all(opened[key] == stored[key] for key in stored.keys() - {"format_version"})


def test_opens_an_estimator_pickled_by_0_1():
    if not (path := STORED / f"test_0.1_scikit-learn_{sklearn.__version__}.pickle").exists():
        pytest.skip("a pickle is promised to open only under the same scikit-learn")
    stored, (X, y) = pickle.loads(path.read_bytes()), TABLES["ordinary"]
    fresh = PermutationMANOVA().fit(X, y)
    assert str(stored.test()) == str(fresh.test())
    assert stored.score(X, y) == pytest.approx(fresh.score(X, y))
    assert np.allclose(stored.estimator_.criterion_path(), fresh.estimator_.criterion_path())
    assert stored.fit(X, y).p_value_ == fresh.p_value_
