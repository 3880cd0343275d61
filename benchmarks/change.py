"""The test of change on real subjects over time ($SEMIMANOVA_REPEATED), beside PERMANOVA."""

from functools import cache

import numpy as np

from semimanova import PermutationMANOVA, change_test

from . import peers, real_studies
from .study import ALPHA, grid, report, run_part

N_PERMUTATIONS = 199
# The sizes of the groups, the number of visits, and the strength of the planted factors.
LEVEL = {
    "15 + 15, 2 visits": ((15, 15), 2, 1),
    "8 + 24, 4 visits": ((8, 24), 4, 1),
    "30 + 30, 2 visits, strong": ((30, 30), 2, 1.5),
    "three groups": ((10, 10, 10), 3, 1),
    "dropout": ((15, 15), 4, 1),
}
POWER = {"10 + 10, 2 visits": ((10, 10), 2, 1), "8 + 8, 4 visits": ((8, 8), 4, 1)}


@cache
def load(name):
    """One sample for each subject and visit, less the shallowest tenth of reads."""
    (table, metadata), kind = (
        real_studies.read(name, "REPEATED"),
        real_studies.index_of("REPEATED").kind[name],
    )
    X, metadata = table[metadata.one_per_visit].to_numpy(float), metadata[metadata.one_per_visit]
    deep = X.sum(axis=1) >= np.quantile(X.sum(axis=1), 0.1 * (kind == "reads"))
    return X[deep], metadata.subject.factorize()[0][deep], metadata.visit.to_numpy()[deep], kind


def draw(name, sizes, n_visits, rng):
    """The first visit and some others; subjects seen at two of them, in random groups."""
    X, subjects, visits, _ = load(name)
    is_chosen = np.isin(visits, [0, *rng.permutation(np.unique(visits)[1:])[: n_visits - 1]])
    pool = rng.permutation(np.flatnonzero(np.bincount(subjects[is_chosen]) > 1))
    sizes = (np.array(sizes) * min(1, len(pool) / sum(sizes))).astype(int)
    code = np.full(subjects.max() + 1, -1)
    code[pool[: sizes.sum()]] = np.arange(sizes.sum())
    rows = is_chosen & (code[subjects] >= 0)
    return (
        real_studies.occurring(X[rows]),
        np.repeat(range(len(sizes)), sizes),
        code[subjects[rows]],
        visits[rows],
    )


def factors(n_groups, p, strength, rng):
    return np.exp(
        -1.66
        * strength
        * np.abs(rng.normal(size=(n_groups, p)))
        * (rng.random((n_groups, p)) < 0.5)
    )


def planted(name, X, by, rng):
    kind, totals = load(name)[3], X.sum(axis=1, keepdims=True)
    X = real_studies.multiplied(X, by, kind == "reads", rng)
    if kind == "shares":
        return X * totals / np.maximum(X.sum(axis=1, keepdims=True), 1e-300)
    return real_studies.rarefied(X, rng) if kind == "reads" else X


def rejections(X, groups, subjects, visits, rng):
    options = {"subjects": subjects, "time": visits, "n_permutations": N_PERMUTATIONS}
    result = change_test(X, groups[subjects], **options, random_state=rng)
    pvalues = {
        "change": result.pvalue,
        "any_visit": result.visits["adjusted_pvalue"].min(),
        "any_feature": result.features["adjusted_pvalue"].min(),
        "arrivals": result.arrivals_pvalue,
    }
    for name in ("bray_curtis", "aitchison"):
        distances = peers.DISTANCES[name](real_studies.occurring(X))
        pvalues[name] = peers.interaction_permanova(distances, groups, subjects, visits, rng)
    return {name: pvalue <= ALPHA for name, pvalue in pvalues.items()}


def level(scenario, rng):
    """Each group has its own factors at every visit, so nothing changes differently."""
    name, (sizes, n_visits, strength) = scenario["study"], LEVEL[scenario["design"]]
    X, groups, subjects, visits = draw(name, sizes, n_visits, rng)
    if scenario["design"] == "dropout":  # half of the second group leave after their second visit
        n_before = np.array(
            [np.sum(visits[subjects == s] < v) for s, v in zip(subjects, visits, strict=True)]
        )
        stays = (n_before < 2) | ((groups == 0) | (rng.random(len(groups)) < 0.5))[subjects]
        X, subjects, visits = X[stays], subjects[stays], visits[stays]
    X = planted(name, X, factors(len(sizes), X.shape[1], strength, rng)[groups[subjects]], rng)
    return rejections(X, groups, subjects, visits, rng)


def power(scenario, rng):
    """The second group gets factors after the first visit."""
    name, (sizes, n_visits, strength) = scenario["study"], POWER[scenario["design"]]
    X, groups, subjects, visits = draw(name, sizes, n_visits, rng)
    is_hit = (groups[subjects] == 1) & (visits > 0)
    X = planted(name, X, np.where(is_hit[:, None], factors(1, X.shape[1], strength, rng), 1), rng)
    test, later = (
        PermutationMANOVA(statistic="omnibus", n_permutations=N_PERMUTATIONS, random_state=rng),
        visits > 0,
    )
    follow_up = test.test(X[later], groups[subjects[later]], clusters=subjects[later]).pvalue
    return rejections(X, groups, subjects, visits, rng) | {"follow_up": follow_up <= ALPHA}


def no_groups(scenario, rng):
    """Simulated subjects whose logs wander about their own means, with 30% below detection."""
    n, n_visits, rho = scenario["subjects"], scenario["visits"], scenario["autocorrelation"]
    noise = rng.normal(size=(n_visits, n, 40))
    for visit in range(1, n_visits):
        noise[visit] = rho * noise[visit - 1] + np.sqrt(1 - rho**2) * noise[visit]
    X = np.exp(noise + rng.normal(size=(n, 40)) + rng.normal(size=40)).reshape(-1, 40)
    time, subjects = np.divmod(np.arange(len(X)), n)
    options = {"subjects": subjects, "time": time, "n_permutations": N_PERMUTATIONS}
    return {"change": change_test(X * (X > 0.4), None, **options, random_state=rng).pvalue <= ALPHA}


def main():
    def on_studies(designs):
        return lambda: grid(design=designs, study=real_studies.index_of("REPEATED").index)

    wandering = grid(autocorrelation=[0, 0.5, 0.8], subjects=[8, 20], visits=[3, 6])
    parts = {
        level: (on_studies(LEVEL), 120),
        power: (on_studies(POWER), 120),
        no_groups: (lambda: wandering, 300),
    }
    table = run_part("change", __doc__, parts)
    report(table, table.columns[:1])
    print("Largest:", table.groupby(table.columns[0], sort=False).change.max().to_dict())


if __name__ == "__main__":
    main()
