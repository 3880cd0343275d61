"""Two tables of numbers, text, categories and missing values, to columns of both."""

import numbers
import re
from collections import defaultdict
from datetime import date, time, timedelta
from decimal import Decimal
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from .._base.messages import first_few, plain
from .._input.containers import counts_up, is_categorical, is_id_name, is_missing, read_names
from .._input.covariates import named_columns
from .._input.limits import check_mixed_size
from .batches import column_order
from .columns import Categories, Column, Numbers, dominant_value
from .rounding import store_alike

_DATE = re.compile(r"\d{4}[-/]\d\d?[-/]\d\d?([ T].*)?|\d\d?[-/.]\d\d?[-/.]\d{4}( .*)?")
_NUMBER_TYPE = re.compile(r"(?i)(sparse\[)?(u?int(?!erval)|float|bool|double|decimal)")
_TIME_TYPES = ("date", "time", "duration", "period")
_TIME_NAME = re.compile(
    r"(?i)(.*[ _.])?(timestamp|ts|epoch|(date)?time|date|at)([ _.]?(ms|s|utc))?"
)
_FIRST_EPOCH = 5e8  # 1985, in seconds since 1970
# In fewer rows any column may be all distinct. Longer text is prose, and no category.
_FEWEST_TO_JUDGE, _LONG_TEXT = 20, 40
_DISTINCT = 0.9  # the share of distinct values in a column of IDs, of which a few may repeat


class _IncomparableError(ValueError):
    """What is wrong with a column, after its name."""


class _Cells(NamedTuple):
    """One table's part of a column: numbers alone, or else codes into ``levels``."""

    values: NDArray  # NaN where a number is missing, and -1 where a code is
    levels: list[Any] | None = None
    are_codes: bool = False  # text that a file's reader would take for numbers

    @property
    def is_empty(self) -> bool:
        return bool(np.isnan(self.values).all()) if self.levels is None else not self.levels

    @property
    def is_text(self) -> bool:
        return any(isinstance(level, str) for level in self.levels or ())

    @property
    def are_partly_digits(self) -> bool:
        return len({str(level).isdecimal() for level in self.levels or ()}) == 2

    def with_digits_as_numbers(self) -> "_Cells":
        levels = [float(x) if str(x).isdecimal() else x for x in self.levels or ()]
        return _Cells(self.values, levels) if self.is_text else self

    def coded(self) -> "_Cells":
        if self.levels is not None:
            return self
        levels, codes = np.unique(self.values, return_inverse=True)
        return _Cells(
            np.where(np.isnan(self.values), -1, codes), levels[~np.isnan(levels)].tolist()
        )


def holds_only_numbers(table: Any) -> bool:
    """Of a DataFrame, judged by its types where they tell. Anything else may."""
    if not hasattr(table, "columns"):
        return True
    others = [k for k, dtype in enumerate(table.dtypes) if not _NUMBER_TYPE.match(str(dtype))]
    columns = named_columns(table, "A table") if others else []
    try:
        return all(_cells(columns[place][1]).levels is None for place in others)
    except _IncomparableError:
        return False


def read_columns(reference: Any, new: Any, names: list[Any]) -> list[Column]:
    """Ordered by name, so that the tables' own order cannot matter."""
    tables = [_as_table(reference, "reference"), _as_table(new, "new")]
    check_mixed_size(len(tables[0]) + len(tables[1]), tables[0].shape[1])
    order = column_order(
        read_names(tables[0]), read_names(tables[1]), tables[0].shape[1], tables[1].shape[1]
    )
    old, fresh = ([column for _, column in named_columns(table, "A table")] for table in tables)
    columns, refused = [], {}
    for place in sorted(range(len(order)), key=lambda place: str(names[place])):
        name = names[place]
        try:
            parts = _cells(old[place]), _cells(fresh[order[place]])
            _refuse_what_always_differs(name, parts[0])
        except _IncomparableError as error:
            refused[name] = f"Column {name!r} {error}."
            continue
        columns.append(_joined(name, *parts))
    if refused:
        raise ValueError(
            f"{' '.join(list(refused.values())[:5])} Such columns cannot be compared between "
            f"batches. Leave them out with ignore={list(refused)!r}, or convert them to numbers. "
            "If rows that share a value belong together, pass that column as clusters."
        )
    return columns


def _as_table(given: Any, argument: str) -> Any:
    if sparse.issparse(given):
        check_mixed_size(*given.shape)
        given = given.toarray()
    if not hasattr(given, "columns"):
        given = np.where(given.mask, None, given) if np.ma.is_masked(given) else np.asarray(given)
    if len(given.shape) != 2 or 0 in given.shape:
        raise ValueError(
            f"{argument} must be a table with rows and columns; got shape {given.shape}. Check "
            "how it was read and filtered, and that ignore= does not remove every column."
        )
    return given


def _cells(column: Any) -> _Cells:
    if _NUMBER_TYPE.match(str(column.dtype)):
        if hasattr(column, "iloc"):
            return _Cells(column.astype("float64").to_numpy(na_value=np.nan))
        return _Cells(np.asarray(column.cast(float) if hasattr(column, "cast") else column, float))
    if str(column.dtype).lower().startswith(_TIME_TYPES):
        raise _IncomparableError("holds dates or durations")
    items = column.to_list() if hasattr(column, "to_list") else column.tolist()
    try:
        distinct = dict.fromkeys(items)
    except TypeError:
        raise _IncomparableError("holds lists or other containers") from None
    levels = [level for level in distinct if not is_missing(level)]
    for kind in set(map(type, levels)):
        if issubclass(kind, date | time | timedelta | np.datetime64):
            raise _IncomparableError("holds dates or durations")
        if issubclass(kind, tuple | frozenset):
            raise _IncomparableError("holds lists or other containers")
    code_of = defaultdict(lambda: -1, zip(levels, range(len(levels)), strict=True))
    codes = np.fromiter(map(code_of.__getitem__, items), np.int32, len(items))
    are_numbers = [isinstance(level, numbers.Real | Decimal | np.bool_) for level in levels]
    if all(are_numbers) and not is_categorical(column):
        return _Cells(np.array([*levels, np.nan], dtype=float)[codes])
    names = [plain(x) if own else str(x) for x, own in zip(levels, are_numbers, strict=True)]
    # Digits are meant as text if they are categories, or are padded with zeros as postcodes are.
    are_digits = all(isinstance(name, str) and name.isdecimal() for name in names)
    are_codes = are_digits and (
        is_categorical(column) or any(str(x)[:-1][:1] == "0" for x in names)
    )
    return _Cells(codes, names, are_codes)


def _refuse_what_always_differs(name: Any, cells: _Cells) -> None:
    """By the reference alone: a column that turns into IDs has drifted."""
    is_named = isinstance(name, str) and is_id_name(name)
    if cells.levels is None:
        present = cells.values[np.isfinite(cells.values)]
        if _TIME_NAME.fullmatch(str(name)) and len(present) and present.min() > _FIRST_EPOCH:
            raise _IncomparableError("holds dates as seconds since 1970")
        if len(present) < _FEWEST_TO_JUDGE or (present % 1).any():
            return
        if counts_up(present) or (is_named and len(np.unique(present)) > _DISTINCT * len(present)):
            raise _IncomparableError(
                f"looks like an ID or a row number ({first_few(present[:3].astype(int))})"
            )
    elif cells.is_text:
        texts, n_present = list(map(str, cells.levels[:1000])), np.count_nonzero(cells.values >= 0)
        if all(map(_DATE.fullmatch, texts)):
            raise _IncomparableError(f"holds dates ({texts[0]!r})")
        is_long = np.mean(list(map(len, texts))) > _LONG_TEXT
        most_distinct = 0.5 if is_named or is_long else _DISTINCT
        if n_present >= _FEWEST_TO_JUDGE and len(cells.levels) > most_distinct * n_present:
            raise _IncomparableError(
                f"looks like IDs or free text ({texts[0]!r:.50}), as hardly any value repeats"
            )


def _changed_kind(name: Any, old: _Cells, new: _Cells) -> Categories:
    texts = [
        level for level in (old if old.is_text else new).levels or () if isinstance(level, str)
    ]
    example = max(texts[:1000], key=lambda text: not text.replace(".", "", 1).lstrip("-").isdigit())
    kinds = [f"text (such as {example!r:.50})", "numbers"][:: 1 if new.is_text else -1]
    words = f"{kinds[0]} in the new batch, against {kinds[1]} in the reference"
    codes = [np.where(own.coded().values < 0, -1, own.is_text) for own in (old, new)]
    return Categories(name, ["numbers", "text"], np.concatenate(codes).astype(np.int32), words)


def _joined(name: Any, *parts: _Cells) -> Column:
    if parts[0].is_text != parts[1].is_text and not (parts[0].is_empty or parts[1].is_empty):
        # A file's reader finds numbers in a batch that lacks the reference's few other labels.
        if not (any(part.are_codes for part in parts) or parts[0].are_partly_digits):
            return _changed_kind(name, *parts)
        parts = tuple(part.with_digits_as_numbers() for part in parts)
    if all(part.levels is None or part.is_empty for part in parts):
        old, new = (np.full(len(p.values), np.nan) if p.is_empty else p.values for p in parts)
        values, is_new = np.concatenate([old, new]), np.arange(len(old) + len(new)) >= len(old)
        finite = values[is_finite := np.isfinite(values)]
        store_alike(finite, is_new[is_finite])
        values[is_finite] = finite
        return Numbers(name, values, dominant_value(values))
    place: dict[Any, int] = {}
    codes = np.concatenate(
        [
            np.array([*(place.setdefault(x, len(place)) for x in levels or ()), -1], np.int32)[own]
            for own, levels, _ in map(_Cells.coded, parts)
        ]
    )
    # Ties go by name, since the order of first appearance would tell the batches apart.
    levels, counts = list(place), np.bincount(codes + 1, minlength=len(place) + 1)[1:]
    order = sorted(range(len(levels)), key=lambda k: (-counts[k], str(levels[k])))
    return Categories(
        name, [levels[k] for k in order], np.append(np.argsort(order), -1).astype(np.int32)[codes]
    )
