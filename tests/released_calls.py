"""Seeded calls whose results are pinned in ``data/released_0.1.json``. Never edit one."""

import inspect

import numpy as np
from scipy import sparse

import semimanova
from semimanova import (
    PenaltySelector,
    PermutationMANOVA,
    SemicontinuousGaussian,
    datasets,
    feature_tests,
    pairwise_tests,
    plot,
    preprocessing,
    testing,
)

from .tables import table

X, y = table((8, 8, 8), 15, 0.3, shift=0.2)
SMALL = table((4, 4), 40, 0.5, sd=3)
DESIGNS = {
    "free": {},
    "strata": {"strata": np.arange(24) % 2},
    "clusters": {"clusters": np.arange(24) // 2},
    "both": {"strata": np.arange(24) // 2 % 2, "clusters": np.arange(24) // 2},
}


def _test(estimator=None, **options):
    return PermutationMANOVA(estimator, **{"n_permutations": 29, "random_state": 7, **options})


def _whole(result):
    return {
        "pvalues": [result.pvalue, *(part.pvalue for part in result.components.values())],
        "statistics": [result.statistic, *result.null_distribution.tolist()],
    }


def _table(columns):
    pvalues = [*columns["pvalue"].tolist(), *columns["adjusted_pvalue"].tolist()]
    return {"pvalues": pvalues, "statistics": columns["statistic"].tolist()}


def _selector(**options):
    return PenaltySelector(SemicontinuousGaussian(**options))


CALLS = {
    **{
        f"{name}, {kind}": lambda n=name, d=design: _whole(_test(statistic=n).test(X, y, **d))
        for name in ("likelihood_ratio", "adaptive")
        for kind, design in DESIGNS.items()
    },
    "likelihood_ratio, enumerated": lambda: _whole(PermutationMANOVA().test(*SMALL)),
    "adaptive, enumerated": lambda: _whole(PermutationMANOVA(statistic="adaptive").test(*SMALL)),
    "adaptive, sparse, nine groups": lambda: _whole(
        _test(statistic="adaptive").test(sparse.csr_array(X), np.arange(24) % 9)
    ),
    "per_group": lambda: _whole(_test(_selector(feature_filter="per_group")).test(*SMALL)),
    "variance target": lambda: _whole(_test(_selector(penalty_target="variance")).test(X, y)),
    "cross-validation": lambda: _whole(_test(PenaltySelector(criterion="cv")).test(X, y)),
    "fixed penalty": lambda: _whole(_test(SemicontinuousGaussian(9.0)).test(X, y)),
    "early stopping": lambda: _whole(_test(early_stopping=3).test(X, np.arange(24) % 2)),
    "generator": lambda: _whole(_test(random_state=np.random.default_rng(1)).test(X, y)),
    "random state": lambda: _whole(_test(random_state=np.random.RandomState(1)).test(X, y)),
    "asymptotic": lambda: _whole(
        _test(SemicontinuousGaussian(0), method="asymptotic").test(*table((40, 40), 3, 0))
    ),
    "pairs": lambda: _table(pairwise_tests(_test(), X, y, **DESIGNS["strata"])),
    "pairs, generator": lambda: _table(
        pairwise_tests(_test(statistic="adaptive", random_state=np.random.default_rng(1)), X, y)
    ),
    "features": lambda: _table(feature_tests(X, y, random_state=7, **DESIGNS["clusters"])),
    "assertion": lambda: _whole(testing.assert_no_group_difference(X, np.arange(24) % 2)),
    "assertion at 0.01": lambda: _whole(
        testing.assert_groups_differ(*table((9, 9), 15, 0.3, shift=2), alpha=0.01)
    ),
}


def _describe(parameter):
    default = "required" if parameter.default is parameter.empty else repr(parameter.default)
    return [parameter.name, parameter.kind.name, default]


def signatures():
    """Each public function, class and method: its parameters as [name, kind, default]."""
    found = {}
    for module in (
        semimanova,
        datasets,
        semimanova.feature_selection,
        plot,
        preprocessing,
        testing,
    ):
        for name in module.__all__:
            value = getattr(module, name)
            if inspect.ismodule(value) or name == "SemimanovaWarning":
                continue
            own = [c for c in getattr(value, "__mro__", ()) if "semimanova" in c.__module__]
            members = [member for kind in own for member in vars(kind)]
            methods = [m for m in members if m[0] != "_" and not m.endswith("_request")]
            callables = {name: value, **{f"{name}.{m}": getattr(value, m) for m in methods}}
            for path, function in callables.items():
                if callable(function):
                    parameters = inspect.signature(function).parameters.values()
                    found[f"{module.__name__}.{path}"] = list(map(_describe, parameters))
    return found
