"""The seven components of the omnibus statistic. They are not in the paper.

The letters are those of docs/omnibus.rst. R holds the ranks, T the fourth roots, E the standardized
logs and A the distances from the median. M removes the strata and covariates, K is a kernel, W its
whitened form, and Q holds the contrasts of the labellings.
"""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from ..._base.numerics import reciprocal
from ..._scores.kernels import Kernel, whitened
from ..._scores.log_table import LogTable, row_levels, standardized_logs
from ..._scores.omnibus_matrices import absolute_scores, fourth_roots, present_midranks, ranks
from ..._scores.precision import TOLERANCES, precision
from ..._scores.projection import Projection, Units, contrasts
from ..._scores.residual_matrix import ResidualMatrix

_Value = TypeVar("_Value")

WEIGHTS = {
    "profile": 14,
    "magnitude": 2,
    "richness": 0.5,
    "level": 0.5,
    "spread": 0.25,
    "outlyingness": 0.5,
    "peak": 1,
}


def profile_kernel(
    log_table: LogTable, units: Units, projection: Projection | None = None
) -> Kernel:
    """Return the kernel K(R) + K(T) in double precision, by default about the overall centre."""
    R = ranks(log_table, present_midranks(log_table))
    T = fourth_roots(log_table)
    projection = projection or Projection(units.n)
    residuals = [ResidualMatrix(matrix, units, projection, float) for matrix in (R, T)]
    return Kernel(residuals, center_rows=True)


class OmnibusComponents:
    """Computes the components in ``WEIGHTS`` for batches of labellings.

    Each is multiplied by the rank of M, which puts it in units of variance. ``levels`` holds the
    value that each label stands for, if y is continuous.
    """

    def __init__(
        self,
        log_table: LogTable,
        units: Units,
        projection: Projection,
        levels: NDArray | None,
        n_threads: int = 1,
    ) -> None:
        self._units = units
        self._projection = projection
        self._levels = levels
        n_occurring = int(np.count_nonzero(log_table.feature_counts))
        self._dtype = precision(cells=units.n * n_occurring)
        self.tolerance = TOLERANCES[self._dtype]

        def residuals(matrix: sparse.csc_array) -> ResidualMatrix:
            return ResidualMatrix(matrix, units, projection, self._dtype)

        def from_ranks() -> tuple[ResidualMatrix, NDArray]:
            midranks = present_midranks(log_table)
            return residuals(ranks(log_table, midranks)), absolute_scores(log_table, midranks)

        logs = standardized_logs(log_table)
        varies = log_table.varies
        with ThreadPoolExecutor(1) as executor:
            helper = executor if n_threads > 1 else None
            get_ranks = _start(from_ranks, helper)
            T = residuals(fourth_roots(log_table))
            E = residuals(log_table.matrix(logs)[:, varies])
            R, distances = get_ranks()
            get_A = _start(lambda: residuals(log_table.matrix(distances)[:, varies]), helper)
            self._profile = whitened(Kernel([R, T], center_rows=True))
            del T  # to free its memory before the next kernel
            self._magnitude = whitened(Kernel([E], center_rows=False))
            self._peak_matrices = [R, E, get_A()]

        # Four components are the r² of one summary of each unit. These are kept as residuals of
        # unit length: (units, 4).
        richness = log_table.sample_counts - log_table.sample_counts.min()
        level = row_levels(log_table, logs)
        spread = row_levels(log_table, distances)
        outlyingness = self._profile.diagonal
        summaries = units.average(np.column_stack([richness, level, spread]))
        summaries = np.column_stack([summaries, outlyingness])
        self._summaries = projection.residuals(summaries)
        squares = np.square(self._summaries).sum(axis=0)
        # A summary that is constant, or whose terms cancel, is left with rounding noise.
        noise = 1e-9 * np.square(summaries).sum(axis=0) + 1e-18 * units.n
        self._summaries *= np.sqrt(reciprocal(squares * (squares > noise)))

    def __call__(self, labellings: NDArray) -> NDArray:
        """Map (labellings, samples) to the components, as (labellings, components)."""
        Q = contrasts(labellings[:, self._units.first], self._levels, self._projection)
        n_units, n_labellings, n_contrasts = Q.shape
        columns = Q.reshape(n_units, -1)
        summaries = np.square(self._summaries.T @ columns)
        columns = columns.astype(self._dtype, copy=False)
        profile = self._profile.off_diagonal_forms(columns)
        magnitude = self._magnitude.off_diagonal_forms(columns)
        by_contrast = np.vstack([profile, magnitude, summaries])
        sums = by_contrast.reshape(-1, n_labellings, n_contrasts).sum(axis=2)
        peak = self._peak(columns, n_labellings, n_contrasts)
        return self._projection.rank * np.column_stack([*sums, peak])

    def _peak(self, columns: NDArray, n_labellings: int, n_contrasts: int) -> NDArray:
        """Return the largest r² of any column of R, E or A, as (labellings,).

        ``columns`` is Q, as (units, labellings × contrasts).
        """
        peak = np.zeros(n_labellings)
        ones = np.ones(n_contrasts, self._dtype)
        for matrix in self._peak_matrices:
            scales = reciprocal(matrix.squares).astype(self._dtype)
            for block, products in matrix.products(columns):
                products *= products
                if n_contrasts > 1:  # add up over the contrasts
                    products = products.reshape(-1, n_labellings, n_contrasts) @ ones
                products *= scales[block, None]
                np.maximum(peak, products.max(axis=0), out=peak)
        return peak


def _start(task: Callable[[], _Value], helper: ThreadPoolExecutor | None) -> Callable[[], _Value]:
    """Return a function that gives the result of ``task``, which a ``helper`` starts at once."""
    if helper is None:
        return task
    return helper.submit(task).result


def estimate_seconds(log_table: LogTable, n_units: int, n_contrasts: int) -> tuple[float, float]:
    """Estimate roughly the seconds on one core: to set up, and for each labelling."""
    n_features = int(np.count_nonzero(log_table.feature_counts))
    n_entries = int(log_table.feature_counts.sum())
    n_cells = min(n_units * n_features, 5 * n_entries)  # in effect, as a sparse entry costs more
    side = min(n_units, 2 * n_features)  # of the Gram matrix that is factorized
    operations_per_row = 3 * n_cells if side == n_units else 5 * n_units * n_features
    gram_operations = side * operations_per_row
    setup = 1e-6 * n_entries + 4e-11 * gram_operations + 1e-10 * side**3

    per_contrast = 1e-10 * (3.5 * n_cells + side**2)
    per_contrast += 1e-8 * n_features
    per_contrast += n_units * (2e-8 + 4e-10 * n_contrasts)
    per_labelling = n_contrasts * per_contrast + 2e-8 * n_units
    return float(setup), float(per_labelling)
