"""Which features differ: power and false discoveries on real tables, beside peers."""

import numpy as np
import pandas as pd
from scipy import stats

from semimanova import feature_tests

from ..common import cohorts, peers, real_studies
from ..common.simulation import ALPHA, grid, report, run_part

DESIGNS = ["three groups", "strata", "clusters", "confounder"]


def common(X):
    return X[:, (X > 0).mean(axis=0) >= 0.1]


def moderated(X, y, rng, **options):
    return feature_tests(X, y, statistic="moderated", random_state=rng, **options)


def older_statistics(X, y, rng, **options):
    return {
        name: feature_tests(X, y, statistic=name, random_state=rng, **options)["qvalue"]
        for name in ("omnibus", "two_part")
    }


def scored(table, others, is_changed):
    """Each method's share of false findings and of changes found."""
    outcome = {}
    for method, qvalues in {"moderated": table["qvalue"], **others}.items():
        if not np.isfinite(qvalues).all():
            raise ArithmeticError(f"{method} gave NaN.")
        found = qvalues <= ALPHA
        outcome[f"fdr_{method}"] = (found & ~is_changed).sum() / max(found.sum(), 1)
        outcome[f"power_{method}"] = (found & is_changed).sum() / max(is_changed.sum(), 1)
    return outcome


def spike_ins(scenario, rng):
    X, y, truth = real_studies.draw_spike_in(scenario["study"], rng)
    is_changed = truth.changed.to_numpy() > 0
    others = older_statistics(X, y, rng) | {"limma": peers.limma_method(X, y)}
    return scored(moderated(X, y, rng), others, is_changed)


def labels(X, design, sizes, rng):
    """Random groups. Strata, clusters and the confounder follow richness, so they act on X."""
    n = len(X)
    place = stats.rankdata((X > 0).sum(axis=1), "ordinal").astype(int) - 1
    if design == "three groups":
        return rng.permutation(n) % 3, {}
    if design == "strata":  # the groups are 2 to 1 in one block, and 1 to 2 in the other
        block = 2 * place // n
        order = np.argsort(np.argsort(block + rng.random(n)))
        return ((order % 3 == 0) ^ (block == 1)).astype(int), {"strata": block}
    if design == "clusters":  # of one to six samples, and mostly of few
        clusters = np.repeat(range(n), rng.choice([1, 1, 1, 2, 2, 3, 4, 6], n))[place]
        return (rng.permutation(clusters.max() + 1) % 2)[clusters], {"clusters": clusters}
    if design == "confounder":
        z = stats.norm.ppf((place + 0.5) / n)
        score = z + rng.normal(size=n)
        return (score > np.median(score)).astype(int), {"covariates": z}
    return (rng.permutation(n) >= n * sizes[0] / sum(sizes)).astype(int), {}


def plant(X, y, kind, are_reads, rng):
    """A tenth of the features fall to an eighth in one group. Any other finding is false."""
    is_changed = np.zeros(X.shape[1], dtype=bool)
    if kind == "depth":
        return real_studies.multiplied(
            X, np.where(y == 0, 1 / 3, 1)[:, None], True, rng
        ), is_changed
    if kind != "none":
        eligible = np.flatnonzero((X > 0).mean(axis=0) >= 0.3)
        is_changed[rng.permutation(eligible)[: X.shape[1] // 10]] = True
    lowered = rng.integers(y.max() + 1, size=X.shape[1] if kind == "mixed" else 1)
    if kind == "bloom":
        is_changed[np.argsort((X / X.sum(axis=1, keepdims=True)).mean(axis=0))[-3:]] = True
    factors = np.where(is_changed & (y[:, None] == lowered), 1 / 8, 1)
    return real_studies.multiplied(X, factors, are_reads, rng), is_changed


def some_features(X, rng):
    X = common(X)
    return X[:, rng.permutation(X.shape[1])[:500]]


def without_empty_samples(X, y, design, are_reads):
    """Planting can empty a sample that had a few reads. Other values become shares again."""
    rows = X.any(axis=1)
    X = X[rows] if are_reads else X[rows] / X[rows].sum(axis=1, keepdims=True)
    return X, y[rows], {name: values[rows] for name, values in design.items()}


def draw_planted(name, kind, rng, design="two groups"):
    X, are_reads = real_studies.load(name)[0], real_studies.index().reads[name]
    sizes = {"none": (10, 30), "depth": [(10, 30), (20, 20), (30, 10)][rng.integers(3)]}.get(
        kind, (25, 25)
    )
    pool = np.flatnonzero(real_studies.independent_rows(name))
    X = some_features(X[rng.permutation(pool)[: sum(sizes)]], rng)
    X = X[X.any(axis=1)]
    y, design = labels(X, design, sizes, rng)
    X, is_changed = plant(X, y, kind, are_reads, rng)
    return *without_empty_samples(X, y, design, are_reads), is_changed


def planted(scenario, rng):
    """Our older statistics get rarefied reads. All of ours take the common factor out."""
    name = scenario["study"]
    X, y, _, is_changed = draw_planted(name, scenario["change"], rng)
    are_reads = bool(real_studies.index().reads[name])
    even = real_studies.rarefied(X, rng) if are_reads else X
    # Rarefying can leave too few features for a common factor. The error says to leave it off.
    has_enough = bool(np.count_nonzero((even > 0).sum(axis=0) > 1) >= 20)
    others = older_statistics(even, y, rng, compositional=has_enough)
    others["linda"] = peers.linda_method(X, y, are_reads)
    return scored(moderated(X, y, rng, reads=are_reads, compositional=True), others, is_changed)


def designs(scenario, rng):
    name = scenario["study"]
    X, y, design, is_changed = draw_planted(name, scenario["change"], rng, scenario["design"])
    options = {"reads": bool(real_studies.index().reads[name]), "compositional": True}
    return scored(moderated(X, y, rng, **design, **options), {}, is_changed)


def subjects(scenario, rng):
    """Real clusters: 24 subjects in random groups, with one to six of their samples."""
    X, subject_of, _, kind = cohorts.load(scenario["study"])
    chosen = rng.permutation(np.unique(subject_of))[:24]
    own = [rng.permutation(np.flatnonzero(subject_of == s))[: rng.integers(1, 7)] for s in chosen]
    X = some_features(X[np.concatenate(own)], rng)
    clusters = np.repeat(range(len(own)), list(map(len, own)))[X.any(axis=1)]
    X, is_changed = plant(X[X.any(axis=1)], clusters % 2, scenario["change"], kind == "reads", rng)
    X, y, design = without_empty_samples(X, clusters % 2, {"clusters": clusters}, kind == "reads")
    options = {"reads": kind == "reads", "compositional": True}
    return scored(moderated(X, y, rng, **design, **options), {}, is_changed)


def real(scenario, rng):
    """The study's own groups, at three times the size of a draw for power, or as both have."""
    settings = real_studies.index().loc[name := scenario["study"]]
    most = np.bincount(real_studies.power_rows(name, rng, n_each=3 * settings.n_each)[1]).min()
    rows, y = real_studies.power_rows(name, rng, n_each=most)
    X, are_reads = common(real_studies.load(name)[0][rows]), bool(settings.reads)
    even = real_studies.rarefied(X, rng) if are_reads else X
    found = older_statistics(even, y, rng) | {
        "moderated": moderated(X, y, rng, reads=are_reads)["qvalue"],
        "wilcoxon": peers.wilcoxon(even, y),
        "linda": peers.linda_method(X, y, are_reads),
    }
    return {method: np.sum(qvalues <= ALPHA) for method, qvalues in found.items()}


def planted_scenarios(**more):
    """``tables`` says what a study holds, and whether it was used to design the statistic."""
    index = real_studies.index()
    index = index[index.index.str.startswith(("micro_", "mirna_", "omics_mirna"))]
    tables = np.where(index.use == "features", "held-out reads", "reads")
    tables = pd.Series(np.where(index.reads, tables, "shares"), index.index)
    scenarios = grid(**more, change=["mixed", "bloom", "none", "depth"], study=index.index)
    scenarios.insert(0, "tables", tables[scenarios.study].to_numpy())
    return scenarios.query("tables != 'shares' or change != 'depth'")


def main():
    def of_use(use):
        return grid(study=real_studies.index_of("LATER").query("use == @use").index)

    def repeated():
        index = real_studies.index_of("REPEATED").query("kind != 'amounts'")
        return grid(change=["mixed", "bloom", "none"], study=index.index)

    def own_groups():
        names = real_studies.studies("n_each", "CONFIRMATION")
        return grid(study=[name for name in names if name != "ml_we8there"])

    parts = {
        spike_ins: (lambda: of_use("spike-in"), 50),
        planted: (planted_scenarios, 32),
        designs: (lambda: planted_scenarios(design=DESIGNS), 8),
        subjects: (repeated, 110),
        real: (own_groups, 10),
    }
    table = run_part("features", __doc__, parts)
    if "moderated" in table:
        print("Medians over studies:", table.median(numeric_only=True).to_dict())
    else:
        report(
            table,
            table.columns.intersection(
                ["design", "change"] if "design" in table else ["tables", "change"]
            ),
        )


if __name__ == "__main__":
    main()
