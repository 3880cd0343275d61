import os
from pathlib import Path

import pytest
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=60, database=None)
settings.load_profile("seeded")


@pytest.fixture
def data_folder():
    if not (folder := os.environ.get("SEMIMANOVA_DATA")):
        pytest.skip("set SEMIMANOVA_DATA to the folder of real tables, which are not distributed")
    return Path(folder)
