"""The design of a study: which group, stratum and cluster each row is in, and its covariates."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from .._base.messages import plain
from .._permutation.conditional import ConditionalDesign
from .._permutation.design import Design
from .._scores.between_groups import GroupScores, Scores
from .._scores.log_table import LogTable
from .._scores.partial_scores import PartialScores
from .._scores.projection import Projection, Units
from .covariate_forms import Covariate, Form, FormChooser, standardized

AnyLayout = TypeVar("AnyLayout", bound="Layout")


@dataclass(frozen=True, kw_only=True)
class Layout:
    """Labels, strata and clusters are integer codes from 0, one for each row.

    A row is a sample, or a subject in the test of change. The units are what a permutation moves:
    the clusters if there are any, and otherwise the rows.
    """

    classes: NDArray  # what each label stands for: a group's name, or a value of a continuous y
    labels: NDArray
    strata: NDArray | None = None
    clusters: NDArray | None = None
    covariates: tuple[Covariate, ...] = ()
    is_continuous: bool = False
    declared_order: tuple[Any, ...] = ()  # of the classes, if y had ordered categories

    @cached_property
    def design(self) -> Design:
        """The relabellings that the strata, clusters and covariates allow."""
        if not self.is_adjusted:
            return self.plain_design
        return ConditionalDesign(
            self.labels, self.strata, self.clusters, self.levels, self.projection.basis
        )

    @cached_property
    def plain_design(self) -> Design:
        """The relabellings that the strata and clusters allow, whatever the covariates."""
        return Design(self.labels, self.strata, self.clusters, self.levels)

    @cached_property
    def units(self) -> Units:
        return Units(len(self.labels), self.clusters)

    @property
    def unit_strata(self) -> NDArray | None:
        return None if self.strata is None else self.strata[self.units.first]

    @cached_property
    def forms(self) -> list[Form]:
        """The form in which each covariate enters the model, such as a line or a curve."""
        labels = self.labels[self.units.first]
        return FormChooser(labels, self.levels, self.unit_strata, self.units)(self.covariates)

    @cached_property
    def projection(self) -> Projection:
        """Removes the strata and the covariates from columns that have a row for each unit."""
        columns = self.covariate_columns
        averages = None if columns is None else self.units.average(columns)
        return Projection(self.units.n, self.unit_strata, averages)

    @cached_property
    def sample_projection(self) -> Projection:
        """The same as ``projection``, for columns that have a row for each sample."""
        if self.clusters is None:
            return self.projection
        return Projection(len(self.labels), self.strata, self.covariate_columns)

    @property
    def is_adjusted(self) -> bool:
        """Covariates that are constant, or constant within strata, change nothing."""
        return bool(self.covariates and self.projection.basis.size)

    @cached_property
    def levels(self) -> NDArray | None:
        """For a continuous y, the standardized value of each label."""
        return standardized(self.classes[:, None])[:, 0] if self.is_continuous else None

    def scores_of(
        self,
        log_table: LogTable,
        projection: Projection | None = None,
        *,
        by_regression: bool = False,
    ) -> Scores:
        """Return each feature's sums of squares for y, by default among the samples."""
        projection = projection or self.sample_projection
        if by_regression or self.is_adjusted or self.is_continuous:
            return PartialScores(log_table, projection, self.levels)
        return GroupScores(log_table, projection)

    @property
    def has_uneven_strata(self) -> bool:
        """Whether the groups' shares of the samples differ between strata."""
        if self.strata is None:
            return False
        cells = self.strata * np.int64(len(self.classes)) + self.labels
        _, cell_of, counts = np.unique(cells, return_inverse=True, return_counts=True)
        if_even = np.bincount(self.strata)[self.strata] * np.bincount(self.labels)[self.labels]
        return bool((counts[cell_of] * len(cells) != if_even).any())

    @property
    def n_contrasts(self) -> int:
        return 1 if self.is_continuous else len(self.classes) - 1

    @property
    def units_in_words(self) -> str:
        kind = "samples" if self.clusters is None else "clusters"
        n_strata = self.projection.n_strata
        if n_strata > 1:
            return f"{self.units.n} {kind} in {n_strata} strata"
        return f"{self.units.n} {kind}"

    @property
    def shown_order(self) -> list[int]:
        return in_declared_order(self.classes, self.declared_order)

    @property
    def group_sizes(self) -> dict[str, int]:
        if self.is_continuous:
            return {}
        sizes = np.bincount(self.labels)
        return {str(plain(self.classes[group])): int(sizes[group]) for group in self.shown_order}

    def in_groups(self: AnyLayout) -> AnyLayout:
        """Return the layout with a continuous y cut at its median. Groups stay as they are."""
        if not self.is_continuous:
            return self
        is_upper = self.labels > min(np.median(self.labels), self.labels.max() - 1)
        names = np.array(["the lower half of y", "the upper half of y"])
        return replace(self, classes=names, labels=is_upper.astype(np.intp), is_continuous=False)

    def design_of(self, rows: NDArray) -> Design:
        """Return the ``plain_design`` of some of the rows."""
        return Design(
            _recoded(self.labels, rows), _recoded(self.strata, rows), _recoded(self.clusters, rows)
        )

    def take(self: AnyLayout, rows: NDArray) -> AnyLayout:
        """Return the layout of some of the rows, with its codes counting from 0 again."""
        return replace(
            self,
            classes=self.classes[np.unique(self.labels[rows])],
            labels=_recoded(self.labels, rows),
            strata=_recoded(self.strata, rows),
            clusters=_recoded(self.clusters, rows),
            covariates=tuple(covariate.take(rows) for covariate in self.covariates),
        )

    @cached_property
    def covariate_columns(self) -> NDArray | None:
        return np.hstack([form.columns for form in self.forms]) if self.covariates else None


def in_declared_order(classes: NDArray, declared: tuple[Any, ...]) -> list[int]:
    """Return the groups' codes as users should see them: sorted, unless they are ordered."""
    place = {name: position for position, name in enumerate(declared)}
    names = classes.tolist()
    return sorted(range(len(names)), key=lambda group: place.get(names[group], len(place)))


def _recoded(codes: NDArray | None, rows: NDArray) -> Any:
    return None if codes is None else np.unique(codes[rows], return_inverse=True)[1]
