"""The features that differ most."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._base.numerics import usual_float_errors
from .._input.parameters import check_integer
from ._style import legend_beside, legend_mark, look, new_axes, shortened

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_NAME_WIDTH = 36
_TRENDS = {"presence_trend": "presence", "magnitude_trend": "log where present"}
# The share of the Axes' width that is left to the main panel, and where the prevalences start.
_MAIN_WIDTH, _SIDE_START = 0.6, 0.66

Columns = dict[str, NDArray]


@usual_float_errors()
def features(table: Mapping[str, Any], ax: "Axes | None" = None, *, top: int = 10) -> "Axes":
    """Plot the features with the smallest p-values: their size, and beside it their prevalence.

    Groups are shown by the mean of their present logs, and a continuous ``y`` by its trends. With
    strata, covariates or a common factor, each later group's adjusted effects are shown instead.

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
    columns, groups = check_columns(table)
    # The adjusted p-value follows the statistic, which one sample in a small group can inflate.
    pvalues = columns.get("pvalue", columns["adjusted_pvalue"])
    rows = np.lexsort((-columns["statistic"], pvalues))[:top]
    columns = {name: values[rows] for name, values in columns.items()}
    panels = _panels(columns, groups)
    series = panels.sizes
    height = 1.3 + len(rows) * np.clip(0.1 * len(series), 0.32, 0.8)
    ax = new_axes(
        ax, (10 + 1.5 * (len(series) // 19), max(height, 0.9 + 0.23 * min(len(series), 18)))
    )
    side = ax.inset_axes((_SIDE_START, 0, 1 - _SIDE_START, 1), sharey=ax)

    offsets = np.linspace(-0.45, 0.45, len(series) + 2)[1:-1]
    size = 34 if len(series) < 8 else 16
    for place, (values, offset) in enumerate(zip(series, offsets, strict=True)):
        heights, style = np.arange(len(rows)) + offset, look(place + panels.is_adjusted)
        ax.scatter(values[~np.isnan(values)], heights[~np.isnan(values)], size, **style)
        if groups:
            side.scatter(100 * panels.shares[place], heights, size, **style)
    if not groups:
        side.barh(range(len(rows)), 100 * columns["prevalence"], 0.5, color="0.55")
    is_signed = panels.is_adjusted or not groups
    for panel in [ax] * is_signed + [side] * panels.is_adjusted:
        panel.axvline(0, color="0.3", linewidth=0.8)
    for row in range(0, len(rows), 2):
        ax.axhspan(row - 0.5, row + 0.5, xmax=_MAIN_WIDTH, color="0.95", zorder=0)
        side.axhspan(row - 0.5, row + 0.5, color="0.95", zorder=0)

    _frame_main_panel(ax, np.r_[series, -series] if is_signed else series)
    ax.set_xlabel(panels.size_label, x=_MAIN_WIDTH / 2, parse_math=False)
    names = shortened(columns["feature"], _NAME_WIDTH)
    both = zip(names, pvalues[rows], columns["adjusted_pvalue"], strict=True)
    ticks = [f"{name} ({raw:.2g}; {adjusted:.2g})" for name, raw, adjusted in both]
    ax.set_yticks(range(len(rows)), ticks, parse_math=False, fontsize="small")
    ax.set(ylabel="Feature (p; adjusted p)", ylim=(len(rows) - 0.5, -0.5))
    if panels.is_adjusted:
        reach = 1.1 * np.nanmax(np.abs(100 * panels.shares), initial=100)
        side.set(xlim=(-reach, reach), xlabel="Adjusted difference\nin presence (points)")
    else:
        side.set(xlim=(-8 if groups else 0, 108), xticks=range(0, 101, 25), xlabel="Present in (%)")
    side.tick_params(left=False, labelleft=False)
    side.grid(axis="x", color="0.85")
    side.set_axisbelow(True)
    side.spines[["top", "right"]].set_visible(False)
    marks = [legend_mark(**look(place + panels.is_adjusted)) for place in range(len(series))]
    legend_beside(ax, marks, panels.names)
    return ax


class _Panels(NamedTuple):
    """A row for each series."""

    sizes: NDArray
    shares: NDArray
    names: list[str]
    size_label: str
    is_adjusted: bool = False


def _panels(columns: Columns, groups: list[str]) -> _Panels:
    names = shortened(groups, _NAME_WIDTH // 2)
    if not groups:
        trends = np.array([columns[name] for name in _TRENDS], dtype=float)
        return _Panels(trends, columns["prevalence"], list(_TRENDS.values()), "Correlation with y")
    if "is_adjusted" in columns and (effects := effects_of(columns, groups)):
        label = f"Effect against {names[0]}, adjusted\n(natural log where present)"
        return _Panels(effects[1], effects[0], names[1:], label, is_adjusted=True)
    means, shares = (_by_group(columns, kind, groups) for kind in ("mean_log", "prevalence"))
    return _Panels(means, shares, names, "Mean natural log where present, as observed")


def effects_of(columns: Columns, groups: list[str]) -> list[NDArray]:
    """On presence and on magnitude, with a row for each later group; none in a table of 0.2."""
    kinds = ["presence_effect", "magnitude_effect"]
    has_all = all(f"{kind}_{group}" in columns for kind in kinds for group in groups[1:])
    return [_by_group(columns, kind, groups[1:]) for kind in kinds] if has_all else []


def _by_group(columns: Columns, kind: str, groups: list[str]) -> NDArray:
    return np.array([columns[f"{kind}_{group}"] for group in groups], dtype=float)


def check_columns(table: Any) -> tuple[Columns, list[str]]:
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
