"""Every feature's effect against its evidence."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from .._base.messages import USUAL_LEVEL
from .._base.numerics import usual_float_errors
from .._input.parameters import check_integer
from ._style import COLOURS, cut_intervals, legend_mark, new_axes, shortened
from ._tables import GROUP_WIDTH, TRENDS, Columns, check_columns, effects_of, fold_changes_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from ._style import DrawnAxes

_NAME_WIDTH = 30
_MARGIN = 1.17  # where points without a place on the scale stand, in units of the scale's reach
# Names stand in a column on either side, each of which takes at most this share of the width.
_MOST_FOR_NAMES = 0.25
# In points, and the width and the height of a line of text in those. Both have room to spare.
_FONT_SIZE, _LETTER_WIDTH, _LINE_HEIGHT = 8.5, 0.68, 1.55


@usual_float_errors()
def volcano(table: Mapping[str, Any], ax: "Axes | None" = None, *, top: int = 10) -> "DrawnAxes":
    """Plot each feature's fold change against its test statistic, and name the top findings.

    The height is the statistic and not the q-value, since many findings share the smallest q-value
    that the permutations allow. The features above the dashed line have q ≤ 0.05. With several
    groups, each feature shows the group that differs most from the reference. The named features
    have their 95% confidence intervals, with an arrow where one runs off the scale or has no end. A
    finding whose interval has no end is hollow, since its estimate is rough.

    The ``"two_part"`` and ``"omnibus"`` statistics give no fold change, so for them the plot shows
    the difference in the mean log of the non-zero values. A feature that is absent from one group
    has no such difference, and is drawn in a grey margin: on the left if it is more prevalent in
    the reference group, and on the right if it is less prevalent there.

    Parameters
    ----------
    table : dict or DataFrame
        What :func:`~semimanova.feature_tests` returned, the ``features`` of
        :func:`~semimanova.change_test`, or some rows of either.
    ax : matplotlib.axes.Axes, default=None
        Where to draw; a new figure by default.
    top : int, default=10
        How many features to name, from the largest statistic down.

    Returns
    -------
    matplotlib.axes.Axes
        The Axes drawn on.

    Examples
    --------
    >>> from semimanova import datasets, feature_tests, plot
    >>> X, y = datasets.make_semicontinuous((10, 10), 200, random_state=0)
    >>> X[y == 1, :20] *= 10
    >>> ax = plot.volcano(feature_tests(X, y, statistic="moderated", random_state=0), top=5)
    """
    check_integer("top", top, 0)
    columns, groups = check_columns(table)
    effects, sides, label, limits = _effects(columns, groups)
    heights, is_found = columns["statistic"].astype(float), columns["qvalue"] <= USUAL_LEVEL
    sizes = np.nan_to_num(np.abs(effects))
    # With covariates, a feature in a few samples can have a wild estimate, and no evidence.
    usual = np.quantile(sizes, 0.95) * (4 if limits is None else 1.5)
    reach = min(sizes.max(), max(sizes[is_found].max(initial=0), usual)) or 1
    named = np.argsort(-heights, kind="stable")[:top]
    if limits is not None:
        shown = np.abs(limits[:, named[is_found[named]]])
        reach = shown.max(where=np.isfinite(shown), initial=reach)
    is_off = np.isnan(effects) | (sizes > reach)
    x = np.where(is_off, _MARGIN * reach * sides, effects)
    ax = new_axes(ax, (10, max(5, 1.4 + 0.21 * len(named))))

    kinds: list[tuple[NDArray, str, dict[str, Any]]] = [
        (is_found & (x < 0), "lower", {"marker": "v", "color": COLOURS[0]}),
        (is_found & (x >= 0), "higher", {"marker": "^", "color": COLOURS[1]}),
        (~is_found, f"q > {USUAL_LEVEL}", {"marker": "o", "color": "0.7"}),
    ]
    is_rough = is_found & (limits is not None and np.isinf(limits).any(axis=0))
    for own, _, style in kinds[::-1]:
        solid = own & ~is_rough
        ax.scatter(x[solid], heights[solid], np.where(is_found[solid], 22, 9), lw=0, **style)
        if (hollow := own & is_rough).any():
            outline = {"marker": style["marker"], "edgecolors": style["color"], "lw": 0.8}
            ax.scatter(x[hollow], heights[hollow], 22, facecolors="white", **outline)
    marks = [legend_mark(label=f"{words} ({own.sum():,})", **style) for own, words, style in kinds]
    if is_rough.any():
        marks.append(legend_mark(label="open interval", marker="^", color="0.3"))
        marks[-1].set_markerfacecolor("white")
    ax.legend(handles=marks, ncols=4, loc="lower center", bbox_to_anchor=(0.5, 1), frameon=False)
    edge = reach * (1.25 if x[is_off].any() else 1.06)
    if is_found.any():
        ax.plot([-edge, edge], [heights[is_found].min()] * 2, "--", color="0.3", linewidth=0.8)
    if limits is not None:
        for own, _, style in kinds:
            rows = named[own[named] & ~is_off[named]]
            ends = cut_intervals(ax, heights[rows], limits[:, rows], 1.03 * reach, style["color"])
            ax.plot(ends, [heights[rows]] * 2, color=style["color"], linewidth=1)
    for side in (-1, 1) if x[is_off].any() else ():
        ax.axvspan(1.09 * side * reach, side * edge, color="0.94", zorder=0)
        label += "\nIn the grey margins: absent from a group, or off the scale" * (side > 0)
    ax.set_xlabel(label, parse_math=False)
    ax.set_ylabel("Test statistic" + f" (dashed: q = {USUAL_LEVEL})" * bool(is_found.any()))
    ax.set(xlim=(-edge, edge), ylim=np.array([-0.02, 1.05]) * (heights.max() or 1))
    ax.set_xticks([tick for tick in ax.get_xticks() if abs(tick) <= edge])
    ax.spines[["top", "right"]].set_visible(False)
    names = shortened(columns["feature"][named], _NAME_WIDTH)
    _name_in_columns(ax, np.c_[x, heights][named], names, edge)
    return ax


def _effects(columns: Columns, groups: list[str]) -> tuple[NDArray, NDArray, str, NDArray | None]:
    """Each feature's effect, the side on which it stands if that is NaN, and the axis label.

    Last come the effects' limits as (2, features), if the table has any.
    """
    changes, effects = fold_changes_of(columns, groups), effects_of(columns, groups)
    if "qvalue" not in columns or not (changes or effects):
        raise ValueError("table needs qvalue and the effects. Pass all that feature_tests returns.")
    if changes:
        magnitude, presence, label = changes.values, np.zeros_like(changes.values), changes.label
        label += ", in the group that differs most" * (len(groups) > 2)
    elif not groups:
        presence, magnitude = (columns[name][None].astype(float) for name in TRENDS)
        label = "Correlation of y with log abundance, where present"
    else:
        presence, magnitude = np.nan_to_num(effects[0]), effects[1]
        reference, other = shortened(groups, GROUP_WIDTH)[:2]
        label = (
            "Difference in the mean natural log of present values"
            f"{', adjusted' * ('is_adjusted' in columns)}:\n"
            f"{other if len(groups) == 2 else 'the most different group'} vs {reference}"
        )
    # Half of the samples gaining a feature counts like a threefold rise.
    strongest = (2 * np.abs(presence) + np.abs(np.nan_to_num(magnitude))).argmax(axis=0)
    limits = None
    if changes and changes.has_limits:
        # A large estimate may be mere noise, so the group that is surest to differ goes first.
        surely = np.nan_to_num(np.abs(np.clip(0, changes.lows, changes.highs)))
        strongest = np.where(surely.any(axis=0), surely.argmax(axis=0), strongest)
        limits = np.array([changes.lows, changes.highs])[:, strongest, np.arange(len(strongest))]
    presence, magnitude = (
        np.take_along_axis(of, strongest[None], 0)[0] for of in (presence, magnitude)
    )
    return magnitude, np.sign(np.where(np.isnan(magnitude), presence, magnitude)), label, limits


def _name_in_columns(ax: "Axes", points: NDArray, names: list[str], edge: float) -> None:
    """Each name gets a line of its own beside the data, so that none can cover another."""
    if not names:
        return
    width, height = np.array(ax.bbox.size) * 72 / ax.figure.dpi
    is_right, longest = points[:, 0] >= 0, _LETTER_WIDTH * max(max(map(len, names)), 1)
    n_lines = max(is_right.sum(), (~is_right).sum())
    size = min(_FONT_SIZE, _MOST_FOR_NAMES * width / longest, height / n_lines / _LINE_HEIGHT)
    ax.set_xlim(np.array([-edge, edge]) / (1 - 2 * size * longest / width))
    low, high = ax.get_ylim()
    step = (high - low) * size * _LINE_HEIGHT / height
    for side, own in (1, np.flatnonzero(is_right)), (-1, np.flatnonzero(~is_right)):
        # A name stands at its point's height, or as far below as those above it have pushed it.
        offsets = step * np.arange(len(own))
        wanted = np.clip(points[own, 1] + offsets, low + step * (len(own) - 0.5), high - step / 2)
        for place, y in zip(own, np.minimum.accumulate(wanted) - offsets, strict=True):
            ax.plot([points[place, 0], 0.99 * side * edge], [points[place, 1], y], c="0.6", lw=0.5)
            alignment: dict[str, Any] = {"ha": "left" if side > 0 else "right", "va": "center"}
            ax.text(side * edge, y, names[place], size=size, parse_math=False, **alignment)
