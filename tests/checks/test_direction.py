"""Every reported effect has the planted sign, also where the design pulls the other way."""

import numpy as np
import pytest
from hypothesis import assume

from .. import transcription as plain
from ..tables import table
from .methods import METHODS, as_reads
from .studies import FOLD, dose_of, on_studies, planted, take, with_steady_taxon

pytestmark = pytest.mark.slow

SIGNED = [
    name
    for name in METHODS
    if name.startswith(
        ("features", "selector", "contrasts", "interaction", "change", "spread", "drift")
    )
]
PULL = 3  # times the planted effect
RISES, FALLS, VANISHES = range(3)


def pull_of(dose, design):
    """What strata, covariates and visits predict of the dose. An analysis must take it out."""
    columns = [
        np.ones(len(dose)),
        *np.transpose(design.get("covariates", np.empty((len(dose), 0)))),
    ]
    cells = design.get("time", 0) + 10 * design.get("strata", np.zeros(len(dose), int))
    columns = np.column_stack([*columns, plain.indicators(cells)])
    return columns @ np.linalg.lstsq(columns, dose, rcond=None)[0]


def check_direction(method, X, y, design):
    if method.entry_point.__name__ == "spread_test":
        assert (
            method.run(planted(method, X, y, design)[0], y, design, n_permutations=19).effects > 0
        )
        return
    dose, X = dose_of(method, y, design), X.copy()
    exponents = dose - PULL * pull_of(dose, design) * ("y" not in method.options)
    X[:, RISES] *= FOLD**exponents
    X[:, FALLS] /= FOLD**exponents
    if method.options.get("reads"):
        X = 1e6 * with_steady_taxon(X)
        # Amounts under one read all become 1, and a change among those is not in the table.
        planted_reads = as_reads(X)[:, [RISES, FALLS]]
        assume((np.mean(planted_reads == 1, axis=0) < 0.1).all())
    has_presence = method.entry_point.__name__ in (
        "feature_tests",
        "SelectByQvalue",
        "contrast_tests",
    )
    if has_presence and "target_type" not in method.designs:
        X[dose > 0, VANISHES] = 0
    report = method.run(X, y, design, n_permutations=19)
    effects = report.effects
    if effects is None:  # a drift check that cannot reach its level
        return
    # NaN is no direction: covariates can leave a group's effect open, and a check names only a few.
    for sizes in effects[::2]:  # of the present logs, and any fold changes
        assert not sizes[RISES] <= 0
        assert not sizes[FALLS] >= 0
    assert not (X[:, VANISHES].min() == 0 and effects[1, VANISHES] >= 0)
    # Two groups that share no stratum have no contrast, and a warning says so.
    may_be_open = "covariates" in design or "untestable" in report.causes
    assert np.isfinite(effects[0, :2]).all() or not has_presence or may_be_open


@pytest.mark.parametrize("name", SIGNED)
def test_direction(name):
    on_studies(check_direction, name, 6)


def test_direction_of_change_in_uneven_strata():
    on_studies(check_direction, "change", 30, shrinks=False, strata=True)


def test_direction_of_change_with_leavers():
    """All subjects fall from visit to visit. Those of the second group fall faster, and leave."""
    subjects, time = np.divmod(np.arange(80), 4)
    y, X = subjects // 10, table([80], 5, 0, sd=0.1)[0]
    X[:, 0] *= np.exp(-time * (0.6 + 0.2 * y))
    study = take((time < 2) | (subjects < 12), X, y, {"subjects": subjects, "time": time})
    assert METHODS["change"].run(*study).effects[0, 0] < 0
