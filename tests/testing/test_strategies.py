import sys
from itertools import product

import numpy as np
import pytest
from hypothesis import find, given

from semimanova import change_test, feature_tests
from semimanova.testing import semicontinuous_samples, semicontinuous_studies

pytestmark = pytest.mark.slow


@given(semicontinuous_samples(min_groups=3, max_groups=3, min_group_size=3, min_features=4))
def test_strategy_keeps_its_limits(sample):
    X, y = sample
    assert len(np.bincount(y)) == 3
    assert 3 <= np.bincount(y).min() <= np.bincount(y).max() <= 6
    assert 4 <= X.shape[1] <= 12
    assert 0 <= X.min() <= X.max() < np.inf
    assert X.any()


@pytest.mark.parametrize(
    "wanted", [lambda X, y: not X[y == 0].any(), lambda X, y: X.max() > 1e200, lambda X, y: X.all()]
)
def test_strategy_reaches_awkward_tables(wanted):
    assert wanted(*find(semicontinuous_samples(), lambda sample: wanted(*sample)))


def test_without_hypothesis(monkeypatch):
    monkeypatch.setitem(sys.modules, "hypothesis.strategies", None)
    with pytest.raises(ImportError, match=r"semimanova\[hypothesis\]"):
        semicontinuous_samples()


@pytest.mark.filterwarnings("ignore::semimanova.SemimanovaWarning")
@pytest.mark.parametrize("kind", [{}, {"target_type": "continuous"}, {"over_time": True}], ids=str)
def test_the_tests_accept_every_study(kind):
    @given(semicontinuous_studies(**kind))
    def run(study):
        X, y, design = study
        if "over_time" in kind:
            assert 0 < change_test(X, y, **design, n_permutations=9).pvalue <= 1
        else:
            assert (feature_tests(X, y, **design, **kind, n_permutations=9)["pvalue"] > 0).all()

    run()


def lacks_a_group(X, y, design):
    strata = design.get("strata", 0 * y)
    return set(product(strata, y)) > set(zip(strata, y, strict=True))


@pytest.mark.parametrize(
    "wanted",
    [
        lambda X, y, design: y.max() == 4 and np.bincount(y).min() == 4 < np.bincount(y).max(),
        lambda X, y, design: {1, 6} <= set(np.bincount(design.get("clusters", 0 * y))),
        lambda X, y, design: design.keys() == {"strata", "clusters", "covariates"},
        lacks_a_group,
    ],
)
def test_studies_are_lopsided(wanted):
    assert wanted(*find(semicontinuous_studies(), lambda study: wanted(*study)))


def test_a_failing_study_shrinks_to_a_simple_one():
    X, y, design = find(semicontinuous_studies(), lambda study: "clusters" in study[2])
    assert (design.keys(), design["clusters"].max(), y.max()) == ({"clusters"}, 7, 1)
    assert X.tolist() == [[1]] * len(X)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"min_groups": 4, "max_groups": 3}, "max_groups"),
        ({"strata": "site"}, "strata must be True or False"),
        ({"target_type": "numbers"}, "target_type must be one of"),
    ],
)
def test_bad_options_for_studies(options, message):
    with pytest.raises(ValueError, match=message):
        semicontinuous_studies(**options)


@given(semicontinuous_studies(over_time=True, missed_visits=True))
def test_missed_visits_are_always_there_when_asked_for(study):
    design = study[2]
    assert len(design["time"]) < len(set(design["subjects"])) * len(set(design["time"]))
