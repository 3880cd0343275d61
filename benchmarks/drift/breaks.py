"""The drift check's breaks: grave faults in real tables, false alarms, and trips through files."""

import io

import numpy as np
import pandas as pd
import polars as pl

from semimanova import drift_test

from ..common import real_studies
from ..common.simulation import ALPHA, grid, report, run_part
from .mixed_tables import (
    DAYS,
    FURTHER_TABLES,
    HELD_OUT_TABLES,
    TABLES,
    dated,
    five_weeks,
    load,
    rows_of,
)

N_REFERENCE, N_NEW, ROWS_A_DAY = 1900, 1000, 100
GRAVE = [
    "sparse column 1,000 times larger",
    "shuffled column of numbers",
    "missing on the last day",
    "flag never set",
    "refunds negated",
    "half of the postcodes gone",
    "ten amounts a million times larger",
    "constant integer changed",
]
IN_A_WEEK = [
    "last day 10 times larger",
    "last day 60 times larger",
    "last day negated",
    "last day half missing",
    "1% are -999",
    "1% are infinite",
]
ADDED_COLUMNS = ["none", "long tails", "heavy tails", "zero for whole days"]
DESIGNS = {"rows": {"ignore": "date"}, "clusters": {"clusters": "date"}}
QUICK = {"alpha": 0.5, "n_permutations": 19}  # breaks do not depend on these


def amounts(table):
    """The columns of numbers that are mostly positive, and take many values."""
    numbers = table.select_dtypes("number")
    usable = numbers.columns[((numbers > 0).mean() > 0.5) & (numbers.nunique() > 10)]
    return usable if len(usable) else numbers.columns[[numbers.nunique().argmax()]]


def related_numbers(table, rng):
    """The non-negative numbers, and one of them. No check can see a shuffle in a column that
    follows no other, so it is one whose ranks the others explain with a correlation of 0.5."""
    numbers = table.select_dtypes("number")
    numbers = numbers.fillna(numbers.median())
    numbers = numbers.loc[:, (numbers >= 0).all() & (numbers.nunique() > 1)]
    inverse = np.linalg.inv(numbers.corr("spearman") + 1e-6 * np.eye(numbers.shape[1]))
    explained = 1 - 1 / inverse.diagonal()
    is_usable = (explained >= 0.25) & (numbers.apply(lambda c: c.value_counts(True).max()) < 0.9)
    if not is_usable.any():  # so that no table is left out
        column = numbers.columns[numbers.nunique().argmax()]
        noisy = numbers[column].rank() + rng.normal(0, 0.3 * len(numbers), len(numbers))
        return numbers.assign(score=noisy - noisy.min()), "score"
    return numbers, rng.choice(numbers.columns[is_usable])


def with_grave_fault(name, fault, rng):
    table, n = rows_of(name, N_REFERENCE + N_NEW, rng), N_REFERENCE + N_NEW
    is_new, is_rare, column = np.arange(n) >= N_REFERENCE, rng.random(n) < 0.015, "added"
    refunds = is_rare * rng.lognormal(3, 1, n).round(2)
    if fault == "sparse column 1,000 times larger":
        values = refunds * 1000**is_new
    elif fault == "refunds negated":
        values = refunds * (-1) ** is_new
    elif fault == "flag never set":
        values = is_rare & ~is_new
    elif fault == "half of the postcodes gone":
        values = np.char.mod("P%03d", rng.integers(np.where(is_new, 500, 1000)))
    elif fault == "constant integer changed":
        values = 20240103 + is_new
    elif fault == "shuffled column of numbers":
        table, column = related_numbers(table, rng)
        values = np.r_[table[column][~is_new], rng.permutation(table[column][is_new])]
    else:
        values = table[column := rng.choice(amounts(table))].to_numpy(float, copy=True)
        if fault == "missing on the last day":
            values[-ROWS_A_DAY:] = np.nan
        else:
            values[rng.permutation(np.flatnonzero(is_new & (values > 0)))[:10]] *= 1e6
    table = table.assign(**{column: values}, date=np.arange(n) // ROWS_A_DAY)
    return table[~is_new], table[is_new], column


def spoilt_week(table, fault, rng):
    """``table`` has 35 days, of which the last seven are new."""
    column = rng.choice(amounts(table.drop(columns=["date", "day", "month"], errors="ignore")))
    values = table[column].to_numpy(float, copy=True)
    is_new = table.date.to_numpy() >= 28
    last_day = np.flatnonzero(table.date == 34)
    one_in_100 = rng.choice(np.flatnonzero(is_new), -(-is_new.sum() // 100), replace=False)
    if fault == "last day half missing":
        values[rng.permutation(last_day)[::2]] = np.nan
    elif fault.startswith("last day"):
        values[last_day] *= -1 if "negated" in fault else int(fault.split()[2])
    else:
        values[one_in_100] = -999 if "999" in fault else np.inf
    table = table.assign(**{column: values})
    return table[~is_new], table[is_new], column


def random_weeks(name, rng):
    """Random rows, with 140 to a day if the table has enough."""
    rows_a_day = min(len(load(name)) // 35, 140)
    return rows_of(name, 35 * rows_a_day, rng).assign(date=np.arange(35).repeat(rows_a_day))


def catches(reference, new, column, rng, designs=DESIGNS):
    """With a tolerance of 0.05, which can only excuse: without it, no fewer are caught.

    A fault is caught if the check fails and its column stands out.
    """
    outcome = {}
    for name, design in designs.items():
        result = drift_test(reference, new, **design, tolerance=0.05, **QUICK)
        if not result.breaks:
            result = drift_test(reference, new, **design, tolerance=0.05, random_state=rng)
        place = result.columns["column"].tolist().index(column)
        outcome[f"caught_{name}"] = result.drifted and result.columns["change"][place] != ""
        outcome[f"broken_{name}"] = result.columns["is_break"][place]
    return outcome


def grave(scenario, rng):
    name, fault = scenario["table"], scenario["fault"]
    if fault in GRAVE:
        return catches(*with_grave_fault(name, fault, rng), rng)
    return catches(*spoilt_week(random_weeks(name, rng), fault, rng), rng)


def real_weeks(scenario, rng):
    """The same faults in 35 consecutive real days, which are passed as clusters."""
    name = scenario["table"]
    table = five_weeks(name, rng.integers(dated(name).date.max() - 33) + np.arange(35))
    tables = spoilt_week(table, scenario["fault"], rng)
    return catches(*tables, rng, {"clusters": DESIGNS["clusters"]})


def alarms(result):
    """``any_break`` also counts a column whose adjusted p-value is under one in a million."""
    smallest = result.columns["adjusted_pvalue"].min()
    return {
        "any_break": bool(result.breaks) or smallest <= 1e-6,
        "any_column": smallest <= ALPHA,
        "copies": any("sent twice" in note for note in result.notes),
    }


def added_columns(kind, date, rng):
    n = len(date)
    if kind == "long tails":
        weights = {
            "shop": np.ones(300),
            "word": 1 / np.arange(1, 5001),
            "aircraft": rng.gamma(1, size=3000),
        }
        drawn = {k: rng.choice(len(w), n, p=w / w.sum()) for k, w in weights.items()}
        return {f"added_{k}": np.char.mod("level %d", codes) for k, codes in drawn.items()}
    if kind == "heavy tails":
        return {
            "pareto": rng.pareto(0.5, n),
            "lognormal": rng.lognormal(0, 4, n),
            "cauchy": rng.standard_cauchy(n),
            "sparse": (rng.random(n) < 0.05) * rng.lognormal(0, 3, n),
        }
    if kind == "zero for whole days":  # as rain is: a wet day has an amount of its own
        by_day = (rng.random((3, 35)) < [[0.1], [0.4], [0.8]]) * rng.lognormal(0, 1, (3, 35))
        rain = (by_day[:, date] * rng.lognormal(0, 0.5, (3, n))).round(2)
        return {"seldom": rain[0], "often": rain[1] * (rng.random(n) < 0.5), "mostly": rain[2]}
    return {}


def sound(scenario, rng):
    """Random rows: 1,680 and 420 in 35 days, which half of the draws pass as clusters. Rain needs
    its days. A small batch is 30 rows, against as many."""
    kind = scenario["added"]
    date = np.arange(35).repeat(60)
    table = rows_of(scenario["table"], len(date), rng)
    table = table.assign(date=date, **added_columns(kind, date, rng))
    reference, new = table[date < 28], table[date >= 28]
    design = "clusters" if "days" in kind or rng.random() < 0.5 else "rows"
    if kind == "none, 30 new rows":
        new, design = new[:30], "rows"
    return alarms(drift_test(reference, new, **DESIGNS[design], **QUICK))


def measurements(scenario, rng):
    """Random halves of the real tables with many zeros, which get the omnibus statistic."""
    name = scenario["study"]
    rows = rng.permutation(np.flatnonzero(real_studies.independent_rows(name)))[:120]
    X = real_studies.load(name)[0][rows]
    return alarms(drift_test(X[: 2 * len(X) // 3], X[2 * len(X) // 3 :], **QUICK))


def days(scenario, rng):
    """Four weeks and one more, of real days at random."""
    name = scenario["table"]
    table = five_weeks(name, rng.permutation(dated(name).date.max() + 1)[:35])
    return alarms(
        drift_test(table[table.date < 28], table[table.date >= 28], clusters="date", **QUICK)
    )


def weeks_in_a_row(scenario, rng):
    """Each real week against the four before it. Its breaks are printed, to be read."""
    table = five_weeks(scenario["table"], 7 * scenario["week"] + np.arange(-28, 7))
    result = drift_test(table[table.date < 28], table[table.date >= 28], clusters="date", **QUICK)
    for words in result.breaks:
        print(scenario["table"], "week", scenario["week"], words, flush=True)
    return {"any_break": bool(result.breaks)}


def in_polars(table):
    columns = {k: [None if v != v else v for v in own] for k, own in table.to_dict("list").items()}
    return pl.DataFrame(columns)


def through_parquet(table):
    in_polars(table).write_parquet(file := io.BytesIO())
    return pl.read_parquet(file.getvalue())


TRIPS = {
    "pandas_csv": lambda t: pd.read_csv(io.StringIO(t.to_csv(index=False))),
    "pandas_json": lambda t: pd.read_json(io.StringIO(t.to_json())),
    "pandas_parquet": lambda t: pd.read_parquet(io.BytesIO(t.to_parquet())),
    "polars_csv": lambda t: pl.read_csv(in_polars(t).write_csv().encode()),
    "polars_json": lambda t: pl.read_json(in_polars(t).write_json().encode()),
    "polars_parquet": through_parquet,
}


def files(scenario, rng):
    """Whether a check that passes fails once one batch, or the other, has been through a file."""
    table = rows_of(scenario["table"], 1400, rng).drop(columns="tailnum", errors="ignore")
    numbers = table.select_dtypes("number").astype(float)
    if scenario["numbers"] == "non-negative":
        table = numbers.fillna(0).abs() / 7
    elif scenario["numbers"] != "as they are":
        table[numbers.columns] = (numbers - numbers.mean()) / numbers.std()
    tables, side, outcome = [table[:1000], table[1000:]], rng.integers(2), {}
    passes = not drift_test(*tables, alpha=0.1, n_permutations=99).drifted
    for name, trip in TRIPS.items():
        own = tables[side]
        if scenario["numbers"] in ("float32", "float16"):
            own = own.astype(dict.fromkeys(numbers.columns, scenario["numbers"]))
        try:
            other = [trip(own), tables[1]] if side == 0 else [tables[0], trip(own)]
        except pl.exceptions.ComputeError:  # polars guesses the types from the first 100 rows
            other = tables
        outcome[name] = passes and drift_test(*other).drifted
    return outcome


def main():
    uses = {"tuning": TABLES + FURTHER_TABLES, "held out": HELD_OUT_TABLES}

    def on_tables(names=None, **levels):
        def scenarios():
            table = grid(table=names or [*uses["tuning"], *uses["held out"]], **levels)
            table.insert(
                0, "tables", np.where(table.table.isin(HELD_OUT_TABLES), *list(uses)[::-1])
            )
            return table

        return scenarios

    def all_weeks():
        table = on_tables(list(DAYS), week=range(4, 100))()
        n_days = table.table.map(lambda name: dated(name).date.max() + 1)
        return table[7 * table.week + 7 <= n_days]

    numbers = ["as they are", "standardized", "non-negative", "float32"]
    parts = {
        grave: (on_tables(fault=GRAVE + IN_A_WEEK), 3),
        real_weeks: (on_tables(list(DAYS), fault=IN_A_WEEK), 20),
        sound: (on_tables(added=[*ADDED_COLUMNS, "none, 30 new rows"]), 30),
        measurements: (lambda: grid(study=real_studies.studies("n_each", "CONFIRMATION")), 15),
        days: (on_tables(list(DAYS)), 250),
        weeks_in_a_row: (all_weeks, 1),
        files: (on_tables(uses["tuning"], numbers=numbers), 1),
    }
    table = run_part("breaks", __doc__, parts)
    by = table.columns.intersection(["tables", "fault", "added", "numbers"])
    report(table, by if len(by) > 1 or "table" not in table else ["table"])


if __name__ == "__main__":
    main()
