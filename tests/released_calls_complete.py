"""Seeded tests of change in which every subject attends every visit. Never edit one.

``data/complete_cohorts_0.3.json`` holds what 0.3.0 gave.
"""

import numpy as np

from semimanova import change_test
from semimanova.datasets import load_prairie

PRAIRIE = load_prairie()


def _change(y=PRAIRIE.target, rows=slice(None), **strata):
    design = {"subjects": PRAIRIE.subjects[rows], "time": PRAIRIE.time[rows], **strata}
    labels = None if y is None else y[rows]
    result = change_test(PRAIRIE.data[rows], labels, **design, n_permutations=99, random_state=7)
    columns = [
        column
        for table in (result.visits, result.features)
        for name, column in table.items()
        if name not in ("visit", "feature") and not name.startswith(("log2", "ci_"))
    ]
    return [result.pvalue, result.statistic, *np.concatenate(columns).tolist()]


CALLS = {
    "three groups": _change,
    "two visits": lambda: _change(rows=PRAIRIE.time < 2004),
    "strata": lambda: _change(strata=PRAIRIE.subjects > 33),
    "no groups": lambda: _change(None),
}
