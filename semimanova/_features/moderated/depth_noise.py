"""Rare features are noisier in shallow samples, and relabelling does not keep those together.

A sample that keeps the share ρ of its reads has the counting noise ρA, where A is the noise at the
smallest depth. Thinning would add the rest, (1 − ρ)A, and make all samples alike. Part of that is
added to the variance within groups: a little for any labelling, and more where depth follows it.
"""

import numpy as np
from numpy.typing import NDArray

from ..._scores.between_groups import squared_lengths
from ..._scores.projection import NOTHING_LEFT, Projection

_WHERE_DEPTH_FOLLOWS = 0.5  # enough for groups of equal size, whose means are equally noisy


class DepthNoise:
    def __init__(self, kept: NDArray, projection: Projection) -> None:
        """``kept`` is each unit's ρ."""
        self._kept, self._mean = kept, kept.mean()
        residuals = projection.residuals(kept[:, None])[:, 0]
        self._direction = residuals / max(np.linalg.norm(residuals), NOTHING_LEFT)

    def shares(self, Q: NDArray, least: float) -> NDArray:
        """How much of thinning's variance to add, for each labelling.

        It rises from ``least`` to a half with the R² of ρ on the labels. A small, shallow group
        also has more counting noise than the average sample, and the noise rises in that ratio.
        """
        if self._mean > 1 - NOTHING_LEFT:
            return np.full(Q.shape[1], least)
        follows = np.square(np.tensordot(self._direction, Q, 1)).sum(axis=1)
        shares = least + max(_WHERE_DEPTH_FOLLOWS - least, 0) * follows
        leverages = squared_lengths(Q)
        in_contrast = self._kept @ leverages / leverages.sum(axis=0).clip(NOTHING_LEFT)
        excess = (in_contrast / self._mean - 1).clip(0)
        return shares + excess * (self._mean / (1 - self._mean) + shares)
