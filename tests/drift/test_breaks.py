"""Grave faults, tolerances, and what must not count as drift."""

import io
import re

import numpy as np
import pandas as pd
import polars as pl
import pytest
from scipy import sparse, stats

from semimanova import drift_test
from semimanova._drift.breaks import far_beyond
from semimanova._drift.evidence import log_chance_of_none, signed_root

from .tables import houses

pytestmark = pytest.mark.filterwarnings("ignore::semimanova.SemimanovaWarning")
QUICK = {"alpha": 0.1, "n_permutations": 99}
NO_DAY = QUICK | {"ignore": "day"}


def sales(n_days, seed):
    table, rng = houses(n := 150 * n_days, seed, n_days=n_days), np.random.default_rng(seed)
    return table.assign(
        refund=(rng.random(n) < 0.015) * rng.lognormal(3, 1, n),
        is_fraud=rng.random(n) < 0.015,
        postcode=np.char.mod("P%03d", rng.integers(1000, size=n)),
        version=20240103,
    )


OLD, NEW = sales(20, 0), sales(7, 1)
GRAVE = {
    "refund larger": ({"refund": NEW.refund * 1000}, r"higher values \(\S+ times\).* where not 0"),
    "refund smaller": ({"refund": NEW.refund / 1000}, "lower values"),
    "refund negated": ({"refund": -NEW.refund}, "lower, with a median of -|positive in 0.0%"),
    "cents": ({"price": 100 * NEW.price}, r"higher values \((9\d\.?\d?|10\d) times\)"),
    "flag": ({"is_fraud": False}, r"true \(1\) in 0.0% of rows, against [01]\.\d%"),
    "category": ({"district": NEW.district.replace("south", "north")}, "'south' in 0.0%"),
    "code": ({"rooms": NEW.rooms.clip(upper=4)}, "5 in 0.0% of rows"),
    "postcodes": (
        {"postcode": NEW.postcode.map(lambda code: f"P{int(code[1:]) % 500:03d}")},
        r"5\d\d categories are gone",
    ),
    "ten wild": ({"price": NEW.price * 1e6 ** (NEW.index < 10)}, "far larger in 10 rows"),
    "one absurd": ({"price": NEW.price * 1e6 ** (NEW.index < 1)}, "far larger in 1 row"),
    "one infinite": ({"price": NEW.price.mask(NEW.index < 1, np.inf)}, "1 row, up to inf"),
    "stray code": ({"income": NEW.income.mask(NEW.index % 100 == 0, -999)}, "negative in 1.0%"),
    "stray code among negatives": (
        {"balance": NEW.balance.mask(NEW.index % 100 == 0, -999)},
        "far lower in 11 rows, down to -999",
    ),
    "emptied": ({"income": np.nan}, "missing in 100.0% of rows"),
    "shuffled": ({"price": NEW.price.to_numpy()[::-1]}, "no longer follows (size|district) and"),
    "kind": ({"rooms": NEW.rooms.astype(str)}, "text .* in the new batch, against numbers"),
}


@pytest.mark.parametrize("design", [{"ignore": "day"}, {"clusters": "day"}], ids=str)
@pytest.mark.parametrize("fault", GRAVE)
def test_a_break_fails_whatever_the_tolerance(fault, design):
    change, words = GRAVE[fault]
    result = drift_test(OLD, NEW.assign(**change), tolerance=1, **design, **QUICK)
    assert result.drifted
    assert result.columns["column"][result.columns["is_break"]].tolist() == [*change]
    assert re.search(words, result.breaks[0])


@pytest.mark.parametrize(
    ("column", "spoilt", "words"),
    [
        ("price", np.nan, "missing in 100.0% of rows, against 0.0%"),
        ("price", NEW.price.mask(NEW.index % 2 == 0), "missing in 50.0% of rows, against 0.0%"),
        ("price", 0, "stuck at 0"),
        ("price", -999, "stuck at -999"),
        ("price", np.inf, "exactly inf in 100.0% of rows, against 0.0%"),
        ("price", NEW.price * 10, r"higher values \((9\.\d+|10\.?\d*) times\), .*"),
        ("price", NEW.price * 1000, r"higher values \(\S+ times\), .*"),
        ("price", -NEW.price, "lower, with a median of -.*"),
        ("income", NEW.income / 10, r"lower values \(0\.(1|09)\d* times\), .*"),
        ("balance", NEW.balance / 1000, r"lower values \(0\.00\d+ times\), .* in size"),
        ("district", NEW.district.str.upper(), "new categories .* in 100.0% of rows"),
    ],
    ids=range(11),
)
def test_one_spoilt_day_is_a_break_even_where_no_p_value_could_show_it(column, spoilt, words):
    new = NEW.assign(**{column: NEW[column].mask(NEW.day == 6, spoilt)})
    with pytest.raises(ValueError, match="cannot reach"):
        drift_test(OLD, new[new.day == 5], clusters="day")
    assert drift_test(OLD, new[new.day == 6], clusters="day").drifted
    result = drift_test(OLD, new, clusters="day", tolerance=0.5, **QUICK)
    (found,) = result.breaks
    assert re.fullmatch(f"{column}: in 1 of the 7 new clusters, {words}", found)
    assert result.drifted


def test_a_few_refunds_in_another_unit_are_a_break():
    new = NEW[: np.flatnonzero(NEW.refund)[5]]
    assert drift_test(OLD, new.assign(refund=1000 * new.refund), tolerance=0.5, **NO_DAY).breaks


def test_a_scattered_share_of_missing_values_is_left_to_the_tolerance():
    rng = np.random.default_rng(0)
    for design in [{"ignore": "day"}, {"clusters": "day"}] * 5:
        new = houses(200, 1, n_days=7)
        new["income"] = new.income.mask(rng.random(200) < 0.08)
        assert not drift_test(houses(600, 0, n_days=20), new, **design, **QUICK).breaks


@pytest.mark.parametrize("n_days", [3, 5])
def test_a_short_reference_is_enough_for_a_grave_fault(n_days):
    old, new = OLD[OLD.day < n_days], NEW[NEW.day < 3]
    for column, spoilt in [
        ("balance", np.nan),
        ("price", 100 * new.price),
        ("size", 1e-2 * new["size"]),
    ]:
        broken = new.assign(**{column: new[column].mask(new.day == 2, spoilt)})
        assert drift_test(old, broken, clusters="day", **QUICK).breaks[0].startswith(column)


def test_a_small_reference_has_not_seen_the_rare_values_of_a_large_batch():
    rng = np.random.default_rng(0)
    counts = rng.negative_binomial(0.1, 0.3, (3030, 60))
    amounts = rng.lognormal(3, 1, (3030, 5)) * np.where(rng.random((3030, 5)) < 0.005, -1, 1)
    ratios = np.where(rng.random((3030, 3)) < 0.002, np.inf, 1)
    for table in counts, np.c_[amounts, ratios], rng.integers(10, size=(3030, 3)):
        result = drift_test(table[:30], table[30:], **QUICK)
        assert not result.breaks
        assert "sent twice" not in str(result.notes)


def test_rare_counts_that_tie_in_the_reference_are_no_break():
    rng = np.random.default_rng(0)
    X = (rng.random((120, 2000)) < 0.08) * np.ceil(rng.pareto(0.7, (120, 2000)))
    for _ in range(3):
        X = rng.permutation(X)
        assert not drift_test(X[:80], X[80:], **QUICK).breaks


def test_a_category_that_chance_took_to_the_reference_is_not_gone():
    rng = np.random.default_rng(0)
    for _ in range(8):
        shops = pd.DataFrame(np.char.mod("shop %d", rng.integers(300, size=(2000, 25))))
        assert not drift_test(shops[:1000], shops[1000:], **QUICK).breaks


def test_an_exact_relation_holds_in_a_small_batch():
    rng = np.random.default_rng(0)
    for _ in range(20):
        kind = rng.choice(6, 1030, p=[0.3, 0.3, 0.15, 0.1, 0.08, 0.07])
        table = pd.DataFrame({"kind": np.char.mod("kind %d", kind), "code": kind * 5 % 6})
        result = drift_test(table[:1000], table[1000:], **QUICK)
        assert result.columns["adjusted_pvalue"].min() > 1e-6
        assert not result.breaks


def test_a_few_heavy_tailed_rows_are_no_break():
    rng = np.random.default_rng(0)
    for n_reference, share_present in [(4, 1), (12, 1), (30, 0.1)]:
        shape = n_reference + 30, 150
        X = rng.lognormal(0, 3, shape) * (rng.random(shape) < share_present)
        assert not drift_test(X[:n_reference], X[n_reference:], **QUICK).breaks


def test_two_stray_codes_among_small_numbers():
    old, new = (np.log(table[["size", "day"]] + 1) for table in (OLD[:800], NEW[:200]))
    new.loc[[3, 8], "size"] = -999
    assert "size: far lower in 2 rows" in drift_test(old, new, **QUICK).breaks[0]


def test_a_trivial_change_is_not_described_as_a_fault():
    new = NEW.assign(income=NEW.income + 2500, price=np.nan)
    result = drift_test(OLD, new, tolerance=0.2, **NO_DAY)
    assert "income: within the tolerance, with a move of " in result.message
    assert "income: higher" in drift_test(OLD, new, **NO_DAY).message


@pytest.mark.parametrize("columns", [list(NEW), ["size", "price"]], ids=["tabular", "omnibus"])
def test_rows_that_were_sent_twice_get_a_note(columns):
    def notes(new):
        return " ".join(drift_test(OLD[columns], new[columns], **QUICK).notes)

    assert "30 of the 1,080 new rows repeat another new row" in notes(pd.concat([NEW, NEW[:30]]))
    assert "repeat a row of the reference" in notes(pd.concat([NEW, OLD[-30:]]))
    assert "repeat" not in notes(NEW)


def test_rows_that_repeat_by_their_nature_get_no_note():
    few = ["rooms", "district", "garden", "region"]
    assert drift_test(OLD[few], NEW[few], **QUICK).notes == ()
    assert drift_test(NEW[few][:40], OLD[few], **QUICK).notes == ()


@pytest.mark.parametrize("design", [{"ignore": "day"}, {"clusters": "day"}], ids=str)
def test_thousands_of_categories_from_one_distribution_are_no_break(design):
    rng = np.random.default_rng(0)
    weights = rng.gamma(1, size=3000)
    for _ in range(5):
        codes = {
            "aircraft": rng.choice(3000, 3150, p=weights / weights.sum()),
            "shop": rng.integers(300, size=3150),
        }
        table = pd.DataFrame(codes).astype(str).radd("N").assign(day=np.arange(3150) // 90)
        result = drift_test(table[:2520], table[2520:], **design, **QUICK)
        assert not result.breaks
        assert result.test.effect_size["largest move"] < 0.15


def test_rain_that_is_zero_for_whole_days_seldom_breaks():
    rng, day, n_broken = np.random.default_rng(0), np.arange(35).repeat(24), 0
    for share_wet in [0.1, 0.5] * 30:
        by_day = (rng.random(35) < share_wet) * rng.lognormal(size=35)
        table = pd.DataFrame({"day": day, "rain": by_day[day] * rng.lognormal(0, 0.5, len(day))})
        n_broken += bool(
            drift_test(table[day < 28], table[day >= 28], clusters="day", **QUICK).breaks
        )
    assert n_broken <= 1


@pytest.mark.parametrize(("n_usual", "n_judged"), [(28, 7), (5, 1), (200, 1000)])
def test_exponential_tails_lie_far_beyond_within_five_times_the_stated_chance(n_usual, n_judged):
    draws = np.random.default_rng(0).exponential(size=(4000, n_usual + n_judged))
    rate = np.mean([far_beyond(x[:n_usual], x[n_usual:], 0, 0.01, np.inf).any() for x in draws])
    assert 0.01 / 5 <= rate <= 0.01 * 5


def test_the_dictionaries_of_pyarrow_hold_the_same_codes():
    old, new = (t[["size"]].assign(kind=t.rooms.astype(str).astype("category")) for t in (OLD, NEW))
    old = pd.read_parquet(io.BytesIO(old.to_parquet()), dtype_backend="pyarrow")
    assert not drift_test(old, TRIPS["csv"](new), **QUICK).breaks


def test_one_of_many_codes_is_gone():
    old, new = (t[["size"]].assign(store=t.index % 20, debt=-t.income) for t in (OLD, NEW))
    assert (
        drift_test(old, new[new.store != 7], tolerance=0.1, **QUICK).breaks[0].startswith("store")
    )
    assert not drift_test(old, new[new.store != 0], tolerance=0.1, **QUICK).drifted


def test_a_change_that_the_statistic_cannot_see_does_not_pass():
    old, new = (own[["size", "price"]] for own in (OLD, NEW))
    result = drift_test(old, new.round({"size": 0}), statistic="adaptive")
    assert result.pvalue > 0.01
    assert "has plainly changed, although p = " in result.message
    assert "'size': rounded to whole numbers" in result.message
    assert not drift_test(old, new.round({"size": 0}), statistic="adaptive", tolerance=0.1).drifted


@pytest.mark.parametrize("filler", [np.nan, 0])
def test_a_few_spoilt_rows_move_a_column_by_their_share(filler):
    old, new = (own.round({"price": 0}) for own in (OLD, NEW))
    new = new.assign(price=new.price.mask(new.index < 15, filler))
    result = drift_test(old, new, tolerance=0.02, ignore="day")
    assert (result.columns["column"][0], result.drifted) == ("price", False)
    assert result.columns["move"][0] == pytest.approx(15 / len(new), abs=0.005)


def test_a_constant_integer_that_changes():
    result = drift_test(OLD, NEW.assign(version=20240104), tolerance=0.05, **NO_DAY)
    assert result.drifted
    assert "stuck" not in result.message
    assert "version: always 20,240,104, against 20,240,103" in result.message


def test_the_values_beside_a_dominant_one_are_compared_among_themselves():
    assert drift_test(OLD, NEW, **NO_DAY).pvalue > 0.1
    result = drift_test(OLD, NEW.assign(refund=NEW.refund * 15), **NO_DAY)
    assert result.pvalue <= 0.1
    assert result.columns["column"][0] == "refund"


def test_a_shuffled_column_among_non_negative_numbers():
    old, new = (own[["size", "price", "rooms", "income"]].abs() for own in (OLD, NEW))
    old, new = (own.assign(tax=own.price * (1 + own.income / 1e5)) for own in (old, new))
    result = drift_test(old, new.assign(price=new.price.to_numpy()[::-1]), **QUICK)
    assert result.test.statistic_name == "omnibus"
    assert [words.partition(" follows")[0] for words in result.breaks] == ["price: no longer"]


def test_two_faults_are_both_named_and_no_sound_column_is():
    new = NEW.assign(price=NEW.price.to_numpy()[::-1], income=NEW.income + 5000)
    columns = drift_test(OLD, new, **NO_DAY).columns
    assert columns["column"][columns["change"] != ""].tolist() == ["price", "income"]
    for size in (2 * NEW["size"], NEW["size"].mask(NEW.index % 3 == 0)):
        columns = drift_test(OLD, NEW.assign(size=size), **NO_DAY).columns
        assert columns["column"][columns["change"] != ""].tolist() == ["size"]


def test_the_calendar_and_bursts_are_no_breaks():
    old = OLD.assign(month="March", is_holiday=OLD.day == 3, agent=np.where(OLD.day < 9, "a", "b"))
    old.loc[old.index % 7 == 0, "agent"] = "c"
    new = NEW.assign(month="April", is_holiday=False, agent=np.where(NEW.index % 7 > 0, "b", "c"))
    assert drift_test(old, new, clusters="day", **QUICK).breaks == ()


@pytest.mark.slow
@pytest.mark.parametrize("n_new", [30, 300])
def test_sound_batches_have_no_breaks_and_few_columns_that_stand_out(n_new):
    n_broken, smallest = 0, []
    for seed in range(60):
        rng, n = np.random.default_rng(seed), 300 + n_new
        table = houses(n, seed).assign(
            heavy=rng.pareto(0.5, n), rare=(rng.random(n) < 0.05) * rng.lognormal(0, 3, n)
        )
        result = drift_test(table[:300], table[300:], alpha=0.5, n_permutations=19)
        n_broken += bool(result.breaks)
        smallest.append(result.columns["adjusted_pvalue"].min())
    assert n_broken <= 1
    assert np.mean(np.array(smallest) <= 0.05) <= 0.12


def test_only_the_columns_that_stand_out_count_against_a_tolerance():
    new = NEW.assign(income=NEW.income.mask(NEW.index < 15))
    result = drift_test(OLD, new, tolerance=0.03, ignore=["postcode", "day"])
    assert result.pvalue <= 0.01
    assert not result.drifted
    assert result.columns["move"][0] == pytest.approx(15 / len(NEW))
    assert result.columns["move"][1:].max() > 0.03


def test_a_tolerance_for_each_column():
    new, options = NEW.assign(income=NEW.income + 3000), {"ignore": "day", **QUICK}
    assert not drift_test(OLD, new, tolerance={"income": 0.2}, **options).drifted
    for tolerance in ({"income": 0.05}, {"price": 0.2}):
        assert drift_test(OLD, new, tolerance=tolerance, **options).drifted
    with pytest.raises(ValueError, match=r"for 'Income'.*'size', 'district'.*'version'.*in case"):
        drift_test(OLD, new, tolerance={"Income": 0.2})
    with pytest.raises(ValueError, match=r"tolerance\['income'\] must be a share"):
        drift_test(OLD, new, tolerance={"income": 20})


def test_a_tolerance_excuses_a_trivial_rise_in_spread_but_not_many_slight_shifts():
    logs = np.random.default_rng(0).normal(size=(6000, 30))
    wider = drift_test(np.exp(logs[:3000]), np.exp(1.04 * logs[3000:]), tolerance=0.05, **QUICK)
    assert (wider.pvalue <= 0.1, wider.drifted) == (True, False)
    assert drift_test(np.exp(logs[:60]), np.exp(logs[60:90] + 0.5), tolerance=0.02, **QUICK).drifted


def test_a_wide_table_gets_a_verdict_and_the_true_move_of_every_column():
    rng = np.random.default_rng(0)
    X = rng.poisson(0.7, (120, 2100)) * rng.lognormal(size=2100)
    X[80:, -1], X[:80, -1] = 0, 1 + (np.arange(80) % 5) * (np.arange(80) % 2)
    X[80:, 7] += 5
    result = drift_test(sparse.csr_array(X[:80]), X[80:], tolerance=0.05, **QUICK)
    assert result.drifted
    assert set(result.columns["column"][:2]) == {7, 2099}
    for column, move in list(zip(result.columns["column"], result.columns["move"], strict=True))[
        ::70
    ]:
        expected = stats.ks_2samp(X[:80, column], X[80:, column], method="asymp").statistic
        assert move == pytest.approx(expected)


def in_polars(table):
    return pl.DataFrame(table.to_dict("list"))


TRIPS = {
    "csv": lambda t: pd.read_csv(io.StringIO(t.to_csv(index=False))),
    "json": lambda t: pd.read_json(io.StringIO(t.to_json())),
    "polars csv": lambda t: pl.read_csv(in_polars(t).write_csv().encode()),
    "polars json": lambda t: pl.read_json(in_polars(t).write_json().encode()),
    "single, then csv": lambda t: TRIPS["csv"](t.astype("float32")),
    "half": lambda t: t.astype("float16"),
}


@pytest.mark.parametrize("scale", [stats.zscore, lambda counts: counts / 7], ids=["z", "omnibus"])
@pytest.mark.parametrize("trip", TRIPS)
def test_a_trip_through_a_file_is_no_drift(trip, scale):
    counts = np.random.default_rng(0).poisson([0.05, 1, 3, 30, 300], (900, 5))
    table = pd.DataFrame(scale(counts)).add_prefix("x")
    assert drift_test(table[:600], table[600:], **QUICK).pvalue > 0.2
    assert not drift_test(table[:600], TRIPS[trip](table[600:]), **QUICK).drifted
    assert not drift_test(TRIPS[trip](table[:600]), table[600:], **QUICK).drifted


def test_codes_that_a_file_turned_into_numbers_are_the_same_codes():
    old, new = (
        t[["size"]].assign(
            zip=t.rooms.map("{:05d}".format), kind=t.day.mod(2).astype(str).astype("category")
        )
        for t in (OLD, NEW)
    )
    old = old.assign(grade=OLD.rooms.astype(str).mask(OLD.index < 3, "other"))
    assert not drift_test(old, TRIPS["csv"](new.assign(grade=NEW.rooms)), **QUICK).breaks


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda x: x + 5, "higher, with a median of 2,015, against 2,010"),
        (
            lambda x: x * 1000.0,
            "higher values (1,000 times), with a median of 2,010,000, against 2,010",
        ),
    ],
)
def test_a_change_is_told_in_the_columns_units(change, words):
    years = pd.Series(np.resize(np.arange(2000, 2021), 2100), name="year")
    assert drift_test(years, change(years), **QUICK).columns["change"][0].startswith(words)


def test_the_chance_of_a_loss_is_hypergeometric():
    marked = np.arange(0, 101, 5)
    expected = stats.hypergeom.logpmf(0, 100, marked, 30)
    np.testing.assert_allclose(log_chance_of_none(100, marked, 30), expected, atol=1e-9)


def test_a_sum_that_few_rows_carry_gets_a_smaller_deviate():
    is_new, normal = np.arange(1000) < 100, stats.norm.ppf(np.linspace(0.001, 0.999, 1000))
    values = np.random.default_rng(0).permutation(normal) + 0.3 * is_new
    z = np.corrcoef(values, is_new)[0, 1] * 1000**0.5
    assert signed_root(values, is_new) == pytest.approx(z, rel=0.05)
    # Three marked rows all lie in a tenth of the rows once in 1,000 times, though z is 5.2.
    root = signed_root(1.0 * (np.arange(1000) < 3), is_new)
    assert 2e-4 < stats.norm.sf(root) < 5e-3
