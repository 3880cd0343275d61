"""The real studies in $SEMIMANOVA_STUDIES, and the draws that benchmarks take from them."""

import os
import sys
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd


def folder():
    if not (path := os.environ.get("SEMIMANOVA_STUDIES")):
        print("Skipped: set SEMIMANOVA_STUDIES to the folder of real studies.")
        sys.exit()
    return Path(path)


@cache
def index():
    return pd.read_csv(folder() / "index.csv", index_col="name")


def studies(having):
    """The names of the studies whose setting ``having`` is true or filled in."""
    settings = index()[having]
    return index().index[settings if settings.dtype == bool else settings.notna()].tolist()


def read(name):
    table = pd.read_csv(folder() / f"{name}.csv.gz", index_col=0)
    return table, pd.read_csv(folder() / f"{name}.meta.csv", index_col=0)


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
    depth, counts = int(X.sum(axis=1).min()), occurring(X[rows]).astype(int)
    drawn = [rng.multivariate_hypergeometric(row, depth) for row in counts]
    return occurring(np.array(drawn, dtype=float))


def power_rows(name, rng, eligible=True, n_each=None):
    settings, metadata = index().loc[name], load(name)[1]
    pools = [
        np.flatnonzero((metadata[settings.group] == group) & independent_rows(name) & eligible)
        for group in settings[["first", "second"]]
    ]
    sizes = [min(int(n_each or settings.n_each), len(pool)) for pool in pools]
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
