"""The plain way to fit one relabelling's grouped model: an eigendecomposition for each sample."""

import numpy as np
from scipy.optimize import minimize_scalar


def prepare(X, support):
    """What does not depend on the labels, and so is left out of the timing."""
    present = X[:, support] > 0
    logs = np.log(np.where(present, X[:, support], 1))
    return logs, present, present.T.astype(float) @ present


def best_penalty(logs, present, pair_counts, labels):
    residuals = np.zeros_like(logs)
    for group in np.unique(labels):
        rows = labels == group
        means = logs[rows].sum(axis=0) / np.maximum(present[rows].sum(axis=0), 1)
        residuals[rows] = (logs[rows] - means) * present[rows]
    covariance = residuals.T @ residuals / pair_counts

    eigenvalues, squares = [], []
    for residual, columns in zip(residuals, present, strict=True):
        if columns.any():
            values, vectors = np.linalg.eigh(covariance[np.ix_(columns, columns)])
            eigenvalues.append(values)
            squares.append((residual[columns] @ vectors) ** 2)
    eigenvalues = np.concatenate(eigenvalues)
    numerators = np.concatenate(squares) + np.log(len(logs)) + np.log(logs.shape[1]) / 2
    bound = max(-np.linalg.eigvalsh(covariance)[0], 0) + 1e-8

    def criterion(penalty):
        return (np.log(eigenvalues + penalty) + numerators / (eigenvalues + penalty)).sum()

    return minimize_scalar(criterion, bounds=(bound, bound + 100), options={"xatol": 1e-8}).x
