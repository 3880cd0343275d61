"""Free relabelling of two groups with very many units."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from .design import Design, relabelling_stream


class TwoBatches(Design):
    """A draw takes time in proportion to the units, and a byte for each, so batches stay large."""

    def _random_relabellings(
        self, n_permutations: int, seed: int, batch_size: int
    ) -> Iterator[NDArray]:
        rng, n, n_second = relabelling_stream(seed), len(self.labels), int(self.labels.sum())
        for start in range(0, n_permutations, batch_size):
            batch = np.empty((min(batch_size, n_permutations - start), n), dtype=np.int8)
            for labels in batch:
                # Toss a coin for each unit, and then correct the count. No unit is favoured.
                labels[:] = rng.integers(2**16, size=n, dtype=np.uint16) < 2**16 * n_second // n
                excess = np.count_nonzero(labels) - n_second
                candidates = np.flatnonzero(labels == (excess > 0))
                labels[rng.choice(candidates, abs(excess), replace=False)] = excess < 0
            yield batch
