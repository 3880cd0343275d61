"""Every feature's fold change in one comparison, a block of features at a time."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from .evidence import Evidence, Presence, moderated_variances, priors_of, weigh
from .intervals import Intervals
from .lowering import ROUNDING, FeatureLimits
from .regression import Slope
from .search import find_intervals

ENTRIES_AT_ONCE = 2**15  # so that a block's arrays stay in the processor's cache
_ALL_BUT_LOST = 6  # this far below the limit, on the log scale, a value is as good as lost
# A table's limit is the level under which this share of its gaps lie. It starts with the weight of
# a few gaps at the samples' own limits, so that a stray zero in a bright feature does not move it.
_SHARE_OF_GAPS = 0.75
_PRIOR_SHARE_MISSING = 0.01
_BLUR = 0.6  # of a threshold, in standard deviations: a normal tail falls about so fast
_JUST_ABOVE_LIMIT = 1e-6  # this far above the samples' limits, a feature counts as having its own
_FEW_VALUES = 6  # a sample with only this many present values says little about its limit
_LEAST_SOFTNESS = 0.05


class Levels(NamedTuple):
    """A summary of each feature's present values, in arrays of shape (features,).

    The values are logs over the limit that the samples are brought to.
    """

    smallest: NDArray
    mean: NDArray
    largest: NDArray
    share_lowest: NDArray  # the share of the samples in which no other value is smaller

    @classmethod
    def of(cls, logs: NDArray, by: NDArray, n_samples: int) -> "Levels":
        """Summarize ``logs`` over the samples' own limits, once they are lowered ``by`` so much.

        Both are (features, entries), with -inf for absent. An absent feature's levels are 0.
        """
        is_present = logs > -np.inf
        share_lowest = np.count_nonzero(is_present & (logs <= ROUNDING), axis=1) / n_samples
        counts = is_present.sum(axis=1)
        logs = logs - by
        smallest = logs.min(axis=1, where=is_present, initial=np.inf)
        mean = logs.sum(axis=1, where=is_present) / counts.clip(min=1)
        largest = logs.max(axis=1, initial=0)
        smallest = np.where(counts > 0, smallest, 0)
        return cls(smallest, mean, largest, share_lowest)


class Block(Protocol):
    """Some features of a comparison."""

    features: NDArray

    def levels(self) -> Levels: ...

    def compare(
        self, rows: NDArray, changes: NDArray, limits: FeatureLimits
    ) -> tuple[Slope, Presence]:
        """Return the differences left in some ``rows``, once log fold ``changes`` are undone."""


def estimate(blocks: Callable[[], Iterator[Block]], share_missing: NDArray) -> Intervals:
    """Estimate each feature's log fold change, and its 95% limits.

    A first pass over the ``blocks`` compares the groups as they are. What it finds in all features
    gives each its prior variance and its limit. A second pass searches for the fold changes.

    ``share_missing``, (features,), is each feature's share of zeros. A feature that is in no block
    may have any change.
    """
    n_features = len(share_missing)
    # A feature without gaps shows no limit of detection.
    limit_logs = np.where(share_missing > 0, 0, -np.inf)
    limits = FeatureLimits(limit_logs[:, None], np.ones((n_features, 1)))
    magnitude, levels = _survey(blocks(), limits)
    priors = priors_of(magnitude, levels.mean)
    has_magnitude = magnitude.information > 0

    # A feature that one group lacks may have a limit of its own, just under its smallest value.
    is_lacking = ~has_magnitude & (share_missing > 0)
    highest = _highest_limit(levels.smallest, np.square(share_missing) * has_magnitude)
    ties = levels.share_lowest.sum() - 1  # for a sample's smallest value, on average
    # Without ties, a sample's smallest value may be one feature's fall, and no finer limit for all.
    lowest = 0 if ties >= 1 else _JUST_ABOVE_LIMIT
    limit_logs[is_lacking] = levels.smallest[is_lacking].clip(lowest, max(highest, lowest))
    softness = softness_of_limits(moderated_variances(magnitude, priors), ties, share_missing)
    limits = FeatureLimits(limit_logs[:, None], softness[:, None])

    reach = levels.largest + _ALL_BUT_LOST
    infinite = np.full(n_features, np.inf)
    intervals = np.array([np.zeros(n_features), -infinite, infinite, reach])  # a row for each field
    for block in blocks():
        features = block.features
        weigher = partial(_weigh, block, limits.take(features), priors[features])
        intervals[:, features] = find_intervals(weigher, reach[features], has_magnitude[features])
    return Intervals(*intervals)


def _survey(blocks: Iterator[Block], limits: FeatureLimits) -> tuple[Slope, Levels]:
    """Return every feature's difference in magnitude, with no change undone, and its levels."""
    n_features = len(limits.logs)
    magnitude = np.zeros((len(Slope._fields), n_features))
    levels = np.zeros((len(Levels._fields), n_features))
    for block in blocks:
        features = block.features
        rows = np.arange(len(features))
        no_changes = np.zeros(len(features))
        magnitude[:, features] = block.compare(rows, no_changes, limits.take(features))[0]
        levels[:, features] = block.levels()
    return Slope(*magnitude), Levels(*levels)


def _weigh(
    block: Block, limits: FeatureLimits, priors: NDArray, rows: NDArray, changes: NDArray
) -> Evidence:
    """Weigh the evidence about candidate log fold ``changes`` for some ``rows`` of a block."""
    magnitude, presence = block.compare(rows, changes, limits.take(rows))
    return weigh(magnitude, presence, priors[rows])


def _highest_limit(smallest: NDArray, weights: NDArray) -> float:
    """Return how far above the samples' limits features still go missing, as a log.

    A feature that one group lacks has nothing else to show how far it fell. It may have a limit of
    its own just under its smallest value, but hardly above where the other features have theirs.
    The result is a weighted quantile of the ``smallest`` logs. Both arguments are (features,).
    """
    order = np.argsort(smallest)
    levels = np.r_[0, smallest[order]]
    prior_weight = _PRIOR_SHARE_MISSING * np.count_nonzero(smallest)
    cumulative = np.r_[prior_weight, weights[order]].cumsum()
    position = np.searchsorted(cumulative, _SHARE_OF_GAPS * cumulative[-1])
    return max(float(levels[position]), 0)


def softness_of_limits(variances: NDArray, ties: float, share_missing: NDArray) -> NDArray:
    """Return how gradually each feature's values are lost below the limit, as (features,).

    An instrument's threshold is sharp, and only the noise blurs it. Where things are counted, the
    chance of seeing one is in proportion to its amount. That shows in ``ties`` for a sample's
    smallest value. It is also assumed if samples have so few values that their smallest say little.
    """
    values_in_a_sample = max(np.sum(1 - share_missing), 1)
    from_counting = max(ties, _FEW_VALUES / values_in_a_sample)
    from_noise = _BLUR * np.sqrt(variances)
    return np.maximum(from_noise, from_counting).clip(_LEAST_SOFTNESS, 1)
