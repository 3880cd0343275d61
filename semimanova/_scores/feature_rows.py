"""A sparse table by feature, for products with batches of labellings."""

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

# Shares of present entries. Below the first, a sparse product beats a dense one. Above the second,
# a dense table takes about as much memory as a sparse one. Between them, blocks are made dense.
_SPARSE_BELOW, _DENSE_ABOVE = 0.06, 0.4


class FeatureRows:
    def __init__(self, table: sparse.csc_array) -> None:
        density = table.nnz / max(np.prod(table.shape, dtype=float), 1)
        self._rows = table.T.toarray() if density > _DENSE_ABOVE else table.T
        self._dense_blocks = _SPARSE_BELOW < density <= _DENSE_ABOVE

    def of(self, block: slice, n_products: int) -> NDArray | sparse.csr_array:
        """A block of features × samples, in the form that is faster for so many columns."""
        rows = self._rows[block]
        return rows.toarray() if self._dense_blocks and n_products > 4 else rows
