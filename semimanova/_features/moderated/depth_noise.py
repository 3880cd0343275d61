"""Rare features are noisier in shallow samples, and permutation does not keep those together.

A sample that keeps the share ρ of its reads has the counting noise ρA, where A is the noise at the
smallest depth. Thinning would add the rest, (1 − ρ)A, and make all samples alike. Part of that is
added to the variance within groups: a little for any labelling, and more where depth follows it.
"""

import numpy as np
from numpy.typing import NDArray

from ..._scores.between_groups import squared_lengths
from ..._scores.projection import NOTHING_LEFT, Projection

# This is enough for groups of equal size, whose means are equally noisy.
_SHARE_IF_DEPTH_FOLLOWS_Y = 0.5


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
