"""A drift check between a reference batch and a new one. Run it with pytest."""

import numpy as np
import pytest

from semimanova.datasets import make_semicontinuous
from semimanova.testing import assert_no_group_difference


def load_batch(number):
    """Simulated here; read your own table instead."""
    return make_semicontinuous([40], 200, zero_probability=0.7, random_state=number)[0]


def check_for_drift(reference, new):
    batch = ["reference"] * len(reference) + ["new"] * len(new)
    assert_no_group_difference(np.vstack([reference, new]), batch, alpha=0.01)


def test_new_batch_has_not_drifted():
    check_for_drift(load_batch(1), load_batch(2))


def test_the_check_would_notice_a_dead_sensor():
    broken = load_batch(2)
    broken[:, :10] = 0
    with pytest.raises(AssertionError, match="The groups differ"):
        check_for_drift(load_batch(1), broken)
