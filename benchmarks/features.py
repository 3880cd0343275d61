"""Which features differ: findings, power and false discoveries on real tables, beside two peers."""

import numpy as np
from scipy import stats

from semimanova import feature_tests

from . import peers, real_studies
from .study import ALPHA, grid, report, run_part

OURS = {
    "two_part": {},
    "omnibus": {"statistic": "omnibus"},
    "compositional": {"statistic": "omnibus", "compositional": True},
}


def common(X):
    return X[:, (X > 0).mean(axis=0) >= 0.1]


def findings(X, y, are_reads, rng, is_planted=True, **design):
    """Each method's mask of features. Only LinDA's method takes the reads as they are."""
    even = X / X.sum(axis=1, keepdims=True) if is_planted else X
    even = real_studies.rarefied(X, rng) if are_reads else even
    methods = {name: o for name, o in OURS.items() if is_planted or "compositional" not in o}
    tables = {
        k: feature_tests(even, y, **design, **o, random_state=rng) for k, o in methods.items()
    }
    found = {name: table["qvalue"] for name, table in tables.items()}
    if not design and y.max() == 1:
        found["fdr_pvalue"] = tables["two_part"]["fdr_pvalue"]
        found |= {"wilcoxon": peers.wilcoxon(even, y), "linda": peers.linda_method(X, y, are_reads)}
    if not np.isfinite(list(found.values())).all():
        raise ArithmeticError("A method gave NaN.")
    return {name: values <= ALPHA for name, values in found.items()}


def real(scenario, rng):
    """Three times the size of a draw for power, or as many as both groups have."""
    settings = real_studies.index().loc[name := scenario["study"]]
    most = np.bincount(real_studies.power_rows(name, rng, n_each=3 * settings.n_each)[1]).min()
    rows, y = real_studies.power_rows(name, rng, n_each=most)
    X = common(real_studies.load(name)[0][rows])
    return {k: found.sum() for k, found in findings(X, y, settings.reads, rng, False).items()}


def labels(X, design, change, rng):
    """Random groups. Strata, clusters and the confounder follow richness, so they act on X."""
    n = len(X)
    place = stats.rankdata((X > 0).sum(axis=1), "ordinal").astype(int) - 1
    if design == "three groups":
        return rng.permutation(n) % 3, {}
    if design == "strata":  # the groups are 2 to 1 in one block, and 1 to 2 in the other
        block = 2 * place // n
        order = np.argsort(np.argsort(block + rng.random(n)))
        return ((order % 3 == 0) ^ (block == 1)).astype(int), {"strata": block}
    if design == "clusters":
        return (rng.permutation((n + 1) // 2) % 2)[place // 2], {"clusters": place // 2}
    if design == "confounder":
        z = stats.norm.ppf((place + 0.5) / n)
        score = z + rng.normal(size=n)
        return (score > np.median(score)).astype(int), {"covariates": z}
    return (rng.permutation(n) % (4 if change == "none" else 2) > 0).astype(int), {}


def draw_planted(name, change, rng, design="two groups"):
    """A tenth of the features fall to an eighth in one group. Any other finding is false."""
    X, are_reads = real_studies.load(name)[0], real_studies.index().reads[name]
    pool = np.flatnonzero(real_studies.independent_rows(name))
    X = common(X[rng.permutation(pool)[: 40 if change == "none" else 50]])
    X = X[:, rng.permutation(X.shape[1])[:500]]
    X = X[X.any(axis=1)]
    y, design = labels(X, design, change, rng)
    is_changed = np.zeros(X.shape[1], dtype=bool)
    if change != "none":
        is_changed[
            rng.permutation(np.flatnonzero((X > 0).mean(axis=0) >= 0.3))[: X.shape[1] // 10]
        ] = True
    lowered = rng.integers(y.max() + 1, size=X.shape[1] if change == "mixed" else 1)
    if change == "bloom":
        is_changed[np.argsort((X / X.sum(axis=1, keepdims=True)).mean(axis=0))[-3:]] = True
    factors = np.where(is_changed & (y[:, None] == lowered), 1 / 8, 1)
    return real_studies.multiplied(X, factors, are_reads, rng), y, design, is_changed


def planted(scenario, rng):
    name, outcome = scenario["study"], {}
    X, y, design, is_changed = draw_planted(name, scenario["change"], rng, scenario["design"])
    are_reads = real_studies.index().reads[name]
    for method, found in findings(X, y, are_reads, rng, **design).items():
        outcome[f"fdr_{method}"] = (found & ~is_changed).sum() / max(found.sum(), 1)
        outcome[f"power_{method}"] = (found & is_changed).sum() / max(is_changed.sum(), 1)
    return outcome


def designs(scenario, rng):
    return planted(scenario, rng)


def tuning(scenario, rng):
    """The draws of ``planted`` on the studies that the method was tuned on."""
    return planted(scenario, rng)


def main():
    def scenarios(designs, collection="CONFIRMATION"):
        names = real_studies.studies("n_each", collection)
        names = [name for name in names if name.startswith(("micro_", "mirna_", "omics_mirna"))]
        return grid(design=designs, change=["mixed", "bloom", "none"], study=names)

    def own_groups():
        return grid(study=real_studies.studies("n_each", "CONFIRMATION")).query(
            "study != 'ml_we8there'"
        )

    parts = {
        real: (own_groups, 50),
        planted: (lambda: scenarios(["two groups"]), 40),
        designs: (lambda: scenarios(["three groups", "strata", "clusters", "confounder"]), 10),
        tuning: (lambda: scenarios(["two groups"], "STUDIES"), 10),
    }
    table = run_part("features", __doc__, parts)
    if "design" in table:
        report(table, ["design", "change"])
    else:
        print(
            "Medians over studies:",
            table[["two_part", "omnibus", "fdr_pvalue", "wilcoxon", "linda"]].median().to_dict(),
        )


if __name__ == "__main__":
    main()
