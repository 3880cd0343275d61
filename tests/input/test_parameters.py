import numpy as np
import pytest

from semimanova import (
    PenaltySelector,
    PermutationMANOVA,
    SemicontinuousGaussian,
    feature_tests,
    pairwise_tests,
    presence_assumption_test,
)

from .entry_points import QUIET, X, manova, y

pytestmark = QUIET


BAD_PARAMETERS = {
    SemicontinuousGaussian: {
        "penalty": [
            np.nan,
            -1,
            np.inf,
            "Auto",
            None,
            True,
            [1, 2],
            [1, 1, 1, 1, -1],
            [[1], [1, 2]],
        ],
        "penalty_target": ["identiy", None],
        "feature_filter": ["pergroup", [True], [0, 1, 2, 3, 4]],
        "log_transform": ["False", None],
    },
    PenaltySelector: {
        "estimator": ["gaussian", PenaltySelector()],
        "criterion": ["aic"],
        "penalties": [[], [1, np.nan], [-1], 3],
        "bounds": [(2, 1), (-1, 1), (0, np.nan), 5, (1, 2, 3)],
        "complexity_weight": ["bic", -1, np.nan, lambda n, p: np.nan],
        "per_feature": ["yes"],
        "cv": [1, 2.5, np.nan, "five"],
    },
    PermutationMANOVA: {
        "estimator": ["gaussian"],
        "null_estimator": [SemicontinuousGaussian],
        "statistic": ["Adaptive"],
        "method": ["exact"],
        "n_permutations": [0, -5, np.nan, 9.5, True],
        "early_stopping": [0, True, np.nan],
        "n_jobs": [0, 1.5],
        "random_state": [-1, "seed", np.nan],
        "verbose": ["yes", -1],
        "engine": ["fast", None],
        "target_type": ["numeric", None],
    },
}


@pytest.mark.parametrize(
    ("cls", "name", "value"),
    [
        (c, n, v)
        for c, names in BAD_PARAMETERS.items()
        for n, values in names.items()
        for v in values
    ],
)
def test_bad_parameters(cls, name, value):
    estimator = cls(**{name: value})
    with pytest.raises((ValueError, TypeError), match=f"^{name} must be .*; got"):
        estimator.fit(X, y)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: feature_tests({"a": X[:, 0]}, y), "X must be an array"),
        (lambda: SemicontinuousGaussian().fit(X, y).score(X, y.astype(str)), "another type"),
        (lambda: feature_tests(X, y, n_permutations=0), "n_permutations must be"),
        (lambda: pairwise_tests(manova(), X, y, adjust="Holm"), "'holm', 'bh'"),
        (lambda: pairwise_tests(PermutationMANOVA, X, y), "test must be"),
        (lambda: presence_assumption_test(X, method="q"), "'cochran', 'pearson'"),
        (lambda: manova("adaptive").set_params(early_stopping=5).fit(X, y), "works only with"),
        (lambda: PenaltySelector(per_feature=True, criterion="cv").fit(X, y), "continuous search"),
        (lambda: PenaltySelector(penalties=[1], bounds=(2, 3)).fit(X, y), "within bounds"),
        (
            lambda: SemicontinuousGaussian(log_transform=False).fit(X * 1e200),
            "too large to be logs",
        ),
        (
            lambda: PermutationMANOVA(
                null_estimator=SemicontinuousGaussian(log_transform=False)
            ).fit(X, y),
            "differ in log_transform",
        ),
    ],
)
def test_bad_arguments(call, message):
    with pytest.raises((ValueError, TypeError), match=message):
        call()
