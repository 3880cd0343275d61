"""Simulated subjects over time."""

import numpy as np

from ..tables import table


def panel(sizes, n_visits=3, p=12, zeros=0.25, missed=0.0, seed=0):
    """Subjects with their own factors, and one shared course."""
    groups = np.repeat(range(len(sizes)), sizes)
    subject, time = np.divmod(np.arange(len(groups) * n_visits), n_visits)
    X = table((len(time),), p, zeros, sd=0.5, seed=seed)[0]
    X *= (
        table((len(groups),), p, 0, seed=seed + 1)[0][subject]
        * table((n_visits,), p, 0, seed=seed + 2)[0][time]
    )
    keep = (np.random.default_rng(seed).random(len(X)) > missed) | (time != subject % n_visits)
    return X[keep], groups[subject[keep]], subject[keep], time[keep]
