"""Power against faults in a new batch, beside two usual drift checks."""

import numpy as np

from semimanova import PermutationMANOVA

from . import drift_faults, peers
from .study import ALPHA, grid, report, run_part


def faults(scenario, rng):
    reference, new = drift_faults.draw_batches(scenario["table"], scenario["fault"], rng)
    X, y = np.vstack([reference, new]), np.repeat([0, 1], [len(reference), len(new)])
    test = PermutationMANOVA(statistic="omnibus", n_jobs=1, random_state=rng)
    pvalues = {
        "omnibus": test.test(X, y).pvalue,
        "ks": peers.ks_bonferroni(reference, new),
        "mmd": peers.gaussian_mmd(X, y, rng),
    }
    return {name: pvalue <= ALPHA for name, pvalue in pvalues.items()}


def main():
    scenarios = grid(fault=["none", *drift_faults.FAULTS], table=drift_faults.TABLES)
    table = run_part("drift", __doc__, {faults: (lambda: scenarios, 100)})
    report(table, ["fault"])
    report(table[table.fault != "none"])


if __name__ == "__main__":
    main()
