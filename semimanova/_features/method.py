"""The choices that decide what a test of single features computes, and their checks."""

from typing import Any, NamedTuple

from numpy.typing import NDArray

from .._input.parameters import check_choice, check_flag

_STATISTICS = ["two_part", "omnibus", "moderated"]


class Method(NamedTuple):
    """The checked arguments of ``feature_tests`` that choose its statistic."""

    statistic: str = "two_part"
    compositional: bool = False
    reads: bool = False
    controls: NDArray | None = None  # a mask of the features that set the common factor


def check_method(
    statistic: str,
    compositional: bool,
    reads: bool,
    *,
    takes_logs: bool,
    totals: Any,
    controls: Any,
) -> Method:
    """Raise an error unless the arguments fit together. The controls are read with the table."""
    method = Method(
        statistic=check_choice("statistic", statistic, _STATISTICS),
        compositional=check_flag("compositional", compositional),
        reads=check_flag("reads", reads),
    )
    if reads and not (statistic == "moderated" and takes_logs):
        raise ValueError(
            'reads=True needs statistic="moderated", and raw counts with log_transform=True. For '
            "another statistic, pass the counts through semimanova.preprocessing.Rarefier."
        )
    if totals is not None and not reads:
        raise ValueError(
            "totals gives each sample's total reads, and so needs raw counts with reads=True and "
            'statistic="moderated". Pass those, or leave totals out.'
        )
    if controls is not None and not compositional:
        raise ValueError(
            "controls are the features from which the common factor is taken, and so they need "
            "compositional=True. Pass that, or leave controls out."
        )
    return method
