"""What the tests of single features cannot reach or tell, or may misstate."""

import numpy as np
from numpy.typing import NDArray

from .._base.messages import USUAL_LEVEL, first_few
from .._cautions.causes import Cause
from .._cautions.effort import JUST_ABOVE, follows_y, strict_level
from .._cautions.record import has_warned_of, warn
from .._scores.log_table import LogTable
from .._scores.projection import contrasts
from .._study.study import Study
from .common_factor import MIN_FEATURES

# Beyond this fold change of the typical feature, too many features sink below detection.
_LARGEST_FACTOR = 3
# A statistic that cannot find this share of the features, however much they change, is of no use.
_USUAL_SHARE_CHANGED = 0.02


def warn_of_fdr_floor(found: dict[str, NDArray], study: Study, n_permutations: int) -> None:
    """Only where it bites: the family-wise test finds a feature, and ``fdr_pvalue`` none."""
    design, n_features = study.design, len(found["pvalue"])
    at_floor = found["pvalue"] <= design.min_pvalue(n_permutations)
    missed = at_floor & (found["adjusted_pvalue"] <= USUAL_LEVEL)
    missed &= found["fdr_pvalue"].min() > USUAL_LEVEL
    if missed.any():
        needed = round(n_features / USUAL_LEVEL)
        remedy = f"use n_permutations={needed}" if design.n_partitions >= needed else "add samples"
        warn(
            Cause.RESOLUTION,
            f"fdr_pvalue cannot reach {USUAL_LEVEL} for {first_few(found['feature'][missed])}: no "
            f"raw p-value can be under {design.min_pvalue(n_permutations):.2g}, which is too large "
            f"for a lone feature among {n_features:,}. Read qvalue, or {remedy}.",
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
        warn(
            Cause.COMPOSITION,
            "The typical feature differs too. If these are reads or shares, they are parts of one "
            "total: a few features that rise push all the others down, and many of these findings "
            f"may be only that. {remedy}",
        )


def warn_of_large_factor(log_factor: float) -> None:
    """Slopes are straight lines, and features that sink below detection do not follow one."""
    if log_factor > np.log(_LARGEST_FACTOR):
        warn(
            Cause.COMPOSITION,
            f"The typical feature differs {np.exp(min(log_factor, 99)):.2g}-fold or more, which is "
            "too much for compositional=True to take out in full, so some findings may be only "
            "that. If a few features bloom, leave them out, rarefy the rest, and test again.",
        )


def warn_of_ceiling(found: dict[str, NDArray], study: Study, remedy: str) -> bool:
    """Whether ranks that separate the groups perfectly are no finding, as chance does the same."""
    floor, n_features = study.design.floor, len(found["pvalue"])
    is_lost = (found["pvalue"] <= JUST_ABOVE * floor) & (found["qvalue"] > USUAL_LEVEL)
    if not (is_lost.any() and _USUAL_SHARE_CHANGED * USUAL_LEVEL < floor <= USUAL_LEVEL):
        return False
    warn(
        Cause.MISSED,
        f'statistic="omnibus" cannot separate features with as few as {study.units_in_words}. It '
        f"ranks the values, and up to {max(n_features * floor, 1):,.0f} of {n_features:,} "
        "unchanged features reach the most extreme ranks by chance, so even a hundredfold change "
        f"may be no finding. {remedy}",
    )
    return True
