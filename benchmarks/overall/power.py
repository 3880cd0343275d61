"""Level and power on simulated tables beside PERMANOVA, on the same draws."""

import numpy as np

from semimanova import PermutationMANOVA

from ..common import peers
from ..common.scenarios import (
    IS_NULL,
    PAPER_KEYS,
    SPREADS,
    draw_other,
    draw_paper,
    other_scenarios,
    paper_tables,
)
from ..common.simulation import ALPHA, report, run_part


def compare(X, y, rng):
    omnibus, adaptive = (
        PermutationMANOVA(statistic=name, n_jobs=1, random_state=rng).test(X, y)
        for name in ("omnibus", "adaptive")
    )
    rows = peers.labellings(y, rng)
    pvalues = {
        "omnibus": omnibus.pvalue,
        "profile": omnibus.components["profile"].pvalue,
        "adaptive": adaptive.pvalue,
        "permanova": peers.permanova(peers.bray_curtis(X), rows)[0],
        "permanova_log1p": peers.permanova(peers.bray_curtis(np.log1p(X)), rows)[0],
    }
    return {name: pvalue <= ALPHA for name, pvalue in pvalues.items()}


def paper(scenario, rng):
    return compare(*draw_paper(scenario, rng), rng)


def other(scenario, rng):
    return compare(*draw_other(scenario, rng), rng)


def main():
    parts = {paper: (lambda: paper_tables()[PAPER_KEYS], 12), other: (other_scenarios, 100)}
    table = run_part("power", __doc__, parts)
    if "kind" in table:
        report(table, ["kind"])
        report(table[~table.kind.isin(SPREADS)])
    else:
        report(table.assign(null=table.eval(IS_NULL)), ["null"])


if __name__ == "__main__":
    main()
