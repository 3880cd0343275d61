"""The five score statistics that the adaptive test combines. They are not in the paper."""

import numpy as np
from numpy.typing import NDArray

from ..._scores.between_groups import Scores, reciprocal, squared_lengths
from ..._scores.projection import contrasts
from ..._scores.standardized_logs import row_levels, shrunk_precisions, standardized_logs

COMPONENTS = ("richness", "prevalence", "level", "magnitude", "peak")


class AdaptiveComponents:
    """One column for each of ``COMPONENTS``, in units of variance."""

    def __init__(self, scores: Scores) -> None:
        self._scores, table = scores, scores.table
        self._presence_scale = reciprocal(scores.presence_variances)

        self._magnitude_scale = shrunk_precisions(table)
        level = row_levels(table, standardized_logs(table))
        summaries = scores.projection.residuals(np.column_stack([table.sample_counts, level]))
        variances = np.square(summaries).sum(axis=0) / scores.projection.rank
        # Residuals that cancel in every sample leave a level of rounding noise.
        self._summaries = summaries * np.sqrt(reciprocal(variances * (variances > 1e-18)))

    def __call__(self, labellings: NDArray) -> NDArray:
        Q = contrasts(labellings, None, self._scores.projection)
        richness, level = squared_lengths(np.tensordot(self._summaries, Q, (0, 0)))

        presence_df = Q.shape[2]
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
