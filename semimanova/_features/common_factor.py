"""The common factor: how each feature responds to it, and its estimate for any labelling.

With a fixed total, one feature's rise pushes all the others down. The typical feature's change is
taken as such a factor on whole samples, and subtracted.

Q holds the orthonormal contrasts of a batch of labellings, as (units, labellings, contrasts).
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from .._base.numerics import reciprocal
from .._scores.feature_rows import FeatureRows
from .._scores.log_table import LogTable, memberships
from .._scores.omnibus_matrices import sort_keys
from .._scores.projection import NOTHING_LEFT, Projection
from .._scores.regressions import Regression
from .._scores.residual_matrix import CELLS_AT_ONCE, blocks

MIN_FEATURES = 20  # with fewer, the median change is too noisy to call typical
LOG_STEP = 0.5  # slopes are measured by lowering every sample by the factor exp(-LOG_STEP)
_LOG_SURE_TO_SURVIVE = 5  # the log of 150 reads
_MOST_WEIGHTED_FEATURES = 1000  # more would not make their median more precise
_WEIGHT_CAP_QUANTILE = 0.9  # so that no few features decide the median


class Slopes(NamedTuple):
    """The change in each feature's mean scores per unit of the log factor, each (features,)."""

    rank: NDArray
    presence: NDArray
    magnitude: NDArray


class ObservedFactor(NamedTuple):
    """The common factor under the observed labels, and each feature's response to it."""

    of_presence: NDArray  # (samples,): the fitted log factor that is taken out of presence
    of_logs: NDArray  # (samples,): the one that is taken out of the logs
    presence_slopes: NDArray  # (features,)
    magnitude_slopes: NDArray  # (features,)

    def size(self, is_continuous: bool) -> float:
        """Return the largest log factor between two groups, or between the quartiles of y."""
        probabilities = [0.25, 0.75] if is_continuous else [0, 1]
        ends = np.quantile([self.of_presence, self.of_logs], probabilities, axis=1)
        return float(np.ptp(ends, axis=0).max())


def subtract_factor(
    regression: Regression,
    presence_slopes: NDArray,
    magnitude_slopes: NDArray,
    presence_factor: NDArray,
    magnitude_factor: NDArray,
) -> Regression:
    """Subtract slope × factor from the products in ``regression``, in place, and return it.

    The slopes are (features,). The factors are coordinates in Q, as (labellings, contrasts).
    """
    block, presence, magnitude, gram, _ = regression
    presence -= presence_slopes[block, None, None] * presence_factor
    magnitude -= magnitude_slopes[block, None, None] * np.einsum(
        "fbkl,bl->fbk", gram, magnitude_factor
    )
    return regression


def survival_chances(log_table: LogTable, logs: NDArray, samples: NDArray) -> NDArray:
    """Return the chance that each value is still detected, once lowered by c = exp(-LOG_STEP).

    A value that is u times its sample's smallest thins as u reads would. It survives with chance
    1 − (1 − c)ᵘ, and is then c times as large, over that chance. A sample without zeros shows no
    limit of detection, and loses nothing. ``logs``, ``samples`` and the result are (entries,).
    """
    limits = log_table.sample_limits()
    has_no_zeros = log_table.sample_counts == np.count_nonzero(log_table.feature_counts)
    limits[has_no_zeros] = -np.inf
    u = np.exp((logs - limits[samples]).clip(max=_LOG_SURE_TO_SURVIVE))
    log_chance_of_loss = np.multiply(u, np.log1p(-np.exp(-LOG_STEP)), out=u)
    return -np.expm1(log_chance_of_loss)


def measure_slopes(log_table: LogTable, ranks: NDArray, order: NDArray) -> Slopes:
    """Measure each feature's slopes from the expected scores of a thinned copy of the table.

    ``ranks`` comes from ``above_zeros`` and ``order`` from ``by_value``. Both are (entries,).
    """
    values = log_table.values
    deviations = log_table.deviations[order]
    ranks = ranks[order]
    chances = survival_chances(log_table, log_table.entry_logs()[order], values.indices[order])
    thinned = deviations - LOG_STEP - np.log(chances)

    # A thinned value's rank is interpolated among its feature's values before thinning.
    first_entries = values.indptr[:-1].clip(max=len(order) - 1)
    lowest = log_table.per_entry(deviations[first_entries])
    thinned_keys = sort_keys(log_table, np.minimum(np.maximum(thinned, lowest), deviations))
    thinned_ranks = np.interp(thinned_keys, sort_keys(log_table, deviations), ranks)

    n_survivors = log_table.sum_by_feature(chances)
    rank_fall = log_table.sum_by_feature(ranks - chances * thinned_ranks) / log_table.n_samples
    presence_fall = (log_table.feature_counts - n_survivors) / log_table.n_samples
    magnitude_fall = -log_table.sum_by_feature(chances * thinned) * reciprocal(n_survivors)
    return Slopes(
        rank=rank_fall / LOG_STEP,
        presence=presence_fall / LOG_STEP,
        magnitude=magnitude_fall / LOG_STEP,
    )


def weighted_median(values: NDArray, weights: NDArray) -> NDArray:
    """Return the weighted median of ``values``, (..., features), over their last axis.

    ``weights`` is (features,). Where they split evenly, the two middle values are averaged.
    """
    order = values.argsort()
    cumulative = (weights / weights.sum())[order].cumsum(axis=-1)
    lower = (cumulative < 0.5 - NOTHING_LEFT).sum(axis=-1)
    upper = (cumulative < 0.5 + NOTHING_LEFT).sum(axis=-1)
    middle = np.take_along_axis(order, np.stack([lower, upper], axis=-1), -1)
    return np.take_along_axis(values, middle, -1).mean(axis=-1)


def weights_in_factor(standardized_slopes: NDArray) -> tuple[NDArray, NDArray]:
    """Return the features that measure a factor best, and their weights, which add up to 1.

    ``standardized_slopes``, (features,), is each feature's slope over its standard deviation.
    """
    # By a threshold, so that the order of the columns cannot decide between equal weights.
    threshold = np.sort(standardized_slopes)[-_MOST_WEIGHTED_FEATURES:][0] * (1 - NOTHING_LEFT)
    is_chosen = (standardized_slopes >= threshold) & (standardized_slopes > NOTHING_LEFT)
    chosen = np.flatnonzero(is_chosen)
    weights = np.square(standardized_slopes[chosen])
    if len(chosen):
        weights = np.minimum(weights, np.quantile(weights, _WEIGHT_CAP_QUANTILE))
    return chosen, weights / weights.sum()


class CommonFactor:
    """Estimates the log factor as the median over features of score / slope.

    Only the half of the features that measure it best take part, and only the ``controls`` if that
    mask is given. ``scores`` is (units, features), and the other arrays are (features,). The
    attribute ``weights`` says how much each feature counts.
    """

    def __init__(
        self,
        scores: sparse.csc_array,
        slopes: NDArray,
        variances: NDArray,
        controls: NDArray | None = None,
    ) -> None:
        standardized_slopes = slopes * np.sqrt(reciprocal(variances))
        if controls is not None:
            standardized_slopes *= controls
        n_wanted = max(int(np.count_nonzero(variances)) // 2, 1)
        self.weights = np.zeros(len(slopes))
        chosen = self._choose(standardized_slopes, n_wanted)
        self._n_chosen = len(chosen)
        self._dtype = scores.dtype

        ratios = scores[:, chosen]
        ratios.data /= np.repeat(slopes[chosen], np.diff(ratios.indptr))
        self._ratios = FeatureRows(ratios)

    def _choose(self, standardized_slopes: NDArray, n_wanted: int) -> NDArray:
        """Return the positions of the features that take part, and set their ``weights``."""
        chosen = np.argsort(-standardized_slopes.round(10), kind="stable")[:n_wanted]
        chosen = chosen[standardized_slopes[chosen] > 0]
        self.weights[chosen] = 1
        return chosen

    def _median(self, estimates: NDArray) -> NDArray:
        """Return the median of (..., chosen features) over the last axis, which it may reorder."""
        n_chosen = estimates.shape[-1]
        ordered = np.ascontiguousarray(estimates)
        ordered.sort()  # NumPy sorts several times faster than it selects
        return (ordered[..., (n_chosen - 1) // 2] + ordered[..., n_chosen // 2]) / 2

    def coordinates(self, Q: NDArray, labellings: NDArray) -> NDArray:
        """Estimate the log factor's coordinates in Q, as (labellings, contrasts)."""
        n_units, n_labellings, n_contrasts = Q.shape
        if not self._n_chosen:
            return np.zeros((n_labellings, n_contrasts))
        columns = Q.reshape(n_units, -1).astype(self._dtype, copy=False)
        feature_blocks = blocks(self._n_chosen, CELLS_AT_ONCE // n_units)
        ratio_blocks = (self._ratios.of(block, Q[0].size) for block in feature_blocks)
        estimates = np.hstack([(ratios @ columns).T for ratios in ratio_blocks])
        estimates = estimates.reshape(n_labellings, n_contrasts, -1)
        if n_contrasts == 1:
            return self._median(estimates)
        # A median depends on the axes, and those of Q are arbitrary: take one for each group.
        to_groups = memberships(labellings) @ Q.transpose(1, 0, 2)
        from_groups = np.linalg.pinv(to_groups, 1e-9)
        return np.einsum("bkg,bg->bk", from_groups, self._median(to_groups @ estimates))


class WeightedFactor(CommonFactor):
    """Estimates the log factor as a weighted median, in which precise features count most."""

    def __init__(
        self,
        scores: sparse.csc_array,
        slopes: NDArray,
        variances: NDArray,
        projection: Projection,
        controls: NDArray | None,
    ) -> None:
        super().__init__(scores, slopes, variances, controls)
        unit_factors = self._chosen_weights @ self._ratios.of(slice(None), 1)
        self._unit_factors = projection.residuals(unit_factors[:, None])[:, 0]
        self._rank = projection.rank

    def _choose(self, standardized_slopes: NDArray, n_wanted: int) -> NDArray:
        chosen, self._chosen_weights = weights_in_factor(standardized_slopes)
        self.weights[chosen] = self._chosen_weights
        return chosen

    def _median(self, estimates: NDArray) -> NDArray:
        return weighted_median(estimates, self._chosen_weights)

    def variances(self, Q: NDArray) -> NDArray:
        """Estimate the variance of one coordinate of the log factor, as (labellings,).

        It is the variance within groups of the units' factors, each the weighted mean of a unit's
        score / slope. One that included the difference between the groups would hide every finding
        in a bloom.
        """
        total = self._unit_factors @ self._unit_factors
        between = np.square(np.tensordot(self._unit_factors, Q, 1)).sum(axis=1)
        df = max(self._rank - Q.shape[2], 1)
        return (total - between).clip(0) / df
