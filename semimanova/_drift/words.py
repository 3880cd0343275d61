"""How a column changed, in its own units: in words, and as a histogram that can be stored."""

from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._base.messages import first_few
from .batches import Split
from .columns import MOST_LEVELS, Categories, Column, Numbers, count_codes
from .rounding import find_rounding
from .scores import Score

_PHRASES_SHOWN = 2
_FEWEST_STUCK = 3  # two equal values are no pattern
_PLAIN_RATIO = 1.5  # a smaller change reads better from the two medians alone
_ALL_DIGITS = 16
_MOST_CLASSES, _QUANTILES = 7, [0.1, 0.3, 0.5, 0.7, 0.9]


def change_in_words(column: Column, scores: list[Score], is_new: NDArray) -> list[str]:
    """A phrase or two. ``scores`` are the column's that stand out, the strongest first."""
    # What is missing or stuck explains repeats and whole numbers. A shift explains every shape.
    causes = [score for score in scores if score.kind in ("missing", "dominant", "equal")]
    rest = [score for score in scores if not causes or score.kind not in ("whole", "repeated")]
    if scores and scores[0].kind == "centre":
        causes = [score for score in causes if score.kind != "equal"]
        rest = scores[:1]
    phrases = dict.fromkeys(score_in_words(score, column, is_new) for score in causes + rest)
    return list(phrases)[:_PHRASES_SHOWN]


def score_in_words(score: Score, column: Column, is_new: NDArray) -> str:
    if score.kind == "missing":
        return f"missing {shares(column.is_missing, is_new)}"
    if isinstance(column, Categories):
        return _of_categories(score, column, is_new)
    filled = column.values[~column.is_missing]
    is_presence = score.kind == "sign" and column.dominant == 0 and filled.min() >= 0
    is_dominant = score.kind == "equal" and score.value == column.dominant
    if score.kind == "dominant" or is_presence or is_dominant:
        return _of_dominant_value(column, is_new)
    if np.isin(filled, (0, 1)).all():
        return f"true (1) {shares(column.values == 1, is_new)}"
    is_finite = np.isfinite(column.others)
    old, new = (column.values[is_finite & side] for side in (~is_new, is_new))
    if len(new) >= _FEWEST_STUCK and len(old) and np.ptp(new) == 0 < np.ptp(old):
        return f"stuck at {exactly(new[0])}"
    if len(old) and len(new) and np.ptp(old) == np.ptp(new) == 0 != old[0] - new[0]:
        return f"always {exactly(new[0])}, against {exactly(old[0])}"
    if score.kind in ("centre", "spread") and len(old) and len(new):
        words = sizes_in_words(old, new) if score.kind == "centre" else _of_spread(old, new)
        among = "where present" if column.dominant == 0 else "among the other values"
        return f"{words} {among}" if column.dominant in filled else words
    is_filler = score.kind == "sign" or (score.kind == "equal" and score.value not in old)
    if not is_filler and (rounding := find_rounding(old, new)):
        return rounding.description
    name, is_marked = _marked_values(score, column, is_new)
    return f"{name} {shares(is_marked, is_new)}"


def _marked_values(score: Score, column: Numbers, is_new: NDArray) -> tuple[str, NDArray]:
    """The name of the values that a score marks, and a mask of them."""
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
        return "positive" if score.value > 0 else "negative", np.sign(column.values) == score.value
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
    state = "dead; " * (not is_other[is_new].any()) + "new; " * (not is_other[~is_new].any())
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
    else:
        is_marked = codes >= (MOST_LEVELS if score.kind == "rest" else 0)
    unseen = np.setdiff1d(codes[is_marked & is_new], codes[~is_new])
    # Among many rare categories, some are new in any batch.
    if len(unseen) and (score.kind != "rest" or column.excess_of_new(is_new) > 0):
        names = first_few(column.levels[code] for code in unseen)
        share = np.isin(codes[is_new], unseen).mean()
        return f"new categor{'ies' if len(unseen) > 1 else 'y'} {names} in {share:.1%} of rows"
    name = "rare categories" if score.kind == "rest" else repr(score.value)
    return f"{name} {shares(is_marked, is_new)}"


def odd_rows_in_words(kind: str, column: Column, split: Split, is_odd: NDArray) -> str:
    """How some or all of the new rows differ from the reference, in one measure of a break."""
    compared = is_odd | ~split.is_new
    is_new = split.is_new[compared]
    cells = column.cells[compared]
    if isinstance(column, Categories):
        words = score_in_words(Score(0, "", kind), column._replace(codes=cells), is_new)
    elif kind in ("level", "size"):
        has_size = np.isfinite(cells) & (cells != 0)
        sizes = np.abs(cells) if kind == "size" else cells
        words = sizes_in_words(sizes[has_size & ~is_new], sizes[has_size & is_new])
        words += " in size" if (sizes != cells)[has_size].any() else ""
        words += " where not 0" if (cells == 0).any() else ""
    else:
        values, counts = np.unique(cells[is_new], return_counts=True, equal_nan=False)
        score = Score(0, "", "equal" if kind == "stuck" else kind, values[counts.argmax()])
        words = score_in_words(score, column._replace(values=cells), is_new)
    n_odd = np.count_nonzero(np.bincount(split.units[is_odd]))
    if n_odd == split.n_new_units:
        return words
    return f"in {n_odd:,} of the {split.n_new_units:,} new clusters, {words}"


def far_values_in_words(column: Numbers, is_far: NDArray, is_new: NDArray) -> str:
    far = column.values[is_far]
    farthest = far[np.abs(far).argmax()]
    old = column.values[~is_new & np.isfinite(column.values)]
    edge = "no number" if not len(old) else number(old.max() if farthest > 0 else old.min())
    rows = "1 row" if len(far) == 1 else f"{len(far):,} rows"
    words = f"far larger in {rows}, up" if farthest > 0 else f"far lower in {rows}, down"
    return f"{words} to {number(farthest)}, against {edge} in the reference"


def _of_spread(old: NDArray, new: NDArray) -> str:
    before, after = (np.quantile(own, [0.1, 0.9], method="nearest") for own in (old, new))
    digits = digits_to_tell(np.r_[before, after])
    ranges = [" to ".join(number(end, digits) for end in ends) for ends in (after, before)]
    if np.ptp(after) == np.ptp(before):
        kind = "noisier" if new.std() > old.std() else "less variable"
        return (
            f"{kind}, with a standard deviation of {number(new.std())}, against {number(old.std())}"
        )
    kind = "noisier" if np.ptp(after) > np.ptp(before) else "less variable"
    return f"{kind}, as the middle 80% run from {ranges[0]}, against {ranges[1]}"


def sizes_in_words(old: NDArray, new: NDArray) -> str:
    name, summary = ("median", np.median) if np.median(old) != np.median(new) else ("mean", np.mean)
    before, after = float(summary(old)), float(summary(new))
    digits = digits_to_tell(np.array([before, after]))
    direction = "higher" if after > before else "lower"
    if min(before, after) > 0 and max(after / before, before / after) >= _PLAIN_RATIO:
        direction += f" values ({number(after / before, 3)} times)"
    return (
        f"{direction}, with a {name} of {number(after, digits)}, against {number(before, digits)}"
    )


def shares(marked: NDArray, is_new: NDArray) -> str:
    after, before = marked[is_new].mean(), marked[~is_new].mean()
    # A share that is not quite 0 or 1 must not read as that.
    gaps = [gap for gap in (abs(after - before), after, before, 1 - after, 1 - before) if gap]
    decimals = 1 if min(gaps) >= 0.002 else max(3, int(-np.log10(min(gaps))) - 1)
    return f"in {after:.{decimals}%} of rows, against {before:.{decimals}%}"


def digits_to_tell(values: NDArray) -> int:
    """The fewest significant digits, from four, that keep distinct values distinct."""
    distinct = np.unique(values)
    enough = (
        d for d in range(4, _ALL_DIGITS) if len({number(x, d) for x in distinct}) == len(distinct)
    )
    return next(enough, _ALL_DIGITS)


def exactly(value: Any) -> str:
    return number(value, 8)


def number(value: Any, digits: int = 4) -> str:
    return f"{value:,.0f}" if 10**digits <= abs(value) + 0.5 < 1e15 else f"{value:,.{digits}g}"


def distribution_of(column: Column, is_new: NDArray) -> dict[str, tuple]:
    """The labels of a few classes of values, and each batch's shares of its rows in them."""
    if isinstance(column, Numbers):
        labels, codes = _classes_of_numbers(column, is_new)
    else:
        labels, codes = _classes_of_categories(column, is_new)
    labels, codes = [*labels, "(missing)"], np.where(column.is_missing, len(labels), codes)
    old, new = (
        np.bincount(codes[side], minlength=len(labels)) / side.sum() for side in (~is_new, is_new)
    )
    used = np.flatnonzero(old + new)
    return {
        "labels": tuple(labels[k] for k in used),
        "reference": tuple(old[used].tolist()),
        "new": tuple(new[used].tolist()),
    }


def _classes_of_categories(column: Categories, is_new: NDArray) -> tuple[list[str], NDArray]:
    """The categories whose shares changed most, and the rest by which batch has them."""
    codes, n_levels = column.codes, len(column.levels)
    old, new = (count_codes(codes[s], n_levels) / s.sum() for s in (~is_new, is_new))
    shown = np.sort(np.argsort(-np.abs(new - old), kind="stable")[:_MOST_CLASSES])
    classes = len(shown) + np.where(old == 0, 1, 2 * (new == 0))
    classes[shown] = range(len(shown))
    rest = ["(others in both)", "(others, new only)", "(others, reference only)"]
    return [*(repr(column.levels[k]) for k in shown), *rest], np.append(classes, 0)[codes]


def _classes_of_numbers(column: Numbers, is_new: NDArray) -> tuple[list[str], NDArray]:
    values = column.values
    filled = values[~column.is_missing]
    may_be_few = len(np.unique(filled[:1000])) <= _MOST_CLASSES
    if may_be_few and len(distinct := np.unique(filled)) <= _MOST_CLASSES:
        digits = digits_to_tell(distinct)
        return [number(value, digits) for value in distinct], np.searchsorted(distinct, values)
    others = column.others
    edges = np.quantile(others[~np.isnan(others)], _QUANTILES, method="nearest").tolist()
    # Values beyond the reference's range get classes of their own, however few they are.
    old, new = (others[side & ~np.isnan(others)] for side in (~is_new, is_new))
    if len(old) and len(new):
        edges += [old.max()] * bool(new.max() > old.max())
        edges += [new[new < old.min()].max()] if new.min() < old.min() else []
    edges = np.unique(edges)
    ends = [number(edge, digits_to_tell(edges)) for edge in edges]
    between = [f"over {low} to {high}" for low, high in pairwise(ends)]
    labels = [f"up to {ends[0]}", *between, f"over {ends[-1]}"]
    if column.dominant is None:
        return labels, np.searchsorted(edges, values)
    codes = np.where(values == column.dominant, 0, 1 + np.searchsorted(edges, values))
    return [f"exactly {number(column.dominant)}", *labels], codes
