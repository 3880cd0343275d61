import numpy as np
import pandas as pd
import pytest

from .entry_points import DESIGN, QUIET, TESTS, X, over, y

pytestmark = QUIET


@over(TESTS)
@pytest.mark.parametrize(
    ("design", "message"),
    [
        ({"strata": np.arange(12) // 2}, "labels cannot be permuted.*clusters"),
        ({"clusters": list("aabbccaddeef")}, "Clusters 'a' have samples with different labels"),
        ({"clusters": list("aabbccddeeff"), "strata": [0] + [1] * 11}, "Clusters 'a' lie across"),
    ],
)
def test_impossible_designs(run, design, message):
    with pytest.raises(ValueError, match=message):
        run(X, y, **design)


@over(TESTS)
def test_two_columns_as_strata(run):
    with pytest.raises(ValueError, match=r"strata should be a 1d.*groupby.*ngroup"):
        run(X, y, strata=pd.DataFrame(DESIGN))
