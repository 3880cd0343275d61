"""What the follow-up tests cannot reach or tell, or may misstate."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._log_table import LogTable
from .._messages import USUAL_LEVEL, first_few
from .._permutation.design import Design
from .._permutation.multiplicity import holm
from .._scores.common_factor import MIN_FEATURES
from .._scores.projection import contrasts
from .._study import Study
from .causes import Cause
from .effort import follows_y, strict_level
from .record import has_warned_of

_LARGEST_FACTOR = 3
_DISTANT_CENTRES = 0.05  # the share of the variance between groups, beyond chance


def warn_of_fdr_floor(found: dict[str, NDArray], study: Study, n_permutations: int) -> None:
    """Only where it bites: the family-wise test finds a feature, and ``fdr_pvalue`` none."""
    design, n_features = study.design, len(found["pvalue"])
    at_floor = found["pvalue"] <= design.min_pvalue(n_permutations)
    missed = at_floor & (found["adjusted_pvalue"] <= USUAL_LEVEL)
    missed &= found["fdr_pvalue"].min() > USUAL_LEVEL
    if missed.any():
        needed = round(n_features / USUAL_LEVEL)
        remedy = f"use n_permutations={needed}" if design.n_partitions >= needed else "add samples"
        Cause.RESOLUTION.warn(
            f"fdr_pvalue cannot reach {USUAL_LEVEL} for {first_few(found['feature'][missed])}: no "
            f"raw p-value can be under {design.min_pvalue(n_permutations):.2g}, which is too large "
            f"for a lone feature among {n_features:,}. Read qvalue, or {remedy}."
        )


def warn_of_composition(study: Study, table: LogTable, remedy: str) -> None:
    """If the common features mostly move one way with y.

    Equal totals are no test of whether these are shares, since dropping rare features ends them.
    """
    is_common = table.varies & (2 * table.feature_counts >= table.n_samples)
    n_usable = np.count_nonzero(table.feature_counts > 1)
    if n_usable < MIN_FEATURES or is_common.sum() < MIN_FEATURES / 2 or has_warned_of(Cause.DEPTH):
        return
    is_high = table.indicators(table.deviations > 0)[:, is_common]
    level = is_high @ np.ones(is_high.shape[1]) / is_high.shape[1]
    Q = contrasts(study.labels[None], study.levels, study.sample_projection)[:, 0]
    moves = Q @ (Q.T @ level) @ is_high
    is_typical = np.mean(moves > 1e-9) > 2 * np.mean(moves < -1e-9)
    if is_typical and follows_y([level], study, strict_level(study.design), 0):
        Cause.COMPOSITION.warn(
            "The typical feature differs too. If these are reads or shares, they are parts of one "
            "total: a few features that rise push all the others down, and many of these findings "
            f"may be only that. {remedy}"
        )


def warn_of_large_factor(log_factor: float) -> None:
    """Slopes are straight lines, and features that sink below detection do not follow one."""
    if log_factor > np.log(_LARGEST_FACTOR):
        Cause.COMPOSITION.warn(
            f"The typical feature differs {np.exp(min(log_factor, 99)):.2g}-fold or more, which is "
            "too much for compositional=True to take out in full, so some findings may be only "
            "that. If a few features bloom, leave them out, rarefy the rest, and test again."
        )


def warn_of_pairs_floor(
    designs: list[Design], floors: NDArray, adjustment: Callable, name_of: Callable[[Any], str]
) -> None:
    """``floors`` are the adjusted p-values if every pair had its smallest p-value."""
    stuck = np.flatnonzero((floors > USUAL_LEVEL) & [d.n_partitions > 1 for d in designs])
    if not len(stuck):
        return
    enumerated = adjustment(np.array([design.floor for design in designs]))
    if (enumerated[stuck] <= USUAL_LEVEL).any():
        remedy = f"Use n_permutations={round(len(designs) / USUAL_LEVEL)} or more"
    else:
        remedy = f"These groups need more {'clusters' if designs[0].n_clusters else 'samples'}"
    if len(designs) > 1:
        remedy += ', or a reference, or adjust="bh"' if adjustment is holm else ""
    Cause.RESOLUTION.warn(
        f"{len(stuck):,} of {len(designs):,} pairs, such as groups {name_of(stuck[0])}, "
        f"cannot reach {USUAL_LEVEL} whatever the data: their smallest adjusted p-value is "
        f"{floors[stuck].min():.3g}. {remedy}."
    )


def warn_of_untestable_pair(why: str, details: str = "") -> None:
    Cause.UNTESTABLE.warn(f"they {why}, so p = 1.{details}")


def warn_if_groups_differ(n_values: int, of_line: float, of_groups: float) -> None:
    if of_groups <= min(USUAL_LEVEL, of_line / 10):
        Cause.MEASUREMENT.warn(
            f"its {n_values} numbers were tested as a straight line (p = {of_line:.3g}), but as "
            f"groups they differ (p = {of_groups:.3g}). If they are codes, convert them to text or "
            "categories."
        )


def warn_of_no_profile() -> None:
    Cause.UNTESTABLE.warn(
        "The samples differ in overall size at most, as with a single feature, so they have no "
        "spread to compare and p = 1. The omnibus statistic's spread component sees the spread of "
        "single features."
    )


def warn_of_distant_centres(share_between: float) -> None:
    """Relabelling assumes that the groups do not differ at all, in their centres either."""
    if share_between > _DISTANT_CENTRES:
        Cause.DISTANT_CENTRES.warn(
            f"The groups' centres lie far apart ({share_between:.0%} of the variance), which alone "
            "can make this p-value too small. Judge the difference by each group's spread, and by "
            "plot.samples."
        )
