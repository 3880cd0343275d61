"""Free permutation of two groups with very many units."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from .design import Design, relabelling_stream


class TwoBatches(Design):
    """A design for labels 0 and 1, without strata or clusters.

    A draw takes time in proportion to the units, and a byte for each, so batches stay large.
    """

    def _random_relabellings(
        self, n_permutations: int, seed: int, batch_size: int
    ) -> Iterator[NDArray]:
        """Yield batches, (labellings, units), by tossing coins and then correcting the count.

        No unit is favoured in either step, so every labelling is equally likely.
        """
        rng = relabelling_stream(seed)
        n_units = len(self.labels)
        n_ones = int(self.labels.sum())
        threshold = 2**16 * n_ones // n_units
        for start in range(0, n_permutations, batch_size):
            batch = np.empty((min(batch_size, n_permutations - start), n_units), dtype=np.int8)
            for labels in batch:
                labels[:] = rng.integers(2**16, size=n_units, dtype=np.uint16) < threshold
                excess = np.count_nonzero(labels) - n_ones
                surplus_label = 1 if excess > 0 else 0
                candidates = np.flatnonzero(labels == surplus_label)
                flipped = rng.choice(candidates, abs(excess), replace=False)
                labels[flipped] = 1 - surplus_label
            yield batch
