"""The five score statistics that the adaptive test combines. They are not in the paper."""

import numpy as np
from numpy.typing import NDArray

from .scores import FeatureScores, reciprocal
from .table import LogTable, memberships

COMPONENTS = ("richness", "prevalence", "level", "magnitude", "peak")
_PRIOR_DF = 4


class AdaptiveComponents:
    """One column for each of ``COMPONENTS``, in units of variance."""

    def __init__(self, table: LogTable, scores: FeatureScores) -> None:
        self._scores = scores
        self._presence_scale = reciprocal(scores.presence_variances)

        df = (table.feature_counts - 1) * table.varies
        pooled = table.sums_of_squares.sum() / max(df.sum(), 1)
        shrunk = (table.sums_of_squares + _PRIOR_DF * pooled) / (df + _PRIOR_DF)
        self._magnitude_scale = reciprocal(shrunk * table.varies)

        # Entries of a constant feature have no residual, and would only dilute the level.
        residual_sums = table.matrix(table.deviations) @ np.sqrt(self._magnitude_scale)
        n_residuals = table.matrix(np.ones(len(table.deviations))) @ table.varies.astype(float)
        level = residual_sums / np.sqrt(np.maximum(n_residuals, 1))
        summaries = np.column_stack([table.sample_counts, level])
        summaries -= summaries.mean(axis=0)
        variances = summaries.var(axis=0, ddof=1)
        # Residuals that cancel in every sample leave a level of rounding noise.
        self._summaries = summaries * np.sqrt(reciprocal(variances * (variances > 1e-18)))

    def __call__(self, labellings: NDArray) -> NDArray:
        members = memberships(labellings)
        between = np.square(members @ self._summaries) / members.sum(axis=2, keepdims=True)
        richness, level = between.sum(axis=1).T

        presence_df = members.shape[1] - 1
        prevalence, magnitude, peak = np.zeros((3, len(labellings)))
        for block, presence_terms, magnitude_terms, df in self._scores.between_groups(labellings):
            presence_terms *= self._presence_scale[block, None]
            magnitude_terms -= df * self._scores.magnitude_variances[block, None]
            magnitude_terms *= self._magnitude_scale[block, None]
            prevalence += presence_terms.sum(axis=0)
            magnitude += magnitude_terms.sum(axis=0)
            # Both kinds of term compete for the peak net of their null means.
            np.maximum(peak, presence_terms.max(axis=0) - presence_df, out=peak)
            np.maximum(peak, magnitude_terms.max(axis=0), out=peak)
        return np.column_stack([richness, prevalence, level, magnitude, peak])
