"""A symmetric matrix as tiles of 4 × 4: those on and below the diagonal, row by row."""

import numpy as np
from numpy.typing import NDArray

from .jit import compiled


def workspace(n_rows: int) -> tuple[NDArray, ...]:
    """Allocate the tiles of a matrix of this size, and four vectors, each on a new cache line."""
    n_tile_rows = n_rows // 4 + 1
    vector_length = 8 * (n_tile_rows // 2 + 1)
    memory = np.empty(4 * vector_length + 8 * n_tile_rows * (n_tile_rows + 1) + 8)
    memory = memory[-memory.ctypes.data // 8 % 8 :]
    memory[: 4 * vector_length] = 0
    return memory[4 * vector_length :], *memory[: 4 * vector_length].reshape(4, vector_length)


@compiled
def pack(
    matrices: NDArray, model: int, columns: NDArray, start: int, size: int, tiles: NDArray
) -> None:
    """Copy one model's block on ``columns[start:start + size]`` into ``tiles``.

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
