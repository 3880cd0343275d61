"""Logs that count by a weight, such as the chance that a read is left after thinning."""

from copy import copy

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from .log_table import LogTable
from .projection import NOTHING_LEFT, Units


class WeightedLogs(LogTable):
    """A table with weighted means and sums of squares, and ``deviations`` times their weights.

    ``logs`` is (samples, features), and ``weights`` is (entries,). The weights, from above 0 to 1,
    stand wherever a ``LogTable`` has the indicators of presence.
    """

    def __init__(self, logs: sparse.csc_array, weights: NDArray) -> None:
        super().__init__(logs, log_transform=False)
        self._weights = weights
        self._compared_weights = weights  # ``within`` changes those of pairs
        self.feature_weights = self.sum_by_feature(weights)
        self.least_weight = weights.min()

        # Move each feature's centre from its plain mean to its weighted one.
        shifts = self.sum_by_feature(weights * self.deviations)
        shifts /= np.maximum(self.feature_weights, self.least_weight)
        self._unweighted = self.deviations - self.per_entry(shifts)
        self.means = self.means + shifts
        self._apply_weights()

    def _apply_weights(self) -> None:
        """Set ``deviations`` to w d, and ``sums_of_squares`` to Σ w d², for unweighted d."""
        self.deviations = self._compared_weights * self._unweighted
        self.sums_of_squares = self.sum_by_feature(self.deviations * self._unweighted)

    def within(self, strata: NDArray | None) -> "WeightedLogs":
        """Give the table with deviations from each feature's weighted mean in each stratum."""
        if strata is None or not strata.any():
            return self
        weights = self._compared_weights
        stratified = copy(self)
        stratified._unweighted = self._unweighted.copy()
        stratified._compared_weights = weights.copy()
        stratified.is_compared = np.empty(len(weights), bool)
        stratified.degrees_of_freedom = self.feature_counts.copy()

        sample_is_paired = np.bincount(strata)[strata] == 2
        entry_is_paired = sample_is_paired[self.values.indices]
        for features, entries, cells, sizes in self._cells(strata):
            cell_weights = np.bincount(cells, weights[entries])[cells]  # for each entry
            cell_sums = np.bincount(cells, self.deviations[entries])
            stratified._unweighted[entries] -= cell_sums[cells] / cell_weights
            stratified.is_compared[entries] = sizes.ravel()[cells] > 1
            stratified.degrees_of_freedom[features] -= np.count_nonzero(sizes, axis=1)

            # A pair's regression is the same with the harmonic mean for both weights, and then
            # needs no further centring for each labelling.
            in_pair = entry_is_paired[entries] & stratified.is_compared[entries]
            weight = weights[entries][in_pair]
            partner_weight = cell_weights[in_pair] - weight
            pair_weight = weight + partner_weight
            stratified._compared_weights[entries][in_pair] = (
                2 * weight * partner_weight / pair_weight
            )
            stratified._unweighted[entries][in_pair] *= pair_weight / (2 * partner_weight)

        stratified._apply_weights()
        stratified.varies = stratified.sums_of_squares > NOTHING_LEFT * self.sums_of_squares
        stratified._unweighted *= self.per_entry(stratified.varies)
        stratified._apply_weights()
        return stratified

    def indicators(self, chosen: NDArray | None = None, dtype: type = float) -> sparse.csc_array:
        """Give the weights in place of ones, as (samples, features), always in double precision."""
        if chosen is None:
            return self.matrix(self._weights)
        weights = self.matrix(self._compared_weights * chosen).copy()
        weights.eliminate_zeros()
        return weights


def by_unit(table: LogTable, units: Units) -> WeightedLogs:
    """Build the table, (units, features), of each unit's weighted mean deviation.

    A unit counts as at most one sample, however many of its samples have the feature.
    """
    weights = table.indicators()
    # The shift keeps every sum above 0, where a sparse table would lose it.
    shift = 1 - (table.deviations / weights.data).min()
    sums = sparse.csc_array(units.add_up(table.matrix(table.deviations + shift * weights.data)))
    weights = sparse.csc_array(units.add_up(weights))
    # Once sorted, the two have their entries in the same order.
    sums.sort_indices()
    weights.sort_indices()
    sums.data = sums.data / weights.data - shift
    return WeightedLogs(sums, np.minimum(weights.data, 1))
