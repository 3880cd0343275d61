"""The features that differ most."""

from collections import Counter
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._base.messages import USUAL_LEVEL
from .._base.numerics import usual_float_errors
from .._input.parameters import check_integer
from ._style import cut_intervals, group_style, legend_beside, legend_handle, new_axes, shortened
from ._tables import (
    GROUP_WIDTH,
    TRENDS,
    Columns,
    Contrast,
    FoldChanges,
    by_group,
    check_columns,
    contrasts_of,
    effects_of,
    fold_changes_of,
    is_from_change_test,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from ._style import DrawnAxes

_NAME_WIDTH = 36
_ROOM_FOR_ARROWS = 1.2  # as a multiple of the furthest finite limit
# As shares of the Axes' width.
_MAIN_PANEL_WIDTH = 0.6
_SIDE_PANEL_START = 0.66


class _Panels(NamedTuple):
    """What the two panels show. A series is a set of markers with one style, such as a group."""

    # Fold changes, mean logs, their differences, or correlations, as (series, features).
    main: NDArray
    # Prevalences or relative changes, as (series, features), or as (features,) without groups.
    side: NDArray
    legend_labels: list[str]
    main_label: str
    is_adjusted: bool = False  # both panels hold differences from the reference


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

    For contrasts, each comparison has a colour of its own, and no prevalences are shown. A marker
    is filled if its comparison has q ≤ 0.05.

    Parameters
    ----------
    table : dict or DataFrame
        What :func:`~semimanova.feature_tests` or :func:`~semimanova.contrast_tests` returned, the
        ``features`` of :func:`~semimanova.change_test`, or some rows of any of those.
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
    contrasts = contrasts_of(table)
    if contrasts:
        return _draw_contrasts(ax, contrasts, top)
    columns, groups = check_columns(table)
    rows = _strongest_first(columns, groups)[:top]
    columns = {name: column[rows] for name, column in columns.items()}
    fold_changes = fold_changes_of(columns, groups)
    panels = _panels(columns, groups, fold_changes)
    n_features = len(rows)

    ax = new_axes(ax, _figure_size(n_features, len(panels.main)))
    side = ax.inset_axes((_SIDE_PANEL_START, 0, 1 - _SIDE_PANEL_START, 1), sharey=ax)

    # The reference has a prevalence, but no effect of its own.
    n_series = len(panels.main)
    if groups:
        n_series = max(n_series, len(panels.side))
    marker_size = 34 if n_series < 8 else 16
    _draw_main_panel(ax, panels.main, fold_changes, groups, marker_size)
    _draw_side_panel(side, panels.side, groups, marker_size)

    # Only the mean logs have a series for every group, and for them 0 has no special meaning.
    is_signed = len(panels.main) != len(groups)
    if is_signed:
        ax.axvline(0, color="0.3", linewidth=0.8)
    if panels.is_adjusted or is_from_change_test(columns):
        side.axvline(0, color="0.3", linewidth=0.8)
    for row in range(0, n_features, 2):
        ax.axhspan(row - 0.5, row + 0.5, xmax=_MAIN_PANEL_WIDTH, color="0.95", zorder=0)
        side.axhspan(row - 0.5, row + 0.5, color="0.95", zorder=0)

    if is_signed:
        reach = np.abs(panels.main) if fold_changes is None else np.array([_edge_of(fold_changes)])
        _frame_main_panel(ax, np.concatenate([reach, -reach]))
    else:
        _frame_main_panel(ax, panels.main)
    ax.set_xlabel(panels.main_label, x=_MAIN_PANEL_WIDTH / 2, parse_math=False)
    ax.set_yticks(range(n_features), feature_labels(columns), parse_math=False, fontsize="small")
    ax.set(ylabel="Feature", ylim=(n_features - 0.5, -0.5))
    _frame_side_panel(side, panels, columns, groups)

    first_style = 1 if panels.is_adjusted else 0  # adjusted panels do not show the reference
    handles = [legend_handle(**group_style(first_style + series)) for series in range(n_series)]
    legend_beside(ax, handles, panels.legend_labels)
    return ax


def _draw_contrasts(ax: "Axes | None", contrasts: list[Contrast], top: int) -> "DrawnAxes":
    """Draw the features with the largest statistic in any comparison."""
    row_of = [_rows_by_feature(contrast.columns["feature"]) for contrast in contrasts]
    largest: dict[tuple, float] = {}
    for contrast, rows in zip(contrasts, row_of, strict=True):
        for key, row in rows.items():
            largest[key] = max(largest.get(key, 0), contrast.columns["statistic"][row])
    chosen = sorted(largest, key=lambda key: -largest[key])[:top]

    # A selection of rows may lack a feature in some comparisons.
    kinds = ["log2_fold_change", "ci_low", "ci_high", "qvalue"]
    cells = np.full((len(kinds), len(contrasts), len(chosen)), np.nan)
    for series, (contrast, rows) in enumerate(zip(contrasts, row_of, strict=True)):
        for place, key in enumerate(chosen):
            if key in rows:
                cells[:, series, place] = [contrast.columns[kind][rows[key]] for kind in kinds]
    values, lows, highs, qvalues = cells
    label = f"log₂ fold change (filled: q ≤ {USUAL_LEVEL})"
    return draw_comparisons(
        ax,
        FoldChanges(values, lows, highs, label, has_limits=True),
        [contrast.name for contrast in contrasts],
        shortened([name for name, _ in chosen], _NAME_WIDTH),
        is_hollow=qvalues > USUAL_LEVEL,
    )


def _rows_by_feature(names: NDArray) -> dict[tuple[str, int], int]:
    """Key each row by its feature's name, and by how often that name has occurred so far."""
    n_seen: Counter[str] = Counter()
    rows = {}
    for row, name in enumerate(map(str, names)):
        n_seen[name] += 1
        rows[name, n_seen[name]] = row
    return rows


def draw_comparisons(
    ax: "Axes | None",
    fold_changes: FoldChanges,
    series_labels: list[str],
    row_labels: list[str],
    is_hollow: NDArray | None = None,
) -> "DrawnAxes":
    """Draw a row for each feature, with a marker and an interval for each series.

    ``is_hollow`` is (series, features), like the fold changes.
    """
    n_series, n_features = fold_changes.values.shape
    ax = new_axes(ax, _figure_size(n_features, n_series + 2))
    marker_size = 34 if n_series < 8 else 16
    _draw_main_panel(ax, fold_changes.values, fold_changes, [], marker_size)
    if is_hollow is not None:
        for series, heights in enumerate(_series_heights(n_series, n_features)):
            hollow = is_hollow[series]
            style = group_style(series)
            outline = {"marker": style["marker"], "edgecolors": style["color"], "zorder": 3}
            x = fold_changes.values[series, hollow]
            ax.scatter(x, heights[hollow], marker_size, facecolors="white", **outline)

    ax.axvline(0, color="0.3", linewidth=0.8)
    for row in range(0, n_features, 2):
        ax.axhspan(row - 0.5, row + 0.5, color="0.95", zorder=0)
    edge = 1.05 * _edge_of(fold_changes)
    ax.set(xlim=(-edge, edge), ylabel="Feature", ylim=(n_features - 0.5, -0.5))
    ax.set_xlabel(_label_with_lines(fold_changes), parse_math=False)
    ax.set_yticks(range(n_features), row_labels, parse_math=False, fontsize="small")
    ax.spines[["top", "right"]].set_visible(False)
    handles = [legend_handle(**group_style(series)) for series in range(n_series)]
    legend_beside(ax, handles, series_labels)
    return ax


def _label_with_lines(fold_changes: FoldChanges) -> str:
    lines = "95% confidence intervals" if fold_changes.has_limits else "two standard errors"
    if np.isinf([fold_changes.lows, fold_changes.highs]).any():
        lines += "; arrows: no limit"
    return f"{fold_changes.label}\n(lines: {lines})"


def _strongest_first(columns: Columns, groups: list[str]) -> NDArray:
    """Order the rows by statistic or, without fold changes, by p-value and then by statistic."""
    keys = [-columns["statistic"]]
    # A score statistic can be inflated by one sample in a small group, and its raw p-value cannot.
    if fold_changes_of(columns, groups) is None:
        keys.append(columns.get("pvalue", columns["adjusted_pvalue"]))
    return np.lexsort(keys)  # by the last key first


def _panels(columns: Columns, groups: list[str], fold_changes: FoldChanges | None) -> _Panels:
    """Choose what the panels show, from what the table holds."""
    names = shortened(groups, GROUP_WIDTH)
    if fold_changes is not None:
        kind = "change" if is_from_change_test(columns) else "prevalence"
        return _Panels(
            main=fold_changes.values,
            side=by_group(columns, kind, groups) if groups else columns[kind],
            legend_labels=names or ["fold change"],
            main_label=_label_with_lines(fold_changes),
        )
    if not groups:
        return _Panels(
            main=np.array([columns[name] for name in TRENDS], dtype=float),
            side=columns["prevalence"],
            legend_labels=list(TRENDS.values()),
            main_label="Correlation with y",
        )
    adjusted_effects = effects_of(columns, groups) if "is_adjusted" in columns else []
    if adjusted_effects:
        presence, magnitude = adjusted_effects
        label = f"Adjusted difference from {names[0]}\nin the mean natural log of present values"
        return _Panels(
            main=magnitude,
            side=presence,
            legend_labels=names[1:],
            main_label=label,
            is_adjusted=True,
        )
    return _Panels(
        main=by_group(columns, "mean_log", groups),
        side=by_group(columns, "prevalence", groups),
        legend_labels=names,
        main_label="Mean natural log of present values",
    )


def _figure_size(n_features: int, n_series: int) -> tuple[float, float]:
    """Return a width and a height in inches that hold the features' rows and the legend."""
    width = 10 + 1.5 * (n_series // 19)  # a long legend has several columns
    height_of_rows = 1.3 + n_features * np.clip(0.1 * n_series, 0.32, 0.8)
    height_of_legend = 0.9 + 0.23 * min(n_series, 18)
    return width, max(height_of_rows, height_of_legend)


def _series_heights(n_series: int, n_features: int) -> NDArray:
    """Spread the series within each feature's row, and return the (series, features) heights."""
    offsets = np.linspace(-0.45, 0.45, n_series + 2)[1:-1]
    return np.arange(n_features) + offsets[:, None]


def _draw_main_panel(
    ax: "Axes",
    values: NDArray,
    fold_changes: FoldChanges | None,
    groups: list[str],
    marker_size: int,
) -> None:
    """Draw the (series, features) values, with their intervals if they are fold changes."""
    n_series, n_features = values.shape
    first_style = len(groups) - n_series if groups else 0  # 1 if the reference is not shown
    edge = 0 if fold_changes is None else _edge_of(fold_changes)
    for series, heights in enumerate(_series_heights(n_series, n_features)):
        style = group_style(first_style + series)
        is_known = ~np.isnan(values[series])
        ax.scatter(values[series, is_known], heights[is_known], marker_size, **style)
        if fold_changes is not None:
            limits = np.array([fold_changes.lows[series], fold_changes.highs[series]])
            lows, highs = cut_intervals(ax, heights, limits, edge, style["color"])
            ax.hlines(heights, lows, highs, color=style["color"], linewidth=1.2)


def _draw_side_panel(side: "Axes", shares: NDArray, groups: list[str], marker_size: int) -> None:
    """Draw shares as percentages: markers for (series, features), or bars without groups."""
    if not groups:
        side.barh(range(len(shares)), 100 * shares, 0.5, color="0.55")
        return
    n_series, n_features = shares.shape
    first_style = len(groups) - n_series  # 1 if the reference is not shown
    for series, heights in enumerate(_series_heights(n_series, n_features)):
        style = group_style(first_style + series)
        side.scatter(100 * shares[series], heights, marker_size, **style)


def _edge_of(fold_changes: FoldChanges) -> float:
    """Find how far from 0 the panel reaches: to every finite limit, and further if one is open."""
    ends = np.abs([fold_changes.values, fold_changes.lows, fold_changes.highs])
    furthest = float(ends.max(where=np.isfinite(ends), initial=0)) or 1
    return furthest * _ROOM_FOR_ARROWS if np.isinf(ends).any() else furthest


def feature_labels(columns: Columns) -> list[str]:
    """Label each feature with its name and its q-value, or else its adjusted p-value."""
    if "qvalue" in columns:
        symbol = "q"
        evidence = columns["qvalue"]
    else:
        symbol = "adjusted p"
        evidence = columns["adjusted_pvalue"]
    names = shortened(columns["feature"], _NAME_WIDTH)
    return [f"{name} ({symbol} = {value:.2g})" for name, value in zip(names, evidence, strict=True)]


def _frame_main_panel(ax: "Axes", values: NDArray) -> None:
    """Keep the values, the ticks and the axis line to the left of the side panel."""
    known = values[~np.isnan(values)]
    if len(known) == 0:
        known = np.zeros(1)
    margin = 0.07 * (np.ptp(known) or 5)
    low = known.min() - margin
    high = known.max() + margin

    ax.set_xlim(low, high)
    ticks = [tick for tick in ax.get_xticks() if low <= tick <= high]
    if len(ticks) >= 7:  # too many for a panel narrower than its Axes, so keep every other one
        step = ticks[1] - ticks[0]
        ticks = [tick for tick in ticks if round(tick / step) % 2 == 0]
    ax.set_xticks(ticks)
    ax.set_xlim(low, low + (high - low) / _MAIN_PANEL_WIDTH)
    ax.spines["bottom"].set_bounds(low, high)
    ax.spines[["top", "right"]].set_visible(False)


def _frame_side_panel(side: "Axes", panels: _Panels, columns: Columns, groups: list[str]) -> None:
    """Set the side panel's scale, label and grid."""
    if panels.is_adjusted:
        reach = 1.1 * np.nanmax(np.abs(100 * panels.side), initial=100)
        side.set(xlim=(-reach, reach), xlabel="Adjusted difference in\nprevalence (% points)")
    elif is_from_change_test(columns):
        side.set(
            xlim=(-110, 110), xlabel="Relative change as observed (%)\n(−100: lost, 100: gained)"
        )
    else:
        left = -8 if groups else 0  # a marker at 0 needs room, and a bar does not
        side.set(xlim=(left, 108), xticks=range(0, 101, 25), xlabel="Prevalence (%)")
    side.tick_params(left=False, labelleft=False)
    side.grid(axis="x", color="0.85")
    side.set_axisbelow(True)
    side.spines[["top", "right"]].set_visible(False)
