"""NumPy's warnings are errors in this suite, so each of these also shows that there is none."""

import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from semimanova import (
    PenaltySelector,
    PermutationMANOVA,
    SemicontinuousGaussian,
    feature_tests,
    pairwise_tests,
    presence_assumption_test,
    spread_test,
)
from semimanova.testing import semicontinuous_samples

pytestmark = pytest.mark.filterwarnings("ignore::semimanova.SemimanovaWarning")

any_floats = arrays(float, (6, 3), elements=st.floats(0, 1e308)).filter(np.any)
samples = semicontinuous_samples(min_group_size=1) | st.tuples(
    any_floats, st.just(np.arange(6) % 2)
)
models = st.builds(
    SemicontinuousGaussian,
    penalty_target=st.sampled_from(["identity", "variance"]),
    feature_filter=st.sampled_from(["pairwise", "per_group"]),
)
SUBNORMAL_BESIDE_ORDINARY = np.array(
    [
        [2, 0, 2],
        [0, 0, 1e-323],
        [0, 2, 5e-324],
        [0, 2, 5e-324],
        [2, 5e-324, 1e-323],
        [2, 1e-323, 2],
    ]
)


def are_pvalues(values):
    return bool(np.all((np.asarray(values) > 0) & (np.asarray(values) <= 1)))


@given(samples, models, st.booleans())
def test_fitted_model_is_a_distribution(sample, model, select):
    model = PenaltySelector(model).fit(*sample).best_estimator_ if select else model.fit(*sample)
    assert np.array_equal(model.covariance_, model.covariance_.T)
    assert (np.linalg.cholesky(model.covariance_).diagonal() > 0).all()
    assert np.allclose(model.count_probabilities_.sum(axis=1), 1)
    assert np.isfinite(model.score_samples(sample[0][::-1] + 1, sample[1])).all()


@pytest.mark.parametrize(
    "selection", [None, {}, {"criterion": "cv"}, {"per_feature": True}], ids=str
)
@given(samples, models)
@pytest.mark.slow
def test_likelihood_ratio(selection, sample, model):
    estimator = model if selection is None else PenaltySelector(model, **selection)
    result = PermutationMANOVA(estimator, n_permutations=2, random_state=0).test(*sample)
    assert np.isfinite([result.statistic, *result.null_distribution]).all()
    assert are_pvalues([result.pvalue, *(part.pvalue for part in result.components.values())])


@pytest.mark.parametrize("statistic", ["adaptive", "omnibus"])
@given(samples)
@example((np.full((6, 3), 2e-311), np.arange(6) % 2))
@example((SUBNORMAL_BESIDE_ORDINARY, np.arange(6) % 2))
def test_the_other_statistics_and_the_functions(statistic, sample):
    test = PermutationMANOVA(statistic=statistic, n_permutations=19, random_state=0)
    result, features = test.test(*sample), feature_tests(*sample, n_permutations=19, random_state=0)
    assert np.isfinite(
        [result.statistic, *result.effect_size.values(), *features["statistic"]]
    ).all()
    assert are_pvalues([result.pvalue, presence_assumption_test(*sample).pvalue])
    assert are_pvalues([features[name] for name in ("pvalue", "adjusted_pvalue", "fdr_pvalue")])
    assert (features["adjusted_pvalue"] >= features["pvalue"]).all()
    assert are_pvalues(pairwise_tests(test, *sample)["adjusted_pvalue"])


@given(semicontinuous_samples(min_group_size=4), st.sampled_from(["groups", "continuous"]))
def test_covariates_gradients_and_spread(sample, target_type):
    options = {"n_permutations": 19, "random_state": 0, "target_type": target_type}
    covariates = np.sin(np.arange(len(sample[1])) ** 2)
    result = PermutationMANOVA(statistic="omnibus", **options).test(*sample, covariates=covariates)
    features = feature_tests(*sample, covariates=covariates, **options)
    spread = spread_test(*sample, n_permutations=19)
    numbers = [*result.null_distribution, *result.effect_size.values(), *spread.spread.values()]
    assert np.isfinite([*numbers, *features["statistic"]]).all()
    assert are_pvalues([result.pvalue, spread.pvalue, *features["adjusted_pvalue"]])
