"""The scalar penalty λ̂ that minimizes M(λ) = −2ℓ + w Σᵢ tr Σ_V(i)⁻¹, for a batch of models.

In the eigenvalues x of all the Σ_V, M = Σ log x + (q + w)/x with squared residuals q ≥ 0. It can
have several minima. A root-finder gives one; where an inequality fails to prove that it is the
only one, a scan looks for the others. No model's result depends on the rest of the batch.

Penalties, weights and limits have the shape (models,), unless a docstring says otherwise.
"""

import numpy as np
from numpy.typing import NDArray

from ..criterion import information_criterion
from .absent_sets import Complement
from .tridiagonal_models import Spectra, Terms

_TOLERANCE = 1e-13  # near rounding, so that the search cannot break a tie
_SECANT_STEPS = 12  # after these, bisection takes every other step, which must converge
_MAX_STEPS = 300  # more than bisection can need
_MIN_FALLING_SHARE = 1e-30  # keeps the excess finite where no term of M falls
_SCAN_POINTS = 96  # several for each power of ten
# The scan's first step above the lower limit is the smaller of these two.
_FIRST_STEP_PER_LOWER_LIMIT = 1e-3
_FIRST_STEP_PER_WIDTH = 1e-12


def criterion(spectra: Spectra, penalties: NDArray, weights: NDArray) -> NDArray:
    """Compute the Gaussian part of each model's M."""
    values = spectra.evaluate(penalties)
    return information_criterion(values.deviance, weights, values.complexity)


def search_grid(spectra: Spectra, weights: NDArray, grid: NDArray, allowed: NDArray) -> NDArray:
    """Find each model's best penalty of those that ``allowed`` (grid, models) marks, else NaN."""
    criteria = np.full(allowed.shape, np.inf)
    for row, penalty in enumerate(grid):
        models = np.flatnonzero(allowed[row])
        if len(models):
            penalties = np.full(len(models), penalty)
            criteria[row, models] = criterion(spectra.select(models), penalties, weights[models])
    best = grid[criteria.argmin(axis=0)]
    return np.where(allowed.any(axis=0), best, np.nan)


def search_interval(spectra: Spectra, weights: NDArray, lower: NDArray, upper: float) -> NDArray:
    """Minimize each model's M from its feasible ``lower`` limit to ``upper``, which may be ∞."""
    # Each log x + c/x rises once x > c, so M has no minimum beyond the largest c.
    numerators = (
        spectra.squared_residual + np.repeat(weights, spectra.length) * spectra.trace_weight
    )
    turning_points = np.divide(
        numerators, spectra.multiplicity, out=np.zeros_like(numerators), where=numerators > 0
    )
    highest = np.clip(lower + spectra.reduce(turning_points, np.maximum), lower, upper)

    start = np.clip(weights, lower, highest)
    penalties, terms = _descend(spectra, weights, lower, highest, start)

    is_unscaled = spectra.reduce(spectra.trace_weight == spectra.multiplicity, np.logical_and)
    is_proved = is_unscaled & _is_only_minimum(terms, weights, at_lower=penalties <= lower)
    doubtful = np.flatnonzero(~is_proved & (highest > lower))
    if len(doubtful):
        penalties[doubtful] = _scan(
            spectra.select(doubtful), weights[doubtful], lower[doubtful], highest[doubtful]
        )
    return penalties


def search_complement(model: Complement, weight: float, limits: tuple[float, float]) -> float:
    """Minimize one model's M, where ``model`` is accurate.

    The result is NaN unless it is provably the only minimum within ``limits``.
    """
    low, high = limits
    accurate_low = max(model.lowest_accurate_penalty, low)
    if not 0 < accurate_low < high:
        return np.nan
    lower = np.array([accurate_low], dtype=float)
    upper = np.array([high], dtype=float)
    weights = np.array([weight])
    start = np.clip(weights, lower, upper)
    penalties, terms = _descend(model, weights, lower, upper, start)

    at_lower = penalties <= lower
    if at_lower[0] and accurate_low != low:  # M may fall further, where this route is not accurate
        return np.nan
    if not _is_only_minimum(terms, weights, at_lower)[0]:
        return np.nan
    return float(penalties[0])


def _excess(terms: Terms, weights: NDArray) -> NDArray:
    """Compute the ratio of the rising part of M′ to its falling part, less 1.

    This has the sign of M′, and is nearly linear in λ: x/(q + w) − 1 for a single eigenvalue.
    """
    rising = terms.target_trace
    falling = terms.quadratic_decay + weights * terms.complexity_decay
    return rising / np.maximum(falling, _MIN_FALLING_SHARE * rising) - 1


def _descend(
    spectra: Spectra | Complement, weights: NDArray, lower: NDArray, upper: NDArray, start: NDArray
) -> tuple[NDArray, Terms]:
    """Find a local minimum within the limits, by secant steps inside a shrinking bracket.

    Returns each model's penalty, and the terms of its last trial.
    """
    n_models = len(start)
    penalties = np.empty(n_models)
    last_terms = np.empty((len(Terms._fields), n_models))

    # These have an entry for each model that is still being searched.
    models = np.arange(n_models)
    trial = start
    previous_trial = np.full(n_models, np.nan)
    previous_excess = np.full(n_models, np.nan)
    # A bracket's end is NaN until a trial has shown that the minimum lies inside it.
    below = np.full(n_models, np.nan)
    above = np.full(n_models, np.nan)

    for step in range(_MAX_STEPS):
        terms = spectra.terms(trial)
        penalties[models] = trial
        last_terms[:, models] = terms

        excess = _excess(terms, weights)
        is_falling = excess < 0
        below = np.where(is_falling, trial, below)
        above = np.where(is_falling, above, trial)
        left = np.fmax(below, lower)
        right = np.fmin(above, upper)

        with np.errstate(divide="ignore", invalid="ignore"):
            if step == 0:  # this move is exact for a single eigenvalue
                move = excess / (1 + excess) * terms.complexity / terms.complexity_decay
            else:
                move = excess * (trial - previous_trial) / (excess - previous_excess)
        proposal = np.clip(trial - move, lower, upper)
        must_bisect = np.isnan(proposal) | (proposal <= below) | (proposal >= above)
        if step >= _SECANT_STEPS and step % 2 == 1:
            must_bisect[:] = True

        # A secant step's error is about the product of the last two, so the last needs no trial.
        arrived = ~must_bisect & (np.abs(excess * previous_excess) <= _TOLERANCE)
        penalties[models[arrived]] = proposal[arrived]
        is_stationary = np.abs(excess) <= _TOLERANCE
        is_bracket_closed = right - left <= _TOLERANCE * left
        done = arrived | is_stationary | is_bracket_closed
        if done.all():
            break

        previous_trial = trial
        previous_excess = excess
        bisection = np.where(right < np.inf, (left + right) / 2, 2 * left)
        trial = np.where(must_bisect, bisection, proposal)

        if done.any():
            assert isinstance(spectra, Spectra)
            unfinished = np.flatnonzero(~done)
            spectra = spectra.select(unfinished)
            weights = weights[unfinished]
            lower = lower[unfinished]
            upper = upper[unfinished]
            models = models[unfinished]
            trial = trial[unfinished]
            previous_trial = previous_trial[unfinished]
            previous_excess = previous_excess[unfinished]
            below = below[unfinished]
            above = above[unfinished]
    return penalties, Terms(*last_terms)


def _is_only_minimum(terms: Terms, weights: NDArray, at_lower: NDArray) -> NDArray:
    """Test a sufficient condition for a local minimum to be the only one, for the identity target.

    With s₁ = Σ 1/x and ρ = Σ x⁻² / s₁, M falls where a + b > 1, for a = wρ and b = Σ q/x² / s₁.

    1. None lies below. Since 1/s₁ is concave in λ, lowering λ until s₁ has grown z times leaves
       a + b ≥ az + b/z, which exceeds 1 if a ≥ b.
    2. None lies above. Raising λ by δ, with y = 1 + ρδ, leaves a + b ≤ a/y + by, which is under 1
       up to the larger root 1/v of by² − y + a. Beyond that root, Σ q/(x + δ)² ≤ Σ q/x / 4δ bounds
       a + b by av + ρ Σ q/x / (4s₁(1 − v)).
    """
    rho = terms.complexity_decay / terms.complexity
    a = weights * rho
    b = terms.quadratic_decay / terms.complexity
    none_below = at_lower | (a >= b)

    discriminant = np.maximum(1 - 4 * a * b, 0)
    v = 2 * b / (1 + np.sqrt(discriminant))
    quadratic_bound = rho * terms.quadratic / (4 * terms.complexity)
    none_above = (v < 1) & (quadratic_bound < (1 - a * v) * (1 - v))
    return none_below & none_above


def _scan(spectra: Spectra, weights: NDArray, lower: NDArray, upper: NDArray) -> NDArray:
    """Find the best of the limits and of every local minimum that a logarithmic grid brackets."""
    # M changes on the scale of the distance from the bound, which ``lower`` may almost touch.
    width = upper - lower
    first_step = np.where(lower > 0, _FIRST_STEP_PER_LOWER_LIMIT * lower, np.inf)
    first_step = np.minimum(first_step, _FIRST_STEP_PER_WIDTH * width)
    grid = np.vstack([lower, lower + np.geomspace(first_step, width, _SCAN_POINTS)])
    grid[-1] = upper
    is_rising = np.array([_excess(spectra.terms(row), weights) >= 0 for row in grid])

    # Padding makes each limit a bracket of its own where M points out of the interval.
    is_rising = np.vstack([np.zeros_like(is_rising[0]), is_rising, np.ones_like(is_rising[0])])
    grid = np.vstack([lower, grid, upper])
    rows, models = np.nonzero(~is_rising[:-1] & is_rising[1:])

    # There is one candidate for each bracket, so a model may have several.
    candidates = spectra.select(models)
    left = grid[rows, models]
    right = grid[rows + 1, models]
    penalties, _ = _descend(candidates, weights[models], left, right, start=left)
    criteria = criterion(candidates, penalties, weights[models])

    order = np.lexsort((criteria, models))
    _, first_of_each_model = np.unique(models[order], return_index=True)
    return penalties[order[first_of_each_model]]
