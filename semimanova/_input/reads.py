"""Tables that must hold counts of reads."""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from .._base.messages import first_few
from .containers import row_names
from .rarefaction import MAX_READS
from .table import where

LEAVE_OUT = "keep = X.sum(axis=1) >= {depth}; then use X[keep] and y[keep]"


def total_reads(X: Any, counts: sparse.csc_array, user: str, otherwise: str) -> NDArray:
    """``user`` is what needs the counts, and ``otherwise`` the advice for other values."""
    if (fractional := counts.data != counts.data.round()).any():
        raise ValueError(
            f"{user} needs whole numbers of reads, but X holds {counts.data[fractional][0]:g} "
            f"{where(X, counts, fractional)}. Pass the raw counts, from before any normalizing. "
            'If your file writes 1234 as 1.234, read it with read_csv(..., thousands="."). Round '
            f"estimated counts; {otherwise}."
        )
    totals = counts @ np.ones(counts.shape[1])
    if len(huge := np.flatnonzero(totals >= MAX_READS)):
        raise ValueError(
            f"Samples {first_few(row_names(X, huge))} have {MAX_READS:,} reads or more, which is "
            f"over the limit. Check that X holds reads; {otherwise}."
        )
    return totals


def check_deep_enough(X: Any, totals: NDArray, depth: int) -> None:
    if len(shallow := np.flatnonzero(totals < depth)):
        raise ValueError(
            f"Samples {first_few(row_names(X, shallow))} have fewer than {depth:,} reads "
            f"({first_few(totals[shallow].astype(int))}). Leave them out: "
            f"{LEAVE_OUT.format(depth=depth)}.{' Or lower depth.' if depth > 1 else ''}"
        )
