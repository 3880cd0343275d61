"""A caller's ``np.errstate(all="raise")`` changes no result."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from .studies import each_method, on_studies, planted

pytestmark = pytest.mark.slow


def check_strict_floats(method, X, y, design):
    X = planted(method, X, y, design)[0] ** 3
    usual = method.run(X, y, design, n_permutations=19)
    with np.errstate(all="raise"):
        strict = method.run(X, y, design, n_permutations=19)
        assert np.geterr()["under"] == "raise"
    assert_array_equal(np.r_[strict.pvalues, strict.overall], np.r_[usual.pvalues, usual.overall])


@each_method
def test_strict_floats(name):
    on_studies(check_strict_floats, name, 1)
