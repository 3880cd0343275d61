"""Each limit from both sides, and growth at ten times the usual size, under a cap of 3 GB."""

import argparse
import multiprocessing
import resource
import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import sparse

from semimanova import PermutationMANOVA, SemimanovaWarning, pairwise_tests
from semimanova._base.limits import LimitError

from ..common.paths import RESULTS
from ..common.saving import save

CAP = 3 * 2**30
# statistic, samples, features, share present, groups, permutations
JOBS = [
    ("likelihood_ratio", 6, 5000, 0.9, 2, 1),
    ("likelihood_ratio", 16, 6000, 0.9, 2, 1),
    ("likelihood_ratio", 2_000_000, 10, 0.6, 2, 1),
    ("likelihood_ratio", 2_100_000, 10, 0.6, 2, 1),
    ("likelihood_ratio", 235_000, 50, 0.5, 2, 1),
    ("likelihood_ratio", 400_000, 50, 0.9, 2, 1),
    ("likelihood_ratio", 100_000, 2000, 0.001, 2, 1),
    ("likelihood_ratio", 20_000, 50_000, 0.001, 2, 1),
    ("omnibus", 5000, 6000, 0.01, 2, 1),
    ("omnibus", 10_000, 5000, 0.01, 2, 1),
    ("omnibus", 5001, 6000, 0.01, 2, 1),
    ("omnibus", 100_000, 10, 0.5, 500, 1),
    ("adaptive", 100_000, 50, 0.2, 500, 1),
    ("adaptive", 100_000, 50, 0.2, 2000, 1),
    ("adaptive", 40, 2, 0.5, 2, 10**7),
    ("omnibus", 40, 2, 0.5, 2, 10**7),
    ("adaptive", 40, 2, 0.5, 2, 10**9),
    ("pairs", 1002, 5, 0.5, 501, 999),
    *(
        (statistic, n * more_n, p * more_p, 0.5, 2, permutations * more_b)
        for statistic, n, p, permutations in [
            ("likelihood_ratio", 20, 50, 199),
            ("omnibus", 100, 1000, 999),
            ("adaptive", 100, 1000, 999),
        ]
        for more_n, more_p, more_b in [(1, 1, 1), (10, 1, 1), (1, 10, 1), (1, 1, 10)]
    ),
]
COLUMNS = ["statistic", "samples", "features", "present", "groups", "permutations"]


def attempt(statistic, n, p, present, n_groups, n_permutations):
    resource.setrlimit(resource.RLIMIT_AS, (CAP, CAP))
    warnings.simplefilter("ignore", SemimanovaWarning)
    rng, y = np.random.default_rng(0), np.arange(n) % n_groups
    if present < 0.1:
        X = sparse.random(n, p, density=present, format="csr", random_state=rng)
    else:
        X = rng.random((n, p)) * (rng.random((n, p)) < present)
    name = "adaptive" if statistic == "pairs" else statistic
    test, start = (
        PermutationMANOVA(statistic=name, n_permutations=n_permutations),
        time.perf_counter(),
    )
    try:
        pairwise_tests(test, X, y) if statistic == "pairs" else test.fit(X, y)
        outcome = "result"
    except (ValueError, MemoryError) as error:
        outcome = "refused" if isinstance(error, LimitError) else type(error).__name__
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    return {"outcome": outcome, "seconds": time.perf_counter() - start, "peak_mb": peak}


def main():
    arguments = argparse.ArgumentParser(description=__doc__)
    arguments.add_argument("--output", type=Path, default=RESULTS, help="folder for the CSV file")
    options, rows = arguments.parse_args(), []
    for job in JOBS:
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
            rows.append(dict(zip(COLUMNS, job, strict=True)) | pool.submit(attempt, *job).result())
        print(*rows[-1].values(), flush=True)
    save(pd.DataFrame(rows), "limits", options.output)


if __name__ == "__main__":
    main()
