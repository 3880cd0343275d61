"""The test of change on real subjects over time, beside PERMANOVA.

The method was chosen on $SEMIMANOVA_REPEATED. The studies of $SEMIMANOVA_LATER are held out.
"""

import numpy as np
import pandas as pd

from semimanova import PermutationMANOVA, change_test

from ..common import peers, real_studies
from ..common.cohorts import draw, factors, late, leaving, planted, studies, visits_of
from ..common.simulation import ALPHA, grid, report, run_part

N_PERMUTATIONS = 199
# The sizes of the groups, the number of visits, and the strength of the planted factors.
LEVEL = {
    "15 + 15, 2 visits": ((15, 15), 2, 1),
    "8 + 24, 4 visits": ((8, 24), 4, 1),
    "30 + 30, 2 visits, strong": ((30, 30), 2, 1.5),
    "three groups": ((10, 10, 10), 3, 1),
    "dropout": ((15, 15), 4, 1),
    "latecomers": ((15, 15), 4, 1),
    "three quarters leave": ((16, 16), 6, 0),
    "cages": ((15, 15), 3, 1),
    "confounder": ((15, 15), 3, 1),
    "continuous y": ((15, 15), 3, 1),
    "randomized": ((15, 15), 4, 0),
}
POWER = {"10 + 10, 2 visits": ((10, 10), 2, 1), "8 + 8, 4 visits": ((8, 8), 4, 1)}
GAPS = {
    "half leave": ((16, 16), leaving, 0.5),
    "three quarters leave": ((16, 16), leaving, 0.75),
    "half join late": ((16, 16), late, 0.5),
    "three quarters join late": ((16, 16), late, 0.75),
    "a third group joins late": ((8, 8, 6), late, 1),
}


def run(cohort, rng, y=None, **options):
    design = {"subjects": cohort.subjects, "time": cohort.visits, "n_permutations": N_PERMUTATIONS}
    y = cohort.y if y is None else y
    return change_test(cohort.X, y, **design, random_state=rng, **options)


def rejections(result):
    pvalues = {
        "change": result.pvalue,
        "any_visit": result.visits["adjusted_pvalue"].min(),
        "any_feature": result.features["adjusted_pvalue"].min(),
        "arrivals": result.arrivals_pvalue,
    }
    outcome = {name: pvalue <= ALPHA for name, pvalue in pvalues.items()}
    return outcome | {"variability": any("how much they vary" in note for note in result.notes)}


def of_permanova(cohort, rng):
    X, *design = cohort
    distances = {
        name: peers.DISTANCES[name](real_studies.occurring(X))
        for name in ("bray_curtis", "aitchison")
    }
    return {k: peers.interaction_permanova(D, *design, rng) <= ALPHA for k, D in distances.items()}


def draw_level(name, design, rng):
    """Each group has its own factors at every visit, so nothing changes differently."""
    sizes, n_visits, strength = LEVEL[design]
    cohort, options = draw(name, sizes, n_visits, rng), {}
    n, p = len(cohort.groups), cohort.X.shape[1]
    if design in ("dropout", "latecomers"):
        cohort = (leaving if design == "dropout" else late)(cohort, 1, 0.5, rng)
    if design == "three quarters leave":
        cohort = leaving(cohort, 1, 0.75, rng)
    subjects, is_later, course = cohort.subjects, cohort.visits[:, None] > 0, 1
    if design == "cages":  # of one to six animals, randomized, and each with a course of its own
        cages = np.repeat(range(n), rng.integers(1, 2 + min(5, n // 4), n))[:n]
        cohort = cohort._replace(groups=(rng.permutation(cages.max() + 1) % 2)[cages])
        options["clusters"] = cages[subjects]
        course = factors(cages.max() + 1, p, 1, rng)[cages[subjects]] ** is_later
    if design == "confounder":  # it acts on the change, and correlates with the group at 0.55
        z = rng.random(n)
        score = z + rng.normal(0, 0.29, n)
        cohort = cohort._replace(groups=(score > np.median(score)).astype(int))
        options["covariates"] = z[subjects]
        course = factors(1, p, 2, rng) ** (z[subjects, None] * is_later)
    own = factors(len(sizes), p, strength, rng)
    by = own[cohort.y]
    if design == "continuous y":
        y = (cohort.groups + rng.random(n))[subjects] / 2
        by = own[0] ** (1 - y[:, None]) * own[1] ** y[:, None]
        options = {"y": y, "target_type": "continuous"}
    return planted(name, cohort, by * course, rng), options


def level(scenario, rng):
    cohort, options = draw_level(scenario["study"], scenario["design"], rng)
    return rejections(run(cohort, rng, **options)) | of_permanova(cohort, rng)


def draw_power(name, sizes, n_visits, strength, rng):
    """The second group gets factors after the first visit."""
    cohort = draw(name, sizes, n_visits, rng)
    is_hit = ((cohort.y == 1) & (cohort.visits > 0))[:, None]
    return planted(name, cohort, factors(1, cohort.X.shape[1], strength, rng) ** is_hit, rng)


def power(scenario, rng):
    cohort = draw_power(scenario["study"], *POWER[scenario["design"]], rng)
    test = PermutationMANOVA(statistic="omnibus", n_permutations=N_PERMUTATIONS, random_state=rng)
    later = cohort.take(cohort.visits > 0)
    follow_up = test.test(later.X, later.y, clusters=later.subjects).pvalue <= ALPHA
    return rejections(run(cohort, rng)) | of_permanova(cohort, rng) | {"follow_up": follow_up}


def draw_gaps(name, design, rng):
    """A cohort with gaps in one group, and its complete parts: by subjects, and by visits.

    A part that lacks the first visit lacks the effect too. The other then stands in for it.
    """
    sizes, make_gaps, share = GAPS[design]
    full = draw_power(name, sizes, 4, 1, rng)
    cohort = make_gaps(full, 2 if len(sizes) > 2 else rng.integers(2), share, rng)
    n_before, n_after = (np.bincount(c.subjects, minlength=len(c.groups)) for c in (full, cohort))
    stayers = cohort.take((n_before == n_after)[cohort.subjects] & (cohort.y < 2))
    early = cohort.take(cohort.visits <= np.unique(cohort.visits)[1])
    return cohort, stayers, early if make_gaps is leaving else stayers


def gaps(scenario, rng):
    outcome = {}
    for name, cohort in zip(
        ["whole", "complete_subjects", "complete_visits"],
        draw_gaps(scenario["study"], scenario["design"], rng),
        strict=True,
    ):
        cohort = cohort.take(np.bincount(cohort.subjects)[cohort.subjects] > 1)
        can_be_tested = np.bincount(cohort.y, minlength=2)[:2].all()
        found = rejections(run(cohort, rng)) if can_be_tested else {}
        for kind in ("change", "any_visit", "any_feature"):
            outcome[f"{kind}_{name}"] = found.get(kind, False)
    return outcome


def arrivals(scenario, rng):
    """A taxon that some subjects carry throughout, and that all treated subjects gain."""
    cohort = draw(scenario["study"], (15, 15), 3, rng)
    cohort, n = planted(scenario["study"], cohort, 1, rng), len(cohort.groups)
    carries = rng.permutation(n) < int(scenario["carriers"] * n)
    has_it = carries[cohort.subjects] | ((cohort.y == 1) & (cohort.visits > 0))
    taxon = has_it * rng.choice(cohort.X[cohort.X > 0], len(has_it))
    result = run(cohort._replace(X=np.c_[taxon, cohort.X]), rng)
    return {"named": 0 in result.arrivals, "finding": result.features["qvalue"][0] <= ALPHA}


def noise(scenario, rng):
    """One group's logs get noise that doubles their spread, and no mean changes."""
    cohort = planted(scenario["study"], draw(scenario["study"], (15, 15), 3, rng), 1, rng)
    logs = pd.DataFrame(np.log(np.where(cohort.X > 0, cohort.X, np.nan)))
    for codes in cohort.subjects, cohort.visits:
        logs -= logs.groupby(codes).transform("mean")
    extra = np.nan_to_num(np.sqrt(3) * logs.std().to_numpy()) * rng.normal(size=logs.shape)
    found = rejections(run(cohort._replace(X=cohort.X * np.exp(extra * cohort.y[:, None])), rng))
    return {"change": found["change"], "uncautioned": found["change"] and not found["variability"]}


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
    def on_studies(fewest_visits=2, **levels):
        def scenarios():
            index = studies()
            table = grid(**levels, study=[n for n in index.index if visits_of(n) >= fewest_visits])
            table.insert(0, "tables", index.tables[table.study].to_numpy())
            return table

        return scenarios

    wandering = grid(autocorrelation=[0, 0.5, 0.8], subjects=[8, 20], visits=[3, 6])
    parts = {
        level: (on_studies(design=LEVEL), 50),
        power: (on_studies(design=POWER), 60),
        gaps: (on_studies(3, design=GAPS), 40),
        arrivals: (on_studies(carriers=[0, 0.1, 0.2, 0.4]), 20),
        noise: (on_studies(), 20),
        no_groups: (lambda: wandering, 300),
    }
    table = run_part("change", __doc__, parts)
    report(table, table.columns.intersection(["tables", "design", "carriers", "autocorrelation"]))


if __name__ == "__main__":
    main()
