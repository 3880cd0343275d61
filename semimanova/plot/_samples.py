"""The samples themselves: their composition, and their depth."""

import numbers
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from .._base.messages import plain
from .._base.numerics import usual_float_errors
from .._checked.study import TARGET_TYPES, check_table, reviewed
from .._input.alignment import Rows
from .._input.containers import declared_order, is_categorical, own_names, row_names
from .._input.depth import read_depths
from .._input.labels import Role, read_gradient, read_labels
from .._input.parameters import check_choice, check_flag
from .._overall.omnibus.components import profile_kernel
from .._scores.log_table import LogTable
from .._scores.projection import Units
from .._study.study import in_declared_order
from ._style import legend_beside, legend_mark, look, new_axes, shortened

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from ._style import DrawnAxes

_MOST_NUMBERED_GROUPS = 10
_MOST_GROUPS = 36
_MOST_NAMED = 5
_NAME_WIDTH = 24
# A failed sample has under this share of its group's median, and is an outlier there too.
_FEW_FEATURES, _SMALL_TOTAL = 0.25, 0.05


class _Labels(NamedTuple):
    name: str
    levels: NDArray
    codes: NDArray
    order: list[int] | None  # of the groups; None for a continuous y


@usual_float_errors()
def samples(
    X: Any,
    y: Any = None,
    ax: "Axes | None" = None,
    *,
    target_type: str = "auto",
    log_transform: bool = True,
) -> "DrawnAxes":
    """Plot an ordination of the samples, in which similar compositions lie close together.

    The plot is read like a PCoA. It shows the first two principal axes of the compositions that the
    omnibus statistic compares (its ``profile`` component), before that statistic rescales them. The
    axes ignore a sample's overall abundance, so a blank or failed sample may lie among the others.
    Samples with far fewer features or a far smaller total than their group are therefore circled
    and labelled.

    Parameters
    ----------
    X : array-like, DataFrame or sparse matrix of shape (n_samples, n_features)
        Non-negative measurements, with 0 for absent.
    y : array-like of shape (n_samples,), default=None
        Each sample's group, or a number to colour it by.
    ax : matplotlib.axes.Axes, default=None
        Where to draw; a new figure by default.
    target_type : {"auto", "groups", "continuous"}, default="auto"
        ``"auto"`` takes numbers as continuous if they have fractions, or more than ten values.
    log_transform : bool, default=True
        If False, the values are logs already: 0 means absent and negatives are allowed.

    Returns
    -------
    matplotlib.axes.Axes
        The Axes drawn on.

    Examples
    --------
    >>> from semimanova import datasets, plot
    >>> X, y = datasets.make_semicontinuous((15, 15), 40, c1=1, random_state=0)
    >>> ax = plot.samples(X, y)
    """
    values = check_table(X, log_transform=check_flag("log_transform", log_transform))
    labels, table = _check_labels(X, y, values, target_type), LogTable(values, log_transform)
    points, shares = profile_kernel(table, Units(table.n_samples)).principal_axes(2)
    ax = new_axes(ax, (7, 4.6))
    totals = values @ np.ones(values.shape[1]) if log_transform else None
    _draw(ax, X, points, labels, _suspects(table.sample_counts, totals, labels))
    names = (f"Axis {k} ({share:.1%} of variance)" for k, share in enumerate(shares, 1))
    ax.set(xlabel=next(names), ylabel=next(names))
    ax.set_aspect("equal", adjustable="datalim")
    return ax


@usual_float_errors()
def depth(
    X: Any, y: Any = None, ax: "Axes | None" = None, *, target_type: str = "auto"
) -> "DrawnAxes":
    """Plot each sample's number of present features against its total.

    If richness rises with the total, and the groups differ in their totals, rarefy before testing.
    Samples with far fewer features or a far smaller total than their group are circled and
    labelled.

    Parameters
    ----------
    X : array-like, DataFrame or sparse matrix of shape (n_samples, n_features)
        Counts or other measurements. For relative abundances, the plot uses the original total
        counts if it can recover them from the proportions.
    y : array-like of shape (n_samples,), default=None
        Each sample's group, or a number to colour it by.
    ax : matplotlib.axes.Axes, default=None
        Where to draw; a new figure by default.
    target_type : {"auto", "groups", "continuous"}, default="auto"
        ``"auto"`` takes numbers as continuous if they have fractions, or more than ten values.

    Returns
    -------
    matplotlib.axes.Axes
        The Axes drawn on.

    Examples
    --------
    >>> from semimanova import datasets, plot
    >>> soil = datasets.load_biocrust()
    >>> ax = plot.depth(soil.data, soil.target)
    """
    values = check_table(X, log_transform=True)
    labels, richness = _check_labels(X, y, values, target_type), np.diff(values.tocsr().indptr)
    totals, name = values @ np.ones(values.shape[1]), "Total"
    depths = read_depths(values)
    if depths is not None and np.ptp(totals[richness > 0]) <= 0.01 * totals.max() < np.ptp(depths):
        totals, name = depths * (richness > 0), "Total count, recovered from the proportions"
    ax = new_axes(ax, (7, 4.2))
    points = np.column_stack([totals, richness])
    smallest = totals[totals > 0].min()
    if totals.max() > 20 * smallest:
        ax.set_xscale("log") if totals.all() else ax.set_xscale("symlog", linthresh=smallest)
        name += " (log scale)"
    _draw(ax, X, points, labels, _suspects(richness, totals, labels))
    if np.ptp(totals) <= 1e-3 * totals.max():  # rounding in equal totals is not worth a look
        ax.set_xlim(0.9 * totals.max(), 1.1 * totals.max())
    ax.set(xlabel=name, ylabel="Features present")
    return ax


def _check_labels(X: Any, y: Any, values: sparse.csc_array, target_type: str) -> _Labels:
    check_choice("target_type", target_type, ["auto", *TARGET_TYPES])
    if y is None:
        return _Labels("", np.zeros(0), np.zeros(values.shape[0], dtype=np.intp), [0])
    rows, name = Rows(X, values), str(own_names(y)[0] or "")
    if target_type == "continuous":
        return _Labels(name, *reviewed(read_gradient(y, rows)), None)
    levels, codes = reviewed(read_labels(y, "y", rows, Role.NAMES))
    is_number = all(isinstance(level, numbers.Real) for level in levels) and not is_categorical(y)
    could_be_measured = target_type == "auto" and is_number and len(levels) > 2
    if could_be_measured and (len(levels) > _MOST_NUMBERED_GROUPS or (levels % 1).any()):
        return _Labels(name, levels.astype(float), codes, None)
    return _Labels(name, levels, codes, in_declared_order(levels, tuple(declared_order(y) or ())))


def _suspects(richness: NDArray, totals: NDArray | None, labels: _Labels) -> NDArray:
    """Rows that look like blanks or failures, the worst first."""
    sizes = np.bincount(labels.codes)
    # A few blanks that form their own group are compared with everyone.
    is_usual = (sizes >= max(4, 0.05 * sizes.sum())) & (labels.order is not None)
    shortfall = np.zeros(len(richness))
    for measure, share in [(richness, _FEW_FEATURES), (totals, _SMALL_TOTAL)]:
        if measure is None:
            continue
        with np.errstate(divide="ignore"):
            logs = np.log(measure).clip(-800)
        for group in [None, *np.flatnonzero(is_usual)]:
            peers = logs if group is None else logs[labels.codes == group]
            rows = ~is_usual[labels.codes] if group is None else labels.codes == group
            median = np.median(peers)
            gap = max(-np.log(share), 5 * np.median(np.abs(peers - median)))
            shortfall[rows] = np.maximum(shortfall[rows], (median - logs[rows]) / gap)
    shortfall[richness == 0] = np.inf
    return np.argsort(-shortfall, kind="stable")[: np.count_nonzero(shortfall > 1)]


def _draw(ax: "Axes", X: Any, points: NDArray, labels: _Labels, suspects: NDArray) -> None:
    n = len(points)
    style: dict[str, Any] = {
        "s": np.clip(5000 / n, 6, 42),
        "alpha": 0.85 if n < 300 else 0.6,
        "linewidths": 0,
    }
    handles, names = [], []
    if labels.order is None:
        dots = ax.scatter(
            points[:, 0], points[:, 1], c=labels.levels[labels.codes], cmap="viridis", **style
        )
        bar = ax.figure.colorbar(dots, ax=ax)
        bar.set_label(labels.name or "y", parse_math=False)
        bar.solids.set_alpha(1)  # type: ignore[union-attr]
    else:
        # The largest groups go underneath.
        sizes = np.bincount(labels.codes)
        for place, group in enumerate(labels.order):
            own, height = points[labels.codes == group], 2 - sizes[group] / n
            ax.scatter(own[:, 0], own[:, 1], **look(place), **style, zorder=height)
        if 0 < len(labels.levels) <= _MOST_GROUPS:
            handles = [legend_mark(**look(place)) for place in range(len(labels.order))]
            names = shortened([plain(labels.levels[group]) for group in labels.order], _NAME_WIDTH)
    if len(suspects):
        x, y = points[suspects].T
        ax.scatter(x, y, 40 + 2.5 * style["s"], facecolors="none", edgecolors="black", zorder=3)
        _name_points(ax, points, suspects[:_MOST_NAMED], X)
        ring = legend_mark(marker="o", color="black", fillstyle="none", markersize=11)
        handles, names = [*handles, ring], [*names, f"blank or failed? ({len(suspects)})"]
    if labels.order is None and handles:
        ax.legend(handles, names, loc="lower right", bbox_to_anchor=(1, 1), frameon=False)
    elif handles:
        legend_beside(ax, handles, names, shortened([labels.name], _NAME_WIDTH)[0])


def _name_points(ax: "Axes", points: NDArray, rows: NDArray, X: Any) -> None:
    """Towards the middle of the plot, each a line further out if another is in its way."""
    ax.autoscale_view()
    size = (
        np.array(ax.get_window_extent().size) * 72 / ax.figure.dpi
    )  # all lengths here are in points
    places = (ax.transScale + ax.transLimits).transform(points[rows]) * size
    names = shortened([plain(name) for name in row_names(X, rows)], _NAME_WIDTH)
    reach, taken = 7 * max(map(len, names)) + 20, np.empty((0, 2))
    for row, name, place in zip(rows, names, places, strict=True):
        direction = np.where(place < size / 2, 1, -1)
        offset = 10 * direction
        while (np.abs(taken - place - offset) < (reach, 12)).all(axis=1).any():
            offset[1] += 4 * direction[1]
        taken = np.vstack([taken, place + offset])
        ax.annotate(
            name,
            points[row],
            tuple(offset),
            textcoords="offset points",
            ha="left" if direction[0] > 0 else "right",
            va="center",
            fontsize="small",
            parse_math=False,
            bbox={"facecolor": "white", "alpha": 0.7, "linewidth": 0, "pad": 1},
            arrowprops={
                "arrowstyle": "-",
                "linewidth": 0.5,
                "shrinkB": 5,
                "relpos": (direction[0] < 0, 0.5),
            },
        )
