"""From samples to the subjects that can show change, each with its place in the design."""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from .._base.limits import check_limit
from .._base.messages import first_few, plain
from .._checked.variables import Variables
from .._input.labels import Column, sets_with_several
from .._study.covariate_forms import standardized
from .._study.layout import Layout
from .._study.table import Table
from .panel import Panel
from .times import find_baseline, order_of_visits, visit_name, without_noise

MAX_VISITS = 50  # every pair of visits is compared, so the work grows with the square
_FEWEST_SHARING = 3  # a visit with fewer subjects compares next to nothing
_AMPLE_SUBJECTS = 10  # a visit with this many subjects is shared, however large the study
_AMPLE_ONE_IN = 10  # and so is a visit with one subject in this many
_ONLY_ONE = (
    "Each subject must belong to only one. If different subjects share an ID, as when the "
    "numbering restarts, make the IDs unique."
)
_CROSSOVER = (
    "For a crossover design, in which each subject gets several treatments in random order, use "
    "PermutationMANOVA with the subjects as strata. If a subject's state comes in spells, also "
    "pass each combination of subject and state as clusters."
)
_ONE_VALUE = (
    "The test of change takes one value for each subject, such as that at its baseline: "
    'metadata.sort_values("time").groupby("subject").transform("first").'
)


def read_panel(
    table: Table, subjects: Column, time: Column, variables: Variables, baseline: object
) -> Panel:
    """Build the panel of the subjects that were seen at two visits or more."""
    everyone = _layout_of_subjects(subjects, variables)
    time = without_noise(time)
    order = order_of_visits(time)
    visits = np.argsort(order)[time.codes]  # for each sample
    # Each combination of subject and visit that occurs is one cell.
    cell_subjects, cell_visits = np.unique(np.c_[subjects.codes, visits], axis=0).T
    is_kept = np.bincount(cell_subjects) > 1

    groups = np.zeros_like(everyone.labels) if everyone.is_continuous else everyone.labels
    n_kept = np.bincount(groups[is_kept], minlength=groups.max() + 1)
    group_names = [str(plain(name)) for name in everyone.classes[: len(n_kept)]]
    _check_subjects(n_kept, group_names)
    attendance = np.bincount(cell_visits[is_kept[cell_subjects]])
    _check_shared(attendance, int(is_kept.sum()), time)

    kept = everyone.take(np.flatnonzero(is_kept))
    if kept.is_continuous and not standardized(kept.classes[:, None]).any():
        raise ValueError("y is the same for all subjects seen twice or more. It must vary.")
    samples = np.flatnonzero(is_kept[subjects.codes])
    if not is_kept.all():
        table = table.take(samples)
    if not table.values.nnz:
        raise ValueError("The subjects seen twice or more hold only zeros. Check how X was read.")

    _, subject_of = np.unique(subjects.codes[samples], return_inverse=True)
    kept_visits, visit_of = np.unique(visits[samples], return_inverse=True)
    times = time.levels[order][kept_visits]
    return Panel(
        table=table,
        subject_of=subject_of,
        visit_of=visit_of,
        visit_names=[visit_name(value) for value in times],
        baseline=find_baseline(baseline, times),
        subject_layout=kept,
        n_left_out=np.bincount(groups) - n_kept,
    )


def _layout_of_subjects(subjects: Column, variables: Variables) -> Layout:
    """Return the layout with a row for each subject, and its groups in the order that users see."""
    covariates = [column for _, column in variables.covariates]
    for column in (variables.y, *covariates, variables.strata, variables.clusters):
        if column is not None:
            _check_constant_within(subjects, column)
    _, first_samples = np.unique(subjects.codes, return_index=True)
    layout = variables.layout().take(first_samples)
    if layout.is_continuous:
        return replace(layout, declared_order=())
    shown = layout.shown_order
    labels = np.argsort(shown)[layout.labels]
    return replace(layout, classes=layout.classes[shown], labels=labels, declared_order=())


def _check_constant_within(subjects: Column, column: Column) -> None:
    """Raise an error if the samples of a subject differ in ``column``."""
    mixed = sets_with_several(column.codes, subjects.codes)
    if mixed:
        names = first_few(subjects.levels[mixed])
        if column.is_number or column.argument == "covariates":
            raise ValueError(f"{column.name} varies within subjects {names}. {_ONE_VALUE}")
        if column.argument == "y":
            raise ValueError(
                f"Subjects {names} are in several groups of y. {_ONLY_ONE} {_CROSSOVER}"
            )
        raise ValueError(f"Subjects {names} are in several {column.argument}. {_ONLY_ONE}")


def _check_subjects(n_kept: NDArray, group_names: list[str]) -> None:
    """Raise an error unless each group keeps a subject, and some group keeps two."""
    if not n_kept.all():
        where = ""
        if n_kept.any():
            empty_groups = np.array(group_names)[n_kept == 0]
            where = f" in groups {first_few(empty_groups)}"
        raise ValueError(
            f"No subject{where} was seen at two visits or more, so none can show change. Check "
            "that subjects= holds subject IDs and not sample IDs, and that time varies within "
            "each subject. To compare different subjects at each time, use PermutationMANOVA."
        )
    if n_kept.max() == 1:
        raise ValueError(
            "No group has two subjects that were seen twice or more, so there are no replicates. "
            "Pass each sample's subject as subjects, and that subject's group as y."
        )


def _check_shared(attendance: NDArray, n_subjects: int, time: Column) -> None:
    """Raise an error if there are too many visits, or if subjects seldom share one.

    ``attendance`` is the number of subjects at each time.
    """
    ample = min(n_subjects / _AMPLE_ONE_IN, _AMPLE_SUBJECTS)
    needed = min(n_subjects, max(_FEWEST_SHARING, ample))
    is_rare = attendance < needed
    n_visits = int(np.count_nonzero(attendance))
    if 2 * attendance[is_rare].sum() > attendance.sum():
        raise ValueError(
            f"time has {n_visits:,} distinct values, and hardly any subjects share one. "
            f"{_advice_on_windows(time)}"
        )
    check_limit(n_visits, MAX_VISITS, "time has {} distinct values", _advice_on_windows(time))


def _advice_on_windows(time: Column) -> str:
    bins = "4"  # the argument of pandas.cut that the message suggests
    if time.levels.dtype.kind in "iuf":
        quartiles = np.quantile(time.levels[time.codes], [0.25, 0.5, 0.75])
        edges = ", ".join(f"{edge:.12g}" for edge in np.unique(quartiles))
        bins = f"[-np.inf, {edges}, np.inf]"
    return (
        "Each value is a visit, at which subjects are compared. Cut the times into windows, as by "
        f"time=pandas.cut(time, {bins}); a subject's samples in one window are averaged. Keep the "
        "baseline visit in a window of its own. If time holds dates, first convert them to the "
        "time since each subject's start."
    )
