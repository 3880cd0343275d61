"""Each check fails on a fault that is put in on purpose."""

import numpy as np
import pytest

from semimanova._features import effects as feature_effects
from semimanova._features.fold_changes import between_groups, evidence
from semimanova._features.fold_changes.lowering import Lowered
from semimanova._overall.omnibus import components as omnibus_components
from semimanova._scores import projection

from . import (
    studies,
    test_batches,
    test_direction,
    test_exactness,
    test_irrelevant_detail,
    test_more_data,
    test_plain_effects,
    test_size,
    test_sound_input,
)

pytestmark = pytest.mark.slow

REAL_CONTRASTS = projection.contrasts


def sizes_of_the_first_labelling(monkeypatch):
    """What version 0.3.0 did."""
    real = projection._group_contrasts

    def faulty(labellings):
        first = real(labellings[:1])[np.unique(labellings[0], return_index=True)[1], 0]
        return first[labellings.T]

    monkeypatch.setattr(projection, "_group_contrasts", faulty)


def no_warnings(monkeypatch):
    monkeypatch.setattr("semimanova._cautions.record._record", lambda _: False)


def effects_as_observed(monkeypatch):
    def faulty(scores, move, indicators):
        logs = np.log(scores.table.values.toarray() + 1e-9)
        return 2 * [np.linalg.lstsq(np.c_[indicators, np.ones(len(logs))], logs, None)[0][:-1]]

    monkeypatch.setattr(feature_effects, "_adjusted_effects", faulty)


def contrasts_of(change):
    def put_in(monkeypatch):
        monkeypatch.setattr(
            omnibus_components, "contrasts", lambda *given: change(REAL_CONTRASTS(*given), given[0])
        )

    return put_in


first_group_only = contrasts_of(lambda Q, labellings: Q * (labellings.T == 0)[:, :, None])
lost_in_larger_studies = contrasts_of(lambda Q, _: Q if len(Q) < 13 else np.roll(Q, 5, axis=0) * 0)


def fold_changes_of_0_4(monkeypatch):
    """A gap counts as a value at the limit, and values near it respond less."""

    def faulty(logs, by, limits):
        values = np.logaddexp(logs, 0) - by
        return Lowered(np.ones(values.shape), np.zeros(values.shape), values)

    monkeypatch.setattr(between_groups, "lower_amounts", faulty)


def narrow_intervals(monkeypatch):
    monkeypatch.setattr(evidence, "_T_QUANTILES", evidence._T_QUANTILES / 2)


def depth_always_differs(monkeypatch):
    monkeypatch.setattr("semimanova._cautions.effort.follows_y", lambda *_: True)


def no_category_is_held_out(monkeypatch):
    """Version 0.4.0 too misjudged how many rare categories a sound batch lacks."""

    def faulty(column, split, is_known):
        return ~np.isin(column.codes, column.codes[is_known])

    monkeypatch.setattr("semimanova._drift.breaks._is_unseen", faulty)


@pytest.mark.parametrize(
    ("check", "name", "fault"),
    [
        (test_exactness.test_exactness, "adaptive", sizes_of_the_first_labelling),
        (test_batches.test_batches, "features, omnibus", sizes_of_the_first_labelling),
        (test_plain_effects.test_plain_effects, "features, omnibus", no_warnings),
        (test_plain_effects.test_plain_effects, "likelihood ratio", no_warnings),
        (test_direction.test_direction, "features, two-part", effects_as_observed),
        (test_more_data.test_more_data, "omnibus", lost_in_larger_studies),
        (test_irrelevant_detail.test_irrelevant_detail, "omnibus", first_group_only),
        (test_size.test_size, "features, moderated", fold_changes_of_0_4),
        (test_size.test_size, "change", narrow_intervals),
        (test_sound_input.test_sound_input, "feature_tests", depth_always_differs),
        (
            test_sound_input.test_no_break_whatever_the_number_of_categories,
            30_000,
            no_category_is_held_out,
        ),
    ],
    ids=lambda value: getattr(value, "__name__", ""),
)
def test_a_fault_is_caught(check, name, fault, monkeypatch):
    """By the very test that vouches for the method, with its own studies."""
    fault(monkeypatch)
    monkeypatch.setattr(studies, "SHRINKS", False)
    with pytest.raises(AssertionError):
        check(name)
