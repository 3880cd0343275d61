import tracemalloc
from itertools import permutations

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import sparse

from semimanova import PermutationMANOVA, SemicontinuousGaussian
from semimanova._scores import kernels, residual_matrix

from .. import transcription as plain
from ..tables import TABLES, table


def omnibus(X, y, n_permutations=999, estimator=None, target_type="groups", **design):
    options = {"n_permutations": n_permutations, "target_type": target_type, "random_state": 0}
    return PermutationMANOVA(estimator, statistic="omnibus", **options).test(X, y, **design)


def components(result):
    return [part.statistic for part in result.components.values()]


@pytest.fixture(params=["dense", "mixed", "sparse", "very sparse", "single precision"])
def precision(request, monkeypatch):
    """Take the routes of large tables; gives the accuracy to expect."""
    if request.param != "dense":
        monkeypatch.setattr(residual_matrix, "_ALWAYS_DENSE_CELLS", 0)
        monkeypatch.setattr(residual_matrix, "_COLUMNS_AT_ONCE", 5)
        monkeypatch.setattr(residual_matrix, "DENSE_ABOVE", 1 if "sparse" in request.param else 0.6)
        monkeypatch.setattr(kernels, "blocks", lambda n, _: residual_matrix.blocks(n, 3))
    if request.param == "very sparse":
        monkeypatch.setattr(kernels, "_BOTH_SPARSE_BELOW", 2)
    if request.param == "single precision":
        monkeypatch.setattr("semimanova._scores.precision._DOUBLE_PRECISION_FLOPS", 0)
        monkeypatch.setattr("semimanova._scores.precision._DOUBLE_PRECISION_CELLS", 0)
    return 1e-4 if request.param == "single precision" else 1e-9


@pytest.mark.parametrize("name", [*TABLES, "tied"])
def test_components_equal_the_transcription(name, precision):
    X, y = TABLES.get(name) or (np.ceil(TABLES["tall"][0]), np.arange(45) % 3)
    expected = plain.omnibus_components(X, y)
    assert_allclose(components(omnibus(X, y, 1)), expected, rtol=precision, atol=precision)


@pytest.mark.allows("immobile")
@pytest.mark.parametrize("p", [4, 40])
@pytest.mark.parametrize("continuous", [False, True])
@pytest.mark.parametrize(
    "parts", ["strata", "clusters", "covariates", "strata clusters covariates"]
)
def test_designs_equal_the_transcription(parts, continuous, p, precision):
    X, y = table((12, 12, 12), p, 0.3, shift=0.3)
    clusters = np.repeat(range(18), [1, 3, 2] * 6)
    covariates = np.random.default_rng(1).normal(size=(36, 2))
    design = {"strata": clusters % 2, "clusters": clusters, "covariates": covariates}
    design = {name: design[name] for name in parts.split()}
    y = np.sin(clusters) if continuous else y
    result = omnibus(X, y, 1, target_type="continuous" if continuous else "groups", **design)
    expected = plain.omnibus_components(X, y, **design, continuous=continuous)
    assert_allclose(components(result), expected, rtol=precision, atol=precision)


@pytest.mark.parametrize(
    "design", [{}, {"strata": [0, 1, 1, 0, 0, 1, 1]}, {"clusters": [0, 0, 1, 2, 3, 4, 5]}], ids=str
)
@pytest.mark.parametrize("shift", [0.3, 5])
@pytest.mark.allows("missed effect")
def test_exact_pvalues_equal_brute_force(design, shift):
    X, y = table((3, 4), 9, 0.2, shift=shift)
    others = [row for row in plain.all_assignments(y, **design) if (row != y).any()]
    rows = np.array([plain.omnibus_components(X, row, **design) for row in [y, *others]])
    combined, result = plain.omnibus_combination(rows), omnibus(X, y, **design)
    assert result.exact
    assert_allclose(np.sort(result.null_distribution), np.sort(combined), rtol=1e-6)
    assert result.pvalue == pytest.approx(np.mean(combined >= combined[0] - 1e-9))
    pvalues = [part.pvalue for part in result.components.values()]
    assert_allclose(pvalues, (rows >= rows[0] - 1e-9).mean(axis=0))


def test_exactly_valid_for_a_gradient_over_every_order():
    X, y = table((5,), 10, 0.2)[0], np.array([0.5, 0.5, 1, 2, 7])
    orders = sorted(set(permutations(y)))
    pvalues = np.array([omnibus(X, row, target_type="continuous").pvalue for row in orders])
    assert len(set(pvalues)) > 30
    assert all(np.mean(pvalues <= p) == pytest.approx(p) for p in pvalues)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (
            lambda X: (
                (X + (X == 0))
                * (np.random.default_rng(1).random(X.shape) > np.resize([0, 0.4], 100))
            ),
            "composition",
        ),
        (lambda X: np.roll(X, 1, axis=1), "shifts in abundance"),
        (lambda X: X * np.where(np.arange(100) == 0, 1e4, 1), "one feature"),
        (lambda X: X * (np.random.default_rng(1).random(X.shape) > 0.25), "features present"),
        (lambda X: 1.6 * X, "larger or smaller values"),
        (lambda X: X * np.random.default_rng(1).lognormal(0, 1.2, X.shape), "variable|spread"),
    ],
)
def test_the_summary_says_which_kind_of_difference_leads(change, words):
    X, y = table((25, 25), 100, 0.2)
    X[y == 1] = change(X[y == 1])
    result = omnibus(X, y)
    assert result.pvalue <= 0.01
    assert pd.Series([str(result)]).str.contains(f"difference .*(?:{words})").all()
    assert "not significant" in str(omnibus(*table((25, 25), 100, 0.2)))


def test_logs_given_directly():
    X, y = TABLES["ordinary"]
    logs, model = np.nan_to_num(plain.logs_of(X)), SemicontinuousGaussian(log_transform=False)
    assert_allclose(components(omnibus(logs, y, estimator=model)), components(omnibus(X, y)))
    huge = omnibus(np.where(X > 0, logs + 1e4, 0), y, estimator=model)
    assert_allclose(components(huge), components(omnibus(X, y)), atol=1e-8)


def test_constant_features_and_single_precision_copies_change_nothing():
    X, y = table((8, 8), 10, 0.2)
    X = np.ceil(X) / 10
    expected = components(omnibus(X, y, 1))
    X = np.column_stack([X, np.zeros(16), np.full(16, 1e9 / 3)])
    X[y == 1] = X[y == 1].astype(np.float32)
    assert_allclose(components(omnibus(X, y, 1)), expected, atol=1e-5)


@pytest.mark.parametrize("shape", [(300, 60_000), (60_000, 300)])
@pytest.mark.slow
def test_sparse_input_stays_sparse(shape):
    rng = np.random.default_rng(0)
    X = sparse.coo_array(
        (rng.random(200_000), rng.integers(np.array(shape)[:, None], size=(2, 200_000))), shape
    )
    tracemalloc.start()
    omnibus(X, np.arange(shape[0]) % 2, 3)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * 300 * 60_000  # less than one dense copy


def test_refuses_a_table_that_is_large_on_both_sides():
    with pytest.raises(ValueError, match=r'limit of 5,000.*statistic="adaptive"'):
        omnibus(sparse.eye(5001, 6000), np.arange(5001) % 2)


def test_ties_survive_single_precision(monkeypatch):
    """Partitions that only swap copies of a sample tie, but for rounding."""
    X = table((3,), 300, 0.3)[0][[0, 0, 0, 1, 1, 2, 0, 1, 1, 2, 2, 2]]
    test, y = PermutationMANOVA(statistic="omnibus"), np.repeat([0, 1], 6)
    double = test.test(X, y)
    monkeypatch.setattr("semimanova._scores.precision._DOUBLE_PRECISION_CELLS", 0)
    single = test.test(X, y)
    assert [part.pvalue for part in single.components.values()] == [
        part.pvalue for part in double.components.values()
    ]
    assert_allclose(single.null_distribution, double.null_distribution, rtol=1e-3)
