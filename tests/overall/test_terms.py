from unittest import mock

import numpy as np
import pandas as pd
import polars as pl
import pytest
from sklearn.base import clone

from semimanova import PermutationMANOVA, term_tests
from semimanova._checked import study as _checked

from ..cautions import warns
from ..tables import frame

X, y = frame((20, 20), shift=1)
rng = np.random.default_rng(0)
METADATA = pd.DataFrame({"arm": y, "age": rng.integers(20, 70, 40), "male": rng.random(40) < 0.5})
TEST = PermutationMANOVA(statistic="omnibus", n_permutations=99, random_state=0)


@pytest.mark.parametrize("design", [{}, {"strata": np.arange(40) % 2}])
def test_each_term_is_the_test_with_the_others_as_covariates(design):
    found = pd.DataFrame(term_tests(TEST, X, METADATA, **design)).set_index("term")
    assert found.kind.to_dict() == {"arm": "groups", "age": "continuous", "male": "groups"}
    for term, row in found.iterrows():
        test = clone(TEST).set_params(target_type=row.kind)
        alone = test.test(X, METADATA[term], covariates=METADATA.drop(columns=term), **design)
        assert row.tolist()[1:] == [alone.statistic, alone.pvalue, *alone.effect_size.values()]
    backwards = pd.DataFrame(term_tests(TEST, X, METADATA.iloc[:, ::-1], **design))
    pd.testing.assert_frame_equal(backwards.set_index("term")[::-1], found)


def test_some_terms_and_other_containers():
    expected = term_tests(TEST, X, METADATA)["pvalue"][1]
    for metadata in (METADATA, pl.DataFrame(METADATA.to_dict("list")), METADATA.to_dict("list")):
        assert term_tests(TEST, X, metadata, terms="age")["pvalue"].tolist() == [expected]


def test_one_warning_for_all_terms():
    with warns("reordered", "ambiguous index") as caught:
        term_tests(TEST, X, METADATA[::-1])
    assert len(caught) == 1


@pytest.mark.parametrize(
    ("test", "options", "message"),
    [
        (TEST, {"terms": ["sex"]}, "terms must name columns.*'arm'"),
        (TEST, {"clusters": np.arange(40) // 2, "terms": ["arm", "age"]}, "term 'age'.*different"),
        (PermutationMANOVA(), {}, 'need statistic="omnibus"'),
    ],
)
def test_errors(test, options, message):
    with pytest.raises(ValueError, match=message):
        term_tests(test, X, METADATA, **options)


def test_the_table_is_checked_once():
    with (
        mock.patch.object(_checked, "check_table", wraps=_checked.check_table) as check,
        warns("total") as caught,
    ):
        term_tests(TEST, X.assign(Total=X.sum(axis=1)), METADATA)
    assert check.call_count == len(caught) == 1
