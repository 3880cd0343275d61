"""What users really pass in, through every public entry point."""

import copy
import warnings
from decimal import Decimal

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose
from scipy import sparse

from semimanova import (
    PenaltySelector,
    PermutationMANOVA,
    SemicontinuousGaussian,
    SemimanovaWarning,
    feature_tests,
    pairwise_tests,
    presence_assumption_test,
)
from semimanova.testing import assert_groups_differ, assert_no_group_difference

from .tables import table

pytestmark = pytest.mark.filterwarnings("ignore:.*Most features", "ignore:.*No feature")
STATISTICS = ["likelihood_ratio", "adaptive"]


def numbers_of(result):
    return [
        result.statistic,
        result.pvalue,
        *result.effect_size.values(),
        *result.null_distribution,
    ]


def either_assertion(X, y, **design):
    try:
        return numbers_of(assert_groups_differ(X, y, alpha=0.5, **design))
    except AssertionError:
        return numbers_of(assert_no_group_difference(X, y, alpha=0.5, **design))


def manova(statistic="likelihood_ratio"):
    return PermutationMANOVA(statistic=statistic, n_permutations=19, random_state=0)


# Each gives a list of numbers that depends on all of its input.
TESTS = {
    "likelihood ratio": lambda X, y, **d: numbers_of(manova().test(X, y, **d)),
    "adaptive": lambda X, y, **d: numbers_of(manova("adaptive").test(X, y, **d)),
    "pairs": lambda X, y, **d: pairwise_tests(manova(), X, y, **d)["statistic"],
    "adaptive pairs": lambda X, y, **d: pairwise_tests(manova("adaptive"), X, y, **d)["pvalue"],
    "features": lambda X, y, **d: feature_tests(X, y, random_state=0, **d)["pvalue"],
    "assertions": either_assertion,
}
FITS = {
    **TESTS,
    "model": lambda X, y: [SemicontinuousGaussian().fit(X, y).log_likelihood_],
    "selector": lambda X, y: [PenaltySelector().fit(X, y).best_criterion_],
    "assumption": presence_assumption_test,
}
ENTRIES = {**FITS, "score": lambda X, y: score(X, y)}


def score(table, labels):
    named = getattr(table, "columns", [0])[0] == "f0"
    return SemicontinuousGaussian().fit(FRAME if named else X, y).score_samples(table, labels)


def over(entries):
    return pytest.mark.parametrize("run", entries.values(), ids=entries.keys())


X, y = table((6, 6), 5, 0.2, shift=0.5)
X = np.ceil(10 * X)
IDS = [f"s{i}" for i in range(12)]
FRAME = pd.DataFrame(X, index=IDS, columns=[f"f{j}" for j in range(5)])
DESIGN = {"strata": np.arange(12) // 2 % 3, "clusters": np.arange(12) // 2}
SHUFFLE = np.random.default_rng(0).permutation(12)


def with_value(values, value, position=3):
    changed = copy.deepcopy(values)
    changed[position] = value
    return changed


@over(ENTRIES)
@pytest.mark.parametrize("ids", [IDS, range(12), range(11, -1, -1)])
def test_labels_in_another_order_are_aligned(run, ids):
    with pytest.warns(SemimanovaWarning, match="aligned with X by ID") as caught:
        found = run(FRAME.set_axis(ids), pd.Series(y, ids).iloc[SHUFFLE])
    assert_allclose(found, run(X, y))
    assert caught[0].filename == __file__


@over(TESTS)
@pytest.mark.parametrize("name", DESIGN)
def test_design_in_another_order_is_aligned(run, name):
    shuffled = {**DESIGN, name: pd.Series(DESIGN[name], IDS).iloc[SHUFFLE]}
    with pytest.warns(SemimanovaWarning, match=f"{name} lists"):
        found = run(FRAME, y, **shuffled)
    assert_allclose(found, run(X, y, **DESIGN))
    with pytest.raises(ValueError, match="no IDs to align"):
        run(X, pd.Series(y, IDS), **shuffled)


@over(ENTRIES)
def test_ids_that_cannot_be_matched(run):
    with pytest.raises(ValueError, match=r"Only in X: 's3'. Only in y: 'other'"):
        run(FRAME, pd.Series(y, with_value(IDS, "other")))
    twice = with_value(IDS, "s9")
    with pytest.raises(ValueError, match=r"duplicate IDs \('s9'\)"):
        run(FRAME.set_axis(twice), pd.Series(y, twice).iloc[SHUFFLE])
    assert_allclose(run(FRAME.set_axis(twice), pd.Series(y, twice)), run(X, y))


@over(ENTRIES)
def test_a_default_index_is_positional(run):
    assert_allclose(run(FRAME, pd.Series(y)), run(X, y))
    assert_allclose(run(FRAME.reset_index(drop=True), pd.Series(y, IDS)), run(X, y))


TEXT = ["a"] * 6 + ["b"] * 6
MISSING = [
    *(with_value(TEXT, value) for value in (np.nan, None, pd.NA, "", " ")),
    np.array(with_value(TEXT, np.nan)),
    with_value(y.astype(float), np.nan),
    pd.Series(with_value(TEXT, None), dtype="category"),
    pd.Series(with_value(y.tolist(), None), dtype="Int64"),
    pl.Series(with_value(TEXT, None)),
    np.ma.array(y, mask=np.arange(12) == 3),
    with_value(y.astype("datetime64[D]"), np.datetime64("NaT")),
]


@over(ENTRIES)
@pytest.mark.parametrize("labels", MISSING)
def test_missing_labels(run, labels):
    with pytest.raises(ValueError, match=r"y has missing labels .* rows 3\. Label"):
        run(X, labels)


@over(TESTS)
@pytest.mark.parametrize("name", DESIGN)
def test_missing_or_short_design(run, name):
    with pytest.raises(ValueError, match=f"{name} has missing labels"):
        run(X, y, **{name: with_value(TEXT, np.nan)})
    with pytest.raises(ValueError, match=f"{name} has 11 labels"):
        run(X, y, **{name: DESIGN[name][1:]})


@over(FITS)
@pytest.mark.parametrize("variant", ["A", "a "])
def test_lookalike_labels(run, variant):
    with pytest.warns(SemimanovaWarning, match=f"case or outer spaces: .*{variant!r}"):
        run(X, [variant] * 3 + TEXT[3:])


@over(FITS)
@pytest.mark.parametrize(
    "labels",
    [
        TEXT,
        y == 1,
        y.astype(float),
        y[:, None],
        pd.DataFrame({"group": TEXT}),
        pd.Categorical(TEXT, ["unused", "b", "a"]),
        pl.Series(TEXT),
        y.astype("datetime64[ns]"),
    ],
    ids=type,
)
def test_kinds_of_label(run, labels):
    assert_allclose(run(X, labels), run(X, y))


@pytest.mark.parametrize("statistic", STATISTICS)
def test_results_are_under_the_right_names(statistic):
    labels = pd.Categorical(["z"] * 3 + ["a"] * 4 + ["m"] * 5, ["m", "unused", "z", "a"])
    test = manova(statistic).fit(X, labels)
    assert test.classes_.tolist() == ["a", "m", "z"]
    assert test.result_.group_sizes == {"a": 4, "m": 5, "z": 3}
    model = SemicontinuousGaussian().fit(X, labels)
    assert_allclose(model.means_[2], np.ma.log(X[:3]).mean(axis=0))


@over(FITS)
@pytest.mark.parametrize(
    ("labels", "message"),
    [
        (np.linspace(0, 1, 12), "continuous"),
        (with_value(y.astype(float), np.inf), "continuous"),
        (IDS, "a different label for each sample"),
        (np.eye(2)[y], "one label for each sample"),
        ("group", "is a str"),
        (with_value(TEXT, 1), "mixes kinds"),
    ],
)
def test_labels_that_are_not_groups(run, labels, message):
    with pytest.raises((ValueError, TypeError), match=message):
        run(X, labels)


@over(TESTS)
def test_one_group_or_none(run):
    with pytest.raises(ValueError, match="only one group"):
        run(X, ["a"] * 12)
    with pytest.raises(ValueError, match="y is None"):
        run(X, None)


def test_mostly_single_samples_warn():
    with pytest.warns(SemimanovaWarning, match="alone in their group"):
        manova().fit(X, [0, *range(11)])


@over(FITS)
def test_transposed_table(run):
    square = pd.DataFrame(np.ones((12, 12)), columns=IDS)
    for table_, labels in [(X.T, y), (FRAME.T, pd.Series(y, IDS)), (square, pd.Series(y, IDS))]:
        with pytest.raises(ValueError, match=r"X\.T"):
            run(table_, labels)


@over(FITS)
@pytest.mark.parametrize(
    ("column", "shown"),
    [
        (IDS, "'s0'"),
        (pd.Categorical(y), "0"),
        (with_value(["1.5"] * 12, "2,5"), "'2,5'"),
        (with_value([1.5] * 12, "<LOD"), "'<LOD'"),
        ([f"{i:03}" for i in range(12)], "'000'"),
        (pd.date_range("2020-01-01", periods=12), "2020"),
    ],
)
def test_column_that_is_not_a_measurement(run, column, shown):
    with pytest.raises(ValueError, match=f"column 'extra' holds .*{shown}.*df.drop"):
        run(FRAME.assign(extra=column), y)


@over(FITS)
def test_text_in_other_containers_and_numeric_labels_left_in(run):
    with pytest.raises(ValueError, match="column 'id' holds 's0'"):
        run(pl.DataFrame({"a": X[:, 0], "id": IDS}), y)
    with pytest.raises(ValueError, match="column 2 holds '<LOD'"):
        run(with_value(X.tolist(), [1, 2, "<LOD", 4, 5]), y)
    frame = FRAME.assign(group=y)
    with pytest.raises(ValueError, match="Column 'group' of X holds the labels"):
        run(frame, TEXT)
    frame = FRAME.assign(dose=y)
    with pytest.raises(ValueError, match="Column 'dose' of X holds the labels"):
        run(frame, frame["dose"])
    for name in ("Unnamed: 0", "", "#SampleID", "patient_id", "PatientID", "sample_no"):
        with pytest.raises(ValueError, match=f"column '{name}' holds 101.*an ID"):
            run(FRAME.assign(**{name: range(101, 113)}), y)


@over(TESTS)
def test_labels_and_design_left_in_under_any_name(run):
    frame = FRAME.assign(mouse=DESIGN["clusters"] + 1)
    with pytest.raises(ValueError, match="'mouse' of X holds the labels of clusters"):
        run(frame, y, clusters=frame[["mouse"]])
    with pytest.warns(SemimanovaWarning, match="Column 5 of X equals y"):
        run(np.c_[X, y], y)
    words = FRAME.set_axis(["subject", "index", "id", "lipid", "acid"], axis=1) // 9
    assert np.isfinite(run(words, y)).all()


@over(TESTS)
def test_numbered_series_in_different_orders_beside_an_array(run):
    with pytest.raises(ValueError, match=r"y and strata list .* different orders"):
        run(X, pd.Series(y), strata=pd.Series(DESIGN["strata"]).iloc[SHUFFLE])


@pytest.mark.parametrize(("name", "values"), [("penalty", 9.0), ("feature_filter", True)])
def test_a_parameter_for_each_feature_must_follow_the_columns(name, values):
    given = pd.Series(values, FRAME.columns)
    assert SemicontinuousGaussian(**{name: given}).fit(FRAME, y).support_.all()
    with pytest.raises(ValueError, match=f"index of {name}"):
        PermutationMANOVA(SemicontinuousGaussian(**{name: given[::-1]})).fit(FRAME, y)


@over(ENTRIES)
@pytest.mark.parametrize("container", [np.array, sparse.csr_matrix, pd.DataFrame])
@pytest.mark.parametrize(
    ("value", "message"),
    [
        (np.nan, r"NaN \(rows 3; columns 2\).*not detected, fill it with 0"),
        (np.inf, r"infinite values \(rows 3; columns 2\)"),
        (-1, r"Negative values in data \(rows 3; columns 2\).*log_transform=False"),
    ],
)
def test_bad_values(run, container, value, message):
    with pytest.raises(ValueError, match=message):
        run(container(with_value(X, value, (3, 2))), y)


@over(ENTRIES)
def test_other_kinds_of_missing_value(run):
    holed = with_value(X, np.nan, (3, 2))
    nullable = pd.DataFrame(holed).astype("Int64")
    for table_ in (
        nullable,
        np.ma.masked_invalid(holed),
        pl.DataFrame(holed).fill_nan(None).to_numpy(),
    ):
        with pytest.raises(ValueError, match="contains NaN"):
            run(table_, y)


def read_only(values):
    values = values.copy()
    values.flags.writeable = False
    return values


def stored_zeros(values):
    matrix = sparse.csc_matrix(values + 1)
    matrix.data -= 1
    return matrix


def repeated_entries(values):
    rows, columns = np.tile(np.nonzero(values), 2)
    return sparse.coo_array((values[rows, columns] / 2, (rows, columns)), values.shape)


CONTAINERS = {
    "int": X.astype(np.uint16),
    "float32": X.astype(np.float32),
    "list": X.tolist(),
    "decimal": [[Decimal(value) for value in row] for row in X],
    "fortran": np.asfortranarray(X),
    "read-only": read_only(X),
    "nullable": FRAME.astype({"f0": "Int64", "f1": "Float32"}),
    "pandas sparse": FRAME.astype(pd.SparseDtype(float, 0)),
    "polars": pl.DataFrame(X, schema=list(FRAME.columns)),
    "csr": sparse.csr_array(X.astype(int)),
    "lil": sparse.lil_matrix(X),
    "stored zeros": stored_zeros(X),
    "repeated entries": repeated_entries(X),
}


@over(ENTRIES)
@pytest.mark.parametrize("name", CONTAINERS)
def test_containers_give_the_same_and_are_not_modified(run, name):
    given = CONTAINERS[name]
    before = (
        repr(given),
        np.array(getattr(given, "data", 0) if sparse.issparse(given) else given).tolist(),
    )
    assert np.array_equal(run(given, y), run(X, y))
    after = (
        repr(given),
        np.array(getattr(given, "data", 0) if sparse.issparse(given) else given).tolist(),
    )
    assert after == before


@over(FITS)
def test_ones_and_extreme_values_are_present_like_any_other(run):
    for scale in (1 / X.max(axis=0), np.array([1e-300, 1e-100, 1, 1e100, 1e297])):
        assert_allclose(run(X * scale, y), run(X, y), rtol=1e-8, atol=1e-10)


AWKWARD = {
    "empty sample": (with_value(X, 0), y),
    "empty feature": (with_value(X, 0, np.s_[:, 1]), y),
    "empty group": (X * y[:, None], y),
    "two empty groups": (X * y[:, None], np.r_[2, 2, 2, y[3:]]),
    "no zeros": (X + 1, y),
    "one feature": (X[:, :1], y),
    "one value": (with_value(0 * X, 1, (0, 0)), y),
    "group of one": (X, with_value(y, 2)),
    "constant": (0 * X + 2, y),
    "binary": (X > 0, y),
    "tied": (np.minimum(X, 8), y),
    "repeated columns": (pd.concat([FRAME, FRAME], axis=1), y),
    "repeated rows": (X[np.arange(12) % 2], y),
    "full range": (np.where(X > 20, 1e300, 1e-300) * (X > 0), y),
}


@over(FITS)
@pytest.mark.parametrize("name", AWKWARD)
def test_awkward_tables_give_finite_results(run, name):
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Groups 0, 2 hold only zeros")
        assert np.isfinite(run(*AWKWARD[name])).all()


@over(FITS)
@pytest.mark.parametrize("zeros", [0 * X, stored_zeros(0 * X)], ids=type)
def test_only_zeros(run, zeros):
    with pytest.raises(ValueError, match="only zeros"):
        run(zeros, y)


def test_feature_present_in_one_group_only_is_evidence():
    marked = (X + 1) * np.c_[y, np.ones((12, 4))]
    assert SemicontinuousGaussian().fit(marked, y).support_[0]
    assert feature_tests(marked, y)["pvalue"][0] == 1 / 462
    for statistic in STATISTICS:
        assert PermutationMANOVA(statistic=statistic).fit(marked, y).p_value_ < 0.05


@pytest.mark.parametrize("statistic", STATISTICS)
class TestExtremePvalues:
    @pytest.mark.parametrize("odd_one", [0, 7])
    def test_ties_are_counted(self, statistic, odd_one):
        same, other = table((2,), 30, 0.2)[0]
        rows = with_value(np.tile(same, (8, 1)), other, odd_one)
        assert PermutationMANOVA(statistic=statistic).fit(rows, [0] * 4 + [1] * 4).p_value_ == 1

    def test_never_zero(self, statistic):
        assert manova(statistic).fit(*table((10, 10), 20, 0.2, shift=9)).p_value_ == 0.05

    def test_three_against_three(self, statistic):
        result = manova(statistic).test(*table((3, 3), 20, 0.1, shift=9))
        assert (result.exact, result.pvalue, result.min_pvalue) == (True, 0.1, 0.1)
        assert "design cannot reach 0.05" in str(result)

    def test_one_cluster_against_one(self, statistic):
        result = manova(statistic).test(X, y, clusters=y)
        assert (result.pvalue, result.n_permutations) == (1, 1)


@over(TESTS)
@pytest.mark.parametrize(
    ("design", "message"),
    [
        ({"strata": np.arange(12) // 2}, "No label can move.*clusters"),
        ({"clusters": list("aabbccaddeef")}, "Clusters 'a' have samples with different labels"),
        ({"clusters": list("aabbccddeeff"), "strata": [0] + [1] * 11}, "Clusters 'a' lie across"),
    ],
)
def test_impossible_designs(run, design, message):
    with pytest.raises(ValueError, match=message):
        run(X, y, **design)


BAD_PARAMETERS = {
    SemicontinuousGaussian: {
        "penalty": [
            np.nan,
            -1,
            np.inf,
            "Auto",
            None,
            True,
            [1, 2],
            [1, 1, 1, 1, -1],
            [[1], [1, 2]],
        ],
        "penalty_target": ["identiy", None],
        "feature_filter": ["pergroup", [True], [0, 1, 2, 3, 4]],
        "log_transform": ["False", None],
    },
    PenaltySelector: {
        "estimator": ["gaussian", PenaltySelector()],
        "criterion": ["aic"],
        "penalties": [[], [1, np.nan], [-1], 3],
        "bounds": [(2, 1), (-1, 1), (0, np.nan), 5, (1, 2, 3)],
        "complexity_weight": ["bic", -1, np.nan, lambda n, p: np.nan],
        "per_feature": ["yes"],
        "cv": [1, 2.5, np.nan, "five"],
    },
    PermutationMANOVA: {
        "estimator": ["gaussian"],
        "null_estimator": [SemicontinuousGaussian],
        "statistic": ["Adaptive"],
        "method": ["exact"],
        "n_permutations": [0, -5, np.nan, 9.5, True],
        "early_stopping": [0, True, np.nan],
        "n_jobs": [0, 1.5],
        "random_state": [-1, "seed", np.nan],
        "verbose": ["yes", -1],
    },
}


@pytest.mark.parametrize(
    ("cls", "name", "value"),
    [
        (c, n, v)
        for c, names in BAD_PARAMETERS.items()
        for n, values in names.items()
        for v in values
    ],
)
def test_bad_parameters(cls, name, value):
    estimator = cls(**{name: value})
    with pytest.raises((ValueError, TypeError), match=f"^{name} must be .*; got"):
        estimator.fit(X, y)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: feature_tests({"a": X[:, 0]}, y), "X must be an array"),
        (lambda: SemicontinuousGaussian().fit(X, y).score(X, y.astype(str)), "another type"),
        (lambda: feature_tests(X, y, n_permutations=0), "n_permutations must be"),
        (lambda: pairwise_tests(manova(), X, y, adjust="Holm"), "'holm', 'bh'"),
        (lambda: pairwise_tests(PermutationMANOVA, X, y), "test must be"),
        (lambda: presence_assumption_test(X, method="q"), "'cochran', 'pearson'"),
        (lambda: manova("adaptive").set_params(early_stopping=5).fit(X, y), "works only with"),
        (lambda: PenaltySelector(per_feature=True, criterion="cv").fit(X, y), "continuous search"),
        (lambda: PenaltySelector(penalties=[1], bounds=(2, 3)).fit(X, y), "within bounds"),
        (
            lambda: SemicontinuousGaussian(log_transform=False).fit(X * 1e200),
            "too large to be logs",
        ),
        (
            lambda: PermutationMANOVA(
                null_estimator=SemicontinuousGaussian(log_transform=False)
            ).fit(X, y),
            "differ in log_transform",
        ),
    ],
)
def test_bad_arguments(call, message):
    with pytest.raises((ValueError, TypeError), match=message):
        call()
