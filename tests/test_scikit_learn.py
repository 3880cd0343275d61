import pickle

import numpy as np
import pytest
import sklearn
from sklearn.base import clone
from sklearn.exceptions import NotFittedError
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import Normalizer, normalize
from sklearn.utils.estimator_checks import (
    check_dataframe_column_names_consistency,
    parametrize_with_checks,
)

from semimanova import (
    PenaltySelector,
    PermutationMANOVA,
    SemicontinuousGaussian,
    ShrunkSemicontinuousGaussian,
)
from semimanova.feature_selection import SelectByQvalue
from semimanova.preprocessing import Rarefier

from .tables import table

ESTIMATORS = [
    SemicontinuousGaussian(),
    SemicontinuousGaussian(feature_filter="per_group", log_transform=False),
    ShrunkSemicontinuousGaussian(),
    PenaltySelector(ShrunkSemicontinuousGaussian(), penalties=[1, 4]),
    PermutationMANOVA(ShrunkSemicontinuousGaussian(), n_permutations=9),
    PenaltySelector(),
    PenaltySelector(SemicontinuousGaussian(), criterion="cv"),
    PermutationMANOVA(n_permutations=9),
    PermutationMANOVA(statistic="adaptive", n_permutations=9),
    PermutationMANOVA(statistic="omnibus", n_permutations=9),
    SelectByQvalue(min_features=1, n_permutations=9, random_state=0),
]


@pytest.mark.filterwarnings("ignore::semimanova.SemimanovaWarning")
@parametrize_with_checks(ESTIMATORS)
def test_estimator_checks(estimator, check):
    check(estimator)


EMPTY_ROW = "its table has a sample without reads, which cannot be rarefied"
RAREFIER_FAILS = dict.fromkeys(
    [
        "check_estimator_sparse_array",
        "check_estimator_sparse_matrix",
        "check_estimator_sparse_tag",
        "check_estimators_pickle",
        "check_fit2d_1feature",
        "check_fit_score_takes_y",
        "check_transformer_data_not_an_array",
        "check_transformer_general",
        "check_transformer_preserve_dtypes",
    ],
    EMPTY_ROW,
)
if sklearn.__version__.startswith("1.6."):
    RAREFIER_FAILS["check_positive_only_tag_during_fit"] = "it subtracts a mean from integers"


@pytest.mark.filterwarnings("ignore::semimanova.SemimanovaWarning")
@parametrize_with_checks(
    [Rarefier(random_state=0)], expected_failed_checks=lambda _: RAREFIER_FAILS
)
def test_rarefier_checks(estimator, check):
    check(estimator)


@pytest.mark.parametrize("estimator", [e for e in ESTIMATORS if hasattr(e, "score")], ids=repr)
@pytest.mark.allows("penalty")
def test_column_names_are_checked(estimator):
    check_dataframe_column_names_consistency(type(estimator).__name__, estimator)


def test_nested_parameters_clone_and_pickle():
    X, y = table((5, 6), 10, 0.2)
    test = PermutationMANOVA(PenaltySelector(SemicontinuousGaussian()), random_state=0)
    test = clone(test.set_params(estimator__estimator__penalty_target="variance")).fit(X, y)
    assert test.estimator_.best_estimator_.penalty_target == "variance"
    restored = pickle.loads(pickle.dumps(test))
    assert restored.test() == test.test()
    assert restored.score(X, y) == test.score(X, y)
    assert np.array_equal(restored.estimator_.criterion_path(), test.estimator_.criterion_path())


@pytest.mark.parametrize(
    ("estimator", "parameter"),
    [
        (SemicontinuousGaussian(), "penalty"),
        (PenaltySelector(), "complexity_weight"),
        (PermutationMANOVA(SemicontinuousGaussian(), n_permutations=5), "estimator__penalty"),
    ],
)
@pytest.mark.allows("penalty", "unseen groups")
def test_grid_search_in_a_pipeline(estimator, parameter):
    pipeline = make_pipeline(Normalizer("l1"), estimator)
    name = f"{pipeline.steps[-1][0]}__{parameter}"
    search = GridSearchCV(pipeline, {name: [1000.0, 6.0]}, cv=3, error_score="raise")
    assert search.fit(*table((5, 5, 5), 10, 0.2)).best_params_ == {name: 6.0}


@pytest.mark.parametrize("routing", [False, True, "requested"])
@pytest.mark.parametrize("statistic", ["likelihood_ratio", "adaptive"])
def test_design_reaches_the_test_through_a_pipeline(statistic, routing):
    X, y = table((8, 8), 10, 0.2)
    design = {"strata": np.arange(16) // 2 % 2, "clusters": np.arange(16) // 2}
    test = PermutationMANOVA(statistic=statistic)
    expected = clone(test).test(normalize(X, "l1"), y, **design)
    if not routing:
        design = {f"permutationmanova__{name}": value for name, value in design.items()}
    with sklearn.config_context(enable_metadata_routing=bool(routing)):
        if routing == "requested":
            test.set_fit_request(strata=True, clusters=True)
        make_pipeline(Normalizer("l1"), test).fit(X, y, **design)
    assert test.test() == expected
    assert expected.n_permutations == 18


@pytest.mark.parametrize("routing", [False, True])
def test_covariates_reach_the_test_through_a_pipeline(routing):
    X, dose, age = table((16,), 10, 0.2)[0], np.sqrt(np.arange(16)), np.sin(np.arange(16))
    test = PermutationMANOVA(statistic="omnibus", target_type="continuous", random_state=0)
    expected = clone(test).test(normalize(X, "l1"), dose, covariates=age)
    name = "covariates" if routing else "permutationmanova__covariates"
    with sklearn.config_context(enable_metadata_routing=routing):
        make_pipeline(Normalizer("l1"), test).fit(X, dose, **{name: age})
    assert test.test() == expected
    assert expected.approximate


def test_no_result_before_a_fit_or_after_a_failed_one():
    X, y = table((3, 3), 5, 0.1)
    test = PermutationMANOVA()
    with pytest.raises(NotFittedError):
        test.test()
    assert test.test(X, y) is test.test()
    with pytest.raises(ValueError, match="Negative"):
        test.fit(-X, y)
    assert not hasattr(test, "p_value_")


def test_nested_parameters_reach_the_default_estimators():
    test = PermutationMANOVA().set_params(estimator__criterion="cv", null_estimator__cv=3)
    assert (test.estimator.criterion, test.estimator.cv, test.null_estimator.cv) == ("cv", 5, 3)
    assert test.null_estimator.criterion == "cv"
    assert PenaltySelector().set_params(estimator__penalty=2).estimator.penalty == 2
