"""What the test of spread cannot tell, or may misstate."""

from ..._cautions.causes import Cause
from ..._cautions.record import warn

_DISTANT_CENTRES = 0.05  # the share of the variance between groups, beyond chance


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
