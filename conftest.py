import shutil
import sys
import warnings
from pathlib import Path

import numpy as np
import pytest

from semimanova import SemimanovaWarning


@pytest.fixture(autouse=True)
def unseeded_calls_repeat():
    """A call without random_state draws from NumPy's global stream, and could fail by chance."""
    np.random.seed(0)  # noqa: NPY002


@pytest.fixture(autouse=True)
def doctests_work_elsewhere(request, monkeypatch):
    """The guide writes files into the working directory, and the recipes read theirs from it."""
    if isinstance(request.node, pytest.DoctestItem):
        folder = request.getfixturevalue("tmp_path")
        shutil.copytree(Path(__file__).parent / "docs" / "recipe_files", folder, dirs_exist_ok=True)
        monkeypatch.setenv("MPLBACKEND", "agg")
        monkeypatch.chdir(folder)
        if request.node.name == "recipes.rst":
            write_cells(folder / "cells.h5ad")


@pytest.fixture(autouse=True)
def only_allowed_warnings(request):
    """Any other is an error. No filter can see a warning's cause, so this looks as it is shown.

    Most test tables are tiny on purpose, so every test may be told that p cannot be small.
    """
    markers = request.node.iter_markers("allows")
    allowed = {"resolution", *(cause for marker in markers for cause in marker.args)}
    show_others = warnings.showwarning

    def show(message, *place):
        if not isinstance(message, SemimanovaWarning):
            show_others(message, *place)
        elif message.cause not in allowed:
            raise message

    warnings.showwarning = show
    yield
    warnings.showwarning = show_others


@pytest.fixture(autouse=True)
def figures_are_closed():
    yield
    if pyplot := sys.modules.get("matplotlib.pyplot"):
        pyplot.close("all")


def write_cells(path):
    """Written here, as the format is binary and follows the installed anndata."""
    import anndata
    import pandas as pd
    from scipy import sparse

    counts = sparse.csr_matrix([[3.0, 0, 1], [0, 5, 0], [2, 2, 0], [0, 1, 7]])
    cells = {"condition": ["control"] * 2 + ["treated"] * 2, "donor": list("aabb")}
    with (
        anndata.settings.override(allow_write_nullable_strings=True),
        pd.option_context("mode.string_storage", "python"),  # older anndata cannot write pyarrow's
    ):
        anndata.AnnData(counts.log1p(), cells, layers={"counts": counts}).write_h5ad(path)
