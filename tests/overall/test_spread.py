import numpy as np
import pytest

from semimanova import spread_test
from semimanova._overall.spread import distances_to_centres
from semimanova._scores import residual_matrix

from .. import transcription as plain
from ..cautions import warns
from ..tables import table


@pytest.mark.parametrize("most_units", [0, 2000], ids=["products", "gram"])
@pytest.mark.parametrize("p", [3, 30])
@pytest.mark.parametrize(
    "design", [{}, {"strata": [0, 1, 1, 0, 0, 1, 1]}, {"clusters": [0, 1, 2, 3, 3, 4, 5]}], ids=str
)
def test_equals_brute_force(design, p, most_units, monkeypatch):
    monkeypatch.setattr(distances_to_centres, "_MOST_UNITS_FOR_GRAM", most_units)
    monkeypatch.setattr(residual_matrix, "_ALWAYS_DENSE_CELLS", 0)
    monkeypatch.setattr(residual_matrix, "DENSE_ABOVE", 0.8)
    X, y = table((3, 4), p, 0.2)
    clusters = design.get("clusters")
    observed, means = plain.spread(X, y, clusters)
    null = np.array(
        [plain.spread(X, row, clusters)[0] for row in plain.all_assignments(y, **design)]
    )
    result = spread_test(X, y, **design)
    assert (result.statistic, result.exact) == (pytest.approx(observed), True)
    assert result.spread == pytest.approx(dict(zip("01", means, strict=True)))
    assert result.pvalue == pytest.approx(np.mean(null >= observed - 1e-9))


@pytest.mark.parametrize("design", [{}, {"strata": np.arange(30) % 15}], ids=["free", "paired"])
def test_finds_more_spread(design):
    X, y = table((15, 15), 50, 0.1)
    X[y == 0] *= np.random.default_rng(1).lognormal(0, 1.5, (15, 50))
    result = spread_test(X, np.array(["wide", "narrow"])[y], random_state=0, **design)
    assert result.pvalue <= 0.005
    assert result.spread["wide"] > result.spread["narrow"]


def test_nothing_to_compare():
    with pytest.raises(ValueError, match="Groups 1 have only one cluster"):
        spread_test(*table((6, 2), 5, 0), clusters=np.arange(8) // 2)
    with warns("untestable") as caught:
        result = spread_test(*table((6, 6), 1, 0))
    assert (result.pvalue, result.notes) == (1, (str(caught[0].message),))


def test_a_finding_between_distant_centres_is_doubted():
    X, y = table((15, 15), 50, 0.1)
    X[y == 0] *= np.random.default_rng(1).lognormal(np.resize([-3, 3], 50), 1.5, (15, 50))
    with warns("distant centres") as caught:
        assert spread_test(X, y, random_state=0).notes == (str(caught[0].message),)
