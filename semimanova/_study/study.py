"""A checked table with its labels and its design, as clean arrays."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from .._base.messages import plain
from .._permutation.conditional import ConditionalDesign
from .._permutation.design import Design
from .._scores.between_groups import GroupScores, Scores
from .._scores.log_table import LogTable
from .._scores.partial_scores import PartialScores
from .._scores.projection import Projection, Units
from .covariate_forms import Covariate, Form, FormChooser, standardized


@dataclass(frozen=True)
class Study:
    """Labels, strata and clusters are integer codes, in the order of the rows."""

    X: Any  # as given, for its names and for the ``fit`` of subclasses
    values: sparse.csc_array
    classes: NDArray  # what each label stands for: a group's name, or a value of a continuous y
    labels: NDArray
    depths: NDArray | None
    strata: NDArray | None = None
    clusters: NDArray | None = None
    covariates: tuple[Covariate, ...] = ()
    is_continuous: bool = False
    declared_order: tuple[Any, ...] = ()
    columns: Any = None  # the features' names, if they have any
    totals: NDArray | None = None  # each sample's reads, for a method that allows for depth

    @cached_property
    def design(self) -> Design:
        if not self.is_adjusted:
            return self.plain_design
        codes = self.labels, self.strata, self.clusters
        return ConditionalDesign(*codes, self.levels, self.projection.basis)

    @cached_property
    def plain_design(self) -> Design:
        """Without the covariates."""
        return Design(self.labels, self.strata, self.clusters, self.levels)

    @cached_property
    def units(self) -> Units:
        return Units(len(self.labels), self.clusters)

    @property
    def unit_strata(self) -> NDArray | None:
        return None if self.strata is None else self.strata[self.units.first]

    @cached_property
    def forms(self) -> list[Form]:
        """How each covariate enters."""
        labels = self.labels[self.units.first]
        return FormChooser(labels, self.levels, self.unit_strata, self.units)(self.covariates)

    @cached_property
    def projection(self) -> Projection:
        """For the units."""
        columns = self._covariate_columns
        averages = None if columns is None else self.units.average(columns)
        return Projection(self.units.n, self.unit_strata, averages)

    @cached_property
    def sample_projection(self) -> Projection:
        if self.clusters is None:
            return self.projection
        return Projection(len(self.labels), self.strata, self._covariate_columns)

    @property
    def is_adjusted(self) -> bool:
        """Covariates that are constant, or constant within strata, change nothing."""
        return bool(self.covariates and self.projection.basis.size)

    @cached_property
    def levels(self) -> NDArray | None:
        """For a continuous y, the standardized value of each label."""
        return standardized(self.classes[:, None])[:, 0] if self.is_continuous else None

    def scores_of(
        self, table: LogTable, projection: Projection | None = None, *, by_regression: bool = False
    ) -> Scores:
        """Each feature's sums of squares for this study's y, by default among the samples."""
        projection = projection or self.sample_projection
        if by_regression or self.is_adjusted or self.is_continuous:
            return PartialScores(table, projection, self.levels)
        return GroupScores(table, projection)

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
        n_strata, kind = (
            self.projection.n_strata,
            "samples" if self.clusters is None else "clusters",
        )
        return f"{self.units.n} {kind}" + f" in {n_strata} strata" * (n_strata > 1)

    @property
    def shown_order(self) -> list[int]:
        return in_declared_order(self.classes, self.declared_order)

    @property
    def group_sizes(self) -> dict[str, int]:
        sizes, groups = np.bincount(self.labels), [] if self.is_continuous else self.shown_order
        return {str(plain(self.classes[group])): int(sizes[group]) for group in groups}

    def name_features(self, positions: NDArray) -> list[Any]:
        return [j if self.columns is None else self.columns[j] for j in positions.tolist()]

    def in_groups(self) -> "Study":
        """A continuous y cut at its median."""
        if not self.is_continuous:
            return self
        upper = self.labels > min(np.median(self.labels), self.labels.max() - 1)
        names = np.array(["the lower half of y", "the upper half of y"])
        return replace(self, classes=names, labels=upper.astype(np.intp), is_continuous=False)

    def design_of(self, rows: NDArray) -> Design:
        """Without the covariates."""
        return Design(*(_recoded(c, rows) for c in (self.labels, self.strata, self.clusters)))

    def take(self, rows: NDArray) -> "Study":
        values = self._by_row[rows].tocsc()
        return replace(
            self,
            X=values,
            values=values,
            classes=self.classes[np.unique(self.labels[rows])],
            labels=_recoded(self.labels, rows),
            depths=None if self.depths is None else self.depths[rows],
            totals=None if self.totals is None else self.totals[rows],
            strata=_recoded(self.strata, rows),
            clusters=_recoded(self.clusters, rows),
            covariates=tuple(covariate.take(rows) for covariate in self.covariates),
        )

    @cached_property
    def _covariate_columns(self) -> NDArray | None:
        return np.hstack([form.columns for form in self.forms]) if self.covariates else None

    @cached_property
    def _by_row(self) -> sparse.csr_array:
        return self.values.tocsr()


def in_declared_order(classes: NDArray, declared: tuple[Any, ...]) -> list[int]:
    """The groups as users should see them: sorted, unless their categories are ordered."""
    place = {name: position for position, name in enumerate(declared)}
    names = classes.tolist()
    return sorted(range(len(names)), key=lambda group: place.get(names[group], len(place)))


def _recoded(codes: NDArray | None, rows: NDArray) -> Any:
    return None if codes is None else np.unique(codes[rows], return_inverse=True)[1]
