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
from .._scores.residual_matrix import CELLS_AT_ONCE, blocks

MIN_FEATURES = 20  # with fewer, the median move is too noisy to call typical
_STEP = 0.5  # slopes are measured over a factor of e to minus this


class Slopes(NamedTuple):
    """Of each feature's mean score, for a unit of the log factor."""

    rank: NDArray
    presence: NDArray
    magnitude: NDArray


def measure_slopes(table: LogTable, ranks: NDArray, order: NDArray) -> Slopes:
    """From the expected scores of a thinned copy. See ``above_zeros`` and ``by_value``.

    A value that is u times its sample's smallest thins as u reads would. It survives with chance
    1 − (1 − c)ᵘ, and is then c times as large, over that chance. A sample without zeros shows no
    limit of detection, and loses nothing.
    """
    rows, kept = table.values.indices[order], np.exp(-_STEP)
    deviations, ranks = table.deviations[order], ranks[order]
    logs = deviations + table.per_entry(table.means)
    limits = np.full(table.n_samples, np.inf)
    np.minimum.at(limits, rows, logs)
    limits[table.sample_counts == np.count_nonzero(table.feature_counts)] = -np.inf
    survival = -np.expm1(np.exp((logs - limits[rows]).clip(max=5)) * np.log1p(-kept))
    thinned = deviations - _STEP - np.log(survival)

    lowest = table.per_entry(deviations[table.values.indptr[:-1].clip(max=len(logs) - 1)])
    places = sort_keys(table, np.minimum(np.maximum(thinned, lowest), deviations))
    new_ranks = np.interp(places, sort_keys(table, deviations), ranks)

    survivors = table.sum_by_feature(survival)
    return Slopes(
        table.sum_by_feature(ranks - survival * new_ranks) / table.n_samples / _STEP,
        (table.feature_counts - survivors) / table.n_samples / _STEP,
        -table.sum_by_feature(survival * thinned) * reciprocal(survivors) / _STEP,
    )


class CommonFactor:
    """The median of score over slope, in the half of the features that measure it best."""

    def __init__(self, columns: sparse.csc_array, slopes: NDArray, variances: NDArray) -> None:
        steepness = slopes * np.sqrt(reciprocal(variances))
        half = max(np.count_nonzero(variances) // 2, 1)
        chosen = np.argsort(-steepness.round(10), kind="stable")[:half]
        chosen = chosen[steepness[chosen] > 0]
        scaled, self._dtype, self._n_chosen = columns[:, chosen], columns.dtype, len(chosen)
        scaled.data /= np.repeat(slopes[chosen], np.diff(scaled.indptr))
        self._rows = FeatureRows(scaled)

    def along(self, Q: NDArray, labellings: NDArray) -> NDArray:
        """The log factor's coordinates in Q: (labellings, contrasts)."""
        n, n_labellings, width = Q.shape
        if not self._n_chosen:
            return np.zeros((n_labellings, width))
        rows = (self._rows.of(b, Q[0].size) for b in blocks(self._n_chosen, CELLS_AT_ONCE // n))
        columns = Q.reshape(n, -1).astype(self._dtype, copy=False)
        ratios = np.hstack([(block @ columns).T for block in rows]).reshape(n_labellings, width, -1)
        if width == 1:
            return _median(ratios)
        # A median depends on the axes, and those of Q are arbitrary: take one for each group.
        groups = memberships(labellings) @ Q.transpose(1, 0, 2)
        return np.einsum("bkg,bg->bk", np.linalg.pinv(groups, 1e-9), _median(groups @ ratios))


def _median(values: NDArray) -> NDArray:
    """Over the last axis. NumPy sorts several times faster than it selects."""
    ordered, length = np.ascontiguousarray(values), values.shape[-1]
    ordered.sort()
    return (ordered[..., (length - 1) // 2] + ordered[..., length // 2]) / 2
