"""What a program written against a release relies on, and what it may have stored."""

import json
import pickle
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn.base import clone

import semimanova
from semimanova import ChangeResult, MANOVAResult, PermutationMANOVA, plot
from semimanova.preprocessing import Rarefier

from . import (
    released_calls_0_2,
    released_calls_0_3,
    released_calls_0_4,
    released_calls_0_5,
    released_calls_complete,
    released_calls_lopsided,
)
from .released_calls import CALLS, signatures
from .tables import TABLES, counts

STORED = Path(__file__).parent / "data"
RELEASES = {path.stem: json.loads(path.read_text()) for path in sorted(STORED.glob("released_*"))}
SIGNATURES = [(release, name) for release, of in RELEASES.items() for name in of["signatures"]]
RESULTS = {name: found for of in RELEASES.values() for name, found in of["calls"].items()}
# Released results that were wrong, and why. The files that pin them stay as they are,
# and the corrected results are pinned with the release that mends them.
CORRECTED = dict.fromkeys(
    ["adaptive, strata", "adaptive, both"],
    "the scores were not centred within strata, whose own differences could hide an effect",
) | dict.fromkeys(
    ["change", "change within strata"],
    "these have missed visits, which were not left out of the comparisons that they are not in",
)
pytestmark = pytest.mark.filterwarnings("ignore::semimanova.SemimanovaWarning")


@pytest.mark.parametrize(("release", "name"), SIGNATURES)
def test_released_signatures_still_hold(release, name):
    old, new = RELEASES[release]["signatures"][name], signatures()[name]
    positional = [parameter for parameter in old if parameter[1] == "POSITIONAL_OR_KEYWORD"]
    assert new[: len(positional)] == positional
    assert all(parameter in new for parameter in old)
    assert all(default != "required" for *_, default in (p for p in new if p not in old))


FOLD_CHANGE = -1e99
COLUMNS_OF_0_4 = released_calls_0_4._columns


def without_fold_changes(table):
    """Those of 0.4.0 were wrong. They are pinned among the statistics, so a mark stands in."""
    marks = {k: np.full(len(v), FOLD_CHANGE) for k, v in table.items() if k.startswith("log2")}
    return COLUMNS_OF_0_4({**table, **marks})


@pytest.mark.parametrize("name", RESULTS)
def test_the_same_call_and_seed_give_the_same_result(name, monkeypatch):
    monkeypatch.setattr(released_calls_0_4, "_columns", without_fold_changes)
    calls = CALLS | released_calls_0_2.CALLS | released_calls_0_3.CALLS | released_calls_0_4.CALLS
    found, expected = (calls | released_calls_0_5.CALLS)[name](), RESULTS[name]
    if name in CORRECTED:
        assert found["pvalues"] != pytest.approx(expected["pvalues"]), CORRECTED[name]
        return
    assert_allclose(found["pvalues"], expected["pvalues"], rtol=1e-10)
    statistics = np.array([found["statistics"], expected["statistics"]], dtype=float)
    # A fold change comes from a search, which magnifies the rounding of other SciPy versions.
    tolerance = 1e-5 if name in released_calls_0_5.CALLS else 1e-9
    assert_allclose(*statistics[:, statistics[0] != FOLD_CHANGE], rtol=tolerance, atol=tolerance)


LOPSIDED = {
    (release, name): pvalues
    for release in ("0.2", "0.3")
    for name, pvalues in json.loads((STORED / f"lopsided_{release}.json").read_text()).items()
}
# With three groups or more and clusters of unequal size, 0.3.0 took the group sizes of a whole
# batch of relabellings from its first.
WRONG_IN_0_3 = [
    "adaptive",
    "omnibus features",
    "compositional features",
    "compositional omnibus features",
]


@pytest.mark.parametrize(("release", "name"), LOPSIDED)
def test_results_with_clusters_of_unequal_size(release, name):
    found = (released_calls_lopsided.CALLS | released_calls_lopsided.CALLS_SINCE_0_3)[name]()
    is_corrected = release == "0.3" and name in WRONG_IN_0_3
    assert (found == pytest.approx(LOPSIDED[release, name], rel=1e-10)) != is_corrected


@pytest.mark.parametrize("release", ["0.1", "0.2", "0.3"])
def test_opens_a_stored_result(release):
    stored = json.loads((STORED / f"result_{release}.json").read_text())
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


@pytest.mark.parametrize("written_under", ["1.6.0", "1.9.1"])
def test_opens_estimators_pickled_by_0_2(written_under):
    with (STORED / f"estimators_0.2_scikit-learn_{written_under}.pickle").open("rb") as file:
        stored = AnyNumPy(file).load()
    reads = counts((6, 6), ratio=1.2, p=30)[0]
    for rarefier, drawn in stored["rarefiers"]:
        assert np.array_equal(rarefier.transform(reads), drawn)
        assert np.array_equal(clone(rarefier).fit(reads).transform(reads), drawn)
        fresh = Rarefier(rarefier.depth, random_state=7).fit(reads)
        assert np.array_equal(rarefier.transform(reads[-1:]), fresh.transform(reads[-1:]))
    test, opened = stored["test"], stored["test"].test().to_dict()
    assert all(
        opened[key] == value for key, value in stored["dict"].items() if key != "format_version"
    )
    assert "adjusted for  x0" in str(test.test())
    X, y = released_calls_0_2.X, released_calls_0_2.y
    assert test.fit(X, y, covariates=released_calls_0_2.AGE).p_value_ == stored["dict"]["pvalue"]
    assert stored["spread"].pvalue == RESULTS["spread"]["pvalues"][0]


def test_opens_a_stored_change_result():
    stored = json.loads((STORED / "change_result_0.3.json").read_text())
    opened = ChangeResult.from_dict(stored)
    assert all(opened.to_dict()[key] == stored[key] for key in stored.keys() - {"format_version"})
    assert "p-value    0.02 (99 permutations" in str(opened)
    assert "adjusted p against 2002" in str(opened)


@pytest.mark.parametrize("name", released_calls_complete.CALLS)
def test_changes_in_complete_cohorts(name):
    expected = json.loads((STORED / "complete_cohorts_0.3.json").read_text())[name]
    assert_allclose(released_calls_complete.CALLS[name](), expected, rtol=1e-9, atol=1e-9)


@pytest.mark.parametrize("written_under", ["1.6.0", "1.9.1"])
def test_opens_estimators_pickled_by_0_3(written_under):
    with (STORED / f"estimators_0.3_scikit-learn_{written_under}.pickle").open("rb") as file:
        stored = AnyNumPy(file).load()
    reads = counts((6, 6), ratio=1.2, p=30)[0]
    for rows, drawn in zip((reads, reads[6:]), stored["drawn"], strict=True):
        assert np.array_equal(stored["rarefier"].transform(rows), drawn)
    assert stored["test"].test() == MANOVAResult.from_dict(
        json.loads((STORED / "result_0.3.json").read_text())
    )
    assert stored["change"] == ChangeResult.from_dict(
        json.loads((STORED / "change_result_0.3.json").read_text())
    )


STORED_BY_0_4 = json.loads((STORED / "results_0.4.json").read_text())


@pytest.mark.parametrize("kind", STORED_BY_0_4)
def test_opens_each_kind_of_result_stored_by_0_4(kind):
    stored = STORED_BY_0_4[kind]
    opened = getattr(semimanova, kind).from_dict(stored)
    assert_holds(opened.to_dict(), stored)
    assert "qvalue" in str(opened) if kind == "ResultTable" else "p-value" in str(opened)


@pytest.mark.parametrize("kind", ["ResultTable", "ChangeResult"])
def test_draws_a_table_stored_by_0_4_with_its_own_errors(kind):
    opened = getattr(semimanova, kind).from_dict(STORED_BY_0_4[kind])
    table = getattr(opened, "features", opened)
    change, *_ = (table[name] for name in table if name.startswith("log2_fold_change"))
    error, *_ = (table[name] for name in table if name.startswith("log2_fold_change_se"))
    strongest = table["statistic"].argmax()
    ax = plot.features(table)
    ends = ax.collections[1].get_segments()[0][:, 0]
    assert_allclose(ends, change[strongest] + np.array([-2, 2]) * error[strongest])
    assert "two standard errors" in ax.get_xlabel()
    assert plot.volcano(table).has_data()


def assert_holds(opened, stored):
    """A later format may add fields, also in a result that is nested in another."""
    if not isinstance(stored, dict):
        assert opened == stored
        return
    for key in stored.keys() - {"format_version"}:
        assert_holds(opened[key], stored[key])


@pytest.mark.parametrize("written_under", ["1.6.0", "1.9.1"])
def test_opens_estimators_and_results_pickled_by_0_4(written_under):
    with (STORED / f"estimators_0.4_scikit-learn_{written_under}.pickle").open("rb") as file:
        stored = AnyNumPy(file).load()
    assert stored["results"].keys() == STORED_BY_0_4.keys()
    for kind, result in stored["results"].items():
        assert type(result) is getattr(semimanova, kind)
        assert_holds(result.to_dict(), stored["dicts"][kind])
    selector, table, expected = stored["selector"], released_calls_0_3.WIDE, RESULTS["selector"]
    assert np.array_equal(selector.transform(table), table[:, expected["statistics"]])
    assert_allclose(selector.table_["qvalue"], expected["pvalues"])
    assert_allclose(clone(selector).fit(table, released_calls_0_4.y).qvalues_, expected["pvalues"])
    assert selector.get_params()["controls"] is None
    X, y = TABLES["ordinary"]
    assert stored["test"].test().pvalue == clone(stored["test"]).test(X, y).pvalue
    assert stored["test"].score(X, y) == pytest.approx(PermutationMANOVA().fit(X, y).score(X, y))


STORED_BY_0_5 = json.loads((STORED / "results_0.5.json").read_text())


@pytest.mark.parametrize("kind", STORED_BY_0_5)
def test_opens_each_kind_of_result_stored_by_0_5(kind):
    stored = STORED_BY_0_5[kind]
    assert stored["format_version"] == 5
    assert_holds(getattr(semimanova, kind).from_dict(stored).to_dict(), stored)


@pytest.mark.parametrize("written_under", ["1.6.0", "1.9.1"])
def test_opens_estimators_and_results_pickled_by_0_5(written_under):
    with (STORED / f"estimators_0.5_scikit-learn_{written_under}.pickle").open("rb") as file:
        stored = AnyNumPy(file).load()
    assert stored["results"].keys() == STORED_BY_0_5.keys()
    for kind, result in stored["results"].items():
        assert_holds(result.to_dict(), stored["dicts"][kind])
    X, y = released_calls_0_5.X, released_calls_0_5.y
    for name, fresh in released_calls_0_5.estimators().items():
        opened = stored["estimators"][name]
        fresh.fit(X, y)
        if isinstance(opened, PermutationMANOVA):
            assert opened.test().pvalue == fresh.p_value_
        else:
            assert_allclose(opened.predict_proba(X), fresh.predict_proba(X))
            assert opened.sample(3)[0].shape == (3, X.shape[1])
