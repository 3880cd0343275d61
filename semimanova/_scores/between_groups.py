"""Each feature's between-group sums of squares, in presence and in logs, by matrix products."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._base.numerics import reciprocal
from .feature_rows import FeatureRows
from .log_table import LogTable
from .projection import Projection, contrasts
from .residual_matrix import blocks

TIE_TOLERANCE = 1e-8  # for statistics in units of variance
_CELLS_AT_ONCE = 2**22
_MAX_BATCH_SIZE = 250
# Features are taken in blocks whose terms stay in the processor's cache.
_TERMS_AT_ONCE = 2**16


class BetweenGroups(NamedTuple):
    """The between-group sums of squares of a block of features, each (features, labellings)."""

    features: slice
    presence: NDArray
    magnitude: NDArray  # of the present logs
    magnitude_df: NDArray  # one less than the number of groups in which the feature occurs


class Scores:
    """The label-free matrices behind the adaptive statistic, feature tests and effect sizes.

    "Presence" is a feature coded as 0 or 1, and "magnitude" is its present logs. Their total sums
    of squares and variances have shape (features,), and are net of the strata and covariates in
    ``projection``. If labels are permuted freely, a between-group sum has mean df × variance.
    """

    def __init__(self, table: LogTable, projection: Projection) -> None:
        self.table = table.within(projection.strata)
        self.projection = projection
        self.n_features = table.n_features

        if projection.is_centering and table.least_weight == 1:
            counts = table.feature_counts
            self.presence_totals = counts * (table.n_samples - counts) / table.n_samples
        else:
            self.presence_totals = projection.residual_squares(table.indicators())
        self.presence_variances = self.presence_totals / projection.rank

        self.magnitude_totals = self.table.sums_of_squares
        self.magnitude_df = self.table.degrees_of_freedom
        self.magnitude_variances = self.magnitude_totals / self.magnitude_df.clip(1)
        self.deviations = FeatureRows(table.matrix(self.table.deviations))

    def between_groups(self, labellings: NDArray) -> Iterator[BetweenGroups]:
        """Yield the sums of squares of each block of features, for (labellings, samples)."""
        raise NotImplementedError

    def two_part(self, found: BetweenGroups) -> NDArray:
        """Add the score statistics for presence and for logs, as (features, labellings).

        It overwrites the arrays of ``found``.
        """
        block, presence, magnitude, _ = found
        presence *= reciprocal(self.presence_variances[block])[:, None]
        magnitude *= reciprocal(self.magnitude_variances[block])[:, None]
        return np.add(presence, magnitude, out=presence)

    def explained(self, labellings: NDArray, n_contrasts: int) -> NDArray:
        """Add up the between-group sums of squares over all features, as (labellings, 4).

        The columns are the sums for presence and for logs, and then the means that those two have
        if labels are permuted freely.
        """
        sums = np.zeros((4, len(labellings)))
        presence_sum, magnitude_sum, presence_by_chance, magnitude_by_chance = sums  # views
        presence_by_chance[:] = n_contrasts * self.presence_variances.sum()
        for block, presence, magnitude, df in self.between_groups(labellings):
            presence_sum += presence.sum(axis=0)
            magnitude_sum += magnitude.sum(axis=0)
            magnitude_by_chance += self.magnitude_variances[block] @ df
        return sums.T


class GroupScores(Scores):
    """Sums of squares from each group's counts and sums, in time that is linear in the groups.

    With strata, the logs' sum of squares is that of their deviations within strata, over the
    design's efficiency: the share of the variation in the groups' indicators that lies within
    strata. For pairs, and without zeros for two groups or complete blocks, that is the regression's
    sum of squares.
    """

    def __init__(self, table: LogTable, projection: Projection) -> None:
        super().__init__(table, projection)
        # Counts are exact in single precision, which halves the cost of their product.
        compared = self.table.indicators(self.table.is_compared, np.float32)
        self._compared = FeatureRows(compared)
        self._counts = np.ones(table.n_samples) @ compared
        # With strata, presence is regressed on the contrasts, which takes every present entry.
        self._present = None if projection.is_centering else FeatureRows(table.indicators())

    def between_groups(self, labellings: NDArray) -> Iterator[BetweenGroups]:
        """Yield the sums of squares of each block of features, for (labellings, samples).

        Let a group have m samples, of which c have the feature, with deviations that add up to s.
        Summing over the groups, presence has Σ c² / m − (Σ c)² / n, and the logs have Σ s² / c.
        """
        n_labellings, n_samples = labellings.shape
        codes = np.ascontiguousarray(labellings.T, np.min_scalar_type(labellings.max()))
        members = [codes == group for group in range(labellings.max() + 1)]
        inverse_sizes = [1 / member.sum(axis=0) for member in members]
        single_indicators = [member.astype(np.float32) for member in members[:-1]]
        double_indicators = [member.astype(float) for member in members[:-1]]
        if self._present is not None:
            Q = contrasts(codes.T, None, self.projection)
            efficiency = _efficiency(double_indicators, inverse_sizes, Q)

        block_size = min(_TERMS_AT_ONCE // n_labellings, _CELLS_AT_ONCE // n_samples)
        for block in blocks(self.n_features, block_size):
            by_group = self._counts_and_sums(block, single_indicators, double_indicators)
            group_terms = (
                self._group_terms(counts, sums, inverse_size)
                for (counts, sums), inverse_size in zip(by_group, inverse_sizes, strict=True)
            )
            # The first group's arrays serve as the running totals.
            presence, magnitude, n_groups_with_feature = next(group_terms)
            for presence_term, magnitude_term, has_feature in group_terms:
                presence += presence_term
                magnitude += magnitude_term
                n_groups_with_feature += has_feature
            total_counts = self._counts[block, None]
            presence -= np.square(total_counts) / n_samples

            if self._present is not None:
                products = self._present.of(block, n_labellings) @ Q.reshape(n_samples, -1)
                presence = squared_lengths(products.reshape(*presence.shape, -1))
                magnitude /= efficiency
            occurs = total_counts > 0  # a feature that is in no group has 0 degrees of freedom
            yield BetweenGroups(block, presence, magnitude, n_groups_with_feature - occurs)

    def _group_terms(
        self, counts: NDArray, sums: NDArray, inverse_size: NDArray
    ) -> tuple[NDArray, NDArray, NDArray]:
        """Compute one group's c² / m, s² / c, and 1 if c > 0, each (features, labellings).

        It overwrites ``counts`` and ``sums``.
        """
        has_feature = (counts > 0).astype(np.int32)
        magnitude = np.square(sums, out=sums)
        magnitude /= np.maximum(counts, self.table.least_weight)
        presence = np.square(counts, out=counts)
        presence *= inverse_size
        return presence, magnitude, has_feature

    def _counts_and_sums(
        self, block: slice, single_indicators: list[NDArray], double_indicators: list[NDArray]
    ) -> Iterator[tuple[NDArray, NDArray]]:
        """Yield each group's counts c and sums of deviations s, both (features, labellings).

        The indicators are (samples, labellings), in single and in double precision, for all groups
        but the last. That one has what the others leave, which spares a product.
        """
        n_labellings = single_indicators[0].shape[1]
        compared = self._compared.of(block, n_labellings)
        deviations = self.deviations.of(block, n_labellings)
        counts_left = self._counts[block, None]
        sums_left = np.zeros(1)  # a feature's deviations add up to 0
        for single, double in zip(single_indicators, double_indicators, strict=True):
            counts = (compared @ single).astype(float)
            sums = deviations @ double
            counts_left = counts_left - counts
            sums_left = sums_left - sums
            yield counts, sums
        yield counts_left, sums_left


def _efficiency(indicators: list[NDArray], inverse_sizes: list[NDArray], Q: NDArray) -> NDArray:
    """Compute the share of the groups' variation that lies within strata, as (labellings,).

    It is Σ ‖Qᵀg‖² / m over the groups' indicators g, divided by the rank of Q. ``indicators`` has
    a (samples, labellings) array for all groups but the last. Q is (samples, labellings, columns).
    """
    overlaps = [np.einsum("ib,ibk->bk", indicator, Q) for indicator in indicators]
    last_overlap = sum(overlaps)  # but for its sign, since the columns of Q add up to 0
    squares = squared_lengths(np.array([*overlaps, last_overlap]))
    ranks = np.any(overlaps, axis=0).sum(axis=1)
    return (squares * inverse_sizes).sum(axis=0) / ranks


def squared_lengths(products: NDArray) -> NDArray:
    """Sum the squares over the last axis, so that (..., contrasts) becomes (...)."""
    if products.shape[-1] == 1:
        return np.square(products[..., 0])
    return np.einsum("...k,...k->...", products, products)


def batch_size(n_samples: int, n_groups: int, values_per_labelling: int = 1) -> int:
    """Choose enough labellings for fast products, in bounded memory for indicators and results."""
    cells_per_labelling = max(n_samples * n_groups, values_per_labelling)
    return int(np.clip(_CELLS_AT_ONCE // cells_per_labelling, 1, _MAX_BATCH_SIZE))


def seconds_per_labelling(table: LogTable, n_groups: int) -> float:
    """Estimate roughly how long one labelling's sums of squares take on one core."""
    n_samples = table.n_samples
    n_features = table.n_features
    # An entry of a sparse table costs about as much as 12 cells of a dense one.
    n_cells = min(n_samples * n_features, 12 * table.feature_counts.sum())
    # Small batches make the products wait on memory.
    per_cell = 1.5e-10 + 1e-9 / batch_size(n_samples, n_groups)
    per_product = n_cells * per_cell
    per_group = 1.5e-8 * n_features + 8e-9 * n_samples
    return float((n_groups - 1) * per_product + n_groups * per_group + 2e-8 * n_samples)
