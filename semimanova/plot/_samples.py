"""The samples themselves: their composition, and their depth."""

import numbers
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._base.messages import plain
from .._base.numerics import usual_float_errors
from .._cautions.effort import warn_of_depth_in_distances
from .._checked.study import check_table
from .._checked.variables import TARGET_TYPES, VariableReader
from .._input.depth import read_depths
from .._input.distances import check_metric, distances_of
from .._input.labels import Role
from .._input.parameters import check_choice, check_flag
from .._overall.omnibus.components import profile_kernel
from .._scores.gower import inner_products, principal_coordinates, remove_design
from .._scores.log_table import LogTable
from .._scores.projection import Projection, Units
from .._study.layout import in_declared_order
from .._study.table import Names, Table
from ._style import POINTS_PER_INCH, group_style, legend_beside, legend_handle, new_axes, shortened

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from ._style import DrawnAxes

_MOST_NUMBERED_GROUPS = 10  # a numeric y with more values is taken as continuous
_MOST_GROUPS_IN_LEGEND = 36
_MOST_NAMED_SAMPLES = 5
_NAME_WIDTH = 24
# A failed sample has under this share of its group's median, and is an outlier there too.
_FAILED_RICHNESS_SHARE = 0.25
_FAILED_TOTAL_SHARE = 0.05
_OUTLIER_DEVIATIONS = 5  # median absolute deviations of the logs
_LOG_OF_ZERO = -800  # finite, and below the log of any positive float


class _Labels(NamedTuple):
    """What colours the samples."""

    name: str
    levels: NDArray  # the distinct values of y
    codes: NDArray  # each sample's position in levels
    order: list[int] | None  # of the groups; None for a continuous y


@usual_float_errors()
def samples(
    X: Any,
    y: Any = None,
    ax: "Axes | None" = None,
    *,
    target_type: str = "auto",
    log_transform: bool = True,
    metric: str | None = None,
    strata: Any = None,
) -> "DrawnAxes":
    """Plot an ordination of the samples, in which similar compositions lie close together.

    With a ``metric``, this is a principal coordinates analysis (PCoA) of those distances. Each
    axis's share is that of the sum of all eigenvalues, the negative ones included.

    Without one, it shows the first two principal axes of the compositions that the omnibus
    statistic compares (its ``profile`` component), before that statistic rescales them. Samples
    with few features then lie close together, even if they share none.

    The axes may ignore a sample's overall abundance, so a failed sample may lie among the others.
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
    metric : str, default=None
        A distance, as for :class:`~semimanova.PermutationMANOVA`: ``"braycurtis"``, ``"jaccard"``,
        ``"aitchison"``, another of SciPy's, or ``"precomputed"`` if ``X`` holds the distances.
    strata : array-like of shape (n_samples,), default=None
        Each sample's block, batch or pair. The differences between those are removed, as they are
        in the test.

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
    takes_logs = check_flag("log_transform", log_transform)
    metric = None if metric is None else check_metric(metric)
    table = check_table(X, log_transform=takes_logs, metric=metric)
    values = table.values
    n_samples = values.shape[0]
    labels = _check_labels(table, y, target_type)
    projection = Projection(n_samples)
    if strata is not None:
        reader = VariableReader(table)
        reader.rows.check_same_order(y=y, strata=strata)
        projection = Projection(n_samples, reader.labels(strata, "strata", Role.NAMES).codes)

    if metric is None:
        kernel = profile_kernel(LogTable(values, takes_logs), Units(n_samples), projection)
        points, shares = kernel.principal_axes(2)
    else:
        products = inner_products(distances_of(table, metric, log_transform=takes_logs))
        remove_design(products, projection)
        if values.nnz:
            warn_of_depth_in_distances(products, read_depths(values), projection)
        points, shares = principal_coordinates(products, 2)

    ax = new_axes(ax, (7, 4.6))
    suspects = np.zeros(0, dtype=np.intp)
    if values.nnz:  # given distances show neither richness nor totals
        totals = values @ np.ones(values.shape[1]) if takes_logs else None
        richness = np.bincount(values.indices, minlength=n_samples)
        suspects = _suspected_failures(richness, totals, labels)
    _draw_samples(ax, table.names, points, labels, suspects)
    axis = "Axis" if metric is None else "PCoA"
    whole = "variance" if strata is None else "variance within strata"
    ax.set(
        xlabel=f"{axis} 1 ({shares[0]:.1%} of {whole})",
        ylabel=f"{axis} 2 ({shares[1]:.1%} of {whole})",
    )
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
    table = check_table(X, log_transform=True)
    values = table.values
    labels = _check_labels(table, y, target_type)
    richness = np.diff(values.tocsr().indptr)
    totals = values @ np.ones(values.shape[1])
    xlabel = "Total"

    depths = read_depths(values)
    if depths is not None:
        tolerance = 0.01 * totals.max()
        are_proportions = np.ptp(totals[richness > 0]) <= tolerance
        if are_proportions and np.ptp(depths) > tolerance:
            totals = depths * (richness > 0)
            xlabel = "Total count, recovered from the proportions"

    ax = new_axes(ax, (7, 4.2))
    smallest = totals[totals > 0].min()
    if totals.max() > 20 * smallest:
        if totals.all():
            ax.set_xscale("log")
        else:
            ax.set_xscale("symlog", linthresh=smallest)
        xlabel += " (log scale)"
    points = np.column_stack([totals, richness])
    _draw_samples(ax, table.names, points, labels, _suspected_failures(richness, totals, labels))
    if np.ptp(totals) <= 1e-3 * totals.max():  # rounding in equal totals is not worth a look
        ax.set_xlim(0.9 * totals.max(), 1.1 * totals.max())
    ax.set(xlabel=xlabel, ylabel="Features present")
    return ax


def _check_labels(table: Table, y: Any, target_type: str) -> _Labels:
    """Read y as groups or as a measurement. Without y, all samples form one nameless group."""
    check_choice("target_type", target_type, ["auto", *TARGET_TYPES])
    if y is None:
        one_group = np.zeros(table.values.shape[0], dtype=np.intp)
        return _Labels(name="", levels=np.zeros(0), codes=one_group, order=[0])
    reader = VariableReader(table)
    column = (
        reader.gradient(y) if target_type == "continuous" else reader.labels(y, "y", Role.NAMES)
    )
    name = str(column.declared.names[0] or "")
    levels = column.levels
    codes = column.codes
    if target_type == "continuous":
        return _Labels(name, levels, codes, order=None)

    are_numbers = all(isinstance(level, numbers.Real) for level in levels)
    is_numeric = are_numbers and not column.declared.is_categorical
    could_be_measured = target_type == "auto" and is_numeric and len(levels) > 2
    if could_be_measured and (len(levels) > _MOST_NUMBERED_GROUPS or (levels % 1).any()):
        return _Labels(name, levels.astype(float), codes, order=None)
    declared = tuple(column.declared.order or ())
    return _Labels(name, levels, codes, order=in_declared_order(levels, declared))


def _suspected_failures(richness: NDArray, totals: NDArray | None, labels: _Labels) -> NDArray:
    """Find the rows that look like blanks or failed samples, the worst first.

    ``richness`` and ``totals`` are (samples,). A sample's shortfall in either is how far its log
    lies below its peers' median, as a multiple of the gap allowed. A suspect's is over 1.
    """
    group_sizes = np.bincount(labels.codes)
    # A few blanks that form their own group are compared with everyone, as with a continuous y.
    if labels.order is None:
        is_large_group = np.zeros(len(group_sizes), dtype=bool)
    else:
        is_large_group = group_sizes >= max(4, 0.05 * group_sizes.sum())

    shortfalls = np.zeros(len(richness))
    for measure, share in [(richness, _FAILED_RICHNESS_SHARE), (totals, _FAILED_TOTAL_SHARE)]:
        if measure is None:
            continue
        with np.errstate(divide="ignore"):
            logs = np.log(measure).clip(_LOG_OF_ZERO)
        for group in [None, *np.flatnonzero(is_large_group)]:
            if group is None:
                rows = ~is_large_group[labels.codes]
                peers = logs
            else:
                rows = labels.codes == group
                peers = logs[rows]
            median = np.median(peers)
            median_deviation = np.median(np.abs(peers - median))
            allowed_gap = max(-np.log(share), _OUTLIER_DEVIATIONS * median_deviation)
            shortfalls[rows] = np.maximum(shortfalls[rows], (median - logs[rows]) / allowed_gap)
    shortfalls[richness == 0] = np.inf
    worst_first = np.argsort(-shortfalls, kind="stable")
    return worst_first[: np.count_nonzero(shortfalls > 1)]


def _draw_samples(
    ax: "Axes", table_names: Names, points: NDArray, labels: _Labels, suspects: NDArray
) -> None:
    """Draw the (samples, 2) points coloured by y, circle the suspects, and add the legend."""
    n_samples = len(points)
    style: dict[str, Any] = {
        "s": np.clip(5000 / n_samples, 6, 42),
        "alpha": 0.85 if n_samples < 300 else 0.6,
        "linewidths": 0,
    }
    handles: list[Any] = []
    names: list[str] = []
    if labels.order is None:
        measured = labels.levels[labels.codes]
        dots = ax.scatter(points[:, 0], points[:, 1], c=measured, cmap="viridis", **style)
        bar = ax.figure.colorbar(dots, ax=ax)
        bar.set_label(labels.name or "y", parse_math=False)
        bar.solids.set_alpha(1)  # type: ignore[union-attr]
    else:
        group_sizes = np.bincount(labels.codes)
        for position, group in enumerate(labels.order):
            x, y = points[labels.codes == group].T
            zorder = 2 - group_sizes[group] / n_samples  # the largest groups go underneath
            ax.scatter(x, y, **group_style(position), **style, zorder=zorder)
        if 0 < len(labels.levels) <= _MOST_GROUPS_IN_LEGEND:
            handles = [legend_handle(**group_style(k)) for k in range(len(labels.order))]
            names = shortened([plain(labels.levels[group]) for group in labels.order], _NAME_WIDTH)

    if len(suspects):
        x, y = points[suspects].T
        ax.scatter(x, y, 40 + 2.5 * style["s"], facecolors="none", edgecolors="black", zorder=3)
        _name_points(ax, points, suspects[:_MOST_NAMED_SAMPLES], table_names)
        handles.append(legend_handle(marker="o", color="black", fillstyle="none", markersize=11))
        names.append(f"blank or failed? ({len(suspects)})")

    if not handles:
        return
    if labels.order is None:  # the colour bar stands beside the Axes
        ax.legend(handles, names, loc="lower right", bbox_to_anchor=(1, 1), frameon=False)
    else:
        title = shortened([labels.name], _NAME_WIDTH)[0]
        legend_beside(ax, handles, names, title)


def _name_points(ax: "Axes", points: NDArray, rows: NDArray, table_names: Names) -> None:
    """Name these rows' points on the side towards the middle of the plot.

    A name moves further up or down while another is in its way. All lengths are in points.
    """
    ax.autoscale_view()
    axes_size = np.array(ax.get_window_extent().size) * POINTS_PER_INCH / ax.figure.dpi
    positions = (ax.transScale + ax.transLimits).transform(points[rows]) * axes_size
    names = shortened([plain(name) for name in table_names.of_samples(rows)], _NAME_WIDTH)
    name_width = 7 * max(map(len, names)) + 20
    name_height = 12

    taken = np.empty((0, 2))
    for row, name, position in zip(rows, names, positions, strict=True):
        direction = np.where(position < axes_size / 2, 1, -1)
        offset = 10 * direction
        while (np.abs(taken - position - offset) < (name_width, name_height)).all(axis=1).any():
            offset[1] += 4 * direction[1]
        taken = np.vstack([taken, position + offset])
        is_right_of_point = direction[0] > 0
        ax.annotate(
            name,
            points[row],
            tuple(offset),
            textcoords="offset points",
            ha="left" if is_right_of_point else "right",
            va="center",
            fontsize="small",
            parse_math=False,
            bbox={"facecolor": "white", "alpha": 0.7, "linewidth": 0, "pad": 1},
            arrowprops={
                "arrowstyle": "-",
                "linewidth": 0.5,
                "shrinkB": 5,
                "relpos": (0 if is_right_of_point else 1, 0.5),
            },
        )
