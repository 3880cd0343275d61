"""The seven components of the omnibus statistic. They are not in the paper."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from ..._scores.between_groups import reciprocal
from ..._scores.kernels import Kernel, whitened
from ..._scores.log_table import LogTable
from ..._scores.omnibus_matrices import absolute_scores, fourth_roots, present_midranks, ranks
from ..._scores.precision import TOLERANCES, precision
from ..._scores.projection import Projection, Units, contrasts
from ..._scores.residual_matrix import ResidualMatrix
from ..._scores.standardized_logs import row_levels, standardized_logs

WEIGHTS = {
    "profile": 14,
    "magnitude": 2,
    "richness": 0.5,
    "level": 0.5,
    "spread": 0.25,
    "outlyingness": 0.5,
    "peak": 1,
}


def profile_kernel(table: LogTable, units: Units) -> Kernel:
    """K(R) + K(T) about the overall centre, in double precision."""
    parts = (ranks(table, present_midranks(table)), fourth_roots(table))
    centering = Projection(units.n)
    return Kernel([ResidualMatrix(B, units, centering, float) for B in parts], center_rows=True)


class OmnibusComponents:
    """One column for each of ``WEIGHTS``, times the rank of M, which puts it in units of variance.

    ``levels`` holds the value that each label stands for, if y is continuous.
    """

    def __init__(
        self,
        table: LogTable,
        units: Units,
        projection: Projection,
        levels: NDArray | None,
        n_threads: int = 1,
    ) -> None:
        self._units, self._projection, self._levels = units, projection, levels
        self._dtype = precision(cells=units.n * int(np.count_nonzero(table.feature_counts)))
        self.tolerance = TOLERANCES[self._dtype]

        def residuals(matrix: sparse.csc_array) -> ResidualMatrix:
            return ResidualMatrix(matrix, units, projection, self._dtype)

        def from_ranks() -> tuple[ResidualMatrix, NDArray]:
            midranks = present_midranks(table)
            return residuals(ranks(table, midranks)), absolute_scores(table, midranks)

        logs = standardized_logs(table)
        with ThreadPoolExecutor(1) as helper:
            start = (lambda f: helper.submit(f).result) if n_threads > 1 else (lambda f: f)
            ranked = start(from_ranks)
            T, E = residuals(fourth_roots(table)), residuals(table.matrix(logs)[:, table.varies])
            R, sizes = ranked()
            A = start(lambda: residuals(table.matrix(sizes)[:, table.varies]))
            self._profile = whitened(Kernel([R, T], center_rows=True))
            del T
            self._magnitude = whitened(Kernel([E], center_rows=False))
            self._peak_matrices = [R, E, A()]

        richness = table.sample_counts - table.sample_counts.min()
        summaries = np.column_stack([richness, row_levels(table, logs), row_levels(table, sizes)])
        summaries = np.column_stack([units.average(summaries), self._profile.diagonal])
        self._summaries = projection.residuals(summaries)
        squares = np.square(self._summaries).sum(axis=0)
        # A summary that is constant, or whose terms cancel, is left with rounding noise.
        varies = squares > 1e-9 * np.square(summaries).sum(axis=0) + 1e-18 * units.n
        self._summaries *= np.sqrt(reciprocal(squares * varies))

    def __call__(self, labellings: NDArray) -> NDArray:
        Q = contrasts(labellings[:, self._units.first], self._levels, self._projection)
        shape, columns = Q.shape[1:], Q.reshape(len(Q), -1)
        summaries = np.square(self._summaries.T @ columns)
        columns = columns.astype(self._dtype, copy=False)
        forms = [W.off_diagonal_forms(columns) for W in (self._profile, self._magnitude)]
        sums = np.vstack([forms, summaries]).reshape(-1, *shape).sum(axis=2)
        return self._projection.rank * np.column_stack([*sums, self._peak(columns, shape)])

    def _peak(self, columns: NDArray, shape: tuple[int, ...]) -> NDArray:
        peak = np.zeros(shape[0])
        for matrix in self._peak_matrices:
            scales = reciprocal(matrix.squares).astype(self._dtype)
            for block, products in matrix.products(columns):
                products *= products
                if shape[1] > 1:
                    products = products.reshape(-1, *shape) @ np.ones(shape[1], self._dtype)
                products *= scales[block, None]
                np.maximum(peak, products.max(axis=0), out=peak)
        return peak


def estimate_seconds(table: LogTable, n_units: int, width: int) -> tuple[float, float]:
    """Roughly, on one core: to set up, and for each labelling with ``width`` contrasts."""
    p, n_entries = int(np.count_nonzero(table.feature_counts)), int(table.feature_counts.sum())
    side, cells = min(n_units, 2 * p), min(n_units * p, 5 * n_entries)
    gram = side * (3 * cells if side == n_units else 5 * n_units * p)
    each = width * (1e-10 * (3.5 * cells + side**2) + 1e-8 * p + n_units * (2e-8 + 4e-10 * width))
    return float(1e-6 * n_entries + 4e-11 * gram + 1e-10 * side**3), float(each + 2e-8 * n_units)
