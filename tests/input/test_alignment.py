from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray
from numpy.testing import assert_allclose

from semimanova import (
    PermutationMANOVA,
    SemicontinuousGaussian,
)

from ..cautions import warns
from .entry_points import (
    DESIGN,
    ENTRIES,
    FITS,
    FRAME,
    IDS,
    QUIET,
    SHUFFLE,
    TESTS,
    X,
    over,
    with_value,
    y,
)

pytestmark = QUIET


@over(ENTRIES)
@pytest.mark.parametrize("ids", [IDS, range(12), range(11, -1, -1)])
def test_labels_in_another_order_are_aligned(run, ids):
    with warns("reordered", "ambiguous index") as caught:
        found = run(FRAME.set_axis(ids), pd.Series(y, ids).iloc[SHUFFLE])
    assert_allclose(found, run(X, y))
    assert caught[0].filename.startswith(str(Path(__file__).parent))


@over(TESTS)
@pytest.mark.parametrize("name", DESIGN)
def test_design_in_another_order_is_aligned(run, name):
    shuffled = {**DESIGN, name: pd.Series(DESIGN[name], IDS).iloc[SHUFFLE]}
    with warns("reordered", naming=name):
        found = run(FRAME, y, **shuffled)
    assert_allclose(found, run(X, y, **DESIGN))
    with pytest.raises(ValueError, match="no IDs to align"), warns("position"):
        run(X, pd.Series(y, IDS), **shuffled)


@over(ENTRIES)
def test_ids_that_cannot_be_matched(run):
    with pytest.raises(ValueError, match=r"Only in X: 's3'. Only in y: 'other'"):
        run(FRAME, pd.Series(y, with_value(IDS, "other")))
    twice = with_value(IDS, "s9")
    with pytest.raises(ValueError, match=r"duplicate IDs \('s9'\)"):
        run(FRAME.set_axis(twice), pd.Series(y, twice).iloc[SHUFFLE])
    assert_allclose(run(FRAME.set_axis(twice), pd.Series(y, twice)), run(X, y))


@over(ENTRIES)
def test_a_default_index_is_positional(run):
    for data in [(FRAME, pd.Series(y)), (FRAME.reset_index(drop=True), pd.Series(y, IDS))]:
        with warns("position"):
            assert_allclose(run(*data), run(X, y))


@over(FITS)
def test_transposed_table(run):
    square = pd.DataFrame(np.ones((12, 12)), columns=IDS)
    for table_, labels in [(X.T, y), (FRAME.T, pd.Series(y, IDS)), (square, pd.Series(y, IDS))]:
        with pytest.raises(ValueError, match=r"X\.T"):
            run(table_, labels)


@over(TESTS)
def test_numbered_series_in_different_orders_beside_an_array(run):
    with pytest.raises(ValueError, match=r"y and strata list .* different orders"):
        run(X, pd.Series(y), strata=pd.Series(DESIGN["strata"]).iloc[SHUFFLE])


@pytest.mark.parametrize(("name", "values"), [("penalty", 9.0), ("feature_filter", True)])
def test_a_parameter_for_each_feature_must_follow_the_columns(name, values):
    given = pd.Series(values, FRAME.columns)
    assert SemicontinuousGaussian(**{name: given}).fit(FRAME, y).support_.all()
    with pytest.raises(ValueError, match=f"index of {name}"):
        PermutationMANOVA(SemicontinuousGaussian(**{name: given[::-1]})).fit(FRAME, y)


@over(ENTRIES)
@pytest.mark.parametrize(
    ("ids", "dtype"), [(IDS, "string"), (IDS, "category"), (range(3, 15), "Int64")]
)
def test_the_type_that_holds_the_ids_does_not_matter(run, ids, dtype):
    assert_allclose(run(FRAME.set_axis(ids), pd.Series(y, pd.Index(ids, dtype=dtype))), run(X, y))


@over(ENTRIES)
@pytest.mark.parametrize(
    ("rows", "ids", "remedy"),
    [
        ([f"{i:04}" for i in range(1, 13)], range(1, 13), "X are text and those of y are numbers"),
        (IDS, [*IDS, "more"], r"y\.loc\[X\.index\]"),
        (IDS, IDS[1:], r"X\.align"),
        (IDS, [f"S-{i} " for i in range(12)], "case, spaces or punctuation"),
    ],
)
def test_the_remedy_fits_the_ids(run, rows, ids, remedy):
    with pytest.raises(ValueError, match=remedy):
        run(FRAME.set_axis(rows), pd.Series(np.resize(y, len(ids)), ids))


@over(TESTS)
def test_xarray_is_aligned_too(run):
    labels = pd.Series(y, IDS).iloc[SHUFFLE]
    for data in [(xarray.DataArray(FRAME), labels), (FRAME, xarray.DataArray(labels))]:
        with warns("reordered", "ambiguous index"):
            assert_allclose(run(*data), run(X, y))
