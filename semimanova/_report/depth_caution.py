"""The caution that sequencing depth differs between groups."""

import numpy as np
from numpy.typing import NDArray
from scipy.stats import rankdata

from .._log_table import memberships
from .._permutation.design import Design
from .._permutation.procedure import permutation_test
from .._scores.between_groups import TIE_TOLERANCE, batch_size
from .._validation.messages import plain
from .._validation.study import Study
from .._warnings import warn
from .cautions import USUAL_LEVEL

_DEPTH_PERMUTATIONS = 199
_SMALLEST_DEPTH_RATIO = 1.02
_GROUPS_SHOWN = 6


def warn_of_depth(study: Study) -> None:
    """If the table holds counts, and their totals differ between groups under the design."""
    if (depths := study.depths) is None:
        return
    study = study.in_groups()
    medians = np.array([np.median(depths[study.labels == k]) for k in range(len(study.classes))])
    if medians.max() <= _SMALLEST_DEPTH_RATIO * medians.min() or not _differ(
        depths, study.plain_design
    ):
        return
    order = np.argsort(medians, kind="stable")
    if len(order) > _GROUPS_SHOWN:
        order = np.r_[order[: _GROUPS_SHOWN // 2], order[-_GROUPS_SHOWN // 2 :]]
    listed = ", ".join(f"{medians[k]:,.0f} in {plain(study.classes[k])!r}" for k in order)
    warn(
        "depth",
        f"Depth differs between groups: the median total of the counts is {listed}. A deeper "
        "sample shows more features, even after dividing by its total, so depth alone can give a "
        "small p-value. If these are reads, pass the counts through "
        "semimanova.preprocessing.Rarefier. If the total is itself a finding, as with animals in "
        "a trap, the result stands.",
    )


def _differ(depths: NDArray, design: Design) -> bool:
    # Logs see a shallow group of any size; ranks are not thrown by one failed sample.
    summaries = np.column_stack([np.log1p(depths), rankdata(depths)])
    summaries = (summaries - summaries.mean(axis=0)) / summaries.std(axis=0)

    def between(labellings: NDArray) -> NDArray:
        members = memberships(labellings)
        sums = np.square(members @ summaries) / members.sum(axis=2, keepdims=True)
        return sums.sum(axis=1).max(axis=1, keepdims=True)

    outcome = permutation_test(
        between,
        design,
        n_permutations=_DEPTH_PERMUTATIONS,
        seed=0,
        batch_size=min(50, batch_size(len(depths), design.labels.max() + 1)),
        tolerance=TIE_TOLERANCE,
        stop_after=int(USUAL_LEVEL * (_DEPTH_PERMUTATIONS + 1)) + 1,
    )
    return outcome.pvalues[0] <= USUAL_LEVEL
