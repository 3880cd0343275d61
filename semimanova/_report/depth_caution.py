"""The caution that sequencing depth differs between groups."""

import numpy as np
from numpy.typing import NDArray
from scipy.stats import rankdata

from .._permutation.procedure import permutation_test
from .._scores.between_groups import TIE_TOLERANCE, batch_size, reciprocal
from .._scores.projection import contrasts
from .._validation.messages import plain
from .._validation.study import Study
from .._warnings import warn
from .cautions import USUAL_LEVEL

_DEPTH_PERMUTATIONS = 199
_SMALLEST_DIFFERENCE = 0.02  # on the log scale
_GROUPS_SHOWN = 6


def warn_of_depth(study: Study) -> None:
    """If the table holds counts, and their totals follow y under the study's own design."""
    if (depths := study.depths) is None:
        return
    groups = study.in_groups()
    medians = np.array([np.median(depths[groups.labels == k]) for k in range(len(groups.classes))])
    # A rarefied table's shares can hide the depth of a few rows, whose counts share a factor.
    offsets = np.abs(np.log1p(np.r_[medians, depths]) - np.log1p(np.median(depths)))
    is_level = offsets <= _SMALLEST_DIFFERENCE / 2
    if (is_level[: len(medians)].all() and is_level.mean() > 0.8) or not _follows_y(depths, study):
        return
    order = np.argsort(medians, kind="stable")
    if len(order) > _GROUPS_SHOWN:
        order = np.r_[order[: _GROUPS_SHOWN // 2], order[-_GROUPS_SHOWN // 2 :]]
    listed = ", ".join(f"{medians[k]:,.0f} in {plain(groups.classes[k])!r}" for k in order)
    where = "along y" if study.is_continuous else "between groups"
    where += ", within strata" * (study.projection.n_strata > 1)
    where += ", given the covariates" * study.is_adjusted
    warn(
        "depth",
        f"Depth differs {where}: the median total of the counts is {listed}. A deeper sample shows "
        "more features, even after dividing by its total, so depth alone can give a small p-value. "
        "If these are reads, pass the counts through semimanova.preprocessing.Rarefier. If the "
        "total is itself a finding, as with animals in a trap, the result stands.",
    )


def _follows_y(depths: NDArray, study: Study) -> bool:
    units, projection = study.units, study.projection
    # Logs see a shallow group of any size; ranks are not thrown by one failed sample.
    summaries = np.column_stack([np.log1p(depths), rankdata(depths)])
    summaries = projection.residuals(units.average(summaries))
    scales = projection.rank * reciprocal(np.square(summaries).sum(axis=0))
    Q = contrasts(study.labels[None, units.first], study.levels, projection)[:, 0]
    if np.ptp(Q @ (Q.T @ summaries[:, 0])) < _SMALLEST_DIFFERENCE:
        return False

    def explained(labellings: NDArray) -> NDArray:
        Q = contrasts(labellings[:, units.first], study.levels, projection)
        sums = np.square(np.tensordot(Q, summaries, (0, 0))).sum(axis=1)
        return (sums * scales).max(axis=1, keepdims=True)

    outcome = permutation_test(
        explained,
        study.design,
        n_permutations=_DEPTH_PERMUTATIONS,
        seed=0,
        batch_size=min(50, batch_size(len(depths), study.n_contrasts + 1)),
        tolerance=TIE_TOLERANCE,
        stop_after=int(USUAL_LEVEL * (_DEPTH_PERMUTATIONS + 1)) + 1,
    )
    return outcome.pvalues[0] <= USUAL_LEVEL
