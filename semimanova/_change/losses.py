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

_LEVEL = 1e-3  # of the binomial test of a feature's losses
_PEER_RANGE = np.log(3)  # a feature's peers are those that are at least a third as abundant
_PRIOR_SUBJECTS = 30  # the weight of the whole table's rate of gains, against that of the peers


def lost_features(panel: Panel, logs: VisitLogs) -> NDArray:
    """Return a mask of the abundant features that are lost more often than random gaps explain.

    A gap at random is as likely at a subject's first visit as at a later one. So the gains of a
    feature's peers, which are about as abundant or more, show how many losses to expect.
    """
    tallies = [_tally(panel, cube) for cube in logs.cubes()]
    n_losses, n_gains, n_carriers, first_means = np.hstack(tallies)
    is_lost = np.zeros(len(first_means), dtype=bool)
    is_abundant = (first_means > logs.limits + FAR_ABOVE_LIMIT) & (n_carriers > 0)
    abundant = np.flatnonzero(is_abundant)
    if not len(abundant):
        return is_lost

    # From the most abundant down, so that the totals of a feature's peers are cumulative sums.
    mean_logs = first_means + logs.means
    abundant = abundant[np.argsort(-mean_logs[abundant], kind="stable")]
    sorted_logs = mean_logs[abundant]
    last_peer = np.searchsorted(-sorted_logs, _PEER_RANGE - sorted_logs) - 1
    total_gains = n_gains[abundant].cumsum()
    total_carriers = n_carriers[abundant].cumsum()
    prior_gains = _PRIOR_SUBJECTS * total_gains[-1] / total_carriers[-1]
    peer_gains = total_gains[last_peer] + prior_gains
    peer_carriers = total_carriers[last_peer] + _PRIOR_SUBJECTS
    gap_rates = peer_gains / peer_carriers

    n_later_visits = panel.attended.sum(axis=0).mean() - 1
    loss_chances = 1 - (1 - gap_rates) ** n_later_visits
    losses = n_losses[abundant].astype(int)
    carriers = n_carriers[abundant].astype(int)
    pvalues = bdtrc(losses - 1, carriers, loss_chances)  # the chance of so many losses or more
    is_lost[abundant] = (pvalues <= _LEVEL) & (losses >= n_gains[abundant] + FEW)
    return is_lost


def _tally(panel: Panel, cube: NDArray) -> NDArray:
    """Count the subjects that lose each feature, that gain it, and that ever have it.

    The result is (4, features). Its last row is the mean of the feature's logs at the subjects'
    first visits, and -inf if it has none there.
    """
    first_visits = panel.attended.argmax(axis=0)
    at_first = cube[first_visits, np.arange(len(first_visits))]  # (subjects, features)
    was_present = at_first > -np.inf
    # Whether presence differs from that at the first visit, at any visit that the subject attended.
    has_switched = (((cube > -np.inf) != was_present) & panel.attended[:, :, None]).any(axis=0)
    n_at_first = was_present.sum(axis=0)
    n_losses = (has_switched & was_present).sum(axis=0)
    n_gains = (has_switched & ~was_present).sum(axis=0)
    n_carriers = n_at_first + n_gains
    sums = at_first.sum(axis=0, where=was_present)
    means = np.divide(sums, n_at_first, out=np.full(len(sums), -np.inf), where=n_at_first > 0)
    return np.array([n_losses, n_gains, n_carriers, means])
