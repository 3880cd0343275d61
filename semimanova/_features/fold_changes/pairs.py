"""Which units a fold change compares: those of a group and of the reference, where that will do."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..._scores.projection import NOTHING_LEFT, Projection
from ..._study.study import Study


class Compared(NamedTuple):
    """Some of a study's units, with their y and their design."""

    units: NDArray
    y: NDArray  # an indicator of the group, or a continuous y in units of two standard deviations
    projection: Projection


def information_of(compared: Compared) -> float:
    """The sum of squares of y that the design leaves."""
    return float(np.square(compared.projection.residuals(compared.y[:, None])).sum())


def best_way_to_compare(
    study: Study,
    group: int,
    reference: int,
    information: Callable[[Compared], float] = information_of,
) -> Compared:
    """A continuous y has one way, and ignores the two groups.

    The two groups are compared alone, so that a noisy third one does not widen the interval. They
    need the others if they are too few for the covariates, or if most of the ``information`` comes
    through those, as when they link two strata. Each other group then gets a mean of its own.
    """
    labels = study.labels[study.units.first]
    everyone = np.arange(len(labels))
    whole = study.projection
    if study.levels is not None:
        values = study.classes[labels].astype(float)
        return Compared(everyone, (values - values.min()) / unit_of_y(study), whole)
    y = (labels == group).astype(float)
    others = np.setdiff1d(labels, [group, reference])
    units = np.flatnonzero(~np.isin(labels, others))
    alone = Compared(units, y[units], whole.take(units))
    if not len(others):
        return alone
    columns = np.hstack([whole.basis * np.sqrt(len(labels)), labels[:, None] == others])
    together = Compared(everyone, y, Projection(len(labels), whole.strata, columns))
    has_room = alone.projection.rank > max(alone.projection.basis.shape[1], 1)
    return alone if has_room and 2 * information(alone) >= information(together) else together


def unit_of_y(study: Study) -> float:
    """The difference in y that a ``Compared`` calls 1."""
    if not study.is_continuous:
        return 1
    return 2 * float(study.classes[study.labels].astype(float).std())


def influences_of(contrast: NDArray) -> NDArray | None:
    """Each row's weight in the coefficient of y, from what the design leaves of y, if anything."""
    squares = contrast @ contrast
    return contrast / squares if squares > NOTHING_LEFT * len(contrast) else None
