"""Logs that count by a weight, such as the chance that a read is left after thinning."""

from copy import copy

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from .log_table import LogTable
from .projection import NOTHING_LEFT, Units


class WeightedLogs(LogTable):
    """Means and sums of squares are weighted, and ``deviations`` are multiplied by their weights.

    The weights, from above 0 to 1, stand wherever a ``LogTable`` has the indicators of presence.
    """

    def __init__(self, logs: sparse.csc_array, weights: NDArray) -> None:
        super().__init__(logs, log_transform=False)
        self._weights = self._compared_weights = weights
        self.feature_weights, self.least_weight = self.sum_by_feature(weights), weights.min()
        shifts = self.sum_by_feature(weights * self.deviations)
        shifts /= np.maximum(self.feature_weights, self.least_weight)
        self._unweighted = self.deviations - self.per_entry(shifts)
        self.means = self.means + shifts
        self._weigh()

    def _weigh(self) -> None:
        self.deviations = self._compared_weights * self._unweighted
        self.sums_of_squares = self.sum_by_feature(self.deviations * self._unweighted)

    def within(self, strata: NDArray | None) -> "WeightedLogs":
        if strata is None or not strata.any():
            return self
        table, weights = copy(self), self._compared_weights
        table._unweighted, table._compared_weights = self._unweighted.copy(), weights.copy()
        table.is_compared = np.empty(len(weights), bool)
        table.degrees_of_freedom = self.feature_counts.copy()
        is_paired = (np.bincount(strata) == 2)[strata][self.values.indices]
        for features, entries, cells, sizes in self._cells(strata):
            totals = np.bincount(cells, weights[entries])[cells]
            table._unweighted[entries] -= (
                np.bincount(cells, self.deviations[entries])[cells] / totals
            )
            table.is_compared[entries] = sizes.ravel()[cells] > 1
            table.degrees_of_freedom[features] -= np.count_nonzero(sizes, axis=1)
            # A pair's regression is the same with the harmonic mean for both weights, and then
            # needs no centring of its own for each labelling.
            is_pair = is_paired[entries] & table.is_compared[entries]
            own, other = weights[entries][is_pair], (totals - weights[entries])[is_pair]
            table._compared_weights[entries][is_pair] = 2 * own * other / (own + other)
            table._unweighted[entries][is_pair] *= (own + other) / (2 * other)
        table._weigh()
        table.varies = table.sums_of_squares > NOTHING_LEFT * self.sums_of_squares
        table._unweighted *= self.per_entry(table.varies)
        table._weigh()
        return table

    def indicators(self, chosen: NDArray | None = None, dtype: type = float) -> sparse.csc_array:
        """The weights, always in double precision."""
        if chosen is None:
            return self.matrix(self._weights)
        weights = self.matrix(self._compared_weights * chosen).copy()
        weights.eliminate_zeros()
        return weights


def by_unit(table: LogTable, units: Units) -> WeightedLogs:
    """Each cluster's mean deviation. It counts as one sample, however many have the feature."""
    weights = table.indicators()
    # The shift keeps every sum above 0, where a sparse table would lose it.
    shift = 1 - (table.deviations / weights.data).min()
    sums, weights = (
        sparse.csc_array(units.add_up(rows))
        for rows in (table.matrix(table.deviations + shift * weights.data), weights)
    )
    sums.sort_indices()
    weights.sort_indices()
    sums.data = sums.data / weights.data - shift
    return WeightedLogs(sums, np.minimum(weights.data, 1))
