"""Times to visits in order, and samples to the subjects that can show change."""

import re
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._base.messages import first_few, plain
from .._input.containers import declared_order, is_categorical
from .._input.depth import read_depths
from .._input.labels import Column, sets_with_several
from .._study.study import in_declared_order
from .panel import Panel

MAX_VISITS = 50  # every pair of visits is compared, so the work grows with the square
_NUMBER = re.compile(r"(?:(?<![^\s=(:_])-)?\d+(?:\.\d+)?")
# A hyphen may be a minus, 12.2020 a month, and "2 weeks ago" counts backwards.
_UNCLEAR = re.compile(
    r"(?i)[^\s=(:_]-\d|\.\d{3}|(?<![a-z])(ago|before|prior|pre|minus|until|left|earlier)(?![a-z])"
)
_ISO_DATE = re.compile(r"\d{4}-\d\d(-\d\d)?([ T][\d:.]+)?")
_FEWEST_SHARING = 3  # a visit with fewer subjects compares next to nothing
_ORDER_THEM = (
    "Pass numbers, or ordered categories: "
    'pandas.Categorical(time, ["before", "after"], ordered=True).'
)
_AMPLE = 10  # a visit is shared if it has this many subjects, or one in this many


def order_of_visits(time: Column) -> NDArray:
    """The indices of the levels, from the first visit to the last."""
    names = time.levels.tolist()
    if (declared := declared_order(time.given)) is not None:
        return np.array(in_declared_order(time.levels, tuple(declared)))
    if not all(isinstance(name, str) for name in names) or all(map(_ISO_DATE.fullmatch, names)):
        return np.arange(len(names))
    # Text has an order only if it is one wording around one number.
    numbers = [_NUMBER.findall(name) for name in names]
    wordings = {_NUMBER.sub("", name).strip().casefold().removesuffix("s") for name in names}
    is_one_wording = len(wordings) == 1 and all(len(found) == 1 for found in numbers)
    if is_one_wording and not any(map(_UNCLEAR.search, names)):
        values = [float(found[0]) for found in numbers]
        if len(set(values)) == len(values):
            return np.argsort(values)
    raise ValueError(
        f"time holds text whose order is not clear ({first_few(names)}). {_ORDER_THEM}"
    )


def of_each_subject(subjects: Column, column: Column) -> NDArray:
    """The code that all of a subject's samples share in ``y`` or ``strata``."""
    if mixed := sets_with_several(column.codes, subjects.codes):
        remedy = "A subject stays in one. If IDs restart in each, make them unique."
        if column.argument == "y":
            remedy += (
                " For a crossover design, in which each subject gets several treatments, use "
                "PermutationMANOVA with the subjects as strata."
            )
        kind = "groups of y" if column.argument == "y" else "strata"
        raise ValueError(
            f"Subjects {first_few(subjects.levels[mixed])} are in several {kind}. {remedy}"
        )
    return column.codes[np.unique(subjects.codes, return_index=True)[1]]


def read_panel(subjects: Column, time: Column, y: Column | None, strata: Column | None) -> Panel:
    (X, values), n = (subjects.rows.X, subjects.rows.values), len(subjects.levels)
    groups, group_names = np.zeros(n, dtype=np.intp), ["all"]
    if y is not None:
        shown = in_declared_order(y.levels, tuple(declared_order(y.given) or ()))
        groups = np.argsort(shown)[of_each_subject(subjects, y)]
        group_names = [str(plain(name)) for name in y.levels[shown]]
    blocks = None if strata is None else of_each_subject(subjects, strata)
    time = _without_noise(time)
    order = order_of_visits(time)
    visits = np.argsort(order)[time.codes]
    cells = np.unique(np.c_[subjects.codes, visits], axis=0)
    is_kept = np.bincount(cells[:, 0]) > 1
    n_kept = np.bincount(groups[is_kept], minlength=len(group_names))
    _check_subjects(n_kept, group_names)
    _check_shared(np.bincount(cells[is_kept[cells[:, 0]], 1]), int(is_kept.sum()), time)

    rows = np.flatnonzero(is_kept[subjects.codes])
    used, visit_of = np.unique(visits[rows], return_inverse=True)
    values = values if is_kept.all() else values[rows].tocsc()
    if not values.nnz:
        raise ValueError("The subjects seen twice or more hold only zeros. Check how X was read.")
    return Panel(
        X,
        values,
        read_depths(values),
        np.unique(subjects.codes[rows], return_inverse=True)[1],
        visit_of,
        [_visit_name(name) for name in time.levels[order][used]],
        group_names,
        groups[is_kept],
        None if blocks is None else np.unique(blocks[is_kept], return_inverse=True)[1],
        np.bincount(groups) - n_kept,
    )


def _without_noise(time: Column) -> Column:
    """Differences of times, such as 0.3 − 0.2, are not quite 0.1."""
    if time.levels.dtype.kind != "f" or is_categorical(time.given):
        return time
    levels, codes = np.unique([float(f"{x:.12g}") for x in time.levels], return_inverse=True)
    return time._replace(levels=levels, codes=codes[time.codes])


def _visit_name(time: Any) -> Any:
    if isinstance(time, np.timedelta64) and np.datetime_data(time.dtype)[0] not in "YM":
        return f"{time / np.timedelta64(1, 'D'):g} days"
    if isinstance(time, np.datetime64):
        return str(np.datetime_as_string(time, "auto"))
    return plain(time) if isinstance(plain(time), int | float | str) else str(time)


def _check_subjects(n_kept: NDArray, group_names: list[str]) -> None:
    if not n_kept.all():
        where = f" in groups {first_few(np.array(group_names)[n_kept == 0])}" * bool(n_kept.any())
        raise ValueError(
            f"No subject{where} was seen at two visits or more, so none can show change. Check "
            "that subjects names the subjects, and not the samples, and that time varies within "
            "each. To compare different subjects at each time, use PermutationMANOVA."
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
        f"subjects are compared. Cut the times into windows, as by time=pandas.cut(time, {edges}); "
        "a subject's samples in one window are averaged. Give a baseline a window of its own, and "
        "count dates from each subject's start."
    )
