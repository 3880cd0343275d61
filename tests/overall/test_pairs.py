import re
import sys

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.base import clone
from statsmodels.stats.multitest import multipletests

from semimanova import PermutationMANOVA, SemicontinuousGaussian, pairwise_tests

from ..cautions import warns
from ..tables import frame, table


@pytest.mark.parametrize("statistic", ["likelihood_ratio", "adaptive", "omnibus"])
@pytest.mark.parametrize(
    "design", [{}, {"strata": np.arange(18) % 3}, {"clusters": np.arange(18) // 2}], ids=str
)
def test_each_pair_is_the_test_on_its_own_samples(design, statistic):
    X, codes = table((6, 6, 6), 10, 0.2, shift=0.5)
    y = np.array(["z", "a", "m"])[codes]
    test = PermutationMANOVA(statistic=statistic, n_permutations=99, random_state=0)
    pairs = pd.DataFrame(pairwise_tests(test, X, y, **design))
    assert (pairs.group_1 + pairs.group_2).tolist() == ["am", "az", "mz"]
    for pair in pairs.itertuples():
        rows = np.isin(y, [pair.group_1, pair.group_2])
        alone = clone(test).test(X[rows], y[rows], **{k: v[rows] for k, v in design.items()})
        assert (pair.statistic, pair.pvalue) == (alone.statistic, alone.pvalue)
        assert pair[-2:] == tuple(alone.effect_size.values())
    assert not hasattr(test, "result_")


@pytest.mark.parametrize("adjust", ["holm", "bh", "fdr_bh", "none", None])
def test_adjustments_equal_statsmodels(adjust):
    test = PermutationMANOVA(statistic="adaptive")
    pairs = pairwise_tests(test, *table((5,) * 5, 10, 0.2, shift=0.25), adjust=adjust)
    method = {"holm": "holm", "bh": "fdr_bh", "fdr_bh": "fdr_bh"}.get(adjust)
    expected = multipletests(pairs["pvalue"], method=method)[1] if method else pairs["pvalue"]
    assert_allclose(pairs["adjusted_pvalue"], expected)


def test_a_design_used_in_the_fit_cannot_be_forgotten():
    X, y = table((4, 4, 4), 5, 0.1)
    test = PermutationMANOVA(statistic="adaptive").fit(X, y, clusters=np.arange(12) // 2)
    with pytest.raises(ValueError, match="fitted with clusters"):
        pairwise_tests(test, X, y)


def test_pair_that_shares_no_stratum():
    X, y = table((4, 4, 8), 5, 0.1)
    with warns("untestable", naming="0, 1"):
        pairs = pairwise_tests(PermutationMANOVA(), X, y, strata=np.arange(16) // 4 % 2)
    assert pairs["pvalue"][0] == 1


@pytest.mark.parametrize(
    ("sizes", "message"),
    [
        ((10,) * 12, r"66 of 66 pairs.* is 0\.066\. Use n_permutations=1320"),
        ((4,) * 4, r"6 of 6 pairs.* is 0\.171\. These groups need more samples"),
        ((3,) * 20, r"190 of 190 pairs.* is 1\."),
        ((3, 3, 9), "1 of 3 pairs, such as groups 0, 1"),
    ],
)
def test_one_warning_where_adjusted_pvalues_are_out_of_reach(sizes, message):
    test = PermutationMANOVA(statistic="adaptive", random_state=0)
    with warns("resolution", naming=message) as caught:
        pairwise_tests(test, *table(sizes, 5, 0, shift=3))
    assert len(caught) == 1


def test_one_warning_for_each_cause_and_one_progress_display(capsys, monkeypatch):
    monkeypatch.setitem(sys.modules, "tqdm", None)
    test = PermutationMANOVA(n_permutations=20, verbose=True)
    with warns("blind spot", naming=r"0, 1 \(and 5 more\)") as caught:
        pairwise_tests(test, *table((6,) * 4, 60, 0.8), adjust="none")
    assert len(caught) == 1
    assert set(re.findall(r"/(\d+)", capsys.readouterr().err)) == {"120"}


def test_a_penalty_for_each_feature_must_follow_the_columns():
    X, y = frame((5, 5, 5))
    penalty = pd.Series(np.arange(15) + 9.0, X.columns[::-1])
    with pytest.raises(ValueError, match=r"index of penalty.*penalty\.loc"):
        pairwise_tests(PermutationMANOVA(SemicontinuousGaussian(penalty)), X, y)


def test_a_marker_of_one_group_is_not_taken_for_labels():
    X, y = frame((6, 6, 6))
    test = PermutationMANOVA(statistic="adaptive")
    assert pairwise_tests(test, X.assign(marker=1 * (y == "treated")), y)["pvalue"][1] < 0.05


def test_a_subclass_gets_its_own_test():
    class Halved(PermutationMANOVA):
        def test(self, X, y, strata=None, clusters=None):
            return super().test(X[:, :5], y, strata, clusters)

    X, y = table((5, 5, 5), 10, 0.1)
    expected = pairwise_tests(PermutationMANOVA(), X[:, :5], y)["statistic"]
    assert_allclose(pairwise_tests(Halved(), X, y)["statistic"], expected)


def test_a_reference_and_covariates():
    X, y = frame((12, 12, 12), shift=0.4)
    age, test = np.sin(np.arange(36)), PermutationMANOVA(statistic="omnibus", random_state=0)
    pairs = pd.DataFrame(pairwise_tests(test, X, y, covariates=age, reference="treated"))
    assert (pairs.group_1 + " " + pairs.group_2).tolist() == ["treated control", "treated g2"]
    assert_allclose(pairs.adjusted_pvalue, multipletests(pairs.pvalue, method="holm")[1])
    assert pairs.pvalue[0] == clone(test).test(X[:24], y[:24], covariates=age[:24]).pvalue
    with pytest.raises(ValueError, match=r"reference must be .*'control', 'g2', 'treated'"):
        pairwise_tests(test, X, y, reference="Control")
