"""Inner products of columns among the samples that have a feature, for many features at once."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from .feature_rows import FeatureRows
from .log_table import LogTable
from .projection import inverse_roots
from .residual_matrix import CELLS_AT_ONCE, blocks


class InnerProducts(NamedTuple):
    """Each starts with the axes (features, labellings)."""

    sums: NDArray  # × columns: each column's plain sum
    among: NDArray  # × columns × columns
    with_fixed: NDArray  # × fixed columns × columns
    scale: NDArray  # the trace of ``among`` before centring, against which rounding is judged


class OwnSamples:
    """A feature's samples in one stratum are a cell, and columns are centred within each cell.

    For a cell of m samples that is Σuv − (Σu)(Σv)/m. A cell of one adds nothing. Columns sum to 0
    in each stratum, so a cell that fills its stratum needs no centring. Pairs have no other cells.
    """

    def __init__(self, table: LogTable, strata: NDArray) -> None:
        self._present = self._compared = FeatureRows(table.indicators())
        self._counts, self._cells = table.feature_weights, None
        if table.is_compared is None:
            return
        compared = table.indicators(table.is_compared)
        self._compared, sizes = FeatureRows(compared), np.bincount(strata)
        entries = compared[np.flatnonzero(sizes[strata] > 2)].tocoo()
        rows = np.flatnonzero(sizes[strata] > 2)[entries.row]
        keys = entries.col.astype(np.int64) * len(sizes) + strata[rows]
        keys, cell_of = np.unique(keys, return_inverse=True)
        counts = np.bincount(cell_of, entries.data, len(keys))
        cells = sparse.csr_array(
            (entries.data * counts[cell_of] ** -0.5, (cell_of, rows)), (len(keys), len(strata))
        )
        is_partial = counts < sizes[keys % len(sizes)]
        self._cells, self._owners = (
            cells[np.flatnonzero(is_partial)],
            keys[is_partial] // len(sizes),
        )

    def inner_products(self, block: slice, columns: NDArray, fixed: NDArray) -> InnerProducts:
        """``columns`` is (samples, labellings, columns), and ``fixed`` (samples, fixed columns)."""
        n_products = columns[0].size
        present = compared = self._present.of(block, n_products)
        if self._cells is not None:
            compared = self._compared.of(block, n_products)
        products = [_times(compared, columns * x) for x in _factors(columns, fixed)]
        n_fixed, sums = fixed.shape[1], _times(present, columns)
        scale = sum(product[..., k] for k, product in enumerate(products[n_fixed:]))
        if self._cells is None:
            roots = inverse_roots(self._counts[block, None].astype(float), 0)
            cell_sums = iter([(np.asarray, sums * roots[:, :, None], present @ fixed * roots)])
        else:
            cell_sums = self._cell_sums(block, columns, fixed)
        for by_feature, of_columns, of_fixed in cell_sums:
            for product, factor in zip(products, _factors(of_columns, of_fixed), strict=True):
                product -= by_feature(of_columns * factor)
        joined = np.moveaxis(np.array(products) if len(products) > 1 else products[0][None], 0, 2)
        return InnerProducts(
            sums, joined[:, :, n_fixed:], joined[:, :, :n_fixed], np.asarray(scale)
        )

    def _cell_sums(
        self, block: slice, columns: NDArray, fixed: NDArray
    ) -> Iterator[tuple[Callable, NDArray, NDArray]]:
        """For some cells at a time: what adds them up by feature, and their sums over √m."""
        assert self._cells is not None
        first, last = np.searchsorted(self._owners, [block.start, block.stop])
        for part in blocks(last - first, CELLS_AT_ONCE // columns[0].size):
            chosen = slice(first + part.start, first + part.stop)
            cells, owners = self._cells[chosen], self._owners[chosen] - block.start
            shape = (block.stop - block.start, len(owners))
            adder = sparse.csr_array(
                (np.ones(len(owners)), (owners, np.arange(len(owners)))), shape
            )
            yield partial(_times, adder), _times(cells, columns), cells @ fixed


def _factors(columns: NDArray, fixed: NDArray) -> list[NDArray]:
    """Each fixed column, then each of ``columns``, shaped to multiply all of those."""
    return [*fixed.T[:, :, None, None], *np.moveaxis(columns, 2, 0)[..., None]]


def _times(rows: NDArray | sparse.csr_array, columns: NDArray) -> NDArray:
    return (rows @ columns.reshape(len(columns), -1)).reshape(-1, *columns.shape[1:])
