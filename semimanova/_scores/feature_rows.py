"""A sparse table with a row for each feature, for products with batches of labellings."""

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

# Below this share of present entries, a sparse product beats a dense one.
_SPARSE_BELOW = 0.06
# Above this share, a dense table takes about as much memory as a sparse one.
_DENSE_ABOVE = 0.4
# So few products do not repay making a block dense.
_FEW_PRODUCTS = 4


class FeatureRows:
    """The transpose of a (samples, features) table, stored dense or sparse as suits its density.

    At a middling density it is stored sparse, and each block is made dense when it is needed.
    """

    def __init__(self, table: sparse.csc_array) -> None:
        n_cells = np.prod(table.shape, dtype=float)
        density = table.nnz / max(n_cells, 1)
        self._rows = table.T.toarray() if density > _DENSE_ABOVE else table.T
        self._makes_blocks_dense = _SPARSE_BELOW < density <= _DENSE_ABOVE

    def of(self, block: slice, n_products: int) -> NDArray | sparse.csr_array:
        """Give a (features, samples) block, in the faster form for ``n_products`` columns."""
        rows = self._rows[block]
        if self._makes_blocks_dense and n_products > _FEW_PRODUCTS:
            return rows.toarray()
        return rows
