"""The values of ``time`` in their order, and their names as visits."""

import re
from collections import defaultdict
from datetime import date, timedelta
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._base.messages import first_few, plain
from .._input.labels import Column
from .._input.parameters import refuse
from .._study.layout import in_declared_order

# A dash is a minus at the start of a word, and a true minus sign is one anywhere.
_DASHES = "\\-\u2010-\u2015\ufe63\uff0d"
_NUMBER = re.compile(rf"((?<![^\s=(:_])[{_DASHES}]|\u2212)?(\d+(?:\.\d+)?)")
# A hyphen may be a minus, 12.2020 a month, and "2 weeks ago" counts backwards.
_UNCLEAR = re.compile(
    r"(?i)[^\s=(:_]-\d|\.\d{3}|(?<![a-z])(ago|before|prior|pre|minus|until|left|earlier)(?![a-z])"
)
_ISO_DATE = re.compile(r"\d{4}-\d\d(-\d\d)?([ T][\d:.]+(?P<zone>Z|[+-]\d\d:?\d\d)?)?")
# Words whose order in time is plain, each list from the earliest on. "" is any other name.
_SEQUENCES = [
    ["screen", "baseline|before|pre(?!v|s|g|m)|start|initial", ""],
    ["during|mid|on[ _-]?treat", "after|post|end|final"],
    ["early", "mid", "late"],
]
_MONTHS = ["jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec"]
_MOST_MONTHS_OVER_NEW_YEAR = 6  # a run of months this short may pass from December to January
_DAYS_IN = {"hour": 1 / 24, "day": 1, "week": 7, "month": 30, "year": 365}
_DATE_ENDING_IN_YEAR = re.compile(r"(\d\d?)[-/.](\d\d?)[-/.](\d{4})")
_IN_ORDER = (
    "Pass numbers, or ordered categories: "
    'pandas.Categorical(time, ["before", "after"], ordered=True).'
)


def order_of_visits(time: Column) -> NDArray:
    """Return the indices of the levels of ``time``, from the first visit to the last."""
    declared = time.declared.order
    if declared is not None:
        return np.array(in_declared_order(time.levels, tuple(declared)))
    names = time.levels.tolist()
    is_text = all(isinstance(name, str) for name in names)
    if not is_text or _are_sorted_dates(names):
        return np.arange(len(names))
    # Text has an order only if it is one wording around one number.
    for numbers in _numbers_by_wording(names).values():
        if len(set(numbers)) == len(names):
            return np.argsort(numbers)
    raise ValueError(f"time holds text whose order is not clear ({first_few(names)}). {_IN_ORDER}")


def _are_sorted_dates(names: list[str]) -> bool:
    """Tell whether all names are ISO dates that sort as text in the order of time.

    They do so unless times of one day are in different zones.
    """
    zones_by_day: defaultdict[str, set[str | None]] = defaultdict(set)
    for name in names:
        match = _ISO_DATE.fullmatch(name)
        if match is None:
            return False
        day = name[: len("YYYY-MM-DD")]
        zones_by_day[day].add(match["zone"])
    return all(len(zones) == 1 for zones in zones_by_day.values())


def is_sorted_as_text(names: list[Any]) -> bool:
    """Tell whether visits are in alphabetical order, although their numbers or words disagree."""
    is_text = all(isinstance(name, str) for name in names)
    if not is_text or names != sorted(names):
        return False
    # Each of these lists rises if the visits are in the order of time.
    sequences = [*_numbers_by_wording(names).values(), _in_days(names)]
    # Times before 0 may come ahead of a baseline.
    not_negative = [name for name in names if not _has_a_negative_number(name)]
    for words in _SEQUENCES:
        sequences.append(_places_among(words, not_negative))
    months = _places_among(_MONTHS, names)
    n_months_passed = (np.diff(months) % 12).sum()
    if n_months_passed > _MOST_MONTHS_OVER_NEW_YEAR:
        sequences.append(months)
    if any(sequence != sorted(sequence) for sequence in sequences):
        return True
    return not _can_dates_be_in_order(names)


def _has_a_negative_number(name: str) -> bool:
    return any(sign for sign, _ in _NUMBER.findall(name))


def _can_dates_be_in_order(names: list[str]) -> bool:
    """Tell whether any dates that end in a year are in order, read with month or day first."""
    month_first = []
    day_first = []
    for name in names:
        match = _DATE_ENDING_IN_YEAR.match(name)
        if match:
            first, second, year = (int(part) for part in match.groups())
            month_first.append((year, first, second))
            day_first.append((year, second, first))
    for dates in (month_first, day_first):
        are_valid = all(month <= 12 for _, month, _ in dates)
        if are_valid and dates == sorted(dates):
            return True
    return False


def _places_among(words: list[str], names: list[str]) -> list[Any]:
    """Return for each name the place of the first of ``words`` that starts a word in it.

    Names that hold none of them are left out.
    """
    patterns = [re.compile(f"(?i)(?<![a-z])({word})") for word in words]
    places = []
    for name in names:
        for place, pattern in enumerate(patterns):
            if pattern.search(name):
                places.append(place)
                break
    return places


def _in_days(names: list[str]) -> list[float]:
    """Convert the names that hold a number and a unit of time to days, and leave out the others."""
    days = []
    for name in names:
        for wording, numbers in _numbers_by_wording([name]).items():
            if wording in _DAYS_IN:
                days.append(numbers[0] * _DAYS_IN[wording])
    return days


def _numbers_by_wording(names: list[str]) -> dict[str, list[float]]:
    """Gather the names' numbers by the text around them, as in {"week": [2, 6]}.

    Only the names that hold one number, whose sign and direction are clear, take part.
    """
    numbers = defaultdict(list)
    for name in names:
        matches = _NUMBER.findall(name)
        if len(matches) != 1 or _UNCLEAR.search(name):
            continue
        sign, digits = matches[0]
        number = -float(digits) if sign else float(digits)
        wording = _NUMBER.sub("", name).strip().casefold().removesuffix("s")
        numbers[wording].append(number)
    return numbers


def without_noise(time: Column) -> Column:
    """Merge the times that differ only by rounding, as 0.3 − 0.2 does from 0.1."""
    if time.levels.dtype.kind != "f" or time.declared.is_categorical:
        return time
    # By way of its shortest text, a float32 0.1 becomes 0.1 and not 0.10000000149.
    given = time.levels.astype(np.float32) if time.declared.is_single_precision else time.levels
    levels, codes = np.unique([_rounded(level) for level in given], return_inverse=True)
    return time._replace(levels=levels, codes=codes[time.codes])


def _rounded(time: float | np.floating) -> float:
    """Round a time to 12 significant digits, starting from its shortest text."""
    shortest = float(str(time))
    return float(f"{shortest:.12g}")


def visit_name(time: Any) -> Any:
    """Return the number or text that stands for a time in results and messages."""
    if isinstance(time, np.timedelta64):
        unit, _ = np.datetime_data(time.dtype)
        if unit not in "YM":  # years and months have no fixed number of days
            days = time / np.timedelta64(1, "D")
            return f"{days:g} days"
    if isinstance(time, np.datetime64):
        return str(np.datetime_as_string(time, "auto"))
    name = plain(time)
    return name if isinstance(name, int | float | str) else str(time)


def find_baseline(baseline: Any, times: NDArray) -> int:
    """Return the baseline's place among the visits.

    ``baseline`` is a value of ``time``, a visit's name in a result, or None for the first visit.
    """
    if baseline is None:
        return 0
    names = [visit_name(time) for time in times]
    forms = [baseline]
    if isinstance(baseline, float | np.floating):
        forms += [_rounded(baseline), np.float32(baseline)]  # categories keep their own type
    if isinstance(baseline, date) and times.dtype.kind == "M":
        forms.append(np.datetime64(baseline.isoformat()))
    if isinstance(baseline, timedelta):
        forms.append(np.timedelta64(baseline))
    if np.ndim(baseline) == 0:
        matches = {visit_name(form) for form in forms}.intersection(names)
        if matches:
            return names.index(matches.pop())
    expected = f"None, or a time of subjects seen twice or more ({first_few(names)})"
    return refuse("baseline", baseline, expected)
