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

_DECIDING_SHARE = 0.7  # of a difference; each sample of the smallest useful group gives a quarter
# A unit is odd if it decides this many of the findings, and this share of them.
_FEWEST_FINDINGS = 3
_SHARE_OF_FINDINGS = 0.1
# A weak unit has fewer features than its group's median, by both of these margins.
_LEAST_WEAKNESS = 0.1  # on the log scale
_WEAK_SCORE = 4  # in standard deviations


def deciding_units(
    layout: Layout, *parts: sparse.csc_array, together: NDArray | None = None
) -> NDArray:
    """Find the unit that gives most of each column's difference between groups, or -1 if none.

    Each of the ``parts`` is (samples, columns), and counts in units of its variance. The result is
    (columns,). The units that ``together`` lists count as one, and the first stands for them.
    A group of one is left aside: all that it shows rests on it, and another caution says so.
    """
    labels = layout.labels[layout.units.first]
    Q = contrasts(labels[None], layout.levels, layout.projection)[:, 0]
    is_alone = np.bincount(labels)[labels] == 1
    n_samples, n_columns = parts[0].shape
    deciding = np.full(n_columns, -1)
    for block in blocks(n_columns, CELLS_AT_ONCE // n_samples):
        contributions = np.zeros((len(labels), block.stop - block.start))
        for part in parts:
            contributions += _contributions(layout, Q, part[:, block].toarray())
        between = contributions.sum(axis=0)
        if not layout.is_continuous:
            contributions[is_alone] = 0
        if together is not None:
            contributions[together] = contributions[together].sum(axis=0)
        is_decided = contributions.max(axis=0) > _DECIDING_SHARE * between + NOTHING_LEFT
        deciding[block] = np.where(is_decided, contributions.argmax(axis=0), -1)
    return deciding


def _contributions(layout: Layout, Q: NDArray, values: NDArray) -> NDArray:
    """Split the share of each column's variance that lies between groups among the units.

    ``Q`` is (units, contrasts), ``values`` is (samples, columns), and the result (units, columns).
    """
    residuals = layout.projection.residuals(layout.units.average(values))
    fitted = Q @ (Q.T @ residuals)
    totals = np.square(residuals).sum(axis=0)
    totals[totals <= NOTHING_LEFT] = 0
    return residuals * fitted * reciprocal(totals)


def warn_of_odd_sample(study: Study, log_table: LogTable, is_found: NDArray) -> None:
    """Warn if many findings rest on the same unit, or on the weak units together.

    Each finding is judged by the feature's presence and its log(1 + x / c).
    """
    found = np.flatnonzero(is_found)
    if len(found) < _FEWEST_FINDINGS or not log_table.values.nnz:
        return
    weak = _weak_units(study, log_table)
    abundance = log_table.abundance()[:, found]
    presence = log_table.indicators()[:, found]
    deciding = deciding_units(study, abundance, presence, together=weak)
    n_decided = np.bincount(deciding[deciding >= 0], minlength=study.units.n)
    needed = max(_FEWEST_FINDINGS, _SHARE_OF_FINDINGS * len(found))
    odd = np.flatnonzero(n_decided >= needed)
    if not len(odd):
        return

    # One weak unit stands for them all, so all are named.
    named_units = np.union1d(odd, weak) if np.isin(weak, odd).any() else odd
    unit_of = study.units.to_samples(np.arange(study.units.n))
    rows = np.flatnonzero(np.isin(unit_of, named_units)).tolist()
    noun = "samples" if len(rows) > 1 else "sample"
    warn(
        Cause.EMPTY_SAMPLES,
        f"{n_decided[odd].sum():,} of the {len(found):,} findings rest mostly on the {noun} "
        f"{first_few(study.names.of_samples(rows))}, and not on the whole group. A weak run or a "
        "foreign sample gives such false findings, above all in a small group beside a large one. "
        "Look at plot.samples and plot.depth, and test again without any sample that failed.",
    )


def _weak_units(study: Study, log_table: LogTable) -> NDArray:
    """Find the units that have far fewer features than the others of their group."""
    labels = study.in_groups().labels[study.units.first]
    log_richness = np.log1p(study.units.average(log_table.sample_counts))
    medians = ndimage.median(log_richness, labels, np.arange(labels.max() + 1))
    deficits = medians[labels] - log_richness
    spread = stats.median_abs_deviation(deficits, scale="normal")
    return np.flatnonzero(deficits > max(_LEAST_WEAKNESS, _WEAK_SCORE * spread))
