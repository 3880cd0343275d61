"""Each check fails on a fault that is put in on purpose."""

import numpy as np
import pytest

from semimanova._features import effects as feature_effects
from semimanova._features.fold_changes import between_groups, evidence
from semimanova._features.fold_changes.lowering import Lowered
from semimanova._overall.omnibus import components as omnibus_components
from semimanova._scores import projection

from .studies import on_studies
from .test_batches import check_batches
from .test_direction import check_direction
from .test_exactness import SMALL, check_exactness
from .test_irrelevant_detail import check_irrelevant_detail
from .test_more_data import check_more_data
from .test_plain_effects import check_plain_effect
from .test_size import check_size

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


@pytest.mark.parametrize(
    ("check", "name", "fault", "limits"),
    [
        (check_exactness, "adaptive", sizes_of_the_first_labelling, SMALL),
        (check_batches, "features, omnibus", sizes_of_the_first_labelling, {}),
        (check_plain_effect, "features, omnibus", no_warnings, {"max_group_size": 5}),
        (check_plain_effect, "likelihood ratio", no_warnings, {"strata": True}),
        (check_direction, "features, two-part", effects_as_observed, {"strata": True}),
        (
            check_more_data,
            "omnibus",
            lost_in_larger_studies,
            {"min_group_size": 7, "max_group_size": 8, "max_groups": 2},
        ),
        (check_irrelevant_detail, "omnibus", first_group_only, {}),
    ],
    ids=lambda value: getattr(value, "__name__", ""),
)
def test_a_fault_is_caught(check, name, fault, limits, monkeypatch):
    fault(monkeypatch)
    with pytest.raises(AssertionError):
        on_studies(check, name, 80, shrinks=False, **limits)


def fold_changes_of_0_4(monkeypatch):
    """A gap counts as a value at the limit, and values near it respond less."""

    def faulty(logs, by, limits):
        values = np.logaddexp(logs, 0) - by
        return Lowered(np.ones(values.shape), np.zeros(values.shape), values)

    monkeypatch.setattr(between_groups, "lower_amounts", faulty)


def narrow_intervals(monkeypatch):
    monkeypatch.setattr(evidence, "_T_QUANTILES", evidence._T_QUANTILES / 2)


@pytest.mark.parametrize(
    ("name", "fault"), [("features, moderated", fold_changes_of_0_4), ("change", narrow_intervals)]
)
def test_a_wrong_size_is_caught(name, fault, monkeypatch):
    fault(monkeypatch)
    with pytest.raises(AssertionError):
        check_size(name)
