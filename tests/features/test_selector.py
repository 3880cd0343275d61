import numpy as np
import pytest
import sklearn
from numpy.testing import assert_array_equal
from scipy import sparse
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer

from semimanova import feature_tests
from semimanova.feature_selection import SelectByQvalue

from ..tables import frame

X, y = frame((20, 20), p=40)
X.loc[y == "treated", ["f3", "f8"]] = np.exp(5 + np.sin(np.arange(40))).reshape(20, 2)
DESIGN = {"strata": np.arange(40) // 2 % 2, "clusters": np.arange(40) // 2}


def classifier(**options):
    selector = SelectByQvalue(0.01, random_state=0, **options)
    return make_pipeline(selector, FunctionTransformer(np.log1p), LogisticRegression())


def test_keeps_the_findings_of_feature_tests():
    selector = SelectByQvalue(0.01, random_state=0).set_output(transform="pandas").fit(X, y)
    assert selector.table_ == feature_tests(X, y, statistic="moderated", random_state=0)
    for name, column in {
        "scores_": "statistic",
        "pvalues_": "pvalue",
        "qvalues_": "qvalue",
    }.items():
        assert_array_equal(getattr(selector, name), selector.table_[column])
    assert selector.transform(X).equals(X[["f3", "f8"]])


@pytest.mark.parametrize(("min_features", "n_kept"), [(1, 2), (5, 5), (99, 40)])
def test_min_features_adds_the_strongest(min_features, n_kept):
    table = sparse.csr_array(X)
    selector = SelectByQvalue(0.01, min_features=min_features, random_state=0).fit(table, y.values)
    assert set(selector.get_support(indices=True)) == set(np.argsort(-selector.scores_)[:n_kept])
    assert sparse.issparse(selector.transform(table))


def test_cross_validation_stays_honest():
    assert cross_val_score(classifier(n_permutations=199), X, y, cv=4).mean() > 0.95
    noise = frame((20, 20), p=500)[0]
    assert (
        cross_val_score(classifier(n_permutations=9, min_features=5), noise, y, cv=4).mean() < 0.7
    )


@pytest.mark.parametrize("routing", [False, True])
def test_the_design_reaches_it_through_a_pipeline(routing):
    given = {name if routing else f"selectbyqvalue__{name}": of for name, of in DESIGN.items()}
    with sklearn.config_context(enable_metadata_routing=routing):
        found = classifier().fit(X, y, **given)[0].table_
    assert found == feature_tests(X, y, statistic="moderated", random_state=0, **DESIGN)


@pytest.mark.parametrize("options", [{"alpha": 5}, {"alpha": np.nan}, {"min_features": -1}])
def test_bad_parameters(options):
    with pytest.raises(ValueError, match=f"{next(iter(options))} must be"):
        SelectByQvalue(**options).fit(X, y)
