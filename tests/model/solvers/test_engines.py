"""The compiled engine against LAPACK and the NumPy route; and life without Numba."""

import os
import shutil
import subprocess
import sys
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import semimanova
from semimanova import PenaltySelector, PermutationMANOVA, SemicontinuousGaussian
from semimanova._model.solvers import engines, relabelled_fits
from semimanova.testing import semicontinuous_samples

from ...overall.test_r_package import CASES
from ...tables import TABLES, table

pytestmark = pytest.mark.filterwarnings("ignore::semimanova.SemimanovaWarning")
needs_numba = pytest.mark.skipif(not find_spec("numba"), reason="Numba is not installed")


def assert_engines_agree(X, y, estimator=None, n_permutations=9):
    plain, compiled = (
        PermutationMANOVA(
            estimator, n_permutations=n_permutations, engine=engine, random_state=0
        ).test(X, y)
        for engine in ("numpy", "numba")
    )
    found, expected = ([r.statistic, *r.null_distribution] for r in (compiled, plain))
    assert_allclose(found, expected, rtol=1e-9, atol=1e-9)
    assert compiled.pvalue == plain.pvalue


@pytest.mark.parametrize("engine", ["numpy", pytest.param("numba", marks=needs_numba)])
@pytest.mark.parametrize("scale", [1e-100, 1, 1e100])
@pytest.mark.parametrize("rank", [0, 2, 50])
def test_reduction_keeps_eigenvalues_and_the_border(engine, scale, rank, monkeypatch):
    monkeypatch.setattr(engines, "_CUBES_IN_A_CALL", 3 * 40**3)
    rng, sizes = np.random.default_rng(0), [*range(1, 14), 33]
    factors = rng.normal(size=(2, 40, rank)) * (np.arange(40) % 7 > 0)[:, None]  # columns of zeros
    matrices, borders = factors @ factors.transpose(0, 2, 1), rng.normal(size=(2, 14, 40))
    borders[:, 5] = 0
    columns = [np.sort(rng.choice(40, size, replace=False)) for size in sizes]
    starts = np.append(0, np.cumsum(sizes))
    blocks = engines.Blocks(np.arange(14), starts, np.concatenate(columns))
    reduced = engines.tridiagonalize(scale * matrices, borders, blocks, engine)
    for model, block in np.ndindex(2, 14):
        V, (d, e) = columns[block], reduced[:, model, starts[block] : starts[block + 1]]
        S, r = matrices[model][np.ix_(V, V)], borders[model, block, V]
        T = (np.diag(d) + np.diag(e[:-1], 1) + np.diag(e[:-1], -1)) / scale
        assert_allclose(np.linalg.eigvalsh(T), np.linalg.eigvalsh(S), atol=1e-11)
        shift = np.eye(len(V))
        expected = r @ np.linalg.solve(S + shift, r)
        assert e[-1] ** 2 * np.linalg.inv(T + shift)[-1, -1] == pytest.approx(expected)


@needs_numba
def test_nan_spreads_and_an_infeasible_penalty_is_refused():
    matrices, whole = (
        np.eye(9)[None] + 1,
        engines.Blocks(np.array([0]), np.array([0, 9]), np.arange(9)),
    )
    matrices[0, 4, 2] = matrices[0, 2, 4] = np.nan
    assert np.isnan(engines.tridiagonalize(matrices, np.ones((1, 1, 9)), whole, "numba")).any()
    for value in (-2.0, np.nan):
        with pytest.raises(np.linalg.LinAlgError):
            engines.pivots(np.array([1, value]), np.zeros(2), np.array([2]), np.ones(1), "numba")


@needs_numba
@pytest.mark.parametrize("case", CASES, ids=lambda case: case["name"])
def test_agree_on_the_r_cases(case):
    model = SemicontinuousGaussian(
        penalty_target=case["penalty_target"], feature_filter="per_group"
    )
    selector = PenaltySelector(model, complexity_weight=case["complexity_weight"] or "paper")
    fixed = case["penalty"] is not None
    assert_engines_agree(
        case["X"], case["y"], model.set_params(penalty=case["penalty"]) if fixed else selector
    )


@needs_numba
@pytest.mark.parametrize("criterion", ["information", "cv"])
@pytest.mark.parametrize("name", TABLES)
def test_agree_on_every_route(name, criterion):
    assert_engines_agree(*TABLES[name], PenaltySelector(criterion=criterion))


@needs_numba
@pytest.mark.parametrize("p", [100, 300])
def test_agree_at_the_feasibility_bound(p):
    X, y = table((5, 5), p, 0.4, sd=3)
    selector = PenaltySelector().fit(X, y)
    assert selector.best_penalty_ == selector.min_penalty_
    assert_engines_agree(X, y, n_permutations=3)


@needs_numba
@given(semicontinuous_samples(min_group_size=1), st.sampled_from(["pairwise", "per_group"]))
def test_agree_on_awkward_tables(sample, rule):
    assert_engines_agree(*sample, PenaltySelector(SemicontinuousGaussian(feature_filter=rule)))


@pytest.mark.parametrize(
    ("data", "options", "compiles"),
    [
        (table((10, 10), 200, 0.2), {"n_permutations": 1999}, True),
        (table((10, 10), 200, 0.2), {"n_permutations": 1999, "n_jobs": 8}, True),
        (table((10, 10), 200, 0.2), {"n_permutations": 1999, "early_stopping": 5}, False),
        (table((5, 5), 200, 0.2), {"n_permutations": 10**6}, False),
        (table((10, 10), 30, 0.2), {}, False),
    ],
)
def test_auto_goes_by_the_operation_count(data, options, compiles, monkeypatch):
    def stop(_table, settings, _jobs):
        raise InterruptedError(settings.engine)

    monkeypatch.setattr("semimanova._checked.training.fit_gaussians", stop)
    with pytest.raises(InterruptedError, match="numba" if compiles else "numpy"):
        PermutationMANOVA(**options).fit(*data)


def test_without_numba_asking_for_it_is_an_error_and_auto_goes_on(monkeypatch):
    data, expected = TABLES["ordinary"], PermutationMANOVA().test(*TABLES["ordinary"])
    monkeypatch.setattr(engines, "_import_kernels", lambda: ImportError("No module named 'numba'"))
    monkeypatch.setattr(relabelled_fits, "_SECONDS_TO_REPAY", 0)
    assert PermutationMANOVA().test(*data) == expected
    with pytest.raises(ImportError, match=r"needs Numba.*semimanova\[fast\]"):
        PermutationMANOVA(engine="numba").fit(*data)


ON_DASK = """
import sys, joblib, pytest
from distributed import Client
from semimanova import PermutationMANOVA, datasets
from semimanova._model.solvers import engines, relabelled_fits

def hide_numba():
    sys.modules["numba"] = None

if __name__ == "__main__":
    relabelled_fits._SECONDS_TO_REPAY = 0
    data = datasets.make_semicontinuous(n_features=10, random_state=0)
    test = PermutationMANOVA(n_permutations=99, random_state=0)
    expected = test.test(*data).pvalue
    place = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with Client(n_workers=1, threads_per_worker=2, **place) as client:
        client.run(hide_numba)
        with joblib.parallel_config(backend="dask"):
            assert test.test(*data).pvalue == expected
            with pytest.raises(ImportError, match="on every worker"):
                PermutationMANOVA(engine="numba").fit(*data)
"""


@needs_numba
def test_a_dask_worker_without_numba(tmp_path):
    (script := tmp_path / "run.py").write_text(ON_DASK)
    ran = subprocess.run([sys.executable, script], capture_output=True, text=True)
    assert ran.returncode == 0, ran.stderr


@needs_numba
def test_works_where_nothing_can_be_cached(tmp_path):
    """Files stand where the caches' folders would go, which stops even a superuser."""
    copy = tmp_path / "semimanova"
    shutil.copytree(Path(semimanova.__file__).parent, copy, ignore=shutil.ignore_patterns("__py*"))
    (blocked := copy / "_model" / "solvers" / "compiled" / "__pycache__").touch()
    script = (
        "import numpy as np; from semimanova._model.solvers import engines as e\n"
        "assert e.compiled_kernels('numba').pivots.stats.cache_path is None\n"
        "assert e.pivots(np.ones(2), np.zeros(2), np.array([2]), np.ones(1), 'numba')[0][1] == 2"
    )
    folders = dict.fromkeys(["HOME", "XDG_CACHE_HOME", "NUMBA_CACHE_DIR"], str(blocked))
    ran = subprocess.run([sys.executable, "-c", script], cwd=tmp_path, env=os.environ | folders)
    assert ran.returncode == 0
    assert engines.compiled_kernels("numba").pivots.stats.cache_path is not None


FAULTS_OF_NUMBA = """
import sys, numpy as np
from semimanova._model.solvers import engines
{fault}
blocks = engines.Blocks(np.array([0]), np.array([0, 2]), np.arange(2))
auto = engines.NUMBA_IF_INSTALLED
found = engines.tridiagonalize(np.eye(2)[None], np.ones((1, 1, 2)), blocks, auto)
assert np.allclose(found[0], 1)
sys.exit(3 if engines.compiled_kernels(auto) else 0)
"""
FULL_DISK = """
import resource, signal
signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
resource.setrlimit(resource.RLIMIT_FSIZE, (10, 10))
"""
COMPILED = 3


def run_copy(folder, fault="", **variables):
    """The exit code of a reduction by a copy of the package, which has its own cache."""
    if not (copy := folder / "semimanova").exists():
        engines.compiled_kernels("numba")  # fills the cache that is copied
        shutil.copytree(Path(semimanova.__file__).parent, copy)
    script = FAULTS_OF_NUMBA.format(fault=fault)
    command = [sys.executable, "-B", "-c", script]
    return subprocess.run(
        command, cwd=folder, env=os.environ | variables, capture_output=True
    ).returncode


@needs_numba
@pytest.mark.parametrize("fault", ["no jit", "full disk", "empty index", "numba", "llvmlite"])
def test_auto_goes_on_with_a_numba_that_cannot_work(fault, tmp_path):
    if fault == "no jit":
        assert run_copy(tmp_path, NUMBA_DISABLE_JIT="1") == 0
    elif fault == "full disk":
        pytest.importorskip("resource")
        assert run_copy(tmp_path, FULL_DISK, NUMBA_CACHE_DIR=str(tmp_path / "cache")) == 0
    elif fault == "empty index":
        assert run_copy(tmp_path) == COMPILED
        for index in tmp_path.rglob("*.nbi"):
            index.write_bytes(b"")
        assert run_copy(tmp_path) == 0
    else:
        (tmp_path / f"{fault}.py").write_text("raise OSError('cannot load a shared library')")
        assert run_copy(tmp_path) == 0


@needs_numba
def test_a_change_in_any_compiled_file_is_not_hidden_by_the_cache(tmp_path):
    assert run_copy(tmp_path) == COMPILED
    (vectors,) = tmp_path.rglob("vectors.py")
    vectors.write_text(vectors.read_text().replace("builder.fadd(", "builder.no_such("))
    assert run_copy(tmp_path) != COMPILED
