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

    @property
    def products(self) -> NDArray:
        """G, without the strata and covariates, as (samples, samples)."""
        return self._products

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

    def heteroscedasticity(self, labels: NDArray) -> tuple[NDArray, float]:
        """Return each group's variance, (groups,), and the F that they lead one to expect."""
        Q = contrasts(labels[None], self._levels, self._projection)[:, 0]
        GQ = self._products @ Q
        residual_squares = self._products.diagonal() - ((2 * GQ - Q @ (Q.T @ GQ)) * Q).sum(axis=1)
        leverages = np.square(Q).sum(axis=1)
        residual_shares = 1 - self._projection.leverages() - leverages
        group_squares = np.bincount(labels, residual_squares)
        group_dfs = np.bincount(labels, residual_shares)
        if group_squares.sum() <= NOTHING_LEFT * self._total or group_dfs.min() < 0.5:
            return np.zeros(len(group_dfs)), 1.0
        variances = group_squares / group_dfs
        pooled = group_squares.sum() / group_dfs.sum()
        return variances, float(np.average(variances[labels], weights=leverages) / pooled)

    def _explained(self, labellings: NDArray) -> tuple[NDArray, NDArray]:
        """Return the sum of squares of y and its degrees of freedom, each as (labellings,)."""
        Q = contrasts(labellings, self._levels, self._projection)
        forms = quadratic_forms(self._products, Q.reshape(len(Q), -1))
        explained = forms.reshape(len(labellings), -1).sum(axis=1)
        explained[np.abs(explained) < _ROUNDING * self._total] = 0
        return explained, np.einsum("ibk,ibk->b", Q, Q).round()
