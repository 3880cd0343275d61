"""Ordinary inputs that can give a wrong answer which looks fine, each beside a sound one."""

import io
import warnings
from concurrent.futures import ThreadPoolExecutor
from unittest import mock

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

from semimanova import (
    PermutationMANOVA,
    SemicontinuousGaussian,
    change_test,
    feature_tests,
    pairwise_tests,
    spread_test,
    term_tests,
)
from semimanova.feature_selection import SelectByQvalue
from semimanova.preprocessing import Rarefier

from ..features.test_moderated import moderated
from ..tables import counts, table
from ..validity.test_level import holds_level
from .entry_points import with_causes

OMNIBUS = PermutationMANOVA(statistic="omnibus", n_permutations=199, random_state=0)
SUBJECT = np.arange(160) // 8


def spells(seed, *, lasting_state=True, lasting_values=True):
    """Twenty subjects at eight times. The state has no effect."""
    rng = np.random.default_rng(seed)
    state = np.cumsum(rng.random((20, 8)) > (0.8 if lasting_state else 0.5), axis=1) % 2
    steps = rng.normal(size=(20, 8, 60))
    logs = np.cumsum(steps, axis=1) if lasting_values else steps
    return np.exp(logs).reshape(160, 60), state.ravel()


@pytest.mark.parametrize("run", [OMNIBUS.test, feature_tests, spread_test])
@pytest.mark.parametrize("by_time", [False, True])
def test_a_state_that_comes_in_spells(run, by_time):
    X, state = spells(0)
    rows = np.argsort(np.arange(160) % 8, kind="stable") if by_time else slice(None)
    assert (
        "comes in runs" in with_causes(run, X[rows], state[rows], strata=SUBJECT[rows])[1]["copies"]
    )


@pytest.mark.parametrize("n_each", [2, 3, 4])
def test_one_switch_of_state_in_each_subject(n_each):
    rng = np.random.default_rng(0)
    state = (np.repeat([0, 1], n_each) + rng.integers(2, size=(16, 1))) % 2
    X = np.exp(np.cumsum(rng.normal(size=(*state.shape, 60)), axis=1)).reshape(-1, 60)
    subject = np.arange(len(X)) // (2 * n_each)
    assert "copies" in with_causes(OMNIBUS.test, X, state.ravel(), strata=subject)[1]


def test_spells_with_the_subject_as_a_covariate():
    X, state = spells(0)
    causes = with_causes(OMNIBUS.test, X, state, covariates=SUBJECT.astype(str))[1]
    assert "comes in runs" in causes["copies"]


@pytest.mark.parametrize(("n_sites", "is_adjusted"), [(3, False), (8, True)])
def test_a_trial_that_is_sorted_by_site_arm_and_sex_has_no_spells(n_sites, is_adjusted):
    rng = np.random.default_rng(0)
    site, arm, sex = np.indices((n_sites, 2, 2, 5))[:3].reshape(3, -1)
    X = rng.lognormal(np.outer(sex, rng.normal(size=60)))
    design = {"strata": site, "covariates": sex == 1 if is_adjusted else None}
    assert "copies" not in with_causes(OMNIBUS.test, X, arm, **design)[1]


def test_a_score_that_lasts():
    X = spells(0)[0]
    score = np.cumsum(np.random.default_rng(1).normal(size=(20, 8)), axis=1).ravel()
    causes = with_causes(feature_tests, X, score, strata=SUBJECT, target_type="continuous")[1]
    assert "comes in runs" in causes["copies"]


@pytest.mark.parametrize("sound", [{"lasting_state": False}, {"lasting_values": False}], ids=str)
def test_spells_need_both_to_last(sound):
    for seed in range(10):
        X, state = spells(seed, **sound)
        X[state == 1] *= 3
        assert "copies" not in with_causes(OMNIBUS.test, X, state, strata=SUBJECT)[1]


def test_rows_that_are_sorted_by_group_seldom_pass_for_spells():
    y, blocks = np.tile(np.repeat([0, 1], 6), 2), np.repeat([0, 1], 12)
    tables = np.random.default_rng(0).lognormal(size=(150, 24, 10))
    options = {"strata": blocks, "n_permutations": 19, "random_state": 0}
    assert sum("copies" in with_causes(spread_test, X, y, **options)[1] for X in tables) <= 3


def test_the_remedy_for_spells_keeps_the_level():
    pvalues = []
    for seed in range(40):
        X, state = spells(seed)
        design = {"strata": SUBJECT, "clusters": 2 * SUBJECT + state}
        result, causes = with_causes(OMNIBUS.test, X, state, **design)
        pvalues.append(result.pvalue)
        assert "copies" not in causes
    assert holds_level(pvalues)


@pytest.mark.filterwarnings("ignore::semimanova.SemimanovaWarning")
@pytest.mark.parametrize(("n_treated", "n_others", "n_visits"), [(5, 20, 2), (6, 12, 4), (8, 0, 2)])
def test_abundant_taxa_that_are_wiped_out(n_treated, n_others, n_visits):
    rng = np.random.default_rng(0)
    is_treated = np.arange(n_treated + n_others) >= n_others
    logs = np.r_[np.full(5, 9), rng.normal(5, 2, 395)] + rng.normal(0, 1, (len(is_treated), 1, 400))
    logs = logs + rng.normal(0, 0.5, (len(is_treated), n_visits, 400))
    logs[is_treated, 1:, :5] = -np.inf
    X = (np.exp(logs) * (logs > 3)).reshape(-1, 400)
    subject, visit = np.divmod(np.arange(len(X)), n_visits)
    y = is_treated[subject] if n_others else None
    qvalues = change_test(X, y, subjects=subject, time=visit, random_state=0).features["qvalue"]
    assert (qvalues[:5] <= 0.05).all()
    assert np.count_nonzero(qvalues[5:] <= 0.05) <= 2


def test_taxa_that_are_wiped_out_from_nearer_the_limit_are_named_one_way_or_another():
    rng = np.random.default_rng(0)
    logs = np.r_[np.full(5, 6), rng.normal(5, 2, 395)] + rng.normal(0, 1, (25, 1, 400))
    logs = logs + rng.normal(0, 0.5, (25, 2, 400))
    logs[20:, 1, :5] = -np.inf
    X = pd.DataFrame((np.exp(logs) * (logs > 3)).reshape(50, 400)).add_prefix("taxon ")
    subject, visit = np.divmod(np.arange(50), 2)
    result, causes = with_causes(
        change_test, X, subject >= 20, subjects=subject, time=visit, random_state=0
    )
    is_warned_of = [f"'taxon {j}'" in causes.get("missed effect", "") for j in range(5)]
    assert np.sum((result.features["qvalue"][:5] <= 0.05) | is_warned_of) >= 4


def test_features_that_latecomers_hide_get_the_remedy_that_works():
    subjects, time = np.divmod(np.arange(128), 4)
    y = subjects // 16
    X = table([128], 60, 0, sd=0.6)[0]
    X[(y == 1) & (time > 0), :6] *= 30

    def run(rows):
        design = {"subjects": subjects[rows], "time": time[rows], "random_state": 0}
        return with_causes(change_test, X[rows], y[rows], **design)

    assert "attended the baseline" in run((subjects < 20) | (time > 0))[1]["missed effect"]
    assert (run(subjects < 20)[0].features["qvalue"][:6] <= 0.05).all()


@pytest.mark.parametrize("spread_of_means", [2, 0], ids=["one limit", "each its own limit"])
@pytest.mark.parametrize("head_start", [0, 1.5])
def test_groups_that_start_apart_and_share_a_trend(head_start, spread_of_means):
    rng = np.random.default_rng(0)
    logs = (
        rng.normal(0, spread_of_means, 300)
        + rng.normal(0, 1, (40, 1, 300))
        + rng.normal(0, 0.5, (40, 2, 300))
    )
    logs[20:] += rng.normal(0, head_start, 300)
    logs[:, 1] += rng.normal(0, 1, 300)
    logs[:, :, 0] = -9
    logs[20:, 1, 0] = 5  # a real arrival
    subject, visit = np.divmod(np.arange(80), 2)
    X = (np.exp(logs) * (logs > 0)).reshape(80, 300)
    X *= rng.lognormal(0, 2 - spread_of_means, 300)
    design = {"subjects": subject, "time": visit, "random_state": 0}
    result, causes = with_causes(change_test, X, subject // 20, **design)
    assert result.arrivals_pvalue <= 0.05
    assert ("baseline" in causes) == (head_start > 0)
    assert not ("baseline" in causes and "arrivals" in causes)


def intensities(sizes, rng):
    y = np.repeat([0, 1], sizes)
    return rng.normal(16, 2, 300) + rng.normal(0, 0.25, (len(y), 300)), y


@pytest.mark.parametrize("statistic", ["moderated", "two_part"])
@pytest.mark.parametrize("fault", ["none", "weak", "foreign"])
def test_one_odd_sample_in_a_small_group(fault, statistic):
    rng = np.random.default_rng(0)
    logs, y = intensities((40, 5), rng)
    logs[40:, :30] += np.log(4) * np.tile([1, -1], 15)
    limits = np.r_[np.full(44, 14), 16 if fault == "weak" else 14][:, None]
    if fault == "foreign":
        logs[44] = rng.normal(16, 2, 300)
    X = pd.DataFrame(np.exp(logs) * (logs > limits)).rename(index="run {}".format)
    causes = with_causes(feature_tests, X, y, statistic=statistic, random_state=0)[1]
    assert ("the sample 'run 44'" in causes.get("empty samples", "")) == (fault != "none")
    assert "missed effect" not in causes


def test_two_weak_runs_in_a_small_group_are_both_named():
    logs, y = intensities((40, 8), np.random.default_rng(0))
    limits = np.r_[np.full(46, 14), 15.6, 15.6][:, None]
    X = pd.DataFrame(np.exp(logs) * (logs > limits)).rename(index="run {}".format)
    assert "samples 'run 46', 'run 47'," in with_causes(moderated, X, y)[1]["empty samples"]


@pytest.mark.parametrize(
    ("names", "are_versions"),
    [
        (("Intensity {}", "LFQ intensity {}"), True),
        (("{} Spectral Count", "{} Unique Spectral Count"), True),
        (("Intensity {}", "Intensity {}b"), False),
    ],
)
def test_versions_that_share_only_their_names(names, are_versions):
    X, y = table((6, 6), 40, 0.1)
    X = pd.DataFrame(X, index=[name.format(run) for run in range(6) for name in names])
    assert ("copies" in with_causes(OMNIBUS.test, X, y)[1]) == are_versions
    assert "copies" not in with_causes(OMNIBUS.test, X, y, clusters=np.arange(12) // 2)[1]


def test_three_versions_of_each_run():
    rng = np.random.default_rng(0)
    logs, y = intensities((3, 3), rng)
    is_shared = rng.random((3, 300)) < 0.3
    versions = [np.exp(logs) * np.where(s, rng.uniform(0.5, 1, (6, 300)), 1) for s in is_shared]
    X = pd.DataFrame(np.vstack(versions)).rename(index="Smith, {}".format)
    message = with_causes(OMNIBUS.test, X, np.tile(y, 3))[1]["copies"]
    assert "'Smith, 0' and 'Smith, " in message
    assert not with_causes(OMNIBUS.test, X, np.tile(y, 3), clusters=np.arange(18) % 6)[1]


def test_gaps_that_were_filled_with_one_value_are_no_copies():
    X, y = table((3, 3), 300, 0.5)
    filled = np.where(X > 0, X, np.where(X > 0, X, 99).min(axis=0) / 2)
    assert "copies" not in with_causes(OMNIBUS.test, filled, y)[1]


@pytest.mark.parametrize("ratio", [1, 3])
@pytest.mark.parametrize(("n_estimated", "are_raw"), [(300, False), (550, True)])
def test_estimated_counts_and_their_counts_per_million(ratio, n_estimated, are_raw):
    X, y = counts((6, 6), ratio=ratio, p=800, depth=30_000)
    X = X.astype(float)
    X[:, :n_estimated] *= np.random.default_rng(0).uniform(0.5, 1.1, (12, n_estimated))
    X = X.round(3)
    totals = 1 if are_raw else X.sum(axis=1, keepdims=True) / 1e6
    causes = with_causes(OMNIBUS.test, X / totals, y)[1]
    assert ("depth" in causes) == (ratio > 1)


@pytest.mark.parametrize("run", [OMNIBUS.test, moderated, Rarefier(100).fit])
@pytest.mark.parametrize(
    "name", ["__no_feature", "N_unmapped", "Unassigned_NoFeatures", "unmapped", "X__no_feature"]
)
def test_the_reads_that_a_counting_tool_could_not_assign(name, run):
    X, y = counts((6, 6), p=30)
    X = pd.DataFrame(X + 1).add_prefix("gene").rename(columns={"gene29": name})
    assert name in with_causes(run, X, y)[1]["stray column"]


@pytest.mark.parametrize(("share", "is_harmful"), [(0.02, False), (0.4, True)])
def test_unclassified_reads_count_only_if_they_are_many(share, is_harmful):
    X, y = table((6, 6), 30, 0.1)
    X = pd.DataFrame(X).add_prefix("gene").assign(UNCLASSIFIED=share * X.sum(axis=1))
    assert ("stray column" in with_causes(OMNIBUS.test, X, y)[1]) == is_harmful


def test_a_quarter_of_the_samples_failed():
    X = np.random.default_rng(0).multinomial([300] * 3 + [30_000] * 9, np.full(50, 0.02))
    assert "are 0, 1, 2." in with_causes(Rarefier().fit, X)[1]["shallow samples"]


def through_parquet(column):
    stored = io.BytesIO(pd.DataFrame({"column": column}).to_parquet())
    return pd.read_parquet(stored, dtype_backend="pyarrow")["column"]


@pytest.mark.parametrize(
    "convert",
    [
        through_parquet,
        lambda c: through_parquet(c).to_frame(),
        lambda c: through_parquet(c).array,
        pa.array,
        lambda c: pa.chunked_array([c]),
        lambda c: pa.table({"column": pa.array(c)}),
    ],
)
def test_ordered_categories_from_pyarrow(convert):
    X, y = table((6, 6), 10, 0)
    arm = convert(pd.Categorical.from_codes(y, ["placebo", "drug"], ordered=True))
    assert "log2_fold_change_drug" in moderated(X, arm)
    time = convert(pd.Categorical.from_codes(np.arange(12) % 2, ["pre", "post"], ordered=True))
    assert change_test(X, y, subjects=np.arange(12) // 2, time=time).baseline == "pre"


def test_groups_whose_columns_would_share_a_name():
    X, y = table((6, 6, 6), 10, 0, shift=1)
    usual = with_causes(moderated, X, y)[0]
    found = with_causes(moderated, X, np.array(["control", "high", "se_high"])[y])[0]
    assert len(found) == len(usual)
    assert np.array_equal(found["log2_fold_change_se_high"], usual["log2_fold_change_2"])
    assert np.array_equal(found["log2_fold_change_se_high_"], usual["log2_fold_change_se_1"])


NAMES = {
    "numpy text": pd.Index([np.str_(f"f{j}") for j in range(6)], dtype=object),
    "repeated": ["a", "a", "b", "c", "d", "e"],
    "mixed": ["a", 1, "b", 2, "c", 3],
    "missing": pd.Index(["a", None, "b", "c", "d", "e"], dtype=object),
}


@pytest.mark.filterwarnings("ignore::semimanova.SemimanovaWarning")
@pytest.mark.parametrize("kind", NAMES)
def test_the_selector_checks_the_order_of_any_names(kind):
    X, y = table((8, 8), 6, 0, sd=0.3)
    X[y == 1, 2] *= 30
    frame = pd.DataFrame(X, columns=NAMES[kind])
    selector = SelectByQvalue(0.01, random_state=0).fit(frame, y)
    assert np.array_equal(selector.transform(frame), X[:, [2]])
    with pytest.raises(ValueError, match="feature names should match"):
        selector.transform(frame.iloc[:, ::-1])


def test_an_outlier_in_each_of_two_covariates():
    X, y = table((10, 10), 10, 0.2)
    rng = np.random.default_rng(0)
    metadata = {
        "age": np.r_[999, rng.uniform(20, 60, 19)],
        "bmi": np.r_[rng.uniform(20, 30, 19), 250],
    }
    found = with_causes(term_tests, OMNIBUS, X, {"arm": y == 1, **metadata}, terms="arm")[0]
    assert all(f"has the value {value}" in str(found.notes) for value in (999, 250))


def test_a_term_may_be_named_by_an_integer():
    X, y = table((10, 10), 10, 0.2)
    assert term_tests(OMNIBUS, X, pd.DataFrame(np.c_[y, np.sin(np.arange(20))]), terms=0)[
        "term"
    ].tolist() == [0]


def test_a_few_stray_zeros_get_no_advice_to_rarefy():
    logs, y = intensities((10, 10), np.random.default_rng(0))
    logs[y == 1] += np.log(5)
    logs[y == 1, :10] += 2
    logs[[0, 5, 12], [20, 30, 40]] = -np.inf
    assert not with_causes(moderated, np.exp(logs), y, compositional=True)[1]


@pytest.mark.parametrize(
    ("n_each", "options", "remedies"),
    [(5, {}, ["reference=", "bh"]), (4, {}, ["bh"]), (4, {"reference": 0}, ["bh"]), (3, {}, [])],
)
def test_pairs_get_only_the_advice_that_can_help(n_each, options, remedies):
    X, y = table((n_each,) * 5, 30, 0.1)
    message = with_causes(pairwise_tests, OMNIBUS, X, y, **options)[1]["resolution"]
    assert [remedy for remedy in ("reference=", "bh") if remedy in message] == remedies


def test_a_baseline_that_leaves_too_little_to_compare():
    """Matched pairs, of which no two partners were both seen at the baseline."""
    subjects, time = np.divmod(np.arange(48), 3)
    y, pairs = subjects // 8, subjects % 8
    X = table([48], 30, 0, sd=0.3)[0]
    X[(y == 1) & (time > 0), :3] *= 30

    def causes(rows):
        design = {"subjects": subjects[rows], "time": time[rows], "strata": pairs[rows]}
        return with_causes(change_test, X[rows], y[rows], **design, baseline=0, random_state=0)[1]

    assert "immobile" in causes((time > 0) | (pairs % 2 == y))
    assert "immobile" not in causes((time > 0) | (pairs > 0))


@pytest.mark.parametrize(("n_pairs", "is_out_of_reach"), [(5, True), (6, False)])
def test_an_unpaired_sample_does_not_hide_that_pairs_are_too_few(n_pairs, is_out_of_reach):
    pairs, y = np.divmod(np.arange(2 * n_pairs + 1), 2)
    X = table([len(y)], 30, 0)[0]
    assert ("resolution" in with_causes(moderated, X, y, strata=pairs)[1]) == is_out_of_reach


def test_missed_visits_in_clusters_do_not_hide_a_missed_effect():
    """In each cage of three, one to three subjects were seen at the baseline."""
    subjects, time = np.divmod(np.arange(144), 4)
    cages, y = subjects // 3, subjects // 18
    X = table([144], 30, 0, sd=0.1)[0]
    X[(y == 1) & (time > 0), 0] *= 30
    rows = (time > 0) | (subjects % 3 <= cages % 3)
    design = {"subjects": subjects[rows], "time": time[rows], "clusters": cages[rows]}
    with mock.patch("semimanova._change.findings.warn_if_missed") as look:
        with_causes(change_test, X[rows], y[rows], **design, random_state=0)
    study, ratios = look.call_args.args[:2]
    by_cage = study.units.average(ratios.values[:, [0]].toarray())
    np.testing.assert_allclose(np.abs(by_cage), np.log(30) / 2, atol=0.4)


def test_a_plain_fit_does_not_speak_of_a_test():
    X = table((20,), 30, 0.1)[0]
    X[0] = 0
    assert "tested" not in with_causes(SemicontinuousGaussian().fit, X)[1]["empty samples"]


@pytest.mark.parametrize("spread", [0.3, 0.6])
def test_reads_of_ordinary_uneven_depth_get_no_advice_to_drop_samples(spread):
    rng = np.random.default_rng(0)
    n_advised = 0
    for _ in range(20):
        X = rng.multinomial(rng.lognormal(9, spread, 40).astype(int), np.ones(9) / 9)
        n_advised += (
            "shallow samples" in with_causes(moderated, X, np.arange(40) % 2, reads=True)[1]
        )
    assert n_advised <= 2


def test_calls_in_threads_leave_the_warning_filters_alone():
    """``catch_warnings`` swaps the filters of the whole process, so threads can mix them up."""
    X, y = table((6, 6), 20, 0.2)
    calls = [OMNIBUS.test, moderated, SemicontinuousGaussian().fit, spread_test]
    for call in calls:  # imports may change the filters
        call(X, y)
    with (
        mock.patch.object(warnings.catch_warnings, "__enter__") as swap,
        ThreadPoolExecutor(4) as pool,
    ):
        list(pool.map(lambda call: call(X, y), calls))
    assert not swap.called


def visits_of(time, **options):
    X, y = table((6, 6), 10, 0)
    result = change_test(X, y, subjects=np.arange(12) // 2, time=time, **options)
    return result.baseline, *map(str, result.visits["visit"])


def test_times_keep_the_names_that_they_were_given():
    single = np.tile(np.float32([0.1, 0.2]), 6)
    for time in single, pd.Series(single), pl.Series(single):
        assert visits_of(time) == ("0.1", "0.2")
        assert (
            visits_of(time, baseline=0.2) == visits_of(time, baseline=single[1]) == ("0.2", "0.1")
        )
    stamps = ["2024-01-09T08:00:00Z", "2024-01-10T08:00:00+01:00"]
    assert visits_of(stamps * 6) == tuple(stamps)
    days = pl.Series(["2024-01-09", "2024-01-10"] * 6).str.to_datetime(time_zone="Asia/Tokyo")
    assert [name[:10] for name in visits_of(days)] == ["2024-01-09", "2024-01-10"]
    assert visits_of(days, baseline=days[1])[0].startswith("2024-01-10")
