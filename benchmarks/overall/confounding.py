"""The level on real tables when y depends on a covariate that acts on them, and on nothing else."""

import numpy as np
import pandas as pd
from sklearn.preprocessing import SplineTransformer

from semimanova import PermutationMANOVA, feature_tests

from ..common import peers, real_studies
from ..common.simulation import ALPHA, grid, report, run_part

# The quantiles of the score at which it is cut into groups; None leaves it continuous.
CUTS = {
    "two equal": [1 / 2],
    "two unequal": [1 / 4],
    "three groups": [1 / 3, 2 / 3],
    "strong": [1 / 2],
    "continuous": None,
}
N_PERMUTATIONS = 99


def draw(scenario, rng):
    """The table, y, the covariates, and any strata or clusters."""
    n, design = scenario["n"], scenario["design"]
    X, z = real_studies.draw_confounded(scenario["study"], n, rng)
    # Blocks and subjects hold samples of like richness, so they act on the table too.
    rank = np.argsort(np.argsort((X > 0).sum(axis=1), kind="stable"))
    sign, noise, restriction = rng.choice([-1, 1]), rng.normal(size=n), {}
    score = sign * (3 if design == "strong" else 1) * z + noise
    if design == "curve":
        score = sign * z**2 + noise
    elif design == "blocks":
        restriction = {"strata": (block := 4 * rank // n)}
        score += block / 2
    elif design == "pairs":
        restriction = {"strata": (pair := rank // 2)}
        score -= (np.bincount(pair, score) / 2)[pair]
    elif design == "clusters":
        restriction = {"clusters": (cluster := np.repeat(range(n), np.resize([1, 2, 3], n))[rank])}
        score = (sign * np.bincount(cluster, z) / np.bincount(cluster))[cluster] + noise[cluster]
    cuts = CUTS.get(design, [1 / 2])
    y = score if cuts is None else np.digitize(score, np.quantile(score, cuts))
    return X, y, np.column_stack([z, rng.normal(size=(n, 2))]), restriction


def settings(scenario, rng):
    target_type = "continuous" if scenario["design"] == "continuous" else "groups"
    return {
        "target_type": target_type,
        "n_permutations": N_PERMUTATIONS,
        "n_jobs": 1,
        "random_state": rng,
    }


def rejects(scenario, rng, X, y, statistic="omnibus", metric=None, **design):
    """A draw that is refused, as the covariates determine y, gives no p-value and is left out."""
    test = PermutationMANOVA(statistic=statistic, metric=metric, **settings(scenario, rng))
    try:
        return test.test(X, y, **design).pvalue <= ALPHA
    except ValueError:
        return np.nan


def level(scenario, rng):
    X, y, covariates, restriction = draw(scenario, rng)
    adjusted = rejects(scenario, rng, X, y, covariates=covariates, **restriction)
    ignored = rejects(scenario, rng, X, y, **restriction) if scenario["n"] == 40 else np.nan
    return {"adjusted": adjusted, "ignored": ignored, "refused": np.isnan(adjusted)}


def permanova(scenario, rng):
    """The peers of ``real_power covariates``, on the draws of ``level``."""
    X, y, covariates, _ = draw(scenario, rng)
    found = peers.two_marginal_permanovas(X, y, covariates, rng)
    return {name: pvalue <= ALPHA for name, pvalue in found.items()}


def distances(scenario, rng):
    """Our own PERMANOVA, on the draws of ``level``."""
    X, y, covariates, restriction = draw(scenario, rng)
    design = {"covariates": covariates, **restriction}
    return {
        metric: rejects(scenario, rng, X, y, "permanova", metric, **design)
        for metric in ("braycurtis", "jaccard", "aitchison")
    }


def curve(scenario, rng):
    X, y, covariates, _ = draw(scenario, rng)
    basis = SplineTransformer(n_knots=3, knots="quantile").fit_transform(covariates[:, :1])
    given = {"ignored": None, "linear": covariates, "spline": np.c_[basis, covariates[:, 1:]]}
    return {name: rejects(scenario, rng, X, y, covariates=c) for name, c in given.items()}


def features(scenario, rng):
    X, y, covariates, _ = draw(scenario, rng)
    given = {"adjusted": covariates, "ignored": None}
    try:
        tables = {
            k: feature_tests(X, y, covariates=c, **settings(scenario, rng))
            for k, c in given.items()
        }
    except ValueError:
        return dict.fromkeys(given, np.nan)
    return {name: table["adjusted_pvalue"].min() <= ALPHA for name, table in tables.items()}


def with_one(value):
    return lambda z, rng: (z, np.r_[value, 50 + 10 * z[1:]])


def from_the_middle(z, rng):
    """Ages on both sides of 50, whose squared distance from it is z."""
    return z, 50 + 10 * rng.choice([-1, 1], len(z)) * np.sqrt(z - z.min())


def coded(z, rng):
    """Quarters of z, numbered out of order. Each sample's z is that of its quarter."""
    quarter = np.digitize(z + 1e-9 * rng.random(len(z)), np.quantile(z, [0.25, 0.5, 0.75]))
    return np.array([-1.3, -0.3, 0.3, 1.3])[quarter], np.array([3, 1, 4, 2])[quarter]


# Each gives what y follows, and the covariate as it is passed.
FORMS = {
    "a line": lambda z, rng: (z, 50 + 10 * z),
    "one 999": with_one(999),
    "one 0": with_one(0),
    "skewed": lambda z, rng: (z, np.exp(1.3 * z)),
    "squared distance": from_the_middle,
    "codes": coded,
}


def forms(scenario, rng):
    """The covariate is z in another form. On simulated tables z moves every feature's log."""
    n, form = scenario["n"], scenario["form"]
    if scenario["study"] == "simulated":
        z = rng.normal(size=n)
        z = (z**2 - 1) / 2**0.5 if form == "squared distance" else z
        X = np.exp(np.outer(z, rng.normal(size=40)) + rng.normal(size=(n, 40)))
        X *= X > 0.7
    else:
        X, z = real_studies.draw_confounded(scenario["study"], n, rng)
    cause, covariate = FORMS[form](z, rng)
    score = rng.choice([-1, 1]) * cause + rng.normal(size=n)
    y = score if scenario["design"] == "continuous" else score > np.median(score)
    adjusted = rejects(scenario, rng, X, y, covariates=covariate)
    return {"adjusted": adjusted, "refused": np.isnan(adjusted)}


def form_scenarios():
    """Real studies whose z has ten values or more. A skewed covariate does most harm at n = 160."""
    designs = ["two equal", "continuous"]
    simulated = grid(design=designs, n=[60, 160], study=["simulated"])
    real = scenarios(designs, (40, 60, 160), fewest_values=10)
    largest = real.groupby("study").n.transform(lambda n: n[n <= 60].max())
    table = grid(form=FORMS).merge(pd.concat([simulated, real[real.n >= largest]]), "cross")
    return table[(table.n < 160) | (table.form == "skewed")]


def scenarios(designs, sizes=(40,), fewest_values=2):
    table = grid(design=designs, n=sizes, study=real_studies.studies("confounder"))
    z = [real_studies.confounder(name) for name in table.study]
    allowed = [
        np.isfinite(v).sum() >= n and len(set(v)) >= fewest_values
        for v, n in zip(z, table.n, strict=True)
    ]
    return table[allowed]


def designs(scenario, rng):
    return level(scenario, rng)


def main():
    parts = {
        level: (lambda: scenarios(list(CUTS), (40, 16, 150)), 200),
        designs: (lambda: scenarios(["blocks", "pairs", "clusters"]), 200),
        permanova: (lambda: scenarios(["two equal", "strong"]), 200),
        distances: (lambda: scenarios(list(CUTS)), 100),
        forms: (form_scenarios, 150),
        curve: (lambda: scenarios(["curve"], fewest_values=10), 100),
        features: (lambda: scenarios(["two equal", "two unequal", "continuous"]), 200),
    }
    table = run_part("confounding", __doc__, parts)
    report(table, [key for key in ("form", "design", "n") if key in table])


if __name__ == "__main__":
    main()
