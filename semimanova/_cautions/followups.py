"""What the follow-up tests cannot reach or tell, or may misstate."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._messages import USUAL_LEVEL, first_few
from .._permutation.design import Design
from .._permutation.multiplicity import holm
from .._study import Study
from .causes import Cause

_DISTANT_CENTRES = 0.05  # the share of the variance between groups, beyond chance


def warn_of_fdr_floor(found: dict[str, NDArray], study: Study, n_permutations: int) -> None:
    """Only where it bites: the family-wise test finds a feature that the FDR cannot."""
    design, n_features = study.design, len(found["pvalue"])
    at_floor = found["pvalue"] <= design.min_pvalue(n_permutations)
    missed = at_floor & (found["adjusted_pvalue"] <= USUAL_LEVEL)
    missed &= found["fdr_pvalue"] > USUAL_LEVEL
    if missed.any():
        needed = round(n_features / USUAL_LEVEL)
        remedy = f"use n_permutations={needed}" if design.n_partitions >= needed else "add samples"
        Cause.RESOLUTION.warn(
            f"fdr_pvalue cannot reach {USUAL_LEVEL} for {first_few(found['feature'][missed])}: no "
            f"raw p-value can be under {design.min_pvalue(n_permutations):.2g}, which is too large "
            f"for a lone feature among {n_features:,}. Read adjusted_pvalue, or {remedy}."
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
