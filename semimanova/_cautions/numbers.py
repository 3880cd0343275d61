"""Numbers that may be codes or errors, and text that may be numbers."""

import re

import numpy as np
from numpy.typing import NDArray

from .._input.containers import is_id_name
from .._input.labels import Column, Role
from .causes import Cause
from .record import warn

_NUMBER_AS_TEXT = re.compile(r"\s*[<>]?\s*[-+]?[\d.,]*\d([eE][-+]?\d+)?\s*%?\s*")
# With another word in front, most are measurements: leaf_litter, days_in_hospital, km_run.
_CODE_NAME = re.compile(
    r"(?i)((seq|sequencing|pcr|ms|lcms|extraction|library|prep|collection|sampling|recruitment|"
    r"study|trial|field|mouse)[ _.]?|.*[ _.](?=.+[ _.](no|nr|number|code)$))?"
    r"(batch|plate|site|run|lane|block|cage|cent(er|re)|cohort|hospital|region|operator|family|"
    r"litter|race|ethnicity)([ _.]?(no|nr|num|number|code))?"
)
_MISSING_CODE = re.compile(r"-?(9{2,}[78]?|8{3,}|7{3,})(\.9+)?|-9")

_MOST_NUMBERED_LEVELS = 10  # so few numbers as text are probably meant as categories
_SHARE_OF_NUMBERS = 0.8  # of the levels; the rest may be words such as "unknown"

_FEWEST_TO_JUDGE = 8  # among fewer values, any may lie far from the others
_EVEN_RANGE = 3  # times the middle three fifths; skewed values range further
_FAR_GAP = 4  # a typing error lies this many ranges away from the other values
_LONE_AMONG = 20  # a typing error is in at most one row of this many


def warn_of_codes(column: Column) -> None:
    """Warn of a covariate that holds whole numbers, and is named like an ID or a code."""
    if column.role is not Role.COVARIATE or not column.is_number:
        return
    quoted_name = column.name.removeprefix("Covariate ")
    name = quoted_name[1:-1]
    if not (is_id_name(name) or _CODE_NAME.fullmatch(name)):
        return
    are_whole = not (column.levels % 1).any()
    # Two codes make an indicator, whatever their values.
    if are_whole and len(column.levels) > 2:
        warn(
            Cause.COVARIATE,
            f"{column.name} is named like an ID or a code, but was taken as a number, which can "
            "cause false positives if its values are only labels. Convert it to text or "
            "categories, or pass subjects and blocks as clusters or strata.",
        )


def warn_of_numbers_as_text(column: Column) -> None:
    if column.role is not Role.COVARIATE or column.is_number or column.declared.is_categorical:
        return
    levels = column.levels
    if len(levels) <= _MOST_NUMBERED_LEVELS:
        return
    is_number = [bool(_NUMBER_AS_TEXT.fullmatch(str(level))) for level in levels]
    if np.mean(is_number) > _SHARE_OF_NUMBERS:
        warn(
            Cause.COVARIATE,
            f"{column.name} holds numbers as text, so each of its {len(levels)} values was "
            "taken as a category. If it is a measurement, convert it with pandas.to_numeric, or "
            'read its file with decimal=",".',
        )


def warn_of_far_values(column: Column) -> None:
    """Warn of a code such as 999 beyond the other values, or of a lone value far beyond them."""
    if not column.is_number:
        return
    distinct = column.levels
    values = distinct[column.codes]
    if len(values) < _FEWEST_TO_JUDGE or len(distinct) < _FEWEST_TO_JUDGE / 2:
        return
    for value, rest in [(distinct[0], distinct[1:]), (distinct[-1], distinct[:-1])]:
        gap = np.abs(rest - value).min() / np.ptp(rest)  # in ranges of the rest
        is_missing_code = gap > 1 and _MISSING_CODE.fullmatch(f"{value:.10g}")
        is_typing_error = gap > _FAR_GAP and _are_even(rest) and _is_lone(value, values)
        if is_missing_code or is_typing_error:
            warn(
                Cause.COVARIATE if column.role is Role.COVARIATE else Cause.MEASUREMENT,
                f"{column.name} has the value {value:g}, far from all others ({rest[0]:g} to "
                f"{rest[-1]:g}). If it is a typing error or marks a missing value, correct it or "
                "remove those samples.",
            )


def _are_even(distinct: NDArray) -> bool:
    """Whether there are enough distinct values to judge, and they are not skewed."""
    if len(distinct) < _FEWEST_TO_JUDGE:
        return False
    low, high = np.quantile(distinct, [0.2, 0.8])
    return np.ptp(distinct) < _EVEN_RANGE * (high - low)


def _is_lone(value: float, values: NDArray) -> bool:
    n_rows = int(np.count_nonzero(values == value))
    return n_rows <= max(1, len(values) // _LONE_AMONG)
