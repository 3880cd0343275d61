"""A table of results: a dict of columns that prints well, and keeps its notes."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .column_order import in_usual_order
from .storage import column_from, content_of, from_stored, to_stored
from .table_views import table_as_html, table_as_text

_FIELDS = ["columns", "notes"]


class ResultTable(dict[str, NDArray]):
    """A dict of equally long columns, which prints as a table.

    A long table prints only its most significant rows. ``pandas.DataFrame(table)`` holds them all.

    Parameters
    ----------
    columns : mapping of str to ndarray, default=()
        The columns, by name.
    notes : iterable of str, default=()
        The cautions that apply to them.

    Attributes
    ----------
    notes : tuple of str
        Cautions that apply to this result: every warning that the test gave, and milder remarks.
    """

    def __init__(self, columns: Any = (), notes: Iterable[str] = ()) -> None:
        super().__init__(columns)
        self.notes = tuple(notes)

    def to_dict(self) -> dict[str, Any]:
        """Convert to plain values for strict JSON.

        Returns
        -------
        dict
            ``columns``, each a list; ``notes``; ``key_order``; and ``format_version``. NaN becomes
            None, and a name that JSON cannot hold becomes text.
        """
        return to_stored({"columns": self, "notes": self.notes})

    @classmethod
    def from_dict(cls, stored: Mapping[str, Any]) -> "ResultTable":
        """Restore a table.

        Parameters
        ----------
        stored : mapping
            What :meth:`to_dict` gave, in this release or an earlier one.

        Returns
        -------
        ResultTable
            Equal to the one stored.
        """
        values = from_stored(cls, _FIELDS, _FIELDS, stored)
        return cls(columns_from(values["columns"]), values["notes"])

    def copy(self) -> "ResultTable":
        """Make a shallow copy, with the notes.

        Returns
        -------
        ResultTable
            A table that shares this one's columns.
        """
        return type(self)(self, self.notes)

    def __eq__(self, other: object) -> bool:
        """Compare the stored forms. A dict would compare its arrays element by element."""
        if not isinstance(other, dict):
            return NotImplemented
        notes = getattr(other, "notes", self.notes)  # a plain dict has only columns to compare
        other = ResultTable(other, notes)
        return content_of(self.to_dict()) == content_of(other.to_dict())

    def __ne__(self, other: object) -> bool:
        return not self == other

    def __repr__(self) -> str:
        return table_as_text(self, self.notes) if self._is_table() else super().__repr__()

    def _repr_html_(self) -> str | None:
        return table_as_html(self, self.notes) if self._is_table() else None

    def _is_table(self) -> bool:
        """Tell whether the columns are equally long 1-D arrays. Users may put in anything."""
        if not all(isinstance(column, np.ndarray) and column.ndim == 1 for column in self.values()):
            return False
        lengths = {len(column) for column in self.values()}
        return len(lengths) == 1


def columns_from(stored: Mapping[str, Any]) -> dict[str, NDArray]:
    """Restore stored columns as arrays, in their usual order."""
    return {name: column_from(stored[name]) for name in in_usual_order(list(stored))}
