import tracemalloc

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse

from semimanova import PermutationMANOVA, SemicontinuousGaussian
from semimanova._scores import between_groups, feature_rows

from .. import transcription as plain
from ..tables import TABLES, table


def adaptive(X, y, estimator=None, **design):
    return PermutationMANOVA(estimator, statistic="adaptive", random_state=0).test(X, y, **design)


@pytest.mark.parametrize("limits", [(0, 0), (0, 2), (2, 2)], ids=["dense", "blocks", "sparse"])
@pytest.mark.parametrize("name", TABLES)
def test_components_equal_the_transcription(name, limits, monkeypatch):
    X, y = TABLES[name]
    unpatched = adaptive(X, y)
    monkeypatch.setattr(feature_rows, "_SPARSE_BELOW", limits[0])
    monkeypatch.setattr(feature_rows, "_DENSE_ABOVE", limits[1])
    monkeypatch.setattr(between_groups, "_TERMS_AT_ONCE", 7)
    result = adaptive(X, y)
    assert_allclose(result.null_distribution, unpatched.null_distribution)
    found = {part: value.statistic for part, value in result.components.items()}
    assert found == pytest.approx(plain.adaptive_components(X, y), abs=1e-10)


@pytest.mark.parametrize(
    "design",
    [
        {},
        {"strata": [0, 1, 1, 0, 0, 1, 1]},
        {"clusters": [0, 0, 1, 2, 3, 3, 4]},
        {"strata": [0, 0, 1, 0, 1, 1, 1], "clusters": [0, 0, 1, 2, 3, 3, 4]},
    ],
)
def test_exact_pvalues_equal_brute_force(design):
    X, y = table((3, 4), 9, 0.3, shift=0.5)
    labellings = [y, *plain.all_assignments(y, **design)]
    values = np.array(
        [
            list(plain.adaptive_components(X, row, design.get("strata")).values())
            for row in labellings
        ]
    )
    pvalues = np.array([(values[1:] >= row - 1e-9).mean(axis=0) for row in values])
    combined = (1 / pvalues).sum(axis=1)
    result = adaptive(X, y, **design)
    assert result.exact
    assert result.statistic == pytest.approx(combined[0])
    assert result.pvalue == pytest.approx(np.mean(combined[1:] >= combined[0] - 1e-9))
    assert_allclose([part.pvalue for part in result.components.values()], pvalues[0])

    ratios = np.array([plain.statistic(X, row, penalty=9.0) for row in labellings])
    paper = PermutationMANOVA(SemicontinuousGaussian(9.0)).test(X, y, **design)
    assert paper.pvalue == pytest.approx(np.mean(ratios[1:] >= ratios[0] - 1e-9))


@pytest.mark.parametrize("component", ["richness", "prevalence", "level", "magnitude", "peak"])
def test_each_component_finds_its_kind_of_difference(component):
    X, y = table((15, 15), 100, 0.3)
    changed, alternate = X[y == 1], np.arange(100) % 2 == 0
    if component == "richness":
        changed *= np.random.default_rng(1).random(changed.shape) > 0.2
    elif component == "prevalence":
        changed[:, :5], X[y == 0, 5:10] = 0, 0
    elif component == "peak":
        changed[:, 0] *= 1e4
    else:
        changed *= np.where(alternate | (component == "level"), 2, 0.5)
    X[y == 1] = changed
    result = adaptive(X, y)
    assert max(result.pvalue, result.components[component].pvalue) <= 0.01


def test_logs_given_directly():
    X, y = TABLES["ordinary"]
    logs = np.nan_to_num(plain.logs_of(X))
    assert adaptive(logs, y, SemicontinuousGaussian(log_transform=False)) == adaptive(X, y)


@pytest.mark.slow
def test_sparse_input_stays_sparse():
    n, p, rng = 600, 40_000, np.random.default_rng(0)
    X = sparse.coo_array((rng.random(50_000), rng.integers([[n], [p]], size=(2, 50_000))), (n, p))
    tracemalloc.start()
    result = PermutationMANOVA(statistic="adaptive", n_permutations=19).test(X, np.arange(n) % 2)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert result.n_features_kept == p
    assert peak < n * p  # less than a dense table of bytes
