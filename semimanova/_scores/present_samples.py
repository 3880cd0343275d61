"""Inner products of columns among the samples that have a feature, for many features at once."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from .feature_rows import FeatureRows
from .log_table import LogTable
from .projection import inverse_roots
from .residual_matrix import CELLS_AT_ONCE, blocks


class InnerProducts(NamedTuple):
    """Sums and centred inner products of columns, among the samples that have each feature."""

    sums: NDArray  # (features, labellings, columns): each column's plain sum
    among: NDArray  # (features, labellings, columns, columns)
    with_fixed: NDArray  # (features, labellings, fixed columns, columns)
    # (features, labellings): the trace of ``among`` before centring, to judge rounding against.
    scale: NDArray


class PresentSamples:
    """The samples that have each feature, among which columns are centred and multiplied.

    A feature's samples in one stratum are a cell, and columns are centred within each cell. For a
    cell of m samples the product is Σuv − (Σu)(Σv)/m. A cell of one adds nothing. Columns sum to 0
    in each stratum, so a cell that fills its stratum needs no centring. Pairs have no other cells.
    """

    def __init__(self, table: LogTable, strata: NDArray) -> None:
        self._present = FeatureRows(table.indicators())
        self._counts = table.feature_weights
        self._compared = self._present
        self._cells: sparse.csr_array | None = None  # without strata, each feature is one cell
        if table.is_compared is not None:
            compared = table.indicators(table.is_compared)
            self._compared = FeatureRows(compared)
            self._cells, self._cell_features = _cells_to_center(compared, strata)

    def inner_products(self, block: slice, columns: NDArray, fixed: NDArray) -> InnerProducts:
        """Multiply the columns by one another and by the fixed ones, for a block of features.

        ``columns`` is (samples, labellings, columns), and ``fixed`` is (samples, fixed columns).
        """
        n_products = columns[0].size
        n_fixed = fixed.shape[1]
        present = self._present.of(block, n_products)
        compared = present if self._cells is None else self._compared.of(block, n_products)

        # Σuv, as one array of (features, labellings, columns) for each factor v.
        products = [_times(compared, columns * factor) for factor in _factors(columns, fixed)]
        sums = _times(present, columns)
        scale = sum(product[..., k] for k, product in enumerate(products[n_fixed:]))

        # Subtract (Σu / √m)(Σv / √m) for each cell.
        if self._cells is None:
            inverse_root_counts = inverse_roots(self._counts[block, None].astype(float), 0)
            column_sums = sums * inverse_root_counts[:, :, None]
            fixed_sums = present @ fixed * inverse_root_counts
            for product, factor in zip(products, _factors(column_sums, fixed_sums), strict=True):
                product -= column_sums * factor
        else:
            for by_feature, column_sums, fixed_sums in self._cell_sums(block, columns, fixed):
                factors = _factors(column_sums, fixed_sums)
                for product, factor in zip(products, factors, strict=True):
                    product -= _times(by_feature, column_sums * factor)

        # A single product is not copied.
        stacked = np.array(products) if len(products) > 1 else products[0][None]
        stacked = np.moveaxis(stacked, 0, 2)  # (features, labellings, factors, columns)
        return InnerProducts(
            sums=sums,
            among=stacked[:, :, n_fixed:],
            with_fixed=stacked[:, :, :n_fixed],
            scale=np.asarray(scale),
        )

    def _cell_sums(
        self, block: slice, columns: NDArray, fixed: NDArray
    ) -> Iterator[tuple[sparse.csr_array, NDArray, NDArray]]:
        """Yield three arrays for some of a block's cells at a time.

        1. The indicators that add up the cells by feature, (features, cells).
        2. Σu / √m for ``columns``, (cells, labellings, columns).
        3. Σv / √m for ``fixed``, (cells, fixed columns).
        """
        assert self._cells is not None
        n_features = block.stop - block.start
        first, last = np.searchsorted(self._cell_features, [block.start, block.stop])
        for part in blocks(last - first, CELLS_AT_ONCE // columns[0].size):
            chosen = slice(first + part.start, first + part.stop)
            cells = self._cells[chosen]
            features = self._cell_features[chosen] - block.start
            n_cells = len(features)
            by_feature = sparse.csr_array(
                (np.ones(n_cells), (features, np.arange(n_cells))), shape=(n_features, n_cells)
            )
            yield by_feature, _times(cells, columns), cells @ fixed


def _cells_to_center(
    compared: sparse.csc_array, strata: NDArray
) -> tuple[sparse.csr_array, NDArray]:
    """Find the cells that do not fill their stratum, from the weights, (samples, features).

    It returns their samples' weights over √m, (cells, samples), and their features, (cells,), which
    are in ascending order.
    """
    stratum_sizes = np.bincount(strata)
    n_strata = len(stratum_sizes)
    samples_in_large_strata = np.flatnonzero(stratum_sizes[strata] > 2)
    entries = compared[samples_in_large_strata].tocoo()
    samples = samples_in_large_strata[entries.row]

    keys = entries.col.astype(np.int64) * n_strata + strata[samples]
    keys, cell_of_entry = np.unique(keys, return_inverse=True)
    n_cells = len(keys)
    cell_sizes = np.bincount(cell_of_entry, weights=entries.data, minlength=n_cells)
    cells = sparse.csr_array(
        (entries.data * cell_sizes[cell_of_entry] ** -0.5, (cell_of_entry, samples)),
        shape=(n_cells, len(strata)),
    )
    is_partial = cell_sizes < stratum_sizes[keys % n_strata]
    return cells[np.flatnonzero(is_partial)], keys[is_partial] // n_strata


def _factors(columns: NDArray, fixed: NDArray) -> list[NDArray]:
    """List each fixed column and then each of ``columns``, shaped to multiply all of ``columns``.

    A fixed column becomes (rows, 1, 1), and one of ``columns`` becomes (rows, labellings, 1).
    """
    fixed_factors = fixed.T[:, :, None, None]
    column_factors = np.moveaxis(columns, 2, 0)[..., None]
    return [*fixed_factors, *column_factors]


def _times(rows: NDArray | sparse.csr_array, columns: NDArray) -> NDArray:
    """Multiply ``rows``, (r, n), by ``columns``, (n, ...), which gives (r, ...)."""
    product = rows @ columns.reshape(len(columns), -1)
    return product.reshape(-1, *columns.shape[1:])
