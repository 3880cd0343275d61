"""Subjects over time: those left out, groups never compared, odd visits, and changing effort."""

import numpy as np
from numpy.typing import NDArray

from .._base.messages import USUAL_LEVEL, first_few
from .._cautions.adjustment import warn_of_unlinked_groups
from .._cautions.causes import Cause
from .._cautions.checks import review_adjustment
from .._cautions.copies import warn_of_copies
from .._cautions.effort import ADVICE_ON_DEPTH, follows_y, strict_level, warn_of_cluster_sizes
from .._cautions.record import warn
from .._scores.log_table import memberships
from .._study.study import Study
from .changes import changes_over_all
from .comparisons import of_all_pairs
from .panel import Panel
from .times import is_sorted_as_text

_SMALLEST_CHANGE = 0.02  # in effort, on the log scale
# A first visit with less than this share of the fullest visit's subjects suggests a screening.
_LEAST_AT_BASELINE = 0.5


def review_panel(panel: Panel, *, is_baseline_given: bool) -> None:
    """Give the cautions that need no result. ``is_baseline_given`` says that the user chose one."""
    warn_of_text_order(panel)
    warn_of_copied_subjects(panel)
    warn_of_single_visits(panel)
    if not is_baseline_given:
        warn_of_thin_baseline(panel)
    if panel.has_groups:
        warn_of_unshared_visits(panel)
    if panel.has_y:
        review_adjustment(panel.layout)
        warn_of_lone_visits(panel)
        warn_of_cluster_sizes(panel.layout, "subjects")
    warn_of_changing_depth(panel)
    warn_of_changing_replicates(panel)


def warn_of_text_order(panel: Panel) -> None:
    if is_sorted_as_text(panel.visit_names):
        warn(
            Cause.VISIT_ORDER,
            f"The categories of time are in alphabetical order ({first_few(panel.visit_names)}), "
            "which does not seem to be their order in time. The baseline may then be wrong, and a "
            "rise may be reported as a fall. List them in order: "
            'pandas.Categorical(time, ["week 2", "week 6", "week 12"], ordered=True).',
        )


def warn_of_thin_baseline(panel: Panel) -> None:
    attendance = panel.attended.sum(axis=1)
    is_well_attended = attendance >= _LEAST_AT_BASELINE * attendance.max()
    if is_well_attended[0]:
        return
    first = panel.visit_names[0]
    suggested = panel.visit_names[int(np.argmax(is_well_attended))]
    warn(
        Cause.BASELINE,
        f"Only {attendance[0]} of {len(panel.group_of)} subjects attended the first visit, "
        f"{first!r}. It is the baseline, so the p-values by visit and the fold changes use "
        f"only those subjects. If the study began at {suggested!r}, pass baseline={suggested!r}. "
        f"To keep the first, pass baseline={first!r}.",
    )


def warn_of_copied_subjects(panel: Panel) -> None:
    clusters = panel.subject_layout.clusters
    unit_of = panel.subject_of if clusters is None else clusters[panel.subject_of]
    study = Study(
        table=panel.table,
        classes=np.array(panel.group_names),
        labels=panel.group_of[panel.subject_of],
        clusters=unit_of,
    )
    warn_of_copies(study)


def warn_of_single_visits(panel: Panel) -> None:
    if not panel.n_left_out.any():
        return
    by_group = ""
    if panel.has_groups:
        counts = zip(panel.group_names, panel.n_left_out.tolist(), strict=True)
        by_group = ": " + ", ".join(f"{count} in {name!r}" for name, count in counts)
    warn(
        Cause.SEEN_ONCE,
        f"{panel.n_left_out.sum():,} of the subjects were seen at one visit only, which cannot "
        f"show change, and were left out{by_group}.",
    )


def warn_of_unshared_visits(panel: Panel) -> None:
    """Warn of groups that share no pair of visits, and of visits at which no two are compared.

    A change is compared only among the subjects that had both its visits.
    """
    seen = panel.attended
    members = memberships(panel.group_of[None])[0]  # (groups, subjects)
    pairs = np.triu_indices(len(seen), 1)
    n_at_both = np.array([((in_group * seen) @ seen.T)[pairs] for in_group in members])
    has_pair = (n_at_both > 0).astype(float)  # (groups, pairs of visits)
    names = np.array(panel.group_names)
    warn_of_unlinked_groups(names, has_pair @ has_pair.T, "share no pair of visits with")

    n_with_baseline = (members * seen[panel.baseline]) @ seen.T  # (groups, visits)
    n_groups = (n_with_baseline > 0).sum(axis=0)
    uncompared = [panel.visit_names[visit] for visit in panel.other_visits if n_groups[visit] < 2]
    if uncompared:
        warn(
            Cause.NEVER_COMPARED,
            f"No two groups have subjects at both the baseline and {first_few(uncompared)}, so "
            "that change is never compared: its p-value says nothing, and the overall one rests on "
            "the other visits.",
        )


def warn_of_late_reference(panel: Panel, reference: int) -> None:
    if not panel.attended[panel.baseline, panel.group_of == reference].any():
        warn(
            Cause.BASELINE,
            f"No subject of the reference group, {panel.group_names[reference]!r}, attended the "
            "baseline, so all fold changes are NaN. Pass another reference, or a later baseline.",
        )


def warn_of_lone_visits(panel: Panel) -> None:
    attendance = panel.attended.sum(axis=1)
    lone = [panel.visit_names[visit] for visit in np.flatnonzero(attendance == 1)]
    if lone:
        warn(
            Cause.SEEN_ONCE,
            f"Visits {first_few(lone)} have one subject each, so their samples have nothing to be "
            "compared with, and add nothing. Give them the time of the nearest visit.",
        )


def warn_of_changing_depth(panel: Panel) -> None:
    if panel.depths is None:
        return
    how = _describe_change_in_effort(np.log1p(panel.depths), panel, USUAL_LEVEL)
    if how:
        warn(Cause.DEPTH, f"Depth {how}. {ADVICE_ON_DEPTH}")


def warn_of_changing_replicates(panel: Panel) -> None:
    n_replicates = panel.n_samples[panel.visit_of, panel.subject_of]
    level = strict_level(panel.layout.design)
    how = _describe_change_in_effort(np.log(n_replicates), panel, level)
    if how:
        warn(
            Cause.CLUSTER_SIZES,
            f"The number of samples in a visit {how}. An average of more samples shows more "
            "features, which alone can give a small p-value. Keep one from each visit.",
        )


def _describe_change_in_effort(logs: NDArray, panel: Panel, level: float) -> str:
    """Say in words how a measure of effort changes, or return "" if the test would find no change.

    ``logs`` holds the log of each sample's effort, such as its depth.
    """
    if np.ptp(logs) < _SMALLEST_CHANGE:
        return ""
    layout = panel.layout
    cube = panel.by_visit(logs[:, None])
    changes = changes_over_all(of_all_pairs(panel), cube, panel)
    # The log ratios of the cube's only feature, as (subjects, visits).
    scores = layout.units.to_samples(changes[:, 0, 0])
    labels = layout.in_groups().labels
    group_means = memberships(labels[None])[0] @ scores / np.bincount(labels)[:, None]
    # The visit at which the groups differ most comes first.
    order = np.argsort(-np.ptp(group_means, axis=0), kind="stable")
    if not follows_y(list(scores.T[order]), layout, level, _SMALLEST_CHANGE / 2):
        return ""

    names = panel.visit_names
    if panel.has_y:
        where = "between the groups" if panel.has_groups else "along y"
        return f"changes differently {where}, most at visit {names[order[0]]!r}"
    medians = [np.exp(np.median(at_visit[at_visit > -np.inf])) for at_visit in cube[:, :, 0]]
    lowest, highest = np.argsort(medians)[[0, -1]]
    return (
        f"changes over time: its median runs from {medians[lowest]:,.0f} at {names[lowest]!r} "
        f"to {medians[highest]:,.0f} at {names[highest]!r}"
    )
