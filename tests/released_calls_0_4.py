"""Seeded calls whose results are pinned in ``data/released_0.4.json``. Never edit one."""

import numpy as np

from semimanova import PermutationMANOVA, change_test, drift_test, feature_tests, spread_test
from semimanova.feature_selection import SelectByQvalue

from . import released_calls_lopsided as lopsided
from .released_calls import DESIGNS, X, y
from .released_calls_0_2 import AGE, DOSE, _whole
from .released_calls_0_3 import PRAIRIE, WIDE, prairie
from .tables import counts, table

SEEDED = {"n_permutations": 99, "random_state": 7}
READS = counts((12, 12), ratio=2, p=40)[0]
PLOT = np.unique(PRAIRIE.subjects, return_inverse=True)[1]


def _columns(found):
    pvalues = [name for name in found if name.endswith(("pvalue", "qvalue"))]
    sizes = [name for name in found if name.startswith(("statistic", "log2", "move"))]
    return {
        "pvalues": np.concatenate([found[name] for name in pvalues]).tolist(),
        "statistics": np.nan_to_num(np.concatenate([found[name] for name in sizes])).tolist(),
    }


def moderated(values=WIDE, labels=y, **options):
    return feature_tests(values, labels, statistic="moderated", **SEEDED, **options)


def _change(result):
    tables = _columns(result.visits), _columns(result.features)
    first = {"pvalues": [result.pvalue, result.arrivals_pvalue], "statistics": [result.statistic]}
    return {key: own + tables[0][key] + tables[1][key] for key, own in first.items()}


def _change_in_all_plots(labels=PRAIRIE.target, **options):
    design = {"subjects": PRAIRIE.subjects, "time": PRAIRIE.time}
    return _change(change_test(PRAIRIE.data, labels, **design, **SEEDED, **options))


def drift(is_mixed=True, **options):
    """One column is mostly zeros, one has moved, and one no longer follows the others."""
    numbers = table((300,), 5, 0)[0] * table((300,), 1, 0, sd=2, seed=1)[0]
    numbers[np.arange(300) % 4 > 0, 0] = 0
    numbers[200:, 1] *= 3
    numbers[200:, 2] = numbers[200:, 2][::-1].copy()
    if is_mixed:
        text = np.char.mod("level %d", np.arange(300) ** 2 % 7)
        numbers = np.column_stack([numbers.astype(object), text])
        numbers[::9, 3] = np.nan
    return drift_test(numbers[:200], numbers[200:], **options)


def _drift(**options):
    result = drift(**options)
    found = _columns(result.columns)
    verdicts = [result.drifted, *result.columns["is_break"], *result.columns["column"]]
    return {
        "pvalues": [result.pvalue, *found["pvalues"]],
        "statistics": [*map(float, verdicts), *found["statistics"]],
    }


def selector():
    return SelectByQvalue(0.2, min_features=3, **SEEDED).fit(WIDE, y)


def _selected():
    fitted = selector()
    kept = fitted.get_support(indices=True).tolist()
    return {"pvalues": fitted.qvalues_.tolist(), "statistics": kept}


def results():
    """One of each kind, as in ``data/results_0.4.json``."""
    test = PermutationMANOVA(statistic="omnibus", **SEEDED)
    return {
        "MANOVAResult": test.test(X, y, covariates=AGE),
        "SpreadResult": spread_test(X, y, **SEEDED),
        "ResultTable": moderated(covariates=AGE),
        "ChangeResult": prairie(clusters=PRAIRIE.subjects),
        "DriftResult": drift(),
    }


CALLS = {
    **{
        f"moderated, {kind}, {reads=}, {compositional=}": (
            lambda d=design, r=reads, c=compositional: _columns(
                moderated(READS if r else WIDE, reads=r, compositional=c, **d)
            )
        )
        for kind, design in {"free": {}, "all": {**DESIGNS["both"], "covariates": AGE}}.items()
        for reads in (False, True)
        for compositional in (False, True)
    },
    "moderated along a gradient": lambda: _columns(moderated(WIDE, DOSE, target_type="continuous")),
    "moderated against the last group": lambda: _columns(moderated(reference=2)),
    "selector": _selected,
    "change with gaps": lambda: _change(prairie()),
    "change with gaps within strata": lambda: _change(prairie(strata=PRAIRIE.subjects > 33)),
    "change in cages": lambda: _change_in_all_plots(
        clusters=np.char.add(PRAIRIE.target.astype(str), (PLOT % 3).astype(str))
    ),
    "change with a covariate": lambda: _change_in_all_plots(covariates=np.sin(PLOT)),
    "change along a gradient": lambda: _change_in_all_plots(np.sin(PLOT), target_type="continuous"),
    "change from a later baseline": lambda: _change_in_all_plots(baseline=2003, reference="N2P0"),
    "drift, mixed": _drift,
    "drift, measurements": lambda: _drift(is_mixed=False),
    "drift with days and a tolerance": lambda: _drift(
        clusters=(np.arange(200) // 10, np.arange(100) // 10), tolerance=0.05
    ),
    "adaptive with unequal clusters": lambda: _whole(
        PermutationMANOVA(statistic="adaptive", **SEEDED).test(
            lopsided.X, lopsided.y, clusters=lopsided.SUBJECTS
        )
    ),
    **{
        f"{name} with unequal clusters": lambda c=call: {"pvalues": c(), "statistics": []}
        for name, call in lopsided.CALLS_SINCE_0_3.items()
    },
}
