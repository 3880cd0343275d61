"""Seeded calls on three groups of unequally sampled subjects. Never edit one.

``data/lopsided_0.2.json`` and ``data/lopsided_0.3.json`` hold what those releases gave.
"""

import numpy as np

from semimanova import PermutationMANOVA, feature_tests, pairwise_tests

from .tables import table

SUBJECTS = np.repeat(np.arange(15), np.arange(15) * 5 % 6 + 1)
y = np.arange(15)[SUBJECTS] // 5
X = table(np.bincount(y), 24, 0.3, shift=0.1)[0]
OPTIONS = {"n_permutations": 99, "random_state": 7}


def _whole(statistic):
    result = PermutationMANOVA(statistic=statistic, **OPTIONS).test(X, y, clusters=SUBJECTS)
    return [result.pvalue, *(part.pvalue for part in result.components.values())]


def _pairs(statistic):
    test = PermutationMANOVA(statistic=statistic, **OPTIONS)
    return pairwise_tests(test, X, y, clusters=SUBJECTS)["pvalue"].tolist()


def _features(**options):
    return feature_tests(X, y, clusters=SUBJECTS, **OPTIONS, **options)["pvalue"].tolist()


CALLS = {
    **{name: lambda s=name: _whole(s) for name in ("likelihood_ratio", "adaptive", "omnibus")},
    "adaptive pairs": lambda: _pairs("adaptive"),
    "features": _features,
}
CALLS_SINCE_0_3 = {
    "omnibus features": lambda: _features(statistic="omnibus"),
    "compositional features": lambda: _features(compositional=True),
    "compositional omnibus features": lambda: _features(statistic="omnibus", compositional=True),
}
