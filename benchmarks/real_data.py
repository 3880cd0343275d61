"""P-values and times of both statistics and of PERMANOVA, on the tables in $SEMIMANOVA_DATA."""

import time
import warnings

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from semimanova import PermutationMANOVA, SemimanovaWarning

from .power import permanova_pvalue
from .study import save
from .tables import real_tables


def semimanova_pvalue(statistic, X, y, strata=None):
    return PermutationMANOVA(statistic=statistic, random_state=0).test(X, y, strata).pvalue


# scikit-bio's PERMANOVA takes no strata, so it ignores the blocks.
TESTS = {
    "likelihood_ratio": lambda *data: semimanova_pvalue("likelihood_ratio", *data),
    "adaptive": lambda *data: semimanova_pvalue("adaptive", *data),
    "permanova": lambda X, y, _: permanova_pvalue(X, y, 0),
    "permanova_log1p": lambda X, y, _: permanova_pvalue(np.log1p(X), y, 0),
}


def main():
    warnings.simplefilter("ignore", SemimanovaWarning)
    rows = []
    for name, (X, y, blocks) in real_tables().items():
        rows.append({"table": name, "n": len(X), "p": X.shape[1], "strata": blocks is not None})
        for test, pvalue in TESTS.items():
            with threadpool_limits(1):
                start = time.perf_counter()
                rows[-1][test] = pvalue(X, y, blocks)
                rows[-1][f"{test}_s"] = time.perf_counter() - start
    if rows:
        print(save(pd.DataFrame(rows), "real_data").round(3).to_string(index=False))


if __name__ == "__main__":
    main()
