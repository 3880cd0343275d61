import json
import pickle

import numpy as np
import pandas as pd
import polars as pl
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse, stats

from semimanova import InteractionResult, contrast_tests, interaction_test
from semimanova._features.experiments.lowering import CellLowering
from semimanova._features.experiments.statistic import Cells, LoweredTable
from semimanova._scores.log_table import LogTable
from semimanova._study.layout import Layout

from ..cautions import warns
from ..checks.test_size import lowered
from ..input.entry_points import with_causes
from ..tables import table

QUICK = {"n_permutations": 199, "random_state": 0}


def crossed(sizes):
    """The group and the level of each sample. ``sizes`` has a row for each level."""
    by, y = np.divmod(np.repeat(range(np.size(sizes)), np.ravel(sizes)), np.shape(sizes)[1])
    return y, by


Y, BY = crossed([[6, 6], [6, 6]])
X = table([24], 40, 0.05, sd=0.5)[0]
X[Y == 1, 10:20] *= 8
X[(Y == 1) & (BY == 1), :4] *= 30
RESULT = interaction_test(X, Y, by=BY, **QUICK)


def found_in(result):
    return np.flatnonzero(result.features["qvalue"] <= 0.05).tolist()


def test_interactions_are_found_and_main_effects_are_not():
    assert RESULT.pvalue == 0.005
    assert found_in(RESULT) == [0, 1, 2, 3]
    assert found_in(interaction_test(X, BY, by=Y, **QUICK)) == [0, 1, 2, 3]


@pytest.mark.parametrize("sizes", [[[4, 7], [5, 3]], [[3, 4, 5], [5, 3, 4], [4, 4, 6]]])
@pytest.mark.parametrize("kind", ["abundance", "magnitude"])
def test_the_statistic_is_a_weighted_regression_of_the_cell_means(sizes, kind):
    y, by = crossed(sizes)
    n_levels, n_groups = np.shape(sizes)
    log_table = LogTable(sparse.csc_array(table([len(y)], 8, 0.2)[0]), log_transform=True)
    cells = Cells(Layout(classes=np.arange(n_groups), labels=y, strata=by), by)
    changes = np.random.default_rng(0).normal(size=(8, 1, n_groups)).repeat(n_levels, axis=1)
    lowered_table = LoweredTable(cells, log_table, CellLowering(log_table, None, by, y), changes)
    part = getattr(lowered_table, kind)()
    found = part.fit(slice(0, 8), cells.shares(y[None]), None).residual_squares()[0]

    groups, levels = crossed(np.ones_like(sizes))
    n, prior_df = np.ravel(sizes), 4 / n_groups
    noise = np.bincount(by * n_groups + y, np.concatenate(part.unit_noise)) / n
    for feature, values in enumerate(part.values.toarray().T):
        in_cells = pd.Series(values).groupby(by * n_groups + y)
        squares = (n - 1) * in_cells.var() + prior_df * noise * part.priors[levels, feature]
        variances = squares / (n - 1 + prior_df) + part.lowering_variances[levels, feature]
        effects = np.eye(n_groups)[groups, 1:] * part.slopes[levels, feature, None]
        fit = sm.WLS(in_cells.mean(), np.c_[np.eye(n_levels)[levels], effects], n / variances).fit()
        assert found[feature] == pytest.approx(fit.ssr)


def test_counts_are_lowered_as_binomial_thinning_would():
    counts = np.array([[1, 2, 3, 8, 40.0]] * 4)
    log_table = LogTable(sparse.csc_array(counts), log_transform=True)
    y, by = crossed([[1, 1], [1, 1]])
    changes = np.tile([0, np.log(4)], (5, 2, 1))
    found = log_table.matrix(CellLowering(log_table, None, by, y)(changes).abundance).toarray()
    outcomes = np.arange(41)[:, None]
    assert_allclose(found[0], np.log1p(counts[0]))
    expected = np.log1p(outcomes[:, 0]) @ stats.binom.pmf(outcomes, counts[0], 1 / 4)
    assert_allclose(found[1], expected, atol=0.011)


@pytest.mark.slow
@pytest.mark.allows("depth", "composition")
@pytest.mark.parametrize("are_reads", [False, True])
@pytest.mark.parametrize("sizes", [[[3, 3], [3, 3]], [[4, 12], [14, 5]], [[5, 5, 5], [5, 5, 5]]])
def test_main_effects_near_the_limit_of_detection_are_no_interaction(sizes, are_reads):
    """A linear model of the logs rejects in most of these tables."""
    y, by = crossed(sizes)
    rng = np.random.default_rng(0)
    n_rejected = n_with_findings = 0
    for _ in range(40):
        values = rng.lognormal(rng.normal(2, 1.5, 60), 0.6, (len(y), 60))
        values = rng.poisson(values) if are_reads else values * (values > 1)
        logs = sum(-3 * rng.random((k.max() + 1, 60))[k] for k in (y, by))
        result = interaction_test(
            lowered(values, np.exp(logs), are_reads, rng),
            y,
            by=by,
            **QUICK | {"n_permutations": 99},
        )
        n_rejected += result.pvalue <= 0.05
        n_with_findings += bool(found_in(result))
    assert max(n_rejected, n_with_findings) <= stats.binom.ppf(0.995, 40, 0.06)


def test_the_fold_changes_are_those_of_contrast_tests():
    y, by = crossed([[4, 4, 4], [4, 4, 4]])
    result = interaction_test(X, y, by=by, reference=2, **QUICK)
    contrasts = pd.DataFrame(with_causes(contrast_tests, X, y, by=by, reference=2)[0])
    assert result.comparisons == ("0_vs_2", "1_vs_2")
    for (group, level), rows in contrasts.groupby(["group", "by"]):
        for kind in ("log2_fold_change", "ci_low", "ci_high"):
            assert_array_equal(result.features[f"{kind}_{group}_vs_2_in_{level}"], rows[kind])
    assert result.pvalue == interaction_test(X, y, by=by, **QUICK).pvalue


def test_pairs_leave_out_the_other_groups_even_if_those_lack_a_cell():
    y = np.r_[np.where(Y, "drug", "none"), ["blank"] * 3]
    result = interaction_test(
        np.r_[X, 9 * X[-3:, ::-1]], y, by=np.r_[BY, 0, 0, 0], pairs=[("drug", "none")], **QUICK
    )
    assert result.statistic == pytest.approx(RESULT.statistic)
    assert result.cell_sizes == {"0": {"drug": 6, "none": 6}, "1": {"drug": 6, "none": 6}}
    assert (result.features["log2_fold_change_drug_vs_none_in_1"][:4] > 4).all()


def test_paired_samples_give_one_answer_whichever_factor_is_y():
    subjects = np.arange(24) % 6 + 6 * BY
    values = table([24], 40, 0, sd=0.5)[0] * 30.0 ** np.outer(Y & BY, np.arange(40) < 4)
    values *= np.random.default_rng(0).lognormal(0, 1, (12, 40))[subjects]
    within = interaction_test(values, Y, by=BY, strata=subjects, **QUICK)
    assert found_in(within) == [0, 1, 2, 3]
    for design in ("clusters", "strata"):
        between = interaction_test(values, BY, by=Y, **{design: subjects}, **QUICK)
        assert_array_equal(between.features["qvalue"], within.features["qvalue"])


def test_technical_replicates_count_once():
    twice = interaction_test(
        X.repeat(2, axis=0), Y.repeat(2), by=BY.repeat(2), clusters=np.arange(48) // 2, **QUICK
    )
    assert twice.statistic == pytest.approx(RESULT.statistic)


def test_a_covariate_that_follows_y_at_one_level_is_no_interaction():
    y, by = crossed([[15, 15], [15, 15]])
    age = np.random.default_rng(0).normal(size=60) + 1.5 * y * by
    values = table([60], 40, 0.05, sd=0.4)[0] * np.exp(np.outer(age, np.resize([1, -1, 0], 40)))
    assert with_causes(interaction_test, values, y, by=by, **QUICK)[0].pvalue <= 0.05
    assert interaction_test(values, y, by=by, covariates=age, **QUICK).pvalue > 0.05


def test_a_bloom_in_one_cell_is_warned_of_and_taken_out():
    rng = np.random.default_rng(0)
    amounts = rng.lognormal(rng.normal(0, 1, 60), 0.3, (24, 60))
    amounts[(Y == 1) & (BY == 1), :3] *= 100
    depths = 5000 * (1 + 3 * (Y != BY))
    counts = rng.multinomial(depths, amounts / amounts.sum(axis=1, keepdims=True))
    with warns("composition"):
        assert len(found_in(interaction_test(counts, Y, by=BY, reads=True, **QUICK))) > 30
    for controls in None, range(10, 20):
        options = {"reads": True, "compositional": True, "controls": controls}
        result = interaction_test(counts, Y, by=BY, **options, **QUICK)
        assert found_in(result) == [0, 1, 2]


def test_a_feature_of_one_cell_alone_is_pointed_to_contrast_tests():
    frame = pd.DataFrame(X).add_prefix("f").assign(induced=500 * X[:, 30] * (Y & BY))
    result = interaction_test(frame, Y, by=BY, **QUICK)
    assert result.features["statistic"][-1] == pytest.approx(0, abs=1e-9)
    assert any("'induced'" in note and "contrast_tests" in note for note in result.notes)
    assert contrast_tests(frame, Y, by=BY)["qvalue"][-1] <= 0.05


def test_containers_logs_and_workers_change_nothing(capsys):
    ids = [f"s{row}" for row in range(24)]
    with warns("reordered"):
        by = pd.Series(BY, ids)[::-1]
        aligned = interaction_test(pd.DataFrame(X, ids), Y, by=by, **QUICK)
    logs = np.log(np.where(X > 0, X, 1))
    for result in [
        aligned,
        interaction_test(sparse.csr_matrix(X), list(Y), by=BY == 1, **QUICK),
        interaction_test(pl.DataFrame(X), pl.Series(Y), by=pl.Series(BY), **QUICK),
        interaction_test(1e-200 * X, Y, by=BY, **QUICK),
        interaction_test(logs, Y, by=BY, log_transform=False, **QUICK),
        interaction_test(X, Y, by=BY, n_jobs=2, verbose=True, **QUICK),
    ]:
        assert_allclose(result.features["pvalue"], RESULT.features["pvalue"])
    assert "199/199" in capsys.readouterr().err


AWKWARD = {
    "one feature": X[:, :1],
    "presence alone": 1.0 * (np.median(X) < X),
    "constant": np.ones((24, 5)),
    "an empty cell": X * (Y + BY > 0)[:, None],
    "an empty level": X * BY[:, None],
    "one value": np.eye(24, 1),
    "extreme values": 10.0 ** np.random.default_rng(0).integers(-300, 300, (24, 9)),
}


@pytest.mark.parametrize("values", AWKWARD.values(), ids=AWKWARD)
def test_awkward_tables_give_finite_results(values):
    result, _ = with_causes(interaction_test, values, Y, by=BY, **QUICK)
    assert 0 < result.pvalue <= 1
    assert np.isfinite([result.features[name] for name in ("statistic", "qvalue")]).all()


def test_the_result_prints_and_is_stored():
    stored = json.dumps(RESULT.to_dict(), allow_nan=False, sort_keys=True)
    restored = InteractionResult.from_dict(json.loads(stored))
    assert restored == RESULT == pickle.loads(pickle.dumps(RESULT))
    assert list(restored.features) == list(RESULT.features)
    for text in repr(restored), RESULT._repr_html_():
        assert "0.005 (approximate" in text
        assert "40, of which 4 at q" in text


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"by": None}, "two levels or more"),
        ({"by": np.zeros(24)}, "two levels or more"),
        ({"by": Y}, "never varies within 0, 1"),
        ({"by": BY, "y": np.r_[2, 2, Y[2:]]}, "empty: 2 in 1"),
        ({"by": BY, "strata": Y + 2 * BY}, "constant within every stratum"),
        ({"by": BY, "strata": Y * BY + BY}, "Within 1, the strata"),
        ({"by": BY, "clusters": Y + 2 * BY}, "no replicates"),
        ({"by": BY, "covariates": Y}, "determines y"),
        ({"by": BY[1:]}, "by has 23 labels"),
    ],
)
def test_errors_name_what_is_wrong(options, message):
    with pytest.raises(ValueError, match=message):
        interaction_test(X, **{"y": Y} | options)


def test_limits_of_detection_that_differ_by_feature_give_no_interaction():
    rng = np.random.default_rng(0)
    pvalues = []
    for _ in range(8):
        baselines = rng.normal(0, 2, 100)
        logs = baselines + BY[:, None] - np.outer(Y, np.arange(100) < 30)
        logs += rng.normal(0, 0.3, logs.shape)
        values = np.exp(logs) * (logs > baselines - rng.uniform(0, 1.5, 100))
        pvalues.append(with_causes(interaction_test, values, Y, by=BY, **QUICK)[0].pvalue)
    assert np.sum(np.array(pvalues) <= 0.05) <= 2


@pytest.mark.parametrize("n_features", [1, 5, 200])
def test_one_interaction_in_the_dimmest_feature_is_found_overall(n_features):
    values = table([24], n_features, 0, sd=0.2)[0] * np.r_[1, [100] * (n_features - 1)]
    values[:, 0] *= 4.0 ** (Y + Y * BY)
    result = interaction_test(values, Y, by=BY, **QUICK)
    assert result.pvalue <= 0.02
    assert 0 in found_in(result)


def test_a_bright_feature_that_one_cell_loses_is_found():
    values = table([24], 40, 0, sd=0.3)[0]
    values[:, :4] *= 100 * (1 - Y * BY)[:, None]
    assert found_in(interaction_test(values, Y, by=BY, **QUICK)) == [0, 1, 2, 3]


@pytest.mark.allows("composition")
def test_findings_that_rest_on_an_assumption_get_a_warning():
    with warns("approximate", naming="only presence"):
        is_present = np.random.default_rng(0).random((24, 20)) < 0.1 + 0.8 * (Y == BY)[:, None]
        with_marks = np.c_[is_present, ~is_present]
        interaction_test(1.0 * with_marks, Y, by=BY, **QUICK)
    subjects, visits = np.divmod(np.arange(48), 4)
    values = table([48], 30, 0, sd=0.3)[0]
    values[(subjects < 6) & (visits == 3), :3] *= 30
    with warns("approximate", naming="change_test"):
        interaction_test(values, subjects < 6, by=visits, clusters=subjects, **QUICK)
