"""Householder's reduction to tridiagonal form, for the small blocks on which LAPACK is slow.

A step takes the leading k rows A, and the row u beside them:

1. ``_reflector`` makes u the vector of the reflection I − τuuᵀ that aligns it with the last axis.
2. ``_update_and_multiply`` forms p = Au.
3. The reflected A is A + uwᵀ + wuᵀ, for w = τ(τ uᵀp u / 2 − p). ``_next_row`` finds w, and updates
   the last row alone. That row's end is the diagonal entry, and the rest of it is the next u.

LAPACK would now pass over A again to update it. Here the update waits, with u renamed v, and is
applied during the next step's product. The vectors are 0 past the rows still to be reduced, so that
no loop has an odd end.
"""

import numpy as np
from numpy.typing import NDArray

from .jit import compiled, inlined
from .tiles import pack
from .vectors import fma, load, splat, store, total, totals

_NEGLIGIBLE_SQUARE = 1e-280  # its reciprocal is still finite


@compiled
def reduce_blocks(
    covariances: NDArray,
    borders: NDArray,
    samples: NDArray,
    starts: NDArray,
    columns: NDArray,
    reduced: NDArray,
    tiles: NDArray,
    u: NDArray,
    v: NDArray,
    w: NDArray,
    p: NDArray,
) -> None:
    """Reduce each model's blocks, so that each block's border ends up along its last axis.

    Block b has ``columns[starts[b]:starts[b + 1]]`` and the border ``borders[model, samples[b]]``.
    At those positions, ``reduced[0]`` gets the diagonals and ``reduced[1]`` the couplings' sizes.
    """
    zero = splat(0.0)
    for model in range(len(covariances)):
        for block in range(len(samples)):
            start = starts[block]
            size = starts[block + 1] - start
            pack(covariances, model, columns, start, size, tiles)
            for j in range(0, size + 4, 4):
                store(u, j, zero)
                store(v, j, zero)
                store(w, j, zero)
            for j in range(size):
                u[j] = borders[model, samples[block], columns[start + j]]

            for k in range(size, 0, -1):
                reduced[1, model, start + k - 1], tau = _reflector(u, k)
                end = _update_and_multiply(tiles, v, w, u, p, k)
                last_row = end - 16 * ((k + 3) >> 2) + 4 * ((k - 1) & 3)
                reduced[0, model, start + k - 1] = _next_row(tiles, last_row, v, w, u, p, k, tau)


@inlined
def _reflector(u: NDArray, k: int) -> tuple[float, float]:
    """Make u the reflection's vector. Return its old length, which is the coupling, and τ."""
    square = _dot(u, u, k)
    last = u[k - 1]
    norm = np.sqrt(square)
    u[k - 1] = last + np.copysign(norm, last)
    return norm, 0.0 if square < _NEGLIGIBLE_SQUARE else 1 / (square + norm * abs(last))


@inlined
def _update_and_multiply(
    tiles: NDArray, v: NDArray, w: NDArray, u: NDArray, p: NDArray, k: int
) -> int:
    """Add vwᵀ + wvᵀ to A and set p = Au, four rows at a time. Return where the tiles end."""
    tile = 0
    for i in range(0, k, 4):
        v0 = splat(v[i])
        v1 = splat(v[i + 1])
        v2 = splat(v[i + 2])
        v3 = splat(v[i + 3])
        w0 = splat(w[i])
        w1 = splat(w[i + 1])
        w2 = splat(w[i + 2])
        w3 = splat(w[i + 3])
        u0 = splat(u[i])
        u1 = splat(u[i + 1])
        u2 = splat(u[i + 2])
        u3 = splat(u[i + 3])
        s0 = s1 = s2 = s3 = splat(0.0)  # each row's product with u
        # A tile also stands for its mirror image, which adds to p[j]. The diagonal tile is whole,
        # so its part of p is overwritten after the loop.
        for j in range(0, i + 4, 4):
            vj = load(v, j)
            wj = load(w, j)
            uj = load(u, j)
            a0 = fma(v0, wj, fma(w0, vj, load(tiles, tile)))
            a1 = fma(v1, wj, fma(w1, vj, load(tiles, tile + 4)))
            a2 = fma(v2, wj, fma(w2, vj, load(tiles, tile + 8)))
            a3 = fma(v3, wj, fma(w3, vj, load(tiles, tile + 12)))
            store(tiles, tile, a0)
            store(tiles, tile + 4, a1)
            store(tiles, tile + 8, a2)
            store(tiles, tile + 12, a3)
            s0 = fma(a0, uj, s0)
            s1 = fma(a1, uj, s1)
            s2 = fma(a2, uj, s2)
            s3 = fma(a3, uj, s3)
            store(p, j, fma(a3, u3, fma(a2, u2, fma(a1, u1, fma(a0, u0, load(p, j))))))
            tile += 16
        store(p, i, totals(s0, s1, s2, s3))
    return tile


@inlined
def _next_row(
    tiles: NDArray, row: int, v: NDArray, w: NDArray, u: NDArray, p: NDArray, k: int, tau: float
) -> float:
    """Set v and w, and put the updated last row in u. Return its diagonal entry."""
    along = tau * _dot(u, p, k) / 2
    zero = splat(0.0)
    last_w = splat(tau * (along * u[k - 1] - p[k - 1]))
    last_u = splat(u[k - 1])
    for j in range(0, k, 4):
        uj = load(u, j)
        wj = fma(fma(splat(-along), uj, load(p, j)), splat(-tau), zero)
        store(v, j, uj)
        store(w, j, wj)
        store(u, j, fma(last_w, uj, fma(last_u, wj, load(tiles, row + 4 * j))))
    diagonal = u[k - 1]
    store(u, k - 1, zero)
    store(w, k - 1, zero)
    return diagonal


@inlined
def _dot(a: NDArray, b: NDArray, k: int) -> float:
    """Compute the dot product of the first k entries, with k rounded up to a multiple of 4."""
    products = splat(0.0)
    for j in range(0, k, 4):
        products = fma(load(a, j), load(b, j), products)
    return total(products)
