"""The paper's comparator: the regularized Hotelling test of Chen et al. (2011), for two groups."""

import numpy as np
from scipy.stats import norm

PENALTIES = np.arange(0.01, 10, 0.05)


def hotelling_pvalue(X, y, n_permutations, rng):
    """On logs, with zeros as missing. The relabellings also serve as resamples for choosing λ."""
    labellings = np.vstack([y, rng.permuted(np.tile(y, (n_permutations, 1)), axis=1)]) == y[0]
    differences, residuals = moments(X, labellings)
    # S = RᵀR has the non-zero eigenvalues of the smaller RRᵀ.
    eigenvalues, vectors = np.linalg.eigh(residuals @ residuals.transpose(0, 2, 1))

    q = critical_values(eigenvalues, X.shape[1])
    close = np.abs(q[1:] - q[0]) <= 0.5
    penalty = np.median(np.where(close.any(axis=1), PENALTIES[close.argmax(axis=1)], PENALTIES[-1]))

    projections = (vectors.transpose(0, 2, 1) @ residuals @ differences[:, :, None])[:, :, 0]
    explained = (projections**2 / (eigenvalues + penalty)).sum(axis=1)
    statistics = labellings[0].var() * len(y) * ((differences**2).sum(axis=1) - explained) / penalty
    return np.mean(statistics >= statistics[0] - 1e-9 * (1 + abs(statistics[0])))


def moments(X, labellings):
    """Differences of available-case means (0 where a group has none), and residuals / √(n − 2)."""
    present = X > 0
    logs = np.log(np.where(present, X, 1))
    members = np.array([labellings, ~labellings], dtype=float)
    counts = members @ present
    first, second = members @ logs / np.maximum(counts, 1)
    fitted = np.where(labellings[:, :, None], first[:, None], second[:, None])
    return (first - second) * counts.all(axis=0), (logs - fitted) * present / np.sqrt(len(X) - 2)


def critical_values(eigenvalues, p):
    """The asymptotic 95% point q of T²/p, for each labelling and each of ``PENALTIES``."""
    n = eigenvalues.shape[1]
    inverse = 1 / (eigenvalues[:, :, None] + PENALTIES)
    m = (inverse.sum(axis=1) + (p - n) / PENALTIES) / p
    m_prime = ((inverse**2).sum(axis=1) + (p - n) / PENALTIES**2) / p
    a = 1 - p / n * (1 - PENALTIES * m)
    theta_1 = (1 - PENALTIES * m) / a
    theta_2 = (1 - PENALTIES * m) / a**3 - PENALTIES * (m - PENALTIES * m_prime) / a**4
    return theta_1 + norm.ppf(0.95) * np.sqrt(2 * np.maximum(theta_2, 0) / p)
