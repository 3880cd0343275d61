"""Numbers that may be codes or errors, and text that may be numbers."""

import re

import numpy as np

from .._input.containers import is_id_name
from .._input.labels import Column, Role
from .causes import Cause
from .record import warn

_MANY_LEVELS = 10  # fewer numbers as text are probably meant as categories
_NUMBER_AS_TEXT = re.compile(r"\s*[<>]?\s*[-+]?[\d.,]*\d([eE][-+]?\d+)?\s*%?\s*")
# With another word in front, most are measurements: leaf_litter, days_in_hospital, km_run.
_CODE_NAME = re.compile(
    r"(?i)((seq|sequencing|pcr|ms|lcms|extraction|library|prep|collection|sampling|recruitment|"
    r"study|trial|field|mouse)[ _.]?|.*[ _.](?=.+[ _.](no|nr|number|code)$))?"
    r"(batch|plate|site|run|lane|block|cage|cent(er|re)|cohort|hospital|region|operator|family|"
    r"litter|race|ethnicity)([ _.]?(no|nr|num|number|code))?"
)
_MISSING_CODE = re.compile(r"-?(9{2,}[78]?|8{3,}|7{3,})(\.9+)?|-9")
_FEWEST_TO_JUDGE = 8  # among fewer values, any may lie far from the others
_MOSTLY = 0.8  # the rest may be words such as "unknown"
_EVEN_RANGE = 3  # times the middle three fifths; skewed values range further
_FAR_GAP, _LONE_AMONG = 4, 20  # a typing error lies several ranges away, and is rare


def warn_of_codes(column: Column) -> None:
    """Two codes make an indicator, whatever their values."""
    name, levels = column.name.removeprefix("Covariate ")[1:-1], column.levels
    is_named = column.is_number and (is_id_name(name) or _CODE_NAME.fullmatch(name))
    if column.role is Role.COVARIATE and is_named and len(levels) > 2 and not (levels % 1).any():
        warn(
            Cause.COVARIATE,
            f"{column.name} is named like an ID or a code, but was taken as a number, which can "
            "cause false positives if its values are only labels. Convert it to text or "
            "categories, or pass subjects and blocks as clusters or strata.",
        )


def warn_of_numbers_as_text(column: Column) -> None:
    is_text = column.role is Role.COVARIATE and not (
        column.is_number or column.declared.is_categorical
    )
    if not is_text or len(levels := column.levels) <= _MANY_LEVELS:
        return
    if np.mean([bool(_NUMBER_AS_TEXT.fullmatch(str(level))) for level in levels]) > _MOSTLY:
        warn(
            Cause.COVARIATE,
            f"{column.name} holds numbers as text, so each of its {len(levels)} values was "
            "taken as a category. If it is a measurement, convert it with pandas.to_numeric, or "
            'read its file with decimal=",".',
        )


def warn_of_far_values(column: Column) -> None:
    """A code such as 999 beyond the rest, or any value far beyond a rest that is not skewed."""
    distinct, values = column.levels, column.levels[column.codes]
    if not column.is_number or min(2 * len(distinct), len(values)) < _FEWEST_TO_JUDGE:
        return
    for value, rest in [(distinct[0], distinct[1:]), (distinct[-1], distinct[:-1])]:
        gap = np.abs(rest - value).min() / np.ptp(rest)
        is_even = len(rest) >= _FEWEST_TO_JUDGE and np.ptp(rest) < _EVEN_RANGE * np.ptp(
            np.quantile(rest, [0.2, 0.8])
        )
        is_lone = is_even and np.count_nonzero(values == value) <= max(
            1, len(values) // _LONE_AMONG
        )
        if (gap > 1 and _MISSING_CODE.fullmatch(f"{value:.10g}")) or (gap > _FAR_GAP and is_lone):
            warn(
                Cause.COVARIATE if column.role is Role.COVARIATE else Cause.MEASUREMENT,
                f"{column.name} has the value {value:g}, far from all others ({rest[0]:g} to "
                f"{rest[-1]:g}). If it is a typing error or marks a missing value, correct it or "
                "remove those samples.",
            )
