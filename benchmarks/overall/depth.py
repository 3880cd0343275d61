"""What the tests say of real reads when nothing but sequencing depth differs between groups."""

from semimanova import PermutationMANOVA
from semimanova.preprocessing import Rarefier

from ..common import real_studies
from ..common.simulation import ALPHA, grid, parser, report, simulate

# With 19 permutations an exact test rejects one time in 20, and the first to reach it decides.
SETTINGS = {
    "likelihood_ratio": {"n_permutations": 19, "early_stopping": 1},
    "adaptive": {"n_permutations": 199},
    "omnibus": {"n_permutations": 199},
}
REPLICATES = {"likelihood_ratio": 25, "adaptive": 100, "omnibus": 100}


def replicate(scenario, rng):
    draw = (scenario[key] for key in ("study", "ratio", "thinned"))
    counts, y = real_studies.draw_depth(*draw, rng)
    name = scenario["statistic"]
    test = PermutationMANOVA(statistic=name, **SETTINGS[name], n_jobs=1, random_state=rng)
    result = test.test(counts / counts.sum(axis=1, keepdims=True), y)
    rejected, cautioned = result.pvalue <= ALPHA, any("Rarefier" in n for n in result.notes)
    rarefied = Rarefier(random_state=rng).fit_transform(counts)
    return {
        "rejected": rejected,
        "cautioned": cautioned,
        "rejected_without_caution": rejected and not cautioned,
        "rejected_after_rarefying": test.test(rarefied, y).pvalue <= ALPHA,
    }


def main():
    options = parser(__doc__, list(SETTINGS)).parse_args()
    scenarios = grid(
        statistic=[options.part],
        study=real_studies.studies("reads"),
        ratio=[1.5, 3],
        thinned=[0, 1],
    )
    table = simulate(
        f"depth_{options.part}", replicate, scenarios, options, REPLICATES[options.part]
    )
    report(table, ["ratio"])


if __name__ == "__main__":
    main()
