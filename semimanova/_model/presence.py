"""The presence part: a pattern's probability depends only on how many features it holds."""

import numpy as np
from numpy.typing import NDArray
from scipy.special import gammaln, xlogy

from .._scores.log_table import memberships


def log_n_patterns(n_features: int, counts: NDArray) -> NDArray:
    """log C(p, s). The coefficient itself overflows near p = 1,030."""
    return gammaln(n_features + 1) - gammaln(counts + 1) - gammaln(n_features - counts + 1)


def presence_log_likelihood(counts: NDArray, n_features: int, labellings: NDArray) -> NDArray:
    """Σᵢ log π_k(sᵢ) for each labelling, with π_k(s) = share of group k with count s / C(p, s)."""
    frequencies = memberships(labellings) @ (counts[:, None] == np.unique(counts))
    shares = frequencies / frequencies.sum(axis=2, keepdims=True)
    return xlogy(frequencies, shares).sum(axis=(1, 2)) - log_n_patterns(n_features, counts).sum()


def held_out_log_probabilities(
    shares: NDArray, group_sizes: NDArray, counts: NDArray, n_features: int
) -> NDArray:
    """log π_k(s) of new samples, given their count's share in training; finite where that is 0."""
    unseen = 1 / ((group_sizes + 1) * (n_features + 1))
    return np.log(np.where(shares > 0, shares, unseen)) - log_n_patterns(n_features, counts)
