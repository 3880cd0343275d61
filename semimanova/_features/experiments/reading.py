"""An experiment: its groups, the levels of a second factor, and the comparisons between them."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..._base.messages import first_few, plain
from ..._checked.study import read_study
from ..._input.controls import read_controls
from ..._input.limits import check_n_pairs
from ..._input.parameters import check_reference
from ..._study.layout import in_declared_order
from ..._study.study import Study
from ..method import Method

Pair = tuple[int, int]  # the codes of a group and of its reference


class Comparison(NamedTuple):
    """A group against its reference, within one level of the second factor."""

    group: int
    reference: int
    level: int


@dataclass(frozen=True)
class Experiment:
    """A study whose samples also have a level. Without a second factor, all have the level 0."""

    study: Study
    level_of: NDArray  # (samples,), with the levels numbered in the order that users see
    level_names: NDArray | None

    @property
    def n_levels(self) -> int:
        return 1 if self.level_names is None else len(self.level_names)

    def comparisons(self, pairs: list[Pair]) -> list[Comparison]:
        """Return each pair at each level, or raise an error if a cell that it needs is empty."""
        self._check_cells(np.unique(pairs))
        return [Comparison(*pair, level) for pair in pairs for level in range(self.n_levels)]

    def study_of(self, comparison: Comparison) -> tuple[Study, list[int]]:
        """Return a comparison's samples, and the codes of its reference and its group in them."""
        group, reference, level = comparison
        is_compared = np.isin(self.study.labels, [group, reference]) & (self.level_of == level)
        order = [0, 1] if reference < group else [1, 0]
        if is_compared.all():
            return self.study, order
        return self.study.take(np.flatnonzero(is_compared)), order

    def name_of(self, comparison: Comparison) -> str:
        group, reference = map(plain, self.study.classes[[comparison.group, comparison.reference]])
        if self.level_names is None:
            return f"Group {group!r} against {reference!r}"
        level = plain(self.level_names[comparison.level])
        return f"Group {group!r} against {reference!r} in {level!r}"

    def take(self, rows: NDArray) -> "Experiment":
        """Return the experiment on some rows, which must leave no level empty."""
        return replace(self, study=self.study.take(rows), level_of=self.level_of[rows])

    def _check_cells(self, groups: NDArray) -> None:
        if self.level_names is None:
            return
        classes = self.study.classes
        sizes = np.zeros((self.n_levels, len(classes)), dtype=int)
        np.add.at(sizes, (self.level_of, self.study.labels), 1)
        has_one_group = np.count_nonzero(sizes, axis=1) == 1
        if has_one_group.any():
            raise ValueError(
                f"y never varies within {first_few(self.level_names[has_one_group])} of by, so it "
                "has no effect to estimate there. Each level of by needs samples of several "
                "groups. Leave out the samples of any other level."
            )
        empty_levels, empty_groups = np.nonzero(sizes[:, groups] == 0)
        cells = [
            f"{plain(classes[groups[group]])!r} in {plain(self.level_names[level])!r}"
            for level, group in zip(empty_levels, empty_groups, strict=True)
        ]
        if cells:
            raise ValueError(
                f"These cells of y and by are empty: {first_few(cells, str)}. Each group that is "
                "compared needs samples at every level of by. Leave out the samples of such a "
                "level, or name only the other groups in pairs=."
            )


def read_experiment(
    X: Any, y: Any, by: Any, method: Method, controls: Any, **arguments: Any
) -> tuple[Experiment, Method]:
    """Return the experiment, and the method with its controls. See ``read_study`` for the rest."""
    study, factor = read_study(X, y, by=by, allows_for_depth=method.reads, **arguments)
    if controls is not None:
        method = method._replace(controls=read_controls(controls, study))
    if factor is None:
        return Experiment(study, np.zeros_like(study.labels), None), method
    shown = in_declared_order(factor.levels, tuple(factor.declared.order or ()))
    level_of = np.argsort(shown)[factor.codes]
    return Experiment(study, level_of, factor.levels[shown]), method


def choose_pairs(study: Study, reference: Any, pairs: Any) -> list[Pair]:
    """Return the ``pairs`` given, each group with the ``reference``, or else all pairs."""
    if pairs is not None and reference is not None:
        raise ValueError("Pass reference or pairs, and not both: each pair names its reference.")
    if pairs is not None:
        return _read_pairs(pairs, study.classes)
    if reference is not None:
        first = check_reference(reference, study.classes)
        return [(group, first) for group in study.shown_order if group != first]
    check_n_pairs(len(study.classes))
    return [(later, earlier) for earlier, later in combinations(study.shown_order, 2)]


def _read_pairs(pairs: Any, classes: NDArray) -> list[Pair]:
    names = [plain(name) for name in classes]
    listed = list(pairs) if _is_collection(pairs) else []
    listed = [tuple(map(plain, pair)) if _is_collection(pair) else () for pair in listed]
    if not listed or any(len(pair) != 2 for pair in listed):
        raise ValueError(
            f"pairs must be a list of (group, reference), such as [{(names[1], names[0])!r}]; got "
            f"{pairs!r:.80}."
        )
    chosen: list[Pair] = []
    for pair in listed:
        unknown = [name for name in pair if np.ndim(name) or name not in names]
        if unknown:
            raise ValueError(
                f"The pair {pair!r} does not exist: y has no group {first_few(unknown)}. Its "
                f"groups are {first_few(names)}."
            )
        codes = names.index(pair[0]), names.index(pair[1])
        if codes[0] == codes[1] or codes in chosen:
            raise ValueError(
                f"The pair {pair!r} compares a group with itself, or is listed twice. Remove it."
            )
        chosen.append(codes)
    return chosen


def _is_collection(value: Any) -> bool:
    """A set has no order, so it cannot say which group is the reference."""
    return isinstance(value, Iterable) and not isinstance(value, str | set | frozenset | dict)
