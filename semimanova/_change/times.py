"""The values of ``time`` in their order, and their names as visits."""

import re
from collections import defaultdict
from collections.abc import Iterable
from datetime import date, timedelta
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._base.messages import first_few, plain
from .._input.containers import declared_order, is_categorical
from .._input.labels import Column
from .._input.parameters import refuse
from .._study.study import in_declared_order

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
_MOST_MONTHS_OVER_NEW_YEAR = 6
_DAYS_IN = {"hour": 1 / 24, "day": 1, "week": 7, "month": 30, "year": 365}
_DATE_ENDING_IN_YEAR = re.compile(r"(\d\d?)[-/.](\d\d?)[-/.](\d{4})")
_IN_ORDER = (
    "Pass numbers, or ordered categories: "
    'pandas.Categorical(time, ["before", "after"], ordered=True).'
)


def order_of_visits(time: Column) -> NDArray:
    """The indices of the levels, from the first visit to the last."""
    names = time.levels.tolist()
    if (declared := declared_order(time.given)) is not None:
        return np.array(in_declared_order(time.levels, tuple(declared)))
    if not all(isinstance(name, str) for name in names) or _are_sorted_dates(names):
        return np.arange(len(names))
    # Text has an order only if it is one wording around one number.
    values, *_ = [*_numbers_by_wording(names).values(), []]
    if len(set(values)) == len(names):
        return np.argsort(values)
    raise ValueError(f"time holds text whose order is not clear ({first_few(names)}). {_IN_ORDER}")


def _are_sorted_dates(names: list[str]) -> bool:
    """ISO dates sort as text, unless times of one day are in different zones."""
    dates = [_ISO_DATE.fullmatch(name) for name in names]
    zones = {(found[0][:10], found["zone"]) for found in dates if found}
    return all(dates) and len(zones) == len({day for day, _ in zones})


def is_sorted_as_text(names: list[Any]) -> bool:
    """Whether visits are in alphabetical order, although their numbers or words say otherwise."""
    if not all(isinstance(name, str) for name in names) or names != sorted(names):
        return False
    by_wording = _numbers_by_wording(names)
    places = [*by_wording.values(), _in_days(names)]
    for words in _SEQUENCES:
        # Times before 0 may come ahead of a baseline.
        own = (name for name in names if not any(sign for sign, _ in _NUMBER.findall(name)))
        places.append(_places_among(words, own))
    months = _places_among(_MONTHS, names)
    if (np.diff(months) % 12).sum() > _MOST_MONTHS_OVER_NEW_YEAR:
        places.append(months)
    dates = [tuple(map(int, own.groups())) for own in map(_DATE_ENDING_IN_YEAR.match, names) if own]
    readings = [(year, a, b) for a, b, year in dates], [(year, b, a) for a, b, year in dates]
    is_dated = any(
        own == sorted(own) and all(month <= 12 for _, month, _ in own) for own in readings
    )
    return not is_dated or any(own != sorted(own) for own in places)


def _places_among(words: list[str], names: Iterable[str]) -> list[Any]:
    """For each name in which one of the words starts a word, the place of the first such."""
    patterns = [re.compile(f"(?i)(?<![a-z])({word})") for word in words]
    hits = ([k for k, word in enumerate(patterns) if word.search(name)] for name in names)
    return [hit[0] for hit in hits if hit]


def _in_days(names: list[str]) -> list[float]:
    """Of the names that hold a number and a unit of time."""
    return [
        numbers[0] * days
        for name in names
        for wording, numbers in _numbers_by_wording([name]).items()
        for unit, days in _DAYS_IN.items()
        if wording == unit
    ]


def _numbers_by_wording(names: list[str]) -> dict[str, list[float]]:
    """Of the names that hold one number whose sign and direction are clear."""
    numbers = defaultdict(list)
    for name in names:
        if len(found := _NUMBER.findall(name)) == 1 and not _UNCLEAR.search(name):
            wording = _NUMBER.sub("", name).strip().casefold().removesuffix("s")
            numbers[wording].append(float(found[0][1]) * (-1 if found[0][0] else 1))
    return numbers


def without_noise(time: Column) -> Column:
    """Differences of times, such as 0.3 − 0.2, are not quite 0.1."""
    if time.levels.dtype.kind != "f" or is_categorical(time.given):
        return time
    # By way of its shortest text, a float32 0.1 becomes 0.1 and not 0.10000000149.
    is_single = str(getattr(time.given, "dtype", "")).lower().startswith("float32")
    given = time.levels.astype(np.float32) if is_single else time.levels
    levels, codes = np.unique([_rounded(level) for level in given], return_inverse=True)
    return time._replace(levels=levels, codes=codes[time.codes])


def _rounded(time: float | np.floating) -> float:
    return float(f"{float(str(time)):.12g}")


def visit_name(time: Any) -> Any:
    if isinstance(time, np.timedelta64) and np.datetime_data(time.dtype)[0] not in "YM":
        return f"{time / np.timedelta64(1, 'D'):g} days"
    if isinstance(time, np.datetime64):
        return str(np.datetime_as_string(time, "auto"))
    return plain(time) if isinstance(plain(time), int | float | str) else str(time)


def find_baseline(baseline: Any, times: NDArray) -> int:
    """Its place among the visits. It is a value of ``time``, or a visit's name in a result."""
    if baseline is None:
        return 0
    names, forms = list(map(visit_name, times)), [baseline]
    if isinstance(baseline, float | np.floating):
        forms += [_rounded(baseline), np.float32(baseline)]  # categories keep their own type
    if isinstance(baseline, date) and times.dtype.kind == "M":
        forms.append(np.datetime64(baseline.isoformat()))
    if isinstance(baseline, timedelta):
        forms.append(np.timedelta64(baseline))
    if not np.ndim(baseline) and (found := set(map(visit_name, forms)).intersection(names)):
        return names.index(found.pop())
    expected = f"None, or a time of subjects seen twice or more ({first_few(names)})"
    return refuse("baseline", baseline, expected)
