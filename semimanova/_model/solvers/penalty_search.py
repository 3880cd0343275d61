"""The scalar penalty that minimizes M(λ) = −2ℓ + w Σᵢ tr Σ_V(i)⁻¹, for a batch of models.

In the eigenvalues x of all the Σ_V, M = Σ log x + (q + w)/x with squared residuals q ≥ 0. It can
have several minima. A root-finder gives one; where an inequality fails to prove that it is the
only one, a scan looks for the others. No model's result depends on the rest of the batch.
"""

import numpy as np
from numpy.typing import NDArray

from ..criterion import information_criterion
from .absent_sets import Complement
from .tridiagonal_models import Spectra, Terms

_TOLERANCE = 1e-13  # near rounding, so that the search cannot break a tie
_SECANT_STEPS = 12  # after these, bisection takes every other step, which must converge
_MAX_STEPS = 300  # more than bisection can need
_SCAN_POINTS = 96  # several for each power of ten


def criterion(spectra: Spectra, penalties: NDArray, weights: NDArray) -> NDArray:
    """The Gaussian part of M."""
    values = spectra.evaluate(penalties)
    return information_criterion(values.deviance, weights, values.complexity)


def search_grid(spectra: Spectra, weights: NDArray, grid: NDArray, allowed: NDArray) -> NDArray:
    """Each model's best value of ``grid`` among those ``allowed`` (grid × models), else NaN."""
    values = np.full(allowed.shape, np.inf)
    for row, penalty in enumerate(grid):
        if len(models := np.flatnonzero(allowed[row])):
            penalties = np.full(len(models), penalty)
            values[row, models] = criterion(spectra.select(models), penalties, weights[models])
    return np.where(allowed.any(axis=0), grid[values.argmin(axis=0)], np.nan)


def search_interval(spectra: Spectra, weights: NDArray, lower: NDArray, upper: float) -> NDArray:
    """Each model's minimizer between its feasible ``lower`` limit and ``upper``, maybe infinite."""
    # Each log x + c/x rises once x > c, so M has no minimum beyond the largest c.
    numerators = (
        spectra.squared_residual + np.repeat(weights, spectra.length) * spectra.trace_weight
    )
    shares = np.divide(
        numerators, spectra.multiplicity, out=np.zeros_like(numerators), where=numerators > 0
    )
    highest = np.clip(lower + spectra.reduce(shares, np.maximum), lower, upper)

    penalties, terms = _descend(spectra, weights, lower, highest, np.clip(weights, lower, highest))
    unscaled = spectra.reduce(spectra.trace_weight == spectra.multiplicity, np.logical_and)
    proved = unscaled & _is_only_minimum(terms, weights, penalties <= lower)
    doubtful = np.flatnonzero(~proved & (highest > lower))
    if len(doubtful):
        penalties[doubtful] = _scan(
            spectra.select(doubtful), weights[doubtful], lower[doubtful], highest[doubtful]
        )
    return penalties


def search_complement(model: Complement, weight: float, limits: tuple[float, float]) -> float:
    """The minimizer, if it is provably the only one and where ``model`` is accurate; else NaN."""
    lower, upper = np.array([[max(model.lowest_accurate_penalty, limits[0])], [limits[1]]])
    if not 0 < lower < upper:
        return np.nan
    weights = np.array([weight])
    penalties, terms = _descend(model, weights, lower, upper, np.clip(weights, lower, upper))
    at_lower = penalties <= lower
    proved = _is_only_minimum(terms, weights, at_lower) & (~at_lower | (lower == limits[0]))
    return float(penalties[0]) if proved[0] else np.nan


def _excess(terms: Terms, weights: NDArray) -> NDArray:
    """Has the sign of M′, and is nearly linear in λ: x/(q + w) − 1 for a single eigenvalue."""
    falling = terms.quadratic_decay + weights * terms.complexity_decay
    return terms.target_trace / np.maximum(falling, 1e-30 * terms.target_trace) - 1


def _descend(
    spectra: Spectra | Complement, weights: NDArray, lower: NDArray, upper: NDArray, start: NDArray
) -> tuple[NDArray, Terms]:
    """A local minimum within the limits, by secant steps inside a shrinking bracket."""
    penalties, final = np.empty(len(start)), np.empty((len(Terms._fields), len(start)))
    models = np.arange(len(start))
    # A bracket's end is NaN until a trial has shown that the minimum lies inside it.
    below, above, previous, previous_excess = np.full((4, len(start)), np.nan)
    trial = start
    for step in range(_MAX_STEPS):
        terms = spectra.terms(trial)
        penalties[models], final[:, models] = trial, terms
        excess = _excess(terms, weights)
        below, above = np.where(excess < 0, trial, below), np.where(excess < 0, above, trial)
        left, right = np.fmax(below, lower), np.fmin(above, upper)
        with np.errstate(divide="ignore", invalid="ignore"):
            if step == 0:
                move = excess / (1 + excess) * terms.complexity / terms.complexity_decay
            else:
                move = excess * (trial - previous) / (excess - previous_excess)
        proposal = np.clip(trial - move, lower, upper)
        stalled = np.isnan(proposal) | (proposal <= below) | (proposal >= above)
        if step >= _SECANT_STEPS and step % 2:
            stalled[:] = True
        # A secant step's error is about the product of the last two, so the last needs no trial.
        arrived = ~stalled & (np.abs(excess * previous_excess) <= _TOLERANCE)
        penalties[models[arrived]] = proposal[arrived]
        done = arrived | (np.abs(excess) <= _TOLERANCE) | (right - left <= _TOLERANCE * left)
        if done.all():
            break
        previous, previous_excess = trial, excess
        trial = np.where(stalled, np.where(right < np.inf, (left + right) / 2, 2 * left), proposal)

        if done.any():
            assert isinstance(spectra, Spectra)
            going = np.flatnonzero(~done)
            spectra = spectra.select(going)
            state = (models, weights, lower, upper, below, above, previous, previous_excess, trial)
            models, weights, lower, upper, below, above, previous, previous_excess, trial = (
                values[going] for values in state
            )
    return penalties, Terms(*final)


def _is_only_minimum(terms: Terms, weights: NDArray, at_lower: NDArray) -> NDArray:
    """A sufficient condition for a local minimum to be the only one, with the identity target.

    With s₁ = Σ 1/x and ρ = Σ x⁻² / s₁, M falls where a + b > 1, for a = wρ and b = Σ q/x² / s₁.
    Since 1/s₁ is concave in λ, lowering λ until s₁ has grown z times leaves a + b ≥ az + b/z,
    which exceeds 1 if a ≥ b. Raising λ by δ, with y = 1 + ρδ, leaves a + b ≤ a/y + by, which is
    under 1 up to the larger root 1/v of by² − y + a. Beyond that root, Σ q/(x + δ)² ≤ Σ q/x / 4δ
    bounds a + b by av + ρ Σ q/x / (4s₁(1 − v)).
    """
    rho = terms.complexity_decay / terms.complexity
    a, b = weights * rho, terms.quadratic_decay / terms.complexity
    v = 2 * b / (1 + np.sqrt(np.maximum(1 - 4 * a * b, 0)))
    none_above = (v < 1) & (rho * terms.quadratic / (4 * terms.complexity) < (1 - a * v) * (1 - v))
    return none_above & (at_lower | (a >= b))


def _scan(spectra: Spectra, weights: NDArray, lower: NDArray, upper: NDArray) -> NDArray:
    """The lowest of the limits and of every local minimum that a logarithmic grid brackets."""
    # M changes on the scale of the distance from the bound, which ``lower`` may almost touch.
    nearest = np.minimum(np.where(lower > 0, 1e-3 * lower, np.inf), 1e-12 * (upper - lower))
    grid = np.vstack([lower, lower + np.geomspace(nearest, upper - lower, _SCAN_POINTS)])
    grid[-1] = upper
    rising = np.array([_excess(spectra.terms(row), weights) >= 0 for row in grid])
    # Padding makes each limit a bracket of its own where M points out of the interval.
    rising = np.vstack([np.zeros_like(rising[0]), rising, np.ones_like(rising[0])])
    grid = np.vstack([lower, grid, upper])
    rows, models = np.nonzero(~rising[:-1] & rising[1:])

    candidates = spectra.select(models)
    left, right = grid[rows, models], grid[rows + 1, models]
    penalties, _ = _descend(candidates, weights[models], left, right, left)
    order = np.lexsort((criterion(candidates, penalties, weights[models]), models))
    return penalties[order[np.unique(models[order], return_index=True)[1]]]
