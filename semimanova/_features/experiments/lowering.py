"""What a table is expected to become once the effect of y that all levels share is taken out.

Within each level, every group is lowered until it meets the group in which the feature is lowest.
Nothing is raised, since a value that fell below detection cannot be brought back.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..._scores.log_table import LogTable
from ..fold_changes.between_groups import Measurements
from ..fold_changes.lowering import FeatureLimits, lower_amounts, lower_reads

_AT_THE_SAMPLE_LIMIT = FeatureLimits(logs=np.zeros((1, 1)), softness=np.ones((1, 1)))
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
        limits = Measurements.of(log_table, totals).limits

        if totals is None:
            self._logs = (log_table.entry_logs() - limits[samples]).clip(max=_LARGEST_LOG)
            self._counts = _as_counts(self._logs)
            # A sample keeps its place among those of its cell, since all cells have deep ones.
            typical_limits = np.array([np.median(limits[in_cell]) for in_cell in cells])
            nominal_limits = typical_limits[cell_of]
        else:
            self._counts = log_table.values.data
            nominal_limits = limits
        coarsest = np.array([nominal_limits[in_cell].max() for in_cell in cells])
        self._coarsest = coarsest.reshape(-1, n_groups)  # (levels, groups)
        self._surplus = (coarsest[cell_of] - nominal_limits)[samples]
        self._scales = np.exp((limits - nominal_limits).clip(-_LARGEST_LOG, _LARGEST_LOG))[samples]
        features = log_table.per_entry(np.arange(log_table.n_features))
        self._places = features * len(cells) + cell_of[samples]

    def __call__(self, changes: NDArray, further: float = 0) -> Lowered:
        """Undo the log ``changes``, (features, levels, groups), and lower all by ``further``."""
        limits = self._coarsest - changes
        by_cell = limits.max(axis=2, keepdims=True) - limits + further
        by = by_cell.ravel()[self._places] + self._surplus
        if self._counts is None:
            presence, _, logs = lower_amounts(self._logs[None], by[None], _AT_THE_SAMPLE_LIMIT)
            values = np.exp(logs[0])
            presence = presence[0]
            counting_variance = 0.0
        else:
            presence, _, logs = lower_reads(self._counts, by)
            values = np.expm1(logs)
            counting_variance = -np.expm1(-by) * (values - 1).clip(0) * np.exp(-2 * logs)
        if_present = np.log1p(values * self._scales)
        variance = presence * ((1 - presence) * np.square(if_present) + counting_variance)
        return Lowered(presence * if_present, presence, variance)


def _as_counts(logs: NDArray) -> NDArray | None:
    """Return the values in units of their sample's smallest, if they are counts of that unit.

    A count of 4 that is halved may become anything from 0 to 4. An amount becomes 2.
    """
    multiples = np.exp(logs)
    telling = multiples[(multiples > 1 + _NEARLY_WHOLE) & (multiples < _LARGEST_MULTIPLE)]
    is_whole = np.abs(telling - telling.round()) < _NEARLY_WHOLE
    are_counts = np.count_nonzero(is_whole) > _SHARE_WHOLE * len(telling)
    return multiples if are_counts else None
