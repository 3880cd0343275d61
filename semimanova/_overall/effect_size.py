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
    """Compute (between − chance) / (total − chance), for presence and for the present logs.

    Each term is a sum of squares over all features. Chance has a closed form under free
    permutation. Strata and clusters multiply it by a factor, which is measured on the
    ``restricted`` permutations. Those come in batches of shape (labellings, samples), and a free
    design has none.
    """
    batches = chain([labels[None]], restricted)
    # A row has the sums between groups of both kinds, and then their means under free permutation.
    sums = np.vstack([scores.explained(batch, n_contrasts) for batch in batches])
    between, chance = sums[0].reshape(2, 2)
    if len(sums) > 1:
        restricted_mean, free_mean = sums.mean(axis=0).reshape(2, 2)
        factor = np.divide(restricted_mean, free_mean, out=np.ones(2), where=free_mean > 0)
        chance = chance * factor
    total = np.array([scores.presence_totals.sum(), scores.magnitude_totals.sum()])
    explainable = total - chance
    is_defined = explainable > 1e-9 * total
    shares = np.divide(between - chance, explainable, out=np.zeros(2), where=is_defined)
    return dict(zip(KINDS, shares.tolist(), strict=True))
