"""What a program written against a release relies on, and what it may have stored."""

import json
import pickle
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn.base import clone

from semimanova import MANOVAResult, PermutationMANOVA

from .released_calls import CALLS, signatures
from .tables import TABLES

STORED = Path(__file__).parent / "data"
RELEASED = json.loads((STORED / "released_0.1.json").read_text())
pytestmark = pytest.mark.filterwarnings("ignore::semimanova.SemimanovaWarning")


@pytest.mark.parametrize("name", RELEASED["signatures"])
def test_released_signatures_still_hold(name):
    old, new = RELEASED["signatures"][name], signatures()[name]
    positional = [parameter for parameter in old if parameter[1] == "POSITIONAL_OR_KEYWORD"]
    assert new[: len(positional)] == positional
    assert all(parameter in new for parameter in old)
    assert all(default != "required" for *_, default in (p for p in new if p not in old))


@pytest.mark.parametrize("name", RELEASED["calls"])
def test_the_same_call_and_seed_give_the_same_result(name):
    found, expected = CALLS[name](), RELEASED["calls"][name]
    assert_allclose(found["pvalues"], expected["pvalues"], rtol=1e-10)
    assert_allclose(found["statistics"], expected["statistics"], rtol=1e-9, atol=1e-9)


def test_opens_a_result_stored_by_0_1():
    stored = json.loads((STORED / "result_0.1.json").read_text())
    opened = MANOVAResult.from_dict(stored).to_dict()
    assert all(opened[key] == stored[key] for key in stored.keys() - {"format_version"})


class AnyNumPy(pickle.Unpickler):
    """NumPy 2 renamed a module that its pickles name. Only NumPy's own part is translated."""

    def find_class(self, module, name):
        if np.__version__.startswith("1."):
            module = module.replace("numpy._core", "numpy.core")
        return super().find_class(module, name)


@pytest.mark.parametrize("written_under", ["1.6.0", "1.9.1"])
def test_opens_an_estimator_pickled_by_0_1(written_under):
    with (STORED / f"test_0.1_scikit-learn_{written_under}.pickle").open("rb") as file:
        stored = AnyNumPy(file).load()
    X, y = TABLES["ordinary"]
    fresh = PermutationMANOVA().fit(X, y)
    assert str(stored.test()) == str(fresh.test())
    assert stored.test().to_dict().keys() == fresh.test().to_dict().keys()
    assert clone(stored).get_params() == fresh.get_params()
    assert stored.score(X, y) == pytest.approx(fresh.score(X, y))
    assert np.allclose(stored.estimator_.criterion_path(), fresh.estimator_.criterion_path())
    assert stored.estimator_.fit(X, y).best_penalty_ == fresh.estimator_.best_penalty_
    assert stored.fit(X, y).p_value_ == fresh.p_value_
