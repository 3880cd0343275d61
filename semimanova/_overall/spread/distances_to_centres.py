"""How far each unit lies from its own group's centre, in the space of a kernel."""

import numpy as np
from numpy.typing import NDArray

from ..._scores.gower import inner_products
from ..._scores.kernels import Kernel
from ..._scores.log_table import memberships
from ..._scores.projection import Units

_MOST_UNITS_FOR_GRAM = 2000  # their Gram matrix takes 32 MB


class DistancesToCentres:
    """The statistic of the test of spread, and the distances that it compares.

    ``kernel`` holds the units' inner products about their mean, as (units, units). Squared
    distances are multiplied by ``scale``, which makes their mean from the overall centre 1.
    """

    def __init__(self, kernel: Kernel | NDArray, scale: float) -> None:
        self.scale = scale
        self._diagonal = kernel.diagonal()
        self._kernel = kernel

    @classmethod
    def of_profiles(cls, kernel: Kernel) -> "DistancesToCentres":
        scale = (kernel.n - 1) / max(kernel.trace, 1)
        statistic = cls(kernel, scale)
        if kernel.n <= min(kernel.n_columns, _MOST_UNITS_FOR_GRAM):
            lower = np.tril(kernel.gram(float))
            statistic._kernel = lower + np.tril(lower, -1).T
        return statistic

    @classmethod
    def of_distances(cls, distances: NDArray, units: Units) -> "DistancesToCentres":
        """A cluster stands at the centroid of its samples. This overwrites the ``distances``."""
        products = units.average(units.average(inner_products(distances)).T)
        total = np.trace(products) - products.sum() / units.n
        return cls(products, (units.n - 1) / total if total > 0 else 1)

    def distances(self, labellings: NDArray) -> NDArray:
        """Return each unit's distance from its group's centre, as (labellings, units).

        For a unit x and a centre c, the square is ‖x‖² − 2 x·c + ‖c‖². In a group of n units it is
        multiplied by n / (n − 1), because each unit pulls the centre toward itself.
        """
        n_units = labellings.shape[1]
        members = memberships(labellings)  # (labellings, groups, units)
        sizes = members.sum(axis=2)
        centre_weights = (members / sizes[:, :, None]).reshape(-1, n_units).T
        if isinstance(self._kernel, Kernel):
            products = self._kernel.times(centre_weights)
        else:
            products = self._kernel @ centre_weights
        products = products.T.reshape(members.shape)  # x·c for every centre and every unit

        with_centre = np.take_along_axis(products, labellings[:, None], axis=1)[:, 0]
        centre_squares = (products * members).sum(axis=2) / sizes
        squares = self._diagonal - 2 * with_centre
        squares += np.take_along_axis(centre_squares, labellings, axis=1)
        corrections = sizes / (sizes - 1)
        squares *= self.scale * np.take_along_axis(corrections, labellings, axis=1)
        return np.sqrt(squares * (squares > 1e-12))  # a root would magnify rounding near 0

    def __call__(self, labellings: NDArray) -> NDArray:
        """Return the share of the distances' variance between groups, as (labellings, 1)."""
        deviations = self.distances(labellings)
        deviations -= deviations.mean(axis=1, keepdims=True)
        members = memberships(labellings)
        group_sums = (members @ deviations[:, :, None])[:, :, 0]
        between = (np.square(group_sums) / members.sum(axis=2)).sum(axis=1)
        total = np.square(deviations).sum(axis=1)
        shares = between / np.where(total > 1e-14, total, np.inf)
        return shares[:, None]
