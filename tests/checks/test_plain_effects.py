"""A thirtyfold change in a tenth of the features is found, or the result warns of that."""

import numpy as np
import pytest
from hypothesis import assume

from .methods import METHODS, features
from .studies import each_method, is_found, on_studies, planted, with_steady_taxon

pytestmark = pytest.mark.slow

AMPLE = {"min_group_size": 10, "max_groups": 3}
AMPLE |= dict.fromkeys(["strata", "covariates", "missed_visits"], False)


def check_plain_effect(method, X, y, design):
    X, is_changed = planted(method, X, y, design)
    if method.options.get("reads"):  # or the changed features' shares rise far less than they do
        X = with_steady_taxon(X)
    report = method.run(X, y, design)
    assert is_found(report, is_changed) or report.says_it_cannot


@each_method
def test_plain_effects(name):
    # A spread is estimated far less precisely than a mean, and a scatter is plain from eight on.
    on_studies(
        check_plain_effect,
        name,
        6,
        min_group_size=8 if name.startswith("spread") else 4,
    )


def check_needs_no_excuse(method, X, y, design):
    X, is_changed = planted(method, X, y, design)
    report = method.run(X, y, design)
    is_older = method.report is features and method.options.get("statistic") != "moderated"
    if is_older and report.says_it_cannot:  # with half zeros they can miss it, and name a remedy
        assume(np.mean(X == 0) < 0.4)
    assert is_found(report, is_changed)


@pytest.mark.parametrize("name", [name for name, method in METHODS.items() if not method.is_slow])
def test_a_warning_is_no_way_out_in_ample_studies(name):
    on_studies(check_needs_no_excuse, name, 1, **AMPLE)
