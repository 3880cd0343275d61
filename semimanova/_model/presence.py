"""The presence part: a pattern's probability π_k(s) depends only on its group k and its count s.

``counts`` holds the number s of features present in each sample, and has the shape (samples,).
"""

import numpy as np
from numpy.typing import NDArray
from scipy.special import gammaln, xlogy

from .._scores.log_table import memberships


def log_n_patterns(n_features: int, counts: NDArray) -> NDArray:
    """Compute log C(p, s) for each count s. The coefficient itself overflows near p = 1,030."""
    return gammaln(n_features + 1) - gammaln(counts + 1) - gammaln(n_features - counts + 1)


def count_probabilities(counts: NDArray, n_features: int, labels: NDArray) -> NDArray:
    """Compute the share of each group that has each count from 0 to p, (groups, features + 1)."""
    group_sizes = np.bincount(labels)
    frequencies = np.zeros((len(group_sizes), n_features + 1))
    np.add.at(frequencies, (labels, counts), 1)
    return frequencies / group_sizes[:, None]


def log_pattern_probabilities(shares: NDArray, counts: NDArray, n_features: int) -> NDArray:
    """Compute log π̂_k(s), where π̂_k(s) = (the share of group k with the count s) / C(p, s).

    ``counts`` gives the s of each entry along the last axis of ``shares``. A share of 0 gives −∞.
    """
    with np.errstate(divide="ignore"):
        log_shares = np.log(shares)
    return log_shares - log_n_patterns(n_features, counts)


def presence_log_likelihood(counts: NDArray, n_features: int, labellings: NDArray) -> NDArray:
    """Compute the presence part of ℓ, which is Σᵢ log π̂_k(sᵢ), of shape (labellings,)."""
    # Only the counts that occur are tallied: (labellings, groups, distinct counts).
    frequencies = memberships(labellings) @ (counts[:, None] == np.unique(counts))
    shares = frequencies / frequencies.sum(axis=2, keepdims=True)
    log_likelihood_of_counts = xlogy(frequencies, shares).sum(axis=(1, 2))
    return log_likelihood_of_counts - log_n_patterns(n_features, counts).sum()


def held_out_log_probabilities(
    shares: NDArray, group_sizes: NDArray, counts: NDArray, n_features: int
) -> NDArray:
    """Compute log π̂_k(s) for new samples, kept finite for a count that the group never had.

    ``shares`` is the share of each sample's count in its training group, and ``group_sizes`` is the
    size n_k of that group. Both are (samples,). A share of 0 becomes 1 / ((n_k + 1)(p + 1)).
    """
    share_if_unseen = 1 / ((group_sizes + 1) * (n_features + 1))
    positive_shares = np.where(shares > 0, shares, share_if_unseen)
    return log_pattern_probabilities(positive_shares, counts, n_features)
