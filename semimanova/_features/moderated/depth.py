"""Allowing for uneven depth without rarefying.

Each count is replaced by what it is expected to become if each of its reads is kept with some
chance. That makes the samples alike in their means, but not in their noise: rare features are
noisier in shallow samples, and permutation does not keep those together.

A sample that keeps the share ρ of its reads has the counting noise ρA, where A is the noise at the
smallest depth. Thinning would add the rest, (1 − ρ)A, and make all samples alike. Part of that is
added to the variance within groups: a little for any labelling, and more where depth follows it.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..._scores.between_groups import squared_lengths
from ..._scores.projection import NOTHING_LEFT, Projection

_LARGEST_SUMMED_MEAN = 30  # above it, a series gives the expected log to five digits
_LARGEST_SUMMED_OUTCOME = 70  # up to that mean, larger ones have a chance under one in a billion
_LEAST_CHANCE_OF_LOSS = 1e-9  # a chance of 0 would divide by 0 in the binomial recurrence
# This is enough for groups of equal size, whose means are equally noisy.
_SHARE_IF_DEPTH_FOLLOWS_Y = 0.5


class Thinned(NamedTuple):
    """Moments of the number K of reads that thinning leaves, each (entries,)."""

    log: NDArray  # the mean of log(1 + K)
    log_variance: NDArray
    presence: NDArray  # the chance that K > 0


def thin(counts: NDArray, samples: NDArray, kept_by_sample: NDArray) -> Thinned:
    """Compute the moments of K ~ Binomial(count, chance that its sample keeps a read).

    ``counts`` and their ``samples`` are (entries,), and ``kept_by_sample`` is (samples,).
    """
    n_samples = len(kept_by_sample)
    kept_by_sample = np.minimum(kept_by_sample, 1 - _LEAST_CHANCE_OF_LOSS)
    kept = kept_by_sample[samples]
    log, variance = _moments_by_series(counts * kept, kept)

    # A sample has few distinct small counts, so each pair of count and sample is worked out once.
    is_small = counts * kept <= _LARGEST_SUMMED_MEAN
    keys = counts[is_small].astype(np.int64) * n_samples + samples[is_small]
    distinct_keys = np.unique(keys)
    positions = np.searchsorted(distinct_keys, keys)
    exact_log, exact_variance = _moments_by_sum(
        distinct_keys // n_samples, kept_by_sample[distinct_keys % n_samples]
    )
    log[is_small] = exact_log[positions]
    variance[is_small] = exact_variance[positions]

    presence = -np.expm1(counts * np.log1p(-kept_by_sample)[samples])
    return Thinned(log, variance, presence)


def _moments_by_series(means: NDArray, kept: NDArray) -> tuple[NDArray, NDArray]:
    """Approximate the mean and variance of log(1 + K) by Taylor's series about the ``means`` of K.

    All arrays are (entries,).
    """
    centre = 1 + means
    # The central moments of (1 + K) / centre.
    second = means * (1 - kept) / np.square(centre)
    third = second * (1 - 2 * kept) / centre
    log = np.log(centre) - second / 2 + third / 3 - 0.75 * np.square(second)
    variance = second - third + 2.5 * np.square(second)
    return log, variance


def _moments_by_sum(counts: NDArray, kept: NDArray) -> tuple[NDArray, NDArray]:
    """Compute the mean and variance of log(1 + K) by summing over the binomial outcomes.

    All arrays are (entries,).
    """
    chance = np.exp(counts * np.log1p(-kept))  # of the outcome 0, which adds nothing
    odds = kept / (1 - kept)
    mean = np.zeros(len(counts))
    mean_square = np.zeros(len(counts))
    for outcome in range(1, _LARGEST_SUMMED_OUTCOME + 1):
        chance *= (counts - outcome + 1) * odds / outcome
        mean += chance * np.log1p(outcome)
        mean_square += chance * np.log1p(outcome) ** 2
    return mean, (mean_square - np.square(mean)).clip(0)


class DepthNoise:
    """Decides how much of thinning's variance to add. ``kept`` holds ρ, as (units,)."""

    def __init__(self, kept: NDArray, projection: Projection) -> None:
        self._kept = kept
        self._mean_kept = kept.mean()
        residuals = projection.residuals(kept[:, None])[:, 0]
        self._direction = residuals / max(np.linalg.norm(residuals), NOTHING_LEFT)

    def shares(self, Q: NDArray, least: float) -> NDArray:
        """Return the share of thinning's variance to add, as (labellings,).

        It rises from ``least`` to a half with the R² of ρ on the labels. A small, shallow group
        also has more counting noise than the average sample, and the noise rises in that ratio.
        The contrasts Q are (units, labellings, contrasts).
        """
        if self._mean_kept > 1 - NOTHING_LEFT:
            return np.full(Q.shape[1], least)
        r_squared = np.square(np.tensordot(self._direction, Q, 1)).sum(axis=1)
        shares = least + max(_SHARE_IF_DEPTH_FOLLOWS_Y - least, 0) * r_squared

        leverages = squared_lengths(Q)
        weighted_mean_kept = self._kept @ leverages / leverages.sum(axis=0).clip(NOTHING_LEFT)
        excess = (weighted_mean_kept / self._mean_kept - 1).clip(0)
        odds_kept = self._mean_kept / (1 - self._mean_kept)
        return shares + excess * (odds_kept + shares)
