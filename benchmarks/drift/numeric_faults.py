"""Reference and new batches from real machine-learning tables, and eight ways to break one."""

from functools import cache

import numpy as np
from sklearn.datasets import load_digits

from ..common import real_studies

TABLES = ["digits", "ml_congress109"]
FAULTS = [
    "dead feature",
    "changed unit",
    "one feature stuck",
    "all features stuck",
    "noise",
    "dropout",
    "columns shuffled",
    "class balance",
]
N_REFERENCE, N_NEW = 140, 60


@cache
def table_and_classes(name):
    """The table, and which of two classes each row is in."""
    if name == "digits":
        X, digit = load_digits(return_X_y=True)
        return X, digit < 5
    X, metadata = real_studies.load(name)
    return X, (metadata.party == "R").to_numpy()


def draw_batches(name, fault, rng):
    """A single faulty feature is one that at least a fifth of the reference has."""
    X, classes = table_and_classes(name)
    order = rng.permutation(len(X))
    reference, rest = X[order[:N_REFERENCE]], order[N_REFERENCE:]
    odds = np.where(classes[rest] & (fault == "class balance"), 4.0, 1.0)
    new = X[rng.choice(rest, N_NEW, replace=False, p=odds / odds.sum())]
    feature = rng.choice(np.flatnonzero((reference > 0).mean(axis=0) >= 0.2))
    medians = np.ma.median(np.ma.masked_equal(reference, 0), axis=0).filled(1)

    if fault == "dead feature":
        new[:, feature] = 0
    elif fault == "changed unit":
        new[:, feature] *= 10
    elif fault == "one feature stuck":
        new[:, feature] = medians[feature] * (new[:, feature] > 0)
    elif fault == "all features stuck":
        new = medians * (new > 0)
    elif fault == "noise":
        new *= rng.lognormal(0, 0.3, new.shape)
    elif fault == "dropout":
        new *= rng.random(new.shape) >= 0.1
    elif fault == "columns shuffled":
        new = rng.permuted(new, axis=0)
    return reference, new
