"""What the tests of single features cannot reach or tell, or may misstate."""

import numpy as np
from numpy.typing import NDArray

from .._base.messages import USUAL_LEVEL, first_few
from .._cautions.causes import Cause
from .._cautions.effort import JUST_ABOVE, follows_y, strict_level
from .._cautions.influence import warn_of_odd_sample
from .._cautions.missed import FEW, NEEDS_SAMPLES, warn_if_missed, warn_of_thin_comparison
from .._cautions.record import Caution, note, warn
from .._input.reads import thinned
from .._scores.log_table import LogTable
from .._scores.projection import contrasts
from .._study.layout import Layout
from .._study.study import Study
from .common_factor import MIN_FEATURES
from .method import Method

# Beyond this fold change of the typical feature, too many features sink below detection.
_LARGEST_FACTOR = 3
# A statistic that cannot find this share of the features, however much they change, is of no use.
_USUAL_SHARE_CHANGED = 0.02
# The typical feature is judged among those in this share of the samples, without the few that move
# most, so that a change in one or two features is not taken for it.
_COMMON, _STRONGEST, _FEWEST_COMMON = 0.2, 3, 6
_SIMILAR_TOTALS = 0.25  # a spread of log totals that shares keep when rare features are dropped
_COMPOSITIONAL = (
    "Pass compositional=True to test each feature's change relative to the typical feature's."
)
_TOTALS = (
    " If X holds only some of the features, pass each sample's total reads as totals= instead."
)
_FEW_FEATURES = "With so few features, divide by one that is known to be stable, and test again."
_MODERATED = 'statistic="moderated" has more power here, and may find them.'
# Small counts were cut off where one is among the commonest, and the next smaller one is this rare.
_LARGEST_CUT, _CLIFF, _FEWEST_AT_A_CUT = 10, 0.2, 30
_HARMFUL_DEPTH = 0.2  # on the log scale; a smaller difference hardly moves counts across a cut
_NATURAL_LOGS = (
    "The values were taken as natural logs. If they are to base 2, multiply the fold changes, "
    "their limits and their errors by 0.693, and if to base 10, by 2.303."
)


def review_findings(
    found: dict[str, NDArray],
    study: Study,
    table: LogTable,
    method: Method,
    n_permutations: int,
    said: list[Caution],
) -> None:
    """Give the cautions that depend on the result. ``said`` is the call's record of cautions."""
    if method.statistic == "two_part" and not method.compositional:
        warn_of_fdr_floor(found, study, n_permutations)
    is_found = found["qvalue"] <= USUAL_LEVEL
    if method.statistic == "moderated" and not table.log_transform:
        note(Cause.LOG_BASE, _NATURAL_LOGS)
    if study.totals is not None and is_found.any():
        warn_of_removed_counts(study, study.totals)
    remedy = _COMPOSITIONAL
    is_small_part = False
    if study.totals is not None:  # the second looks do not allow for depth themselves
        table = LogTable(thinned(table.values, study.totals), log_transform=True)
        is_small_part = 2 * study.values.sum() < study.totals.sum()
        remedy += _TOTALS
    warn_of_odd_sample(study, table, is_found)
    if is_found.any() and not method.compositional and not is_small_part:
        warn_of_composition(study, table, remedy, holds_counts=study.depths is not None)
    is_at_ceiling = method.statistic == "omnibus" and warn_of_ceiling(found, study, _MODERATED)
    if not is_at_ceiling and study.design.min_pvalue(n_permutations) <= USUAL_LEVEL:
        remedy = NEEDS_SAMPLES if method.statistic == "moderated" else _MODERATED
        typical = method.controls
        if typical is None and method.compositional:
            typical = np.ones(table.n_features, dtype=bool)
        warn_if_missed(study, table, study.names, remedy, said, is_found=is_found, typical=typical)
        # One or two findings can come by chance, unless they are strong.
        if is_found.sum() < FEW and found["qvalue"].min() > USUAL_LEVEL / 5:
            warn_of_thin_comparison(study, said)


def warn_of_removed_counts(study: Study, totals: NDArray) -> None:
    """Thinning gives a deep sample the small counts that were taken from a shallow one."""
    counts = study.values.data
    frequencies = np.bincount(
        counts[counts <= _LARGEST_CUT].astype(int), minlength=_LARGEST_CUT + 1
    )
    below, at = frequencies[1:-1], frequencies[2:]
    is_cut = (below < _CLIFF * at) & (at >= max(frequencies.max() / 2, _FEWEST_AT_A_CUT))
    if is_cut.any() and follows_y([np.log(totals)], study, USUAL_LEVEL, _HARMFUL_DEPTH):
        cut = 2 + is_cut.argmax()
        warn(
            Cause.DEPTH,
            f"Depth differs with y, and counts under {cut} seem to have been removed, as denoising "
            "does. reads=True cannot allow for that, so rare features may be false findings. Pass "
            f"the counts through semimanova.preprocessing.Rarefier, then set those under {cut} "
            "to 0, and test without reads=True.",
        )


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
            f"raw p-value can be under {design.min_pvalue(n_permutations):.2g}, which is too "
            f"large for a single changed feature among {n_features:,} to be significant. Report "
            f"the qvalue column instead, or {remedy}.",
        )


def warn_of_composition(
    layout: Layout, table: LogTable, remedy: str, *, holds_counts: bool = False
) -> None:
    """If the common features mostly move one way with y.

    Equal totals are no test of whether these are shares, since dropping rare features ends them.
    Only a narrow table must look like reads or shares, as a few measurements often rise together.
    """
    is_common = table.varies & (table.feature_counts >= _COMMON * table.n_samples)
    if is_common.sum() < _FEWEST_COMMON:
        return
    if np.count_nonzero(table.feature_counts > 1) < MIN_FEATURES:
        totals, remedy = table.values @ np.ones(table.n_features), _FEW_FEATURES
        if totals.min() <= 0 or (not holds_counts and np.log(totals).std() > _SIMILAR_TOTALS):
            return
    is_high = table.indicators(table.deviations > 0)[:, is_common]
    Q = contrasts(layout.labels[None], layout.levels, layout.sample_projection)[:, 0]
    sizes = np.square(is_high.T @ Q).sum(axis=1).round(9)
    is_high = is_high[:, np.argsort(sizes, kind="stable")[:-_STRONGEST]]
    level = is_high @ np.ones(is_high.shape[1]) / is_high.shape[1]
    moves = Q @ (Q.T @ level) @ is_high
    is_typical = np.mean(moves > 1e-9) > 2 * np.mean(moves < -1e-9)
    if is_typical and follows_y([level], layout, strict_level(layout.design), 0):
        warn(
            Cause.COMPOSITION,
            "The typical feature differs too. Reads and relative abundances are parts of one "
            "total. If X holds such data, a rise in a few features makes all the others seem to "
            f"fall. Many of these findings may be only that effect. {remedy}",
        )


def warn_of_large_factor(log_factor: float, has_controls: bool) -> None:
    """Slopes are straight lines, and features that sink below detection do not follow one."""
    if log_factor <= np.log(_LARGEST_FACTOR):
        return
    subject = "The typical feature differs"
    remedy = (
        "If a few features bloom, leave them out, rarefy the rest, and test again. If most "
        "features really differ, none is typical, and single findings cannot be trusted. Then "
        "report the overall test."
    )
    if has_controls:
        subject = "The controls differ"
        remedy = (
            'If you have the raw counts, pass them with statistic="moderated" and reads=True, '
            "which removes a factor of any size. Otherwise trust only the features without zeros."
        )
    warn(
        Cause.COMPOSITION,
        f"{subject} {np.exp(min(log_factor, 99)):.2g}-fold or more, which is too much for "
        f"compositional=True to remove in full, so some findings may be false. {remedy}",
    )


def warn_of_disagreement(fold: float, *, is_mended: bool) -> None:
    """``fold`` is how far the features that set the common factor are from the majority."""
    if is_mended:
        outcome = "Changes are reported relative to the majority, which is taken as unchanged."
    else:
        outcome = (
            "Changes are reported relative to the former. If the majority is what did not change, "
            "many findings are false."
        )
    warn(
        Cause.COMPOSITION,
        f"The best measured features, which are mostly the abundant ones, changed {fold:.2g}-fold "
        f"against the majority of the features, so it is unclear which is typical. {outcome} "
        f"Changes that are surely over {fold:.2g}-fold hold either way. If you know of features "
        "that did not change, pass them as controls=.",
    )


def warn_of_ceiling(found: dict[str, NDArray], study: Study, remedy: str) -> bool:
    """Whether ranks that separate the groups perfectly are no finding, as chance does the same."""
    floor, n_features = study.design.floor, len(found["pvalue"])
    is_lost = (found["pvalue"] <= JUST_ABOVE * floor) & (found["qvalue"] > USUAL_LEVEL)
    if not (is_lost.any() and _USUAL_SHARE_CHANGED * USUAL_LEVEL < floor <= USUAL_LEVEL):
        return False
    warn(
        Cause.MISSED,
        'statistic="omnibus" cannot tell changed features from unchanged ones with as few as '
        f"{study.units_in_words}. It ranks the values, and up to "
        f"{max(n_features * floor, 1):,.0f} of {n_features:,} unchanged features reach the most "
        f"extreme ranks by chance, so even a hundredfold change may not be significant. {remedy}",
    )
    return True
