"""The paper's vector λ: Newton's method on M, kept feasible by a shrinking barrier."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import linalg

from ..density import invert, pattern_terms
from ..moments import Patterns

# Weights of the barrier, each solved from the optimum of the one before.
_BARRIERS = (1e-1, 1e-3, 1e-5, 1e-7)
_MAX_STEPS = 60
_MAX_HALVINGS = 40


@dataclass(frozen=True)
class VectorProblem:
    """M as a function of a vector λ, with Σ = ``covariance`` + diag(λ ∘ ``target``)."""

    covariance: NDArray
    residuals: NDArray
    target: NDArray
    patterns: Patterns
    weight: float
    margin: float  # how far Σ must stay from singular, as a penalty
    limits: tuple[float, float]

    def solve(self, scalar_optimum: float) -> NDArray:
        """A local minimum reached from the scalar optimum, and never above it."""
        scalar = np.full(len(self.target), scalar_optimum)
        low, high = self.limits
        # A barrier needs a start strictly inside; a scalar optimum is often on the edge.
        floor = max(low, self.margin - linalg.eigvalsh(self._standardized())[0])
        if floor >= high:
            return scalar
        nudge = min(0.02 * (scalar_optimum + self.margin), (high - floor) / 4)
        penalties = np.clip(scalar, floor + nudge, high - nudge)
        for barrier in _BARRIERS:
            penalties = self._minimize(penalties, barrier)
        return penalties if self.criterion(penalties)[0] < self.criterion(scalar)[0] else scalar

    def criterion(self, penalties: NDArray) -> tuple[float, NDArray, NDArray]:
        """M, its gradient and its Hessian."""
        size = len(penalties)
        value, gradient, hessian = 0.0, np.zeros(size), np.zeros((size, size))
        penalized = self.covariance + np.diag(penalties * self.target)
        for rows, columns, precision, solved, deviances in pattern_terms(
            penalized, self.residuals, self.patterns
        ):
            value += deviances.sum() + self.weight * len(rows) * precision.trace()
            falling = solved.T @ solved + self.weight * len(rows) * (precision @ precision)
            rising = len(rows) * precision
            gradient[columns] += rising.diagonal() - falling.diagonal()
            hessian[columns[:, None], columns] += precision * (2 * falling - rising)
        return value, gradient * self.target, hessian * np.outer(self.target, self.target)

    def _standardized(self) -> NDArray:
        return self.covariance / np.sqrt(np.outer(self.target, self.target))

    def _with_barrier(
        self, penalties: NDArray, barrier: float
    ) -> tuple[float, NDArray, NDArray] | None:
        """M − barrier × (log|Σ| + the logs of the gaps to the limits); None outside."""
        low, high = self.limits
        gaps = [(1, penalties - low)] + [(-1, high - penalties)] * bool(np.isfinite(high))
        if any(gap.min() <= 0 for _, gap in gaps):
            return None
        try:
            precision, logs = invert(self._standardized() + np.diag(penalties - self.margin))
        except linalg.LinAlgError:
            return None
        push, curvature = precision.diagonal(), np.square(precision)
        for sign, gap in gaps:
            logs += np.log(gap).sum()
            push = push + sign / gap
            curvature += np.diag(gap**-2)
        value, gradient, hessian = self.criterion(penalties)
        return value - barrier * logs, gradient - barrier * push, hessian + barrier * curvature

    def _minimize(self, penalties: NDArray, barrier: float) -> NDArray:
        current = self._with_barrier(penalties, barrier)
        for _ in range(_MAX_STEPS):
            if current is None:
                break
            value, gradient, hessian = current
            direction = -_solve_downhill(hessian, gradient)
            decrease = -gradient @ direction
            rounding = 1e-13 * (1 + abs(value))
            for _ in range(_MAX_HALVINGS):
                current = self._with_barrier(penalties + direction, barrier)
                if (
                    current is not None
                    and current[0] <= value + gradient @ direction / 4 + rounding
                ):
                    break
                direction /= 2
            else:
                break
            penalties = penalties + direction
            if decrease < 1e-4 * barrier:
                break
        return penalties


def _solve_downhill(hessian: NDArray, gradient: NDArray) -> NDArray:
    """H⁻¹g, with the curvature's sign turned where M is not convex."""
    try:
        return linalg.cho_solve(linalg.cho_factor(hessian), gradient)
    except linalg.LinAlgError:
        values, vectors = linalg.eigh(hessian)
        values = np.maximum(np.abs(values), 1e-14 * np.abs(values).max())
        return vectors @ (gradient @ vectors / values)
