import numpy as np
import pandas as pd
import polars as pl
import pytest

from ..cautions import warns
from .entry_points import DESIGN, FITS, FRAME, IDS, QUIET, TESTS, TEXT, X, over, with_value, y

pytestmark = QUIET


@over(FITS)
@pytest.mark.parametrize(
    ("column", "shown"),
    [
        (IDS, "'s0'"),
        (pd.Categorical(y), "0"),
        (with_value(["1.5"] * 12, "2,5"), "'2,5'"),
        (with_value([1.5] * 12, "<LOD"), "'<LOD'"),
        ([f"{i:03}" for i in range(12)], "'000'"),
        (pd.date_range("2020-01-01", periods=12), "2020"),
    ],
)
def test_column_that_is_not_a_measurement(run, column, shown):
    with pytest.raises(ValueError, match=f"column 'extra' holds .*{shown}.*df.drop"):
        run(FRAME.assign(extra=column), y)


@over(FITS)
def test_text_in_other_containers_and_numeric_labels_left_in(run):
    with pytest.raises(ValueError, match="column 'id' holds 's0'"):
        run(pl.DataFrame({"a": X[:, 0], "id": IDS}), y)
    with pytest.raises(ValueError, match="column 2 holds '<LOD'"):
        run(with_value(X.tolist(), [1, 2, "<LOD", 4, 5]), y)
    frame = FRAME.assign(group=y)
    with pytest.raises(ValueError, match="Column 'group' of X holds the labels"):
        run(frame, TEXT)
    frame = FRAME.assign(dose=y)
    with pytest.raises(ValueError, match="Column 'dose' of X holds the labels"):
        run(frame, frame["dose"])
    for name in ("Unnamed: 0", "", "#SampleID", "patient_id", "PatientID", "sample_no"):
        with pytest.raises(ValueError, match=f"column '{name}' holds 101.*an ID"):
            run(FRAME.assign(**{name: range(101, 113)}), y)


@over(TESTS)
def test_labels_and_design_left_in_under_any_name(run):
    frame = FRAME.assign(mouse=DESIGN["clusters"] + 1)
    with pytest.raises(ValueError, match="'mouse' of X holds the labels of clusters"):
        run(frame, y, clusters=frame[["mouse"]])
    with warns("label column", naming=" 5 "):
        run(np.c_[X, y], y)
    words = FRAME.set_axis(["subject", "index", "id", "lipid", "acid"], axis=1) // 9
    assert np.isfinite(run(words, y)).all()
