"""Each feature's evidence of an interaction, for batches of labellings.

A level is one of the second factor, and a cell is one group at one level. The table is first
lowered: the higher groups are divided by the effect of y that all levels share, and lose the values
that then fall below detection.

Let m be a cell's mean of log(1 + x / c), u the moderated variance of that mean, and s the slope of
a level's mean against the log of the lowering. What is left of a shared effect β moves a cell by
sβ. So T is the residual sum of squares of the fit m ≈ (a mean for each level) + sβ, with the
weights 1 / u. An error in the shared effect cancels from it. T is computed with and without the
absent values, and the larger counts.
"""

from collections.abc import Iterator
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
_FEWEST_IN_A_BLOCK = 16
_FEATURES_TO_SHOW_NOISE = 10
_SHARE_SETTLED = 0.99  # a feature that a group lacks could be lowered for ever
# The slopes and the shared effect are estimates, whose errors the permutations do not repeat. On
# real tables, that makes the observed statistics about this much too large.
_ALLOWANCE = 1.04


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
        ranks = np.bincount(unit_levels, 1 - layout.projection.leverages())
        # The variance of a difference, over what the residuals within the cells would suggest.
        self.variance_factors = self.attenuation * (level_sizes - 1) * reciprocal(ranks)

    @property
    def n_interactions(self) -> int:
        return (self.n_levels - 1) * (self.n_groups - 1)

    @property
    def df_within(self) -> int:
        return self.layout.projection.rank - self.n_levels * (self.n_groups - 1)

    def shares(self, labellings: NDArray) -> list[NDArray]:
        """Return each unit's share of each cell, as (groups, labellings, units) for each level."""
        labellings = labellings[:, self.layout.units.first]
        groups = np.arange(self.n_groups)[:, None, None]
        return [
            (labellings[:, units] == groups) / sizes[:, None, None]
            for units, sizes in zip(self.units, self.sizes, strict=True)
        ]

    def means(self, values: sparse.csc_array) -> NDArray:
        """Average (units, features) over each observed cell: (levels, groups, features)."""
        weights = np.zeros((self.n_levels, self.n_groups, values.shape[0]))
        for level, shares in enumerate(self.shares(self.layout.labels[None])):
            weights[level][:, self.units[level]] = shares[:, 0]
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


class Part:
    """Values whose cell means are compared, and what the fit needs to know of each feature.

    ``values`` is (units, features). The other arrays are (levels, features): the ``means`` by which
    features share a prior, their ``slopes``, and the variance that lowering would add.
    """

    def __init__(
        self,
        cells: Cells,
        values: sparse.csc_array,
        means: NDArray,
        slopes: NDArray,
        lowering_variances: NDArray,
    ) -> None:
        self._cells = cells
        self.values = values
        self.n_features = values.shape[1]
        self.slopes = slopes * cells.attenuation[:, None]
        self.lowering_variances = lowering_variances

        squares = np.empty(means.shape)
        for block in self.blocks(1):
            for level, residuals in enumerate(self.residuals(block)):
                squares[level, block] = np.square(residuals).sum(axis=0)
        # Rounding must not decide whether a feature varies, and so takes part in the prior.
        squares[(means <= 0) | (squares < NOTHING_LEFT)] = 0
        self.variances = squares / (cells.sizes.sum(axis=1) - 1)[:, None]
        priors = list(map(prior_variances, means, self.variances))
        self.priors = np.maximum(priors, _LEAST_VARIANCE)
        self.unit_noise = self._measure_unit_noise()

    def _measure_unit_noise(self) -> list[NDArray]:
        """Return each unit's variance over its level's average, as (units,) for each level.

        It is measured over all features. A cell's prior follows that of its units, or else a small
        and noisy cell would borrow too small a variance.
        """
        sums = [np.zeros(len(units)) for units in self._cells.units]
        for block in self.blocks(1):
            # Features count by how well they show a change in size.
            weights = np.square(self.slopes[:, block]) / (self.variances + self.priors)[:, block]
            for level, residuals in enumerate(self.residuals(block)):
                sums[level] += np.square(residuals) @ weights[level]
        noise = []
        for of_level in sums:
            n_units = len(of_level)
            # A residual also holds a little of the other units' noise, through their mean.
            ratios = (of_level + NOTHING_LEFT) / (of_level + NOTHING_LEFT).mean()
            ratios = 1 + (ratios - 1) * (n_units - 1) / max(n_units - 2, 1)
            # So few features show little, and count as if some more had equal noise.
            trust = self.n_features / (self.n_features + _FEATURES_TO_SHOW_NOISE)
            noise.append(1 + trust * (ratios.clip(0) - 1))
        return noise

    def blocks(self, n_labellings: int) -> Iterator[slice]:
        longest_side = max(n_labellings * self._cells.n_groups, self.values.shape[0])
        return blocks(self.n_features, max(_CELLS_IN_CACHE // longest_side, _FEWEST_IN_A_BLOCK))

    def residuals(self, features: slice | NDArray) -> list[NDArray]:
        """Return each level's values net of the strata and covariates, as (units, features)."""
        residuals = self._cells.layout.projection.residuals(self.values[:, features].toarray())
        return [residuals[units] for units in self._cells.units]

    def fit(
        self, block: slice, shares: list[NDArray], factors: NDArray | None, inflation: float = 1
    ) -> Fit:
        """Fit a shared effect to a block of features, for the labellings that ``shares`` has.

        ``factors``, (levels, groups, labellings), are log factors on whole cells, to take out. The
        prior variances are multiplied by ``inflation``.
        """
        n_effects = self._cells.n_groups - 1
        shape = shares[0].shape[1], block.stop - block.start
        squares = np.zeros(shape)
        products = np.zeros((n_effects, *shape))
        gram = np.zeros((n_effects, n_effects, *shape))
        identity = np.eye(n_effects)[:, :, None, None]
        for level, residuals in enumerate(self.residuals(block)):
            slopes = self.slopes[level, block]
            # These are (groups, labellings, features).
            means = shares[level] @ residuals
            variances = shares[level] @ np.square(residuals)
            variances -= np.square(means)
            weights = self._weights(
                level, block, variances, inflation * (shares[level] @ self.unit_noise[level])
            )
            if factors is not None:
                means -= factors[level, :, :, None] * slopes

            relative_weights = weights / weights.sum(axis=0).clip(np.finfo(float).tiny)
            means -= np.einsum("gbf,gbf->bf", relative_weights, means)
            squares += np.einsum("gbf,gbf,gbf->bf", weights, means, means)
            sloped_weights = weights[:-1] * slopes
            products += sloped_weights * means[:-1]
            sloped_weights *= slopes
            gram += sloped_weights[:, None] * (identity - relative_weights[:-1])
        noise = NOTHING_LEFT * np.einsum("kkbf->bf", gram)
        return Fit(squares, np.moveaxis(products, 0, -1), np.moveaxis(gram, (0, 1), (2, 3)), noise)

    def _weights(self, level: int, block: slice, variances: NDArray, noise: NDArray) -> NDArray:
        """Turn a level's ``variances`` within cells into 1 / u, in place.

        Each cell keeps its own variance, as in Welch's test, and the prior's degrees of freedom are
        shared among the cells. A level that lacks a feature gives it the weight 0. The priors
        are multiplied by the cells' ``noise``, (groups, labellings).
        """
        cells = self._cells
        sizes = cells.sizes[level, :, None, None]
        prior_df = PRIOR_DF / cells.n_groups
        df = sizes - 1 + prior_df
        of_prior = noise[:, :, None] * (prior_df / sizes * self.priors[level, block])
        variances += of_prior
        variances += df / sizes * self.lowering_variances[level, block]
        has_feature = self.slopes[level, block] > NOTHING_LEFT
        return np.divide(df * has_feature / cells.variance_factors[level], variances, out=variances)


class LoweredTable:
    """A table with some log ``changes``, (features, levels, groups), undone."""

    def __init__(
        self, cells: Cells, log_table: LogTable, lowering: CellLowering, changes: NDArray
    ) -> None:
        self._cells = cells
        self._log_table = log_table
        self._lowered = lowering(changes)
        self._further = lowering(changes, _SLOPE_STEP)
        self.prevalences = log_table.sum_by_feature(self._lowered.presence) / log_table.n_samples
        self._means = self._level_means(self._lowered.abundance)
        self._further_means = self._level_means(self._further.abundance)
        # Expectations vary less than real values. All cells get the noise of the noisiest lowering.
        self._lowering_variances = cells.means(self._by_unit(self._lowered.variance)).max(axis=1)

    def abundance(self) -> Part:
        """Compare log(1 + x / c), in which an absent value is 0."""
        values = self._by_unit(self._lowered.abundance)
        slopes = (self._means - self._further_means) / _SLOPE_STEP
        return Part(self._cells, values, self._means, slopes, self._lowering_variances)

    def magnitude(self) -> Part:
        """Compare the same, with an absent value as the mean of its level's present ones.

        A stray gap among large values would otherwise hide their change.
        """
        lowered = self._lowered
        prevalences = self._level_means(lowered.presence)
        if_present = self._means / prevalences.clip(NOTHING_LEFT)
        further_prevalences = self._level_means(self._further.presence)
        further_if_present = self._further_means / further_prevalences.clip(NOTHING_LEFT)
        slopes = prevalences * (if_present - further_if_present) / _SLOPE_STEP

        levels = self._cells.level_of[self._log_table.values.indices]
        features = self._log_table.per_entry(np.arange(self._log_table.n_features))
        values = self._by_unit(lowered.abundance - lowered.presence * if_present[levels, features])
        return Part(self._cells, values, self._means, slopes, self._lowering_variances)

    def _by_unit(self, entries: NDArray) -> sparse.csc_array:
        return sparse.csc_array(self._cells.layout.units.average(self._log_table.matrix(entries)))

    def _level_means(self, entries: NDArray) -> NDArray:
        """Average (entries,) over each cell, and then over its level: (levels, features)."""
        return self._cells.means(self._by_unit(entries)).mean(axis=1)


class CellFactors:
    """The typical feature's interaction, which is taken as a factor on all of a cell's values.

    It is a weighted median over the features that every level has, or over the ``controls``.
    """

    def __init__(self, cells: Cells, part: Part, controls: NDArray | None) -> None:
        self._cells = cells
        is_usable = (part.slopes > NOTHING_LEFT).all(axis=0)
        if controls is not None:
            is_usable &= controls
        slopes = np.where(is_usable, part.slopes, 1)
        variances = (part.variances + part.priors) / np.square(slopes)
        precisions = is_usable / variances.sum(axis=0)
        chosen, self.weights = weights_in_factor(np.sqrt(precisions))
        # Each value in units of a log factor, as (units, chosen features) for each level.
        self._ratios = [
            residuals / slopes[level, chosen]
            for level, residuals in enumerate(part.residuals(chosen))
        ]

    def __call__(self, shares: list[NDArray]) -> NDArray:
        """Return the log factors, as (levels, groups, labellings)."""
        means = np.array(list(map(np.matmul, shares, self._ratios)))
        if not len(self.weights):
            return np.zeros(means.shape[:-1])
        means -= means.mean(axis=0)
        means -= means.mean(axis=1, keepdims=True)
        if self._cells.n_interactions == 1:  # the four cells then differ only in their signs
            signs = np.array([[1, -1], [-1, 1]])
            return signs[:, :, None] * weighted_median(means[0, 0], self.weights)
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
        table = self._without_shared_effect(log_table, totals)
        self._prevalences = table.prevalences
        self._parts = [table.abundance(), table.magnitude()]
        self.factors = CellFactors(cells, self._parts[0], controls)
        n_in_factors = cells.sizes.size * len(self.factors.weights) if compositional else 0
        self.values_per_labelling = max(log_table.n_features, n_in_factors)

    def _without_shared_effect(self, log_table: LogTable, totals: NDArray | None) -> LoweredTable:
        """Find each feature's shared effect by Newton's method, and lower the table by it."""
        cells = self._cells
        lowering = CellLowering(log_table, totals, cells.level_of, cells.layout.labels)
        effects = np.zeros((log_table.n_features, cells.n_groups))
        factors = np.zeros((cells.n_levels, cells.n_groups))
        longest = np.full(log_table.n_features, float(_LONGEST_STEP))
        last_steps = np.zeros(effects.shape)
        for _ in range(_MOST_STEPS):
            table = LoweredTable(cells, log_table, lowering, effects[:, None] + factors)
            steps, factor_steps = self._newton_steps(table.abundance())
            lengths = np.ptp(steps, axis=1)
            usual_length = np.quantile(lengths * table.prevalences, _SHARE_SETTLED)
            if max(usual_length, np.ptp(factor_steps)) < _SMALL_STEP:
                break
            has_overshot = (steps * last_steps).sum(axis=1) < 0
            longest[has_overshot] /= 2
            last_steps = steps * np.minimum(longest * reciprocal(lengths), 1)[:, None]
            effects += last_steps
            factors += factor_steps.clip(-_LONGEST_STEP, _LONGEST_STEP)
        return table

    def _newton_steps(self, part: Part) -> tuple[NDArray, NDArray]:
        """Return what is left of the effects, (features, groups), and factors, (levels, groups)."""
        cells = self._cells
        shares = cells.shares(cells.layout.labels[None])
        factors = np.zeros((cells.n_levels, cells.n_groups, 1))
        if self._is_compositional:
            factors = CellFactors(cells, part, self._controls)(shares)
        effects = np.zeros((part.n_features, cells.n_groups))
        for block in part.blocks(1):
            effects[block, :-1] = part.fit(block, shares, factors).shared_effects()[0]
        return effects - effects.mean(axis=1, keepdims=True), factors[:, :, 0]

    def observed(self) -> NDArray:
        """Return the statistics of the observed labels, as (features,).

        Fitting the shared effect took some of the variance that permutations spread over the cells,
        and none of the observed interaction. The observed labels' prior makes up for that.
        """
        layout = self._cells.layout
        rank = layout.projection.rank
        inflation = rank / (rank - layout.n_contrasts)
        return self._statistics(layout.labels[None], inflation)[0] / _ALLOWANCE

    def __call__(self, labellings: NDArray) -> NDArray:
        return self._statistics(labellings, inflation=1)

    def _statistics(self, labellings: NDArray, inflation: float) -> NDArray:
        """Return ν log(1 + T / ν), which is about a chi-square, as (labellings, features)."""
        shares = self._cells.shares(labellings)
        factors = self.factors(shares) if self._is_compositional else None
        squares = np.zeros((len(labellings), len(self._prevalences)))
        for part in self._parts:
            for block in part.blocks(len(labellings)):
                of_part = part.fit(block, shares, factors, inflation).residual_squares()
                np.maximum(squares[:, block], of_part, out=squares[:, block])
        df = self._cells.df_within + self._cells.n_levels * PRIOR_DF
        return df * np.log1p(squares / df)

    def components(self, statistics: NDArray) -> NDArray:
        """Sum up (labellings, features) as (labellings, 2): many interactions, and the strongest.

        In the sum, only what exceeds the usual size counts. Rare features count little, since their
        statistics are the least like those of their permutations.
        """
        df = self._cells.n_interactions
        excess = (statistics - df - np.sqrt(df)).clip(0)
        return np.column_stack([excess @ np.square(self._prevalences), statistics.max(axis=1)])
