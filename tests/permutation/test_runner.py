import os
import signal
import subprocess
import sys
import threading
import time
import tracemalloc

import joblib
import numpy as np
import psutil
import pytest
from distributed import Client, LocalCluster
from threadpoolctl import threadpool_info, threadpool_limits

from semimanova import PenaltySelector, PermutationMANOVA, SemicontinuousGaussian, feature_tests
from semimanova._permutation import runner

from ..tables import table

pytestmark = pytest.mark.slow

X, y = table((7, 8), 30, 0.5)
PER_GROUP = PenaltySelector(
    SemicontinuousGaussian(feature_filter="per_group"), complexity_weight=lambda n, p: np.log(n * p)
)
TESTS = [
    {},
    {"early_stopping": 40},
    {"statistic": "adaptive", "n_permutations": 1500},
    {"statistic": "omnibus", "n_permutations": 1500},
    {"statistic": "omnibus", "n_permutations": 900, "covariates": np.sin(np.arange(15))},
]


@pytest.fixture
def eager(monkeypatch):
    """Send even tiny jobs to the workers, a batch at a time."""
    monkeypatch.setattr(runner, "_WORTH_STARTING_WORKERS", 0)
    monkeypatch.setattr(runner, "_SECONDS_PER_TASK", 0)


def run(covariates=None, **options):
    test = PermutationMANOVA(**{"n_permutations": 199, "random_state": 0, **options})
    return test.test(X, y, covariates=covariates)


def blas_threads():
    return {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"}


def where_and_how(labellings):
    return np.array([[os.getpid(), max(blas_threads())]] * len(labellings))


def evaluate(statistic, n_jobs, n_batches=12):
    batches = iter(np.zeros((n_batches, 2, 4), dtype=int))
    return np.vstack(list(runner.evaluate(statistic, batches, 2 * n_batches, n_jobs=n_jobs)))


@pytest.mark.usefixtures("eager")
@pytest.mark.parametrize("backend", ["loky", "threading"])
@pytest.mark.parametrize("options", [*TESTS, {"estimator": PER_GROUP}])
def test_workers_change_nothing(options, backend):
    expected = run(**options)
    with joblib.parallel_config(backend=backend):
        assert run(**options, n_jobs=2) == expected


@pytest.mark.usefixtures("eager")
@pytest.mark.filterwarnings("ignore:.*fork")
def test_backend_without_generators():
    expected = run(early_stopping=40)
    with joblib.parallel_config(backend="multiprocessing"):
        assert run(early_stopping=40, n_jobs=2) == expected


@pytest.mark.usefixtures("eager")
def test_feature_tests_on_workers():
    one, two = (feature_tests(X, y, random_state=0, n_jobs=n_jobs) for n_jobs in (None, 2))
    assert np.array_equal(one["adjusted_pvalue"], two["adjusted_pvalue"])


@pytest.mark.usefixtures("eager")
def test_workers_are_used_only_on_request_and_with_one_blas_thread():
    with threadpool_limits(2):
        serial, parallel = evaluate(where_and_how, None), evaluate(where_and_how, 2)
    assert set(serial[:, 0]) == {os.getpid()}
    assert os.getpid() not in parallel[2:, 0]
    assert {*serial[:, 1], *parallel[:, 1]} == {1}


def test_threads_are_the_default_for_what_releases_the_gil_and_a_chosen_backend_is_obeyed(eager):
    def workers():
        def place(labellings):
            return np.array([[os.getpid(), threading.current_thread() is threading.main_thread()]])

        batches = iter(np.zeros((6, 1, 4), dtype=int))
        return np.vstack(list(runner.evaluate(place, batches, 6, n_jobs=2, releases_gil=True)))[1:]

    assert workers().tolist() == [[os.getpid(), False]] * 5
    with joblib.parallel_config(backend="loky"):
        assert os.getpid() not in workers()[:, 0]


@pytest.mark.parametrize(
    "options", [*TESTS[2:], {"engine": "numba"}, {"engine": "numba", "early_stopping": 40}]
)
def test_default_threads_change_nothing(options):
    if "engine" in options:
        pytest.importorskip("numba")
    assert run(**options, n_jobs=2) == run(**options)


def test_small_jobs_start_no_workers(monkeypatch):
    monkeypatch.setattr(runner, "Parallel", None)
    assert run(n_jobs=2, n_permutations=64) == run(n_permutations=64)
    assert run(n_jobs=2, n_permutations=6000, early_stopping=35).stopped_early


@pytest.mark.parametrize("error", [None, RuntimeError, KeyboardInterrupt])
def test_thread_limits_are_restored(error):
    seen = set()

    def weight(n, p):
        seen.update(blas_threads())
        if error:
            raise error
        return 3

    with threadpool_limits(2):
        before = blas_threads()
        if error:
            with pytest.raises(error):
                run(estimator=PenaltySelector(complexity_weight=weight))
        else:
            run(estimator=PenaltySelector(complexity_weight=weight))
        assert (seen, blas_threads()) == ({1}, before)


@pytest.mark.usefixtures("eager")
def test_dask_gives_the_same_and_gets_the_table_once():
    expected = [run(**options) for options in TESTS]
    sent = []

    class Counting:
        def __call__(self, labellings):
            return np.full((len(labellings), 1), os.getpid())

        def __getstate__(self):
            sent.append(1)
            return {}

    address = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, **address) as cluster,
        Client(cluster),
        joblib.parallel_config(backend="dask"),
    ):
        assert [run(**options) for options in TESTS] == expected
        evaluate(Counting(), None, n_batches=2)
        for_one_task = len(sent)
        assert os.getpid() not in evaluate(Counting(), None, n_batches=40)[2:]
    assert len(sent) == 2 * for_one_task > 0


@pytest.mark.usefixtures("eager")
def test_dask_recovers_when_the_only_copy_of_the_table_is_lost(tmp_path):
    class Fatal:
        def __call__(self, labellings):
            if labellings[0, 0] == 5 and not (tmp_path / "died").exists():
                (tmp_path / "died").touch()
                os._exit(1)
            return labellings[:, :1]

    batches = iter(np.arange(12)[:, None, None])
    address = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "silence_logs": 50}
    with (
        LocalCluster(n_workers=1, threads_per_worker=2, **address) as cluster,
        Client(cluster),
        joblib.parallel_config(backend="dask"),
    ):
        found = np.vstack(list(runner.evaluate(Fatal(), batches, 12)))
    assert (tmp_path / "died").exists()
    assert found.ravel().tolist() == list(range(12))


@pytest.mark.usefixtures("eager")
def test_labels_leave_no_files_behind_during_a_run(tmp_path):
    batches, sizes = (np.zeros((40, 5000), dtype=int) for _ in range(8)), []
    with joblib.parallel_config(temp_folder=str(tmp_path)):
        for _ in runner.evaluate(where_and_how, batches, 320, n_jobs=2):
            sizes.append(sum(path.stat().st_size for path in tmp_path.rglob("*.pkl")))
    assert sizes == [0] * 8


OVERLAPPING = """
import threading
from threadpoolctl import threadpool_info
from semimanova._permutation.threads import single_blas_thread

def counts():
    return [pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"]

def second():
    with single_blas_thread():
        started.set()
        first_ended.wait()
        during.extend(counts())

before, during, started, first_ended = counts(), [], threading.Event(), threading.Event()
thread = threading.Thread(target=second)
with single_blas_thread():
    thread.start()
    started.wait()
first_ended.set()
thread.join()
assert (set(during), counts()) == ({1}, before), (before, during, counts())
"""


def test_limits_hold_and_are_restored_when_the_first_of_two_fits_ends_first():
    environment = {**os.environ, "OPENBLAS_NUM_THREADS": "2"}
    assert subprocess.run([sys.executable, "-c", OVERLAPPING], env=environment).returncode == 0


INTERRUPTED = """
import sys, time, joblib
from semimanova import PermutationMANOVA, datasets
X, y = datasets.make_semicontinuous((20, 20), 60, random_state=0)
try:
    with joblib.parallel_config(backend=sys.argv[1]):
        print("started", flush=True)
        PermutationMANOVA(n_permutations=10**6, n_jobs=2, engine="numpy").fit(X, y)
except KeyboardInterrupt:
    print("stopped", flush=True)
    time.sleep(60)
"""


@pytest.mark.skipif(sys.platform == "win32", reason="sends a POSIX signal")
@pytest.mark.parametrize("backend", ["loky", "threading"])
def test_ctrl_c_leaves_no_worker_busy(backend):
    def worker_seconds():
        workers = process.children(recursive=True) if backend == "loky" else [process]
        return sum(worker.cpu_times().user for worker in workers)

    process = psutil.Popen(
        [sys.executable, "-W", "ignore", "-c", INTERRUPTED, backend],
        stdout=subprocess.PIPE,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    )
    try:
        assert process.stdout.readline() == b"started\n"
        deadline, busy = time.monotonic() + 120, worker_seconds() + (5 if backend == "loky" else 1)
        while worker_seconds() < busy:
            assert time.monotonic() < deadline
            time.sleep(0.2)
        process.send_signal(signal.SIGINT)
        assert process.stdout.readline() == b"stopped\n"
        if backend == "loky":
            assert worker_seconds() < 2  # only joblib's idle resource trackers are left
        time.sleep(1)  # a thread finishes its batch
        before = worker_seconds()
        time.sleep(1)
        assert worker_seconds() - before < 0.2
    finally:
        for running in [*process.children(recursive=True), process]:
            running.kill()
        process.communicate()


@pytest.mark.parametrize("statistic", ["likelihood_ratio", "adaptive"])
def test_memory_grows_by_the_statistics_alone(statistic):
    X, y = table((15, 15), 4, 0)
    peaks = []
    for n_permutations in (250, 25_000):
        tracemalloc.start()
        PermutationMANOVA(statistic=statistic, n_permutations=n_permutations).fit(X, y)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] - peaks[0] < 25_000 * 8 * 20


@pytest.mark.parametrize("has_tqdm", [True, False])
def test_verbose_shows_progress_and_time_left(has_tqdm, monkeypatch, capsys):
    run()
    assert capsys.readouterr() == ("", "")
    if not has_tqdm:
        monkeypatch.setitem(sys.modules, "tqdm", None)
    run(verbose=True)
    shown = capsys.readouterr().err
    assert "199/199" in shown
    assert ("<00:00" if has_tqdm else "s left") in shown
