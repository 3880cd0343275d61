"""What the plots share: a figure, the look of each group, a legend, and names that fit."""

import re
from collections import Counter
from collections.abc import Iterable
from difflib import SequenceMatcher
from typing import TYPE_CHECKING, Any, cast

import numpy as np
from numpy.typing import NDArray

from .._base.optional import require

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    class DrawnAxes(Axes):
        """For type checkers. They reject ``ax.figure.savefig``, as that may be a subfigure."""

        @property
        def figure(self) -> Figure: ...


# Okabe and Ito's palette, which stays distinct under the common colour deficiencies.
COLOURS = ["#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000"]
COLOURS += ["#882255", "#999933", "#332288", "#888888"]  # 11, so that no look recurs in 110 groups
_MARKERS = "os^DvPX<>*"
_MOST_IN_A_COLUMN = 18
_EMPTY_RANKS = re.compile(r"(?:[;|]\s*\w?__)+[;|]?\s*$")


def new_axes(ax: "Axes | None", figsize: tuple[float, float] = (6, 4)) -> "DrawnAxes":
    if ax is not None:
        return cast("DrawnAxes", ax)
    return require("matplotlib.pyplot", "plot").subplots(figsize=figsize, layout="constrained")[1]


def look(group: int) -> dict[str, Any]:
    return {"color": COLOURS[group % len(COLOURS)], "marker": _MARKERS[group % len(_MARKERS)]}


def legend_mark(**style: Any) -> Any:
    return require("matplotlib.lines", "plot").Line2D([], [], linestyle="", **style)


def legend_beside(ax: "Axes", handles: list[Any], labels: list[str], title: str = "") -> None:
    # Labels are set afterwards, as a legend hides those that start with an underscore.
    legend = ax.legend(
        handles,
        [" "] * len(labels),
        loc="upper left",
        bbox_to_anchor=(1, 1),
        frameon=False,
        ncols=1 + (len(labels) - 1) // _MOST_IN_A_COLUMN,
        title=title or None,
        alignment="left",
        fontsize="small" if len(labels) > _MOST_IN_A_COLUMN // 2 else None,
    )
    legend.get_title().set_parse_math(False)
    for text, label in zip(legend.get_texts(), labels, strict=True):
        text.set(text=label, parse_math=False)


def shortened(names: Iterable[Any], width: int) -> list[str]:
    """Names of at most ``width`` characters, distinct wherever the whole names are."""
    whole = [" ".join(str(name).split()) for name in names]
    short = [_shortened(name, width) for name in whole]
    for index, (name, label) in enumerate(list(zip(whole, short, strict=True))):
        rivals = [other for other in whole if other != name and _shortened(other, width) == label]
        if rivals and name != label:
            short[index] = _around_difference(name, rivals, width)
    originals = Counter(label for label, _ in set(zip(short, whole, strict=True)))
    return [
        label if originals[label] == 1 else f"{label[: width - 5]} #{index + 1}"
        for index, label in enumerate(short)
    ]


def _shortened(name: str, width: int) -> str:
    """A lineage says most at its end, and a group of proteins at its start."""
    if len(name) <= width:
        return name
    if not re.search(r"[a-z0-9]__|^(Root|Bacteria|Archaea|Eukaryota|Fungi)\b", name):
        return f"{name[: width - 1]}…"
    tail = _EMPTY_RANKS.sub("", name)[1 - width :]
    rank = re.search(r"[;|]\s*(?=.)", tail)
    return f"…{tail[rank.end() :] if rank else tail}"


def _around_difference(name: str, rivals: list[str], width: int) -> str:
    """The usual label, cut to make room for where ``name`` departs from its nearest rival."""
    nearest = max(rivals, key=lambda other: SequenceMatcher(None, name, other).ratio())
    pairs = enumerate(zip(name, nearest, strict=False))
    first = next((place for place, (a, b) in pairs if a != b), min(len(name), len(nearest)))
    start = max(max(name.rfind(mark, 0, first) for mark in ";| ") + 1, first - width // 4)
    piece = name[start : start + width // 2 - 2]
    piece += "…" * (start + len(piece) < len(name))
    usual = _shortened(name, width - len(piece))
    return (
        piece + usual.removeprefix("…" * piece.endswith("…")) if usual[0] == "…" else usual + piece
    )


def cut_intervals(
    ax: "Axes", heights: NDArray, limits: NDArray, edge: float, colour: str
) -> NDArray:
    """The (2, intervals) ``limits`` within ±``edge``. It draws an arrow where one goes on."""
    for place, goes_on, arrow in (-edge, limits[0] < -edge, "3"), (edge, limits[1] > edge, "4"):
        if goes_on.any():
            places = np.full(np.count_nonzero(goes_on), place)
            ax.plot(places, heights[goes_on], linestyle="", marker=arrow, ms=9, color=colour)
    return limits.clip(-edge, edge)
