"""How far each unit lies from its own group's centre, in the space of a kernel."""

import numpy as np
from numpy.typing import NDArray

from ..._scores.kernels import Kernel
from ..._scores.log_table import memberships

_MOST_UNITS_FOR_GRAM = 2000  # which then takes 32 MB


class DistancesToCentres:
    """In units of the root mean square distance from the overall centre."""

    def __init__(self, kernel: Kernel) -> None:
        self._scale = (kernel.n - 1) / max(kernel.trace, 1)
        self._diagonal = kernel.diagonal()
        self._kernel: Kernel | NDArray = kernel
        if kernel.n <= min(kernel.n_columns, _MOST_UNITS_FOR_GRAM):
            lower = np.tril(kernel.gram(float))
            self._kernel = lower + np.tril(lower, -1).T

    def distances(self, labellings: NDArray) -> NDArray:
        """(labellings, units), corrected for each unit's pull on its own centre."""
        members = memberships(labellings)
        sizes = members.sum(axis=2)
        centres = (members / sizes[:, :, None]).reshape(-1, labellings.shape[1]).T
        kernel = self._kernel
        products = kernel.times(centres) if isinstance(kernel, Kernel) else kernel @ centres
        products = products.T.reshape(members.shape)
        own = np.take_along_axis(products, labellings[:, None], axis=1)[:, 0]
        lengths = (products * members).sum(axis=2) / sizes
        squares = self._diagonal - 2 * own + np.take_along_axis(lengths, labellings, axis=1)
        squares *= self._scale * np.take_along_axis(sizes / (sizes - 1), labellings, axis=1)
        return np.sqrt(squares * (squares > 1e-12))  # a root would magnify rounding near 0

    def __call__(self, labellings: NDArray) -> NDArray:
        """One column: the share of the distances' variance that lies between groups."""
        distances, members = self.distances(labellings), memberships(labellings)
        distances -= distances.mean(axis=1, keepdims=True)
        between = (np.square(members @ distances[:, :, None])[:, :, 0] / members.sum(axis=2)).sum(1)
        totals = np.square(distances).sum(axis=1)
        return (between / np.where(totals > 1e-14, totals, np.inf))[:, None]
