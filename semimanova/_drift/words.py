"""How the columns of a table changed, in their own names and units."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._base.messages import first_few
from .columns import MOST_LEVELS, Categories, Numbers
from .rounding import find_rounding
from .scores import Score

_PHRASES_SHOWN = 2
_FEWEST_STUCK = 3  # two equal values are no pattern
_PLAIN_RATIO = 1.5  # a smaller change reads better from the two medians alone
_ALL_DIGITS = 16


def change_in_words(column: Numbers | Categories, scores: list[Score], is_new: NDArray) -> str:
    """``scores`` are the column's that stand out, the strongest first."""
    kinds = {score.kind for score in scores}
    # What is missing or stuck explains repeats and whole numbers, and so does a change of scale.
    causes = [score for score in scores if score.kind in ("missing", "dominant", "equal")]
    echoes = ("whole", "repeated") if causes or "centre" in kinds else ()
    rest = [score for score in scores if score.kind not in echoes]
    if "centre" in kinds and _has_moved_far(column, is_new):
        causes = [score for score in causes if score.kind != "equal"]
        rest = [score for score in rest if score.kind == "centre"]
    phrases = dict.fromkeys(_in_words(score, column, is_new) for score in causes + rest)
    return "; ".join(list(phrases)[:_PHRASES_SHOWN]) or "no change"


def _has_moved_far(column: Numbers | Categories, is_new: NDArray) -> bool:
    """So that the middle halves of the batches do not meet, which explains every other score."""
    assert isinstance(column, Numbers)
    old, new = _finite_parts(column, is_new)
    if not (len(old) and len(new)):
        return False
    (old_low, old_high), (low, high) = (np.quantile(own, [0.25, 0.75]) for own in (old, new))
    return bool(low > old_high or high < old_low)


def _finite_parts(column: Numbers, is_new: NDArray) -> tuple[NDArray, NDArray]:
    is_finite = np.isfinite(values := column.others)
    return values[is_finite & ~is_new], values[is_finite & is_new]


def _in_words(score: Score, column: Numbers | Categories, is_new: NDArray) -> str:
    if score.kind == "missing":
        return f"missing {shares(column.is_missing, is_new)}"
    if isinstance(column, Categories):
        return _of_categories(score, column, is_new)
    if score.kind == "dominant":
        return _of_dominant_value(column, is_new)
    if np.isin(column.values[~column.is_missing], (0, 1)).all():
        return f"true (1) {shares(column.values == 1, is_new)}"
    values, (old, new) = column.others, _finite_parts(column, is_new)
    if len(new) >= _FEWEST_STUCK and len(old) and np.ptp(new) == 0 < np.ptp(old):
        return f"stuck at {exactly(new[0])}"
    if len(old) and len(new) and np.ptp(old) == np.ptp(new) == 0 != old[0] - new[0]:
        return f"always {exactly(new[0])}, against {exactly(old[0])}"
    is_filler = score.kind == "equal" and score.value not in old
    if (
        score.kind not in ("centre", "spread")
        and not is_filler
        and (rounding := find_rounding(old, new))
    ):
        return rounding.description
    if score.kind in ("centre", "spread") and len(old) and len(new):
        is_apart = column.dominant is not None and (column.values == column.dominant).any()
        among = " where present" if column.dominant == 0 else " among the other values"
        return (sizes_in_words if score.kind == "centre" else _of_spread)(old, new) + among * bool(
            is_apart
        )
    if score.kind in ("low", "high"):
        marked = values <= score.value if score.kind == "low" else values >= score.value
        if (
            len(own := np.unique(column.values[marked & is_new])) == 1
            and marked[is_new].mean() > marked.mean()
        ):
            return f"exactly {exactly(own[0])} {shares(column.values == own[0], is_new)}"
        side = "most" if score.kind == "low" else "least"
        apart = "" if column.dominant is None else f"other than {exactly(column.dominant)} and "
        is_apart = column.dominant is not None and (column.dominant <= score.value) == (
            side == "most"
        )
        return f"{apart * bool(is_apart)}at {side} {number(score.value)} {shares(marked, is_new)}"
    if score.kind == "equal":
        return f"exactly {exactly(score.value)} {shares(values == score.value, is_new)}"
    if score.kind == "repeated":
        _, codes, counts = np.unique(values, return_inverse=True, return_counts=True)
        return f"values that repeat {shares((counts[codes] > 1) & ~np.isnan(values), is_new)}"
    if score.kind == "whole":
        return f"whole numbers {shares(values == np.floor(values), is_new)}"
    return f"finite values {shares(np.isfinite(column.values), is_new)}"


def _of_dominant_value(column: Numbers, is_new: NDArray) -> str:
    is_other = ~np.isnan(column.others)
    if column.dominant != 0:
        return f"other than {exactly(column.dominant)} {shares(is_other, is_new)}"
    state = "dead; " * (not is_other[is_new].any()) + "new; " * (not is_other[~is_new].any())
    return f"{state}present {shares(is_other, is_new)}"


def _of_categories(score: Score, column: Categories, is_new: NDArray) -> str:
    codes = column.codes
    is_own = (
        codes >= MOST_LEVELS if score.kind == "rest" else codes == column.levels.index(score.value)
    )
    unseen = np.setdiff1d(codes[is_own & is_new], codes[~is_new])
    # Among many rare categories, some are new in any batch.
    if len(unseen) and (score.kind != "rest" or column.excess_of_new(is_new) > 0):
        names = first_few(column.levels[code] for code in unseen)
        share = np.isin(codes[is_new], unseen).mean()
        return f"new categor{'ies' if len(unseen) > 1 else 'y'} {names} in {share:.1%} of rows"
    name = "rare categories" if score.kind == "rest" else repr(score.value)
    return f"{name} {shares(is_own, is_new)}"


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
    before, after = summary(old), summary(new)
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
