"""A table of measurements together with the layout of its samples."""

from dataclasses import dataclass, fields, replace

from numpy.typing import NDArray
from scipy import sparse

from .layout import Layout
from .table import Names, Table


@dataclass(frozen=True, kw_only=True)
class Study(Layout):
    """A layout whose rows are those of a table."""

    table: Table
    depths: NDArray | None = None  # each sample's total, if the table holds counts or their shares
    totals: NDArray | None = None  # each sample's reads, for a method that allows for depth

    @classmethod
    def of(
        cls,
        layout: Layout,
        table: Table,
        depths: NDArray | None = None,
        totals: NDArray | None = None,
    ) -> "Study":
        design = {field.name: getattr(layout, field.name) for field in fields(Layout)}
        return cls(**design, table=table, depths=depths, totals=totals)

    @property
    def values(self) -> sparse.csc_array:
        return self.table.values

    @property
    def names(self) -> Names:
        return self.table.names

    def take(self, rows: NDArray) -> "Study":
        return replace(
            super().take(rows),
            table=self.table.take(rows),
            depths=None if self.depths is None else self.depths[rows],
            totals=None if self.totals is None else self.totals[rows],
        )
