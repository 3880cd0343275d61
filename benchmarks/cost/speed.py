"""Time and memory. Run it on a machine that is otherwise idle."""

import argparse
import json
import os
import subprocess
import sys
import warnings
from dataclasses import replace
from functools import partial
from itertools import product
from pathlib import Path
from tempfile import TemporaryDirectory
from unittest import mock

import numpy as np
import pandas as pd
from joblib.externals.loky import get_reusable_executor
from scipy import sparse

from semimanova import (
    PenaltySelector,
    PermutationMANOVA,
    SemicontinuousGaussian,
    SemimanovaWarning,
    ShrunkSemicontinuousGaussian,
    change_test,
    contrast_tests,
    feature_tests,
    interaction_test,
)
from semimanova._checked.training import Training
from semimanova._input.table import read_table
from semimanova._model.solvers import absent_sets, engines
from semimanova._model.solvers.relabelled_fits import RelabelledFits
from semimanova._model.solvers.rotation import RotatableFeatures
from semimanova._permutation.runner import evaluate
from semimanova._scores.log_table import LogTable
from semimanova._selector import model_settings
from semimanova.datasets import make_semicontinuous
from semimanova.preprocessing import Rarefier
from semimanova.testing import assert_no_drift

from ..common import peers
from ..common.paths import REPOSITORY, RESULTS
from ..common.saving import save
from . import baseline, r_package
from .tables import mixed_table, real_tables, shapes
from .timing import alternate, in_fresh_process, seconds, whole_test

ENGINES = ["numpy", "numba"]
WIDEST_TO_COMPARE = 1000  # beyond this, the baseline and R take minutes for one relabelling


def one_batch(X, y, feature_filter="pairwise", engine="numpy"):
    """A function that evaluates one batch of relabellings as a test does, and the batch."""
    labels = np.unique(y, return_inverse=True)[1]
    selector = PenaltySelector(SemicontinuousGaussian(feature_filter=feature_filter))
    settings = replace(model_settings(selector, X.shape[1]), engine=engine)
    table = LogTable(sparse.csc_array(X), True)
    training = Training.of(read_table(X, log_transform=True), table, np.unique(y), labels, settings)
    statistic = RelabelledFits(
        table, training.feature_filter, training.features, settings, settings
    )
    batch = np.random.default_rng(0).permuted(np.tile(labels, (statistic.batch_size, 1)), axis=1)

    def run():
        return list(evaluate(statistic, iter([batch]), len(batch)))

    run()  # fits the null model, which a test does once
    return run, batch


def compare(name, X, y, *, rounds):
    """Milliseconds for one relabelling, and ratios to the baseline, which is timed in turn."""
    runs = {
        f"{engine}{suffix}": one_batch(X, y, rule, engine)
        for engine in ENGINES
        for suffix, rule in [("", "pairwise"), ("_per_group", "per_group")]
    }
    support = SemicontinuousGaussian().fit(X, y).support_
    if support.sum() <= WIDEST_TO_COMPARE:
        prepared, few = baseline.prepare(X, support), runs["numpy"][1][:4]
        runs["baseline"] = lambda: [baseline.best_penalty(*prepared, labels) for labels in few], few
    functions, batches = zip(*runs.values(), strict=True)
    times = 1000 * alternate(functions, rounds) / np.c_[list(map(len, batches))]
    times = dict(zip(runs, times, strict=True))
    row = {"table": name, "kept": support.sum()}
    row |= {f"{key}_ms": np.median(values) for key, values in times.items()}
    if "baseline" in times:
        row |= {f"{e}_ratio": np.median(times["baseline"] / times[e]) for e in ENGINES}
    row["per_group_gain"] = np.median(times["numpy_per_group"] / times["numba_per_group"])
    return row


def on_shapes(options):
    for name, (X, y) in shapes().items():
        yield compare(name, X, y, rounds=11)


def against_r(options):
    """R under each BLAS, with ours timed just before and just after."""
    if not r_package.is_installed():
        print("Skipping R: its package semicontMANOVA is not installed.")
        return
    for (name, (X, y)), path in product(shapes().items(), options.r_library_path or [None]):
        functions, batches = zip(
            *(one_batch(X, y, engine=engine) for engine in ENGINES), strict=True
        )
        before = alternate(functions, 3)
        r_seconds, blas = r_package.seconds_per_permutation(X, y, path, 2, timeout=200)
        ours = np.median(np.c_[before, alternate(functions, 3)], axis=1) / len(batches[0])
        ratios = {f"{engine}_ratio": r_seconds / t for engine, t in zip(ENGINES, ours, strict=True)}
        yield {"table": name, "blas": blas, "r_ms": 1000 * r_seconds, **ratios}


def whole_tests(options):
    """In a fresh process. Where "auto" takes Numba, also with nothing cached, and on NumPy."""
    tables = shapes() | {name: data[:2] for name, data in real_tables().items()}
    for name, data in tables.items():
        test = PermutationMANOVA(random_state=0)
        row = {"table": name, **whole_test(test, *data)}
        if row["compiled"]:
            with TemporaryDirectory() as empty, mock.patch.dict(os.environ, NUMBA_CACHE_DIR=empty):
                row["uncached_s"] = whole_test(test, *data)["seconds"]
            row["numpy_s"] = whole_test(test.set_params(engine="numpy"), *data)["seconds"]
        yield row


def kernel(options):
    """The reduction alone, at 4/3 m³ operations a block, beside a large matrix product."""
    rng = np.random.default_rng(0)
    square = rng.random((700, 700))
    for size in (18, 50, 100, 160, 300):
        n_blocks, matrix = min(10**8 // size**3, 1000), rng.random((1, size, size))
        starts, columns = size * np.arange(n_blocks + 1), np.tile(np.arange(size), n_blocks)
        blocks = engines.Blocks(np.zeros(n_blocks, dtype=np.intp), starts, columns)
        runs = [
            partial(engines.tridiagonalize, matrix + matrix.T[..., 0], matrix, blocks, e)
            for e in ENGINES
        ]
        lapack, compiled, dgemm = alternate([*runs, lambda: square @ square], 12)[:, 1:]
        rate = 4 / 3 * size**3 * n_blocks / compiled
        yield {
            "rows": size,
            "gain": np.median(lapack / compiled),
            "gflops": np.median(rate) / 1e9,
            "share_of_dgemm": np.median(rate / (2 * 700**3 / dgemm)),
        }


def routes(options):
    """Each special route against the same code with that route switched off."""
    switches = {
        "absent sets": (
            (50, 50),
            300,
            0.03,
            mock.patch.object(absent_sets, "is_cheaper", new=mock.Mock(return_value=False)),
        ),
        "rotated features": (
            (6, 6),
            600,
            0.02,
            mock.patch.object(RotatableFeatures, "compressed", property(lambda kept: kept)),
        ),
        "shared patterns": (
            (500, 500),
            6,
            0.2,
            mock.patch("semimanova._model.solvers.factorizer._MIN_SAMPLES_TO_SHARE", np.inf),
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
    """Whole tests on one core and on two. Each run on two pays for starting its workers."""

    def simulated(n, p):
        return make_semicontinuous((n // 2, n // 2), p, zero_probability=0.8, random_state=0)

    compiled, omnibus = {"engine": "numba"}, {"statistic": "omnibus"}
    jobs = {
        "Numba, 10 + 10 × 200": (shapes()["10 + 10 × 200"], compiled | {"n_permutations": 499}),
        "Numba, 4 × 10 × 100": (shapes()["4 × 10 × 100"], compiled | {"n_permutations": 2999}),
        "NumPy, 10 + 10 × 200": (shapes()["10 + 10 × 200"], {"engine": "numpy"}),
        "Omnibus, 100 × 5,000": (simulated(100, 5000), omnibus | {"n_permutations": 29_999}),
        "Omnibus, 1,000 × 5,000": (simulated(1000, 5000), omnibus | {"n_permutations": 9999}),
        "Omnibus, 1,000 × 20,000": (simulated(1000, 20_000), omnibus),
        "Omnibus, 30,000 × 50": (simulated(30_000, 50), omnibus),
    }
    engines.compiled_kernels("numba")
    for name, (data, settings) in jobs.items():
        tests = [PermutationMANOVA(n_jobs=n, random_state=0, **settings) for n in (1, 2)]
        times = []
        for _ in range(2):
            times.append([seconds(partial(test.fit, *data)) for test in tests])
            get_reusable_executor(reuse=True).shutdown()
        one, two = np.mean(times, axis=0)
        identical = tests[0].result_ == tests[1].result_
        yield {"job": name, "one_s": one, "two_s": two, "ratio": one / two, "identical": identical}


def omnibus(options):
    """Two groups and 80% zeros, beside scikit-bio's PERMANOVA with its distance matrix."""
    from skbio.stats.distance import DistanceMatrix, permanova

    test, adaptive = (
        PermutationMANOVA(statistic=s, random_state=0) for s in ("omnibus", "adaptive")
    )
    for n, p, rounds in [(100, 5000, 9), (1000, 5000, 3), (1000, 20_000, 1)]:
        X, y = make_semicontinuous((n // 2, n // 2), p, zero_probability=0.8, random_state=0)
        covariates = np.random.default_rng(0).normal(size=(n, 5))
        runs = [
            partial(test.fit, X, y),
            partial(test.fit, X, y, covariates=covariates),
            partial(adaptive.fit, X, y),
            lambda X=X, y=y: permanova(DistanceMatrix(peers.bray_curtis(X)), y, permutations=999),
        ]
        times = alternate(runs, rounds)
        names = ["omnibus_s", "covariates_s", "adaptive_s", "permanova_s"]
        yield {
            "table": f"{n:,} × {p:,}",
            **dict(zip(names, np.median(times, axis=1), strict=True)),
            "against_permanova": np.median(times[0] / times[3]),
            "covariates_ratio": np.median(times[1] / times[0]),
        }


def features(options):
    """Seconds for the omnibus statistic, and the moderated one's times as ratios to it."""
    statistics = [{"statistic": "omnibus"}, {"statistic": "moderated"}]
    statistics.append({"statistic": "moderated", "reads": True})
    for n, rounds in [(100, 5), (1000, 3)]:
        X, y = make_semicontinuous((n // 2, n // 2), 5000, zero_probability=0.8, random_state=0)
        rng, rows = np.random.default_rng(0), np.arange(n)
        X = np.ceil(20 * X * rng.lognormal(0, 0.4, (n, 1)))
        designs = {
            "none": {},
            "compositional": {"compositional": True},
            "three groups": {"y": rows % 3},
            "strata": {"strata": rows % 4},
            "clusters": {"clusters": rows // 2},
            "a covariate": {"covariates": rng.normal(size=n)},
        }
        for name, design in designs.items():
            runs = [partial(feature_tests, X, **{"y": y, **design, **s}) for s in statistics]
            omnibus, *others = alternate(runs, rounds)
            ratios = np.median(others / omnibus, axis=1)
            yield {
                "table": f"{n:,} × 5,000",
                "options": name,
                "omnibus_seconds": np.median(omnibus),
                **dict(zip(["moderated_ratio", "reads_ratio"], ratios, strict=True)),
            }


def experiments(options):
    """At 100 × 5,000, as ratios to the moderated ``feature_tests`` on the same table."""
    rows = np.arange(100)
    y, by = rows % 2, rows // 50
    for zeros, setting in product([0.3, 0.8], [{}, {"reads": True, "compositional": True}]):
        X, _ = make_semicontinuous([100], 5000, zero_probability=zeros, random_state=0)
        X = np.ceil(20 * X * np.random.default_rng(0).lognormal(0, 0.4, (100, 1)))
        runs = [
            partial(feature_tests, X, y, statistic="moderated", **setting),
            partial(interaction_test, X, y, by=by, **setting),
            partial(contrast_tests, X, y, **setting),
            partial(contrast_tests, X, y, by=by, **setting),
        ]
        features, interaction, one_contrast, two_contrasts = alternate(runs, 5)
        yield {
            "zeros": zeros,
            "options": " ".join(setting),
            "features_seconds": np.median(features),
            "interaction_ratio": np.median(interaction / features),
            "contrast_ratio": np.median(one_contrast / features),
            "contrast_by_level_ratio": np.median(two_contrasts / 2 / features),
        }


def distances(options):
    """PERMANOVA on given distances, beside scikit-bio's."""
    from skbio.stats.distance import DistanceMatrix, permanova

    test = PermutationMANOVA(statistic="permanova", metric="precomputed", random_state=0)
    for n, n_groups in product([1000, 3000], [2, 4]):
        X, y = make_semicontinuous([n // n_groups] * n_groups, 50, random_state=0)
        matrix = DistanceMatrix(peers.bray_curtis(X))
        runs = [partial(test.fit, matrix.data, y), partial(permanova, matrix, y, permutations=999)]
        ours, theirs = alternate(runs, 3)
        yield {
            "samples": n,
            "groups": n_groups,
            "seconds": np.median(ours),
            "times_as_fast": np.median(theirs / ours),
        }


def shrunk(options):
    """The test with the shrunk model, and one fit to a wide and sparse table."""
    model = ShrunkSemicontinuousGaussian()
    for zeros in 0.2, 0.5, 0.8:
        data = make_semicontinuous((20, 20), 2000, zero_probability=zeros, random_state=0)
        measured = whole_test(PermutationMANOVA(model, random_state=0), *data)
        yield {"job": "test, 20 + 20 × 2,000", "zeros": zeros, **measured}
    wide = sparse.random(200, 50_000, 0.05, "csr", random_state=np.random.default_rng(0))
    measured = whole_test(model, wide, np.arange(200) % 2)
    yield {"job": "fit, 200 × 50,000", "zeros": 0.95, **measured}


_ONE_CALL = """
import json, sys, time, tracemalloc, warnings
import numpy as np
from semimanova import feature_tests
warnings.simplefilter("ignore")
X, options = np.load(sys.argv[1]), json.loads(sys.argv[2])
def call():
    start = time.perf_counter()
    feature_tests(X, np.arange(len(X)) % 2, statistic="moderated", **options)
    return time.perf_counter() - start
tracemalloc.start()
call()
peak = tracemalloc.get_traced_memory()[1]
tracemalloc.stop()
print(min(call() for _ in range(5 if len(X) < 500 else 2)), peak / 2**20)
"""


def earlier(options):
    """The moderated statistic's time and peak memory, as ratios to those of another release."""
    if not options.earlier:
        print("Skipping the earlier release: pass the folder of its clone as --earlier.")
        return
    settings = [{}, {"reads": True}, {"reads": True, "compositional": True}]
    for n, zeros, setting in product([100, 1000], [0, 0.3, 0.8], settings):
        X, _ = make_semicontinuous([n], 5000, zero_probability=zeros, random_state=0)
        X = np.ceil(20 * X * np.random.default_rng(0).lognormal(0, 0.4, (n, 1)))
        with TemporaryDirectory() as folder:
            np.save(path := f"{folder}/X.npy", X)
            command = [sys.executable, "-c", _ONE_CALL, path, json.dumps(setting)]
            then, now = (
                np.array(subprocess.check_output(command, cwd=clone).split(), dtype=float)
                for clone in (options.earlier, REPOSITORY)
            )
        row = {"table": f"{n:,} × 5,000", "zeros": zeros, "options": " ".join(setting)}
        yield row | dict(zip(["time_ratio", "memory_ratio"], now / then, strict=True))


def change(options):
    """200 subjects and 2,000 features, with 20% zeros, and a share of the visits missed."""
    designs = [(n_visits, True, 0) for n_visits in (3, 6, 12, 24)]
    for n_visits, has_groups, missed in [
        *designs,
        (6, False, 0),
        (6, True, 0.15),
        (12, True, 0.15),
    ]:
        X, _ = make_semicontinuous([200 * n_visits], 2000, random_state=0)
        rows = np.flatnonzero(np.random.default_rng(0).random(len(X)) >= missed)
        subjects, time = np.divmod(rows, n_visits)
        y = subjects % 2 if has_groups else None
        job = partial(change_test, X[rows], y, subjects=subjects, time=time)
        yield {"visits": n_visits, "groups": has_groups, "missed": missed, **in_fresh_process(job)}


def tabular(options):
    for n_rows, n_columns in [(100_000, 50), (100_000, 20), (1_000_000, 20)]:
        table, cut = mixed_table(n_rows, n_columns), 7 * n_rows // 10
        job = partial(assert_no_drift, table[:cut], table[cut:], tolerance=1)
        yield {"rows": n_rows, "columns": n_columns, **in_fresh_process(job)}


def large(options):
    rng = np.random.default_rng(0)
    counts = sparse.random(5000, 20_000, density=0.05, format="csr", random_state=rng)
    counts.data = rng.geometric(0.1, counts.nnz)
    tall = make_semicontinuous((50_000, 50_000), 50, zero_probability=0.8, random_state=0)
    tables = {"100,000 × 50": tall, "sparse 5,000 × 20,000": (counts, np.arange(5000) % 2)}
    for (name, data), statistic in product(tables.items(), ["omnibus", "adaptive"]):
        test = PermutationMANOVA(statistic=statistic, random_state=0)
        yield {"table": name, "job": statistic, **whole_test(test, *data)}
    rarefying = seconds(lambda: Rarefier().fit_transform(counts))
    yield {"table": "sparse 5,000 × 20,000", "job": "Rarefier", "seconds": rarefying}


PARTS = {
    "shapes": on_shapes,
    "r": against_r,
    "whole": whole_tests,
    "kernel": kernel,
    "routes": routes,
    "workers": workers,
    "omnibus": omnibus,
    "features": features,
    "experiments": experiments,
    "distances": distances,
    "shrunk": shrunk,
    "earlier": earlier,
    "change": change,
    "tabular": tabular,
    "large": large,
}


def main():
    arguments = argparse.ArgumentParser(description=__doc__)
    arguments.add_argument("--parts", nargs="+", choices=list(PARTS), default=list(PARTS))
    arguments.add_argument("--output", type=Path, default=RESULTS, help="folder for the CSV files")
    arguments.add_argument(
        "--r-library-path", action="append", help="an R_LD_LIBRARY_PATH, for each BLAS to try"
    )
    arguments.add_argument("--earlier", type=Path, help="a clone of the release to compare with")
    options = arguments.parse_args()
    warnings.simplefilter("ignore", SemimanovaWarning)
    for part in options.parts:
        if rows := list(PARTS[part](options)):
            table = save(pd.DataFrame(rows), f"speed_{part}", options.output)
            print(table.round(2).to_string(index=False), flush=True)


if __name__ == "__main__":
    main()
