import numpy as np
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose

from semimanova import (
    PermutationMANOVA,
    feature_tests,
)
from semimanova._cautions.record import recorded

from .. import transcription as plain
from ..tables import table

X, y = table((14, 14, 14), 6, 0.35, shift=0.5)
COVARIATES = np.random.default_rng(1).normal(size=(42, 2)) + y[:, None] / 2
DOSE = np.sin(np.arange(42)) + y


def regressions(x, target):
    """Without and with y: of presence, and of the present logs."""
    small = sm.add_constant(COVARIATES)
    large = np.c_[small, target]
    responses = [(1.0 * (x > 0), x >= 0), (np.log(x[x > 0]), x > 0)]
    return [[sm.OLS(r, design[rows]).fit() for design in (small, large)] for r, rows in responses]


@pytest.mark.parametrize("cells_kept", [20, 2**24])
@pytest.mark.parametrize("target_type", ["groups", "continuous"])
def test_statistics_trends_and_effects_equal_statsmodels(target_type, cells_kept, monkeypatch):
    monkeypatch.setattr("semimanova._scores.regressions._CELLS_KEPT", cells_kept)
    labels, target = (y, plain.indicators(y)[:, 1:]) if target_type == "groups" else (DOSE, DOSE)
    fits = [regressions(x, target) for x in X.T]
    options = {"n_permutations": 99, "target_type": target_type, "random_state": 0}
    found = feature_tests(X, labels, covariates=COVARIATES, **options)
    expected = [sum((a.ssr - b.ssr) / a.scale for a, b in parts) for parts in fits]
    assert_allclose(found["statistic"], expected)

    result = PermutationMANOVA(statistic="omnibus", **options).test(
        X, labels, covariates=COVARIATES
    )
    for kind, pairs in zip(["presence", "magnitude"], zip(*fits, strict=True), strict=True):
        left, by_chance = np.sum([(b.ssr, b.df_resid * a.scale) for a, b in pairs], axis=0)
        assert result.effect_size[kind] == pytest.approx(1 - left / by_chance)
        if target_type == "continuous":
            trends = [np.sign(b.params[-1]) * np.sqrt(1 - b.ssr / a.ssr) for a, b in pairs]
            assert_allclose(found[f"{kind}_trend"], trends)
    assert ("prevalence_0" in found) == (target_type == "groups")


def test_a_gradient_with_two_values_is_two_groups():
    rare, labels = table((9, 9), 60, 0.8)
    rare[:, 0], rare[:, 1] = 0, 2
    groups, gradient = (
        feature_tests(rare, labels, target_type=kind, random_state=0)
        for kind in ("groups", "continuous")
    )
    assert_allclose(gradient["statistic"], groups["statistic"], atol=1e-9)
    assert_allclose(gradient["adjusted_pvalue"], groups["adjusted_pvalue"])


def test_trends_are_within_strata():
    subject, time = np.arange(40) // 4, np.arange(40) % 4
    falling = np.exp(5 * subject - time + 0.1 * np.sin(np.arange(40)))[:, None]
    found = feature_tests(falling, time + 4 * subject, strata=subject, target_type="continuous")
    assert found["magnitude_trend"][0] < 0
    assert found["pvalue"][0] == 0.001


@pytest.mark.parametrize("size", [2, 3, 7])
@pytest.mark.parametrize("covariates", [None, COVARIATES[:, :1]])
@pytest.mark.parametrize("target_type", ["groups", "continuous"])
def test_strata_equal_a_column_for_each(size, covariates, target_type, monkeypatch):
    monkeypatch.setattr("semimanova._scores.present_samples.CELLS_AT_ONCE", 50)
    monkeypatch.setattr("semimanova._scores.log_table._CELLS_AT_ONCE", 50)
    strata = np.arange(42) % (42 // size)
    labels = (np.arange(42) >= (21 if size == 2 else 15)) * 1 if target_type == "groups" else DOSE
    # Between groups and without covariates, that is exact for pairs, or else without zeros.
    is_exact = size == 2 or covariates is not None or target_type == "continuous"
    values = X if is_exact else X + 1
    small = np.c_[plain.indicators(strata), np.zeros(42) if covariates is None else covariates]
    expected = np.zeros(6)
    for j, x in enumerate(values.T):
        for response, rows in [(1.0 * (x > 0), x >= 0), (np.log(x[x > 0]), x > 0)]:
            without, whole = (
                sm.OLS(response, d[rows]).fit() for d in (small, np.c_[small, labels])
            )
            expected[j] += (without.ssr - whole.ssr) / without.scale if without.ssr > 1e-9 else 0
    with recorded(silently=True):
        found = feature_tests(
            values, labels, strata=strata, covariates=covariates, target_type=target_type
        )
    assert_allclose(found["statistic"], expected)
