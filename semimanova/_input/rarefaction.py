"""Drawing reads from counts, without replacement."""

from hashlib import blake2b

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

MAX_READS = 10**9  # NumPy's limit for a hypergeometric draw


def fingerprint(counts: sparse.csc_array) -> int:
    """The same for the same counts, whatever container they came in."""
    digest = blake2b(digest_size=16)
    for part in (counts.shape, counts.indptr, counts.indices, counts.data):
        digest.update(np.ascontiguousarray(part, dtype="<i8").tobytes())
    return int.from_bytes(digest.digest(), "little")


def rarefy(counts: sparse.sparray, depth: int, seed: int | list[int]) -> sparse.csr_array:
    """At most ``depth`` reads of each row."""
    drawn = sparse.csr_array(counts).astype(np.int64)
    drawn.sort_indices()
    # A stream of its own, since users often simulate their data from the same seed.
    rng = np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(0x4A2E,)))
    for row in np.split(drawn.data, drawn.indptr[1:-1]):
        if row.sum() > depth:
            row[:] = rng.multivariate_hypergeometric(row, depth)
    drawn.eliminate_zeros()
    return drawn


def thinned(counts: sparse.csc_array, totals: NDArray) -> sparse.csc_array:
    """A quick draw that leaves each row about the smallest total, for the cautions to look at."""
    drawn, kept = counts.copy(), (totals.min() / totals)[counts.indices]
    drawn.data[:] = np.random.default_rng(0).binomial(counts.data.astype(np.int64), kept)
    drawn.eliminate_zeros()
    return drawn
