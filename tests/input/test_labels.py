import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose

from semimanova import (
    SemicontinuousGaussian,
)

from ..cautions import warns
from .entry_points import (
    DESIGN,
    ENTRIES,
    FITS,
    IDS,
    QUIET,
    STATISTICS,
    TESTS,
    TEXT,
    X,
    manova,
    over,
    with_value,
    y,
)

pytestmark = QUIET


MISSING = [
    *(with_value(TEXT, value) for value in (np.nan, None, pd.NA, "", " ")),
    np.array(with_value(TEXT, np.nan)),
    with_value(y.astype(float), np.nan),
    pd.Series(with_value(TEXT, None), dtype="category"),
    pd.Series(with_value(y.tolist(), None), dtype="Int64"),
    pl.Series(with_value(TEXT, None)),
    np.ma.array(y, mask=np.arange(12) == 3),
    with_value(y.astype("datetime64[D]"), np.datetime64("NaT")),
]


@over(ENTRIES)
@pytest.mark.parametrize("labels", MISSING)
def test_missing_labels(run, labels):
    with pytest.raises(ValueError, match=r"y has missing labels .* rows 3\. Label"):
        run(X, labels)


@over(TESTS)
@pytest.mark.parametrize("name", DESIGN)
def test_missing_or_short_design(run, name):
    with pytest.raises(ValueError, match=f"{name} has missing labels"):
        run(X, y, **{name: with_value(TEXT, np.nan)})
    with pytest.raises(ValueError, match=f"{name} has 11 labels"):
        run(X, y, **{name: DESIGN[name][1:]})


@over(FITS)
@pytest.mark.parametrize("variant", ["A", "a "])
def test_lookalike_labels(run, variant):
    with warns("lookalike labels", naming=repr(variant)):
        run(X, [variant] * 3 + TEXT[3:])


@over(FITS)
@pytest.mark.parametrize(
    "labels",
    [
        TEXT,
        y == 1,
        y.astype(float),
        y[:, None],
        pd.DataFrame({"group": TEXT}),
        pd.Categorical(TEXT, ["unused", "b", "a"]),
        pl.Series(TEXT),
        pd.Series(y / 2 + 0.5, dtype="category"),
        y.astype("datetime64[ns]"),
    ],
    ids=type,
)
def test_kinds_of_label(run, labels):
    assert_allclose(run(X, labels), run(X, y))


@pytest.mark.parametrize("statistic", STATISTICS)
def test_results_are_under_the_right_names(statistic):
    labels = pd.Categorical(["z"] * 3 + ["a"] * 4 + ["m"] * 5, ["m", "unused", "z", "a"])
    test = manova(statistic).fit(X, labels)
    assert test.classes_.tolist() == ["a", "m", "z"]
    assert test.result_.group_sizes == {"a": 4, "m": 5, "z": 3}
    model = SemicontinuousGaussian().fit(X, labels)
    assert_allclose(model.means_[2], np.ma.log(X[:3]).mean(axis=0))


@over(FITS)
@pytest.mark.parametrize(
    ("labels", "message"),
    [
        (np.linspace(0, 1, 12), "continuous"),
        (with_value(y.astype(float), np.inf), "continuous"),
        (IDS, "a different label for each sample"),
        (np.eye(2)[y], "one label for each sample"),
        ("group", "is a str"),
        (with_value(TEXT, 1), "mixes kinds"),
    ],
)
def test_labels_that_are_not_groups(run, labels, message):
    with pytest.raises((ValueError, TypeError), match=message):
        run(X, labels)


@over(TESTS)
def test_one_group_or_none(run):
    with pytest.raises(ValueError, match="only one group"):
        run(X, ["a"] * 12)
    with pytest.raises(ValueError, match="y is None"):
        run(X, None)


def test_mostly_single_samples_warn():
    with warns("measurement"):
        manova().fit(X, [0, *range(11)])
