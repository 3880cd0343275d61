"""Shallow samples, for which rarefying would discard most reads of the others."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._base.messages import first_few
from .._input.containers import row_names
from .._input.reads import LEAVE_OUT
from .causes import Cause
from .record import warn

_WORTHWHILE_GAIN = 1.5  # in the reads that are kept, to make up for the samples that are lost
_SHRUNK = " A low depth also shrinks the log fold changes toward 0."


def warn_of_waste(X: Any, totals: NDArray, *, has_depth: bool) -> None:
    """The advice leaves a table that gets no more of it. A ``Rarefier`` ``has_depth`` to set."""
    order, n_left_out = np.argsort(totals, kind="stable"), 0
    while more := _worth_leaving_out(totals[order[n_left_out:]]):
        n_left_out += more
    if n_left_out:
        depth = int(totals[order[n_left_out]])
        step = "Rarefying" if has_depth else "Bringing every sample"
        last = " Setting depth silences this warning." if has_depth else _SHRUNK
        warn(
            Cause.SHALLOW_SAMPLES,
            f"{step} to the smallest total, {totals.min():,.0f}, discards "
            f"{1 - totals.min() / totals.mean():.0%} of the reads. The shallowest samples are "
            f"{first_few(row_names(X, order[:n_left_out]))}. To keep more, leave them out "
            f"({LEAVE_OUT.format(depth=depth)}){f' and use Rarefier({depth})' * has_depth}. First "
            "look at y[~keep]. If most of them are from one group, leaving them out would bias the "
            "comparison, so keep them." + last,
        )


def _worth_leaving_out(ascending: NDArray) -> int:
    """How many of the shallowest, up to a fifth, if most reads are lost and that saves many."""
    n = len(ascending)
    depths = ascending[: max(n // 5, 1) + 1]
    kept = depths * (n - np.arange(len(depths)))
    is_wasteful = 2 * kept[0] < ascending.sum() and kept.max() >= _WORTHWHILE_GAIN * kept[0]
    return int(kept.argmax()) if is_wasteful else 0
