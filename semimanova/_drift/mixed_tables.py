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
from .columns import Categories, Numbers, PooledColumn, count_codes, dominant_value
from .rounding import store_alike

_DATE = re.compile(r"\d{4}[-/]\d\d?[-/]\d\d?([ T].*)?|\d\d?[-/.]\d\d?[-/.]\d{4}( .*)?")
_NUMBER_TYPE = re.compile(r"(?i)(sparse\[)?(u?int(?!erval)|float|bool|double|decimal)")
_TIME_TYPES = ("date", "time", "duration", "period")
_TIME_NAME = re.compile(
    r"(?i)(.*[ _.])?(timestamp|ts|epoch|(date)?time|date|at)([ _.]?(ms|s|utc))?"
)
_FIRST_EPOCH = 5e8  # 1985, in seconds since 1970
_FEWEST_TO_JUDGE = 20  # in fewer rows any column may be all distinct
_LONG_TEXT = 40  # characters; longer text is prose, and no category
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
        if self.levels is None:
            return bool(np.isnan(self.values).all())
        return not self.levels

    @property
    def is_text(self) -> bool:
        return any(isinstance(level, str) for level in self.levels or ())

    @property
    def are_partly_digits(self) -> bool:
        return len({str(level).isdecimal() for level in self.levels or ()}) == 2

    def with_digits_as_numbers(self) -> "_Cells":
        if not self.is_text:
            return self
        levels = [float(level) if str(level).isdecimal() else level for level in self.levels or ()]
        return _Cells(self.values, levels)

    def coded(self) -> "_Cells":
        """Return the cells as codes into levels, even if they are numbers."""
        if self.levels is not None:
            return self
        levels, codes = np.unique(self.values, return_inverse=True)
        codes = np.where(np.isnan(self.values), -1, codes)
        return _Cells(codes, levels[~np.isnan(levels)].tolist())


def holds_only_numbers(table: Any) -> bool:
    """Whether a DataFrame holds only numbers, by its types where they tell. Any other table may."""
    if not hasattr(table, "columns"):
        return True
    others = [k for k, dtype in enumerate(table.dtypes) if not _NUMBER_TYPE.match(str(dtype))]
    columns = named_columns(table, "A table") if others else []
    try:
        return all(_cells(columns[place][1]).levels is None for place in others)
    except _IncomparableError:
        return False


def read_columns(reference: Any, new: Any, names: list[Any]) -> list[PooledColumn]:
    """Pool both tables' columns, in order of name so that the tables' own order cannot matter."""
    reference = _as_table(reference, "reference")
    new = _as_table(new, "new")
    check_mixed_size(len(reference) + len(new), reference.shape[1])
    order = column_order(read_names(reference), read_names(new), reference.shape[1], new.shape[1])
    old_columns = [column for _, column in named_columns(reference, "A table")]
    new_columns = [column for _, column in named_columns(new, "A table")]
    columns = []
    refused = {}
    for place in sorted(range(len(order)), key=lambda place: str(names[place])):
        name = names[place]
        try:
            old_cells = _cells(old_columns[place])
            new_cells = _cells(new_columns[order[place]])
            _refuse_what_always_differs(name, old_cells)
        except _IncomparableError as error:
            refused[name] = f"Column {name!r} {error}."
            continue
        columns.append(_joined(name, old_cells, new_cells))
    if refused:
        raise ValueError(
            f"{' '.join(list(refused.values())[:5])} Such columns cannot be compared between "
            f"batches. Leave them out with ignore={list(refused)!r}, or convert them to numbers. "
            "If rows that share a value belong together, pass that column as clusters."
        )
    return columns


def _as_table(given: Any, argument: str) -> Any:
    """Return a DataFrame or a dense array, which has both rows and columns."""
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
    """Read a column of pandas, Polars or NumPy."""
    if _NUMBER_TYPE.match(str(column.dtype)):
        if hasattr(column, "iloc"):
            return _Cells(column.astype("float64").to_numpy(na_value=np.nan))
        if hasattr(column, "cast"):
            column = column.cast(float)
        return _Cells(np.asarray(column, float))
    if str(column.dtype).lower().startswith(_TIME_TYPES):
        raise _IncomparableError("holds dates or durations")

    levels, codes = _encode(column.to_list() if hasattr(column, "to_list") else column.tolist())
    if all(map(_is_number, levels)) and not is_categorical(column):
        return _Cells(np.array([*levels, np.nan], dtype=float)[codes])
    names = [plain(level) if _is_number(level) else str(level) for level in levels]
    if not all(isinstance(name, str) and name.isdecimal() for name in names):
        return _Cells(codes, names)
    # Digits are meant as text if they are categories, or are padded with zeros as postcodes are.
    are_padded = any(len(name) > 1 and name.startswith("0") for name in names)
    return _Cells(codes, names, are_codes=is_categorical(column) or are_padded)


def _encode(items: list[Any]) -> tuple[list[Any], NDArray]:
    """Return the distinct items, and each item's place among them, or -1 if it is missing."""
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
    return levels, np.fromiter(map(code_of.__getitem__, items), np.int32, len(items))


def _is_number(level: Any) -> bool:
    return isinstance(level, numbers.Real | Decimal | np.bool_)


def _refuse_what_always_differs(name: Any, cells: _Cells) -> None:
    """Refuse dates, IDs and free text in the reference. A column that turns to IDs has drifted."""
    has_id_name = isinstance(name, str) and is_id_name(name)
    if cells.levels is None:
        present = cells.values[np.isfinite(cells.values)]
        if _TIME_NAME.fullmatch(str(name)) and len(present) and present.min() > _FIRST_EPOCH:
            raise _IncomparableError("holds dates as seconds since 1970")
        if len(present) < _FEWEST_TO_JUDGE or (present % 1).any():
            return
        is_named_id = has_id_name and len(np.unique(present)) > _DISTINCT * len(present)
        if is_named_id or counts_up(present):
            raise _IncomparableError(
                f"looks like an ID or a row number ({first_few(present[:3].astype(int))})"
            )
    elif cells.is_text:
        texts = [str(level) for level in cells.levels[:1000]]
        if all(map(_DATE.fullmatch, texts)):
            raise _IncomparableError(f"holds dates ({texts[0]!r})")
        is_long = np.mean([len(text) for text in texts]) > _LONG_TEXT
        most_distinct = 0.5 if has_id_name or is_long else _DISTINCT
        n_present = np.count_nonzero(cells.values >= 0)
        if n_present >= _FEWEST_TO_JUDGE and len(cells.levels) > most_distinct * n_present:
            raise _IncomparableError(
                f"looks like IDs or free text ({texts[0]!r:.50}), as hardly any value repeats"
            )


def _joined(name: Any, old: _Cells, new: _Cells) -> PooledColumn:
    """Pool the reference's cells and the new ones into one column."""
    if old.is_text != new.is_text and not old.is_empty and not new.is_empty:
        # A file's reader finds numbers in a batch that lacks the reference's few other labels.
        if not (old.are_codes or new.are_codes or old.are_partly_digits):
            return _changed_kind(name, old, new)
        old = old.with_digits_as_numbers()
        new = new.with_digits_as_numbers()
    if all(cells.levels is None or cells.is_empty for cells in (old, new)):
        return _joined_numbers(name, old, new)
    return _joined_categories(name, old, new)


def _changed_kind(name: Any, old: _Cells, new: _Cells) -> Categories:
    """Pool a batch of numbers and one of text, as a column with those two categories."""
    with_text = old if old.is_text else new
    texts = [level for level in with_text.levels or () if isinstance(level, str)]
    # The best example is one that does not look like a number.
    example = max(texts[:1000], key=lambda text: not text.replace(".", "", 1).lstrip("-").isdigit())
    text = f"text (such as {example!r:.50})"
    if new.is_text:
        words = f"{text} in the new batch, against numbers in the reference"
    else:
        words = f"numbers in the new batch, against {text} in the reference"
    codes = [np.where(cells.coded().values < 0, -1, int(cells.is_text)) for cells in (old, new)]
    return Categories(name, ["numbers", "text"], np.concatenate(codes).astype(np.int32), words)


def _joined_numbers(name: Any, old: _Cells, new: _Cells) -> Numbers:
    values = np.concatenate(
        [np.full(len(part.values), np.nan) if part.is_empty else part.values for part in (old, new)]
    )
    is_new = np.arange(len(values)) >= len(old.values)
    is_finite = np.isfinite(values)
    finite = values[is_finite]
    store_alike(finite, is_new[is_finite])
    values[is_finite] = finite
    return Numbers(name, values, dominant_value(values))


def _joined_categories(name: Any, old: _Cells, new: _Cells) -> Categories:
    code_of: dict[Any, int] = {}

    def shared_codes(cells: _Cells) -> NDArray:
        new_codes = [code_of.setdefault(level, len(code_of)) for level in cells.levels or ()]
        return _recoded(cells.values, new_codes)

    codes = np.concatenate([shared_codes(old.coded()), shared_codes(new.coded())])
    levels = list(code_of)
    counts = count_codes(codes, len(levels))
    # Ties go by name, since the order of first appearance would tell the batches apart.
    order = sorted(range(len(levels)), key=lambda k: (-counts[k], str(levels[k])))
    return Categories(name, [levels[k] for k in order], _recoded(codes, np.argsort(order)))


def _recoded(codes: NDArray, new_codes: NDArray | list[int]) -> NDArray:
    """Replace each code k by ``new_codes[k]``, and keep the -1 of missing values."""
    return np.append(new_codes, -1).astype(np.int32)[codes]
