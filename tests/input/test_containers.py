from decimal import Decimal
from io import StringIO
from pathlib import Path

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose
from scipy import sparse

from .entry_points import ENTRIES, FITS, FRAME, QUIET, X, over, stored_zeros, y

pytestmark = QUIET


def read_only(values):
    values = values.copy()
    values.flags.writeable = False
    return values


def repeated_entries(values):
    rows, columns = np.tile(np.nonzero(values), 2)
    return sparse.coo_array((values[rows, columns] / 2, (rows, columns)), values.shape)


CONTAINERS = {
    "int": X.astype(np.uint16),
    "float32": X.astype(np.float32),
    "list": X.tolist(),
    "decimal": [[Decimal(value) for value in row] for row in X],
    "fortran": np.asfortranarray(X),
    "read-only": read_only(X),
    "nullable": FRAME.astype({"f0": "Int64", "f1": "Float32"}),
    "pandas sparse": FRAME.astype(pd.SparseDtype(float, 0)),
    "polars": pl.DataFrame(X, schema=list(FRAME.columns)),
    "csr": sparse.csr_array(X.astype(int)),
    "lil": sparse.lil_matrix(X),
    "stored zeros": stored_zeros(X),
    "repeated entries": repeated_entries(X),
}


@over(ENTRIES)
@pytest.mark.parametrize("name", CONTAINERS)
def test_containers_give_the_same_and_are_not_modified(run, name):
    given = CONTAINERS[name]
    before = (
        repr(given),
        np.array(getattr(given, "data", 0) if sparse.issparse(given) else given).tolist(),
    )
    assert np.array_equal(run(given, y), run(X, y))
    after = (
        repr(given),
        np.array(getattr(given, "data", 0) if sparse.issparse(given) else given).tolist(),
    )
    assert after == before


def saved(text):
    """A file of counts, read as the guide reads it."""
    return pd.read_csv(StringIO(text), index_col=0).T


class Endless:
    """Like an AnnData, each item is another of its kind."""

    def __len__(self):
        return 12

    def __getitem__(self, index):
        raise AssertionError("An unknown container must not be walked through.")


@over(ENTRIES)
@pytest.mark.parametrize(
    ("given", "conversion"),
    [
        (Endless(), "Endless. Convert it"),
        (type("AnnData", (Endless,), {"__module__": "anndata._core"})(), "Choose the layer"),
        (type("Table", (Endless,), {"__module__": "pyarrow.lib"})(), r"to_pandas\(\)"),
        (CONTAINERS["polars"].lazy(), r"collect\(\)"),
        (Path("counts.csv"), "read_csv"),
    ],
    ids=type,
)
def test_other_containers_are_refused_at_once(run, given, conversion):
    with pytest.raises(TypeError, match=f"X must be an array.*{conversion}"):
        run(given, y)


@over(ENTRIES)
def test_names_of_two_kinds_of_text(run):
    names = pd.Index(["f0", "f1", *np.array(["f2", "f3", "f4"])], dtype=object)
    assert_allclose(run(FRAME.set_axis(names, axis=1), y), run(X, y))


@over(FITS)
@pytest.mark.parametrize(
    ("given", "message"),
    [
        (FRAME.iloc[:, :0], "no columns.*separator.*sep="),
        (FRAME.astype(str).agg(";".join, axis=1).to_frame(), "own separator"),
        (
            FRAME.T.assign(taxonomy="k__Bacteria").T,
            "^In X, row 'taxonomy' holds text.*before trans",
        ),
        (saved(FRAME.T.to_csv().replace("\n", ",\n")), r"rows 'Unnamed: 13' are NaN.*axis=0"),
        (saved(FRAME.T.to_csv() + "," * 12), r"columns nan are NaN throughout.*axis=1"),
        (saved("Study 7" + "," * 12 + "\n" + FRAME.T.to_csv()), "a title.*skiprows="),
        (saved(FRAME.T.to_csv(sep="\t")), "no rows.*separator"),
        (FRAME.astype(str), r"a number stored as text.*astype\(float\)"),
    ],
)
def test_a_misread_file(run, given, message):
    with pytest.raises(ValueError, match=message):
        run(given, y)
