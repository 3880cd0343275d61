"""Every feature's effect against its evidence."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._base.messages import USUAL_LEVEL
from .._base.numerics import usual_float_errors
from .._input.parameters import check_integer
from ._style import COLOURS, POINTS_PER_INCH, cut_intervals, legend_handle, new_axes, shortened
from ._tables import (
    GROUP_WIDTH,
    TRENDS,
    Columns,
    check_columns,
    contrasts_of,
    effects_of,
    fold_changes_of,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from ._style import DrawnAxes

# A mask of features, their words in the legend, and their style.
_Category = tuple[NDArray, str, dict[str, Any]]

_NAME_WIDTH = 30
# Where the points that have no place on the scale stand, as a multiple of the scale's reach.
_OFF_SCALE_POSITION = 1.17
# Names stand in a column on either side, each of which takes at most this share of the width.
_NAME_COLUMN_SHARE = 0.25
_FONT_SIZE = 8.5  # in points
# As multiples of the font size. Both have room to spare.
_LETTER_WIDTH = 0.68
_LINE_HEIGHT = 1.55


class _Effects(NamedTuple):
    """What the horizontal axis shows."""

    values: NDArray  # (features,)
    sides: NDArray  # their signs, which come from the effect on presence where the value is NaN
    label: str
    limits: NDArray | None  # (2, features), if the table has confidence limits


@usual_float_errors()
def volcano(table: Mapping[str, Any], ax: "Axes | None" = None, *, top: int = 10) -> "DrawnAxes":
    """Plot each feature's fold change against its test statistic, and name the top findings.

    The height is the statistic and not the q-value, since many findings share the smallest q-value
    that the permutations allow. The features above the dashed line have q ≤ 0.05. With several
    groups, each feature shows the group that differs most from the reference. The named features
    have their 95% confidence intervals, with an arrow where one runs off the scale or has no end. A
    finding whose interval has no end is hollow, since its estimate is rough. For contrasts, each
    comparison has a panel of its own.

    The ``"two_part"`` and ``"omnibus"`` statistics give no fold change, so for them the plot shows
    the difference in the mean log of the non-zero values. A feature that is absent from one group
    has no such difference, and is drawn in a grey margin: on the left if it is more prevalent in
    the reference group, and on the right if it is less prevalent there.

    Parameters
    ----------
    table : dict or DataFrame
        What :func:`~semimanova.feature_tests` or :func:`~semimanova.contrast_tests` returned, the
        ``features`` of :func:`~semimanova.change_test`, or some rows of any of those.
    ax : matplotlib.axes.Axes, default=None
        Where to draw; a new figure by default.
    top : int, default=10
        How many features to name, from the largest statistic down.

    Returns
    -------
    matplotlib.axes.Axes
        The Axes drawn on. If there are several panels, it is the first, and its figure has all.

    Examples
    --------
    >>> from semimanova import datasets, feature_tests, plot
    >>> X, y = datasets.make_semicontinuous((10, 10), 200, random_state=0)
    >>> X[y == 1, :20] *= 10
    >>> ax = plot.volcano(feature_tests(X, y, statistic="moderated", random_state=0), top=5)
    """
    check_integer("top", top, 0)
    contrasts = contrasts_of(table)
    if not contrasts:
        columns, groups = check_columns(table)
        return _draw(ax, columns, _strongest_effects(columns, groups), top)
    panels = _panels(ax, len(contrasts), top)
    for panel, contrast in zip(panels, contrasts, strict=True):
        (values,), (lows,), (highs,), label, _ = contrast.fold_changes()
        sides = np.sign(np.nan_to_num(values))
        _draw(panel, contrast.columns, _Effects(values, sides, label, np.array([lows, highs])), top)
    return panels[0]


def _panels(ax: "Axes | None", n_panels: int, top: int) -> list["DrawnAxes"]:
    """Divide the place of ``ax`` among panels, in two columns. It becomes the first of them."""
    n_columns = min(n_panels, 2)
    n_rows = -(-n_panels // n_columns)
    width = 10 if n_panels == 1 else 14
    ax = new_axes(ax, (width, n_rows * _height_for(top)))
    if n_panels == 1:
        return [ax]
    place = ax.get_subplotspec()
    if place is None:
        raise ValueError(
            "Each comparison needs a panel, so ax must be a subplot, as from plt.subplots(). Or "
            "pass the rows of one comparison."
        )
    grid = place.subgridspec(n_rows, n_columns)
    ax.set_subplotspec(grid[0])
    return [ax, *(new_axes(ax.figure.add_subplot(grid[panel])) for panel in range(1, n_panels))]


def _height_for(n_names: int) -> float:
    return max(5, 1.4 + 0.21 * n_names)


def _draw(ax: "Axes | None", columns: Columns, shown: _Effects, top: int) -> "DrawnAxes":
    effects, sides, xlabel, limits = shown
    statistics = columns["statistic"].astype(float)
    is_found = columns["qvalue"] <= USUAL_LEVEL
    named = np.argsort(-statistics, kind="stable")[:top]

    sizes = np.nan_to_num(np.abs(effects))
    reach = _reach_of_scale(sizes, limits, is_found, named)
    is_off_scale = np.isnan(effects) | (sizes > reach)
    x = np.where(is_off_scale, _OFF_SCALE_POSITION * reach * sides, effects)
    has_margins = x[is_off_scale].any()
    edge = reach * (1.25 if has_margins else 1.06)

    ax = new_axes(ax, (10, _height_for(len(named))))
    categories: list[_Category] = [
        (is_found & (x < 0), "lower", {"marker": "v", "color": COLOURS[0]}),
        (is_found & (x >= 0), "higher", {"marker": "^", "color": COLOURS[1]}),
        (~is_found, f"q > {USUAL_LEVEL}", {"marker": "o", "color": "0.7"}),
    ]
    is_hollow = np.zeros_like(is_found)
    if limits is not None:
        is_hollow = is_found & np.isinf(limits).any(axis=0)
    _draw_points(ax, x, statistics, categories, is_found, is_hollow)
    _add_legend(ax, categories, is_hollow)

    ylabel = "Test statistic"
    if is_found.any():
        threshold = statistics[is_found].min()
        ax.plot([-edge, edge], [threshold, threshold], "--", color="0.3", linewidth=0.8)
        ylabel += f" (dashed: q = {USUAL_LEVEL})"
    if limits is not None:
        for in_category, _, style in categories:
            rows = named[in_category[named] & ~is_off_scale[named]]
            heights = statistics[rows]
            ends = cut_intervals(ax, heights, limits[:, rows], 1.03 * reach, style["color"])
            ax.plot(ends, [heights, heights], color=style["color"], linewidth=1)
    if has_margins:
        for side in (-1, 1):
            ax.axvspan(1.09 * side * reach, side * edge, color="0.94", zorder=0)
        xlabel += "\nIn the grey margins: absent from a group, or off the scale"

    ax.set_xlabel(xlabel, parse_math=False)
    ax.set_ylabel(ylabel)
    highest = statistics.max() or 1
    ax.set(xlim=(-edge, edge), ylim=np.array([-0.02, 1.05]) * highest)
    ax.set_xticks([tick for tick in ax.get_xticks() if abs(tick) <= edge])
    ax.spines[["top", "right"]].set_visible(False)
    names = shortened(columns["feature"][named], _NAME_WIDTH)
    _name_in_columns(ax, x[named], statistics[named], names, edge)
    return ax


def _strongest_effects(columns: Columns, groups: list[str]) -> _Effects:
    """Choose each feature's effect in the group that differs most from the reference."""
    fold_changes = fold_changes_of(columns, groups)
    effects = effects_of(columns, groups)
    if "qvalue" not in columns or (fold_changes is None and not effects):
        raise ValueError("table needs qvalue and the effects. Pass all that feature_tests returns.")

    # Both presence and magnitude are (comparisons, features).
    if fold_changes is not None:
        magnitude = fold_changes.values
        presence = np.zeros_like(magnitude)
        label = fold_changes.label
        if len(groups) > 2:
            label += ", in the group that differs most"
    elif not groups:
        presence, magnitude = (columns[name][None].astype(float) for name in TRENDS)
        label = "Correlation of y with log abundance, where present"
    else:
        presence, magnitude = effects
        presence = np.nan_to_num(presence)
        label = _label_of_log_difference(groups, "is_adjusted" in columns)

    # Half of the samples gaining a feature counts like a threefold rise.
    strengths = 2 * np.abs(presence) + np.abs(np.nan_to_num(magnitude))
    strongest = strengths.argmax(axis=0)
    features = np.arange(len(strongest))
    limits = None
    if fold_changes is not None and fold_changes.has_limits:
        # A large estimate may be mere noise, so the group that is surest to differ goes first.
        nearest_to_zero = np.clip(0, fold_changes.lows, fold_changes.highs)
        sure_sizes = np.nan_to_num(np.abs(nearest_to_zero))
        strongest = np.where(sure_sizes.any(axis=0), sure_sizes.argmax(axis=0), strongest)
        limits = np.array([fold_changes.lows, fold_changes.highs])[:, strongest, features]

    presence = presence[strongest, features]
    magnitude = magnitude[strongest, features]
    sides = np.sign(np.where(np.isnan(magnitude), presence, magnitude))
    return _Effects(magnitude, sides, label, limits)


def _label_of_log_difference(groups: list[str], is_adjusted: bool) -> str:
    quantity = "Difference in the mean natural log of present values"
    if is_adjusted:
        quantity += ", adjusted"
    reference, other = shortened(groups, GROUP_WIDTH)[:2]
    if len(groups) > 2:
        other = "the most different group"
    return f"{quantity}:\n{other} vs {reference}"


def _reach_of_scale(
    sizes: NDArray, limits: NDArray | None, is_found: NDArray, named: NDArray
) -> float:
    """Find how far from 0 the scale reaches, given the (features,) absolute effects.

    It holds the ordinary effects, every finding, and the finite limits of the named findings.
    """
    # With covariates, a feature in a few samples can have a wild estimate, and no evidence.
    largest_ordinary = np.quantile(sizes, 0.95) * (4 if limits is None else 1.5)
    largest_found = sizes[is_found].max(initial=0)
    reach = min(sizes.max(), max(largest_found, largest_ordinary)) or 1
    if limits is None:
        return reach
    named_findings = named[is_found[named]]
    ends = np.abs(limits[:, named_findings])
    return ends.max(where=np.isfinite(ends), initial=reach)


def _draw_points(
    ax: "Axes",
    x: NDArray,
    y: NDArray,
    categories: list[_Category],
    is_found: NDArray,
    is_hollow: NDArray,
) -> None:
    """Draw a point for each feature. The findings are larger, and lie on top."""
    for in_category, _, style in reversed(categories):
        solid = in_category & ~is_hollow
        ax.scatter(x[solid], y[solid], np.where(is_found[solid], 22, 9), lw=0, **style)
        hollow = in_category & is_hollow
        if hollow.any():
            outline = {"marker": style["marker"], "edgecolors": style["color"], "lw": 0.8}
            ax.scatter(x[hollow], y[hollow], 22, facecolors="white", **outline)


def _add_legend(ax: "Axes", categories: list[_Category], is_hollow: NDArray) -> None:
    handles = [
        legend_handle(label=f"{words} ({in_category.sum():,})", **style)
        for in_category, words, style in categories
    ]
    if is_hollow.any():
        handles.append(
            legend_handle(label="open interval", marker="^", color="0.3", markerfacecolor="white")
        )
    ax.legend(handles=handles, ncols=4, loc="lower center", bbox_to_anchor=(0.5, 1), frameon=False)


def _name_in_columns(ax: "Axes", x: NDArray, y: NDArray, names: list[str], edge: float) -> None:
    """Name the points, given from the highest down, in a column on either side of the data.

    Each name gets a line to itself, so that none can cover another.
    """
    if not names:
        return
    is_right = x >= 0
    n_lines = max(is_right.sum(), (~is_right).sum())
    n_letters = max(max(map(len, names)), 1)
    name_width = _LETTER_WIDTH * n_letters  # as a multiple of the font size

    width, height = np.array(ax.bbox.size) * POINTS_PER_INCH / ax.figure.dpi
    size_to_fit_width = _NAME_COLUMN_SHARE * width / name_width
    size_to_fit_height = height / n_lines / _LINE_HEIGHT
    font_size = min(_FONT_SIZE, size_to_fit_width, size_to_fit_height)
    share_for_data = 1 - 2 * font_size * name_width / width
    ax.set_xlim(np.array([-edge, edge]) / share_for_data)

    low, high = ax.get_ylim()
    line_step = (high - low) * font_size * _LINE_HEIGHT / height
    for side, alignment, is_on_side in [(1, "left", is_right), (-1, "right", ~is_right)]:
        # A name stands at its point's height, or as far below as those above it have pushed it.
        points = np.flatnonzero(is_on_side)
        offsets = line_step * np.arange(len(points))
        lowest_start = low + line_step * (len(points) - 0.5)
        starts = np.clip(y[points] + offsets, lowest_start, high - line_step / 2)
        name_heights = np.minimum.accumulate(starts) - offsets
        for point, name_y in zip(points, name_heights, strict=True):
            ax.plot([x[point], 0.99 * side * edge], [y[point], name_y], c="0.6", lw=0.5)
            ax.text(
                side * edge,
                name_y,
                names[point],
                size=font_size,
                parse_math=False,
                ha=alignment,
                va="center",
            )
