"""A symmetric matrix as tiles of 4 × 4: those on and below the diagonal, row by row."""

import numpy as np
from numpy.typing import NDArray

from .jit import compiled


def workspace(n_rows: int) -> tuple[NDArray, ...]:
    """Tiles for a matrix of this size, and four vectors; each starts on a cache line."""
    n_tiles = n_rows // 4 + 1
    length = 8 * (n_tiles // 2 + 1)
    memory = np.empty(4 * length + 8 * n_tiles * (n_tiles + 1) + 8)
    memory = memory[-memory.ctypes.data // 8 % 8 :]
    memory[: 4 * length] = 0
    return memory[4 * length :], *memory[: 4 * length].reshape(4, length)


@compiled
def pack(
    matrices: NDArray, model: int, columns: NDArray, start: int, size: int, tiles: NDArray
) -> None:
    """One model's block on ``columns[start:start + size]``.

    Rows and columns past the end repeat the last, and must only ever meet zeros.
    """
    tile = 0
    for top in range(0, size, 4):
        for i in range(4):
            row = np.uintp(columns[start + min(top + i, size - 1)])
            for left in range(0, top + 4, 4):
                for j in range(4):
                    column = np.uintp(columns[np.uintp(start + min(left + j, size - 1))])
                    tiles[np.uintp(tile + 4 * (left + i) + j)] = matrices[model, row, column]
        tile += 4 * top + 16
