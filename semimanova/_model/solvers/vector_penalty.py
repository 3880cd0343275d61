"""The paper's vector λ: Newton's method on M, kept feasible by a shrinking barrier."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import linalg

from ..criterion import information_criterion
from ..density import invert, pattern_terms
from ..moments import Patterns, add_penalty

# Weights of the barrier, each solved from the optimum of the one before.
_BARRIERS = (1e-1, 1e-3, 1e-5, 1e-7)
_MAX_STEPS = 60
_MAX_HALVINGS = 40
_RELATIVE_NUDGE = 0.02  # how far inside the limits the search starts
_RELATIVE_ROUNDING = 1e-13  # of the objective, which a step may raise by this much
_TOLERANCE_PER_BARRIER = 1e-4  # on the decrease that Newton's step predicts
_MIN_RELATIVE_CURVATURE = 1e-14  # keeps a step finite where M is flat


@dataclass(frozen=True)
class VectorProblem:
    """M as a function of a vector λ, with Σ = ``covariance`` + diag(λ ∘ ``target``).

    Penalties and gradients have the shape (features,), and Hessians (features, features).
    """

    covariance: NDArray  # S, (features, features)
    residuals: NDArray  # R, (samples, features)
    target: NDArray  # (features,)
    patterns: Patterns
    weight: float
    margin: float  # how far Σ must stay from singular, as a penalty
    limits: tuple[float, float]

    def solve(self, scalar_optimum: float) -> NDArray:
        """Descend from the best scalar penalty to a local minimum, where M is never higher."""
        common_penalties = np.full(len(self.target), scalar_optimum)
        low, high = self.limits
        smallest_eigenvalue = linalg.eigvalsh(self._standardized())[0]
        floor = max(low, self.margin - smallest_eigenvalue)
        if floor >= high:
            return common_penalties

        # A barrier needs a start strictly inside; a scalar optimum is often on the edge.
        nudge = min(_RELATIVE_NUDGE * (scalar_optimum + self.margin), (high - floor) / 4)
        penalties = np.clip(common_penalties, floor + nudge, high - nudge)
        for barrier in _BARRIERS:
            penalties = self._minimize(penalties, barrier)
        is_better = self.criterion(penalties)[0] < self.criterion(common_penalties)[0]
        return penalties if is_better else common_penalties

    def criterion(self, penalties: NDArray) -> tuple[float, NDArray, NDArray]:
        """Compute the Gaussian part of M, its gradient and its Hessian."""
        penalized = self.covariance.copy()
        add_penalty(penalized, penalties * self.target)

        n_features = len(penalties)
        value = 0.0
        gradient = np.zeros(n_features)
        hessian = np.zeros((n_features, n_features))
        terms = pattern_terms(penalized, self.residuals, self.patterns)
        for rows, columns, precision, solved, deviances in terms:
            pattern_weight = self.weight * len(rows)
            value += information_criterion(deviances.sum(), pattern_weight, precision.trace())
            # As the penalty grows, log|Σ_V| rises, and the quadratic forms and the trace fall.
            rising = len(rows) * precision
            falling = solved.T @ solved + pattern_weight * (precision @ precision)
            gradient[columns] += rising.diagonal() - falling.diagonal()
            hessian[columns[:, None], columns] += precision * (2 * falling - rising)
        return value, gradient * self.target, hessian * np.outer(self.target, self.target)

    def _standardized(self) -> NDArray:
        """Rescale S to the units in which the target is the identity."""
        return self.covariance / np.sqrt(np.outer(self.target, self.target))

    def _with_barrier(
        self, penalties: NDArray, barrier: float
    ) -> tuple[float, NDArray, NDArray] | None:
        """Compute M − barrier × B, its gradient and its Hessian; None where λ is not feasible.

        B is log|Σ| plus the logs of the gaps between λ and its limits.
        """
        low, high = self.limits
        signed_gaps = [(1, penalties - low)]  # the sign is that of the gap's derivative in λ
        if np.isfinite(high):
            signed_gaps.append((-1, high - penalties))
        if any(gap.min() <= 0 for _, gap in signed_gaps):
            return None
        try:
            precision, log_determinant = invert(
                self._standardized() + np.diag(penalties - self.margin)
            )
        except linalg.LinAlgError:
            return None

        barrier_value = log_determinant
        barrier_gradient = precision.diagonal()
        barrier_curvature = np.square(precision)  # minus the Hessian of B
        for sign, gap in signed_gaps:
            barrier_value += np.log(gap).sum()
            barrier_gradient = barrier_gradient + sign / gap
            barrier_curvature += np.diag(gap**-2)

        value, gradient, hessian = self.criterion(penalties)
        return (
            value - barrier * barrier_value,
            gradient - barrier * barrier_gradient,
            hessian + barrier * barrier_curvature,
        )

    def _minimize(self, penalties: NDArray, barrier: float) -> NDArray:
        """Minimize M with one barrier by Newton's steps, halving each until it gains enough."""
        objective = self._with_barrier(penalties, barrier)
        for _ in range(_MAX_STEPS):
            if objective is None:
                break
            value, gradient, hessian = objective
            step = -_solve_downhill(hessian, gradient)
            predicted_decrease = -gradient @ step
            rounding = _RELATIVE_ROUNDING * (1 + abs(value))
            for _ in range(_MAX_HALVINGS):
                objective = self._with_barrier(penalties + step, barrier)
                # Armijo's rule: the step must gain a quarter of what the gradient promises.
                highest_acceptable = value + gradient @ step / 4 + rounding
                if objective is not None and objective[0] <= highest_acceptable:
                    break
                step /= 2
            else:  # no step gains enough
                break
            penalties = penalties + step
            if predicted_decrease < _TOLERANCE_PER_BARRIER * barrier:
                break
        return penalties


def _solve_downhill(hessian: NDArray, gradient: NDArray) -> NDArray:
    """Compute H⁻¹g, with the sign of the curvature turned where M is not convex."""
    try:
        return linalg.cho_solve(linalg.cho_factor(hessian), gradient)
    except linalg.LinAlgError:
        eigenvalues, eigenvectors = linalg.eigh(hessian)
        curvatures = np.abs(eigenvalues)
        curvatures = np.maximum(curvatures, _MIN_RELATIVE_CURVATURE * curvatures.max())
        return eigenvectors @ (gradient @ eigenvectors / curvatures)
