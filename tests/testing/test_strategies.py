import sys

import numpy as np
import pytest
from hypothesis import find, given

from semimanova.testing import (
    semicontinuous_samples,
)


@given(semicontinuous_samples(min_groups=3, max_groups=3, min_group_size=3, min_features=4))
def test_strategy_keeps_its_limits(sample):
    X, y = sample
    assert len(np.bincount(y)) == 3
    assert 3 <= np.bincount(y).min() <= np.bincount(y).max() <= 6
    assert 4 <= X.shape[1] <= 12
    assert 0 <= X.min() <= X.max() < np.inf
    assert X.any()


@pytest.mark.parametrize(
    "wanted", [lambda X, y: not X[y == 0].any(), lambda X, y: X.max() > 1e200, lambda X, y: X.all()]
)
def test_strategy_reaches_awkward_tables(wanted):
    assert wanted(*find(semicontinuous_samples(), lambda sample: wanted(*sample)))


def test_without_hypothesis(monkeypatch):
    monkeypatch.setitem(sys.modules, "hypothesis.strategies", None)
    with pytest.raises(ImportError, match=r"semimanova\[hypothesis\]"):
        semicontinuous_samples()
