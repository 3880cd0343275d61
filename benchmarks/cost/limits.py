"""Each limit from both sides, and large jobs of the methods without one, under a cap of 3 GB."""

import argparse
import multiprocessing
import resource
import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.spatial.distance import cdist

from semimanova import (
    PermutationMANOVA,
    SemimanovaWarning,
    ShrunkSemicontinuousGaussian,
    change_test,
    contrast_tests,
    drift_test,
    feature_tests,
    interaction_test,
    pairwise_tests,
    plot,
    spread_test,
)
from semimanova._base.limits import LimitError

from ..common.paths import RESULTS
from ..common.saving import save
from .tables import mixed_table

CAP = 3 * 2**30
# job, samples, features, share present, groups, permutations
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
    ("omnibus, 100 covariates", 100_000, 10, 0.5, 2, 1),
    ("omnibus, 100 covariates", 200_000, 10, 0.5, 2, 1),
    ("omnibus, 100 covariates", 201_000, 10, 0.5, 2, 1),
    ("omnibus, 5 covariates", 5000, 6000, 0.01, 2, 1),
    ("permanova", 10_000, 100, 0.5, 2, 1),
    ("permanova", 10_001, 100, 0.5, 2, 1),
    ("permanova", 200, 500_000, 0.01, 2, 1),
    ("permanova", 201, 500_000, 0.01, 2, 1),
    ("permanova, 5 covariates", 10_000, 100, 0.5, 2, 1),
    ("precomputed", 10_000, 10, 0.9, 2, 1),
    ("spread", 10_000, 100, 0.5, 2, 1),
    ("ordination", 10_000, 100, 0.5, 2, 1),
    ("change, 4 visits", 20_000, 1000, 0.8, 2, 1),
    ("change, 4 visits", 20_400, 1000, 0.8, 2, 1),
    ("change, 50 visits", 5000, 4000, 0.8, 2, 1),
    ("change, 50 visits", 70_000, 280, 0.8, 2, 1),
    ("drift", 4_000_000, 6, 0.9, 2, 199),
    ("drift", 12_500, 2000, 0.9, 2, 199),
    ("drift", 12_600, 2000, 0.9, 2, 199),
    ("features", 1000, 20_000, 0.5, 2, 19),
    ("contrasts", 1000, 20_000, 0.5, 2, 19),
    ("interaction", 1000, 20_000, 0.5, 2, 19),
    ("shrunk", 1000, 20_000, 0.5, 2, 1),
]
COLUMNS = ["job", "samples", "features", "present", "groups", "permutations"]


def call_of(job, n, p, present, n_groups, n_permutations):
    """Make the job's table, and return the call to measure."""
    name, _, detail = job.partition(", ")
    count = int(detail.split()[0]) if detail else 0
    rng = np.random.default_rng(0)
    rows = np.arange(n)
    y = rows % n_groups
    options = {"n_permutations": n_permutations}
    if name == "drift":
        table = mixed_table(n, p)
        return partial(drift_test, table[: n // 2], table[n // 2 :], **options)

    if present < 0.1:
        X = sparse.random(n, p, density=present, format="csr", random_state=rng)
    else:
        X = rng.random((n, p)) * (rng.random((n, p)) < present)
    if name == "change":
        subjects, visits = np.divmod(rows, count)
        return partial(change_test, X, subjects % 2, subjects=subjects, time=visits, **options)
    if name == "precomputed":
        test = PermutationMANOVA(statistic="permanova", metric=name, **options)
        return partial(test.fit, cdist(X, X), y)
    if name in ("likelihood_ratio", "omnibus", "adaptive", "permanova"):
        covariates = rng.normal(size=(n, count)) if count else None
        test = PermutationMANOVA(statistic=name, **options)
        return partial(test.fit, X, y, covariates=covariates)
    return {
        "pairs": partial(pairwise_tests, PermutationMANOVA(statistic="adaptive", **options), X, y),
        "spread": partial(spread_test, X, y, metric="braycurtis", **options),
        "ordination": partial(plot.samples, X, y, metric="braycurtis"),
        "features": partial(feature_tests, X, y, statistic="moderated", **options),
        "contrasts": partial(contrast_tests, X, y, **options),
        "interaction": partial(interaction_test, X, y, by=rows // 2 % 2, **options),
        "shrunk": partial(PermutationMANOVA(ShrunkSemicontinuousGaussian(), **options).fit, X, y),
    }[name]


def attempt(*job):
    resource.setrlimit(resource.RLIMIT_AS, (CAP, CAP))
    warnings.simplefilter("ignore", SemimanovaWarning)
    call = call_of(*job)
    start = time.perf_counter()
    try:
        call()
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
