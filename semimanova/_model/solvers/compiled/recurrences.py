"""The pivots of a tridiagonal matrix and their derivatives, in one pass."""

from numpy.typing import NDArray

from .jit import compiled


@compiled
def pivots(
    diagonal: NDArray, coupling: NDArray, lengths: NDArray, penalties: NDArray, found: NDArray
) -> bool:
    """Fill ``found`` as ``engines.pivots`` describes; False if a pivot is not positive."""
    end, is_definite = 0, True
    for model in range(len(lengths)):
        square = inverse = slope = bend = 0.0
        for k in range(end, end + lengths[model]):
            ratio = square * inverse
            pivot = diagonal[k] + penalties[model] - ratio
            carry = ratio * inverse
            bend = carry * (bend + 2 * slope * slope * inverse)
            slope = 1 + carry * slope
            inverse, square = 1 / pivot, coupling[k] * coupling[k]
            found[0, k], found[1, k] = pivot, slope * inverse
            found[2, k] = (slope * slope * inverse + bend) * inverse
            is_definite &= pivot > 0
        end += lengths[model]
    return is_definite
