"""Tables that must hold counts of reads."""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from .._base.messages import first_few
from .alignment import Rows
from .containers import row_names
from .labels import Column, Role, complete_column, finite_numbers, is_numeric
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


def read_totals(totals: Any, rows: Rows) -> Column:
    """Each sample's total reads, of which the table may hold only some."""
    column, order, match = complete_column(totals, "totals", rows)
    if not is_numeric(column, column):
        raise ValueError(
            f"totals must be numbers of reads, but it holds {first_few(column[:3])}. Pass each "
            "sample's total over all features, such as whole_table.sum(axis=1)."
        )
    reads = finite_numbers(totals, column, "totals")[order]
    in_table = rows.values @ np.ones(rows.values.shape[1])
    if len(short := np.flatnonzero(reads < np.maximum(in_table, 1))):
        raise ValueError(
            f"totals is under 1, or under the reads that X itself holds, for samples "
            f"{first_few(row_names(rows.X, short))} ({first_few(reads[short], '{:g}'.format)} "
            f"against {first_few(in_table[short].astype(int))}). Pass each sample's total reads "
            "over all features, in the order of X, and not a size factor."
        )
    levels, codes = np.unique(reads, return_inverse=True)
    return Column("totals", "totals", Role.TOTALS, totals, rows, match, levels, codes, True)


def check_deep_enough(X: Any, totals: NDArray, depth: int) -> None:
    if len(shallow := np.flatnonzero(totals < depth)):
        raise ValueError(
            f"Samples {first_few(row_names(X, shallow))} have fewer than {depth:,} reads "
            f"({first_few(totals[shallow].astype(int))}). Leave them out: "
            f"{LEAVE_OUT.format(depth=depth)}.{' Or lower depth.' if depth > 1 else ''}"
        )
