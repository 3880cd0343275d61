"""Input that gets a p-value, with a warning and a note, and on which no assertion may pass."""

import numpy as np
import pandas as pd
import pytest
from sklearn.preprocessing import normalize

from semimanova import (
    PermutationMANOVA,
    SemimanovaWarning,
    feature_tests,
    pairwise_tests,
)
from semimanova.testing import assert_groups_differ, assert_no_group_difference

from ..tables import frame, table

X, y = frame((12, 12))
ADAPTIVE = PermutationMANOVA(statistic="adaptive", n_permutations=99, random_state=0)
RUNS = {
    "test": lambda *data, **design: ADAPTIVE.test(*data, **design).notes,
    "pairs": lambda *data, **design: pairwise_tests(ADAPTIVE, *data, adjust="none", **design),
    "features": lambda *data, **design: feature_tests(*data, n_permutations=99, **design),
}


def shares(table):
    return table.div(table.sum(axis=1), axis=0)


def renamed(labels, **changes):
    return labels.mask(labels.index.isin(list(changes)), pd.Series(changes))


def with_ranks(separator, prefixes=("k__", "p__", "g__")):
    kingdom, phylum, genus = prefixes
    top = f"{kingdom}Bacteria"
    columns = {top: X.sum(axis=1)}
    for k in range(3):
        members = X.iloc[:, k::3]
        columns[name := f"{top}{separator}{phylum}P{k}"] = members.sum(axis=1)
        columns |= {f"{name}{separator}{genus}{f}": members[f] for f in members}
    return pd.DataFrame(columns)


DISTANCES = np.linalg.norm(X.to_numpy()[:, None] - X.to_numpy(), axis=2)
THREE = frame((8, 8, 8))
AGES = np.random.default_rng(0).integers(20, 70, 200)
CASES = {
    "labels without IDs": ((X, y.reset_index(drop=True)), {}, "y was matched with X by position"),
    "table without IDs": ((X.reset_index(drop=True), y), {}, "by position"),
    "strata without IDs": ((X, y), {"strata": pd.Series(np.arange(24) % 2)}, "strata was matched"),
    "shuffled index": (
        (X.reset_index(drop=True), y.set_axis(np.random.default_rng(0).permutation(24))),
        {},
        r"ambiguous.*wrong samples.*y\.to_numpy\(\).*y\.loc\[X\.index\]",
    ),
    "group alone in its stratum": (
        THREE,
        {"strata": np.repeat([0, 0, 1], 8)},
        "Groups 'g2' share no stratum with 'control', 'treated'",
    ),
    "two sets of strata": (
        frame((6, 6, 6, 6)),
        {"strata": np.repeat([0, 1], 12)},
        "never compared",
    ),
    **{
        f"column {name!r}": ((shares(X.assign(**{name: range(24)})), y), {}, "looks like an ID")
        for name in ("Unnamed: 0", "index", "Sample_ID", "...1", "Sample #", "No.", "#", "Barcode")
    },
    "row numbers under any name": ((X.assign(V16=range(1, 25)), y), {}, "'V16' .* row number"),
    "row numbers that were not refused": ((X.assign(rowname=range(7, 31)), y), {}, "an ID"),
    "row numbers with a gap": ((X.assign(V16=np.r_[101:110, 112:127]), y), {}, "row number"),
    **{
        f"numbers from {first} beside an array": (
            (X.to_numpy(), y.set_axis(first + np.random.default_rng(0).permutation(24))),
            {},
            "by position",
        )
        for first in (1, 1001)
    },
    "indicators of the labels": (
        (pd.get_dummies(X.assign(arm=y), dtype=float), y.rename("arm")),
        {},
        "'arm_control', 'arm_treated' of X is named like y",
    ),
    "labels in another case": (
        (shares(X.assign(arm=1 + (y == "treated"))), y.rename("Arm")),
        {},
        "'arm' of X is named like y",
    ),
    "boolean labels": ((X.assign(ill=1 * (y == "treated")), y == "treated"), {}, "'ill' .* equals"),
    "codes of the labels": ((X.assign(ill=2 - (y == "treated")), y), {}, "'ill' .* equals"),
    "NA as text": ((X, renamed(y, s0="NA", s20="NA")), {}, "'NA'.*marks a missing value"),
    "IDs beside an array": ((X.to_numpy(), y), {}, "by position.*set_output"),
    "named numbers beside an array": (
        (X.to_numpy(), y.set_axis(pd.Index(range(101, 125), name="sample"))),
        {},
        "by position",
    ),
    "labels divided by totals": (
        (shares(X.assign(group=1 * (y == "treated"))), y),
        {},
        "'group' of X is named like y",
    ),
    "distances": ((DISTANCES, y.to_numpy()), {}, "matrix of distances"),
    "rounded distances": ((DISTANCES.round(1), y.to_numpy()), {}, "matrix of distances"),
    "distances over totals": ((normalize(DISTANCES, "l1"), y.to_numpy()), {}, "of distances"),
    "a triangle of distances": ((np.tril(DISTANCES), y.to_numpy()), {}, "of distances"),
    "similarities": ((np.exp(-DISTANCES / 10), y.to_numpy()), {}, "or similarities"),
    "strays": ((X, renamed(y, s0="Start", s1="blank")), {}, "one sample: 'Start', 'blank'"),
    "a stray past the eighth group": (
        (frame((4,) * 10)[0], renamed(frame((4,) * 10)[1], s0="zz")),
        {},
        "one sample: 'zz'",
    ),
    **{
        f"label {typed!a}": ((X, renamed(y, s0=typed, s1=typed)), {}, "differ only in punct")
        for typed in ("control.", "con-trol", "control\u200b", "\ufeffcontrol", "ｃontrol")
    },
    "composed and decomposed": (
        (X, np.repeat(["caf\u00e9", "cafe\u0301", "b", "b"], 6)),
        {},
        r"'cafe\\u0301'",
    ),
    "total": ((X.assign(Total=X.sum(axis=1) + 1), y), {}, "Column 'Total' .* total of the others"),
    "unnamed total over totals": ((shares(X.assign(n=X.sum(axis=1))), y), {}, "'n' .* total"),
    "total row": (
        (pd.concat([X, X.sum().to_frame("all samples").T]), [*y, "control"]),
        {},
        "Row 'all samples' .* total",
    ),
    "MetaPhlAn ranks": ((with_ranks("|"), y), {}, "several ranks"),
    "ranks without prefixes": ((with_ranks(";", ("", "", "")), y), {}, "several ranks"),
    "failed sample": ((X.mul(X.index != "s3", axis=0), y), {}, "'s3' hold only zeros"),
    "ages": ((table((200,), 15, 0.4)[0], AGES), {}, "looks like a measurement, from 20 to 69"),
    "ages as floats": ((table((200,), 15, 0.4)[0], AGES / 1), {}, "looks like a measurement"),
}


@pytest.mark.parametrize("run", RUNS)
@pytest.mark.parametrize("name", CASES)
def test_warns_once_and_notes_every_warning(name, run):
    data, design, message = CASES[name]
    if run == "pairs" and "ages" in name:
        data = data[0][:40], data[1][:40] // 4 + 15 * (data[1][:40] > 0)
        message = "looks like a measurement"
    with pytest.warns(SemimanovaWarning) as caught:
        notes = RUNS[run](*data, **design)
    warned = pd.Series([str(warning.message) for warning in caught])
    assert warned.str.contains(message).sum() == 1
    assert run != "test" or set(warned) <= set(notes)
    assert {warning.filename for warning in caught} == {__file__}


@pytest.mark.parametrize(
    "labels",
    [
        ["CD4+", "CD4-"],
        ["1.5", "15"],
        ["-1", "1"],
        ["<5", ">5"],
        ["p1_11", "p11_1"],
        ["+/+", "-/-"],
        ["Il10", "Il10-/-"],
        ["NA", "EU"],
        list(range(12)),
        list(range(2001, 2013)),
    ],
    ids=str,
)
def test_sound_labels_are_silent(labels):
    assert ADAPTIVE.test(X, labels * (24 // len(labels))).notes == ()


def test_left_over_row_numbers_and_innocent_names_are_silent():
    for numbers in (range(48, 0, -2), range(1000, 1024), range(23, -1, -1)):
        assert ADAPTIVE.test(X.to_numpy(), y.set_axis(numbers)).notes == ()
    assert (
        ADAPTIVE.test(X.assign(plasma_NO=np.arange(24) % 23 + 0.5 ** np.arange(24)), y).notes == ()
    )


def test_an_empty_sample_among_nearly_empty_ones_is_only_noted():
    (note,) = ADAPTIVE.test(*table((12, 12), 3, 0.6)).notes
    assert "hold only zeros" in note


@pytest.mark.filterwarnings("ignore::semimanova.SemimanovaWarning")
class TestAssertions:
    @pytest.mark.parametrize(
        ("name", "cause"),
        [
            ("labels without IDs", "position"),
            ("IDs beside an array", "position"),
            ("group alone in its stratum", "never compared"),
            ("distances", "distances"),
            ("label 'control.'", "lookalike labels"),
            ("ages", "measurement"),
            ("NA as text", "missing as text"),
        ],
    )
    def test_no_difference_is_not_trusted(self, name, cause):
        data, design, _ = CASES[name]
        with pytest.raises(AssertionError, match=f"cannot be trusted(.|\n)*despite='{cause}'"):
            assert_no_group_difference(*data, alpha=0.01, **design)
        assert assert_no_group_difference(*data, alpha=0.01, **design, despite=cause).notes

    @pytest.mark.parametrize("name", ["column 'Unnamed: 0'", "labels divided by totals"])
    def test_a_difference_is_not_trusted(self, name):
        with pytest.raises(AssertionError, match=r"<= alpha.*cannot be trusted"):
            assert_groups_differ(*CASES[name][0])

    @pytest.mark.parametrize("shift", [0, 1])
    def test_both_readings_of_an_ambiguous_index_must_pass(self, shift):
        values, labels = table((30, 30), 15, 0.4, shift=shift)
        shuffled = pd.DataFrame(values).assign(group=labels).sample(frac=1, random_state=0)
        data = shuffled.drop(columns="group").reset_index(drop=True), shuffled["group"]
        assert ADAPTIVE.test(*data).pvalue > 0.05
        if shift:
            with pytest.raises(AssertionError, match=r"matched by position, p = 0\.001"):
                assert_no_group_difference(*data)
        else:
            assert assert_no_group_difference(*data).pvalue > 0.05

    def test_annotation_columns_read_as_samples_are_no_difference(self):
        strays = pd.DataFrame(1e6 * (1 + table((2,), 15, 0)[0]), ["Start", "End"], X.columns)
        data = np.vstack([X[:12], X[:12], strays]), [*y, "Start", "End"]
        with pytest.raises(AssertionError, match="Without the groups of one"):
            assert_groups_differ(*data)

    def test_empty_samples_are_no_difference(self):
        values, labels = table((20, 20), 40, 0.4)
        values[20:32] = 0
        with pytest.raises(AssertionError, match="Without the empty samples"):
            assert_groups_differ(values, labels)
        assert assert_groups_differ(values, labels, despite="empty samples").pvalue <= 0.05

    @pytest.mark.parametrize("cause", ["position", "ambiguous index"])
    def test_a_scrambled_design_is_no_difference(self, cause):
        values, block = table((30, 30), 15, 0.4, shift=2)
        labels, order = np.repeat([0, 1, 0, 1], [25, 5, 5, 25]), np.arange(60) * 7 % 60
        assert_no_group_difference(values, labels, strata=block)
        values, strata = pd.DataFrame(values), pd.Series(block, order)
        if cause == "position":
            values, strata = values.rename("s{}".format), pd.Series(block[order])
        with pytest.raises(AssertionError, match=f"cannot be trusted(.|\n)*despite='{cause}'"):
            assert_groups_differ(values, labels, strata=strata)

    def test_scrambled_labels_cannot_create_a_difference(self):
        values, labels = frame((12, 12), shift=2)
        assert assert_groups_differ(values, labels.reset_index(drop=True)).pvalue == 0.001

    def test_bad_despite(self):
        with pytest.raises(ValueError, match=r"despite must be some of .*'depth'"):
            assert_groups_differ(X, y, despite="deep")
