"""What the test of spread cannot tell, or may misstate."""

import numpy as np

from ..._base.messages import USUAL_LEVEL, plain
from ..._cautions.causes import Cause
from ..._cautions.effort import follows_y
from ..._cautions.record import note, warn
from ..._study.study import Study

_DISTANT_CENTRES = 0.05  # the share of the variance between groups, beyond chance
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
