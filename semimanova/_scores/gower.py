"""Gower's matrix G = −½ M D² M, the inner products of points that have the distances D.

M removes the mean, and any strata and covariates. Distances that no points can have, as those of
Bray and Curtis often are, give G some negative eigenvalues. They are kept, as in vegan.
"""

import numpy as np
from numpy.typing import NDArray
from scipy import linalg
from scipy.sparse.linalg import eigsh

from .projection import NOTHING_LEFT, Projection
from .residual_matrix import blocks

_ROWS_AT_ONCE = 256
_LARGEST_FULL_DECOMPOSITION = 500


def inner_products(distances: NDArray) -> NDArray:
    """Turn distances, (samples, samples), into G for their mean alone, in place."""
    products = np.square(distances, out=distances)
    means = products.mean(axis=1)
    offsets = means - means.mean() / 2
    products -= offsets
    products -= offsets[:, None]
    products *= -0.5
    return products


def remove_design(products: NDArray, projection: Projection) -> None:
    """Multiply G by M on both sides, in place."""
    if projection.is_centering:
        return
    for side in (products, products.T):
        for columns in blocks(len(products), _ROWS_AT_ONCE):
            side[:, columns] = projection.residuals(side[:, columns])


def quadratic_forms(products: NDArray, columns: NDArray) -> NDArray:
    """Compute qᵀGq for each column q of (samples, columns), from one triangle of G."""
    forms = np.zeros(columns.shape[1])
    for rows in blocks(len(products), _ROWS_AT_ONCE):
        earlier = slice(0, rows.start)
        terms = products[rows, earlier] @ columns[earlier]
        terms *= 2
        terms += products[rows, rows] @ columns[rows]
        forms += np.einsum("ij,ij->j", terms, columns[rows])
    return forms


def principal_coordinates(products: NDArray, n_axes: int) -> tuple[NDArray, NDArray]:
    """Find the coordinates, (samples, axes), and each axis's share of the trace, (axes,)."""
    n_samples = len(products)
    trace = np.trace(products)
    coordinates = np.zeros((n_samples, n_axes))
    shares = np.zeros(n_axes)
    if trace <= 0:
        return coordinates, shares
    if n_samples <= _LARGEST_FULL_DECOMPOSITION:
        eigenvalues, vectors = linalg.eigh(products)
    else:
        start = np.cos(np.arange(n_samples))  # a random start would change the result's rounding
        eigenvalues, vectors = eigsh(products, n_axes, which="LA", v0=start)
    for axis, place in enumerate(np.argsort(-eigenvalues)[:n_axes]):
        if eigenvalues[place] > NOTHING_LEFT * trace:
            vector = vectors[:, place]
            # An eigenvector's sign is arbitrary, so it is turned toward its furthest sample.
            sign = np.sign(vector[np.abs(vector).argmax()])
            coordinates[:, axis] = sign * vector * np.sqrt(eigenvalues[place])
            shares[axis] = eigenvalues[place] / trace
    return coordinates, shares
