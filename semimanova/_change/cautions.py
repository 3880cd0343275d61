"""Subjects over time: those left out, groups never compared, effort that changes, and arrivals."""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from .._base.messages import USUAL_LEVEL, first_few
from .._cautions.adjustment import warn_of_separate_strata, warn_of_unlinked_groups
from .._cautions.causes import Cause
from .._cautions.copies import warn_of_identical_copies
from .._cautions.effort import ADVICE_ON_DEPTH, follows_y, strict_level
from .._cautions.record import warn
from .._scores.log_table import memberships
from .._study.study import Study
from .changes import visit_scores
from .panel import Panel

_SMALLEST_CHANGE = 0.02  # on the log scale


def review_panel(panel: Panel) -> None:
    warn_of_copied_subjects(panel)
    warn_of_single_visits(panel)
    warn_of_unshared_visits(panel)
    warn_of_changing_depth(panel)
    warn_of_changing_replicates(panel)


def warn_of_copied_subjects(panel: Panel) -> None:
    names, labels = np.array(panel.group_names), panel.group_of[panel.subject_of]
    X = None if panel.n_left_out.any() else panel.X  # whose rows are then no longer these
    warn_of_identical_copies(Study(X, panel.values, names, labels, None, None, panel.subject_of))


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
    if not panel.has_groups:
        return
    members, later = memberships(panel.group_of[None])[0], np.triu_indices(len(panel.seen), 1)
    has_pair = np.array([((own * panel.seen) @ panel.seen.T)[later] > 0 for own in members], float)
    names = np.array(panel.group_names)
    warn_of_unlinked_groups(names, has_pair @ has_pair.T, "share no pair of visits with")
    n_groups = ((members * panel.seen[0]) @ panel.seen.T > 0).sum(axis=0)
    if alone := [
        name for name, n in zip(panel.visit_names[1:], n_groups[1:], strict=True) if n < 2
    ]:
        warn(
            Cause.NEVER_COMPARED,
            f"No two groups have subjects at both the first visit and {first_few(alone)}, so that "
            "change is never compared: its p-value says nothing, and the overall one rests on the "
            "other visits.",
        )
    warn_of_separate_strata(replace(panel.units, classes=names))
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
    if found := _changing(np.log(sizes), panel, strict_level(panel.units.design)):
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
    scores = panel.for_units(visit_scores(cube, panel.seen, net=panel.has_groups)[0][0, :, :, 0].T)
    labels = panel.units.labels
    gaps = np.ptp(memberships(labels[None])[0] @ scores / np.bincount(labels)[:, None], axis=0)
    order = np.argsort(-gaps, kind="stable")
    if not follows_y(list(scores.T[order]), panel.units, level, _SMALLEST_CHANGE / 2):
        return ""
    if not panel.has_groups:
        medians = [np.exp(np.median(own[own > -np.inf])) for own in cube[:, :, 0]]
        low, high = (
            f"{medians[k]:,.0f} at {panel.visit_names[k]!r}" for k in np.argsort(medians)[[0, -1]]
        )
        return f"changes over time: its median runs from {low} to {high}"
    return f"changes differently between the groups, most at visit {panel.visit_names[order[0]]!r}"


def warn_of_arrivals(pvalue: float, of_arrivals: float | None, names: NDArray) -> None:
    if of_arrivals is not None and of_arrivals <= USUAL_LEVEL < pvalue:
        warn(
            Cause.ARRIVALS,
            f"Features {first_few(names)} were absent from every subject at first, and then "
            f"arrived more in some groups (p = {of_arrivals:.3g}). The main test cannot see such "
            "arrivals. They may be new, or have been below detection all along.",
        )
