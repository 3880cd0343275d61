"""The real studies in $SEMIMANOVA_STUDIES and $SEMIMANOVA_CONFIRMATION, and draws from them."""

import os
import sys
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd

COLLECTIONS = ["STUDIES", "CONFIRMATION", "LATER", "HELDOUT"]


def folder(collection):
    if not (path := os.environ.get(f"SEMIMANOVA_{collection}")):
        print(f"Skipped: set SEMIMANOVA_{collection} to the folder of real studies.")
        sys.exit()
    return Path(path)


@cache
def index_of(collection):
    return pd.read_csv(folder(collection) / "index.csv", index_col="name").assign(
        collection=collection
    )


@cache
def index():
    return pd.concat(index_of(c) for c in COLLECTIONS if os.environ.get(f"SEMIMANOVA_{c}"))


def studies(having, collection="STUDIES"):
    """The names of the studies whose setting ``having`` is true or filled in."""
    settings = index_of(collection)[having]
    return settings.index[settings if settings.dtype == bool else settings.notna()].tolist()


def read(name, collection=None):
    path = folder(collection or index().collection[name])
    return [pd.read_csv(path / f"{name}.{end}", index_col=0) for end in ("csv.gz", "meta.csv")]


@cache
def load(name):
    """The table as an array, and its metadata, less the shallowest 15% where it holds reads."""
    table, metadata = read(name)
    X = table.to_numpy(dtype=float)
    if index().reads[name]:
        deep = X.sum(axis=1) >= np.quantile(X.sum(axis=1), 0.15)
        X, metadata = X[deep], metadata[deep]
    return X, metadata


def independent_rows(name):
    """A mask of the first sample of each subject, where subjects repeat."""
    metadata, column = load(name)[1], index().one_per[name]
    return (
        np.ones(len(metadata), bool) if pd.isna(column) else ~metadata[column].duplicated().values
    )


def occurring(X):
    return X[:, X.any(axis=0)]


def at_one_depth(name, rows, rng):
    """Reads are rarefied to the study's smallest total, by NumPy and not by the package."""
    X = load(name)[0]
    if not index().reads[name]:
        return occurring(X[rows])
    return occurring(rarefied(occurring(X[rows]), rng, X.sum(axis=1).min()))


def rarefied(X, rng, depth=None):
    depth = int(depth or X.sum(axis=1).min())
    return np.array([rng.multivariate_hypergeometric(row, depth) for row in X.astype(int)], float)


def multiplied(X, factors, are_reads, rng):
    """By factors of at most 1. Reads are thinned. Another value that falls below its sample's
    smallest is kept at that limit with a chance in proportion, and else lost."""
    if are_reads:
        return rng.binomial(X.astype(int), factors).astype(float)
    limits, X = np.where(X > 0, X, np.inf).min(axis=1, keepdims=True), X * factors
    return np.where(limits <= X, X, np.where(rng.random(X.shape) < X / limits, limits, 0))


def power_rows(name, rng, eligible=True, n_each=None):
    settings, metadata = index().loc[name], load(name)[1]
    pools = [
        np.flatnonzero((metadata[settings.group] == group) & independent_rows(name) & eligible)
        for group in settings[["first", "second"]]
    ]
    wanted = np.broadcast_to(settings.n_each if n_each is None else n_each, 2)
    sizes = [min(int(size), len(pool)) for size, pool in zip(wanted, pools, strict=True)]
    rows = [rng.choice(pool, size, replace=False) for pool, size in zip(pools, sizes, strict=True)]
    return np.concatenate(rows), np.repeat([0, 1], sizes)


def draw_power(name, rng):
    """Two of the study's own groups, at sizes that are neither easy nor hopeless."""
    rows, y = power_rows(name, rng)
    return at_one_depth(name, rows, rng), y


def draw_depth(name, ratio, thinned, rng):
    """26 and 14 samples at random, with the reads of group ``thinned`` cut by ``ratio``."""
    X, y = load(name)[0], np.repeat([0, 1], [26, 14])
    counts = X[rng.choice(len(X), 40, replace=False)].astype(int)
    counts[y == thinned] = rng.binomial(counts[y == thinned], 1 / ratio)
    return occurring(counts), y


def draw_split(name, rng):
    """A draw for power, with its labels shuffled."""
    X, y = draw_power(name, rng)
    return X, rng.permutation(y)


def draw_with_covariates(name, rng):
    """A draw for power, of at least 10 a group so that it can bear the study's own covariates."""
    settings = index().loc[name]
    covariates = load(name)[1][settings.covariates.split(";")]
    complete = covariates.notna().all(axis=1).to_numpy()
    rows, y = power_rows(name, rng, complete, max(settings.n_each, 10))
    return at_one_depth(name, rows, rng), y, covariates.iloc[rows].reset_index(drop=True)


@cache
def confounder(name):
    """Standardized: the log of a depth, and for text an indicator of its commonest value."""
    column = load(name)[1][index().confounder[name]]
    if not pd.api.types.is_numeric_dtype(column):
        column = column == column.mode()[0]
    z = np.log(column) if column.name == "depth" else column.astype(float)
    return ((z - z.mean()) / z.std()).to_numpy()


def draw_confounded(name, n, rng):
    """Some samples, reads as shares, and their confounder."""
    X, z = load(name)[0], confounder(name)
    rows = rng.choice(np.flatnonzero(np.isfinite(z)), n, replace=False)
    X = occurring(X[rows])
    return X / X.sum(axis=1, keepdims=True) if index().reads[name] else X, z[rows]


@cache
def truth_of(name):
    """For each protein of a spike-in, whether it ``changed``, and its ``log2_ratio``."""
    truth = pd.read_csv(folder(index().collection[name]) / f"{name}.truth.csv", index_col="feature")
    return truth.set_axis(truth.index.astype(str)).loc[read(name)[0].columns]


def draw_spike_in(name, rng):
    """At most four runs against four, each divided by its median ratio to the geometric means."""
    rows, y = power_rows(name, rng, n_each=4)
    X = load(name)[0][rows]
    is_kept = (X > 0).sum(axis=0) >= 2
    X = X[:, is_kept]
    logs = np.ma.log(X[:, (X > 0).mean(axis=0) >= 0.8])
    sizes = np.exp(np.ma.median(logs - logs.mean(axis=0), axis=1)).filled()
    return X / sizes[:, None], y, truth_of(name)[is_kept]
