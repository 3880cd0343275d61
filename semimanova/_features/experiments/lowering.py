"""What a table is expected to become once the effect of y that all levels share is taken out.

Within each level, every group is lowered until it meets the group in which the feature is lowest.
Nothing is raised, since a value that fell below detection cannot be brought back.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..._scores.log_table import LogTable, memberships
from ..fold_changes.between_groups import Measurements
from ..fold_changes.estimation import softness_of_limits
from ..fold_changes.lowering import ROUNDING, FeatureLimits, lower_amounts, lower_reads

_NOISE_AT_A_LIMIT = 0.03  # a variance of logs, which blurs even an instrument's threshold
_SHARE_OF_LIMITS = 0.95  # not all, as a stray gap in a bright feature is no limit
_LARGEST_LOG = 300  # of a value over its limit, which keeps it and its square finite
# Counts, and their shares, are whole multiples of a sample's smallest value. Rounding hides that
# in larger ones, and by chance a tenth of any values are this close to one.
_LARGEST_MULTIPLE = 50
_NEARLY_WHOLE = 0.05
_SHARE_WHOLE = 0.7


class Lowered(NamedTuple):
    """The expectations of the present values, each (entries,)."""

    abundance: NDArray  # of log(1 + x / c), with c the limit of detection of the level
    presence: NDArray
    variance: NDArray  # what a real, random lowering would give the abundance


class CellLowering:
    """Lowers the cells of a table. ``level_of`` and ``group_of`` are (samples,).

    With ``totals``, the samples of a level are also brought to the depth of its shallowest.
    Otherwise they are brought to the typical limit of detection of its coarsest cell.
    """

    def __init__(
        self, log_table: LogTable, totals: NDArray | None, level_of: NDArray, group_of: NDArray
    ) -> None:
        samples = log_table.values.indices
        n_groups = group_of.max() + 1
        cell_of = level_of * n_groups + group_of
        cells = [cell_of == cell for cell in range(cell_of.max() + 1)]
        features = log_table.per_entry(np.arange(log_table.n_features))
        self._places = features * len(cells) + cell_of[samples]  # in (features, cells)

        logs = log_table.entry_logs()
        sample_limits = Measurements.of(log_table, totals).limits
        limits = sample_limits[samples]
        if totals is None:
            self._counts = _as_counts(logs - limits)
            cell_limits = np.array([np.median(sample_limits[in_cell]) for in_cell in cells])
        else:
            self._counts = log_table.values.data
            cell_limits = np.array([sample_limits[in_cell].max() for in_cell in cells])
        cell_limits = np.tile(cell_limits, (log_table.n_features, 1))

        if self._counts is None:
            self._losses = _losses_of_amounts(log_table, logs - limits)
            feature_limits = _feature_limits(log_table, logs, cell_of)
            cell_limits = np.maximum(cell_limits, feature_limits[:, None])
            limits = np.maximum(limits, feature_limits[features])
            self._logs = (logs - limits).clip(max=_LARGEST_LOG)
        self._cell_limits = cell_limits.reshape(log_table.n_features, -1, n_groups)

        # Reads are thinned to their cell's limit. Other values are only put in units of it.
        coarser_by = (limits - cell_limits.ravel()[self._places]).clip(-_LARGEST_LOG, _LARGEST_LOG)
        self._surplus = 0 if totals is None else -coarser_by
        self._scales = np.exp(coarser_by) if totals is None else 1

    def __call__(self, changes: NDArray, further: float = 0) -> Lowered:
        """Undo the log ``changes``, (features, levels, groups), and lower all by ``further``."""
        limits = self._cell_limits - changes
        by_cell = limits.max(axis=2, keepdims=True) - limits + further
        by = by_cell.ravel()[self._places] + self._surplus
        if self._counts is None:
            presence, _, logs = lower_amounts(self._logs, by, self._losses)
            values = np.exp(logs)
            counting_variance = 0.0
        else:
            presence, _, logs = lower_reads(self._counts, by)
            values = np.expm1(logs)
            counting_variance = -np.expm1(-by) * (values - 1).clip(0) * np.exp(-2 * logs)
        if_present = np.log1p(values * self._scales)
        variance = presence * ((1 - presence) * np.square(if_present) + counting_variance)
        return Lowered(presence * if_present, presence, variance)


def _feature_limits(log_table: LogTable, logs: NDArray, cell_of: NDArray) -> NDArray:
    """Return each feature's smallest log if it has gaps, and else -inf, as (features,).

    The table cannot show where under that value the feature is lost, so nothing under it is used.
    A feature that only whole cells lack shows no limit, and hardly has a higher one than the rest.
    """
    smallest = np.full(log_table.n_features, np.inf)
    np.minimum.at(smallest, log_table.per_entry(np.arange(log_table.n_features)), logs)
    counts = memberships(cell_of[None])[0] @ log_table.indicators()  # (cells, features)
    is_patchy = ((counts > 0) & (counts < np.bincount(cell_of)[:, None])).any(axis=0)
    highest = np.quantile(smallest[is_patchy], _SHARE_OF_LIMITS) if is_patchy.any() else -np.inf
    is_lacking = (counts == 0).any(axis=0)
    return np.select([is_patchy, is_lacking], [smallest, np.minimum(smallest, highest)], -np.inf)


def _losses_of_amounts(log_table: LogTable, logs_over_limit: NDArray) -> FeatureLimits:
    """Say how each of the (entries,) is lost below its limit. A feature without gaps never is."""
    share_missing = 1 - log_table.feature_counts / log_table.n_samples
    ties = np.count_nonzero(logs_over_limit <= ROUNDING) / log_table.n_samples - 1
    softness = softness_of_limits(np.full(1, _NOISE_AT_A_LIMIT), ties, share_missing)
    return FeatureLimits(log_table.per_entry(np.where(share_missing > 0, 0, -np.inf)), softness)


def _as_counts(logs: NDArray) -> NDArray | None:
    """Return the values in units of their sample's smallest, if they are counts of that unit.

    A count of 4 that is halved may become anything from 0 to 4. An amount becomes 2.
    """
    multiples = np.exp(logs.clip(max=_LARGEST_LOG))
    telling = multiples[(multiples > 1 + _NEARLY_WHOLE) & (multiples < _LARGEST_MULTIPLE)]
    is_whole = np.abs(telling - telling.round()) < _NEARLY_WHOLE
    are_counts = np.count_nonzero(is_whole) > _SHARE_WHOLE * len(telling)
    return multiples if are_counts else None
