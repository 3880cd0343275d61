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
