"""Fold changes against the truth: planted in real tables and cohorts, and in spike-ins."""

import numpy as np
import pandas as pd
from scipy import stats

from semimanova import change_test, feature_tests

from ..common import cohorts, real_studies
from ..common.simulation import ALPHA, grid, report, run_part
from . import discoveries

DESIGNS = [
    "two groups",
    "three groups",
    "gradient",
    "strata",
    "clusters",
    "confounder",
    "noisier small group",
    "random gaps",
    "missing batches",
    "bloom",
]
DESIGNS_OVER_TIME = [
    "two groups",
    "different starts",
    "three groups",
    "gradient",
    "strata",
    "clusters",
    "confounder",
    "noisier small group",
    "random gaps",
    "leavers",
    "no groups",
]
SIZES = {"n_each": [6, 20], "fold": [2, 8]}
FEWEST_CHANGED = 25
OPTIONS = {"n_permutations": 199}


def against_truth(table, suffix, truth):
    """A row for each feature. ``truth`` has the log2 fold changes."""
    names = {"estimate": "log2_fold_change", "low": "ci_low", "high": "ci_high"}
    found = pd.DataFrame({name: table[column + suffix] for name, column in names.items()})
    if not np.isfinite(found.estimate).all() or found.isna().any(axis=None):
        raise ArithmeticError("A fold change is not finite, or a limit is NaN.")
    return found.assign(truth=truth, qvalue=table["qvalue"])


def scored(draw):
    """Narrow tables are drawn until a median can be taken. Findings are counted, to be pooled."""
    found = draw()
    while np.count_nonzero(found.truth) < FEWEST_CHANGED:
        found = pd.concat([found, draw()])
    found["holds"] = (found.low <= found.truth) & (found.truth <= found.high)
    changed = found[found.truth != 0]
    findings = changed[changed.qvalue <= ALPHA]
    return {
        "ratio": (changed.estimate / changed.truth).median(),
        "coverage": changed.holds.mean(),
        "coverage_of_0": found.holds[found.truth == 0].mean(),
        "found": len(findings),
        "found_without_0": ((findings.low > 0) | (findings.high < 0)).sum(),
        "found_finite": np.isfinite(findings.high - findings.low).sum(),
    }


def planted(scenario, rng):
    return scored(lambda: draw_table(scenario, rng))


def over_time(scenario, rng):
    return scored(lambda: draw_cohort(scenario, rng))


def labels(X, design, rng):
    """Random labels and the design's options, for the rows of ``X``."""
    n = len(X)
    if design == "gradient":
        return rng.random(n), {"target_type": "continuous"}
    if design == "noisier small group":
        return (rng.permutation(n) < max(n // 4, 2)).astype(int), {}
    if design == "missing batches":
        order = rng.permutation(n)
        return order % 2, {"strata": order // 2 % 3}
    if design == "clusters":  # of one to three samples of similar richness
        place = stats.rankdata((X > 0).sum(axis=1), "ordinal").astype(int) - 1
        clusters = np.repeat(range(n), rng.integers(1, 4, n))[place]
        return (rng.permutation(clusters.max() + 1) % 2)[clusters], {"clusters": clusters}
    return discoveries.labels(X, design, (1, 1), rng)


def n_rows(design, n_each):
    return n_each * {"three groups": 3, "clusters": 4}.get(design, 2)


def true_changes(X, design, fold, rng):
    """A tenth of the features change, among those in 30% of the samples: up, or else down."""
    eligible = np.flatnonzero((X > 0).mean(axis=0) >= 0.3)
    changed = rng.permutation(eligible)[: max(X.shape[1] // 10, 1)]
    truth = np.zeros(X.shape[1])
    truth[changed] = -1 if design == "bloom" else rng.choice([-1, 1], len(changed))
    if design == "bloom":
        truth[np.argsort((X / X.sum(axis=1, keepdims=True)).mean(axis=0))[-3:]] = -1
    return truth * np.log2(fold)


def factors_for(truth, y, design, rng):
    """Of at most 1, for (rows, features). A rise is a fall in the other samples."""
    dose = y if design == "gradient" else y == 1
    logs = np.log(2) * (np.outer(dose, truth) - truth.clip(min=0))
    if design == "noisier small group":
        logs += (y == 1)[:, None] * rng.uniform(-1.5, 1.5, logs.shape) - 1.5
    return np.exp(logs)


def with_gaps(X, design, options, rng):
    if design == "random gaps":
        return X * (rng.random(X.shape) > 0.1)
    if design == "missing batches":  # half of the features were not measured in one batch
        return X * (options["strata"][:, None] != rng.integers(6, size=X.shape[1]))
    return X


def draw_table(scenario, rng):
    """Reads that serve as shares or amounts are first divided by their totals."""
    name, kind, design = scenario["study"], scenario["kind"], scenario["design"]
    X = real_studies.load(name)[0]
    if real_studies.index().reads[name] and kind != "reads":
        X = X / X.sum(axis=1, keepdims=True)
    pool = np.flatnonzero(real_studies.independent_rows(name) & X.any(axis=1))
    X = X[rng.permutation(pool)[: n_rows(design, scenario["n_each"])]]
    X = discoveries.some_features(X, rng)
    X = X[X.any(axis=1)]
    y, options = labels(X, design, rng)
    truth = true_changes(X, design, scenario["fold"], rng)
    X = real_studies.multiplied(X, factors_for(truth, y, design, rng), kind == "reads", rng)
    X = with_gaps(X, design, options, rng)
    target_type = options.pop("target_type", "groups")
    if kind != "amounts":
        X, y, options = discoveries.without_empty_samples(X, y, options, kind == "reads")
    has_enough = bool(np.count_nonzero((X > 0).sum(axis=0) > 1) >= 20)
    options |= {"reads": kind == "reads", "compositional": kind != "amounts" and has_enough}
    table = discoveries.moderated(X, y, rng, target_type=target_type, **options, **OPTIONS)
    return against_truth(table, "" if design == "gradient" else "_1", truth)


def draw_cohort(scenario, rng):
    """Three visits, with their real gaps. Reads are rarefied before the changes are planted."""
    name, design = scenario["study"], scenario["design"]
    are_reads = cohorts.load(name)[3] == "reads"
    n_subjects = n_rows(design, scenario["n_each"])
    X, _, subjects, visits = cohorts.draw(name, [n_subjects], 3, rng, from_first=True)
    X = discoveries.some_features(real_studies.rarefied(X, rng) if are_reads else X, rng)
    at_first = X[visits == 0][np.argsort(subjects[visits == 0])]
    y, options = labels(at_first, design, rng)
    options = {k: v if k == "target_type" else v[subjects] for k, v in options.items()}
    y = y[subjects]
    if design == "no groups":  # visits in random order, so that time itself does nothing
        visits = pd.Series(rng.random(len(X))).groupby(subjects).rank().to_numpy(int) - 1
        y = 1 * (visits > 0)

    truth = true_changes(X, design, scenario["fold"], rng)
    factors = factors_for(truth, y, design, rng)
    if design != "no groups":
        factors[visits == 0] = 1
    if design == "different starts":
        factors *= cohorts.factors(2, X.shape[1], 1, rng)[y]
    X = with_gaps(real_studies.multiplied(X, factors, are_reads, rng), design, options, rng)
    rows = np.ones(len(X), dtype=bool)
    if design == "leavers":  # half of one group leave after their second visit
        n_before = pd.Series(visits).groupby(subjects).rank().to_numpy() - 1
        rows = (n_before < 2) | (y == 0) | (subjects % 2 == 0)
    result = change_test(
        X[rows],
        None if design == "no groups" else y[rows],
        subjects=subjects[rows],
        time=visits[rows],
        random_state=rng,
        **options,
        **OPTIONS,
    )
    return against_truth(
        result.features, "" if design in ("gradient", "no groups") else "_1", truth
    )


def spike_ins(scenario, rng):
    """Median errors in log2, for the changed proteins that have gaps.

    limma's estimate is a difference in mean logs. With gaps filled by log(x + c), that is also what
    version 0.4.0 reported. With gaps left out, it exists only if both groups have the protein.
    """
    X, y, truth = real_studies.draw_spike_in(scenario["study"], rng)
    table = feature_tests(X, y, statistic="moderated", random_state=rng, **OPTIONS)
    limit = np.median(np.where(X > 0, X, np.inf).min(axis=1))
    truth = truth.log2_ratio.to_numpy()

    def difference(logs):
        return np.ma.filled(logs[y == 1].mean(axis=0) - logs[y == 0].mean(axis=0), np.nan)

    errors = pd.DataFrame(
        {
            "ours": table["log2_fold_change_1"],
            "limma_filled": difference(np.log2(X + limit)),
            "limma_without_gaps": difference(np.ma.log2(X)),
        }
    )
    errors = errors.sub(truth, axis=0).abs()
    errors["ours_in_both"] = errors.ours.where(errors.limma_without_gaps.notna())
    has_gaps = (truth != 0) & (X == 0).any(axis=0)
    holds = (table["ci_low_1"] <= truth) & (truth <= table["ci_high_1"])
    return {
        "proteins": has_gaps.sum(),
        **errors[has_gaps].median(),
        "coverage": pd.Series(holds[has_gaps]).mean(),
        "coverage_of_0": holds[truth == 0].mean(),
    }


def minority(scenario, rng):
    """The most abundant fifth of the features fall together, or else a usual change is planted."""
    name, change = scenario["study"], scenario["change"]
    if change in ("none", "mixed", "bloom"):
        X, y, _, is_changed = discoveries.draw_planted(name, change, rng)
    else:
        X, y, _, _ = discoveries.draw_planted(name, "none", rng)
        y = rng.permutation(len(y)) % 2
        shares = (X / X.sum(axis=1, keepdims=True)).mean(axis=0)
        is_changed = shares > np.quantile(shares, 0.8)
        factors = np.where(is_changed & (y[:, None] == 1), 1 / float(change), 1)
        X = real_studies.multiplied(X, factors, True, rng)
        X, y, _ = discoveries.without_empty_samples(X, y, {}, True)
    table = discoveries.moderated(X, y, rng, reads=True, compositional=True, **OPTIONS)
    rates = discoveries.scored(table, {}, is_changed)
    notes = " ".join(table.notes)
    is_warned = "controls=" in notes or "compositional=True" in notes
    return rates | {
        "goes_with_majority": "relative to the majority" in notes,
        "warns_of_majority": "against the majority" in notes,
        "silently_wrong": rates["fdr_moderated"] > 0.25 and not is_warned,
    }


def tables_by_kind():
    """The held-out tables of reads serve as each kind. The estimate was tuned on the others."""
    index = real_studies.index()
    held_out = index.query("collection == 'HELDOUT' and use == 'features'").index
    tuned = index[index.collection.isin(["STUDIES", "CONFIRMATION"])]
    tuned = tuned[~tuned.index.str.startswith("ml_")]
    is_share = tuned.index.str.startswith("micro_")
    kinds = np.where(tuned.reads, "reads", np.where(is_share, "shares", "amounts"))
    return pd.concat(
        [
            grid(tables=["held out"], kind=["reads", "shares", "amounts"], study=held_out),
            pd.DataFrame({"tables": "tuned on", "kind": kinds, "study": tuned.index}),
        ]
    )


def summarize(table, by):
    """Means over studies with their errors over studies, and shares of all the findings."""
    by_study = table.groupby([*by, "study"], sort=False).mean(numeric_only=True)
    groups = by_study.groupby(by, sort=False)
    rates = groups[["ratio", "coverage", "coverage_of_0"]].agg(["mean", "sem"])
    for name in ("found_without_0", "found_finite"):
        rates[name] = groups[name].sum() / groups["found"].sum()
    print(rates.round(3).to_string(), end="\n\n")


def main():
    def of_tables():
        tables = tables_by_kind().query("tables == 'held out' or kind != 'reads'")
        return tables.merge(grid(design=DESIGNS, **SIZES), how="cross")

    def of_cohorts():
        names = cohorts.studies().query("tables == 'held out'").index
        return grid(tables=["held out"], study=names, design=DESIGNS_OVER_TIME, **SIZES)

    def of_spike_ins():
        index = real_studies.index().query("use == 'spike-in'")
        tables = np.where(index.collection == "HELDOUT", "held out", "tuned on")
        scenarios = pd.DataFrame({"tables": tables, "study": index.index})
        has_gaps = [not real_studies.load(name)[0].all() for name in index.index]
        # The changes in one table are infinite.
        return scenarios[has_gaps].query("study != 'spike_frohlich_absent'")

    def of_minorities():
        tables = tables_by_kind().query("kind == 'reads'")
        tables = tables[(tables.tables == "held out") | tables.study.str.contains("mirna")]
        changes = grid(change=["none", "mixed", "bloom", "2.5", "8"])
        return tables[["tables", "study"]].merge(changes, how="cross")

    parts = {
        planted: (of_tables, 5),
        over_time: (of_cohorts, 10),
        spike_ins: (of_spike_ins, 20),
        minority: (of_minorities, 30),
    }
    table = run_part("fold_changes", __doc__, parts)
    if "change" in table:
        report(table, ["tables", "change"])
        return
    if "ours" in table:
        print(table.filter(regex="^(?!.*_se$)").round(2).to_string())
        return
    by = ["tables", "kind"] if "kind" in table else ["tables"]
    summarize(table, [*by, "n_each", "fold"])
    summarize(table, [*by, "design"])


if __name__ == "__main__":
    main()
