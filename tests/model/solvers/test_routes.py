"""Routes that only larger tables take."""

import numpy as np
import pytest

from semimanova import PenaltySelector, SemicontinuousGaussian
from semimanova._model.solvers import feasibility, routes

from ... import transcription as plain
from ...tables import table


@pytest.mark.parametrize(
    ("sd", "estimator", "serves"),
    [
        (1, PenaltySelector(), True),
        (1, PenaltySelector(bounds=(9, 20)), True),
        (1, SemicontinuousGaussian(3.0), True),
        (30, PenaltySelector(), False),
    ],
)
def test_few_zeros_go_through_the_absent_sets(sd, estimator, serves, monkeypatch):
    X, y = table((15, 15), 110, 0.03, sd=sd)
    X[:, :45] = table((15, 15), 45, 0, sd=sd, seed=1)[0]
    outcomes, route = [], routes._fit_complement
    monkeypatch.setattr(
        routes, "_fit_complement", lambda *a: outcomes.append(route(*a)) or outcomes[-1]
    )
    model = getattr(estimator.fit(X, y), "best_estimator_", estimator)
    assert (outcomes[0] is not None) == serves

    expected = plain.Model(X, y, list(range(110)))
    if isinstance(estimator, PenaltySelector):
        best = 9 if estimator.bounds else expected.best_penalty()
        assert model.penalty_ == pytest.approx(best, rel=1e-9)
    assert model.log_likelihood_ == pytest.approx(
        expected.log_likelihood(model.penalty_), rel=1e-11
    )
    assert model.complexity_ == pytest.approx(expected.complexity(model.penalty_), rel=1e-9)


def test_wide_table_at_the_bound():
    X, y = table((5, 5), 300, 0.4, sd=2)
    selector = PenaltySelector().fit(X, y)
    expected = plain.Model(X, y, np.flatnonzero(selector.best_estimator_.support_).tolist())
    assert np.isfinite(feasibility._lanczos(expected.S))
    assert selector.best_penalty_ == pytest.approx(expected.bound() * (1 + 1e-9), rel=1e-10)
    assert selector.best_criterion_ == pytest.approx(expected.criterion(selector.best_penalty_))


def test_an_eigenvalue_that_lanczos_misses_is_still_found(monkeypatch):
    monkeypatch.setattr(feasibility, "_lanczos", lambda matrix: -1.0)
    assert feasibility._smallest_eigenvalue(np.diag(np.linspace(-2, 5, 200))) == pytest.approx(-2)


@pytest.mark.parametrize("rank", [0, 1, 5, 200])
def test_smallest_eigenvalue_at_any_rank(rank):
    factor = np.random.default_rng(0).normal(size=(200, rank))
    matrix = factor @ factor.T
    expected = np.linalg.eigvalsh(matrix)[0]
    assert feasibility._smallest_eigenvalue(matrix) == pytest.approx(expected, abs=1e-11)
