"""Which units a fold change compares: those of a group and of the reference, where that will do."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..._scores.projection import NOTHING_LEFT, Projection
from ..._study.layout import Layout


class Compared(NamedTuple):
    """Some of a study's units, with their y and their design."""

    units: NDArray
    y: NDArray  # an indicator of the group, or a continuous y in units of two standard deviations
    projection: Projection


def information_of(compared: Compared) -> float:
    """Return the sum of squares of y that the strata and covariates leave."""
    residuals = compared.projection.residuals(compared.y[:, None])
    return float(np.square(residuals).sum())


def best_way_to_compare(
    layout: Layout,
    group: int,
    reference: int,
    information: Callable[[Compared], float] = information_of,
) -> Compared:
    """Choose the units and the design with which to compare ``group`` with ``reference``.

    The two groups are compared alone, so that a noisy third one does not widen the interval. They
    need the others if they are too few for the covariates, or if most of the ``information`` comes
    through those, as when they link two strata. Each other group then gets a mean of its own.

    A continuous y uses all units, and ignores the two groups.
    """
    labels = layout.labels[layout.units.first]
    n_units = len(labels)
    all_units = np.arange(n_units)
    projection = layout.projection
    if layout.levels is not None:
        values = layout.classes[labels].astype(float)
        return Compared(all_units, (values - values.min()) / unit_of_y(layout), projection)

    y = (labels == group).astype(float)
    other_groups = np.setdiff1d(labels, [group, reference])
    units = np.flatnonzero(~np.isin(labels, other_groups))
    alone = Compared(units, y[units], projection.take(units))
    if not len(other_groups):
        return alone

    other_indicators = labels[:, None] == other_groups
    covariates = np.hstack([projection.basis * np.sqrt(n_units), other_indicators])
    together = Compared(all_units, y, Projection(n_units, projection.strata, covariates))
    n_covariates = alone.projection.basis.shape[1]
    has_enough_df = alone.projection.rank > max(n_covariates, 1)
    if has_enough_df and 2 * information(alone) >= information(together):
        return alone
    return together


def unit_of_y(layout: Layout) -> float:
    """Return the difference in y that a ``Compared`` calls 1."""
    if not layout.is_continuous:
        return 1
    values = layout.classes[layout.labels].astype(float)
    return 2 * float(values.std())


def influences_of(residuals: NDArray) -> NDArray | None:
    """Return each row's weight in the coefficient of y, or None if the design leaves nothing of y.

    ``residuals`` are those of y on the design. They and the weights are (rows,).
    """
    squares = residuals @ residuals
    if squares > NOTHING_LEFT * len(residuals):
        return residuals / squares
    return None
