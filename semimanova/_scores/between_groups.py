"""Each feature's between-group sums of squares, in presence and in logs, by matrix products."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .feature_rows import FeatureRows
from .log_table import LogTable
from .projection import Projection, contrasts
from .residual_matrix import blocks

TIE_TOLERANCE = 1e-8  # for statistics in units of variance
_CELLS_AT_ONCE = 2**22
_MAX_BATCH = 250
# Features are taken in blocks whose terms stay in the processor's cache.
_TERMS_AT_ONCE = 2**16


class BetweenGroups(NamedTuple):
    """Arrays of shape (a block of features, labellings)."""

    features: slice
    presence: NDArray
    magnitude: NDArray
    magnitude_df: NDArray  # one less than the number of groups in which the feature occurs


class Scores:
    """The label-free matrices behind the adaptive statistic, feature tests and effect sizes.

    Sums of squares are net of the strata and covariates in ``projection``. Under free relabelling,
    one between groups has mean df × variance.
    """

    def __init__(self, table: LogTable, projection: Projection) -> None:
        self.table, self.projection = table.within(projection.strata), projection
        self.n_features, counts = table.n_features, table.feature_counts
        if projection.is_centering and table.least_weight == 1:
            self.presence_totals = counts * (table.n_samples - counts) / table.n_samples
        else:
            self.presence_totals = projection.residual_squares(table.indicators())
        self.presence_variances = self.presence_totals / projection.rank
        self.magnitude_totals = self.table.sums_of_squares
        self.magnitude_df = self.table.degrees_of_freedom
        self.magnitude_variances = self.magnitude_totals / self.magnitude_df.clip(1)
        self.deviations = FeatureRows(table.matrix(self.table.deviations))

    def between_groups(self, labellings: NDArray) -> Iterator[BetweenGroups]:
        raise NotImplementedError

    def two_part(self, found: BetweenGroups) -> NDArray:
        """The score statistic for presence plus that for logs. It overwrites ``found``."""
        block, presence, magnitude, _ = found
        presence *= reciprocal(self.presence_variances[block])[:, None]
        magnitude *= reciprocal(self.magnitude_variances[block])[:, None]
        return np.add(presence, magnitude, out=presence)

    def explained(self, labellings: NDArray, n_contrasts: int) -> NDArray:
        """Columns: the between-group sums of squares of presence and of logs, over all features,
        then the means of both under free relabelling."""
        sums = np.zeros((4, len(labellings)))
        sums[2] = n_contrasts * self.presence_variances.sum()
        for block, presence, magnitude, df in self.between_groups(labellings):
            sums[0] += presence.sum(axis=0)
            sums[1] += magnitude.sum(axis=0)
            sums[3] += self.magnitude_variances[block] @ df
        return sums.T


class GroupScores(Scores):
    """From each group's counts and sums, in time that grows only linearly with the groups.

    With strata, the logs' sum of squares is that of their deviations within strata, over the
    design's efficiency: the share of the groups' own variation that lies within strata. For pairs,
    and without zeros for two groups or complete blocks, that is the regression's sum of squares.
    """

    def __init__(self, table: LogTable, projection: Projection) -> None:
        super().__init__(table, projection)
        # Counts are exact in single precision, which halves the cost of their product.
        compared = self.table.indicators(self.table.is_compared, np.float32)
        self._compared, self._counts = FeatureRows(compared), np.ones(table.n_samples) @ compared
        self._present = None if projection.is_centering else FeatureRows(table.indicators())

    def between_groups(self, labellings: NDArray) -> Iterator[BetweenGroups]:
        """A group of m samples, of which c have the feature, with deviations that add up to s,
        adds c² / m to the sum of squares of presence, and s² / c to that of the logs."""
        n_labellings, n = labellings.shape
        codes = np.ascontiguousarray(labellings.T, np.min_scalar_type(labellings.max()))
        members = [codes == k for k in range(labellings.max() + 1)]
        inverse_sizes = [1 / member.sum(axis=0) for member in members]
        indicators = [(m.astype(np.float32), m.astype(float)) for m in members[:-1]]
        if self._present is not None:
            Q = contrasts(codes.T, None, self.projection)
            efficiency = _efficiency([member for _, member in indicators], inverse_sizes, Q)

        step = min(_TERMS_AT_ONCE // n_labellings, _CELLS_AT_ONCE // n)
        for block in blocks(self.n_features, step):
            totals = self._counts[block, None]
            by_group = zip(self._counts_and_sums(block, indicators), inverse_sizes, strict=True)
            terms = (self._terms(*of_group, inverse_size) for of_group, inverse_size in by_group)
            presence, magnitude, n_groups_having = next(terms)
            for of_presence, of_magnitude, has_feature in terms:
                presence += of_presence
                magnitude += of_magnitude
                n_groups_having += has_feature
            presence -= np.square(totals) / n
            if self._present is not None:
                products = self._present.of(block, n_labellings) @ Q.reshape(n, -1)
                presence = squared_lengths(products.reshape(*presence.shape, -1))
                magnitude /= efficiency
            yield BetweenGroups(block, presence, magnitude, n_groups_having - (totals > 0))

    def _terms(
        self, counts: NDArray, sums: NDArray, inverse_size: NDArray
    ) -> tuple[NDArray, NDArray, NDArray]:
        """One group's c² / m, s² / c, and 1 if c > 0. They reuse the arguments' memory."""
        has_feature = (counts > 0).astype(np.int32)
        magnitude = np.square(sums, out=sums)
        magnitude /= np.maximum(counts, self.table.least_weight)
        presence = np.square(counts, out=counts)
        presence *= inverse_size
        return presence, magnitude, has_feature

    def _counts_and_sums(
        self, block: slice, indicators: list[tuple[NDArray, NDArray]]
    ) -> Iterator[tuple[NDArray, NDArray]]:
        """Of each group in turn. The last has what the others leave, which spares a product."""
        n_labellings = indicators[0][0].shape[1]
        compared = self._compared.of(block, n_labellings)
        deviations = self.deviations.of(block, n_labellings)
        counts_left, sums_left = self._counts[block, None], np.zeros(1)
        for in_single, in_double in indicators:
            counts, sums = (compared @ in_single).astype(float), deviations @ in_double
            counts_left, sums_left = counts_left - counts, sums_left - sums
            yield counts, sums
        yield counts_left, sums_left


def _efficiency(members: list[NDArray], inverse_sizes: list[NDArray], Q: NDArray) -> NDArray:
    """For each labelling. ``members`` has the indicators of all groups but the last."""
    overlaps = [np.einsum("ib,ibk->bk", member, Q) for member in members]
    squares = squared_lengths(np.array([*overlaps, sum(overlaps)]))
    return (squares * inverse_sizes).sum(axis=0) / np.any(overlaps, axis=0).sum(axis=1)


def squared_lengths(products: NDArray) -> NDArray:
    """Over the last axis, which holds the contrasts."""
    if products.shape[-1] == 1:
        return np.square(products[..., 0])
    return np.einsum("...k,...k->...", products, products)


def batch_size(n_samples: int, n_groups: int, values_per_labelling: int = 1) -> int:
    """Labellings enough for fast products, with bounded memory for indicators and results."""
    largest = max(n_samples * n_groups, values_per_labelling)
    return int(np.clip(_CELLS_AT_ONCE // largest, 1, _MAX_BATCH))


def seconds_per_labelling(table: LogTable, n_groups: int) -> float:
    """Roughly, on one core. Small batches make the products wait on memory."""
    n, p = table.n_samples, table.n_features
    cells = min(n * p, 12 * table.feature_counts.sum())
    product = cells * (1.5e-10 + 1e-9 / batch_size(n, n_groups))
    return float((n_groups - 1) * product + n_groups * (1.5e-8 * p + 8e-9 * n) + 2e-8 * n)


def reciprocal(values: NDArray) -> NDArray:
    """1/x, and 0 for 0: what does not vary carries no evidence."""
    return np.divide(1, values, out=np.zeros(len(values)), where=values > 0)
