"""What a factor on whole samples does to each feature's scores, and that factor for a labelling.

With a fixed total, one feature's rise pushes all the others down. The typical feature's move is
taken as such a factor, and subtracted.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from .._scores.between_groups import reciprocal
from .._scores.feature_rows import FeatureRows
from .._scores.log_table import LogTable, memberships
from .._scores.omnibus_matrices import sort_keys
from .._scores.projection import NOTHING_LEFT, Projection
from .._scores.regressions import Regression
from .._scores.residual_matrix import CELLS_AT_ONCE, blocks

MIN_FEATURES = 20  # with fewer, the median move is too noisy to call typical
STEP = 0.5  # slopes are measured over a factor of e to minus this
_SURE_TO_SURVIVE = 5  # the log of 150 reads
_MOST_TO_WEIGH = 1000  # more features would not make a median of them more precise
_HEAVIEST = 0.9  # weights stop at this quantile, so that no few features decide the median


class Slopes(NamedTuple):
    """Of each feature's mean score, for a unit of the log factor."""

    rank: NDArray
    presence: NDArray
    magnitude: NDArray


class CommonMove(NamedTuple):
    """The common factor of the observed labels, as each sample's fitted log of it."""

    of_presence: NDArray
    of_logs: NDArray
    presence_slopes: NDArray
    magnitude_slopes: NDArray

    def size(self, is_continuous: bool) -> float:
        """On the log scale: between any two groups, or between the quartiles of a continuous y."""
        ends = [0.25, 0.75] if is_continuous else [0, 1]
        return float(np.ptp(np.quantile([self.of_presence, self.of_logs], ends, axis=1), 0).max())


def less_factor(
    found: Regression,
    presence_slopes: NDArray,
    magnitude_slopes: NDArray,
    of_presence: NDArray,
    of_logs: NDArray,
) -> Regression:
    """Less what the factors, given in orthonormal contrasts, explain. It overwrites ``found``."""
    block, presence, magnitude, gram, _ = found
    presence -= presence_slopes[block, None, None] * of_presence
    magnitude -= magnitude_slopes[block, None, None] * np.einsum("fbkl,bl->fbk", gram, of_logs)
    return found


def survival(table: LogTable, logs: NDArray, rows: NDArray) -> NDArray:
    """The chance that each of these values is still detected, once lowered by c = exp(-STEP).

    A value that is u times its sample's smallest thins as u reads would. It survives with chance
    1 − (1 − c)ᵘ, and is then c times as large, over that chance. A sample without zeros shows no
    limit of detection, and loses nothing.
    """
    limits = table.sample_limits()
    limits[table.sample_counts == np.count_nonzero(table.feature_counts)] = -np.inf
    return -np.expm1(
        np.exp((logs - limits[rows]).clip(max=_SURE_TO_SURVIVE)) * np.log1p(-np.exp(-STEP))
    )


def measure_slopes(table: LogTable, ranks: NDArray, order: NDArray) -> Slopes:
    """From the expected scores of a thinned copy. See ``above_zeros`` and ``by_value``."""
    deviations, ranks = table.deviations[order], ranks[order]
    chance = survival(table, table.entry_logs()[order], table.values.indices[order])
    thinned = deviations - STEP - np.log(chance)

    lowest = table.per_entry(deviations[table.values.indptr[:-1].clip(max=len(order) - 1)])
    places = sort_keys(table, np.minimum(np.maximum(thinned, lowest), deviations))
    new_ranks = np.interp(places, sort_keys(table, deviations), ranks)

    survivors = table.sum_by_feature(chance)
    return Slopes(
        table.sum_by_feature(ranks - chance * new_ranks) / table.n_samples / STEP,
        (table.feature_counts - survivors) / table.n_samples / STEP,
        -table.sum_by_feature(chance * thinned) * reciprocal(survivors) / STEP,
    )


def weighted_median(values: NDArray, weights: NDArray) -> NDArray:
    """Over the last axis. Where the weights split evenly, both neighbours count."""
    order = values.argsort()
    cumulative = (weights / weights.sum())[order].cumsum(axis=-1)
    middle = [(cumulative < 0.5 + slack).sum(axis=-1) for slack in (-NOTHING_LEFT, NOTHING_LEFT)]
    places = np.take_along_axis(order, np.stack(middle, axis=-1), -1)
    return np.take_along_axis(values, places, -1).mean(axis=-1)


class CommonFactor:
    """The median of score over slope, in the half of the features that measure it best.

    With a mask of ``controls``, only those count. ``weights`` says how much each feature does.
    """

    def __init__(
        self,
        columns: sparse.csc_array,
        slopes: NDArray,
        variances: NDArray,
        controls: NDArray | None = None,
    ) -> None:
        steepness = slopes * np.sqrt(reciprocal(variances))
        n_wanted = max(int(np.count_nonzero(variances)) // 2, 1)
        if controls is not None:
            steepness *= controls
        self.weights = np.zeros(len(slopes))
        chosen = self._choose(steepness, n_wanted)
        scaled, self._dtype, self._n_chosen = columns[:, chosen], columns.dtype, len(chosen)
        scaled.data /= np.repeat(slopes[chosen], np.diff(scaled.indptr))
        self._rows = FeatureRows(scaled)

    def _choose(self, steepness: NDArray, n_wanted: int) -> NDArray:
        chosen = np.argsort(-steepness.round(10), kind="stable")[:n_wanted]
        chosen = chosen[steepness[chosen] > 0]
        self.weights[chosen] = 1
        return chosen

    def _typical(self, ratios: NDArray) -> NDArray:
        """Over the last axis. NumPy sorts several times faster than it selects."""
        ordered, length = np.ascontiguousarray(ratios), ratios.shape[-1]
        ordered.sort()
        return (ordered[..., (length - 1) // 2] + ordered[..., length // 2]) / 2

    def along(self, Q: NDArray, labellings: NDArray) -> NDArray:
        """The log factor's coordinates in Q: (labellings, contrasts)."""
        n, n_labellings, width = Q.shape
        if not self._n_chosen:
            return np.zeros((n_labellings, width))
        rows = (self._rows.of(b, Q[0].size) for b in blocks(self._n_chosen, CELLS_AT_ONCE // n))
        columns = Q.reshape(n, -1).astype(self._dtype, copy=False)
        ratios = np.hstack([(block @ columns).T for block in rows]).reshape(n_labellings, width, -1)
        if width == 1:
            return self._typical(ratios)
        # A median depends on the axes, and those of Q are arbitrary: take one for each group.
        groups = memberships(labellings) @ Q.transpose(1, 0, 2)
        return np.einsum("bkg,bg->bk", np.linalg.pinv(groups, 1e-9), self._typical(groups @ ratios))


class WeightedFactor(CommonFactor):
    """A weighted median, in which each feature counts by how precisely it measures the factor."""

    def __init__(
        self,
        columns: sparse.csc_array,
        slopes: NDArray,
        variances: NDArray,
        projection: Projection,
        controls: NDArray | None,
    ) -> None:
        super().__init__(columns, slopes, variances, controls)
        by_unit = self._weights @ self._rows.of(slice(None), 1)
        self._by_unit, self._rank = projection.residuals(by_unit[:, None])[:, 0], projection.rank

    def _choose(self, steepness: NDArray, n_wanted: int) -> NDArray:
        # By a threshold, so that the order of the columns cannot decide between equal weights.
        least = np.sort(steepness)[-_MOST_TO_WEIGH:][0] * (1 - NOTHING_LEFT)
        chosen = np.flatnonzero((steepness >= least) & (steepness > NOTHING_LEFT))
        weights = np.square(steepness[chosen])
        weights = np.minimum(weights, np.quantile(weights, _HEAVIEST) if len(chosen) else 0)
        self._weights = weights / weights.sum()
        self.weights[chosen] = self._weights
        return chosen

    def _typical(self, ratios: NDArray) -> NDArray:
        return weighted_median(ratios, self._weights)

    def variances(self, Q: NDArray) -> NDArray:
        """Of one coordinate, for each labelling: what Q leaves of the units' own factors.

        A unit's factor is the weighted mean of its ratios. A variance that included the difference
        between the groups would hide every finding in a bloom.
        """
        between = np.square(np.tensordot(self._by_unit, Q, 1)).sum(axis=1)
        return (self._by_unit @ self._by_unit - between).clip(0) / max(self._rank - Q.shape[2], 1)
