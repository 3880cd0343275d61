"""Each feature's evidence of an interaction, for batches of labellings.

The table is first lowered, so that the effect of y that all levels share is gone. Let m be a cell's
mean of log(1 + x / c), u the moderated variance of that mean, and s the slope of a level's mean
against the log of the lowering. What is left of a shared effect β moves a cell by sβ. So T is the
residual sum of squares of the fit m ≈ (a mean for each level) + sβ, with the weights 1 / u. An
error in the shared effect cancels from it.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from ..._base.numerics import reciprocal
from ..._scores.between_groups import TIE_TOLERANCE, squared_lengths
from ..._scores.log_table import PRIOR_DF, LogTable, memberships
from ..._scores.partial_scores import whiten
from ..._scores.projection import NOTHING_LEFT
from ..._scores.residual_matrix import blocks
from ..._study.layout import Layout
from ..common_factor import weighted_median, weights_in_factor
from ..moderated.statistic import prior_variances
from .lowering import CellLowering

_SLOPE_STEP = 0.2  # the log of the further lowering from which slopes are measured
_MOST_STEPS = 12
_LONGEST_STEP = 2  # so that the search does not jump over the place where values are lost
_SMALL_STEP = 0.02
_LEAST_VARIANCE = 1e-4  # values agree no better than this with the expectations of lowered ones
_CELLS_IN_CACHE = 2**16
import os
NS = float(os.environ.get("NS", 1))

DP = float(os.environ.get("DP", 1))
TH = float(os.environ.get("TH", 1))
INF = float(os.environ.get("INF", 1))
PW = float(os.environ.get("PW", 2))


class Cells:
    """The units of each level, and how the strata and covariates weaken its comparison."""

    def __init__(self, layout: Layout, level_of: NDArray) -> None:
        self.layout = layout
        self.level_of = level_of
        self.n_groups = len(layout.classes)
        self.n_levels = int(level_of.max()) + 1
        unit_levels = level_of[layout.units.first]
        self.units = [np.flatnonzero(unit_levels == level) for level in range(self.n_levels)]

        members = memberships(layout.labels[None, layout.units.first])[0].T  # (units, groups)
        self.sizes = np.array([members[units].sum(axis=0) for units in self.units])
        level_sizes = self.sizes.sum(axis=1)
        residuals = layout.projection.residuals(members)
        left = np.array([np.square(residuals[units]).sum() for units in self.units])
        whole = level_sizes - np.square(self.sizes).sum(axis=1) / level_sizes
        # The share of a difference between groups that is still in the residuals, as (levels,).
        self.attenuation = left / whole
        self.ranks = np.bincount(unit_levels, 1 - layout.projection.leverages())
        self.variance_factors = self.attenuation * (level_sizes - 1) * reciprocal(self.ranks)

    @property
    def n_interactions(self) -> int:
        return (self.n_levels - 1) * (self.n_groups - 1)

    @property
    def df_within(self) -> int:
        return self.layout.projection.rank - self.n_levels * (self.n_groups - 1)

    def members(self, labellings: NDArray) -> list[NDArray]:
        """Return each level's indicators of its cells, as (groups, labellings, units)."""
        labellings = labellings[:, self.layout.units.first]
        groups = np.arange(self.n_groups)[:, None, None]
        return [(labellings[:, units] == groups).astype(float) for units in self.units]

    def means(self, values: sparse.csc_array) -> NDArray:
        """Average (units, features) over each observed cell: (levels, groups, features)."""
        members = self.members(self.layout.labels[None])
        weights = np.zeros((self.n_levels, self.n_groups, values.shape[0]))
        for level, units in enumerate(self.units):
            weights[level][:, units] = members[level][:, 0] / self.sizes[level, :, None]
        means = weights.reshape(-1, values.shape[0]) @ values
        return means.reshape(self.n_levels, self.n_groups, -1)


class Fit(NamedTuple):
    """The weighted fit of a shared effect to the cells, for (labellings, features)."""

    squares: NDArray  # between the cells of each level, added up over the levels
    products: NDArray  # (labellings, features, groups − 1): the right side of the normal equations
    gram: NDArray  # (labellings, features, groups − 1, groups − 1): their matrix
    noise: NDArray  # a pivot this small is rounding

    def residual_squares(self) -> NDArray:
        """Return T. This overwrites the products and the matrix."""
        explained = squared_lengths(whiten(self.products, self.gram, self.noise)[0])
        return (self.squares - explained).clip(0)

    def shared_effects(self) -> NDArray:
        """Return β against the last group, as (labellings, features, groups − 1)."""
        ridge = (self.noise + np.finfo(float).tiny)[..., None, None] * np.eye(self.gram.shape[-1])
        return np.linalg.solve(self.gram + ridge, self.products[..., None])[..., 0]


class LoweredTable:
    """A table with some log ``changes`` undone, and what the fit needs to know of each feature."""

    def __init__(
        self, cells: Cells, log_table: LogTable, lowering: CellLowering, changes: NDArray
    ) -> None:
        self._cells = cells
        self.n_features = log_table.n_features
        average = cells.layout.units.average
        lowered = lowering(changes)
        self.values = sparse.csc_array(average(log_table.matrix(lowered.abundance)))
        self.prevalences = log_table.sum_by_feature(lowered.presence) / log_table.n_samples

        # These are (levels, features).
        means = cells.means(self.values).mean(axis=1)
        further = average(log_table.matrix(lowering(changes, _SLOPE_STEP).abundance))
        slopes = (means - cells.means(further).mean(axis=1)) / _SLOPE_STEP
        self.slopes = slopes * cells.attenuation[:, None]
        self.variances = np.empty(means.shape)
        for block in self.blocks(1):
            for level, residuals in enumerate(self.residuals(block)):
                self.variances[level, block] = np.square(residuals).sum(axis=0)
        self.variances /= (cells.sizes.sum(axis=1) - 1)[:, None]
        self.variances *= means > 0
        priors = [
            prior_variances(*of_level) for of_level in zip(means, self.variances, strict=True)
        ]
        noise = average(log_table.matrix(lowered.variance))
        self.noise = NS * cells.means(noise).max(axis=1)
        self.priors = np.maximum(priors, _LEAST_VARIANCE)

    def blocks(self, n_labellings: int) -> list[slice]:
        longest_side = max(n_labellings * self._cells.n_groups, self.values.shape[0])
        return list(blocks(self.n_features, max(_CELLS_IN_CACHE // longest_side, 16)))

    def residuals(self, features: slice | NDArray) -> list[NDArray]:
        """Return each level's values net of the strata and covariates, as (units, features)."""
        residuals = self._cells.layout.projection.residuals(self.values[:, features].toarray())
        return [residuals[units] for units in self._cells.units]

    def fit(
        self, block: slice, members: list[NDArray], factors: NDArray | None, inflation: float = 1
    ) -> Fit:
        """Fit a shared effect to a block of features, for the labellings of ``members``.

        ``factors``, (levels, groups, labellings), are log factors on whole cells, to take out.
        """
        cells = self._cells
        n_groups = cells.n_groups
        shape = members[0].shape[1], block.stop - block.start
        squares = np.zeros(shape)
        products = np.zeros((n_groups - 1, *shape))
        gram = np.zeros((n_groups - 1, n_groups - 1, *shape))
        prior_df = DP * PRIOR_DF / n_groups
        for level, residuals in enumerate(self.residuals(block)):
            sizes = cells.sizes[level, :, None, None]
            slopes = self.slopes[level, block]
            # Arrays are (groups, labellings, features).
            means = (members[level] / sizes) @ residuals
            within = (members[level] / sizes) @ np.square(residuals)
            within -= np.square(means)
            within += prior_df / sizes * (inflation * self.priors[level, block])
            within += (sizes - 1 + prior_df) / sizes * self.noise[level, block]
            # A level that lacks a feature says nothing about it.
            has_feature = (slopes > 0) / max(cells.variance_factors[level], NOTHING_LEFT)
            weights = np.divide((sizes - 1 + prior_df) * has_feature, within, out=within)
            if factors is not None:
                means -= factors[level, :, :, None] * slopes

            shares = weights / weights.sum(axis=0).clip(np.finfo(float).tiny)
            means -= np.einsum("gbf,gbf->bf", shares, means)
            squares += np.einsum("gbf,gbf,gbf->bf", weights, means, means)
            weights = weights[:-1] * slopes
            products += weights * means[:-1]
            weights *= slopes
            gram += weights[:, None] * (np.eye(n_groups - 1)[:, :, None, None] - shares[:-1])
        noise = NOTHING_LEFT * np.einsum("kkbf->bf", gram)
        return Fit(squares, np.moveaxis(products, 0, -1), np.moveaxis(gram, (0, 1), (2, 3)), noise)


class CellFactors:
    """The typical feature's interaction, which is taken as a factor on all of a cell's values.

    It is a weighted median over the features that every level has, or over the ``controls``.
    """

    def __init__(self, cells: Cells, table: LoweredTable, controls: NDArray | None) -> None:
        self._cells = cells
        is_usable = (table.slopes > NOTHING_LEFT).all(axis=0)
        if controls is not None:
            is_usable &= controls
        slopes = np.where(is_usable, table.slopes, 1)
        variances = (table.variances + table.priors) / np.square(slopes)
        precisions = is_usable / variances.sum(axis=0)
        chosen, self.weights = weights_in_factor(np.sqrt(precisions))
        # Each value in units of a log factor, as (units, chosen features) for each level.
        self._ratios = [
            residuals / slopes[level, chosen]
            for level, residuals in enumerate(table.residuals(chosen))
        ]

    def __call__(self, members: list[NDArray]) -> NDArray:
        """Return the log factors, as (levels, groups, labellings)."""
        sizes = self._cells.sizes[:, :, None, None]
        sums = [
            indicators @ ratios for indicators, ratios in zip(members, self._ratios, strict=True)
        ]
        means = np.array(sums) / sizes
        if not len(self.weights):
            return np.zeros(means.shape[:-1])
        means -= means.mean(axis=0)
        means -= means.mean(axis=1, keepdims=True)
        if self._cells.n_interactions == 1:  # the four cells differ only in their signs
            return np.array([[1, -1], [-1, 1]])[:, :, None] * weighted_median(
                means[0, 0], self.weights
            )
        return weighted_median(means, self.weights)


class InteractionStatistics:
    """Maps (labellings, samples) to each feature's statistic, as (labellings, features)."""

    tolerance = TIE_TOLERANCE

    def __init__(
        self,
        cells: Cells,
        log_table: LogTable,
        totals: NDArray | None,
        *,
        compositional: bool,
        controls: NDArray | None,
    ) -> None:
        self._cells = cells
        self._is_compositional = compositional
        self._controls = controls
        self.table = self._without_shared_effect(log_table, totals)
        self.factors = CellFactors(cells, self.table, controls)
        n_in_factors = cells.sizes.size * len(self.factors.weights) if compositional else 0
        self.values_per_labelling = max(log_table.n_features, n_in_factors)

    def _without_shared_effect(self, log_table: LogTable, totals: NDArray | None) -> LoweredTable:
        """Find each feature's shared effect by Newton's method, and lower the table by it."""
        cells = self._cells
        lowering = CellLowering(log_table, totals, cells.level_of, cells.layout.labels)
        members = cells.members(cells.layout.labels[None])
        effects = np.zeros((log_table.n_features, cells.n_groups))
        factors = np.zeros((cells.n_levels, cells.n_groups))
        longest = np.full(log_table.n_features, float(_LONGEST_STEP))
        last_steps = np.zeros(effects.shape)
        for _ in range(_MOST_STEPS):
            table = LoweredTable(cells, log_table, lowering, effects[:, None] + factors)
            factor_steps = np.zeros((*factors.shape, 1))
            if self._is_compositional:
                factor_steps = CellFactors(cells, table, self._controls)(members)
            steps = np.zeros(effects.shape)
            for block in table.blocks(1):
                steps[block, :-1] = table.fit(block, members, factor_steps).shared_effects()[0]
            steps -= steps.mean(axis=1, keepdims=True)
            lengths = np.ptp(steps, axis=1)
            if (
                max(np.quantile(lengths * table.prevalences, 0.99), np.ptp(factor_steps))
                < _SMALL_STEP
            ):
                break
            longest[(steps * last_steps).sum(axis=1) < 0] /= 2
            last_steps = steps * np.minimum(longest * reciprocal(lengths), 1)[:, None]
            effects += last_steps
            factors += factor_steps[:, :, 0].clip(-_LONGEST_STEP, _LONGEST_STEP)
        self.n_steps = _
        return table

    def observed(self) -> NDArray:
        """Return the statistics of the observed labels, as (features,)."""
        rank = self._cells.layout.projection.rank
        inflation = rank / (rank - self._cells.n_groups + 1)
        return self._statistics(self._cells.layout.labels[None], inflation**INF)[0]

    def __call__(self, labellings: NDArray) -> NDArray:
        return self._statistics(labellings, 1)

    def _statistics(self, labellings: NDArray, inflation: float) -> NDArray:
        members = self._cells.members(labellings)
        factors = self.factors(members) if self._is_compositional else None
        statistics = np.empty((len(labellings), self.table.n_features))
        for block in self.table.blocks(len(labellings)):
            statistics[:, block] = self.table.fit(
                block, members, factors, inflation
            ).residual_squares()
        df = self._cells.df_within + self._cells.n_levels * PRIOR_DF
        return df * np.log1p(statistics / df)

    def overall(self, statistics: NDArray) -> NDArray:
        """Add up (..., features) to the overall statistic."""
        df = self._cells.n_interactions
        excess = (statistics - df - TH * np.sqrt(df)).clip(0)
        return excess @ self.table.prevalences**PW
