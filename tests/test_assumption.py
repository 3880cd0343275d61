import itertools

import numpy as np
import pytest
from scipy import stats
from statsmodels.stats.contingency_tables import cochrans_q

from semimanova import PermutationMANOVA, presence_assumption_test

from .tables import table


@pytest.mark.parametrize("p", [6, 3000])
def test_cochran_equals_statsmodels_added_over_groups(p):
    X, y = table((8, 12), p, 0.4)
    each = [cochrans_q(X[y == k] > 0) for k in (0, 1)]
    assert presence_assumption_test(X[y == 0]) == pytest.approx(
        (each[0].statistic, each[0].df, each[0].pvalue)
    )
    total, df = each[0].statistic + each[1].statistic, 2 * (p - 1)
    assert presence_assumption_test(X, y) == pytest.approx((total, df, stats.chi2.sf(total, df)))


def test_pearson_equals_scipy_within_each_count():
    X, _ = table((200,), 4, 0.5)
    expected = 0
    for count in (1, 2, 3):
        patterns = [a for a in itertools.product([0, 1], repeat=4) if sum(a) == count]
        expected += stats.chisquare([(np.sign(X) == a).all(axis=1).sum() for a in patterns])[0]
    assert presence_assumption_test(X)[:2] == pytest.approx((expected, 11))


def test_only_pearson_sees_dependence():
    X = np.tile([[1, 1, 0, 0], [0, 0, 1, 1]], (50, 1))
    assert presence_assumption_test(X, method="cochran").pvalue == 1
    assert 0 < presence_assumption_test(X).pvalue < 1e-10


def test_nothing_to_test_without_zeros():
    assert presence_assumption_test(*table((4, 4), 5, 0)) == (0, 0, 1)


def test_pearson_is_refused_on_wide_tables():
    with pytest.raises(ValueError, match='Use method="cochran"'):
        presence_assumption_test(*table((4, 4), 50, 0.5), method="pearson")


@pytest.mark.parametrize("uneven", [False, True])
def test_summary_reports_it(uneven):
    X, y = table((10, 10), 20, np.linspace(0, 0.7, 20) if uneven else 0.3)
    result = PermutationMANOVA(n_permutations=19).test(X, y)
    assert result.presence_assumption == presence_assumption_test(X, y)
    assert ("cannot see which" in " ".join(str(result).split())) == uneven
