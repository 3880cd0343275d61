"""Tables of counts of reads: checking them, and drawing fewer reads from them."""

from hashlib import blake2b
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from .._base.limits import check_limit
from .._base.messages import first_few
from .._study.table import Names, Table
from .alignment import Rows
from .containers import read_declared
from .labels import Column, Role, complete_column, finite_numbers, is_numeric
from .table import where

LEAVE_OUT = "keep = X.sum(axis=1) >= {depth}; then use X[keep] and y[keep]"
MAX_READS = 10**9  # NumPy's limit for a hypergeometric draw
# Rarefying has a separate random stream, since users often simulate their data from the same seed.
_RAREFYING_STREAM = 0x4A2E


def total_reads(table: Table, user: str, otherwise: str) -> NDArray:
    """Return each sample's total, or raise an error if the table does not hold counts.

    ``user`` is what needs the counts, and ``otherwise`` the advice for other values.
    """
    counts = table.values
    fractional = counts.data != counts.data.round()
    if fractional.any():
        raise ValueError(
            f"{user} needs whole numbers of reads, but X holds {counts.data[fractional][0]:g} "
            f"{where(table, fractional)}. Pass the raw counts, from before any normalizing. "
            'If your file writes 1234 as 1.234, read it with read_csv(..., thousands="."). Round '
            f"estimated counts; {otherwise}."
        )
    totals = counts @ np.ones(counts.shape[1])
    too_deep = table.names.of_samples(np.flatnonzero(totals >= MAX_READS))
    remedy = f"Check that samples {first_few(too_deep)} of X hold reads; {otherwise}."
    check_limit(totals.max(), MAX_READS - 1, "The deepest sample has {} reads", remedy)
    return totals


def read_totals(totals: Any, rows: Rows, in_table: NDArray) -> Column:
    """Read each sample's total reads, of which the table holds only ``in_table``."""
    column, order, match = complete_column(totals, "totals", rows)
    if not is_numeric(column, column):
        raise ValueError(
            f"totals must be numbers of reads, but it holds {first_few(column[:3])}. Pass each "
            "sample's total over all features, such as whole_table.sum(axis=1)."
        )
    reads = finite_numbers(totals, column, "totals")[order]
    short = np.flatnonzero(reads < np.maximum(in_table, 1))
    if len(short):
        given = first_few(reads[short], "{:g}".format)
        raise ValueError(
            f"totals is under 1, or under the reads that X itself holds, for samples "
            f"{first_few(rows.names.of_samples(short))} ({given} "
            f"against {first_few(in_table[short].astype(int))}). Pass each sample's total reads "
            "over all features, in the order of X, and not a size factor."
        )
    levels, codes = np.unique(reads, return_inverse=True)
    return Column(
        argument="totals",
        name="totals",
        role=Role.TOTALS,
        declared=read_declared(totals),
        match=match,
        levels=levels,
        codes=codes,
        is_number=True,
    )


def check_deep_enough(names: Names, totals: NDArray, depth: int) -> None:
    """Raise an error if any sample has fewer than ``depth`` reads."""
    shallow = np.flatnonzero(totals < depth)
    if not len(shallow):
        return
    remedy = f"Leave them out: {LEAVE_OUT.format(depth=depth)}."
    if depth > 1:
        remedy += " Or lower depth."
    raise ValueError(
        f"Samples {first_few(names.of_samples(shallow))} have fewer than {depth:,} reads "
        f"({first_few(totals[shallow].astype(int))}). {remedy}"
    )


def fingerprint(counts: sparse.csc_array) -> int:
    """Return a hash of the counts, which does not depend on the container that they came in."""
    digest = blake2b(digest_size=16)
    for part in (counts.shape, counts.indptr, counts.indices, counts.data):
        digest.update(np.ascontiguousarray(part, dtype="<i8").tobytes())
    return int.from_bytes(digest.digest(), "little")


def rarefy(counts: sparse.sparray, depth: int, seed: int | list[int]) -> sparse.csr_array:
    """Draw ``depth`` reads from each row without replacement. Rows with fewer keep them all.

    ``counts`` and the result have the shape (samples, features).
    """
    drawn = sparse.csr_array(counts).astype(np.int64)
    drawn.sort_indices()
    rng = np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(_RAREFYING_STREAM,)))
    # Each row is a view, so writing to it changes ``drawn``.
    for row in np.split(drawn.data, drawn.indptr[1:-1]):
        if row.sum() > depth:
            row[:] = rng.multivariate_hypergeometric(row, depth)
    drawn.eliminate_zeros()
    return drawn


def thinned(counts: sparse.csc_array, totals: NDArray) -> sparse.csc_array:
    """Thin each row to about the smallest total, by a binomial draw with a fixed seed.

    This is a quick stand-in for rarefying, for the cautions to look at. ``counts`` and the result
    have the shape (samples, features), and ``totals`` has the shape (samples,).
    """
    share_kept = totals.min() / totals
    rng = np.random.default_rng(0)
    drawn = counts.copy()
    drawn.data[:] = rng.binomial(counts.data.astype(np.int64), share_kept[counts.indices])
    drawn.eliminate_zeros()
    return drawn
