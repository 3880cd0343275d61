"""A study with nothing wrong gets hardly any warning, whatever its number of features.

The warning that a statistic cannot find an effect counts too. If that were always given, the check
of plain effects would pass on it.
"""

from collections import Counter

import pytest
from scipy import stats

from .methods import METHODS
from .studies import on_studies
from .test_plain_effects import AMPLE

pytestmark = pytest.mark.slow

QUICK = {name: method for name, method in METHODS.items() if not method.is_slow}
ENTRY_POINTS = sorted({method.entry_point.__name__ for method in QUICK.values()})
# Tables of whole numbers pass for reads, whose totals differ by chance in one study of twenty.
MOST_WARNED = 0.08
FEWEST_STUDIES = 24


@pytest.mark.parametrize("entry_point", ENTRY_POINTS)
def test_sound_input(entry_point):
    causes = []

    def check_null(method, X, y, design):
        causes.append(method.run(X, y, design).causes)

    names = [name for name, method in QUICK.items() if method.entry_point.__name__ == entry_point]
    n_each = max(FEWEST_STUDIES // 2 // len(names), 1)
    for name in names:
        for n_features in 30, 300:
            sizes = {"min_features": n_features, "max_features": n_features + 10, "max_groups": 2}
            on_studies(check_null, name, n_each, shrinks=False, **AMPLE | sizes)
    n_warned = sum(map(bool, causes))
    assert len(causes) >= FEWEST_STUDIES
    assert n_warned <= stats.binom.ppf(0.99, len(causes), MOST_WARNED), Counter(map(str, causes))
