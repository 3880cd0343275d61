"""The Gaussian part of the log-likelihood ℓ at one given covariance Σ, and its penalty P.

These direct formulas serve for new samples, and for a vector of penalties. Σ has the shape
(features, features), and the residuals r = X̃ − μ have the shape (samples, features).
"""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray
from scipy import linalg

from .moments import Patterns


def invert(covariance: NDArray) -> tuple[NDArray, float]:
    """Compute Σ⁻¹ and log|Σ|. Raise ``LinAlgError`` if Σ is not positive definite."""
    factor = linalg.cholesky(covariance, lower=True, check_finite=False)
    inverse_factor, _ = linalg.lapack.dtrtri(factor, lower=1)
    log_determinant = 2 * np.log(factor.diagonal()).sum()
    return inverse_factor.T @ inverse_factor, log_determinant


def pattern_terms(
    covariance: NDArray, residuals: NDArray, patterns: Patterns
) -> Iterator[tuple[NDArray, NDArray, NDArray, NDArray, NDArray]]:
    """Evaluate the density of N(μ_V, Σ_V) at the samples of each pattern V in turn.

    Yields the pattern's rows, its columns V, Σ_V⁻¹ (|V|, |V|), each sample's Σ_V⁻¹r (rows, |V|),
    and each sample's deviance (rows,), which is |V| log 2π + log|Σ_V| + rᵀΣ_V⁻¹r.
    """
    for rows, columns in patterns:
        precision, log_determinant = invert(covariance[columns][:, columns])
        pattern_residuals = residuals[rows][:, columns]
        solved = pattern_residuals @ precision
        quadratic_forms = (solved * pattern_residuals).sum(axis=1)
        deviances = len(columns) * np.log(2 * np.pi) + log_determinant + quadratic_forms
        yield rows, columns, precision, solved, deviances


def deviances_and_precisions(
    covariance: NDArray, residuals: NDArray, patterns: Patterns
) -> tuple[NDArray, NDArray]:
    """Compute each sample's deviance (samples,), and Σᵢ diag Σ_V(i)⁻¹ (features,).

    The deviances sum to the Gaussian part of −2ℓ, and the precisions to the model's complexity.
    """
    deviances = np.zeros(len(residuals))
    precisions = np.zeros(len(covariance))
    for rows, columns, precision, _, deviance in pattern_terms(covariance, residuals, patterns):
        deviances[rows] = deviance
        precisions[columns] += len(rows) * precision.diagonal()
    return deviances, precisions


def penalized_log_likelihood(log_likelihood: float, penalty_term: float) -> float:
    """Compute the regularized log-likelihood ℓ^λ = ℓ − ½ P(λ, Σ)."""
    return log_likelihood - penalty_term / 2


def penalty_term(ridge: NDArray, precisions: NDArray) -> float:
    """Compute the penalization term P(λ, Σ) = Σᵢ tr(Λ_V(i) Σ_V(i)⁻¹).

    ``ridge`` is the diagonal of Λ, and ``precisions`` is Σᵢ diag Σ_V(i)⁻¹. Both are (features,).
    """
    return float(ridge @ precisions)
