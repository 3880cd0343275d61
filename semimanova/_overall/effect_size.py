"""The share of variation that lies between groups, net of what chance puts there."""

from collections.abc import Iterable
from itertools import chain

import numpy as np
from numpy.typing import NDArray

from .._scores.between_groups import Scores

KINDS = ("presence", "magnitude")
N_RELABELLINGS = 199  # they estimate only a mean, so few are enough


def effect_sizes(
    scores: Scores, labels: NDArray, n_contrasts: int, restricted: Iterable[NDArray]
) -> dict[str, float]:
    """(between − chance) / (total − chance), for presence indicators and for present logs.

    Chance has a closed form under free relabelling. Blocks and subjects multiply it by a factor,
    which batches of ``restricted`` relabellings measure; a free design has none.
    """
    sums = np.vstack(
        [scores.explained(batch, n_contrasts) for batch in chain([labels[None]], restricted)]
    )
    between, chance = sums[0].reshape(2, 2)
    if len(sums) > 1:
        allowed, free = sums.mean(axis=0).reshape(2, 2)
        chance = chance * np.divide(allowed, free, out=np.ones(2), where=free > 0)
    totals = np.array([scores.presence_totals.sum(), scores.magnitude_totals.sum()])
    room = totals - chance
    shares = np.divide(between - chance, room, out=np.zeros(2), where=room > 1e-9 * totals)
    return dict(zip(KINDS, shares.tolist(), strict=True))
