"""Small tables, each of which takes another path through the numerical code."""

import numpy as np
import pandas as pd


def table(sizes, p, zeros, sd=1.0, shift=0.0, seed=0):
    rng = np.random.default_rng(seed)
    y = np.repeat(np.arange(len(sizes)), sizes)
    logs = rng.normal(size=p) + sd * rng.normal(size=(len(y), p)) + shift * y[:, None]
    return np.exp(logs) * (rng.random(logs.shape) >= zeros), y


TABLES = {
    "ordinary": table((4, 4), 12, 0.25),
    "at the bound": table((4, 4), 40, 0.5, sd=3),
    "three unequal groups": table((2, 3, 4), 25, 0.6, sd=2),
    "no zeros, wide": table((3, 4), 30, 0),
    "few zeros, wide": table((3, 4), 60, 0.04, sd=2),
    "tall": table((20, 25), 3, 0.2),
    "one feature": table((4, 5), 1, 0.2),
    "large scale": table((4, 4), 10, 0.3, sd=30),
}


def frame(sizes, shift=0.0, p=15, seed=0):
    """A table and its labels, both indexed by sample."""
    X, y = table(sizes, p, 0.4, shift=shift, seed=seed)
    ids = [f"s{i}" for i in range(len(y))]
    names = np.array(["control", "treated", *(f"g{k}" for k in range(2, len(sizes)))])
    return pd.DataFrame(X, ids).add_prefix("f"), pd.Series(names[y], ids)


def counts(sizes, ratio=1.0, p=200, depth=2000, seed=0):
    """Reads of one community, ``ratio`` times as many in each group as in the one before."""
    rng = np.random.default_rng(seed)
    y = np.repeat(np.arange(len(sizes)), sizes)
    shares = np.exp(rng.normal(0, 2, p) + rng.normal(0, 0.5, (len(y), p)))
    depths = (depth * ratio**y * rng.lognormal(0, 0.15, len(y))).astype(int)
    return rng.multinomial(depths, shares / shares.sum(axis=1, keepdims=True)), y
