"""Large input gets the right number, a warning of the time, or a quick refusal."""

import numpy as np
import pytest
from scipy import sparse

from semimanova import (
    PenaltySelector,
    PermutationMANOVA,
    SemicontinuousGaussian,
    SemimanovaWarning,
    feature_tests,
    pairwise_tests,
)

from .tables import table

pytestmark = pytest.mark.slow


def opposite_prevalences(n):
    y = np.arange(n) % 2
    return np.c_[y, 1 - y] == (np.arange(n) % 20 >= 2)[:, None], y


@pytest.mark.parametrize("n", [100_000, 1_000_000])
def test_counts_do_not_overflow(n):
    X, y = opposite_prevalences(n)
    result = PermutationMANOVA(statistic="adaptive", n_permutations=3).test(X, y)
    assert result.components["prevalence"] == pytest.approx((2 * 0.64 * (n - 1), 0.25))
    assert result.effect_size["presence"] == pytest.approx(0.64, abs=1e-4)


WIDE = sparse.eye(20_000, 50_000, format="csr")
ADAPTIVE = PermutationMANOVA(statistic="adaptive")
SMALL = table((20, 20), 5, 0.1)
ENDLESS = {"n_permutations": 10**9}


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: PermutationMANOVA().fit(WIDE, np.arange(20_000) % 2), "dense table.*adaptive"),
        (lambda: SemicontinuousGaussian().fit(WIDE), "dense table"),
        (lambda: PenaltySelector().fit(*table((70_000,), 100, 0.1)), "sample by sample"),
        (lambda: ADAPTIVE.fit(np.ones((10**5, 1)), np.arange(10**5) % 2000), "times 2,000 groups"),
        (lambda: PermutationMANOVA(**ENDLESS).fit(*SMALL), "limit of 10,000,000"),
        (lambda: feature_tests(*SMALL, **ENDLESS), "limit of 10,000,000"),
        (lambda: pairwise_tests(ADAPTIVE, *table((2,) * 501, 5, 0)), "limit of 500"),
    ],
)
def test_past_a_limit(call, message):
    with pytest.raises(ValueError, match=message):
        call()


def test_permutations_that_are_never_drawn_count_for_nothing():
    assert PermutationMANOVA(**ENDLESS).test(*table((4, 4), 5, 0)).exact
    assert PermutationMANOVA(**ENDLESS, early_stopping=5, random_state=0).test(*SMALL).stopped_early


@pytest.mark.allows("resolution")
@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: PermutationMANOVA().fit(*table((50, 50), 50_000, 0.9)), r"about \d+ seconds"),
        (lambda: ADAPTIVE.fit(*table((100,) * 400, 20, 0)), r"about \d+ minutes"),
        (lambda: feature_tests(*table((100,) * 400, 20, 0)), r"about \d+ minutes"),
        (lambda: pairwise_tests(PermutationMANOVA(), *table((8,) * 100, 50, 0.1)), "minutes"),
    ],
)
def test_a_long_job_warns_before_it_starts(call, message):
    with pytest.raises(SemimanovaWarning, match=message):
        call()
