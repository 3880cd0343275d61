"""Every feature's effect against its evidence."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from .._base.messages import USUAL_LEVEL
from .._base.numerics import usual_float_errors
from .._input.parameters import check_integer
from ._features import check_columns, effects_of
from ._style import COLOURS, legend_mark, new_axes, shortened

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_NAME_WIDTH = 34
_CLEAR_PRESENCE = 0.2
_KINDS = {
    1: ("^", "more often present"),
    -1: ("v", "less often present"),
    0: ("o", "about as often"),
}


@usual_float_errors()
def volcano(table: Mapping[str, Any], ax: "Axes | None" = None, *, top: int = 10) -> "Axes":
    """Plot each feature's effect on magnitude against its q-value, and name the top findings.

    Marks show the effect on presence, and are filled where q ≤ 0.05. A feature that a group lacks
    has no effect on magnitude, and stands in the margin on the side of its presence. With several
    groups, each feature shows the group that differs most from the first.

    Parameters
    ----------
    table : dict or DataFrame
        What :func:`~semimanova.feature_tests` returned, or some of its rows.
    ax : matplotlib.axes.Axes, default=None
        Where to draw; a new figure by default.
    top : int, default=10
        How many features to name, from the smallest q-value up.

    Returns
    -------
    matplotlib.axes.Axes
        The Axes drawn on.
    """
    check_integer("top", top, 0)
    columns, groups = check_columns(table)
    presence, magnitude, label = _effects(columns, groups)
    qvalues, sizes = columns["qvalue"].astype(float), np.nan_to_num(np.abs(magnitude))
    heights, is_found = -np.log10(qvalues), qvalues <= USUAL_LEVEL
    # With covariates, a feature in a few samples can have a wild estimate, and no evidence.
    reach = min(sizes.max(), max(sizes[is_found].max(initial=0), 2 * np.quantile(sizes, 0.95))) or 1
    is_lacking = np.isnan(magnitude) | (sizes > reach)
    sides = np.sign(np.where(np.isnan(magnitude), presence, magnitude))
    x = np.where(is_lacking, 1.17 * reach * sides, magnitude)
    ax = new_axes(ax, (9, max(4.8, 1.4 + 0.22 * min(top, len(x)))))
    handles = []
    for place, (sign, (marker, words)) in enumerate(_KINDS.items()):
        own, colour = (
            np.sign(presence) * (np.abs(presence) >= _CLEAR_PRESENCE) == sign,
            COLOURS[place],
        )
        ax.scatter(
            x[own & ~is_found],
            heights[own & ~is_found],
            14,
            "none",
            marker=marker,
            edgecolors="0.6",
        )
        ax.scatter(
            x[own & is_found], heights[own & is_found], 26, colour, marker=marker, linewidths=0
        )
        handles.append(legend_mark(marker=marker, color=colour, label=words))
    ax.axhline(-np.log10(USUAL_LEVEL), color="0.3", linestyle="--", linewidth=0.8)
    for side in (-1, 1) if x[is_lacking].any() else ():
        ax.axvspan(1.09 * side * reach, 1.25 * side * reach, color="0.94", zorder=0)
    ax.set(xlim=(-1.25 * reach, 1.25 * reach), ylim=(-0.05, max(1.25 * heights.max(), 1.5)))
    ax.set_xlabel(
        label
        + "\nIn the grey margins: absent from a group, or off the scale"
        * bool(x[is_lacking].any()),
        parse_math=False,
    )
    ax.set_ylabel(f"−log₁₀ q (dashed: {USUAL_LEVEL})")
    ax.legend(handles=handles, ncols=3, loc="lower center", bbox_to_anchor=(0.5, 1), frameon=False)
    named = np.lexsort((-columns["statistic"], qvalues))[:top]
    _name_beside(ax, np.c_[x, heights][named], shortened(columns["feature"][named], _NAME_WIDTH))
    return ax


def _effects(columns: dict[str, NDArray], groups: list[str]) -> tuple[NDArray, NDArray, str]:
    if "qvalue" not in columns or not (effects := effects_of(columns, groups)):
        raise ValueError("table needs qvalue and the effects. Pass all that feature_tests returns.")
    if not groups:
        trends = (columns[f"{kind}_trend"].astype(float) for kind in ("presence", "magnitude"))
        return next(trends), next(trends), "Correlation of the present logs with y"
    presence, magnitude = np.nan_to_num(effects[0]), effects[1]
    # Half of the samples gaining a feature counts like a threefold rise.
    strongest = (2 * np.abs(presence) + np.abs(np.nan_to_num(magnitude))).argmax(axis=0)
    first, second = shortened(groups, _NAME_WIDTH // 2)[:2]
    label = f"{second if len(groups) == 2 else 'The most different group'} against {first}: "
    label += (
        f"natural log where present, {'adjusted' if 'is_adjusted' in columns else 'as observed'}"
    )
    rows = strongest, np.arange(len(strongest))
    return presence[rows], magnitude[rows], label


def _name_beside(ax: "Axes", points: NDArray, names: list[str]) -> None:
    """Top features often share one q-value, so each gets a number, and a line in a key."""
    for number, (point, name) in enumerate(zip(points, names, strict=True), 1):
        spans = np.ptp([ax.get_xlim(), ax.get_ylim()], axis=1)
        n_near = int((np.abs(points[: number - 1] - point) < 0.05 * spans).all(axis=1).sum())
        offset, leader = (
            (6 - 12 * (n_near % 2), 8 + 8 * (n_near // 2)),
            {"arrowstyle": "-", "lw": 0.4, "shrinkA": 0},
        )
        ax.annotate(
            str(number),
            point,
            offset,
            textcoords="offset points",
            fontsize="x-small",
            ha="center",
            arrowprops=leader,
        )
        height = 1 - (number - 1) / max(len(names), 16)
        ax.text(
            1.02,
            height,
            f"{number}  {name}",
            transform=ax.transAxes,
            va="top",
            fontsize="small",
            parse_math=False,
        )
