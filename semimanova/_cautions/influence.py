"""Differences that rest on odd samples, such as weak runs in a small group beside a large one."""

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage, sparse, stats

from .._base.messages import first_few
from .._base.numerics import reciprocal
from .._scores.log_table import LogTable
from .._scores.projection import NOTHING_LEFT, contrasts
from .._scores.residual_matrix import CELLS_AT_ONCE, blocks
from .._study.layout import Layout
from .._study.study import Study
from .causes import Cause
from .record import warn

_MOST_OF_IT = 0.7  # of a difference. Each sample of the smallest useful group gives about a quarter
_FEWEST_FINDINGS, _SHARE_OF_FINDINGS = 3, 0.1
# A weak unit has fewer features than its group's median: on the log scale, by this much and by so
# many standard deviations.
_LEAST_WEAKNESS, _WEAK_SCORE = 0.1, 4


def deciding_units(
    layout: Layout, *parts: sparse.csc_array, together: NDArray | None = None
) -> NDArray:
    """For each column, the unit that gives most of the difference between the groups, or -1.

    Each of the ``parts`` is (samples, columns), and counts in units of its own variance.
    A group of one is left aside: all that it shows rests on it, and it has its own caution.
    The units that ``together`` lists count as one, and the first stands for them.
    """
    labels = layout.labels[layout.units.first]
    Q = contrasts(labels[None], layout.levels, layout.projection)[:, 0]
    is_alone = (np.bincount(labels)[labels] == 1) & (not layout.is_continuous)
    n_samples, n_columns = parts[0].shape
    deciding = np.full(n_columns, -1)
    for block in blocks(n_columns, CELLS_AT_ONCE // n_samples):
        contributions = np.zeros((len(labels), block.stop - block.start))
        for part in parts:
            residuals = layout.projection.residuals(layout.units.average(part[:, block].toarray()))
            totals = np.square(residuals).sum(axis=0)
            scales = reciprocal(totals * (totals > NOTHING_LEFT))
            # Over the units, these add up to the share of the variance between the groups.
            contributions += residuals * (Q @ (Q.T @ residuals)) * scales
        between = contributions.sum(axis=0)
        contributions[is_alone] = 0
        if together is not None:
            contributions[together] = contributions[together].sum(axis=0)
        is_decided = contributions.max(axis=0) > _MOST_OF_IT * between + NOTHING_LEFT
        deciding[block] = np.where(is_decided, contributions.argmax(axis=0), -1)
    return deciding


def warn_of_odd_sample(study: Study, table: LogTable, is_found: NDArray) -> None:
    """Warn if many findings rest on the same unit, or on the weak units together.

    That is judged in their presence and their log(1 + x / c).
    """
    if np.count_nonzero(is_found) < _FEWEST_FINDINGS or not table.values.nnz:
        return
    found = np.flatnonzero(is_found)
    weak = _weak_units(study, table)
    parts = table.abundance()[:, found], table.indicators()[:, found]
    deciding = deciding_units(study, *parts, together=weak)
    counts = np.bincount(deciding[deciding >= 0], minlength=study.units.n)
    odd = np.flatnonzero(counts >= max(_FEWEST_FINDINGS, _SHARE_OF_FINDINGS * len(deciding)))
    if not len(odd):
        return
    named = np.union1d(odd, weak) if np.isin(weak, odd).any() else odd
    rows = np.isin(study.units.to_samples(np.arange(study.units.n)), named)
    names = first_few(study.names.of_samples(np.flatnonzero(rows).tolist()))
    warn(
        Cause.EMPTY_SAMPLES,
        f"{counts[odd].sum():,} of the {len(deciding):,} findings rest mostly on the sample"
        f"{'s' if rows.sum() > 1 else ''} {names}, and not on the whole group. A weak run or a "
        "foreign sample gives such false findings, above all in a small group beside a large one. "
        "Look at plot.samples and plot.depth, and test again without any sample that failed.",
    )


def _weak_units(study: Study, table: LogTable) -> NDArray:
    """The positions of the units that have far fewer features than the others of their group."""
    labels = study.in_groups().labels[study.units.first]
    richness = np.log1p(study.units.average(table.sample_counts))
    deficits = ndimage.median(richness, labels, np.arange(labels.max() + 1))[labels] - richness
    spread = stats.median_abs_deviation(deficits, scale="normal")
    return np.flatnonzero(deficits > max(_LEAST_WEAKNESS, _WEAK_SCORE * spread))
