"""A planted fold change is estimated without bias, and its interval holds it."""

import numpy as np
import pytest

from .methods import METHODS
from .studies import dose_of, on_studies

pytestmark = pytest.mark.slow

SIZED = [
    name
    for name in METHODS
    if "moderated" in name or name.startswith(("selector", "contrasts", "change"))
]
LOG2_FOLD = 2


def lowered(X, factors, are_reads, rng):
    """Reads are thinned. An amount under its sample's smallest is kept there by chance."""
    if are_reads:
        return rng.binomial(np.ceil(X).astype(int), factors).astype(float)
    limits = np.where(X > 0, X, np.inf).min(axis=1, keepdims=True)
    X = X * factors
    return np.where(limits <= X, X, np.where(rng.random(X.shape) < X / limits, limits, 0))


def estimates_of(method, X, y, design):
    """The truth, the estimate and its limits, for the features that a third of the samples have.

    A fifth of all features fall or rise, whether they lie near the limit or have gaps.
    """
    rng = np.random.default_rng(0)
    if "y" in method.options:  # without groups, time itself must do nothing
        rows = np.empty(len(X), dtype=int)
        rows[np.argsort(design["subjects"])] = np.lexsort((rng.random(len(X)), design["subjects"]))
        X = X[rows]
    is_common = np.mean(X > 0, axis=0) >= 1 / 3
    signs = np.resize([1, 0, 0, 0, 0, -1, 0, 0, 0, 0], X.shape[1])
    dose = dose_of(method, y, design)
    logs = LOG2_FOLD * np.outer(dose, signs)
    factors = 2 ** (logs - logs.max(axis=0))
    if "time" in design and "y" not in method.options:
        factors[design["time"] == 0] = 1
    are_reads = method.options.get("reads", False)
    X = lowered(X, factors, are_reads, rng)
    if are_reads:  # a steady, abundant taxon keeps the shares like the amounts
        X[:, -1] = 100 * X.sum(axis=1).max()
        is_common[-1] = False
    report = method.run(X, y, design, n_permutations=19)
    truth = LOG2_FOLD * signs / (2 * y.std() if "target_type" in method.designs else 1)
    return np.array([truth, report.effects[-1], *report.limits])[:, is_common]


def check_size(name):
    found = []

    def check_estimates(method, X, y, design):
        found.append(estimates_of(method, X, y, design))

    on_studies(check_estimates, name, 16, shrinks=False, min_features=60, max_features=80)
    found = np.hstack(found)
    truth, estimate, low, high = found[:, ~np.isnan(found[1])]  # groups that are never compared
    is_changed = truth != 0
    holds = (low <= truth + 1e-9) & (truth - 1e-9 <= high)
    assert is_changed.sum() >= 100
    assert 0.85 <= np.median(estimate[is_changed] / truth[is_changed]) <= 1.15
    assert holds[is_changed].mean() >= 0.9
    assert holds[~is_changed].mean() >= 0.9
    assert np.all((low <= estimate) & (estimate <= high))


@pytest.mark.parametrize("name", SIZED)
def test_size(name):
    check_size(name)
