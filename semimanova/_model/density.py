"""The Gaussian part at one given covariance: for new samples, and for a vector of penalties."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray
from scipy import linalg

from .moments import Patterns


def invert(covariance: NDArray) -> tuple[NDArray, float]:
    """The inverse and the log-determinant; ``LinAlgError`` if not positive definite."""
    factor = linalg.cholesky(covariance, lower=True, check_finite=False)
    root, _ = linalg.lapack.dtrtri(factor, lower=1)
    return root.T @ root, 2 * np.log(factor.diagonal()).sum()


def pattern_terms(
    covariance: NDArray, residuals: NDArray, patterns: Patterns
) -> Iterator[tuple[NDArray, NDArray, NDArray, NDArray, NDArray]]:
    """For each pattern: its samples, V, Σ_V⁻¹, and each sample's Σ_V⁻¹r and −2 log density."""
    for rows, columns in patterns:
        precision, log_determinant = invert(covariance[columns][:, columns])
        block = residuals[rows][:, columns]
        solved = block @ precision
        constant = len(columns) * np.log(2 * np.pi) + log_determinant
        yield rows, columns, precision, solved, constant + (solved * block).sum(axis=1)


def deviances_and_precisions(
    covariance: NDArray, residuals: NDArray, patterns: Patterns
) -> tuple[NDArray, NDArray]:
    """Each sample's −2 log density, and each feature's sum over samples of diag Σ_V⁻¹."""
    deviances, precisions = np.zeros(len(residuals)), np.zeros(len(covariance))
    for rows, columns, precision, _, deviance in pattern_terms(covariance, residuals, patterns):
        deviances[rows] = deviance
        precisions[columns] += len(rows) * precision.diagonal()
    return deviances, precisions
