"""Time and memory. Run it on a machine that is otherwise idle."""

import argparse
import time
import warnings
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from unittest import mock

import numpy as np
import pandas as pd
from joblib.externals.loky import get_reusable_executor
from scipy import sparse
from scipy.linalg import blas, lapack

from semimanova import PenaltySelector, PermutationMANOVA, SemicontinuousGaussian, SemimanovaWarning
from semimanova._model import complement
from semimanova._model.likelihood_ratio import LikelihoodRatio
from semimanova._model.moments import KeptFeatures
from semimanova._model.table import LogTable
from semimanova._permutation.runner import evaluate
from semimanova.datasets import make_semicontinuous

from . import baseline, r_package
from .power import permanova_pvalue
from .study import RESULTS, save
from .tables import real_tables, shapes
from .timing import alternate, seconds, whole_test

ROUTINES = {
    lapack: ["dsytrd", "dpttrf", "dpotrf", "dstebz"],
    blas: ["dtbsv", "dsymv"],
    np.linalg: ["eigh", "inv"],
}
WIDEST_TO_COMPARE = 1000  # beyond this, the baseline and R take minutes for one relabelling


def one_batch(X, y, feature_filter="pairwise"):
    """A function that evaluates one batch of relabellings as a test does, and the batch."""
    labels = np.unique(y, return_inverse=True)[1]
    selector = PenaltySelector(SemicontinuousGaussian(feature_filter=feature_filter))
    settings = selector._settings(X.shape[1])
    statistic = LikelihoodRatio(LogTable(sparse.csc_array(X), True), labels, settings, settings)
    batch = np.random.default_rng(0).permuted(np.tile(labels, (statistic.batch_size, 1)), axis=1)

    def run():
        return list(evaluate(statistic, iter([batch]), len(batch)))

    run()  # fits the null model, which a test does once
    return run, batch


def lapack_share(run):
    spent = []

    def timed(routine, *arguments, **options):
        start = time.perf_counter()
        result = routine(*arguments, **options)
        spent.append(time.perf_counter() - start)
        return result

    with ExitStack() as stack:
        for module, names in ROUTINES.items():
            for name in names:
                stack.enter_context(
                    mock.patch.object(module, name, partial(timed, getattr(module, name)))
                )
        total = seconds(lambda: [run() for _ in range(3)])
    return sum(spent) / total


def compare(name, X, y, options, *, rounds, r_permutations, r_timeout):
    (default, batch), (per_group, small_batch) = (
        one_batch(X, y, f) for f in ("pairwise", "per_group")
    )
    support = SemicontinuousGaussian().fit(X, y).support_
    functions, sizes = [default, per_group], [len(batch), len(small_batch)]
    if comparable := support.sum() <= WIDEST_TO_COMPARE:
        prepared = baseline.prepare(X, support)
        functions.append(lambda: [baseline.best_penalty(*prepared, labels) for labels in batch[:4]])
        sizes.append(len(batch[:4]))
    times = 1000 * alternate(functions, rounds) / np.c_[sizes]
    row = {"table": name, "kept": support.sum(), "lapack_share": lapack_share(default)}
    row |= dict(zip(["ms", "per_group_ms", "baseline_ms"], np.median(times, axis=1), strict=False))
    row["test_s"], row["peak_mb"], result = whole_test(PermutationMANOVA(random_state=0), X, y)
    row["relabellings"] = result.n_permutations
    if comparable:
        row["baseline_ratio"] = np.median(times[2] / times[0])
    if comparable and r_package.is_installed():
        r_seconds, row["r_blas"] = r_package.seconds_per_permutation(
            X, y, options.r_library_path, r_permutations, r_timeout
        )
        row["r_ms"], row["r_ratio"] = 1000 * r_seconds, 1000 * r_seconds / row["ms"]
        row["r_test_ratio"] = 1000 * r_seconds / row["test_s"]  # extrapolated to 1,000 permutations
    return row


def on_shapes(options):
    for name, (X, y) in shapes().items():
        yield compare(name, X, y, options, rounds=25, r_permutations=4, r_timeout=120)


def on_real_tables(options):
    for name, (X, y, _) in real_tables().items():
        yield compare(name, X, y, options, rounds=5, r_permutations=1, r_timeout=20)


def growth(options):
    for n, p, permutations in [
        (20, 50, 99),
        (200, 50, 99),
        (20, 500, 99),
        (20, 50, 999),
        (20, 50, 9999),
    ]:
        data = make_semicontinuous((n // 2, n // 2), p, random_state=0)
        elapsed, peak, _ = whole_test(
            PermutationMANOVA(n_permutations=permutations, random_state=0), *data
        )
        yield {"n": n, "p": p, "permutations": permutations, "test_s": elapsed, "peak_mb": peak}


def routes(options):
    """Each special route against the same code with that route switched off."""
    switches = {
        "absent sets": (
            (50, 50),
            300,
            0.03,
            mock.patch.object(complement, "is_cheaper", new=mock.Mock(return_value=False)),
        ),
        "rotated features": (
            (6, 6),
            600,
            0.02,
            mock.patch.object(KeptFeatures, "compressed", property(lambda kept: kept)),
        ),
        "shared patterns": (
            (500, 500),
            6,
            0.2,
            mock.patch("semimanova._model.factorize._MIN_SAMPLES_TO_SHARE", np.inf),
        ),
    }
    for route, (sizes, p, zeros, switch_off) in switches.items():
        run, batch = one_batch(
            *make_semicontinuous(sizes, p, zero_probability=zeros, random_state=0)
        )
        on, off = np.median(alternate([run, switch_off(run)], 3), axis=1)
        yield {
            "route": route,
            "n": sum(sizes),
            "p": p,
            "zeros": zeros,
            "ms": 1000 * on / len(batch),
            "gain": off / on,
        }


def workers(options):
    data = shapes()["10 + 10 × 200"]
    tests = [PermutationMANOVA(n_permutations=2999, n_jobs=n, random_state=0) for n in (1, 2)]
    for _ in range(5):
        one, two = (seconds(partial(test.fit, *data)) for test in tests)
        get_reusable_executor(reuse=True).shutdown()  # so that each round pays for their start
        identical = tests[0].result_ == tests[1].result_
        yield {"one_s": one, "two_s": two, "ratio": one / two, "identical": identical}


def adaptive(options):
    test, rng = PermutationMANOVA(statistic="adaptive", random_state=0), np.random.default_rng(0)
    X, y = make_semicontinuous((250, 250), 10_000, random_state=0)
    labels = rng.random((1000, 500))
    ours, theirs = alternate([partial(test.fit, X, y), lambda: (labels @ X, labels @ X)], 5)
    yield {
        "table": "500 × 10,000",
        "test_s": np.median(ours),
        "against": "two products",
        "ratio": np.median(ours / theirs),
    }

    data = make_semicontinuous((500, 500), 20_000, zero_probability=0.8, random_state=0)
    (ours,), (theirs,) = alternate(
        [partial(test.fit, *data), partial(permanova_pvalue, *data, 0)], 1
    )
    yield {
        "table": "1,000 × 20,000",
        "test_s": ours,
        "against": "PERMANOVA",
        "ratio": ours / theirs,
    }

    wide = sparse.random(5000, 20_000, density=0.05, format="csr", random_state=rng)
    elapsed, peak, _ = whole_test(test, wide, np.arange(5000) % 2)
    yield {"table": "sparse 5,000 × 20,000", "test_s": elapsed, "peak_mb": peak}


PARTS = {
    "shapes": on_shapes,
    "real": on_real_tables,
    "growth": growth,
    "routes": routes,
    "workers": workers,
    "adaptive": adaptive,
}


def main():
    arguments = argparse.ArgumentParser(description=__doc__)
    arguments.add_argument("--parts", nargs="+", choices=list(PARTS), default=list(PARTS))
    arguments.add_argument("--output", type=Path, default=RESULTS, help="folder for the CSV files")
    arguments.add_argument(
        "--r-library-path", action="append", help="an R_LD_LIBRARY_PATH to try, to choose R's BLAS"
    )
    options = arguments.parse_args()
    warnings.simplefilter("ignore", SemimanovaWarning)
    for part in options.parts:
        if rows := list(PARTS[part](options)):
            table = save(pd.DataFrame(rows), f"speed_{part}", options.output)
            print(table.round(2).to_string(index=False), flush=True)


if __name__ == "__main__":
    main()
