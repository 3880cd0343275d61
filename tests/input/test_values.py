import warnings

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose
from scipy import sparse

from semimanova import (
    PermutationMANOVA,
    SemicontinuousGaussian,
    feature_tests,
)

from ..tables import table
from .entry_points import (
    ENTRIES,
    FITS,
    FRAME,
    QUIET,
    STATISTICS,
    X,
    manova,
    over,
    stored_zeros,
    with_value,
    y,
)

pytestmark = QUIET


@over(ENTRIES)
@pytest.mark.parametrize("container", [np.array, sparse.csr_matrix, pd.DataFrame])
@pytest.mark.parametrize(
    ("value", "message"),
    [
        (np.nan, r"NaN \(rows 3; columns 2\).*not detected, fill it with 0"),
        (np.inf, r"infinite values \(rows 3; columns 2\)"),
        (-1, r"Negative values in data \(rows 3; columns 2\).*log_transform=False"),
    ],
)
def test_bad_values(run, container, value, message):
    with pytest.raises(ValueError, match=message):
        run(container(with_value(X, value, (3, 2))), y)


@over(ENTRIES)
def test_other_kinds_of_missing_value(run):
    holed = with_value(X, np.nan, (3, 2))
    nullable = pd.DataFrame(holed).astype("Int64")
    for table_ in (
        nullable,
        np.ma.masked_invalid(holed),
        pl.DataFrame(holed).fill_nan(None).to_numpy(),
    ):
        with pytest.raises(ValueError, match="contains NaN"):
            run(table_, y)


@over(FITS)
def test_ones_and_extreme_values_are_present_like_any_other(run):
    scales = [1 / X.max(axis=0), np.array([1e-300, 1e-100, 1, 1e100, 1e297])]
    if run in (FITS["omnibus"], FITS["spread"], FITS["contrasts"]):  # these need one unit for all
        scales = [1 / X.max(), 1e-300, 1e297]
    for scale in scales:
        assert_allclose(run(X * scale, y), run(X, y), rtol=1e-8, atol=1e-10)


AWKWARD = {
    "empty sample": (with_value(X, 0), y),
    "empty feature": (with_value(X, 0, np.s_[:, 1]), y),
    "empty group": (X * y[:, None], y),
    "two empty groups": (X * y[:, None], np.r_[2, 2, 2, y[3:]]),
    "no zeros": (X + 1, y),
    "one feature": (X[:, :1], y),
    "one value": (with_value(0 * X, 1, (0, 0)), y),
    "group of one": (X, with_value(y, 2)),
    "constant": (0 * X + 2, y),
    "binary": (X > 0, y),
    "tied": (np.minimum(X, 8), y),
    "repeated columns": (pd.concat([FRAME, FRAME], axis=1), y),
    "repeated rows": (X[np.arange(12) % 2], y),
    "full range": (np.where(X > 20, 1e300, 1e-300) * (X > 0), y),
}


@over(FITS)
@pytest.mark.parametrize("name", AWKWARD)
def test_awkward_tables_give_finite_results(run, name):
    with warnings.catch_warnings():
        warnings.filterwarnings(
            "ignore", ".*(hold only zeros|only one sample|pairs, such as|no spread)"
        )
        if run is FITS["spread"] and name == "group of one":
            pytest.skip("a group of one has no spread, and is refused")
        assert np.isfinite(run(*AWKWARD[name])).all()


@over(FITS)
@pytest.mark.parametrize("zeros", [0 * X, stored_zeros(0 * X)], ids=type)
def test_only_zeros(run, zeros):
    with pytest.raises(ValueError, match="only zeros"):
        run(zeros, y)


def test_feature_present_in_one_group_only_is_evidence():
    marked = (X + 1) * np.c_[y, np.ones((12, 4))]
    assert SemicontinuousGaussian().fit(marked, y).support_[0]
    assert feature_tests(marked, y)["pvalue"][0] == 1 / 462
    for statistic in STATISTICS:
        assert PermutationMANOVA(statistic=statistic).fit(marked, y).p_value_ < 0.05


@pytest.mark.parametrize("statistic", STATISTICS)
class TestExtremePvalues:
    @pytest.mark.parametrize("odd_one", [0, 7])
    def test_ties_are_counted(self, statistic, odd_one):
        same, other = table((2,), 30, 0.2)[0]
        rows = with_value(np.tile(same, (8, 1)), other, odd_one)
        assert PermutationMANOVA(statistic=statistic).fit(rows, [0] * 4 + [1] * 4).p_value_ == 1

    def test_never_zero(self, statistic):
        assert manova(statistic).fit(*table((10, 10), 20, 0.2, shift=9)).p_value_ == 0.05

    def test_three_against_three(self, statistic):
        result = manova(statistic).test(*table((3, 3), 20, 0.1, shift=9))
        assert (result.exact, result.pvalue, result.min_pvalue) == (True, 0.1, 0.1)
        assert "design cannot reach 0.05" in str(result)

    def test_one_cluster_against_one(self, statistic):
        result = manova(statistic).test(X, y, clusters=y)
        assert (result.pvalue, result.n_permutations) == (1, 1)
