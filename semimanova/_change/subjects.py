"""From samples to the subjects that can show change, each with its place in the design."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from .._base.messages import first_few, plain
from .._input.containers import declared_order
from .._input.labels import Column, sets_with_several
from .._study.covariate_forms import Covariate, standardized
from .._study.study import Study, in_declared_order
from .panel import Panel
from .times import find_baseline, order_of_visits, visit_name, without_noise

MAX_VISITS = 50  # every pair of visits is compared, so the work grows with the square
_FEWEST_SHARING = 3  # a visit with fewer subjects compares next to nothing
_AMPLE = 10  # a visit is shared if it has this many subjects, or one in this many
_STAYS = (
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


class Traits(NamedTuple):
    """The columns that describe subjects, and so may not vary within one."""

    y: Column | None
    strata: Column | None
    clusters: Column | None
    covariates: list[tuple[str, Column]]


def read_panel(subjects: Column, time: Column, traits: Traits, baseline: object) -> Panel:
    X, values = subjects.rows.X, subjects.rows.values
    everyone, time = _study_of(subjects, traits), without_noise(time)
    order = order_of_visits(time)
    visits = np.argsort(order)[time.codes]
    cells = np.unique(np.c_[subjects.codes, visits], axis=0)
    is_kept = np.bincount(cells[:, 0]) > 1
    groups = everyone.labels * (not everyone.is_continuous)
    n_kept = np.bincount(groups[is_kept], minlength=groups.max() + 1)
    _check_subjects(n_kept, [str(plain(name)) for name in everyone.classes[: len(n_kept)]])
    _check_shared(np.bincount(cells[is_kept[cells[:, 0]], 1]), int(is_kept.sum()), time)

    kept = everyone.take(np.flatnonzero(is_kept))
    if kept.is_continuous and not standardized(kept.classes[:, None]).any():
        raise ValueError("y is the same for all subjects seen twice or more. It must vary.")
    rows = np.flatnonzero(is_kept[subjects.codes])
    used, visit_of = np.unique(visits[rows], return_inverse=True)
    values, times = values if is_kept.all() else values[rows].tocsc(), time.levels[order][used]
    if not values.nnz:
        raise ValueError("The subjects seen twice or more hold only zeros. Check how X was read.")
    return Panel(
        X,
        values,
        np.unique(subjects.codes[rows], return_inverse=True)[1],
        visit_of,
        list(map(visit_name, times)),
        find_baseline(baseline, times),
        kept,
        np.bincount(groups) - n_kept,
    )


def _study_of(subjects: Column, traits: Traits) -> Study:
    """With a row for each subject, and the groups in the order in which they are shown."""
    n, (y, strata, clusters, covariates) = len(subjects.levels), traits
    study = Study(None, sparse.csc_array((n, 0)), np.array(["all"]), np.zeros(n, np.intp), None)
    if y is not None:
        order = () if y.is_number else tuple(declared_order(y.given) or ())
        shown = in_declared_order(y.levels, order)
        labels = np.argsort(shown)[_of_each(subjects, y)]
        study = replace(study, classes=y.levels[shown], labels=labels, is_continuous=y.is_number)
    adjusted = []
    for name, column in covariates:
        codes = _of_each(subjects, column)
        values = column.levels[codes] if column.is_number else codes
        adjusted.append(Covariate(name, values, column.is_number))
    return replace(
        study,
        strata=strata and _of_each(subjects, strata),
        clusters=clusters and _of_each(subjects, clusters),
        covariates=tuple(adjusted),
    )


def _of_each(subjects: Column, column: Column) -> NDArray:
    """The code that all of a subject's samples share."""
    if mixed := sets_with_several(column.codes, subjects.codes):
        names = first_few(subjects.levels[mixed])
        if column.is_number or column.argument == "covariates":
            raise ValueError(f"{column.name} varies within subjects {names}. {_ONE_VALUE}")
        if column.argument == "y":
            raise ValueError(f"Subjects {names} are in several groups of y. {_STAYS} {_CROSSOVER}")
        raise ValueError(f"Subjects {names} are in several {column.argument}. {_STAYS}")
    return column.codes[np.unique(subjects.codes, return_index=True)[1]]


def _check_subjects(n_kept: NDArray, group_names: list[str]) -> None:
    if not n_kept.all():
        where = f" in groups {first_few(np.array(group_names)[n_kept == 0])}" * bool(n_kept.any())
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
    """``attendance`` is the number of subjects at each time."""
    is_rare = attendance < min(n_subjects, max(_FEWEST_SHARING, min(n_subjects / _AMPLE, _AMPLE)))
    n_visits = np.count_nonzero(attendance)
    if 2 * attendance[is_rare].sum() > attendance.sum():
        problem = "and hardly any subjects share one"
    elif n_visits > MAX_VISITS:
        problem = f"over the limit of {MAX_VISITS} visits"
    else:
        return
    edges = "4"
    if time.levels.dtype.kind in "iuf":
        cuts = np.quantile(time.levels[time.codes], [0.25, 0.5, 0.75])
        edges = "[-np.inf, " + "".join(f"{cut:.12g}, " for cut in np.unique(cuts)) + "np.inf]"
    raise ValueError(
        f"time has {n_visits:,} distinct values, {problem}. Each value is a visit, at which "
        "subjects are compared. Cut the times into windows, as by time=pandas.cut(time, "
        f"{edges}); a subject's samples in one window are averaged. Keep the baseline visit in a "
        "window of its own. If time holds dates, first convert them to the time since each "
        "subject's start."
    )
