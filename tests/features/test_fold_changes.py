"""Fold changes and their limits, against known truths and independent computations."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy import optimize, sparse, stats

from semimanova._features.fold_changes.lowering import lower_reads

from .. import transcription as plain
from ..input.entry_points import with_causes
from ..tables import counts, table
from .test_moderated import AMOUNTS, READS, STUDIES, moderated

pytestmark = pytest.mark.filterwarnings("ignore::semimanova.SemimanovaWarning")
KINDS = ["log2_fold_change", "ci_low", "ci_high"]
Y = np.repeat([0, 1], 20)


def intervals(X, y, suffix="_1", **options):
    found = moderated(X, y, n_permutations=19, **options)
    return np.array([found[kind + suffix] for kind in KINDS])


def assert_true_to(truth, found, coverage=0.9):
    estimate, low, high = found
    assert np.median(estimate) == pytest.approx(truth, rel=0.12, abs=0.05)
    assert np.mean((low <= truth) & (truth <= high)) >= coverage


def intensities(y, rng, p=600, noise=0.25):
    """Natural logs."""
    return rng.normal(16, 2, p) + rng.normal(0, noise, (len(y), p))


@pytest.mark.parametrize("kept", [1e-4, 0.02, 0.5, 0.99, 1])
def test_lowered_reads_are_binomial(kept):
    reads = np.unique(np.geomspace(1, 1e6, 80).round())
    found = lower_reads(reads, np.full(len(reads), -np.log(kept)))
    assert_allclose(found.presence, stats.binom.sf(0, reads, kept), rtol=1e-9)
    assert_allclose(found.at_limit, stats.binom.pmf(1, reads, kept), atol=1e-3)
    assert_allclose(found.logs, plain.thinned(reads, kept)[0] / found.presence, atol=0.01)


@pytest.mark.parametrize("name", STUDIES)
def test_without_zeros_they_are_regression_coefficients(name):
    """Each group is compared with the reference on the samples of those two alone."""
    (y, design), X = STUDIES[name], table([24], 20, 0)[0]
    average, predictors, others = plain.unit_model(y, **design)
    found = pd.DataFrame(moderated(X, y, **design))
    expected = []
    for column in predictors.T:
        rows = (column != 0) | ~predictors.any(axis=1)
        columns = np.c_[column, others][rows]
        expected.append(np.linalg.lstsq(columns, (average @ np.log2(X))[rows], rcond=None)[0][0])
    assert_allclose(found.filter(regex="fold_change(?!_se)").T, expected, atol=1e-9)
    assert all(name.startswith("ci_") for name in list(found)[-2 * len(expected) :])


def test_the_interval_of_a_large_study_is_the_robust_one():
    y = np.repeat([0, 1], [400, 100])
    rng = np.random.default_rng(0)
    age = rng.normal(y)
    logs = age + rng.normal(y, 1 + 2 * y)
    fit = sm.OLS(logs, np.c_[y, age, np.ones(500)]).fit(cov_type="HC2")
    estimate, low, high = intervals(2 ** logs[:, None], y, covariates=age)[:, 0]
    assert [estimate - low, high - estimate] == pytest.approx([1.98 * fit.bse[0]] * 2, rel=0.01)


def test_with_gaps_it_solves_the_equation_of_the_manual():
    """Far above the limit, a gap counts as a value 1.45 standard deviations below the mean."""
    rng = np.random.default_rng(0)
    y = np.repeat([0, 1], 1000)
    logs = rng.normal(y, 1)
    is_present = rng.random(2000) < np.where(y, 0.9, 0.6)
    X = np.c_[2**logs * is_present, np.full(2000, 1e-9)]
    low, high = (logs[is_present & (y == group)] for group in (0, 1))
    variance = np.average([low.var(), high.var()], weights=[1 / len(low), 1 / len(high)])
    gap = 1.45 * np.sqrt(variance) * (len(high) - len(low)) / 1000 / is_present.mean()
    expected = optimize.brentq(lambda change: (high - change).mean() - low.mean() + gap, -9, 9)
    assert intervals(X, y)[0, 0] == pytest.approx(expected, rel=0.005)


@pytest.mark.parametrize("reads", [False, True])
def test_rare_taxa_near_the_limit(reads):
    rng = np.random.default_rng(0)
    X = rng.poisson(rng.lognormal(1, 1, (40, 2000)))
    X[20:, :100] = rng.binomial(X[20:, :100], 1 / 8)
    assert_true_to(-3, intervals(X, Y, reads=reads)[:, :100])


def test_each_protein_has_a_limit_of_its_own():
    rng = np.random.default_rng(0)
    means = rng.normal(20, 2, 600)
    logs = means + rng.normal(0, 0.7, (40, 600))
    logs[20:, :200] += 1
    assert_true_to(1, intervals(2**logs * (logs > means - 0.3), Y)[:, :200])


def test_a_sharp_limit_that_all_share():
    rng = np.random.default_rng(0)
    logs = rng.normal(0.5, 0.5, 600) + rng.normal(0, 0.4, (40, 600))
    logs[20:, :200] -= 1
    assert_true_to(-1, intervals(2**logs * (logs > -0.5), Y)[:, :200])


@pytest.mark.parametrize("share_lost", [0.05, 0.3])
def test_gaps_at_random_turn_no_rise_into_a_fall(share_lost):
    rng = np.random.default_rng(0)
    y = np.repeat([0, 1], 6)
    logs = intensities(y, rng)
    logs[6:, :200] += np.log(3)
    found = intervals(np.exp(logs) * (rng.random(logs.shape) > share_lost), y)[:, :200]
    assert_true_to(np.log2(3), found)
    assert np.mean(found[0] < 0) <= 0.01


def test_a_protein_that_two_batches_missed():
    batch = np.arange(40) % 4
    logs = intensities(Y, np.random.default_rng(0)) + 2 * batch[:, None]
    logs[20:, :200] += np.log(4)
    logs[batch < 2, :200] = -np.inf
    for design in {"strata": batch}, {"covariates": batch.astype(str)}:
        found = intervals(np.exp(logs), Y, **design)[:, :200]
        assert_true_to(2, found)
        assert np.median(found[2] - found[1]) < 1


def test_one_zero_in_another_feature_changes_nothing():
    X = np.random.default_rng(0).lognormal(0, 0.25, (40, 100))
    X[20:, :5] *= 4
    before = intervals(X, Y)[0, :5]
    X[0, 99] = 0
    assert_allclose(intervals(X, Y)[0, :5], before)


@pytest.mark.filterwarnings("always::semimanova.SemimanovaWarning")
def test_one_failed_sample_shrinks_nothing_and_is_named_alone():
    rng = np.random.default_rng(0)
    amounts = rng.lognormal(0, 0.3, (20, 1000))
    amounts[10:, :30] /= 32
    depths = np.r_[300, rng.integers(50_000, 200_000, 9), rng.integers(500_000, 1_500_000, 10)]
    X = rng.multinomial(depths, amounts / amounts.sum(axis=1, keepdims=True))
    found, causes = with_causes(moderated, X, np.arange(20) // 10, reads=True)
    assert_true_to(-5, [found[f"{kind}_1"][:30] for kind in KINDS])
    assert "The shallowest samples are 0. " in causes["shallow samples"]


def test_depth_that_differs_by_group_is_no_change():
    X, y = counts((20, 20), ratio=5, p=1000)
    assert_true_to(0, intervals(X, y, reads=True)[:, np.mean(X > 0, axis=0) > 0.3], 0.92)


def test_each_group_has_its_own_variance():
    rng = np.random.default_rng(0)
    y = np.repeat([0, 1, 2], [20, 3, 20])
    logs = intensities(y, rng)
    logs[y == 1] += rng.normal(0, 0.45, (3, 600))
    found = intervals(np.exp(logs), y)
    assert_true_to(0, found, 0.93)
    logs[y == 2] += rng.normal(0, 3, (20, 600))
    assert_allclose(intervals(np.exp(logs), y), found, atol=1e-9)


def test_groups_that_only_a_third_one_links():
    y, batch = np.repeat([0, 1, 1, 2], 6), np.repeat([0, 1], 12)
    logs = intensities(y, np.random.default_rng(0)) + (np.log(2) * y + 3 * batch)[:, None]
    assert_true_to(2, intervals(np.exp(logs), y, "_2", strata=batch))


def test_a_feature_that_a_group_lacks_has_an_estimate_and_one_limit():
    X, y = table((6, 6), 50, 0.2, sd=0.4)
    X[:, 0], X[:, 1] = 100 * (y == 0), 0
    estimate, low, high = intervals(X, y)[:, :2]
    assert low[0] == -np.inf < estimate[0] < high[0] < -3
    assert [estimate[1], low[1], high[1]] == [0, -np.inf, np.inf]


def test_a_feature_that_becomes_the_smallest_leaves_the_others_alone():
    """It makes one group's limit of detection look finer than it is."""
    X, y = table((6, 6), 200, 0.4, sd=0.4)
    X[:, 0] = X[:, 0].clip(1) * (y == 0)
    X[:, 1] = 1
    before = intervals(X, y)[0, 0]
    X[y == 1, 1] = 1e-6
    assert intervals(X, y)[0, 0] == pytest.approx(before, abs=0.5)


@pytest.mark.parametrize("reads", [False, True])
@pytest.mark.parametrize("name", STUDIES)
def test_two_finite_errors_reach_the_limit_on_the_side_of_0(name, reads):
    (y, design), X = STUDIES[name], READS if reads else AMOUNTS
    found = pd.DataFrame(moderated(sparse.csr_array(X), y, reads=reads, **design))
    patterns = "fold_change(?!_se)", "fold_change_se", "ci_low", "ci_high"
    estimate, error, low, high = (found.filter(regex=kind).to_numpy() for kind in patterns)
    assert np.isfinite([estimate, error]).all()
    assert np.all((low <= estimate) & (estimate <= high) & (error > 0))
    assert np.array_equal(np.abs(estimate) <= 2 * error, (low <= 0) & (high >= 0))
    near = np.where(estimate > 0, low, high)
    is_finite = np.isfinite(near) & (estimate != 0)
    assert_allclose(np.abs(estimate - near)[is_finite], 2 * error[is_finite])


@pytest.mark.parametrize("options", [{}, {"reads": True, "compositional": True}], ids=str)
def test_the_order_of_rows_and_columns_changes_nothing(options):
    X, y = counts((7, 9), ratio=2, p=150, depth=500)
    rng = np.random.default_rng(0)
    rows, columns = rng.permutation(16), rng.permutation(150)
    shuffled = intervals(X[rows][:, columns], y[rows], **options)
    assert_allclose(shuffled, intervals(X, y, **options)[:, columns], atol=1e-6)


def test_the_other_reference_mirrors_the_interval():
    X, y = counts((7, 9), ratio=2, p=150, depth=500)
    mirrored = -intervals(X, y, "_0", reads=True, reference=1)[[0, 2, 1]]
    assert_allclose(mirrored, intervals(X, y, reads=True), atol=1e-6)


def test_a_design_without_replicates_has_no_limits():
    X = table((3,), 30, 0)[0]
    estimate, low, high = intervals(X[[0, 1, 2, 2]], [0, 1, 0, 0], strata=[0, 0, 1, 2])
    assert_allclose(estimate, np.log2(X[1] / X[0]))
    assert np.isinf([low, high]).all()
