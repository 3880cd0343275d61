"""Abundant features that some subjects lose, as when an antibiotic wipes out a taxon.

A loss has no log ratio, so only the relative change sees it. That counts for less, because it
misleads near the limit of detection. A feature that vanishes from far above the limit does not.
"""

import numpy as np
from numpy.typing import NDArray
from scipy.special import bdtrc

from .._cautions.missed import FAR_ABOVE_LIMIT, FEW
from .changes import VisitLogs
from .panel import Panel

_BY_CHANCE = 1e-3
_SIMILAR_LEVEL = np.log(3)
_PRIOR_SUBJECTS = 30  # the weight of the whole table's rate of gains, among those at one level


def lost_features(panel: Panel, logs: VisitLogs) -> NDArray:
    """A mask of the abundant features that more subjects lose than erratic detection explains.

    A gap at random is as likely at a subject's first visit as at a later one. So the gains of the
    features that are about as abundant, or more, show how many losses to expect.
    """
    n_losses, n_gains, n_carriers, levels = np.hstack(
        [_tally(panel, cube) for cube in logs.cubes()]
    )
    is_lost = np.zeros(len(levels), dtype=bool)
    abundant = np.flatnonzero((levels > logs.limits + FAR_ABOVE_LIMIT) & (n_carriers > 0))
    if not len(abundant):
        return is_lost
    levels = levels + logs.means
    abundant = abundant[np.argsort(-levels[abundant], kind="stable")]
    gains = n_gains[abundant].cumsum()
    carriers = n_carriers[abundant].cumsum()
    last_peer = np.searchsorted(-levels[abundant], _SIMILAR_LEVEL - levels[abundant]) - 1
    prior_gains = _PRIOR_SUBJECTS * gains[-1] / carriers[-1]
    rates = (gains[last_peer] + prior_gains) / (carriers[last_peer] + _PRIOR_SUBJECTS)

    n_later_visits = panel.seen.sum(axis=0).mean() - 1
    chances = 1 - (1 - rates) ** n_later_visits
    losses = n_losses[abundant].astype(int)
    pvalues = bdtrc(losses - 1, n_carriers[abundant].astype(int), chances)
    is_lost[abundant] = (pvalues <= _BY_CHANCE) & (losses >= n_gains[abundant] + FEW)
    return is_lost


def _tally(panel: Panel, cube: NDArray) -> NDArray:
    """Each feature's numbers of subjects that lose it, gain it and ever have it; and its level.

    The level is the mean of its logs at the subjects' first visits, and -inf if it has none there.
    """
    first_visits = panel.seen.argmax(axis=0)
    at_first = cube[first_visits, np.arange(len(first_visits))]
    was_present = at_first > -np.inf
    changes = (((cube > -np.inf) != was_present) & panel.seen[:, :, None]).any(axis=0)
    n_at_first = was_present.sum(axis=0)
    n_gains = (changes & ~was_present).sum(axis=0)
    sums = at_first.sum(axis=0, where=was_present)
    levels = np.divide(sums, n_at_first, out=np.full(len(sums), -np.inf), where=n_at_first > 0)
    return np.array([(changes & was_present).sum(axis=0), n_gains, n_at_first + n_gains, levels])
