"""What the tests of single features cannot reach or tell, or may misstate."""

import numpy as np
from numpy.typing import NDArray

from .._base.messages import USUAL_LEVEL, first_few
from .._cautions.causes import Cause
from .._cautions.effort import JUST_ABOVE, follows_y, reachable, strict_level
from .._cautions.influence import warn_of_odd_sample
from .._cautions.missed import FEW, NEEDS_SAMPLES, warn_if_missed, warn_of_thin_comparison
from .._cautions.record import Caution, note, warn
from .._input.reads import thinned
from .._permutation.design import Design
from .._scores.log_table import LogTable
from .._scores.projection import contrasts
from .._study.layout import Layout
from .._study.study import Study
from .common_factor import MIN_FEATURES
from .effects import Columns
from .method import Method

# Beyond this fold change of the typical feature, too many features sink below detection.
_LARGEST_FACTOR = 3
# A statistic that cannot find this share of the features, however much they change, is of no use.
_USUAL_SHARE_CHANGED = 0.02
# The typical feature is judged among those in this share of the samples, without the few that move
# most, so that a change in one or two features is not taken for it.
_COMMON = 0.2
_STRONGEST = 3
_FEWEST_COMMON = 6
_SIMILAR_TOTALS = 0.25  # a spread of log totals that shares keep when rare features are dropped
_COMPOSITIONAL = (
    "Pass compositional=True to test each feature's change relative to the typical feature's."
)
_TOTALS = (
    " If X holds only some of the features, pass each sample's total reads as totals= instead."
)
FEW_FEATURES = "With so few features, divide by one that is known to be stable, and test again."
_MODERATED = 'statistic="moderated" has more power here, and may find them.'
# Small counts were cut off where one is among the commonest, and the next smaller one is this rare.
_LARGEST_CUT = 10
_CLIFF = 0.2
_FEWEST_AT_A_CUT = 30
_HARMFUL_DEPTH = 0.2  # on the log scale; a smaller difference hardly moves counts across a cut
_NATURAL_LOGS = (
    "The values were taken as natural logs. If they are to base 2, multiply the fold changes, "
    "their limits and their errors by 0.693, and if to base 10, by 2.303."
)


def review_findings(
    tests: Columns,
    study: Study,
    log_table: LogTable,
    method: Method,
    said: list[Caution],
    *,
    can_find: bool,
) -> None:
    """Give the cautions that depend on the result. ``said`` is the call's record of cautions.

    Unless the design ``can_find`` anything at all, it has had its warning of a missed effect.
    """
    is_found = tests["qvalue"] <= USUAL_LEVEL
    if method.statistic == "moderated":
        note_log_base(log_table)
    remedy = _COMPOSITIONAL
    is_small_part = False
    if study.totals is not None:
        if is_found.any():
            warn_of_removed_counts(study, study.values.data, study.totals)
        # The second looks do not allow for depth themselves.
        log_table = LogTable(thinned(log_table.values, study.totals), log_transform=True)
        is_small_part = 2 * study.values.sum() < study.totals.sum()
        remedy += _TOTALS
    warn_of_odd_sample(study, log_table, is_found)
    if is_found.any() and not method.compositional and not is_small_part:
        warn_of_composition(study, log_table, remedy, holds_counts=study.depths is not None)
    is_at_ceiling = method.statistic == "omnibus" and warn_of_ceiling(tests, study, _MODERATED)
    if is_at_ceiling or not can_find:
        return

    remedy = NEEDS_SAMPLES if method.statistic == "moderated" else _MODERATED
    typical = method.controls
    if typical is None and method.compositional:
        typical = np.ones(log_table.n_features, dtype=bool)
    warn_if_missed(study, log_table, study.names, remedy, said, is_found=is_found, typical=typical)
    # One or two findings can come by chance, unless they are strong.
    if is_found.sum() < FEW and tests["qvalue"].min() > USUAL_LEVEL / 5:
        warn_of_thin_comparison(study, said)


def note_log_base(log_table: LogTable) -> None:
    if not log_table.log_transform:
        note(Cause.LOG_BASE, _NATURAL_LOGS)


def warn_of_removed_counts(layout: Layout, counts: NDArray, totals: NDArray) -> None:
    """Warn if small ``counts`` were set to 0, and the ``totals`` differ with y.

    Thinning then gives a deep sample the small counts that were taken from a shallow one.
    """
    small_counts = counts[counts <= _LARGEST_CUT].astype(int)
    frequencies = np.bincount(small_counts, minlength=_LARGEST_CUT + 1)
    just_below = frequencies[1:-1]
    at_cut = frequencies[2:]  # for cuts from 2 up
    is_common = at_cut >= max(frequencies.max() / 2, _FEWEST_AT_A_CUT)
    is_cut = is_common & (just_below < _CLIFF * at_cut)
    level = reachable(USUAL_LEVEL, layout.design)
    if is_cut.any() and follows_y([np.log(totals)], layout, level, _HARMFUL_DEPTH):
        cut = 2 + is_cut.argmax()
        warn(
            Cause.DEPTH,
            f"Depth differs with y, and counts under {cut} seem to have been removed, as denoising "
            "does. reads=True cannot allow for that, so rare features may be false findings. Pass "
            f"the counts through semimanova.preprocessing.Rarefier, then set those under {cut} "
            "to 0, and test without reads=True.",
        )


def warn_of_fdr_floor(tests: Columns, design: Design, n_permutations: int) -> None:
    """Warn if the family-wise test finds a feature, and ``fdr_pvalue`` cannot find any."""
    if tests["fdr_pvalue"].min() <= USUAL_LEVEL:
        return
    floor = design.min_pvalue(n_permutations)
    is_missed = (tests["pvalue"] <= floor) & (tests["adjusted_pvalue"] <= USUAL_LEVEL)
    if is_missed.any():
        n_features = len(is_missed)
        needed = round(n_features / USUAL_LEVEL)
        remedy = f"use n_permutations={needed}" if design.n_partitions >= needed else "add samples"
        warn(
            Cause.RESOLUTION,
            f"fdr_pvalue cannot reach {USUAL_LEVEL} for {first_few(tests['feature'][is_missed])}: "
            f"no raw p-value can be under {floor:.2g}, which is too large for a single changed "
            f"feature among {n_features:,} to be significant. Report the qvalue column instead, or "
            f"{remedy}.",
        )


def warn_of_composition(
    layout: Layout, log_table: LogTable, remedy: str, *, holds_counts: bool = False
) -> None:
    """Warn if the common features mostly move one way with y.

    Equal totals are no test of whether these are shares, since dropping rare features ends them.
    Only a narrow table must look like reads or shares, as a few measurements often rise together.
    """
    is_common = log_table.varies & (log_table.feature_counts >= _COMMON * log_table.n_samples)
    if is_common.sum() < _FEWEST_COMMON:
        return
    if is_narrow(log_table):
        if not looks_compositional(log_table, holds_counts):
            return
        remedy = FEW_FEATURES

    is_high = log_table.indicators(log_table.deviations > 0)[:, is_common]  # (samples, features)
    Q = contrasts(layout.labels[None], layout.levels, layout.sample_projection)[:, 0]
    between_squares = np.square(is_high.T @ Q).sum(axis=1).round(9)
    is_high = is_high[:, np.argsort(between_squares, kind="stable")[:-_STRONGEST]]
    shares_high = is_high @ np.ones(is_high.shape[1]) / is_high.shape[1]  # (samples,)
    agreements = Q @ (Q.T @ shares_high) @ is_high  # positive where a feature moves with the rest
    is_typical = np.mean(agreements > 1e-9) > 2 * np.mean(agreements < -1e-9)
    level = reachable(strict_level(layout.design), layout.design)
    if is_typical and follows_y([shares_high], layout, level, 0):
        warn(
            Cause.COMPOSITION,
            "The typical feature differs too. Reads and relative abundances are parts of one "
            "total. If X holds such data, a rise in a few features makes all the others seem to "
            f"fall. Many of these findings may be only that effect. {remedy}",
        )


def is_narrow(log_table: LogTable) -> bool:
    """Whether the table has too few features for one to be typical."""
    return bool(np.count_nonzero(log_table.feature_counts > 1) < MIN_FEATURES)


def looks_compositional(log_table: LogTable, holds_counts: bool) -> bool:
    """Whether the table holds counts, or its rows have about the same total, as shares do."""
    totals = log_table.values @ np.ones(log_table.n_features)
    return totals.min() > 0 and (holds_counts or np.log(totals).std() <= _SIMILAR_TOTALS)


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


def warn_of_ceiling(tests: Columns, study: Study, remedy: str) -> bool:
    """Warn, and return True, if perfectly separated ranks are no finding, since chance has them."""
    floor = study.design.floor
    n_features = len(tests["pvalue"])
    is_lost = (tests["pvalue"] <= JUST_ABOVE * floor) & (tests["qvalue"] > USUAL_LEVEL)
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
