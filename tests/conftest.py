import os
from pathlib import Path

import pytest
from hypothesis import settings
from threadpoolctl import threadpool_limits

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=60, database=None)
settings.load_profile("seeded")


@pytest.fixture(autouse=True, scope="session")
def one_blas_thread():
    """The transcription's small matrices are far slower on several, above all under xdist."""
    with threadpool_limits(1):
        yield


@pytest.fixture
def data_folder():
    if not (folder := os.environ.get("SEMIMANOVA_DATA")):
        pytest.skip("set SEMIMANOVA_DATA to the folder of real tables, which are not distributed")
    return Path(folder)


SLOW = (
    "validity/",
    "properties/test_invariances",
    "properties/test_awkward_tables.py::test_likelihood_ratio",
    "test_equals_dropping_one_feature",
    "test_sparse_input_stays_sparse",
    "test_docstrings_match",
    "test_fast_path_equals",
    "test_each_relabelling_equals",
    "test_enumeration_equals",
    "test_examples_run",
    "test_runner.py",
    "test_strategies.py",
    "test_conditional.py",
    "test_real_tables.py",
    "test_limits.py",
)


def pytest_collection_modifyitems(items):
    for item in items:
        if any(part in item.nodeid for part in SLOW):
            item.add_marker(pytest.mark.slow)
