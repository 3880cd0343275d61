"""What every kind of result can do: print, show in a notebook, and go to and from JSON."""

from collections.abc import Mapping
from dataclasses import MISSING, Field, fields
from typing import Any, ClassVar, TypeVar

from .storage import content_of, from_stored, to_stored
from .summary import Summary

_Self = TypeVar("_Self", bound="Result")


class Result:
    """The base of the results. A subclass is a frozen dataclass with a ``_summary``."""

    __dataclass_fields__: ClassVar[dict[str, Field[Any]]]

    def to_dict(self) -> dict[str, Any]:
        """Convert to plain values for strict JSON.

        Returns
        -------
        dict
            Every attribute, and ``format_version``. A name that JSON cannot hold becomes text. In
            an array, NaN becomes None, and so does an infinite value of a null distribution.
        """
        return to_stored(self._fields_to_store())

    @classmethod
    def from_dict(cls: type[_Self], stored: Mapping[str, Any]) -> _Self:
        """Restore a result.

        Parameters
        ----------
        stored : mapping
            What :meth:`to_dict` gave, in this release or an earlier one.

        Returns
        -------
        object
            A result of this class, equal to the one stored.
        """
        known = cls.__dataclass_fields__
        required = [name for name, field in known.items() if field.default is MISSING]
        values = from_stored(cls, known, required, stored)
        return cls(**cls._restored(values))

    def _fields_to_store(self) -> dict[str, Any]:
        return {field.name: getattr(self, field.name) for field in fields(self)}

    @classmethod
    def _restored(cls, values: dict[str, Any]) -> dict[str, Any]:
        """Give the stored fields back their arrays and other types."""
        return values

    def _summary(self) -> Summary:
        raise NotImplementedError

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, type(self)):
            return False
        return content_of(self.to_dict()) == content_of(other.to_dict())

    def __repr__(self) -> str:
        return self._summary().as_text()

    def _repr_html_(self) -> str:
        return self._summary().as_html()
