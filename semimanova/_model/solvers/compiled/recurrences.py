"""The pivots of a tridiagonal matrix and their derivatives, in one pass."""

from numpy.typing import NDArray

from .jit import compiled


@compiled
def pivots(
    diagonal: NDArray, coupling: NDArray, lengths: NDArray, penalties: NDArray, results: NDArray
) -> bool:
    """Fill ``results`` (3, positions) with f, (log f)′ and −(log f)″, as in ``engines.pivots``.

    ``slope`` is f′, and ``bend`` is −f″. Return False if a pivot f is not positive.
    """
    start = 0
    is_definite = True
    for model in range(len(lengths)):
        squared_coupling = inverse_pivot = slope = bend = 0.0
        for k in range(start, start + lengths[model]):
            ratio = squared_coupling * inverse_pivot
            pivot = diagonal[k] + penalties[model] - ratio
            carry = ratio * inverse_pivot
            bend = carry * (bend + 2 * slope * slope * inverse_pivot)
            slope = 1 + carry * slope
            inverse_pivot = 1 / pivot
            squared_coupling = coupling[k] * coupling[k]
            results[0, k] = pivot
            results[1, k] = slope * inverse_pivot
            results[2, k] = (slope * slope * inverse_pivot + bend) * inverse_pivot
            is_definite &= pivot > 0
        start += lengths[model]
    return is_definite
