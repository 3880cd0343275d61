"""The features that differ most."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from .._input.parameters import check_integer
from ._style import legend_beside, legend_mark, look, new_axes, shortened

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_NAME_WIDTH = 36
_TRENDS = {"presence_trend": "presence", "magnitude_trend": "log where present"}
# The share of the Axes' width that is left to the main panel, and where the prevalences start.
_MAIN_WIDTH, _SIDE_START = 0.6, 0.66

Columns = dict[str, NDArray]


def features(table: Mapping[str, Any], ax: "Axes | None" = None, *, top: int = 10) -> "Axes":
    """Plot the features with the smallest p-values: their size, and beside it their prevalence.

    Groups are shown by the mean of their present logs, and a continuous ``y`` by its trends.

    Parameters
    ----------
    table : dict or DataFrame
        What :func:`~semimanova.feature_tests` returned, or some of its rows.
    ax : matplotlib.axes.Axes, default=None
        Where to draw; a new figure by default.
    top : int, default=10
        How many features to show, from the smallest raw p-value up.

    Returns
    -------
    matplotlib.axes.Axes
        The Axes drawn on. The prevalences are in its ``child_axes[0]``.
    """
    check_integer("top", top, 1)
    columns, groups = _check_columns(table)
    # The adjusted p-value follows the statistic, which one sample in a small group can inflate.
    pvalues = columns.get("pvalue", columns["adjusted_pvalue"])
    rows = np.lexsort((-columns["statistic"], pvalues))[:top]
    columns = {name: values[rows] for name, values in columns.items()}
    series = [f"mean_log_{group}" for group in groups] or list(_TRENDS)
    height = 1.3 + len(rows) * np.clip(0.1 * len(series), 0.32, 0.8)
    ax = new_axes(
        ax, (10 + 1.5 * (len(series) // 19), max(height, 0.9 + 0.23 * min(len(series), 18)))
    )
    side = ax.inset_axes((_SIDE_START, 0, 1 - _SIDE_START, 1), sharey=ax)

    offsets = np.linspace(-0.45, 0.45, len(series) + 2)[1:-1]
    size = 34 if len(series) < 8 else 16
    for place, (name, offset) in enumerate(zip(series, offsets, strict=True)):
        values, heights = columns[name].astype(float), np.arange(len(rows)) + offset
        ax.scatter(values[~np.isnan(values)], heights[~np.isnan(values)], size, **look(place))
        if groups:
            side.scatter(100 * columns[f"prevalence_{groups[place]}"], heights, size, **look(place))
    if not groups:
        side.barh(range(len(rows)), 100 * columns["prevalence"], 0.5, color="0.55")
        ax.axvline(0, color="0.3", linewidth=0.8)
    for row in range(0, len(rows), 2):
        ax.axhspan(row - 0.5, row + 0.5, xmax=_MAIN_WIDTH, color="0.95", zorder=0)
        side.axhspan(row - 0.5, row + 0.5, color="0.95", zorder=0)

    shown = np.array([columns[name] for name in series], dtype=float)
    _frame_main_panel(ax, shown if groups else np.r_[shown.ravel(), -shown.ravel()])
    ax.set_xlabel(
        "Mean natural log where present" if groups else "Correlation with y", x=_MAIN_WIDTH / 2
    )
    names = shortened(columns["feature"], _NAME_WIDTH)
    both = zip(names, pvalues[rows], columns["adjusted_pvalue"], strict=True)
    ticks = [f"{name} ({raw:.2g}; {adjusted:.2g})" for name, raw, adjusted in both]
    ax.set_yticks(range(len(rows)), ticks, parse_math=False, fontsize="small")
    ax.set(ylabel="Feature (p; adjusted p)", ylim=(len(rows) - 0.5, -0.5))
    side.set(xlim=(-8 if groups else 0, 108), xticks=range(0, 101, 25), xlabel="Present in (%)")
    side.tick_params(left=False, labelleft=False)
    side.grid(axis="x", color="0.85")
    side.set_axisbelow(True)
    side.spines[["top", "right"]].set_visible(False)
    labels = shortened(groups, _NAME_WIDTH // 2) or list(_TRENDS.values())
    legend_beside(ax, [legend_mark(**look(place)) for place in range(len(series))], labels)
    return ax


def _check_columns(table: Any) -> tuple[Columns, list[str]]:
    """The columns as arrays, and the groups, of which a continuous y has none."""
    names = getattr(table, "columns", table if isinstance(table, Mapping) else ())
    columns = {str(name): np.asarray(table[name]) for name in names}
    groups = [
        name.removeprefix("prevalence_") for name in columns if name.startswith("prevalence_")
    ]
    needed = [f"mean_log_{group}" for group in groups] or ["prevalence", *_TRENDS]
    if {"feature", "statistic", "adjusted_pvalue", *needed} - set(columns) or not len(
        columns["feature"]
    ):
        raise ValueError(
            "table must have the columns that feature_tests returns, and a row or more."
        )
    return columns, groups


def _frame_main_panel(ax: "Axes", values: NDArray) -> None:
    """Keep the data, the ticks and the axis line to the left of the side panel."""
    present = values[~np.isnan(values)] if not np.isnan(values).all() else np.zeros(1)
    margin = 0.07 * (np.ptp(present) or 5)
    low, high = present.min() - margin, present.max() + margin
    ax.set_xlim(low, high)
    marks = [x for x in ax.get_xticks() if low <= x <= high]
    ax.set_xticks(
        marks if len(marks) < 7 else [x for x in marks if round(x / (marks[1] - marks[0])) % 2 == 0]
    )
    ax.set_xlim(low, low + (high - low) / _MAIN_WIDTH)
    ax.spines["bottom"].set_bounds(low, high)
    ax.spines[["top", "right"]].set_visible(False)
