"""The five score statistics that the adaptive test combines. They are not in the paper."""

import numpy as np
from numpy.typing import NDArray

from .._log_table import LogTable, memberships
from .between_groups import FeatureScores, reciprocal
from .standardized_logs import row_levels, shrunk_precisions, standardized_logs

COMPONENTS = ("richness", "prevalence", "level", "magnitude", "peak")


class AdaptiveComponents:
    """One column for each of ``COMPONENTS``, in units of variance."""

    def __init__(self, table: LogTable, scores: FeatureScores) -> None:
        self._scores = scores
        self._presence_scale = reciprocal(scores.presence_variances)

        self._magnitude_scale = shrunk_precisions(table)
        level = row_levels(table, standardized_logs(table))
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
