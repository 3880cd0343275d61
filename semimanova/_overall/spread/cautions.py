"""What the test of spread cannot tell, or may misstate."""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import stats

from ..._base.messages import USUAL_LEVEL, plain
from ..._cautions.causes import Cause
from ..._cautions.effort import follows_y
from ..._cautions.record import note, warn
from ..._study.study import Study

_DISTANT_CENTRES = 0.05  # the share of the variance between groups, beyond chance
_PLAIN_PVALUE = 1e-5  # so small, since distances to one centre are not independent
_SMALLEST_RICHNESS_RATIO = 0.1  # on the log scale


def warn_of_no_profile() -> None:
    warn(
        Cause.UNTESTABLE,
        "All the samples have the same composition, as they do in a table with a single feature. "
        "So they have no spread to compare, and p = 1. To test the spread of single features, "
        "see the spread component of the omnibus statistic.",
    )


def warn_of_distant_centres(share_between: float) -> None:
    """Relabelling assumes that the groups do not differ at all, in their centres either."""
    if share_between > _DISTANT_CENTRES:
        warn(
            Cause.DISTANT_CENTRES,
            f"The groups' centres lie far apart ({share_between:.0%} of the variance), which alone "
            "can make this p-value too small. Judge the difference by each group's spread, and by "
            "plot.samples.",
        )


def warn_if_missed(share: float, sizes: NDArray, scattered: Any) -> None:
    """Warn if an F test of the distances is plain, given their ``share`` between the groups."""
    df_between = len(sizes) - 1
    df_within = sizes.sum() - len(sizes)
    if stats.beta.sf(share, df_between / 2, df_within / 2) <= _PLAIN_PVALUE:
        warn(
            Cause.MISSED,
            f"The samples of {plain(scattered)!r} are plainly the most scattered, by an F test of "
            "the distances like that of betadisper. The permutation test can miss that where the "
            "groups' centres lie far apart too, or where the groups follow the strata. Do not "
            "report that the spreads are equal.",
        )


def note_richness(study: Study) -> None:
    """Without a metric, a sample with few features lies near every other such sample."""
    richness = np.bincount(study.values.indices, minlength=len(study.labels))
    if not follows_y([np.log1p(richness)], study, USUAL_LEVEL, _SMALLEST_RICHNESS_RATIO):
        return
    means = np.bincount(study.labels, richness) / np.bincount(study.labels)
    poorest = plain(study.classes[means.argmin()])
    richest = plain(study.classes[means.argmax()])
    note(
        Cause.RICHNESS,
        f"The groups differ in richness, from {means.min():.3g} features a sample in {poorest!r} "
        f"to {means.max():.3g} in {richest!r}. Without a metric, the spread follows richness, so "
        'this may say nothing of how alike their samples are. Pass metric="braycurtis" or '
        '"jaccard" for a test of dispersion.',
    )
