"""The features that differ most."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._base.numerics import usual_float_errors
from .._input.parameters import check_integer
from ._style import cut_intervals, legend_beside, legend_mark, look, new_axes, shortened
from ._tables import (
    GROUP_WIDTH,
    TRENDS,
    Columns,
    FoldChanges,
    by_group,
    check_columns,
    effects_of,
    fold_changes_of,
    is_of_change,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from ._style import DrawnAxes

_NAME_WIDTH = 36
_ROOM_FOR_ARROWS = 1.2
# The share of the Axes' width that is left to the main panel, and where the prevalences start.
_MAIN_WIDTH, _SIDE_START = 0.6, 0.66


@usual_float_errors()
def features(table: Mapping[str, Any], ax: "Axes | None" = None, *, top: int = 10) -> "DrawnAxes":
    """Plot the strongest features: their fold changes, and beside those their prevalence.

    Each fold change has its 95% confidence interval, with an arrow where that has no end. (A table
    stored by version 0.4 has two standard errors instead.) Each feature is labelled with its
    q-value. The ``"two_part"`` and ``"omnibus"`` statistics give no fold changes, so for them the
    plot shows each group's mean log of the non-zero values. If that test had strata, covariates or
    ``compositional=True``, the plot shows the adjusted effects instead. If it had a continuous
    ``y``, the plot shows the correlations with ``y``. For a test of change, each group's observed
    change takes the place of its prevalence.

    Parameters
    ----------
    table : dict or DataFrame
        What :func:`~semimanova.feature_tests` returned, the ``features`` of
        :func:`~semimanova.change_test`, or some rows of either.
    ax : matplotlib.axes.Axes, default=None
        Where to draw; a new figure by default.
    top : int, default=10
        How many features to show. They are those with the largest statistics or, if the table has
        no fold changes, the smallest raw p-values.

    Returns
    -------
    matplotlib.axes.Axes
        The Axes drawn on. The prevalences are in its ``child_axes[0]``.

    Examples
    --------
    >>> from semimanova import datasets, feature_tests, plot
    >>> X, y = datasets.make_semicontinuous((10, 10), 200, random_state=0)
    >>> X[y == 1, :20] *= 10
    >>> ax = plot.features(feature_tests(X, y, statistic="moderated", random_state=0), top=5)
    """
    check_integer("top", top, 1)
    columns, groups = check_columns(table)
    # A score statistic can be inflated by one sample in a small group, and its raw p-value cannot.
    keys = (
        []
        if fold_changes_of(columns, groups)
        else [columns.get("pvalue", columns["adjusted_pvalue"])]
    )
    rows = np.lexsort((-columns["statistic"], *keys))[:top]
    columns = {name: values[rows] for name, values in columns.items()}
    panels = _panels(columns, groups)
    series = panels.sizes
    changes = fold_changes_of(columns, groups)
    edge = _edge_of(changes) if changes else 0
    height = 1.3 + len(rows) * np.clip(0.1 * len(series), 0.32, 0.8)
    ax = new_axes(
        ax, (10 + 1.5 * (len(series) // 19), max(height, 0.9 + 0.23 * min(len(series), 18)))
    )
    side = ax.inset_axes((_SIDE_START, 0, 1 - _SIDE_START, 1), sharey=ax)

    # The reference has a prevalence, but no effect of its own.
    n_series = max(len(series), len(panels.shares) if groups else 0)
    first = len(groups) - len(series) if groups else 0
    size, places = 34 if n_series < 8 else 16, np.arange(len(rows))
    for place, heights in enumerate(_spread(places, len(series))):
        values, style = series[place], look(first + place)
        ax.scatter(values[~np.isnan(values)], heights[~np.isnan(values)], size, **style)
        if changes:
            limits = np.array([changes.lows[place], changes.highs[place]])
            ends = cut_intervals(ax, heights, limits, edge, style["color"])
            ax.hlines(heights, *ends, color=style["color"], linewidth=1.2)
    for place, heights in enumerate(_spread(places, len(panels.shares)) if groups else ()):
        style = look(len(groups) - len(panels.shares) + place)
        side.scatter(100 * panels.shares[place], heights, size, **style)
    if not groups:
        side.barh(range(len(rows)), 100 * panels.shares, 0.5, color="0.55")
    is_signed = len(series) != len(groups)
    for panel in [ax] * is_signed + [side] * (panels.is_adjusted or is_of_change(columns)):
        panel.axvline(0, color="0.3", linewidth=0.8)
    for row in range(0, len(rows), 2):
        ax.axhspan(row - 0.5, row + 0.5, xmax=_MAIN_WIDTH, color="0.95", zorder=0)
        side.axhspan(row - 0.5, row + 0.5, color="0.95", zorder=0)

    reached = np.array([edge]) if changes else np.abs(series)
    _frame_main_panel(ax, np.r_[reached, -reached] if is_signed else series)
    ax.set_xlabel(panels.size_label, x=_MAIN_WIDTH / 2, parse_math=False)
    names = shortened(columns["feature"], _NAME_WIDTH)
    evidence, symbol = ("qvalue", "q") if "qvalue" in columns else ("adjusted_pvalue", "adjusted p")
    ticks = [
        f"{name} ({symbol} = {x:.2g})" for name, x in zip(names, columns[evidence], strict=True)
    ]
    ax.set_yticks(range(len(rows)), ticks, parse_math=False, fontsize="small")
    ax.set(ylabel="Feature", ylim=(len(rows) - 0.5, -0.5))
    if panels.is_adjusted:
        reach = 1.1 * np.nanmax(np.abs(100 * panels.shares), initial=100)
        side.set(xlim=(-reach, reach), xlabel="Adjusted difference in\nprevalence (% points)")
    elif is_of_change(columns):
        side.set(
            xlim=(-110, 110), xlabel="Relative change as observed (%)\n(−100: lost, 100: gained)"
        )
    else:
        side.set(xlim=(-8 if groups else 0, 108), xticks=range(0, 101, 25), xlabel="Prevalence (%)")
    side.tick_params(left=False, labelleft=False)
    side.grid(axis="x", color="0.85")
    side.set_axisbelow(True)
    side.spines[["top", "right"]].set_visible(False)
    marks = [legend_mark(**look(place + panels.is_adjusted)) for place in range(n_series)]
    legend_beside(ax, marks, panels.names)
    return ax


def _edge_of(changes: FoldChanges) -> float:
    """How far from 0 the panel reaches: to every finite limit, and further if one is open."""
    ends = np.abs([changes.values, changes.lows, changes.highs])
    furthest = float(ends.max(where=np.isfinite(ends), initial=0)) or 1
    return furthest * _ROOM_FOR_ARROWS if np.isinf(ends).any() else furthest


def _spread(places: NDArray, n_series: int) -> NDArray:
    """The heights of each series within the features' rows."""
    return places + np.linspace(-0.45, 0.45, n_series + 2)[1:-1, None]


class _Panels(NamedTuple):
    """A row for each series."""

    sizes: NDArray
    shares: NDArray
    names: list[str]
    size_label: str
    is_adjusted: bool = False  # the shares are differences from the reference


def _panels(columns: Columns, groups: list[str]) -> _Panels:
    names = shortened(groups, GROUP_WIDTH)
    if changes := fold_changes_of(columns, groups):
        kind = "change" if is_of_change(columns) else "prevalence"
        shares = by_group(columns, kind, groups) if groups else columns[kind]
        lines = "95% confidence intervals" if changes.has_limits else "two standard errors"
        if np.isinf([changes.lows, changes.highs]).any():
            lines += "; arrows: no limit"
        label = f"{changes.label}\n(lines: {lines})"
        return _Panels(changes.values, shares, names or ["fold change"], label)
    if not groups:
        trends = np.array([columns[name] for name in TRENDS], dtype=float)
        return _Panels(trends, columns["prevalence"], list(TRENDS.values()), "Correlation with y")
    if "is_adjusted" in columns and (effects := effects_of(columns, groups)):
        label = f"Adjusted difference from {names[0]}\nin the mean natural log of present values"
        return _Panels(effects[1], effects[0], names[1:], label, is_adjusted=True)
    means, shares = (by_group(columns, kind, groups) for kind in ("mean_log", "prevalence"))
    return _Panels(means, shares, names, "Mean natural log of present values")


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
