"""The two steps that have a compiled form: reducing blocks of S, and the pivots of the result.

An engine is "numpy", "numba", or ``NUMBA_IF_INSTALLED``. A tridiagonal matrix is held as its
diagonal and its couplings, which are the entries beside the diagonal.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from importlib import import_module
from itertools import pairwise
from types import ModuleType

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import blas, lapack

NUMBA_IF_INSTALLED = "numba if installed"  # what "auto" sends to workers, which may lack it
# LAPACK takes its panel width from the workspace; its default of 32 is slower below 1,000 rows.
PANEL = 8
# A larger block leaves the processor's cache, and LAPACK's blocked algorithm catches up.
MAX_COMPILED_ROWS = 700
_CUBES_IN_A_CALL = 1e9  # compiled code cannot be interrupted, so a call lasts well under a second
_INFEASIBLE = "A penalty was tried that is too small for a positive definite covariance."


@dataclass(frozen=True)
class Blocks:
    """Block b has the columns ``columns[starts[b]:starts[b + 1]]``, and belongs to a sample."""

    samples: NDArray  # (blocks,)
    starts: NDArray  # (blocks + 1,)
    columns: NDArray  # (positions,)


def compiled_kernels(engine: str) -> ModuleType | None:
    """Return the module of compiled kernels, or None if NumPy is to do the work."""
    if engine == "numpy":
        return None
    kernels_or_error = _import_kernels()
    if not isinstance(kernels_or_error, Exception):
        return kernels_or_error
    if engine == "numba":
        raise ImportError(
            'engine="numba" needs Numba, here and on every worker: pip install numba, or the extra '
            'semimanova[fast]. Or use engine="numpy". Loading it failed with: '
            f"{kernels_or_error!r}"
        ) from kernels_or_error
    return None


@cache
def _import_kernels() -> ModuleType | Exception:
    """Import the kernels and run each once, since compiling and the cache fail only then."""
    try:
        kernels = import_module(".compiled", __package__)
        matrices = np.ones((1, 1, 1))
        first = np.zeros(1, dtype=np.intp)
        blocks = Blocks(samples=first, starts=np.arange(2), columns=first)
        _by_kernel(matrices, matrices, blocks, kernels)
        one = np.ones(1)
        lengths = np.ones(1, dtype=np.intp)
        kernels.pivots(one, one, lengths, one, np.empty((3, 1)))
    except Exception as error:  # a broken Numba, LLVM or cache can raise any kind
        return error
    return kernels


def tridiagonalize(covariances: NDArray, borders: NDArray, blocks: Blocks, engine: str) -> NDArray:
    """Reduce each block of each covariance to a tridiagonal matrix, by reflections.

    ``covariances`` is (models, columns, columns), and ``borders`` is (models, samples, columns).
    Each block is bordered with its sample's vector, so that the first reflection aligns that vector
    with an axis. The result holds the diagonals and the couplings, (2, models, positions). A
    block's last coupling is ±|border|.
    """
    kernels = compiled_kernels(engine)
    if kernels is None or np.diff(blocks.starts).max() > MAX_COMPILED_ROWS:
        return _by_lapack(covariances, borders, blocks)
    return _by_kernel(covariances, borders, blocks, kernels)


def _by_kernel(
    covariances: NDArray, borders: NDArray, blocks: Blocks, kernels: ModuleType
) -> NDArray:
    """Tridiagonalize with the compiled kernel, some blocks at a time."""
    n_models = len(covariances)
    sizes = np.diff(blocks.starts)
    reduced = np.empty((2, n_models, len(blocks.columns)))
    covariances = np.ascontiguousarray(covariances)
    borders = np.ascontiguousarray(borders)
    workspace = kernels.workspace(sizes.max())
    step = max(1, int(_CUBES_IN_A_CALL / n_models / sizes.max() ** 3))
    for first in range(0, len(sizes), step):
        # Copies are writable, unlike a worker's memory map, so that one compiled version serves.
        kernels.reduce_blocks(
            covariances,
            borders,
            np.copy(blocks.samples[first : first + step]),
            np.copy(blocks.starts[first : first + step + 1]),
            np.copy(blocks.columns),
            reduced,
            *workspace,
        )
    return reduced


def _by_lapack(covariances: NDArray, borders: NDArray, blocks: Blocks) -> NDArray:
    """Tridiagonalize with LAPACK, one block of one model at a time."""
    n_models, n_columns = covariances.shape[:2]
    # The borders become further rows of the covariance, and each block's first index is its border.
    stacked = np.concatenate([covariances, borders], axis=1)
    indices = np.insert(blocks.columns, blocks.starts[:-1], n_columns + blocks.samples)
    edges = blocks.starts + np.arange(len(blocks.starts))

    reductions = []
    # LAPACK works away from the border and the pivots must run towards it: join in reverse.
    for end, start in pairwise(edges[::-1].tolist()):
        block = indices[start:end]
        work_size = PANEL * (end - start)
        # It reads one triangle only, so the border's column may hold anything.
        for matrix in take(stacked, block, block).transpose(0, 2, 1):
            # The arguments are lower, lwork and overwrite_a.
            _, diagonal, coupling, _, _ = lapack.dsytrd(matrix, 1, work_size, 1)
            reductions.append((diagonal, coupling))

    by_model = [pair for model in range(n_models) for pair in reductions[model::n_models]]
    block_diagonals, block_couplings = zip(*by_model, strict=True)
    diagonals = np.concatenate(block_diagonals).reshape(n_models, -1)[:, ::-1]
    couplings = np.concatenate(block_couplings).reshape(n_models, -1)[:, ::-1]
    border_positions = edges[1:] - 1
    return np.array([np.delete(diagonals, border_positions, axis=1), couplings])


def pivots(
    diagonal: NDArray, coupling: NDArray, lengths: NDArray, penalties: NDArray, engine: str
) -> Sequence[NDArray]:
    """Compute the pivots f of a tridiagonal matrix plus λI, and (log f)′ and −(log f)″ in λ.

    With the diagonal d and the couplings e, f[k] = d[k] + λ − e[k − 1]²/f[k − 1]. These and the
    three results are (positions,). Models lie end to end, each with its length and its λ.
    """
    kernels = compiled_kernels(engine)
    if kernels is not None:
        results = np.empty((3, len(diagonal)))
        penalties = np.array(penalties, dtype=float)
        is_definite = kernels.pivots(diagonal, coupling, lengths, penalties, results)
        if not is_definite:
            raise np.linalg.LinAlgError(_INFEASIBLE)
        return list(results)

    shifted = np.repeat(penalties, lengths)
    shifted += diagonal
    f, carry, info = lapack.dpttrf(shifted, coupling[:-1], overwrite_d=1)
    if info:
        raise np.linalg.LinAlgError(_INFEASIBLE)

    # f′[k] = 1 + (e/f[k − 1])² f′[k − 1], which is a bidiagonal solve.
    carry *= -carry  # from e/f to −(e/f)²
    band = np.empty((2, len(f)), order="F")
    band[1, :-1] = carry
    slope = blas.dtbsv(1, band, np.ones_like(f), lower=1, diag=1, overwrite_x=1)
    log_slope = slope / f

    # f″/2 follows the same recurrence, with −(e/f)² f′²/f at k − 1 in place of the 1.
    slope *= log_slope  # from f′ to f′²/f
    source = np.zeros_like(f)
    np.multiply(carry, slope[:-1], out=source[1:])
    decay = blas.dtbsv(1, band, source, lower=1, diag=1, overwrite_x=1)

    # −(log f)″ = (f′²/f − f″) / f
    decay *= -2
    decay += slope
    decay /= f
    return f, log_slope, decay


def take(matrices: NDArray, rows: NDArray, columns: NDArray) -> NDArray:
    """Copy one block of each matrix, (matrices, rows, columns). Column indices are clipped."""
    return matrices.take(rows, axis=1).take(columns, axis=2, mode="clip")
