"""Seeded calls whose results are pinned in ``data/released_0.5.json``. Never edit one."""

import numpy as np
from scipy.spatial.distance import pdist, squareform
from sklearn.feature_selection import SelectKBest
from sklearn.pipeline import make_pipeline

from semimanova import (
    PenaltySelector,
    PermutationMANOVA,
    ShrunkSemicontinuousGaussian,
    change_test,
    contrast_tests,
    interaction_test,
    presence_assumption_test,
    spread_test,
    term_tests,
)

from . import released_calls_0_4
from .released_calls import DESIGNS, X, y
from .released_calls_0_2 import AGE, DOSE, _whole
from .released_calls_0_3 import PRAIRIE, WIDE
from .released_calls_0_4 import READS, SEEDED, moderated

BY = np.arange(24) % 2
PAIRS = np.arange(24) // 2
THREE_EACH = np.r_[0:3, 8:11]
COUNTED = {"reads": True, "compositional": True}
_INFINITE = 1e6  # stands for an open limit, which JSON cannot hold


def _columns(found):
    pvalues = [name for name in found if name.endswith(("pvalue", "qvalue"))]
    sizes = [name for name in found if name.startswith(("statistic", "log2", "ci_", "r_squared"))]
    numbers = np.concatenate([found[name] for name in sizes])
    return {
        "pvalues": np.concatenate([found[name] for name in pvalues]).tolist(),
        "statistics": np.nan_to_num(numbers, posinf=_INFINITE, neginf=-_INFINITE).tolist(),
    }


def _with_features(result):
    found = _columns(result.features)
    return found | {"pvalues": [result.pvalue, *found["pvalues"]]}


def interaction(values=WIDE, labels=y, by=BY, **options):
    return interaction_test(values, labels, by=by, **SEEDED, **options)


def _contrasts(values=WIDE, labels=y, **options):
    return _columns(contrast_tests(values, labels, **SEEDED, **options))


def permanova(metric=None, **options):
    return PermutationMANOVA(statistic="permanova", metric=metric, **SEEDED, **options)


def _permanova(test, values=X, labels=y, **design):
    result = test.test(values, labels, **design)
    return {"pvalues": [result.pvalue], "statistics": [result.statistic, result.r_squared]}


def _spread(result):
    return {"pvalues": [result.pvalue], "statistics": [result.statistic, *result.spread.values()]}


def estimators():
    """Each kind that is new, unfitted, as in ``data/estimators_0.5_*.pickle``."""
    model = ShrunkSemicontinuousGaussian
    return {
        "shrunk": model(),
        "selector": PenaltySelector(model()),
        "shrunk test": PermutationMANOVA(model(), **SEEDED),
        "selector test": PermutationMANOVA(PenaltySelector(model()), **SEEDED),
        "pipeline test": PermutationMANOVA(make_pipeline(SelectKBest(k=5), model()), **SEEDED),
        "permanova": permanova("jaccard"),
    }


def _model(name):
    fitted = estimators()[name].fit(X, y)
    drawn, _ = fitted.sample(50, random_state=7)
    return {
        "pvalues": fitted.predict_proba(X)[:, 0].tolist(),
        "statistics": [*fitted.score_samples(X, y), *(drawn > 0).mean(axis=0)],
    }


def results():
    """One of each kind, as in ``data/results_0.5.json``."""
    return released_calls_0_4.results() | {
        "MANOVAResult": permanova().test(X, y, covariates=AGE),
        "SpreadResult": spread_test(X, y, metric="braycurtis", **SEEDED),
        "ResultTable": contrast_tests(WIDE, y, by=BY, **SEEDED),
        "InteractionResult": interaction(),
        "AssumptionResult": presence_assumption_test(X, y),
    }


CALLS = {
    "fold changes": lambda: _columns(moderated()),
    "fold changes of reads": lambda: _columns(moderated(READS, covariates=AGE, **COUNTED)),
    "fold changes with controls": lambda: _columns(moderated(READS, controls=[0, 1], **COUNTED)),
    "fold changes over time": lambda: _with_features(
        change_test(
            PRAIRIE.data, PRAIRIE.target, subjects=PRAIRIE.subjects, time=PRAIRIE.time, **SEEDED
        )
    ),
    "contrasts": _contrasts,
    "contrasts of reads by level": lambda: _contrasts(READS, by=BY, reference=1, **COUNTED),
    "three against three": lambda: _contrasts(WIDE[THREE_EACH], y[THREE_EACH]),
    "interaction": lambda: _with_features(interaction()),
    "interaction of reads": lambda: _with_features(interaction(READS, **COUNTED)),
    "interaction with a covariate": lambda: _with_features(interaction(covariates=AGE)),
    "interaction in pairs": lambda: _with_features(interaction(labels=BY, by=y, strata=PAIRS)),
    "interaction in a split plot": lambda: _with_features(interaction(clusters=PAIRS)),
    **{
        f"permanova, {metric}": lambda m=metric: _permanova(permanova(m))
        for metric in ("braycurtis", "jaccard", "aitchison")
    },
    "permanova, all": lambda: _permanova(permanova(), covariates=AGE, **DESIGNS["both"]),
    "permanova, gradient": lambda: _permanova(permanova(target_type="continuous"), labels=DOSE),
    "permanova, given": lambda: _permanova(permanova("precomputed"), squareform(pdist(X))),
    "permanova, terms": lambda: _columns(term_tests(permanova(), X, {"y": y == 0, "age": AGE})),
    "spread of distances": lambda: _spread(spread_test(X, y, metric="braycurtis", **SEEDED)),
    **{f"{name} as a classifier": lambda n=name: _model(n) for name in ("shrunk", "selector")},
    **{
        name: lambda n=name: _whole(estimators()[n].test(X, y))
        for name in ("shrunk test", "selector test", "pipeline test")
    },
}
