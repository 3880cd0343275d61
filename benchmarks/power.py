"""Level and power of the adaptive statistic beside PERMANOVA, on the same draws."""

import numpy as np
from scipy.spatial.distance import pdist
from skbio.stats.distance import DistanceMatrix, permanova

from semimanova import PermutationMANOVA

from .scenarios import (
    IS_NULL,
    PAPER_KEYS,
    SPREADS,
    draw_other,
    draw_paper,
    other_scenarios,
    paper_tables,
)
from .study import ALPHA, parser, pooled, simulate

TESTS = ["adaptive", "permanova", "permanova_log1p"]


def permanova_pvalue(X, y, seed):
    """scikit-bio's PERMANOVA on Bray–Curtis distances; two empty samples are at distance 0."""
    distances = DistanceMatrix(np.nan_to_num(pdist(X, "braycurtis")))
    return permanova(distances, y, permutations=999, seed=seed)["p-value"]


def compare(scenario, rng):
    X, y = (draw_other if "kind" in scenario else draw_paper)(scenario, rng)
    pvalues = [
        PermutationMANOVA(statistic="adaptive", n_jobs=1, random_state=rng).test(X, y).pvalue,
        permanova_pvalue(X, y, rng),
        permanova_pvalue(np.log1p(X), y, rng),
    ]
    return {name: pvalue <= ALPHA for name, pvalue in zip(TESTS, pvalues, strict=True)}


def main():
    options = parser(__doc__, ["paper", "other"]).parse_args()
    if options.part == "paper":
        table = simulate("power_paper", compare, paper_tables()[PAPER_KEYS], options, 200)
        parts = table.groupby(table.eval(IS_NULL).map({True: "level", False: "power"}))
    else:
        table = simulate("power_other", compare, other_scenarios(), options, 200)
        parts = [*table.groupby("kind"), ("all alternatives", table[~table.kind.isin(SPREADS)])]
    for name, part in parts:
        print(name, len(part), {test: pooled(part, test) for test in TESTS})


if __name__ == "__main__":
    main()
