"""The test of interaction on real tables: type I error, false discoveries and power."""

import numpy as np
import pandas as pd
from scipy import linalg, stats

from semimanova import interaction_test

from ..common import cohorts, peers, real_studies
from ..common.simulation import ALPHA, grid, report, run_part

N_PERMUTATIONS = 199
MOST_FEATURES = 300
# The samples in each cell, with a row for each of the study's own groups.
CELLS = {
    "3 a cell": [[3, 3], [3, 3]],
    "6 a cell": [[6, 6], [6, 6]],
    "20 a cell": [[20, 20], [20, 20]],
    "unequal cells": [[3, 9], [12, 5]],
    "three levels": [[5, 5, 5], [5, 5, 5]],
    "pairs": [[6, 6], [6, 6]],
    "raw reads": [[6, 6], [6, 6]],
    "shares": [[6, 6], [6, 6]],
    "a confounder": [[12, 12], [12, 12]],
}


def draw_cells(name, sizes, rng):
    """Return rows, their own group and a random one. A small study gets smaller cells."""
    sizes = np.array(sizes)
    rows, first = real_studies.power_rows(name, rng, n_each=sizes.sum(axis=1))
    sizes = sizes * np.bincount(first)[:, None] // sizes.sum(axis=1, keepdims=True)
    kept = [np.flatnonzero(first == k)[: sizes[k].sum()] for k in (0, 1)]
    second = [np.repeat(range(sizes.shape[1]), sizes[k].clip(0)) for k in (0, 1)]
    kept = np.concatenate(kept)
    return rows[kept], first[kept], np.concatenate(second)


def draw_pairs(name, rng):
    """Return two real samples of each of 12 subjects, in two random groups."""
    X, subjects, _, _ = cohorts.load(name)
    chosen = rng.permutation(np.flatnonzero(np.bincount(subjects) > 1))[:12]
    rows = [rng.permutation(np.flatnonzero(subjects == subject))[:2] for subject in chosen]
    pair_of = np.repeat(range(len(chosen)), 2)
    return X[np.concatenate(rows)], pair_of % 2, np.tile([0, 1], len(chosen)), pair_of


def some_features(X, rng):
    common = np.flatnonzero((X > 0).mean(axis=0) >= 0.15)
    return X[:, rng.permutation(common)[:MOST_FEATURES]]


def planted_factors(X, first, second, effects, rng):
    """Return a factor of at most 1 for each value, and a mask of the features that interact."""
    n_features = X.shape[1]
    strength = 2 if effects == "strong" else 1
    factors = np.ones(X.shape)
    for labels in [second, first] if effects == "strong" else [second]:
        n_groups = labels.max() + 1
        is_lowered = rng.integers(n_groups, size=n_features) == labels[:, None]
        factors *= cohorts.factors(1, n_features, strength, rng) ** is_lowered
    interacts = np.zeros(n_features, dtype=bool)
    if effects == "interaction":
        eligible = np.flatnonzero((X > 0).mean(axis=0) >= 0.5)
        interacts[rng.permutation(eligible)[: max(n_features // 10, 1)]] = True
        cells = first * (second.max() + 1) + second
        is_lowered = rng.integers(cells.max() + 1, size=n_features) == cells[:, None]
        factors[is_lowered & interacts] /= 16
    return factors, interacts


def draw(scenario, rng):
    """Return the table, the two factors, the test's options, and which features interact."""
    name, design = scenario["study"], scenario["design"]
    options = {}
    if design == "pairs":
        X, first, second, options["strata"] = draw_pairs(name, rng)
        are_reads = cohorts.load(name)[3] == "reads"
    else:
        rows, first, second = draw_cells(name, CELLS[design], rng)
        X = real_studies.load(name)[0][rows]
        are_reads = bool(real_studies.index().reads[name])
    if are_reads and design != "raw reads":
        X = real_studies.rarefied(X, rng)
    X = some_features(X, rng)
    if design == "a confounder":  # richness decides the random factor, in opposite ways
        richness = stats.rankdata((X > 0).sum(axis=1)) / len(X)
        options["covariates"] = richness
        for level in 0, 1:
            scores = stats.zscore(richness[first == level] + 1e-9 * rng.random(sum(first == level)))
            scores = (level + 0.3) * scores + rng.normal(size=len(scores))
            second[first == level] = scores > np.median(scores)

    factors, interacts = planted_factors(X, first, second, scenario["effects"], rng)
    if design == "raw reads":  # each cell keeps from a fifth to all of its reads
        factors *= np.exp(rng.uniform(np.log(0.2), 0, (2, 2)))[first, second][:, None]
        options |= {"reads": True, "compositional": True}
    X = real_studies.multiplied(X, factors, are_reads, rng)
    if design == "shares":
        X /= X.sum(axis=1, keepdims=True).clip(1e-300)
        options["compositional"] = True
    if options.get("reads"):  # planting can empty a sample
        X[~X.any(axis=1), 0] = 1
    return X, first, second, options, interacts


def two_way_columns(first, second):
    """Return orthonormal bases of the additive model and of the model with all cells."""
    additive = np.c_[np.eye(first.max() + 1)[first], np.eye(second.max() + 1)[second]]
    cells = first * (second.max() + 1) + second
    return linalg.orth(additive), linalg.orth(np.eye(cells.max() + 1)[cells])


def permanova(distances, first, second, rng):
    """Test the interaction's pseudo-F after both factors, with whole samples permuted."""
    kernel = peers.gower(distances)
    orders = np.tile(np.arange(len(first)), (N_PERMUTATIONS + 1, 1))
    orders[1:] = rng.permuted(orders[1:], axis=1)
    bases = [basis[orders] for basis in two_way_columns(first, second)]
    additive, whole = (((kernel @ basis) * basis).sum(axis=(1, 2)) for basis in bases)
    return peers.pvalues((whole - additive) / (np.trace(kernel) - whole))[0]


def linear_model(X, first, second):
    """Return the q-values of each feature's F test of the interaction in log(x + c)."""
    logs = np.log(X + np.median(np.where(X > 0, X, X.max()).min(axis=1)))
    bases = two_way_columns(first, second)
    additive, whole = (np.square(logs - basis @ (basis.T @ logs)).sum(axis=0) for basis in bases)
    df = bases[1].shape[1] - bases[0].shape[1], len(X) - bases[1].shape[1]
    ratios = (additive - whole) / df[0] / (whole / df[1] + 1e-12)
    return stats.false_discovery_control(stats.f.sf(ratios, *df))


def outcome_of(scenario, rng):
    """Either factor is y, at random."""
    X, first, second, options, interacts = draw(scenario, rng)
    y, by = (first, second) if rng.random() < 0.5 else (second, first)
    if np.count_nonzero((X > 0).sum(axis=0) > 1) < 40:  # some level may have no typical feature
        options.pop("compositional", None)
    result = interaction_test(
        X, y, by=by, **options, n_permutations=N_PERMUTATIONS, random_state=rng
    )
    outcome = {"rejects": result.pvalue <= ALPHA}
    qvalues = {"": result.features["qvalue"], "_linear": linear_model(X, first, second)}
    for suffix, of_method in qvalues.items():
        is_found = of_method <= ALPHA
        outcome[f"fdr{suffix}"] = np.sum(is_found & ~interacts) / max(is_found.sum(), 1)
        outcome[f"found{suffix}"] = np.sum(is_found & interacts) / max(interacts.sum(), 1)
    for name in "bray_curtis", "aitchison":
        outcome[name] = permanova(peers.DISTANCES[name](X), first, second, rng) <= ALPHA
    return outcome


def level(scenario, rng):
    return outcome_of(scenario, rng)


def power(scenario, rng):
    return outcome_of(scenario, rng)


def studies_for(design):
    if design == "pairs":
        return cohorts.studies().index
    index = real_studies.index_of("CONFIRMATION")
    index = index[~index.index.str.startswith("ml_")]
    if design in ("raw reads", "shares"):
        index = index[index.index.str.startswith(("micro_", "mirna_"))]
    return index.index[index.reads] if design == "raw reads" else index.index


def main():
    def scenarios(effects):
        """A design with fewer studies takes each more often, so that all have 39 or more."""
        parts = []
        for design in CELLS:
            studies = studies_for(design)
            rounds = range(-(-39 // len(studies)))
            parts.append(grid(design=[design], effects=effects, round=rounds, study=studies))
        return pd.concat(parts, ignore_index=True)

    parts = {
        level: (lambda: scenarios(["plain", "strong"]), 13),
        power: (lambda: scenarios(["interaction"]), 13),
    }
    report(run_part("interaction", __doc__, parts), ["design", "effects"])


if __name__ == "__main__":
    main()
