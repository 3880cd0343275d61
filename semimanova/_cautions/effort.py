"""Uneven effort: groups with more reads or more samples a subject, and very shallow samples."""

import numpy as np
from numpy.typing import NDArray
from scipy.stats import rankdata

from .._base.messages import USUAL_LEVEL, first_few, plain
from .._base.numerics import reciprocal
from .._input.reads import LEAVE_OUT
from .._permutation.design import Design
from .._permutation.procedure import Permuting, permutation_test
from .._scores.between_groups import TIE_TOLERANCE, batch_size
from .._scores.projection import contrasts
from .._study.layout import Layout
from .._study.study import Study
from .._study.table import Names
from .causes import Cause
from .record import warn

_DEPTH_PERMUTATIONS = 199  # enough for a level of 0.01
_SMALLEST_DIFFERENCE = 0.02  # on the log scale
# Totals that only vary more in one group do less harm, so it takes more to warn of them.
_SMALLEST_SPREAD, _SPREAD_LEVEL = 0.2, 0.01
_SMALLEST_SIZE_RATIO = 0.1  # of clusters, on the log scale
_GROUPS_SHOWN = 6
ADVICE_ON_DEPTH = (
    "A deeper sample shows more features, even after dividing by its total, so depth alone can "
    "give a small p-value. If these are reads, pass the counts through "
    "semimanova.preprocessing.Rarefier. You can ignore this warning if the totals reflect "
    "biology and not sampling effort, as with animals in a trap. You can also ignore it if you "
    "rarefied and then filtered the features, though filtering first would keep the totals equal."
)
_SHARE_LEVEL = 0.8  # of the rows, in a table that was rarefied
JUST_ABOVE = 1.001  # so that a p-value at the design's floor counts, despite rounding
# Samples are worth more than reads: losing a tenth of them must gain the factor e^0.8 in depth, and
# the advice must then still double the depth. Ordinary reads, whose totals have no gap, get none.
_COST_OF_SAMPLES = 8
_WORTHWHILE_GAIN = 2
_MOST_OF_THE_GAIN = 0.8  # so that those that cost most are not named with others that cost little
_LEAVE_OUT_BY_TOTALS = "keep = totals >= {depth}; then use X[keep], y[keep] and totals[keep]"


def warn_of_depth(study: Study) -> None:
    """If the table holds counts, and their totals follow y under the study's own design."""
    if (depths := study.depths) is None:
        return
    groups = study.in_groups()
    medians = np.array([np.median(depths[groups.labels == k]) for k in range(len(groups.classes))])
    # A rarefied table's shares can hide the depth of a few rows, whose counts share a factor.
    offsets = np.abs(np.log1p(np.r_[medians, depths]) - np.log1p(np.median(depths)))
    is_level = offsets <= _SMALLEST_DIFFERENCE / 2
    if is_level[: len(medians)].all() and is_level.mean() > _SHARE_LEVEL:
        return
    logs, where = np.log1p(depths), "along y" if study.is_continuous else "between groups"
    where += ", within strata" * (study.projection.n_strata > 1)
    where += ", given the covariates" * study.is_adjusted
    # Logs see a shallow group of any size; ranks are not thrown by one failed sample.
    if follows_y([logs, rankdata(depths)], study, USUAL_LEVEL, _SMALLEST_DIFFERENCE):
        finding = f"the median total of the counts is {_listed(medians, groups, '{:,.0f}')}"
    elif follows_y([np.abs(logs - np.median(logs))], study, _SPREAD_LEVEL, _SMALLEST_SPREAD):
        ranges = np.exp([np.ptp(logs[groups.labels == k]) for k in range(len(medians))])
        finding = f"the totals of the counts range {_listed(ranges, groups, '{:,.1f}-fold')}"
    else:
        return
    warn(Cause.DEPTH, f"Depth differs {where}: {finding}. {ADVICE_ON_DEPTH}")


def warn_of_cluster_sizes(layout: Layout, members: str = "samples") -> None:
    """An average of more samples shows more features and less noise, whatever its group."""
    if layout.clusters is None or np.ptp(sizes := np.bincount(layout.clusters)) == 0:
        return
    level = strict_level(layout.design)
    if follows_y([np.log(sizes)[layout.clusters]], layout, level, _SMALLEST_SIZE_RATIO, 999):
        groups = layout.in_groups()
        labels = groups.labels[layout.units.first]
        means = np.bincount(labels, sizes) / np.bincount(labels)
        warn(
            Cause.CLUSTER_SIZES,
            f"The number of {members} in a cluster differs between groups: on average "
            f"{_listed(means, groups, '{:.3g}')}. That alone can give a small p-value, as more "
            f"{members} show more features and less noise. Keep the same number of {members} from "
            "each cluster, such as its first.",
        )


def strict_level(design: Design) -> float:
    """0.01, or else the smallest p-value of a small design, as long as that is at most 0.05."""
    return float(np.clip(JUST_ABOVE * design.floor, _SPREAD_LEVEL, USUAL_LEVEL))


def _listed(figures: NDArray, groups: Layout, style: str) -> str:
    order = np.argsort(figures, kind="stable")
    if len(order) > _GROUPS_SHOWN:
        order = np.r_[order[: _GROUPS_SHOWN // 2], order[-_GROUPS_SHOWN // 2 :]]
    return ", ".join(f"{style.format(figures[k])} in {plain(groups.classes[k])!r}" for k in order)


def follows_y(
    columns: list[NDArray],
    layout: Layout,
    level: float,
    smallest: float,
    n_permutations: int = _DEPTH_PERMUTATIONS,
) -> bool:
    """Whether any column does, at this level, with the first differing by ``smallest`` or more."""
    units, projection = layout.units, layout.projection
    summaries = projection.residuals(units.average(np.column_stack(columns)))
    scales = projection.rank * reciprocal(np.square(summaries).sum(axis=0))
    Q = contrasts(layout.labels[None, units.first], layout.levels, projection)[:, 0]
    if np.ptp(Q @ (Q.T @ summaries[:, 0])) < smallest:
        return False

    def explained(labellings: NDArray) -> NDArray:
        Q = contrasts(labellings[:, units.first], layout.levels, projection)
        sums = np.square(np.tensordot(Q, summaries, (0, 0))).sum(axis=1)
        return (sums * scales).max(axis=1, keepdims=True)

    outcome = permutation_test(
        explained,
        layout.design,
        Permuting(n_permutations, seed=0, n_jobs=1),
        batch_size=min(50, batch_size(len(layout.labels), layout.n_contrasts + 1)),
        tolerance=TIE_TOLERANCE,
        stop_after=int(level * (n_permutations + 1)) + 1,
    )
    return outcome.pvalues[0] <= level


def warn_of_waste(
    names: Names, totals: NDArray, *, has_depth: bool, are_given: bool = False
) -> None:
    """The advice leaves a table that gets no more of it.

    A ``Rarefier`` ``has_depth`` to set. Totals that ``are_given`` are not the sums of the rows.
    """
    order, n_left_out = np.argsort(totals, kind="stable"), 0
    while more := _worth_leaving_out(totals[order[n_left_out:]]):
        n_left_out += more
    if n_left_out:
        depth = int(totals[order[n_left_out]])
        step = "Rarefying" if has_depth else "Bringing every sample"
        last = " Setting depth silences this warning." if has_depth else ""
        advice = (_LEAVE_OUT_BY_TOTALS if are_given else LEAVE_OUT).format(depth=depth)
        discarded = min(1 - totals.min() / totals.mean(), 0.99)  # 100% would mean all
        warn(
            Cause.SHALLOW_SAMPLES,
            f"{step} to the smallest total, {totals.min():,.0f}, discards "
            f"{discarded:.0%} of the reads. The shallowest samples are "
            f"{first_few(names.of_samples(order[:n_left_out]))}. To keep more, leave them out "
            f"({advice}){f' and use Rarefier({depth})' * has_depth}. First "
            "look at y[~keep]. If most of them are from one group, leaving them out would bias the "
            "comparison, so keep them." + last,
        )


def _worth_leaving_out(ascending: NDArray) -> int:
    """How many of the shallowest, up to half, if most reads are lost for their sake."""
    n = len(ascending)
    if 2 * n * ascending[0] >= ascending.sum():
        return 0
    depths = ascending[: max(n // 2, 1) + 1]
    gains = np.log(depths / depths[0]) - _COST_OF_SAMPLES * np.arange(len(depths)) / n
    if gains.max() < np.log(_WORTHWHILE_GAIN):
        return 0
    return int(np.argmax(gains >= _MOST_OF_THE_GAIN * gains.max()))
