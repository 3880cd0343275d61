"""The five score statistics that the adaptive test combines. They are not in the paper."""

import numpy as np
from numpy.typing import NDArray

from ..._base.numerics import reciprocal
from ..._scores.between_groups import Scores, squared_lengths
from ..._scores.log_table import row_levels, shrunk_precisions, standardized_logs
from ..._scores.projection import contrasts

COMPONENTS = ("richness", "prevalence", "level", "magnitude", "peak")


class AdaptiveComponents:
    """Computes the ``COMPONENTS`` for batches of labellings, in units of variance."""

    def __init__(self, scores: Scores) -> None:
        log_table = scores.table
        self._scores = scores
        self._presence_precisions = reciprocal(scores.presence_variances)
        self._magnitude_precisions = shrunk_precisions(log_table)

        # Each sample's richness and level, as standardized residuals: (samples, 2).
        richness = log_table.sample_counts
        level = row_levels(log_table, standardized_logs(log_table))
        summaries = scores.projection.residuals(np.column_stack([richness, level]))
        variances = np.square(summaries).sum(axis=0) / scores.projection.rank
        # Residuals that cancel in every sample leave a level of rounding noise.
        varies = variances > 1e-18
        self._summaries = summaries * np.sqrt(reciprocal(variances * varies))

    def __call__(self, labellings: NDArray) -> NDArray:
        """Map (labellings, samples) to the components, as (labellings, components)."""
        Q = contrasts(labellings, None, self._scores.projection)
        richness, level = squared_lengths(np.tensordot(self._summaries, Q, (0, 0)))

        presence_df = Q.shape[2]
        prevalence = np.zeros(len(labellings))
        magnitude = np.zeros(len(labellings))
        peak = np.zeros(len(labellings))
        for squares in self._scores.between_groups(labellings):
            block, presence_terms, magnitude_terms, magnitude_df = squares
            presence_terms *= self._presence_precisions[block, None]
            magnitude_terms -= magnitude_df * self._scores.magnitude_variances[block, None]
            magnitude_terms *= self._magnitude_precisions[block, None]
            prevalence += presence_terms.sum(axis=0)
            magnitude += magnitude_terms.sum(axis=0)
            # Both kinds of term compete for the peak net of their null means.
            np.maximum(peak, presence_terms.max(axis=0) - presence_df, out=peak)
            np.maximum(peak, magnitude_terms.max(axis=0), out=peak)
        return np.column_stack([richness, prevalence, level, magnitude, peak])
