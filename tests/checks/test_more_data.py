"""Subjects or visits that carry no effect of their own do not erase a plain finding."""

import numpy as np
import pytest
from hypothesis import assume

from ..tables import table
from .methods import LEVEL, METHODS
from .studies import each_method, evidence, is_found, on_studies, planted, take, units_of

pytestmark = pytest.mark.slow

PLAIN = LEVEL / 2


def check_more_data(method, X, y, design):
    """The part lacks every fourth unit, any groups between the first and the last, and late visits.

    Further groups dilute a test of all groups, and there it is enough that the result says so. The
    same goes for single features where subjects joined late, which is a limit that the manual
    states. The overall test has no such excuse.
    """
    X, is_changed = planted(method, X, y, design)
    is_kept = units_of(design, len(y)) % 4 < 3
    has_more_groups = "target_type" not in method.designs and y.max() > 1
    if has_more_groups:
        is_kept &= (y == 0) | (y == y.max())
    if "time" in design:
        is_kept &= design["time"] < 2
    try:
        part = method.run(*take(is_kept, X, y, design))
    except ValueError:  # the part is no valid design
        part = None
    assume(part and evidence(part, is_changed) <= (LEVEL if method.is_slow else PLAIN))
    whole = method.run(X, y, design)
    has_latecomers = "time" in design and np.sum(design["time"] == 0) <= design["subjects"].max()
    loses_only_features = has_latecomers and whole.overall <= LEVEL
    may_be_diluted = has_more_groups or loses_only_features or method.is_slow
    assert is_found(whole, is_changed) or (whole.says_it_cannot and may_be_diluted)


@each_method
def test_more_data(name):
    sizes = {"min_group_size": 6, "max_group_size": 8 if METHODS[name].is_slow else 12}
    on_studies(check_more_data, name, 1, also=([8, 8],), **sizes)


def cohort(sizes, fold, attends, seed):
    """Four visits, with 15 of 60 features raised in the second group after the first."""
    subjects, time = np.divmod(np.arange(4 * sum(sizes)), 4)
    y = np.repeat(range(len(sizes)), sizes)[subjects]
    X = table([len(y)], 60, 0, sd=0.7, seed=seed)[0]
    X[(y == 1) & (time > 0), :15] *= fold
    return take(attends(y, subjects, time), X, y, {"subjects": subjects, "time": time})


@pytest.mark.parametrize(
    ("sizes", "fold", "part", "whole"),
    [
        ((16, 16), 2, lambda y, s, t: t < 2, lambda y, s, t: (t < 2) | (s < 20)),
        ((5, 5, 4), 3, lambda y, s, t: y < 2, lambda y, s, t: (y < 2) | (t > 0)),
    ],
    ids=["one arm's later visits", "a third group that joins late"],
)
def test_incomplete_subjects_do_not_erase_a_change(sizes, fold, part, whole):
    found = [
        [
            METHODS["change"].run(*cohort(sizes, fold, attends, seed)).overall <= LEVEL
            for seed in range(10)
        ]
        for attends in (part, whole)
    ]
    before, after = np.sum(found, axis=1)
    if before < 8:
        pytest.fail("The change is not plain, so this test shows nothing.")
    assert after >= before - 3
