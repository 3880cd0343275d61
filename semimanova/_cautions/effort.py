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
from .._scores.projection import Projection, contrasts
from .._study.layout import Layout
from .._study.study import Study
from .._study.table import Names
from .causes import Cause
from .record import warn

JUST_ABOVE = 1.001  # so that a p-value at the design's floor counts, despite rounding
_STRICT_LEVEL = 0.01
_FEW_PERMUTATIONS = 199  # enough for a level of 0.01
_CLUSTER_SIZE_PERMUTATIONS = 999
_LARGEST_BATCH = 50  # of permutations; most of these tests stop after the first few
_MOST_GROUPS_LISTED = 6

# The smallest differences that matter, all on the log scale.
_FEWEST_READS = 1000  # smaller totals are often counts of organisms, and then part of the finding
_HARMFUL_SHARE_OF_DEPTH = 0.15
_TIMES_CHANCE = 4
_SMALLEST_DEPTH_RATIO = 0.02
_SMALLEST_SPREAD = 0.2  # totals that only vary more in one group do less harm
_SMALLEST_SIZE_RATIO = 0.1  # of clusters

_RAREFIED_SHARE = 0.8  # of the rows, which have the same depth in a table that was rarefied
ADVICE_ON_DEPTH = (
    "A deeper sample shows more features, even after dividing by its total, so depth alone can "
    "give a small p-value. If these are reads, pass the counts through "
    "semimanova.preprocessing.Rarefier. You can ignore this warning if the totals reflect "
    "biology and not sampling effort, as with animals in a trap. You can also ignore it if you "
    "rarefied and then filtered the features, though filtering first would keep the totals equal."
)

# Samples are worth more than reads: losing a tenth of them must gain the factor e^0.8 in depth, and
# the advice must then still double the depth. Ordinary reads, whose totals have no gap, get none.
_COST_OF_SAMPLES = 8
_WORTHWHILE_GAIN = 2
_MOST_OF_THE_GAIN = 0.8  # so that those that cost most are not named with others that cost little
_LEAVE_OUT_BY_TOTALS = "keep = totals >= {depth}; then use X[keep], y[keep] and totals[keep]"


def warn_of_depth(study: Study, level: float = USUAL_LEVEL) -> None:
    """Warn if the table holds counts, and their totals follow y under the study's design."""
    depths = study.depths
    if depths is None:
        return
    groups = study.in_groups()
    all_groups = range(len(groups.classes))
    medians = np.array([np.median(depths[groups.labels == group]) for group in all_groups])
    if _looks_rarefied(depths, medians):
        return

    logs = np.log1p(depths)
    # Logs see a shallow group of any size; ranks are not thrown by one failed sample.
    if follows_y([logs, rankdata(depths)], study, level, _SMALLEST_DEPTH_RATIO):
        finding = f"the median total of the counts is {_listed(medians, groups, '{:,.0f}')}"
    elif follows_y([np.abs(logs - np.median(logs))], study, _STRICT_LEVEL, _SMALLEST_SPREAD):
        ranges = np.exp([np.ptp(logs[groups.labels == group]) for group in all_groups])
        finding = f"the totals of the counts range {_listed(ranges, groups, '{:,.1f}-fold')}"
    else:
        return

    where = "along y" if study.is_continuous else "between groups"
    if study.projection.n_strata > 1:
        where += ", within strata"
    if study.is_adjusted:
        where += ", given the covariates"
    warn(Cause.DEPTH, f"Depth differs {where}: {finding}. {ADVICE_ON_DEPTH}")


def warn_of_depth_in_distances(
    products: NDArray, depths: NDArray | None, projection: Projection
) -> None:
    """Warn if the distances mostly show depth, which hides the rest even if it does not follow y.

    ``products`` is Gower's matrix, from which the ``projection`` has been removed.
    """
    if depths is None or np.median(depths) < _FEWEST_READS:
        return
    logs = projection.residuals(np.log1p(depths)[:, None])[:, 0]
    trace = np.trace(products)
    if logs.std() < _SMALLEST_SPREAD or trace <= 0:
        return
    share = logs @ products @ logs / (logs @ logs * trace)
    if share >= max(_HARMFUL_SHARE_OF_DEPTH, _TIMES_CHANCE / projection.rank):
        warn(
            Cause.DEPTH,
            f"The total of the counts explains {share:.0%} of the variation in the distances. If "
            "these are reads, that is mostly depth, and it can hide real differences. Rarefy "
            "first, with Rarefier.",
        )


def _looks_rarefied(depths: NDArray, medians: NDArray) -> bool:
    """Whether the ``medians``, (groups,), and most ``depths``, (samples,), are about the same.

    A rarefied table's shares can hide the depth of a few rows, whose counts share a factor.
    """
    typical = np.log1p(np.median(depths))
    tolerance = _SMALLEST_DEPTH_RATIO / 2
    is_typical_group = np.abs(np.log1p(medians) - typical) <= tolerance
    is_typical_sample = np.abs(np.log1p(depths) - typical) <= tolerance
    is_typical = np.concatenate([is_typical_group, is_typical_sample])
    return bool(is_typical_group.all() and is_typical.mean() > _RAREFIED_SHARE)


def warn_of_cluster_sizes(layout: Layout, members: str = "samples") -> None:
    """Warn if the sizes of the clusters follow y. The message calls their rows ``members``."""
    if layout.clusters is None:
        return
    sizes = np.bincount(layout.clusters)
    if np.ptp(sizes) == 0:
        return
    log_sizes = np.log(sizes)[layout.clusters]
    level = strict_level(layout.design)
    if follows_y([log_sizes], layout, level, _SMALLEST_SIZE_RATIO, _CLUSTER_SIZE_PERMUTATIONS):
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


def reachable(level: float, design: Design) -> float:
    """Raise ``level`` to the design's smallest p-value, for a caution about findings in hand."""
    return max(level, JUST_ABOVE * design.floor)


def strict_level(design: Design) -> float:
    """Return 0.01, or else the smallest p-value of a small design, but at most 0.05."""
    return float(np.clip(JUST_ABOVE * design.floor, _STRICT_LEVEL, USUAL_LEVEL))


def _listed(figures: NDArray, groups: Layout, style: str) -> str:
    """List each group's figure in rising order. Of many groups, show the lowest and highest."""
    shown = np.argsort(figures, kind="stable")
    if len(shown) > _MOST_GROUPS_LISTED:
        half = _MOST_GROUPS_LISTED // 2
        shown = np.concatenate([shown[:half], shown[-half:]])
    return ", ".join(
        f"{style.format(figures[group])} in {plain(groups.classes[group])!r}" for group in shown
    )


def follows_y(
    columns: list[NDArray],
    layout: Layout,
    level: float,
    smallest: float,
    n_permutations: int = _FEW_PERMUTATIONS,
) -> bool:
    """Whether any of the ``columns``, each (samples,), is associated with y at this level.

    The permutation test takes the largest share of a column's variance that y explains. It is run
    only if the fitted values of the first column span at least ``smallest``.
    """
    units = layout.units
    projection = layout.projection
    residuals = projection.residuals(units.average(np.column_stack(columns)))  # (units, columns)
    precisions = projection.rank * reciprocal(np.square(residuals).sum(axis=0))
    Q = contrasts(layout.labels[None, units.first], layout.levels, projection)[:, 0]
    fitted = Q @ (Q.T @ residuals[:, 0])
    if np.ptp(fitted) < smallest:
        return False

    def most_explained(labellings: NDArray) -> NDArray:
        Q = contrasts(labellings[:, units.first], layout.levels, projection)
        coefficients = np.tensordot(Q, residuals, (0, 0))  # (labellings, contrasts, columns)
        explained = np.square(coefficients).sum(axis=1)
        return (explained * precisions).max(axis=1, keepdims=True)

    outcome = permutation_test(
        most_explained,
        layout.design,
        Permuting(n_permutations, seed=0, n_jobs=1),
        batch_size=min(_LARGEST_BATCH, batch_size(len(layout.labels), layout.n_contrasts + 1)),
        tolerance=TIE_TOLERANCE,
        stop_after=int(level * (n_permutations + 1)) + 1,
    )
    return outcome.pvalues[0] <= level


def warn_of_waste(
    names: Names, totals: NDArray, *, has_depth: bool, are_given: bool = False
) -> None:
    """Warn if a few shallow samples cost the others most of their reads.

    ``has_depth`` means that the caller is a ``Rarefier``, whose depth can be set. ``are_given``
    means that the ``totals`` came from the user, and are not the sums of the rows.
    """
    order = np.argsort(totals, kind="stable")
    # Repeat, so that a user who follows the advice is not warned again.
    n_left_out = 0
    while n_more := _worth_leaving_out(totals[order[n_left_out:]]):
        n_left_out += n_more
    if not n_left_out:
        return

    depth = int(totals[order[n_left_out]])
    recipe = _LEAVE_OUT_BY_TOTALS if are_given else LEAVE_OUT
    advice = f"leave them out ({recipe.format(depth=depth)})"
    action = "Bringing every sample"
    how_to_silence = ""
    if has_depth:
        advice += f" and use Rarefier({depth})"
        action = "Rarefying"
        how_to_silence = " Setting depth silences this warning."
    discarded = min(1 - totals.min() / totals.mean(), 0.99)  # 100% would mean all
    warn(
        Cause.SHALLOW_SAMPLES,
        f"{action} to the smallest total, {totals.min():,.0f}, discards "
        f"{discarded:.0%} of the reads. The shallowest samples are "
        f"{first_few(names.of_samples(order[:n_left_out]))}. To keep more, {advice}. First "
        "look at y[~keep]. If most of them are from one group, leaving them out would bias the "
        f"comparison, so keep them.{how_to_silence}",
    )


def _worth_leaving_out(ascending: NDArray) -> int:
    """Count the shallowest samples, up to half of all, for whose sake most reads are lost.

    ``ascending`` holds the samples' totals, sorted.
    """
    n_samples = len(ascending)
    reads_kept = n_samples * ascending[0]
    if 2 * reads_kept >= ascending.sum():
        return 0
    most_left_out = max(n_samples // 2, 1)
    depths = ascending[: most_left_out + 1]  # after leaving out 0, 1, 2, ... samples
    costs = _COST_OF_SAMPLES * np.arange(len(depths)) / n_samples
    gains = np.log(depths / depths[0]) - costs
    if gains.max() < np.log(_WORTHWHILE_GAIN):
        return 0
    return int(np.argmax(gains >= _MOST_OF_THE_GAIN * gains.max()))
