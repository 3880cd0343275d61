"""What the plots share: a figure, the style of each group, a legend, and names that fit."""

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


COLOURS = [
    # Okabe and Ito's palette, which stays distinct under the common colour deficiencies.
    "#0072B2",
    "#D55E00",
    "#009E73",
    "#CC79A7",
    "#E69F00",
    "#56B4E9",
    "#000000",
    # With 11 colours and 10 markers, no pair of the two recurs within 110 groups.
    "#882255",
    "#999933",
    "#332288",
    "#888888",
]
_MARKERS = "os^DvPX<>*"
_LEFT_ARROW = "3"  # Matplotlib's code for the marker
_RIGHT_ARROW = "4"
_MOST_LEGEND_ROWS = 18
POINTS_PER_INCH = 72

_LINEAGE = re.compile(r"[a-z0-9]__|^(Root|Bacteria|Archaea|Eukaryota|Fungi)\b")
_EMPTY_RANKS = re.compile(r"(?:[;|]\s*\w?__)+[;|]?\s*$")  # as in ";g__;s__"
_RANK_SEPARATOR = re.compile(r"[;|]\s*(?=.)")


def new_axes(ax: "Axes | None", figsize: tuple[float, float] = (6, 4)) -> "DrawnAxes":
    """Return the user's Axes, or those of a new figure if there are none."""
    if ax is not None:
        return cast("DrawnAxes", ax)
    pyplot = require("matplotlib.pyplot", "plot")
    _, created = pyplot.subplots(figsize=figsize, layout="constrained")
    return created


def group_style(group: int) -> dict[str, Any]:
    """Return the colour and the marker of the group at this position."""
    return {"color": COLOURS[group % len(COLOURS)], "marker": _MARKERS[group % len(_MARKERS)]}


def legend_handle(**style: Any) -> Any:
    """Make a marker without data, to stand in a legend."""
    return require("matplotlib.lines", "plot").Line2D([], [], linestyle="", **style)


def legend_beside(ax: "Axes", handles: list[Any], labels: list[str], title: str = "") -> None:
    """Put a legend to the right of the Axes, with the labels exactly as they are written."""
    # Labels are set afterwards, as a legend hides those that start with an underscore.
    legend = ax.legend(
        handles,
        [" "] * len(labels),
        loc="upper left",
        bbox_to_anchor=(1, 1),
        frameon=False,
        ncols=1 + (len(labels) - 1) // _MOST_LEGEND_ROWS,
        title=title or None,
        alignment="left",
        fontsize="small" if len(labels) > _MOST_LEGEND_ROWS // 2 else None,
    )
    legend.get_title().set_parse_math(False)
    for text, label in zip(legend.get_texts(), labels, strict=True):
        text.set(text=label, parse_math=False)


def shortened(names: Iterable[Any], width: int) -> list[str]:
    """Cut names to labels of at most ``width`` characters, distinct wherever the names are."""
    full_names = [" ".join(str(name).split()) for name in names]
    labels = []
    for name in full_names:
        label = _truncated(name, width)
        rivals = [
            other for other in full_names if other != name and _truncated(other, width) == label
        ]
        if rivals and name != label:
            label = _showing_difference(name, rivals, width)
        labels.append(label)

    # A label that still stands for several names gets a number.
    distinct_pairs = set(zip(labels, full_names, strict=True))
    n_names_of = Counter(label for label, _ in distinct_pairs)
    return [
        label if n_names_of[label] == 1 else f"{label[: width - 5]} #{number}"
        for number, label in enumerate(labels, start=1)
    ]


def _truncated(name: str, width: int) -> str:
    """Cut one name. A lineage says most at its end, and a group of proteins at its start."""
    if len(name) <= width:
        return name
    if not _LINEAGE.search(name):
        return f"{name[: width - 1]}…"
    tail = _EMPTY_RANKS.sub("", name)[1 - width :]
    separator = _RANK_SEPARATOR.search(tail)
    if separator:
        tail = tail[separator.end() :]
    return f"…{tail}"


def _showing_difference(name: str, rivals: list[str], width: int) -> str:
    """Cut a name further, to make room for the piece where it departs from its nearest rival."""
    nearest = max(rivals, key=lambda other: SequenceMatcher(None, name, other).ratio())
    common_length = min(len(name), len(nearest))
    differences = (index for index in range(common_length) if name[index] != nearest[index])
    first_difference = next(differences, common_length)

    word_start = max(name.rfind(separator, 0, first_difference) for separator in ";| ") + 1
    start = max(word_start, first_difference - width // 4)
    piece = name[start : start + width // 2 - 2]
    if start + len(piece) < len(name):
        piece += "…"

    label = _truncated(name, width - len(piece))
    if label[0] != "…":
        return label + piece
    if piece.endswith("…"):
        label = label.removeprefix("…")
    return piece + label


def cut_intervals(
    ax: "Axes", heights: NDArray, limits: NDArray, edge: float, colour: str
) -> NDArray:
    """Clip the (2, intervals) ``limits`` to ±``edge``, and draw an arrow wherever one is cut."""
    sides = [(-edge, limits[0] < -edge, _LEFT_ARROW), (edge, limits[1] > edge, _RIGHT_ARROW)]
    for end, is_cut, arrow in sides:
        if is_cut.any():
            x = np.full(np.count_nonzero(is_cut), end)
            ax.plot(x, heights[is_cut], linestyle="", marker=arrow, ms=9, color=colour)
    return limits.clip(-edge, edge)
