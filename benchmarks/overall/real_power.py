"""Power and level on draws from real studies, with every test on the same draws."""

import pandas as pd

from semimanova import PermutationMANOVA

from ..common import peers, real_studies
from ..common.simulation import ALPHA, grid, report, run_part


def ours(statistic, rng, **options):
    return PermutationMANOVA(statistic=statistic, n_jobs=1, random_state=rng, **options)


def power(scenario, rng):
    X, y = real_studies.draw_power(scenario["study"], rng)
    omnibus = ours("omnibus", rng).test(X, y)
    pvalues = {
        "omnibus": omnibus.pvalue,
        "profile": omnibus.components["profile"].pvalue,
        "adaptive": ours("adaptive", rng).test(X, y).pvalue,
        **peers.four_permanovas(X, y, rng),
    }
    return {name: pvalue <= ALPHA for name, pvalue in pvalues.items()}


def confirmation(scenario, rng):
    """On studies that shaped nothing. Unequal groups are 1 to 3, with the same harmonic mean."""
    n = real_studies.index().n_each[name := scenario["study"]]
    sizes = n if scenario["groups"] == "equal" else rng.permutation([round(2 * n / 3), 2 * n])
    rows, y = real_studies.power_rows(name, rng, n_each=sizes)
    X = real_studies.at_one_depth(name, rows, rng)
    pvalues = {
        "omnibus": ours("omnibus", rng).test(X, y).pvalue,
        **peers.four_permanovas(X, y, rng),
    }
    return {name: pvalue <= ALPHA for name, pvalue in pvalues.items()}


def report_by_field(table):
    """Mean power, and the lead over the best peer with its standard error over studies."""
    names = [*peers.DISTANCES, "smallest_of_three"]
    fields = table.study.str.split("_").str[0].replace({"prot": "metab"})
    for (groups, field), part in pd.concat(
        [table.assign(field="all"), table.assign(field=fields)]
    ).groupby(["groups", "field"]):
        means = part[["omnibus", *names]].mean()
        lead = part.omnibus - part[best := means[names].idxmax()]
        print(groups, field, len(part), means.round(3).to_dict(), end="; ")
        print(f"lead over {best} {lead.mean():.3f} ± {lead.sem():.3f}, ahead in {(lead > 0).sum()}")


def likelihood_ratio(scenario, rng):
    """The first draws of ``power``. Stopping at ten of 199 changes no decision at 0.05."""
    test = ours("likelihood_ratio", rng, n_permutations=199, early_stopping=10)
    return {
        "likelihood_ratio": test.test(*real_studies.draw_power(scenario["study"], rng)).pvalue
        <= ALPHA
    }


def level(scenario, rng):
    X, y = real_studies.draw_split(scenario["study"], rng)
    return {"omnibus": ours("omnibus", rng, n_permutations=19).test(X, y).pvalue <= ALPHA}


def covariates(scenario, rng):
    X, y, given = real_studies.draw_with_covariates(scenario["study"], rng)
    try:
        pvalues = {"omnibus": ours("omnibus", rng).test(X, y, covariates=given).pvalue}
    except ValueError:  # the covariates determine y: that counts as no finding
        pvalues = {"omnibus": 1}
    columns = pd.get_dummies(given).to_numpy(dtype=float)
    columns /= columns.std(axis=0) + (columns.std(axis=0) == 0)
    pvalues |= peers.two_marginal_permanovas(X, y, columns, rng)
    return {name: pvalue <= ALPHA for name, pvalue in pvalues.items()}


def main():
    def studies(setting):
        return lambda: grid(study=real_studies.studies(setting))

    parts = {
        power: (studies("n_each"), 400),
        confirmation: (
            lambda: grid(
                study=real_studies.studies("n_each", "CONFIRMATION"), groups=["equal", "unequal"]
            ),
            200,
        ),
        likelihood_ratio: (studies("n_each"), 24),
        level: (studies("n_each"), 300),
        covariates: (lambda: studies("covariates")().merge(studies("n_each")()), 400),
    }
    table = run_part("real", __doc__, parts)
    report_by_field(table) if "groups" in table else report(table)


if __name__ == "__main__":
    main()
