"""The share of variation that lies between groups, net of what chance puts there."""

import numpy as np

from ._model.scores import FeatureScores, batch_size
from ._permutation.design import Design

_N_RELABELLINGS = 199


def effect_sizes(scores: FeatureScores, design: Design, seed: int) -> dict[str, float]:
    """(between − chance) / (total − chance), for presence indicators and for present logs."""
    between, chance = scores.explained(design.labels[None]).reshape(2, 2)
    if design.is_restricted:
        # Block and subject effects move the chance level, which then has no closed form.
        others = design.relabellings(_N_RELABELLINGS, seed, batch_size(design.labels))
        chance = np.vstack([between, *(scores.explained(batch)[:, :2] for batch in others)]).mean(0)
    totals = np.array([scores.presence_totals.sum(), scores.magnitude_totals.sum()])
    room = totals - chance
    shares = np.divide(between - chance, room, out=np.zeros(2), where=room > 1e-9 * totals)
    return {"presence": float(shares[0]), "magnitude": float(shares[1])}
