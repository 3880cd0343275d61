import numpy as np
import pandas as pd
import polars as pl
import pytest
from scipy import sparse
from sklearn.datasets import load_digits

from semimanova import SemicontinuousGaussian
from semimanova.testing import assert_no_drift

from ..cautions import warns
from ..tables import frame

X = frame((200,), p=20)[0]
REFERENCE, NEW = X[:140], X[140:]
NOISE = np.random.default_rng(1).lognormal(0, 8, 60)


def test_columns_are_matched_by_name():
    result = assert_no_drift(REFERENCE, NEW)
    assert (result.statistic_name, result.group_sizes) == ("omnibus", {"reference": 140, "new": 60})
    assert assert_no_drift(REFERENCE, NEW.iloc[:, ::-1]) == result
    assert assert_no_drift(pl.DataFrame(REFERENCE.to_dict("list")), NEW.iloc[:, ::-1]) == result
    assert assert_no_drift(sparse.csr_array(REFERENCE), NEW.to_numpy().tolist()) == result
    assert "by position" in assert_no_drift(REFERENCE, NEW.to_numpy()).notes[0]


@pytest.mark.parametrize(
    ("changed", "words"),
    [
        (0, "dead; present in 0.0% of rows, against"),
        (NEW.f3 * 1000, r"higher values \(\S+ times\)"),
        (NEW.f3 / 1000, "lower values"),
        (REFERENCE.f3[REFERENCE.f3 > 0].median() * (NEW.f3 > 0), "stuck at"),
        (7.5, "stuck at 7.5; present in 100.0%"),
        (NEW.f3 * np.where(NOISE > 1, 6, 1 / 6), "noisier"),
        (NEW.f3 * NOISE, r"far larger in \d+ rows"),
    ],
)
def test_a_failure_names_the_feature_and_the_change(changed, words):
    message = f"has drifted: p = .*\nKind of change: .*\nColumns that stand out.*\n  'f3': {words}"
    with pytest.raises(AssertionError, match=message):
        assert_no_drift(REFERENCE, NEW.assign(f3=changed).iloc[:, ::-1])


@pytest.mark.allows("depth")
def test_broken_correlations_in_a_real_table():
    rng = np.random.default_rng(0)
    digits = rng.permutation(load_digits().data)
    with pytest.raises(AssertionError, match=r"changed correlations"):
        assert_no_drift(digits[:140], rng.permuted(digits[140:200], axis=0))


@pytest.mark.allows("depth")
@pytest.mark.parametrize("factor", [3, 10, 1000])
def test_a_change_of_unit_is_named_however_large(factor):
    for rows in np.random.default_rng(0).permutation(load_digits().data)[:600].reshape(3, 200, -1):
        with pytest.raises(AssertionError, match="Kind of change: larger or smaller values"):
            assert_no_drift(rows[:140], factor * rows[140:])


@pytest.mark.parametrize("statistic", ["likelihood_ratio", "adaptive"])
def test_other_statistics_name_the_features_too(statistic):
    with pytest.raises(AssertionError, match=r"'f3': (higher|far larger)"):
        assert_no_drift(X[:20], X[20:40].assign(f3=1e4 * X.f3), statistic=statistic)


def test_an_empty_batch_has_drifted_and_logs_are_accepted():
    with pytest.raises(AssertionError, match="dead"):
        assert_no_drift(REFERENCE, 0 * NEW)
    logs = np.log(X.where(X > 0, 1))
    found = assert_no_drift(logs[:140], logs[140:], log_transform=False)
    assert found.pvalue == assert_no_drift(REFERENCE, NEW).pvalue


@pytest.mark.parametrize(
    ("reference", "new", "message"),
    [
        (REFERENCE, NEW.rename(columns={"f1": "g"}), "Only in reference: 'f1'. Only in new: 'g'"),
        (REFERENCE, NEW.rename(columns=str.upper), "differ only in case"),
        (pd.DataFrame(X.values), pd.DataFrame(NEW.values).rename(columns=str), "text on one side"),
        (REFERENCE, NEW.to_numpy().T, "20 columns and new has 60"),
        (REFERENCE[["f1", "f1", "f2"]], NEW[["f2", "f1", "f1"]], "names that repeat"),
        (REFERENCE[:4], NEW[:4], "cannot reach alpha=0.01"),
        (REFERENCE.assign(id=range(140)), NEW.assign(id=range(140, 200)), "an ID"),
    ],
)
def test_bad_input(reference, new, message):
    with pytest.raises(ValueError, match=message):
        assert_no_drift(reference, new)


def test_options_and_tables_are_checked_as_in_a_test():
    model = SemicontinuousGaussian(pd.Series(9.0, X.columns[::-1]))
    with pytest.raises(ValueError, match="index of penalty"):
        assert_no_drift(REFERENCE, NEW, statistic="likelihood_ratio", estimator=model)
    with pytest.raises(ValueError, match=r"With new as X: X contains NaN.*'s140'.*'f1'"):
        assert_no_drift(REFERENCE, NEW.assign(f1=np.nan), statistic="omnibus")
    with pytest.raises(ValueError, match="target_type must be"):
        assert_no_drift(REFERENCE, NEW, target_type="continuous")
    with warns("total"):
        assert_no_drift(*(part.assign(Total=part.sum(axis=1)) for part in (REFERENCE, NEW)))


def test_a_blank_column_name_matches_itself():
    tables = [part.set_axis([np.nan, *range(19)], axis=1) for part in (REFERENCE, NEW)]
    assert assert_no_drift(*tables) == assert_no_drift(REFERENCE, NEW)
