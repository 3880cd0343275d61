"""The arguments that have one value for each sample: y, the strata, clusters and covariates."""

from typing import Any, NamedTuple

import numpy as np

from .._cautions.checks import review_column
from .._input.alignment import Rows
from .._input.covariates import read_covariates
from .._input.labels import Column, Role, check_nesting, read_gradient, read_groups, read_labels
from .._input.parameters import check_choice
from .._input.stray_columns import refuse_label_columns
from .._study.covariate_forms import Covariate
from .._study.layout import Layout
from .._study.table import Table

TARGET_TYPES = ("groups", "continuous")


class Variables(NamedTuple):
    """The design of a study as the user gave it, with the names of its groups and blocks."""

    y: Column | None
    strata: Column | None
    clusters: Column | None
    covariates: list[tuple[str, Column]]
    n_samples: int

    def check_nesting(self) -> None:
        """Raise an error unless each cluster lies within one group and one stratum."""
        if self.clusters is not None and self.y is not None:
            check_nesting(self.clusters, self.y, self.strata)

    def layout(self) -> Layout:
        """Return the design as integer codes. Without y, all samples are in one class."""
        covariates = []
        for name, column in self.covariates:
            values = column.levels[column.codes] if column.is_number else column.codes
            covariates.append(Covariate(name, values, column.is_number))
        y = self.y
        return Layout(
            classes=np.array(["all"]) if y is None else y.levels,
            labels=np.zeros(self.n_samples, np.intp) if y is None else y.codes,
            strata=None if self.strata is None else self.strata.codes,
            clusters=None if self.clusters is None else self.clusters.codes,
            covariates=tuple(covariates),
            is_continuous=y is not None and y.is_number,
            declared_order=() if y is None else tuple(y.declared.order or ()),
        )


class VariableReader:
    """Reads arguments that have one value for each sample of ``table``, and reviews them.

    ``ambiguous_by_position`` takes the other reading of an index that could be IDs or positions.
    """

    def __init__(self, table: Table, *, ambiguous_by_position: bool = False) -> None:
        self._table = table
        n_samples, n_features = table.values.shape
        self.rows = Rows(table.names, n_samples, n_features, ambiguous_by_position)

    def labels(self, values: Any, name: str, role: Role) -> Column:
        return self._reviewed(read_labels(values, name, self.rows, role))

    def groups(self, y: Any, role: Role = Role.GROUPS) -> Column:
        return self._reviewed(read_groups(y, self.rows, role))

    def gradient(self, y: Any) -> Column:
        return self._reviewed(read_gradient(y, self.rows))

    def design(
        self,
        y: Any,
        strata: Any,
        clusters: Any,
        covariates: Any,
        *,
        is_continuous: bool,
        **others: Any,
    ) -> Variables:
        """Read the design. The caller reads the ``others``, whose IDs must agree with it."""
        if y is None:
            y_column = None
        elif is_continuous:
            y_column = self.gradient(y)
        else:
            y_column = self.groups(y)
        self.rows.check_same_order(
            y=y, **others, strata=strata, clusters=clusters, covariates=covariates
        )
        variables = Variables(
            y=y_column,
            strata=None if strata is None else self.labels(strata, "strata", Role.STRATA),
            clusters=None if clusters is None else self.labels(clusters, "clusters", Role.UNITS),
            covariates=[] if covariates is None else read_covariates(covariates, self.rows),
            n_samples=self.rows.n_samples,
        )
        for _, column in variables.covariates:
            self._reviewed(column)
        return variables

    def _reviewed(self, column: Column) -> Column:
        refuse_label_columns(column, self._table)
        review_column(column, self._table)
        return column


def is_continuous_target(target_type: str) -> bool:
    return check_choice("target_type", target_type, TARGET_TYPES) == "continuous"
