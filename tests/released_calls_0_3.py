"""Seeded calls whose results are pinned in ``data/released_0.3.json``. Never edit one."""

import numpy as np

from semimanova import PermutationMANOVA, change_test, feature_tests, testing
from semimanova.datasets import load_prairie
from semimanova.preprocessing import Rarefier

from .released_calls import DESIGNS, X, y
from .released_calls_0_2 import AGE, DOSE, _omnibus, _whole
from .tables import counts, table

WIDE = table((8, 8, 8), 40, 0.3, shift=0.2)[0]
PRAIRIE = load_prairie()


def _features(labels=y, **options):
    found = feature_tests(WIDE, labels, n_permutations=99, random_state=7, **options)
    effects = [column for name, column in found.items() if "_effect_" in name or "_trend" in name]
    return {
        "pvalues": [*found["pvalue"], *found["adjusted_pvalue"], *found["qvalue"]],
        "statistics": np.nan_to_num(np.concatenate([found["statistic"], *effects])).tolist(),
    }


def prairie(groups=PRAIRIE.target, **options):
    keep = np.arange(72) % 7 > 0
    design = {"subjects": PRAIRIE.subjects, "time": PRAIRIE.time, **options}
    design = {name: column[keep] for name, column in design.items()}
    labels = None if groups is None else groups[keep]
    return change_test(PRAIRIE.data[keep], labels, **design, n_permutations=99, random_state=7)


def _change(result):
    tables = result.visits["adjusted_pvalue"], result.features["qvalue"]
    return {
        "pvalues": [result.pvalue, result.arrivals_pvalue or 1, *np.concatenate(tables)],
        "statistics": [
            result.statistic,
            *result.visits["statistic"],
            *result.features["statistic"],
        ],
    }


def _covariate(form):
    u = np.sin(3 * np.arange(90)) + np.arange(90) / 45 - 1
    cause, given = {
        "ranks": (u, np.exp(3 * u)),
        "curve": (u**2, u),
        "wave": (np.sin(2 * u), u),
        "categories": (np.arange(90) % 4 == 1, np.arange(90) % 4),
    }[form]
    labels = 2 * cause + np.cos(7 * np.arange(90))
    return _whole(
        _omnibus(target_type="continuous").test(table((90,), 9, 0.3)[0], labels, covariates=given)
    )


def _tabular(**options):
    rng = np.random.default_rng(7)
    numbers = np.log(table((200,), 4, 0)[0] * table((200,), 1, 0, seed=1)[0])
    numbers[:, 0], numbers[::9, 1] = numbers[:, 0].round(), np.nan
    text = np.char.mod("level %d", (rng.random((200, 2)) ** 3 * [4, 50]).astype(int))
    mixed = np.hstack([numbers.astype(object), text])
    return _whole(testing.assert_no_drift(mixed[:140], mixed[140:], n_permutations=999, **options))


def _rarefied_later():
    reads = counts((6, 6))[0]
    drawn = Rarefier(500, random_state=7).fit(reads[:6]).transform(reads[6:])
    return {"pvalues": [], "statistics": drawn[:, :20].ravel().tolist()}


def _adaptive(design):
    test = PermutationMANOVA(statistic="adaptive", n_permutations=29, random_state=7)
    return _whole(test.test(X, y, **design))


CALLS = {
    **{
        f"adaptive within {kind}": lambda k=kind: _adaptive(DESIGNS[k])
        for kind in ("strata", "both")
    },
    **{
        f"features, {statistic}, {kind}, {compositional=}": (
            lambda s=statistic, d=design, c=compositional: _features(
                statistic=s, compositional=c, **d
            )
        )
        for statistic in ("two_part", "omnibus")
        for kind, design in {
            "free": {},
            "strata": DESIGNS["strata"],
            "all": {**DESIGNS["both"], "covariates": AGE},
        }.items()
        for compositional in (False, True)
    },
    "features along a gradient within strata": lambda: _features(
        DOSE, target_type="continuous", **DESIGNS["strata"]
    ),
    **{
        f"covariate as {form}": lambda f=form: _covariate(f)
        for form in ("ranks", "curve", "wave", "categories")
    },
    "change": lambda: _change(prairie()),
    "change within strata": lambda: _change(prairie(strata=PRAIRIE.subjects > 33)),
    "change without groups": lambda: _change(prairie(None)),
    "tabular": _tabular,
    "tabular with clusters": lambda: _tabular(clusters=(np.arange(140) // 9, np.arange(60) // 7)),
    "rarefied later": _rarefied_later,
}
