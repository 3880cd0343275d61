import pytest


@pytest.fixture(autouse=True)
def doctests_write_elsewhere(request, monkeypatch):
    """The guide writes files into the working directory."""
    if isinstance(request.node, pytest.DoctestItem):
        monkeypatch.setenv("MPLBACKEND", "agg")
        monkeypatch.chdir(request.getfixturevalue("tmp_path"))
