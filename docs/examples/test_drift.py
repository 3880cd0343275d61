"""A drift check between a reference batch and a new one. Run it with pytest."""

import pandas as pd
import pytest

from semimanova.datasets import make_semicontinuous
from semimanova.testing import assert_no_drift


def load_batch(number):
    """Simulated here; read your own table instead."""
    X, _ = make_semicontinuous([100], 30, zero_probability=0.5, random_state=number)
    return pd.DataFrame(X).add_prefix("sensor ")


def test_new_batch_has_not_drifted():
    reordered = load_batch(2).iloc[:, ::-1]  # columns are matched by name
    assert_no_drift(load_batch(1), reordered)


def test_the_check_would_notice_a_dead_sensor():
    broken = load_batch(2).assign(**{"sensor 7": 0})
    with pytest.raises(AssertionError, match="'sensor 7': dead"):
        assert_no_drift(load_batch(1), broken)
