"""How the columns of a table changed, in their own names and units."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._base.messages import USUAL_LEVEL, first_few
from .columns import MOST_LEVELS, Categories, Numbers
from .rounding import find_rounding
from .scores import Score

_COLUMNS_SHOWN, _PHRASES_SHOWN, _WEAK_SHOWN = 8, 2, 3
_FEWEST_STUCK = 3  # two equal values are no pattern
_PLAIN_RATIO = 1.5  # a smaller change reads better from the two medians alone


class Standouts(NamedTuple):
    """By column, strongest first. If none is clear, those that came nearest."""

    by_column: dict[int, list[Score]]
    are_clear: bool

    @property
    def unrelated(self) -> list[int]:
        """The columns that no longer follow others, where no column's own change explains that."""
        return [place for place, scores in self.by_column.items() if scores[0].kind == "misfit"]


def standouts(scores: list[Score], evidence: NDArray, share_scored: float) -> Standouts:
    """``evidence`` is each score's −log p. One is clear if it passes Bonferroni's correction.

    That allows for the other columns too, if only ``share_scored`` of them were picked for scoring.
    """
    order = np.argsort(-evidence, kind="stable")
    clear = order[evidence[order] >= np.log(max(len(scores), 1) / share_scored / USUAL_LEVEL)]
    chosen = clear if len(clear) else order[:_WEAK_SHOWN]
    strongest = {scores[k].column: evidence[k] for k in chosen[::-1] if scores[k].kind != "misfit"}
    by_column: dict[int, list[Score]] = {}
    for score, own in ((scores[k], evidence[k]) for k in chosen):
        if score.kind == "misfit":
            if not {score.column, *score.value[:1]} & (strongest.keys() | by_column.keys()):
                by_column[score.column] = [score]
        # Far weaker evidence is mostly an echo. The other scores do not see the dominant value.
        elif 2 * own >= strongest[score.column] or score.kind == "dominant":
            by_column.setdefault(score.column, []).append(score)
    return Standouts(by_column, bool(len(clear)))


def describe_columns(
    columns: Sequence[Numbers | Categories],
    is_new: NDArray,
    found: Standouts,
    show: Callable[[Any], str],
) -> str:
    lines = []
    for place, scores in found.by_column.items():
        column = columns[place]
        if scores[0].kind == "misfit":
            others = " and ".join(show(columns[k].name) for k in scores[0].value)
            lines.append(f"  {show(column.name)} no longer follows {others or 'the other columns'}")
            continue
        # What is missing or stuck explains repeats and whole numbers, and not the reverse.
        causes = [score for score in scores if score.kind in ("missing", "dominant", "equal")]
        rest = [s for s in scores if not (causes and s.kind in ("whole", "repeated"))]
        phrases = dict.fromkeys(_in_words(score, column, is_new) for score in causes + rest)
        lines.append(f"  {show(column.name)}: {'; '.join(list(phrases)[:_PHRASES_SHOWN])}")
    if len(lines) > _COLUMNS_SHOWN:
        lines[_COLUMNS_SHOWN:] = ["  and others"]
    title = (
        "Columns that stand out:"
        if found.are_clear
        else "No single column stands out. Those that changed most:"
    )
    return "\n".join([title, *lines])


def _in_words(score: Score, column: Numbers | Categories, is_new: NDArray) -> str:
    if score.kind == "missing":
        return f"missing {_shares(column.is_missing, is_new)}"
    if isinstance(column, Categories):
        return _of_categories(score, column, is_new)
    if score.kind == "dominant":
        return _of_dominant_value(column, is_new)
    if np.isin(column.values[~column.is_missing], (0, 1)).all():
        return f"true (1) {_shares(column.values == 1, is_new)}"
    values = column.others
    is_finite = np.isfinite(values)
    old, new = values[is_finite & ~is_new], values[is_finite & is_new]
    if len(new) >= _FEWEST_STUCK and len(old) and np.ptp(new) == 0 < np.ptp(old):
        return f"stuck at {_number(new[0])}"
    if score.kind not in ("centre", "spread") and (rounding := find_rounding(old, new)):
        return rounding.description
    if score.kind in ("centre", "spread") and len(old) and len(new):
        is_apart = column.dominant is not None and (column.values == column.dominant).any()
        among = " where present" if column.dominant == 0 else " among the other values"
        return _of_sizes(score.kind, old, new) + among * bool(is_apart)
    if score.kind in ("low", "high"):
        marked = (
            column.values <= score.value if score.kind == "low" else column.values >= score.value
        )
        if (
            len(own := np.unique(column.values[marked & is_new])) == 1
            and marked[is_new].mean() > marked.mean()
        ):
            return f"exactly {_number(own[0])} {_shares(column.values == own[0], is_new)}"
        side = "most" if score.kind == "low" else "least"
        return f"at {side} {_number(score.value)} {_shares(marked, is_new)}"
    if score.kind == "equal":
        return f"exactly {_number(score.value)} {_shares(values == score.value, is_new)}"
    if score.kind == "repeated":
        _, codes, counts = np.unique(values, return_inverse=True, return_counts=True)
        return f"values that repeat {_shares((counts[codes] > 1) & ~np.isnan(values), is_new)}"
    if score.kind == "whole":
        return f"whole numbers {_shares(values == np.floor(values), is_new)}"
    return f"finite values {_shares(is_finite, is_new)}"


def _of_dominant_value(column: Numbers, is_new: NDArray) -> str:
    is_other = ~np.isnan(column.others)
    if column.dominant != 0:
        return f"other than {_number(column.dominant)} {_shares(is_other, is_new)}"
    state = "dead; " * (not is_other[is_new].any()) + "new; " * (not is_other[~is_new].any())
    return f"{state}present {_shares(is_other, is_new)}"


def _of_categories(score: Score, column: Categories, is_new: NDArray) -> str:
    codes = column.codes
    is_own = (
        codes >= MOST_LEVELS if score.kind == "rest" else codes == column.levels.index(score.value)
    )
    if len(unseen := np.setdiff1d(codes[is_own & is_new], codes[~is_new])):
        names = first_few(column.levels[code] for code in unseen)
        share = np.isin(codes[is_new], unseen).mean()
        return f"new categor{'ies' if len(unseen) > 1 else 'y'} {names} in {share:.1%} of rows"
    name = "rare categories" if score.kind == "rest" else repr(score.value)
    return f"{name} {_shares(is_own, is_new)}"


def _of_sizes(kind: str, old: NDArray, new: NDArray) -> str:
    if kind == "spread":
        before, after = (np.quantile(own, [0.1, 0.9], method="nearest") for own in (old, new))
        ranges = [" to ".join(map(_number, ends)) for ends in (after, before)]
        kind = "noisier" if np.ptp(after) > np.ptp(before) else "less variable"
        return f"{kind}, as the middle 80% run from {ranges[0]}, against {ranges[1]}"
    name, summary = ("median", np.median) if np.median(old) != np.median(new) else ("mean", np.mean)
    before, after = summary(old), summary(new)
    digits = next((d for d in range(4, 16) if _number(before, d) != _number(after, d)), 4)
    direction = "higher" if after > before else "lower"
    if min(old.min(), new.min()) > 0 and max(after / before, before / after) >= _PLAIN_RATIO:
        direction += f" values ({_number(after / before, 3)} times)"
    return (
        f"{direction}, with a {name} of {_number(after, digits)}, against {_number(before, digits)}"
    )


def _shares(marked: NDArray, is_new: NDArray) -> str:
    after, before = marked[is_new].mean(), marked[~is_new].mean()
    decimals = 1 if abs(after - before) >= 0.002 else 3
    return f"in {after:.{decimals}%} of rows, against {before:.{decimals}%}"


def _number(value: Any, digits: int = 4) -> str:
    return f"{value:,.0f}" if 10**digits <= abs(value) + 0.5 < 1e15 else f"{value:,.{digits}g}"
