"""Power against faults in a new batch, beside two usual drift checks."""

import numpy as np

from semimanova import PermutationMANOVA

from ..common import peers
from ..common.simulation import ALPHA, grid, report, run_part
from . import numeric_faults


def faults(scenario, rng):
    reference, new = numeric_faults.draw_batches(scenario["table"], scenario["fault"], rng)
    X, y = np.vstack([reference, new]), np.repeat([0, 1], [len(reference), len(new)])
    test = PermutationMANOVA(statistic="omnibus", n_jobs=1, random_state=rng)
    pvalues = {
        "omnibus": test.test(X, y).pvalue,
        "ks": peers.ks_bonferroni(reference, new),
        "mmd": peers.gaussian_mmd(X, y, rng),
    }
    return {name: pvalue <= ALPHA for name, pvalue in pvalues.items()}


def main():
    scenarios = grid(fault=["none", *numeric_faults.FAULTS], table=numeric_faults.TABLES)
    table = run_part("drift", __doc__, {faults: (lambda: scenarios, 100)})
    report(table, ["fault"])
    report(table[table.fault != "none"])


if __name__ == "__main__":
    main()
