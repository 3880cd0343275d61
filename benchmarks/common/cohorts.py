"""Load real subjects over time, and draw from them with gaps and planted factors."""

import os
from functools import cache
from typing import NamedTuple

import numpy as np
import pandas as pd

from . import real_studies


class Cohort(NamedTuple):
    X: np.ndarray
    groups: np.ndarray  # of each subject
    subjects: np.ndarray
    visits: np.ndarray

    @property
    def y(self):
        return self.groups[self.subjects]

    def take(self, rows):
        return Cohort(self.X[rows], self.groups, self.subjects[rows], self.visits[rows])


@cache
def studies():
    """``tables`` says whether a study was used to design the method."""
    parts = [real_studies.index_of("REPEATED").assign(tables="tuned on")]
    if os.environ.get("SEMIMANOVA_LATER"):
        later = real_studies.index_of("LATER").query("use == 'change'")
        parts.append(later.assign(tables="held out"))
    return pd.concat(parts)


@cache
def load(name):
    """Return one sample for each subject and visit, less the shallowest tenth of reads."""
    settings = studies().loc[name]
    table, metadata = real_studies.read(name, settings.collection)
    X = table[metadata.one_per_visit].to_numpy(float)
    metadata = metadata[metadata.one_per_visit]
    subjects, _ = metadata.subject.factorize()
    visits = metadata.visit.to_numpy()
    depths = X.sum(axis=1)
    share_dropped = 0.1 if settings.kind == "reads" else 0.0
    deep = depths >= np.quantile(depths, share_dropped)
    return X[deep], subjects[deep], visits[deep], settings.kind


def visits_of(name):
    _, _, visits, _ = load(name)
    return len(np.unique(visits))


def draw(name, sizes, n_visits, rng, *, from_first=False):
    """Draw the first visit and some others, and put subjects seen at two of them in random groups.

    With ``from_first``, the first visit must be one of the two.
    """
    X, subjects, visits, _ = load(name)
    later_visits = rng.permutation(np.unique(visits)[1:])
    is_chosen = np.isin(visits, [0, *later_visits[: n_visits - 1]])
    times_seen = np.bincount(subjects[is_chosen])
    pool = rng.permutation(np.flatnonzero(times_seen > 1))
    if from_first:
        pool = pool[np.isin(pool, subjects[visits == 0])]
    share_available = min(1, len(pool) / sum(sizes))
    sizes = (np.array(sizes) * share_available).astype(int)
    code = np.full(subjects.max() + 1, -1)
    code[pool[: sizes.sum()]] = np.arange(sizes.sum())
    rows = is_chosen & (code[subjects] >= 0)
    groups = np.repeat(range(len(sizes)), sizes)
    return Cohort(real_studies.occurring(X[rows]), groups, code[subjects[rows]], visits[rows])


def some_of(cohort, group, share, rng):
    members = rng.permutation(np.flatnonzero(cohort.groups == group))
    n_chosen = int(share * len(members))
    return np.isin(cohort.subjects, members[:n_chosen])


def leaving(cohort, group, share, rng):
    """That share of the group leave after their second visit."""
    n_before = pd.Series(cohort.visits).groupby(cohort.subjects).rank().to_numpy() - 1
    return cohort.take((n_before < 2) | ~some_of(cohort, group, share, rng))


def late(cohort, group, share, rng):
    """That share of the group miss the first visit."""
    return cohort.take((cohort.visits > 0) | ~some_of(cohort, group, share, rng))


def factors(n_groups, p, strength, rng):
    sizes = np.abs(rng.normal(size=(n_groups, p)))
    is_changed = rng.random((n_groups, p)) < 0.5
    return np.exp(-1.66 * strength * sizes * is_changed)


def planted(name, cohort, by, rng):
    *_, kind = load(name)
    X = real_studies.multiplied(cohort.X, by, kind == "reads", rng)
    if kind == "shares":
        totals = cohort.X.sum(axis=1, keepdims=True)
        X = X * totals / np.maximum(X.sum(axis=1, keepdims=True), 1e-300)
    elif kind == "reads":
        X = real_studies.rarefied(X, rng)
    return cohort._replace(X=X)
