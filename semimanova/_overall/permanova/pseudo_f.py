"""The pseudo-F of batches of labellings."""

import numpy as np
from numpy.typing import NDArray

from ..._scores.gower import inner_products, quadratic_forms, remove_design
from ..._scores.projection import NOTHING_LEFT, Projection, contrasts

_ROUNDING = 1e-13  # of the total sum of squares


class PseudoF:
    """The marginal F of y, after the strata and covariates, as vegan's ``adonis2`` gives it.

    With Q the orthonormal contrasts of a labelling, the sum of squares of y is tr QᵀGQ. The array
    of ``distances``, (samples, samples), is overwritten.
    """

    def __init__(self, distances: NDArray, projection: Projection, levels: NDArray | None) -> None:
        self._projection = projection
        self._levels = levels
        largest = distances.max()
        if largest:  # so that squares neither overflow nor underflow
            distances /= largest
        self._products = inner_products(distances)
        self._total = float(np.trace(self._products))
        remove_design(self._products, projection)
        self._left = float(np.trace(self._products))

    def __call__(self, labellings: NDArray) -> NDArray:
        """Map (labellings, samples) to F, as (labellings, 1)."""
        if not self._total:
            return np.zeros((len(labellings), 1))
        explained, df = self._explained(labellings)
        # Groups of identical samples leave no residual, and F must stay finite.
        residual = (self._left - explained).clip(NOTHING_LEFT * self._total)
        residual_df = (self._projection.rank - df).clip(1)
        return (explained / df.clip(1) / (residual / residual_df))[:, None]

    def r_squared(self, labels: NDArray) -> float:
        """Return the sum of squares of y, over the total about the mean."""
        if not self._total:
            return 0.0
        explained, _ = self._explained(labels[None])
        return float(explained[0] / self._total)

    def _explained(self, labellings: NDArray) -> tuple[NDArray, NDArray]:
        """Return the sum of squares of y and its degrees of freedom, each as (labellings,)."""
        Q = contrasts(labellings, self._levels, self._projection)
        forms = quadratic_forms(self._products, Q.reshape(len(Q), -1))
        explained = forms.reshape(len(labellings), -1).sum(axis=1)
        explained[np.abs(explained) < _ROUNDING * self._total] = 0
        return explained, np.einsum("ibk,ibk->b", Q, Q).round()
