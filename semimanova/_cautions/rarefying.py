"""Shallow samples, for which rarefying would discard most reads of the others."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._base.messages import first_few
from .._input.containers import row_names
from .._input.reads import LEAVE_OUT
from .causes import Cause
from .record import warn

# Samples are worth more than reads: losing a tenth of them must gain the factor e^0.8 in depth, and
# the advice must then still double the depth. Ordinary reads, whose totals have no gap, get none.
_COST_OF_SAMPLES = 8
_WORTHWHILE_GAIN = 2
_MOST_OF_THE_GAIN = 0.8  # so that those that cost most are not named with others that cost little
_LEAVE_OUT_BY_TOTALS = "keep = totals >= {depth}; then use X[keep], y[keep] and totals[keep]"


def warn_of_waste(X: Any, totals: NDArray, *, has_depth: bool, are_given: bool = False) -> None:
    """The advice leaves a table that gets no more of it.

    A ``Rarefier`` ``has_depth`` to set. Totals that ``are_given`` are not the sums of the rows.
    """
    order, n_left_out = np.argsort(totals, kind="stable"), 0
    while more := _worth_leaving_out(totals[order[n_left_out:]]):
        n_left_out += more
    if n_left_out:
        depth = int(totals[order[n_left_out]])
        step = "Rarefying" if has_depth else "Bringing every sample"
        last = " Setting depth silences this warning." if has_depth else ""
        advice = (_LEAVE_OUT_BY_TOTALS if are_given else LEAVE_OUT).format(depth=depth)
        discarded = min(1 - totals.min() / totals.mean(), 0.99)  # 100% would mean all
        warn(
            Cause.SHALLOW_SAMPLES,
            f"{step} to the smallest total, {totals.min():,.0f}, discards "
            f"{discarded:.0%} of the reads. The shallowest samples are "
            f"{first_few(row_names(X, order[:n_left_out]))}. To keep more, leave them out "
            f"({advice}){f' and use Rarefier({depth})' * has_depth}. First "
            "look at y[~keep]. If most of them are from one group, leaving them out would bias the "
            "comparison, so keep them." + last,
        )


def _worth_leaving_out(ascending: NDArray) -> int:
    """How many of the shallowest, up to half, if most reads are lost for their sake."""
    n = len(ascending)
    if 2 * n * ascending[0] >= ascending.sum():
        return 0
    depths = ascending[: max(n // 2, 1) + 1]
    gains = np.log(depths / depths[0]) - _COST_OF_SAMPLES * np.arange(len(depths)) / n
    if gains.max() < np.log(_WORTHWHILE_GAIN):
        return 0
    return int(np.argmax(gains >= _MOST_OF_THE_GAIN * gains.max()))
