"""The level on real tables when y depends on a covariate that acts on them, and on nothing else."""

import numpy as np
from sklearn.preprocessing import SplineTransformer

from semimanova import PermutationMANOVA, feature_tests

from . import peers, real_studies
from .study import ALPHA, grid, report, run_part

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


def rejects(scenario, rng, X, y, **design):
    """A draw that is refused, as the covariates determine y, gives no p-value and is left out."""
    test = PermutationMANOVA(statistic="omnibus", **settings(scenario, rng))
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
        curve: (lambda: scenarios(["curve"], fewest_values=10), 100),
        features: (lambda: scenarios(["two equal", "two unequal", "continuous"]), 200),
    }
    report(run_part("confounding", __doc__, parts), ["design", "n"])


if __name__ == "__main__":
    main()
