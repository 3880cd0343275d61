"""Load the real studies from the folders that $SEMIMANOVA_… name, and draw from them."""

import os
import sys
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd

COLLECTIONS = ["STUDIES", "CONFIRMATION", "LATER", "HELDOUT"]


def folder(collection):
    path = os.environ.get(f"SEMIMANOVA_{collection}")
    if not path:
        print(f"Skipped: set SEMIMANOVA_{collection} to the folder of real studies.")
        sys.exit()
    return Path(path)


@cache
def index_of(collection):
    settings = pd.read_csv(folder(collection) / "index.csv", index_col="name")
    return settings.assign(collection=collection)


@cache
def index():
    available = [name for name in COLLECTIONS if os.environ.get(f"SEMIMANOVA_{name}")]
    return pd.concat(index_of(collection) for collection in available)


def studies(having, collection="STUDIES"):
    """Return the names of the studies whose setting ``having`` is true or filled in."""
    settings = index_of(collection)[having]
    has_it = settings if settings.dtype == bool else settings.notna()
    return settings.index[has_it].tolist()


def read(name, collection=None):
    path = folder(collection or index().collection[name])
    table = pd.read_csv(path / f"{name}.csv.gz", index_col=0)
    metadata = pd.read_csv(path / f"{name}.meta.csv", index_col=0)
    return table, metadata


@cache
def load(name):
    """Return the table as an array and its metadata, less the shallowest 15% if it holds reads."""
    table, metadata = read(name)
    X = table.to_numpy(dtype=float)
    if index().reads[name]:
        depths = X.sum(axis=1)
        deep = depths >= np.quantile(depths, 0.15)
        X = X[deep]
        metadata = metadata[deep]
    return X, metadata


def independent_rows(name):
    """Return a mask of the first sample of each subject, where subjects repeat."""
    _, metadata = load(name)
    column = index().one_per[name]
    if pd.isna(column):
        return np.ones(len(metadata), bool)
    return ~metadata[column].duplicated().values


def occurring(X):
    return X[:, X.any(axis=0)]


def at_one_depth(name, rows, rng):
    """Reads are rarefied to the study's smallest total, by NumPy and not by the package."""
    X, _ = load(name)
    drawn = occurring(X[rows])
    if not index().reads[name]:
        return drawn
    depth = X.sum(axis=1).min()
    return occurring(rarefied(drawn, rng, depth))


def rarefied(X, rng, depth=None):
    depth = int(depth or X.sum(axis=1).min())
    return np.array([rng.multivariate_hypergeometric(row, depth) for row in X.astype(int)], float)


def multiplied(X, factors, are_reads, rng):
    """Multiply by factors of at most 1, which thins reads.

    Any other value that falls below its sample's smallest is kept at that limit with a chance in
    proportion, and is otherwise lost.
    """
    if are_reads:
        return rng.binomial(X.astype(int), factors).astype(float)
    limits = np.where(X > 0, X, np.inf).min(axis=1, keepdims=True)
    X = X * factors
    is_kept = rng.random(X.shape) < X / limits
    if_below = np.where(is_kept, limits, 0)
    return np.where(limits <= X, X, if_below)


def power_rows(name, rng, eligible=True, n_each=None):
    """Draw rows from two of the study's own groups, and return them with their labels."""
    settings = index().loc[name]
    _, metadata = load(name)
    is_usable = independent_rows(name) & eligible
    pools = [
        np.flatnonzero((metadata[settings.group] == group) & is_usable)
        for group in settings[["first", "second"]]
    ]
    wanted = np.broadcast_to(settings.n_each if n_each is None else n_each, 2)
    sizes = [min(int(size), len(pool)) for size, pool in zip(wanted, pools, strict=True)]
    rows = [rng.choice(pool, size, replace=False) for pool, size in zip(pools, sizes, strict=True)]
    return np.concatenate(rows), np.repeat([0, 1], sizes)


def draw_power(name, rng):
    """Draw two of the study's own groups, at sizes that are neither easy nor hopeless."""
    rows, y = power_rows(name, rng)
    return at_one_depth(name, rows, rng), y


def draw_depth(name, ratio, thinned, rng):
    """Draw 26 and 14 samples at random, with the reads of group ``thinned`` cut by ``ratio``."""
    X, _ = load(name)
    y = np.repeat([0, 1], [26, 14])
    counts = X[rng.choice(len(X), 40, replace=False)].astype(int)
    counts[y == thinned] = rng.binomial(counts[y == thinned], 1 / ratio)
    return occurring(counts), y


def draw_split(name, rng):
    """Draw as for power, and shuffle the labels."""
    X, y = draw_power(name, rng)
    return X, rng.permutation(y)


def draw_with_covariates(name, rng):
    """Draw as for power, but at least 10 a group, so as to bear the study's own covariates."""
    settings = index().loc[name]
    _, metadata = load(name)
    covariates = metadata[settings.covariates.split(";")]
    complete = covariates.notna().all(axis=1).to_numpy()
    rows, y = power_rows(name, rng, complete, max(settings.n_each, 10))
    X = at_one_depth(name, rows, rng)
    return X, y, covariates.iloc[rows].reset_index(drop=True)


@cache
def confounder(name):
    """Standardize it, as a log if it is a depth, and as an indicator of the mode if it is text."""
    _, metadata = load(name)
    column = metadata[index().confounder[name]]
    if not pd.api.types.is_numeric_dtype(column):
        column = column == column.mode()[0]
    z = np.log(column) if column.name == "depth" else column.astype(float)
    return ((z - z.mean()) / z.std()).to_numpy()


def draw_confounded(name, n, rng):
    """Draw ``n`` samples and their confounder. Reads become shares."""
    X, _ = load(name)
    z = confounder(name)
    rows = rng.choice(np.flatnonzero(np.isfinite(z)), n, replace=False)
    X = occurring(X[rows])
    if index().reads[name]:
        X = X / X.sum(axis=1, keepdims=True)
    return X, z[rows]


@cache
def truth_of(name):
    """Say whether each protein of a spike-in ``changed``, and give its ``log2_ratio``."""
    path = folder(index().collection[name]) / f"{name}.truth.csv"
    truth = pd.read_csv(path, index_col="feature")
    truth.index = truth.index.astype(str)
    table, _ = read(name)
    return truth.loc[table.columns]


def draw_spike_in(name, rng, n_each=4):
    """Draw some runs of each group, and divide each by its median ratio to the geometric means."""
    rows, y = power_rows(name, rng, n_each=n_each)
    X, _ = load(name)
    X = X[rows]
    is_kept = (X > 0).sum(axis=0) >= 2
    X = X[:, is_kept]
    is_common = (X > 0).mean(axis=0) >= 0.8
    logs = np.ma.log(X[:, is_common])
    log_ratios = logs - logs.mean(axis=0)
    sizes = np.exp(np.ma.median(log_ratios, axis=1)).filled()
    return X / sizes[:, None], y, truth_of(name)[is_kept]
