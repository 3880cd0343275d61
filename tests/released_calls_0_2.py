"""Seeded calls whose results are pinned in ``data/released_0.2.json``. Never edit one."""

import numpy as np

from semimanova import PermutationMANOVA, feature_tests, spread_test, term_tests, testing
from semimanova.preprocessing import Rarefier

from .released_calls import DESIGNS, SMALL, X, y
from .tables import counts

AGE, DOSE = np.sin(np.arange(24)) + y / 2, np.sqrt(np.arange(24) // 2)


def _omnibus(**options):
    return PermutationMANOVA(statistic="omnibus", n_permutations=39, random_state=7, **options)


def _whole(result):
    parts = result.components.values()
    return {
        "pvalues": [result.pvalue, *(part.pvalue for part in parts)],
        "statistics": [
            *(part.statistic for part in parts),
            *np.log(result.null_distribution).tolist(),
        ],
    }


def _table(columns):
    return {"pvalues": list(columns["pvalue"]), "statistics": list(columns["statistic"])}


def _spread():
    result = spread_test(X, y, random_state=7)
    return {"pvalues": [result.pvalue], "statistics": [result.statistic, *result.spread.values()]}


def _rarefied():
    reads, groups = counts((6, 6), ratio=2)
    return _whole(_omnibus().test(Rarefier(random_state=7).fit_transform(reads), groups))


CALLS = {
    **{
        f"omnibus, {kind}, {target}, {adjusted}": lambda d=design, t=target, c=covariates: _whole(
            _omnibus(target_type=t).test(X, y if t == "groups" else DOSE, covariates=c, **d)
        )
        for kind, design in DESIGNS.items()
        for target in ("groups", "continuous")
        for adjusted, covariates in {"plain": None, "adjusted": AGE}.items()
    },
    "omnibus, enumerated": lambda: _whole(_omnibus().test(*SMALL)),
    "features, adjusted": lambda: _table(feature_tests(X, y, covariates=AGE, random_state=7)),
    "terms": lambda: _table(term_tests(_omnibus(), X, {"group": y.astype(str), "age": AGE})),
    "spread": _spread,
    "rarefied": _rarefied,
    "drift": lambda: _whole(testing.assert_no_drift(X[:16], X[4:20], n_permutations=999)),
}
