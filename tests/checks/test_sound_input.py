"""A study with nothing wrong gets hardly any warning, and no break, however many features.

The warning that a statistic cannot find an effect counts too. If that were always given, the check
of plain effects would pass on it.
"""

from collections import Counter

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from semimanova import drift_test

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
    n_each = -(-FEWEST_STUDIES // (2 * len(names)))
    for name in names:
        for n_features in 30, 300:
            sizes = {"min_features": n_features, "max_features": n_features + 10, "max_groups": 2}
            on_studies(check_null, name, n_each, shrinks=False, **AMPLE | sizes)
    n_warned = sum(map(bool, causes))
    assert len(causes) >= FEWEST_STUDIES
    assert n_warned <= stats.binom.ppf(0.99, len(causes), MOST_WARNED), Counter(map(str, causes))


@pytest.mark.parametrize("n_categories", [3, 300, 30_000])
def test_no_break_whatever_the_number_of_categories(n_categories):
    rng, day = np.random.default_rng(n_categories), np.arange(35).repeat(40)
    weights = 1 / np.arange(1, n_categories + 1)
    n_broken = 0
    for design in [{"ignore": "day"}, {"clusters": "day"}] * 10:
        codes = rng.choice(n_categories, (len(day), 3), p=weights / weights.sum())
        table = pd.DataFrame(np.char.mod("level %d", codes)).assign(day=day)
        result = drift_test(
            table[day < 28], table[day >= 28], **design, n_permutations=19, alpha=0.5
        )
        n_broken += bool(result.breaks)
    assert n_broken <= 1
