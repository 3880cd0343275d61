"""How a column changed, in its own units: in words, and as a histogram that can be stored."""

from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._base.messages import first_few
from .batches import Split
from .columns import MOST_LEVELS, Categories, Numbers, PooledColumn, count_codes
from .rounding import find_rounding
from .scores import Score

_PHRASES_SHOWN = 2
_FEWEST_STUCK = 3  # two equal values are no pattern
_PLAIN_RATIO = 1.5  # a smaller change reads better from the two medians alone
_ALL_DIGITS = 16
_MOST_CLASSES = 7
_QUANTILES = [0.1, 0.3, 0.5, 0.7, 0.9]


def change_in_words(column: PooledColumn, scores: list[Score], is_new: NDArray) -> list[str]:
    """Describe a change in a phrase or two, from ``scores`` that stand out, strongest first."""
    causes = [score for score in scores if score.kind in ("missing", "dominant", "equal")]
    if scores and scores[0].kind == "centre":  # a shift explains every shape
        causes = [score for score in causes if score.kind != "equal"]
        rest = scores[:1]
    elif causes:  # what is missing or stuck explains repeats and whole numbers
        rest = [score for score in scores if score.kind not in ("whole", "repeated")]
    else:
        rest = scores
    phrases = dict.fromkeys(score_in_words(score, column, is_new) for score in causes + rest)
    return list(phrases)[:_PHRASES_SHOWN]


def score_in_words(score: Score, column: PooledColumn, is_new: NDArray) -> str:
    """Describe the change that one score shows."""
    if score.kind == "missing":
        return f"missing {shares(column.is_missing, is_new)}"
    if isinstance(column, Categories):
        return _of_categories(score, column, is_new)
    return _of_numbers(score, column, is_new)


def _of_numbers(score: Score, column: Numbers, is_new: NDArray) -> str:
    filled = column.values[~column.is_missing]
    is_presence = score.kind == "sign" and column.dominant == 0 and filled.min() >= 0
    is_dominant = score.kind == "equal" and score.value == column.dominant
    if score.kind == "dominant" or is_presence or is_dominant:
        return _of_dominant_value(column, is_new)
    if np.isin(filled, (0, 1)).all():
        return f"true (1) {shares(column.values == 1, is_new)}"

    is_finite = np.isfinite(column.others)
    old = column.values[is_finite & ~is_new]
    new = column.values[is_finite & is_new]
    if len(old) and len(new):
        if np.ptp(new) == 0:
            if len(new) >= _FEWEST_STUCK and np.ptp(old) > 0:
                return f"stuck at {exactly(new[0])}"
            if np.ptp(old) == 0 and old[0] != new[0]:
                return f"always {exactly(new[0])}, against {exactly(old[0])}"
        if score.kind in ("centre", "spread"):
            words = sizes_in_words(old, new) if score.kind == "centre" else _of_spread(old, new)
            among = "where present" if column.dominant == 0 else "among the other values"
            return f"{words} {among}" if column.dominant in filled else words

    is_filler = score.kind == "sign" or (score.kind == "equal" and score.value not in old)
    rounding = None if is_filler else find_rounding(old, new)
    if rounding is not None:
        return rounding.description
    name, is_marked = _marked_values(score, column, is_new)
    return f"{name} {shares(is_marked, is_new)}"


def _marked_values(score: Score, column: Numbers, is_new: NDArray) -> tuple[str, NDArray]:
    """Name the values that a score marks, and return a mask of them too."""
    values = column.others
    if score.kind in ("low", "high"):
        is_low = score.kind == "low"
        is_marked = values <= score.value if is_low else values >= score.value
        in_new = np.unique(values[is_marked & is_new])
        if len(in_new) == 1 and is_marked[is_new].mean() > is_marked.mean():
            return f"exactly {exactly(in_new[0])}", values == in_new[0]
        name = f"at {'most' if is_low else 'least'} {number(score.value)}"
        if column.dominant is not None and (column.dominant <= score.value) == is_low:
            name = f"other than {exactly(column.dominant)} and {name}"
        return name, is_marked
    if score.kind == "equal":
        return f"exactly {exactly(score.value)}", values == score.value
    if score.kind == "sign":
        name = "positive" if score.value > 0 else "negative"
        return name, np.sign(column.values) == score.value
    if score.kind == "repeated":
        _, codes, counts = np.unique(values, return_inverse=True, return_counts=True)
        return "values that repeat", (counts[codes] > 1) & ~np.isnan(values)
    if score.kind == "whole":
        return "whole numbers", values == np.floor(values)
    return "finite values", np.isfinite(column.values)


def _of_dominant_value(column: Numbers, is_new: NDArray) -> str:
    is_other = ~np.isnan(column.others)
    if column.dominant != 0:
        return f"other than {exactly(column.dominant)} {shares(is_other, is_new)}"
    state = ""
    if not is_other[is_new].any():
        state += "dead; "
    if not is_other[~is_new].any():
        state += "new; "
    return f"{state}present {shares(is_other, is_new)}"


def _of_categories(score: Score, column: Categories, is_new: NDArray) -> str:
    codes = column.codes
    if score.kind == "gone":
        gone = np.setdiff1d(codes[codes >= 0], codes[is_new])
        names = first_few(column.levels[code] for code in gone)
        share = np.isin(codes[~is_new], gone).mean()
        return f"{len(gone):,} categories are gone ({names}), which held {share:.1%} of the rows"
    if score.kind == "level":
        is_marked = codes == column.levels.index(score.value)
    elif score.kind == "rest":
        is_marked = codes >= MOST_LEVELS
    else:
        is_marked = codes >= 0
    unseen = np.setdiff1d(codes[is_marked & is_new], codes[~is_new])
    # Among many rare categories, some are new in any batch.
    if len(unseen) and (score.kind != "rest" or column.excess_of_new(is_new) > 0):
        names = first_few(column.levels[code] for code in unseen)
        share = np.isin(codes[is_new], unseen).mean()
        noun = "categories" if len(unseen) > 1 else "category"
        return f"new {noun} {names} in {share:.1%} of rows"
    name = "rare categories" if score.kind == "rest" else repr(score.value)
    return f"{name} {shares(is_marked, is_new)}"


def odd_rows_in_words(kind: str, column: PooledColumn, split: Split, is_odd: NDArray) -> str:
    """Say how the odd new rows differ from the reference, in one measure of a break."""
    compared = is_odd | ~split.is_new
    is_new = split.is_new[compared]
    cells = column.cells[compared]
    if isinstance(column, Categories):
        words = score_in_words(Score(0, "", kind), column._replace(codes=cells), is_new)
    elif kind in ("level", "size"):
        has_size = np.isfinite(cells) & (cells != 0)
        sizes = np.abs(cells) if kind == "size" else cells
        words = sizes_in_words(sizes[has_size & ~is_new], sizes[has_size & is_new])
        if (sizes != cells)[has_size].any():
            words += " in size"
        if (cells == 0).any():
            words += " where not 0"
    else:
        values, counts = np.unique(cells[is_new], return_counts=True, equal_nan=False)
        commonest = values[counts.argmax()]
        score = Score(0, "", "equal" if kind == "stuck" else kind, commonest)
        words = score_in_words(score, column._replace(values=cells), is_new)
    n_odd = np.count_nonzero(np.bincount(split.units[is_odd]))
    if n_odd == split.n_new_units:
        return words
    return f"in {n_odd:,} of the {split.n_new_units:,} new clusters, {words}"


def far_values_in_words(column: Numbers, is_far: NDArray, is_new: NDArray) -> str:
    """Say how many values lie far beyond the reference, and how far."""
    far = column.values[is_far]
    farthest = far[np.abs(far).argmax()]
    old = column.values[~is_new & np.isfinite(column.values)]
    edge = "no number"
    if len(old):
        edge = number(old.max() if farthest > 0 else old.min())
    rows = "1 row" if len(far) == 1 else f"{len(far):,} rows"
    words = f"far larger in {rows}, up" if farthest > 0 else f"far lower in {rows}, down"
    return f"{words} to {number(farthest)}, against {edge} in the reference"


def _of_spread(old: NDArray, new: NDArray) -> str:
    before = np.quantile(old, [0.1, 0.9], method="nearest")
    after = np.quantile(new, [0.1, 0.9], method="nearest")
    if np.ptp(after) == np.ptp(before):
        kind = "noisier" if new.std() > old.std() else "less variable"
        return (
            f"{kind}, with a standard deviation of {number(new.std())}, against {number(old.std())}"
        )
    kind = "noisier" if np.ptp(after) > np.ptp(before) else "less variable"
    digits = digits_to_tell(np.r_[before, after])
    old_range = " to ".join(number(end, digits) for end in before)
    new_range = " to ".join(number(end, digits) for end in after)
    return f"{kind}, as the middle 80% run from {new_range}, against {old_range}"


def sizes_in_words(old: NDArray, new: NDArray) -> str:
    """Compare the batches' medians, or their means if the medians are equal."""
    name = "median"
    before = float(np.median(old))
    after = float(np.median(new))
    if before == after:
        name = "mean"
        before = float(np.mean(old))
        after = float(np.mean(new))
    digits = digits_to_tell(np.array([before, after]))
    direction = "higher" if after > before else "lower"
    if min(before, after) > 0 and max(after / before, before / after) >= _PLAIN_RATIO:
        direction += f" values ({number(after / before, 3)} times)"
    return (
        f"{direction}, with a {name} of {number(after, digits)}, against {number(before, digits)}"
    )


def shares(marked: NDArray, is_new: NDArray) -> str:
    """Say what share of each batch's rows is marked."""
    before = marked[~is_new].mean()
    after = marked[is_new].mean()
    # A share that is not quite 0 or 1 must not read as that.
    gaps = [abs(after - before), after, before, 1 - after, 1 - before]
    least = min(gap for gap in gaps if gap)
    decimals = 1 if least >= 0.002 else max(3, int(-np.log10(least)) - 1)
    return f"in {after:.{decimals}%} of rows, against {before:.{decimals}%}"


def digits_to_tell(values: NDArray) -> int:
    """Find the fewest significant digits, from four, that keep distinct values distinct."""
    distinct = np.unique(values)
    for digits in range(4, _ALL_DIGITS):
        if len({number(value, digits) for value in distinct}) == len(distinct):
            return digits
    return _ALL_DIGITS


def exactly(value: Any) -> str:
    return number(value, 8)


def number(value: Any, digits: int = 4) -> str:
    """Write a number to so many significant digits, or in full if its whole part has more."""
    if 10**digits <= abs(value) + 0.5 < 1e15:
        return f"{value:,.0f}"
    return f"{value:,.{digits}g}"


def distribution_of(column: PooledColumn, is_new: NDArray) -> dict[str, tuple]:
    """Sort the values into labelled classes, and give each batch's shares of rows in them."""
    if isinstance(column, Numbers):
        labels, codes = _classes_of_numbers(column, is_new)
    else:
        labels, codes = _classes_of_categories(column, is_new)
    codes = np.where(column.is_missing, len(labels), codes)
    labels = [*labels, "(missing)"]
    old, new = _shares_of_codes(codes, len(labels), is_new)
    used = np.flatnonzero(old + new)
    return {
        "labels": tuple(labels[k] for k in used),
        "reference": tuple(old[used].tolist()),
        "new": tuple(new[used].tolist()),
    }


def _shares_of_codes(codes: NDArray, n_codes: int, is_new: NDArray) -> tuple[NDArray, NDArray]:
    """Compute each code's share of the reference's rows and of the new rows, each as (n_codes,)."""
    old = count_codes(codes[~is_new], n_codes) / np.sum(~is_new)
    new = count_codes(codes[is_new], n_codes) / np.sum(is_new)
    return old, new


def _classes_of_categories(column: Categories, is_new: NDArray) -> tuple[list[str], NDArray]:
    """Return the labels of the classes, and each row's class.

    The categories whose shares changed most are classes. The rest go by which batch has them.
    """
    old, new = _shares_of_codes(column.codes, len(column.levels), is_new)
    shown = np.sort(np.argsort(-np.abs(new - old), kind="stable")[:_MOST_CLASSES])
    labels = [repr(column.levels[code]) for code in shown]
    labels += ["(others in both)", "(others, new only)", "(others, reference only)"]
    classes = len(shown) + np.select([old == 0, new == 0], [1, 2], default=0)
    classes[shown] = range(len(shown))
    return labels, np.append(classes, 0)[column.codes]


def _classes_of_numbers(column: Numbers, is_new: NDArray) -> tuple[list[str], NDArray]:
    """Return the labels of the classes, which are single values or ranges, and each row's class."""
    values = column.values
    filled = values[~column.is_missing]
    may_be_few = len(np.unique(filled[:1000])) <= _MOST_CLASSES
    if may_be_few:
        distinct = np.unique(filled)
        if len(distinct) <= _MOST_CLASSES:
            digits = digits_to_tell(distinct)
            return [number(value, digits) for value in distinct], np.searchsorted(distinct, values)
    edges = _edges(column.others, is_new)
    digits = digits_to_tell(edges)
    ends = [number(edge, digits) for edge in edges]
    between = [f"over {low} to {high}" for low, high in pairwise(ends)]
    labels = [f"up to {ends[0]}", *between, f"over {ends[-1]}"]
    if column.dominant is None:
        return labels, np.searchsorted(edges, values)
    codes = np.where(values == column.dominant, 0, 1 + np.searchsorted(edges, values))
    return [f"exactly {number(column.dominant)}", *labels], codes


def _edges(values: NDArray, is_new: NDArray) -> NDArray:
    """Choose the upper ends of the ranges, in ascending order. ``values`` may hold NaN."""
    is_filled = ~np.isnan(values)
    edges = np.quantile(values[is_filled], _QUANTILES, method="nearest").tolist()
    old = values[is_filled & ~is_new]
    new = values[is_filled & is_new]
    # Values beyond the reference's range get classes of their own, however few they are.
    if len(old) and len(new):
        if new.max() > old.max():
            edges.append(old.max())
        if new.min() < old.min():
            edges.append(new[new < old.min()].max())
    return np.unique(edges)
