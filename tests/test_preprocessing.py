import tracemalloc

import numpy as np
import pandas as pd
import pytest
from scipy import sparse, stats
from sklearn.pipeline import make_pipeline

from semimanova import (
    PermutationMANOVA,
)
from semimanova.preprocessing import Rarefier

from .cautions import warns
from .tables import counts

X, y = counts((5, 5), ratio=1.5)
FRAME = pd.DataFrame(X, [f"s{i}" for i in range(10)]).add_prefix("otu")


def test_draws_follow_the_hypergeometric_distribution():
    drawn = Rarefier(12, random_state=0).fit_transform(np.tile([3, 0, 11, 6], (4000, 1)))
    assert (drawn.sum(axis=1) == 12).all()
    assert not drawn[:, 1].any()
    expected = 4000 * stats.hypergeom.pmf(range(4), 20, 3, 12)
    assert stats.chisquare(np.bincount(drawn[:, 0]), expected).pvalue > 1e-3


def test_default_depth_is_the_smallest_total():
    rarefier, before = Rarefier(random_state=0), X.copy()
    drawn = rarefier.fit_transform(X)
    assert set(drawn.sum(axis=1)) == {rarefier.depth_} == {X.sum(axis=1).min()}
    assert (drawn <= X).all()
    assert np.array_equal(X, before)
    assert np.array_equal(drawn, rarefier.fit(X, y).transform(X))
    assert not np.array_equal(drawn, Rarefier(random_state=1).fit_transform(X))


@pytest.mark.parametrize("container", [sparse.csr_array, sparse.csc_matrix, sparse.coo_array])
def test_sparse_stays_sparse_and_draws_the_same(container):
    given = container(X)
    drawn = Rarefier(random_state=0).fit_transform(given)
    assert isinstance(drawn, sparse.spmatrix) == isinstance(given, sparse.spmatrix)
    assert drawn.data.all()
    assert np.array_equal(drawn.toarray(), Rarefier(random_state=0).fit_transform(X))
    assert np.array_equal(given.toarray(), X)


def test_a_wide_table_is_never_made_dense():
    n, p, rng = 600, 40_000, np.random.default_rng(0)
    wide = sparse.coo_array((np.ones(50_000), rng.integers([[n], [p]], size=(2, 50_000))), (n, p))
    tracemalloc.start()
    Rarefier().fit_transform(wide)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < n * p / 2


def test_names_and_index_survive_a_pipeline():
    test = PermutationMANOVA(statistic="adaptive")
    pipeline = make_pipeline(Rarefier(random_state=0), test).set_output(transform="pandas")
    assert pipeline.fit(FRAME, pd.Series(y, FRAME.index))[-1].test().notes == ()
    drawn = pipeline[0].transform(FRAME)
    assert drawn.index.equals(FRAME.index)
    assert drawn.columns.equals(FRAME.columns)


def test_shallow_samples_are_named():
    shallow = FRAME.copy()
    shallow.loc[["s3", "s7"]] //= 20
    with warns("shallow samples", naming=r"9\d%.*'s3', 's7'\. .*X\[keep\]"):
        Rarefier().fit(shallow)
    with pytest.raises(ValueError, match=r"'s3', 's7' have fewer than 1,000 reads.*>= 1000"):
        Rarefier(1000).fit_transform(shallow)
    shallow.loc["s3"] = 0
    with (
        warns("empty samples"),
        pytest.raises(ValueError, match=r"'s3' have fewer than 1 reads.*X\[keep\]"),
    ):
        Rarefier().fit(shallow)


@pytest.mark.parametrize(
    ("rarefier", "values", "message"),
    [
        (Rarefier(), FRAME.assign(otu3=0.5), "whole numbers.*0.5.*columns 'otu3'"),
        (Rarefier(), X * 10**7, "over the limit"),
        (Rarefier(), -X, "Negative values"),
        *((Rarefier(depth), X, "depth must be") for depth in (0, 2.5, np.nan, "min")),
        (Rarefier(random_state=-1), X, "random_state must be"),
    ],
)
def test_bad_input(rarefier, values, message):
    with pytest.raises(ValueError, match=message):
        rarefier.fit_transform(values)


@pytest.mark.parametrize(
    "names", [4000 + np.arange(200), ["otu"] * 200], ids=["numbers", "repeats"]
)
def test_any_column_names_survive(names):
    rarefier = Rarefier(random_state=0).set_output(transform="pandas")
    assert list(rarefier.fit_transform(FRAME.set_axis(names, axis=1))) == list(names)
    with pytest.raises(ValueError, match="not those seen in fit"):
        rarefier.transform(FRAME.set_axis(range(200), axis=1))


def test_a_blank_column_name_matches_itself():
    reads = pd.DataFrame([[5, 0, 5], [8, 4, 3]], columns=[1.0, np.nan, 3.0])
    assert Rarefier(random_state=0).fit_transform(reads).sum(axis=1).tolist() == [10, 10]
