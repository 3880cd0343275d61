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

_SMALLEST_CHANGE = 0.02  # on the log scale
_LEAST_AT_BASELINE = 0.5  # of the subjects at the next visits; fewer suggest a screening visit


def review_panel(panel: Panel, *, has_own_baseline: bool) -> None:
    warn_of_text_order(panel)
    warn_of_copied_subjects(panel)
    warn_of_single_visits(panel)
    if not has_own_baseline:
        warn_of_thin_baseline(panel)
    if panel.has_groups:
        warn_of_unshared_visits(panel)
    if panel.has_y:
        review_adjustment(panel.study)
        warn_of_lone_visits(panel)
        warn_of_cluster_sizes(panel.study, "subjects")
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
    attendance = panel.seen.sum(axis=1)
    if usual := int(np.argmax(attendance >= _LEAST_AT_BASELINE * attendance.max())):
        first, name = panel.visit_names[0], panel.visit_names[usual]
        warn(
            Cause.BASELINE,
            f"Only {attendance[0]} of {len(panel.group_of)} subjects attended the first visit, "
            f"{first!r}. It is the baseline, so the p-values by visit and the fold changes use "
            f"only those subjects. If the study began at {name!r}, pass baseline={name!r}. To "
            f"keep the first, pass baseline={first!r}.",
        )


def warn_of_copied_subjects(panel: Panel) -> None:
    names, labels = np.array(panel.group_names), panel.group_of[panel.subject_of]
    X = None if panel.n_left_out.any() else panel.X  # whose rows are then no longer these
    clusters = panel.subjects.clusters
    units = panel.subject_of if clusters is None else clusters[panel.subject_of]
    warn_of_copies(Study(X, panel.values, names, labels, None, None, units))


def warn_of_single_visits(panel: Panel) -> None:
    if panel.n_left_out.any():
        counts = zip(panel.group_names, panel.n_left_out.tolist(), strict=True)
        by_group = ", ".join(f"{n} in {name!r}" for name, n in counts)
        warn(
            Cause.SEEN_ONCE,
            f"{panel.n_left_out.sum():,} of the subjects were seen at one visit only, which cannot "
            f"show change, and were left out{f': {by_group}' * panel.has_groups}.",
        )


def warn_of_unshared_visits(panel: Panel) -> None:
    """A change is compared only among the subjects that had both its visits."""
    members, later = memberships(panel.group_of[None])[0], np.triu_indices(len(panel.seen), 1)
    has_pair = np.array([((own * panel.seen) @ panel.seen.T)[later] > 0 for own in members], float)
    names = np.array(panel.group_names)
    warn_of_unlinked_groups(names, has_pair @ has_pair.T, "share no pair of visits with")
    n_groups = ((members * panel.seen[panel.baseline]) @ panel.seen.T > 0).sum(axis=0)
    if alone := [panel.visit_names[visit] for visit in panel.other_visits if n_groups[visit] < 2]:
        warn(
            Cause.NEVER_COMPARED,
            f"No two groups have subjects at both the baseline and {first_few(alone)}, so that "
            "change is never compared: its p-value says nothing, and the overall one rests on the "
            "other visits.",
        )


def warn_of_late_reference(panel: Panel, reference: int) -> None:
    if not panel.seen[panel.baseline, panel.group_of == reference].any():
        warn(
            Cause.BASELINE,
            f"No subject of the reference group, {panel.group_names[reference]!r}, attended the "
            "baseline, so all fold changes are NaN. Pass another reference, or a later baseline.",
        )


def warn_of_lone_visits(panel: Panel) -> None:
    if lone := [n for n, own in zip(panel.visit_names, panel.seen, strict=True) if own.sum() == 1]:
        warn(
            Cause.SEEN_ONCE,
            f"Visits {first_few(lone)} have one subject each, so their samples have nothing to be "
            "compared with, and add nothing. Give them the time of the nearest visit.",
        )


def warn_of_changing_depth(panel: Panel) -> None:
    if panel.depths is not None and (
        found := _changing(np.log1p(panel.depths), panel, USUAL_LEVEL)
    ):
        warn(Cause.DEPTH, f"Depth {found}. {ADVICE_ON_DEPTH}")


def warn_of_changing_replicates(panel: Panel) -> None:
    sizes = panel.n_samples[panel.visit_of, panel.subject_of]
    if found := _changing(np.log(sizes), panel, strict_level(panel.study.design)):
        warn(
            Cause.CLUSTER_SIZES,
            f"The number of samples in a visit {found}. An average of more samples shows more "
            "features, which alone can give a small p-value. Keep one from each visit.",
        )


def _changing(logs: NDArray, panel: Panel, level: float) -> str:
    """In words, how a measure of effort changes, if the test itself would find that it does."""
    if np.ptp(logs) < _SMALLEST_CHANGE:
        return ""
    cube = panel.by_visit(logs[:, None])
    study, groups = panel.study, panel.study.in_groups()
    scores = study.units.to_samples(changes_over_all(of_all_pairs(panel), cube, panel)[:, 0, 0])
    means = memberships(groups.labels[None])[0] @ scores / np.bincount(groups.labels)[:, None]
    order = np.argsort(-np.ptp(means, axis=0), kind="stable")
    if not follows_y(list(scores.T[order]), study, level, _SMALLEST_CHANGE / 2):
        return ""
    if not panel.has_y:
        medians = [np.exp(np.median(own[own > -np.inf])) for own in cube[:, :, 0]]
        low, high = (
            f"{medians[k]:,.0f} at {panel.visit_names[k]!r}" for k in np.argsort(medians)[[0, -1]]
        )
        return f"changes over time: its median runs from {low} to {high}"
    where = "between the groups" if panel.has_groups else "along y"
    return f"changes differently {where}, most at visit {panel.visit_names[order[0]]!r}"
