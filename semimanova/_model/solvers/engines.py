"""The two steps that have a compiled form: reducing blocks of S, and the pivots of the result.

An engine is "numpy", "numba", or ``NUMBA_IF_INSTALLED``.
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

    samples: NDArray
    starts: NDArray
    columns: NDArray


def compiled_kernels(engine: str) -> ModuleType | None:
    if engine == "numpy":
        return None
    found = _import_kernels()
    if isinstance(found, Exception) and engine == "numba":
        raise ImportError(
            'engine="numba" needs Numba, here and on every worker: pip install numba, or the extra '
            f'semimanova[fast]. Or use engine="numpy". Loading it failed with: {found!r}'
        ) from found
    return None if isinstance(found, Exception) else found


@cache
def _import_kernels() -> ModuleType | Exception:
    """Each kernel is run once, since compiling and the cache fail only then."""
    try:
        kernels, one = import_module(".compiled", __package__), np.ones((1, 1, 1))
        first = np.zeros(1, dtype=np.intp)
        _by_kernel(one, one, Blocks(first, np.arange(2), first), kernels)
        kernels.pivots(one[0, 0], one[0, 0], first + 1, one[0, 0], np.empty((3, 1)))
    except Exception as error:  # a broken Numba, LLVM or cache can raise any kind
        return error
    return kernels


def tridiagonalize(covariances: NDArray, borders: NDArray, blocks: Blocks, engine: str) -> NDArray:
    """Diagonals and couplings, (2, models, positions); a block's last coupling is ±|border|.

    Bordering a block with a vector makes the first reflection align that vector with an axis.
    """
    sizes, kernels = np.diff(blocks.starts), compiled_kernels(engine)
    if kernels is None or sizes.max() > MAX_COMPILED_ROWS:
        return _by_lapack(covariances, borders, blocks)
    return _by_kernel(covariances, borders, blocks, kernels)


def _by_kernel(
    covariances: NDArray, borders: NDArray, blocks: Blocks, kernels: ModuleType
) -> NDArray:
    sizes = np.diff(blocks.starts)
    reduced = np.empty((2, len(covariances), len(blocks.columns)))
    matrices = np.ascontiguousarray(covariances), np.ascontiguousarray(borders)
    workspace = kernels.workspace(sizes.max())
    step = max(1, int(_CUBES_IN_A_CALL / len(covariances) / sizes.max() ** 3))
    for first in range(0, len(sizes), step):
        # Copies are writable, unlike a worker's memory map, so that one compiled version serves.
        part = blocks.samples[first : first + step], blocks.starts[first : first + step + 1]
        kernels.reduce_blocks(
            *matrices, *map(np.copy, (*part, blocks.columns)), reduced, *workspace
        )
    return reduced


def _by_lapack(covariances: NDArray, borders: NDArray, blocks: Blocks) -> NDArray:
    n_models, n_columns = covariances.shape[:2]
    stacked = np.concatenate([covariances, borders], axis=1)
    bordered = np.insert(blocks.columns, blocks.starts[:-1], n_columns + blocks.samples)
    ends = blocks.starts + np.arange(len(blocks.starts))
    reduced = []
    # LAPACK works away from the border and the pivots must run towards it: join in reverse.
    for end, start in pairwise(ends[::-1].tolist()):
        # It reads one triangle only, so the border's column may hold anything.
        matrices, size = take(stacked, bordered[start:end], bordered[start:end]), end - start
        reduced += [lapack.dsytrd(m, 1, PANEL * size, 1)[1:3] for m in matrices.transpose(0, 2, 1)]
    by_model = [block for model in range(n_models) for block in reduced[model::n_models]]
    diagonals, couplings = (
        np.concatenate(part).reshape(n_models, -1)[:, ::-1] for part in zip(*by_model, strict=True)
    )
    return np.array([np.delete(diagonals, ends[1:] - 1, axis=1), couplings])


def pivots(
    diagonal: NDArray, coupling: NDArray, lengths: NDArray, penalties: NDArray, engine: str
) -> Sequence[NDArray]:
    """f, (log f)′ and −(log f)″, for f[k] = d[k] + λ − e[k − 1]²/f[k − 1].

    Models lie end to end, each with its length and its λ.
    """
    if kernels := compiled_kernels(engine):
        found = np.empty((3, len(diagonal)))
        if not kernels.pivots(diagonal, coupling, lengths, np.array(penalties, dtype=float), found):
            raise np.linalg.LinAlgError(_INFEASIBLE)
        return list(found)
    shifted = np.repeat(penalties, lengths)
    shifted += diagonal
    f, carry, info = lapack.dpttrf(shifted, coupling[:-1], overwrite_d=1)
    if info:
        raise np.linalg.LinAlgError(_INFEASIBLE)
    # f′[k] = 1 + (e/f[k−1])² f′[k−1]: a bidiagonal solve.
    carry *= -carry
    band = np.empty((2, len(f)), order="F")
    band[1, :-1] = carry
    slope = blas.dtbsv(1, band, np.ones_like(f), lower=1, diag=1, overwrite_x=1)
    log_slope = slope / f
    # −f″ follows the same recurrence, from another source.
    slope *= log_slope
    source = np.zeros_like(f)
    np.multiply(carry, slope[:-1], out=source[1:])
    decay = blas.dtbsv(1, band, source, lower=1, diag=1, overwrite_x=1)
    decay *= -2
    decay += slope
    decay /= f
    return f, log_slope, decay


def take(matrices: NDArray, rows: NDArray, columns: NDArray) -> NDArray:
    return matrices.take(rows, axis=1).take(columns, axis=2, mode="clip")
