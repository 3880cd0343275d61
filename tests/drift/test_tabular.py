"""The drift check on mixed tables."""

from collections import Counter
from decimal import Decimal

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose
from scipy import sparse, stats

from semimanova import MANOVAResult, plot
from semimanova._drift.batches import Split
from semimanova._drift.components import TabularComponents
from semimanova._drift.evidence import fisher_logs
from semimanova._drift.mixed_tables import read_columns
from semimanova._drift.scores import ScoreTable
from semimanova._permutation.design import TwoBatches
from semimanova.testing import assert_no_drift

from .. import transcription as plain
from ..cautions import warns
from ..validity.test_level import holds_level
from .tables import houses

REFERENCE, NEW = houses(500, 0), houses(300, 1)
ROWS = np.arange(300)


def to_polars(frame):
    return pl.DataFrame(
        {k: [None if v != v else v for v in c] for k, c in frame.to_dict("list").items()}
    )


FORMS = {
    "columns reversed": lambda t: t.iloc[:, ::-1],
    "nullable": lambda t: t.convert_dtypes(),
    "objects": lambda t: t.astype(object),
    "categories": lambda t: t.astype(
        {"district": pd.CategoricalDtype(["x", "south", "north", "centre"])}
    ),
    "decimals": lambda t: t.assign(rooms=[Decimal(int(k)) for k in t.rooms]),
    "booleans as numbers": lambda t: t.astype({"garden": int}),
    "polars": to_polars,
    "polars categories": lambda t: to_polars(t).with_columns(pl.col("region").cast(pl.Categorical)),
}


@pytest.mark.parametrize("form", FORMS)
def test_the_same_tables_get_the_same_result(form):
    expected, change = assert_no_drift(REFERENCE, NEW), FORMS[form]
    assert (expected.statistic_name, expected.group_sizes) == (
        "tabular",
        {"reference": 500, "new": 300},
    )
    assert assert_no_drift(change(REFERENCE), change(NEW)) == expected
    assert assert_no_drift(REFERENCE, change(NEW)) == expected


def test_the_result_prints_plots_and_is_stored():
    result = assert_no_drift(REFERENCE, NEW, n_jobs=2)
    assert MANOVAResult.from_dict(result.to_dict()) == result == assert_no_drift(REFERENCE, NEW)
    assert "tabular statistic" in str(result)
    assert plot.null_distribution(result).get_xscale() == "log"


def test_which_statistic_a_table_gets():
    old, new = (t[["size", "rooms", "price"]].to_numpy() for t in (REFERENCE, NEW))
    days = (REFERENCE.day, NEW.day)
    assert assert_no_drift(old, new).statistic_name == "omnibus"
    assert (
        assert_no_drift(REFERENCE, NEW, ignore=["district", "region", "balance"]).statistic_name
        == "omnibus"
    )
    with warns("cluster sizes", naming="30 in 'new', 50 in 'reference'"):
        assert assert_no_drift(old, new, clusters=days, statistic="omnibus").n_clusters == 20
    for found in (
        assert_no_drift(-old, -new.copy()),
        assert_no_drift(np.where(old > 2, old, np.nan), np.ma.masked_less_equal(new, 2)),
        assert_no_drift(sparse.csr_array(old), new.tolist(), statistic="tabular", ignore=[1]),
        assert_no_drift(old, new, clusters=days),
    ):
        assert found.statistic_name == "tabular"


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"income": NEW.income.mask(ROWS < 12)}, "income: missing in 4.0% of rows, against 0.0%$"),
        ({"income": None}, "income: missing in 100.0% of rows, against 0.0%$"),
        ({"garden": ROWS < 210}, r"garden: true \(1\) in 70.0% of rows, against \S+$"),
        ({"region": np.nan}, "region: missing in 100.0% of rows"),
        (
            {"region": NEW.region.mask(ROWS < 15, "EU ")},
            "region: new category 'EU ' in 5.0% of rows$",
        ),
        (
            {"region": NEW.region.mask(ROWS < 150, "US")},
            r"region: '(US|EU)' in \S+ of rows, against",
        ),
        ({"region": [f"{row}x" for row in ROWS]}, "region: .*new categories"),
        (
            {"price": NEW.price.to_numpy()[::-1]},
            "price no longer follows (size and district|district and size)",
        ),
        ({"income": NEW.income + 8000}, r"income: higher, with a median of 5\d,\d\d\d, against"),
        ({"income": NEW.income.mask(ROWS < 30, -999)}, "income: exactly -999 in 10.0% of rows"),
        ({"income": NEW.income.mask(ROWS < 75, 5e4)}, "income: exactly 50,000 in 25.0% of rows"),
        ({"income": 2 * NEW.income - 5e4}, "income: noisier, as the middle 80% run from"),
        ({"income": NEW.income.round()}, "income: rounded to whole numbers"),
        (
            {"income": NEW.income.mask(ROWS < 30, np.inf)},
            "income: far larger in 30 rows, up to inf",
        ),
        (
            {"rooms": NEW.rooms.astype(str).mask(ROWS == 9, "n/a")},
            r"rooms: text \(such as 'n/a'\) in the new",
        ),
        ({"region": ROWS % 2}, "region: numbers in the new batch, against text"),
    ],
)
def test_a_failure_says_what_to_look_at(change, words):
    with pytest.raises(AssertionError, match=f"(?s)has drifted.*:?\n  {words}"):
        assert_no_drift(REFERENCE, NEW.assign(**change))


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda n: pd.date_range("2024-01-01", periods=n), "holds dates"),
        (lambda n: pd.date_range("2024-01-01", periods=n).date, "holds dates"),
        (
            lambda n: pd.Categorical(pd.date_range("2024-01-01", periods=2).repeat(n // 2)),
            "holds dates",
        ),
        (lambda n: np.resize(["2024-01-01", "2024-01-02"], n), "holds dates"),
        (lambda n: [f"A{n}-{k}" for k in range(n)], "IDs or free text"),
        (lambda n: np.arange(n), "an ID or a row number"),
        (lambda n: [[k] for k in range(n)], "holds lists"),
        (lambda n: [(k % 2,) for k in range(n)], "holds lists"),
    ],
)
def test_what_cannot_be_compared_points_to_ignore(make, words):
    tables = [table.assign(extra=make(len(table))) for table in (REFERENCE, NEW)]
    with pytest.raises(ValueError, match=rf"'extra' .*{words}.*ignore=\['extra'\]"):
        assert_no_drift(*tables)
    assert assert_no_drift(*tables, ignore="extra") == assert_no_drift(REFERENCE, NEW)


@pytest.mark.parametrize(
    "column", [pl.date(2024, 1, 1), pl.concat_list("rooms"), pl.struct("rooms")]
)
def test_nested_and_dated_columns_of_polars(column):
    with pytest.raises(ValueError, match=r"'extra' holds .*ignore="):
        assert_no_drift(*(to_polars(t).with_columns(extra=column) for t in (REFERENCE, NEW)))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"ignore": ["Income"]}, "ignore= lists 'Income', which neither.*only in case"),
        ({"ignore": list(NEW)}, "rows and columns"),
        ({"clusters": "week"}, "a column that both tables have"),
        ({"clusters": "balance"}, "clusters has missing labels"),
        ({"clusters": ROWS}, "pair of arrays"),
        ({"clusters": (ROWS, ROWS)}, "With reference as X.*500 rows"),
        ({"clusters": "garden"}, "cannot reach alpha.*more clusters"),
        ({"tolerance": 5}, "tolerance must be a share"),
        ({"statistic": "table"}, "'tabular'"),
        ({"statistic": "omnibus"}, "not numeric in columns"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(ValueError, match=message):
        assert_no_drift(REFERENCE, NEW, **options)


@pytest.mark.parametrize(
    ("shape", "message"), [((700_000, 20), "random sample"), ((9, 2001), "2,000")]
)
def test_limits(shape, message):
    table = np.broadcast_to(-1.0, shape)
    with pytest.raises(ValueError, match=f"over the limit.*{message}"):
        assert_no_drift(table, table, statistic="tabular")


@pytest.mark.parametrize(
    "table", [{"a": [None] * 40}, {"a": [-1] * 40, "b": ["x"] * 40}, {"a": ["x", "y"] * 20}]
)
def test_tables_with_little_to_compare(table):
    assert assert_no_drift(pd.DataFrame(table), pd.DataFrame(table)).pvalue > 0.5


@pytest.mark.parametrize("store", [lambda t: t.round(6), lambda t: t.astype("float32")])
def test_how_a_batch_was_stored_is_no_drift(store):
    table = REFERENCE[["balance", "size"]].assign(share=REFERENCE.rooms / -3)
    assert assert_no_drift(table, store(table)).pvalue > 0.5


@pytest.mark.parametrize("columns", [list(NEW), ["income", "rooms"]], ids=["tabular", "omnibus"])
def test_tolerance_is_a_share_of_rows(columns):
    old, new = houses(3000, 2)[columns], houses(3000, 3)[columns]
    new["income"] += 2000
    gap = stats.ks_2samp(old.income, new.income).statistic
    result = assert_no_drift(old, new, tolerance=gap + 1e-6)
    assert result.pvalue <= 0.01
    assert f"{gap:.2%} of its rows" in result.notes[-1]
    with pytest.raises(AssertionError, match=r"income'?: higher"):
        assert_no_drift(old, new, tolerance=gap - 1e-6)


def test_tolerance_for_categories_missing_values_and_relations():
    for change in (
        {"region": REFERENCE.region.mask(REFERENCE.index < 40, "x")},
        {"size": REFERENCE["size"].mask(REFERENCE.index < 40)},
    ):
        found = assert_no_drift(REFERENCE, REFERENCE.assign(**change), tolerance=0.08)
        assert found.effect_size["largest move"] == pytest.approx(0.08)
    with pytest.raises(AssertionError, match="no longer follows"):
        assert_no_drift(REFERENCE, NEW.assign(price=NEW.price.to_numpy()[::-1]), tolerance=0.5)


def pvalue(old, new, **options):
    try:
        return assert_no_drift(old, new, alpha=0.1, n_permutations=99, **options).pvalue
    except AssertionError:
        return 0.1


def test_level_of_rows_and_of_days():
    rows, heeded, ignored = [], [], []
    for seed in range(40):
        rows.append(pvalue(houses(90, 2 * seed), houses(30, 2 * seed + 1), random_state=seed))
        days = houses(240, 2 * seed, 2, n_days=12), houses(120, 2 * seed + 1, 2, n_days=6)
        heeded.append(pvalue(*days, clusters="day", random_state=seed))
        ignored.append(pvalue(*days, ignore="day", random_state=seed))
    assert all(holds_level(found, alpha) for found in (rows, heeded) for alpha in (0.1, 0.5))
    assert not holds_level(ignored, 0.1)


@pytest.mark.parametrize(
    ("cause", "make"),
    [
        ("position", lambda table: table.day.reset_index(drop=True)),
        ("missing as text", lambda table: table.day.map("day {}".format).replace("day 0", "NA")),
    ],
)
def test_clusters_get_the_cautions_of_any_labels_and_still_pass(cause, make):
    tables = [table.rename(index="house {}".format) for table in (REFERENCE, NEW)]
    with warns(cause, naming="With reference as X"):
        result = assert_no_drift(*tables, clusters=list(map(make, tables)), ignore="day")
    assert "With reference as X" in result.notes[0]


def test_days_can_drift():
    with pytest.raises(AssertionError, match="income: higher"):
        assert_no_drift(REFERENCE, NEW.assign(income=NEW.income + 1e4), clusters="day")


def test_two_batches_are_drawn_evenly_whatever_the_batch_size():
    design = TwoBatches(np.repeat([0, 1], [4, 2]))
    drawn = np.vstack(list(design._random_relabellings(3000, 0, 7)))
    assert np.array_equal(drawn, next(design._random_relabellings(3000, 0, 3000)))
    counts = Counter(map(tuple, drawn))
    assert set(counts) == set(map(tuple, plain.all_assignments(design.labels)))
    assert stats.chisquare(list(counts.values())).pvalue > 1e-3


@pytest.mark.parametrize("sizes", [(70, 9, 20), (20, 10, 10), (30, 14, 25)])
def test_exact_tails_are_fishers(sizes):
    n, marked, drawn = sizes
    for k in range(max(0, marked + drawn - n), min(marked, drawn) + 1):
        whole = stats.fisher_exact([[k, marked - k], [drawn - k, n - marked - drawn + k]]).pvalue
        chances = stats.hypergeom.pmf(range(marked + 1), *sizes)
        ties = chances[np.isclose(chances, chances[k], atol=0)].sum()
        assert np.exp(fisher_logs(*sizes)[k]) == pytest.approx(whole - ties / 2)


def test_components_equal_their_formulas():
    columns, y = read_columns(REFERENCE[:60], NEW[:30], list(NEW)), np.repeat([0, 1], [60, 30])
    table = ScoreTable(columns, Split(y == 1), float)
    scores, common = np.hstack([table.indicators.toarray(), table.numbers]), table.common
    x, owners = stats.zscore(scores[:, common]), np.array([table.scores[j].column for j in common])
    kinds = {(columns[score.column].name, score.kind): j for j, score in enumerate(table.scores)}
    size = columns[[c.name for c in columns].index("size")].values
    assert_allclose(
        scores[:, kinds["size", "centre"]], stats.norm.ppf(stats.rankdata(size) / 91), atol=1e-12
    )

    misfits = []
    for column in np.unique(owners):
        own, others = x[:, owners == column], x[:, owners != column]
        ridge = len(owners) * np.eye(others.shape[1])
        residuals = own - others @ np.linalg.solve(others.T @ others + ridge, others.T @ own)
        misfits.append((np.abs(residuals / residuals.std(axis=0)) - np.abs(own)).sum(axis=1))
    assert_allclose(scores[:, -len(misfits) :].T, misfits, atol=1e-9)

    q, W = stats.zscore(y), x @ np.linalg.solve(x.T @ x + 90 * np.eye(len(owners)), x.T)
    rises = [np.corrcoef(misfit, y)[0, 1] * 89**0.5 for misfit in [*misfits, sum(misfits)]]
    found = TabularComponents(table, 30, are_rows=True)(y[None])[0]
    assert found[0] == pytest.approx(q @ (W - np.diag(W.diagonal())) @ q / 2)
    assert found[-2] == pytest.approx(np.log(np.mean(1 / stats.norm.sf(rises[:-1]))))
    assert found[-1] == pytest.approx(-stats.norm.logsf(rises[-1]))


def test_a_tolerated_change_does_not_hide_a_broken_join():
    old, new = houses(2000, 2), houses(2000, 3)
    assert assert_no_drift(old, new.round({"balance": 2}), tolerance=0.1).pvalue <= 0.01
    with pytest.raises(AssertionError, match="no longer follows"):
        assert_no_drift(old, new.round({"balance": 2}).assign(price=old.price), tolerance=0.1)


def test_new_levels_among_many():
    rng = np.random.default_rng(0)
    old, new = (
        t.assign(shop=[f"a{k}" for k in rng.integers(100, size=len(t))]) for t in (REFERENCE, NEW)
    )
    assert assert_no_drift(old, new).pvalue > 0.01
    with pytest.raises(AssertionError, match=r"shop: new categories 'a\d+x'"):
        assert_no_drift(
            old, new.assign(shop=new.shop.mask(ROWS < 100, new.shop + "x")), tolerance=0.25
        )


def test_a_sample_of_the_reference_has_not_drifted():
    assert assert_no_drift(REFERENCE, REFERENCE.sample(200, random_state=0)).pvalue > 0.05
    with pytest.raises(AssertionError, match="values that repeat"):
        assert_no_drift(REFERENCE, pd.concat([NEW[:100]] * 2))


def test_short_days_are_no_drift():
    days = (
        (houses(1000, 2 * seed, n_days=20), houses(50, 2 * seed + 1, n_days=5))
        for seed in range(30)
    )
    assert holds_level([pvalue(*tables, clusters="day") for tables in days], 0.1)


def test_every_column_to_ignore_is_named_at_once():
    tables = [t.assign(timestamp=1.7e9 + t.price, order_id=7 * t.index) for t in (REFERENCE, NEW)]
    with pytest.raises(ValueError, match=r"ignore=\['order_id', 'timestamp'\]"):
        assert_no_drift(*tables)
    with pytest.raises(TypeError, match="collect"):
        assert_no_drift(to_polars(REFERENCE).lazy(), NEW, ignore="day")
