import itertools

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from semimanova import PermutationMANOVA
from semimanova._permutation.design import Design
from semimanova._permutation.procedure import Permuting, permutation_test
from semimanova._permutation.pvalues import permutation_pvalue, reaches

from ..tables import table


def test_any_statistic_agrees_with_scipy():
    values, y = np.random.default_rng(0).normal(size=15), np.repeat([0, 1], [7, 8])
    expected = stats.permutation_test(
        (values[:7], values[7:]), lambda a, b: b.sum(), alternative="greater", n_resamples=np.inf
    ).pvalue

    def run(n_permutations):
        options = {
            "permuting": Permuting(n_permutations, seed=0),
            "batch_size": 64,
            "tolerance": 1e-12,
        }
        return permutation_test(lambda rows: (rows @ values)[:, None], Design(y), **options)

    assert run(9999).pvalues[0] == pytest.approx(expected)
    assert not run(4000).exact
    assert run(4000).pvalues[0] == pytest.approx(expected, abs=4 * 0.5 / 4000**0.5)


def test_ties_near_zero_and_far_from_it_and_nan():
    assert reaches(np.array([-1e-13, -1e-6, np.nan]), np.array(0.0), 1e-10).tolist() == [1, 0, 1]
    assert reaches(np.array([1e9 - 1e-4, 1e9 - 10]), np.array(1e9), 1e-10).tolist() == [1, 0]


@pytest.mark.parametrize("h", [1, 2, 3])
def test_sequential_pvalue_is_exactly_valid(h):
    """Under H₀ every order of the observed value among the relabellings is equally likely."""
    orders = np.array(list(itertools.permutations(range(7))))
    reached = orders[:, 1:] > orders[:, :1]
    pvalues = np.array([permutation_pvalue(row, 6, h) for row in reached])
    assert_allclose([np.mean(pvalues <= p) for p in np.unique(pvalues)], np.unique(pvalues))
    # A run cut short by another statistic can only give a larger value.
    for length in range(1, 6):
        assert (np.array([permutation_pvalue(r[:length], 6, h) for r in reached]) >= pvalues).all()


def test_early_stopping_is_a_prefix_of_the_full_run():
    X, y = table((8, 8), 10, 0.2)
    full = PermutationMANOVA(random_state=0).fit(X, y)
    short = PermutationMANOVA(random_state=0, early_stopping=20).fit(X, y)
    length = np.flatnonzero(full.null_distribution_ >= full.statistic_)[19] + 1
    assert np.array_equal(short.null_distribution_, full.null_distribution_[:length])
    assert (short.p_value_, short.n_permutations_) == (20 / length, length)
    assert f"stopped after {length}" in str(short.test())


@pytest.mark.parametrize(("sizes", "shift"), [((8, 8), 3), ((4, 4), 0)])
def test_early_stopping_leaves_small_pvalues_and_enumerations_alone(sizes, shift):
    X, y = table(sizes, 10, 0.2, shift=shift)
    full, short = (
        PermutationMANOVA(n_permutations=99, random_state=0, early_stopping=h).fit(X, y)
        for h in (None, 5)
    )
    assert (short.p_value_, short.n_permutations_) == (full.p_value_, full.n_permutations_)


@pytest.mark.parametrize("make", [int, np.random.RandomState, np.random.default_rng])
def test_random_state(make):
    X, y = table((8, 8), 5, 0.2)
    first, again, other = (
        PermutationMANOVA(n_permutations=9, random_state=make(seed)).test(X, y)
        for seed in (1, 1, 2)
    )
    assert first == again != other
