"""How subjects move from the baseline."""

from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.special import stdtrit
from sklearn.utils.extmath import randomized_svd

from .._base.numerics import usual_float_errors
from .._change.cautions import review_panel
from .._change.changes import VisitLogs, changes_between
from .._change.panel import Panel
from .._change.reading import check_panel
from .._input.containers import own_names
from .._input.parameters import check_flag
from .._input.table import by_column
from .._scores.log_table import LogTable
from ._style import legend_beside, legend_mark, look, new_axes, shortened

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from ._style import DrawnAxes

_NAME_WIDTH = 24
_MOST_GROUPS, _MOST_TICKS = 36, 12


@usual_float_errors()
def trajectories(
    X: Any,
    y: Any = None,
    *,
    subjects: Any,
    time: Any,
    ax: "Axes | None" = None,
    log_transform: bool = True,
    baseline: Any = None,
    clusters: Any = None,
) -> "DrawnAxes":
    """Plot each group's mean change from the baseline, with 95% intervals and single subjects.

    Each feature's change is (later − first) / (later + first). The plot shows those changes along
    their first principal axis, which is found without using the group labels. If some features rise
    along that axis and others fall, it is oriented so that the subjects move up on average. The
    plot cannot show a difference along another axis, but :func:`~semimanova.change_test` uses them
    all.

    Parameters
    ----------
    X : array-like, DataFrame or sparse matrix of shape (n_samples, n_features)
        Non-negative measurements, with 0 for absent.
    y : array-like of shape (n_samples,), default=None
        The group of each sample's subject.
    subjects : array-like of shape (n_samples,)
        Each sample's subject. A subject that missed the baseline cannot be drawn. The legend says
        how many subjects are drawn.
    time : array-like of shape (n_samples,)
        Each sample's visit: a number, a date, an ordered category, or text such as "week 2".
    ax : matplotlib.axes.Axes, default=None
        Where to draw; a new figure by default.
    log_transform : bool, default=True
        If False, the values are logs already: 0 means absent and negatives are allowed.
    baseline : object, default=None
        The value of ``time`` from which changes are measured; by default the first.
    clusters : array-like of shape (n_samples,), default=None
        Subjects that were assigned together or live together, such as a cage or a site. Each then
        counts once in the means and their intervals, which are too narrow otherwise.

    Returns
    -------
    matplotlib.axes.Axes
        The Axes drawn on.

    Examples
    --------
    >>> from semimanova import datasets, plot
    >>> plots = datasets.load_prairie()
    >>> ax = plot.trajectories(plots.data, plots.target, subjects=plots.subjects, time=plots.time)
    """
    takes_logs = check_flag("log_transform", log_transform)
    panel = check_panel(
        X, y, subjects, time, log_transform=takes_logs, baseline=baseline, clusters=clusters
    )
    review_panel(panel, has_own_baseline=baseline is not None)
    heights, share = _along_leading_direction(panel, LogTable(panel.values, takes_logs))
    is_number = all(isinstance(name, int | float) for name in panel.visit_names)
    is_spaced = is_number and (np.diff(panel.visit_names) > 0).all()
    places = np.array(panel.visit_names if is_spaced else range(len(heights)), dtype=float)
    ax, names = new_axes(ax, (7.5, 4.6)), shortened(panel.group_names, _NAME_WIDTH)
    offsets = np.linspace(-0.15, 0.15, len(names) + 2)[1:-1] * np.diff(places).min()
    for group, offset in enumerate(offsets):
        own = heights[:, panel.group_of == group]
        n_drawn, n_all = (
            np.count_nonzero(~np.isnan(own[panel.baseline])),
            own.shape[1] + panel.n_left_out[group],
        )
        names[group] += f" ({n_drawn}{f' of {n_all}' * bool(n_drawn < n_all)})"
        _draw_subjects(ax, places + offset, own, look(group)["color"], heights.shape[1])
        if panel.subjects.clusters is not None:
            own = _by_cluster(own, panel.subjects.clusters[panel.group_of == group])
        _draw_means(ax, places + offset, own, look(group))
    # The interval of two or three subjects can be so wide that nothing else would show.
    low, high = np.nanmin(heights), np.nanmax(heights)
    margin = 0.15 * (high - low or 1)
    ax.set_ylim(*np.clip(ax.get_ylim(), low - margin, high + margin))
    ax.axhline(0, color="0.3", linewidth=0.8, zorder=0)
    step = -(-len(places) // _MOST_TICKS)
    if not is_spaced or (step == 1 and np.diff(places).min() > np.ptp(places) / 16):
        ticks = shortened(panel.visit_names, _NAME_WIDTH)[::step]
        slant: dict[str, Any] = {"rotation": 30, "ha": "right"} if len("".join(ticks)) > 45 else {}
        ax.set_xticks(places[::step], ticks, parse_math=False, **slant)
    ax.set_xlabel(str(own_names(time)[0] or "Time"), parse_math=False)
    start = "the baseline" if panel.baseline else "the first visit"
    ax.set_ylabel(f"Change from {start}\n(first principal axis, {share:.0%} of all change)")
    ax.set_title("Means with 95% intervals; thin lines are subjects", fontsize="small", loc="left")
    if len(names) <= _MOST_GROUPS:
        legend_beside(
            ax, [legend_mark(**look(k)) for k in range(len(names))], names, "Group (subjects)"
        )
    return ax


def _along_leading_direction(panel: Panel, table: LogTable) -> tuple[NDArray, float]:
    """(visits, subjects), NaN without that visit or the baseline; and the direction's share."""
    has_both, parts = panel.seen & panel.seen[panel.baseline], []
    for cube in VisitLogs(panel, table).cubes():
        changes = [changes_between(logs, cube[panel.baseline])[0][1] for logs in cube]
        parts.append(by_column(np.array(changes)[has_both]))
    rows, heights = sparse.csc_array(sparse.hstack(parts)), np.where(has_both, 0, np.nan)
    if not rows.nnz:
        return heights, 0
    direction = randomized_svd(rows, 1, n_iter=20, random_state=0)[2][0]
    along = rows @ direction
    # Up is more where the features mostly agree, and else the way that most subjects go.
    agree = abs(direction.sum()) >= np.abs(direction).sum() / 2
    heights[has_both] = along if (direction if agree else along).sum() > 0 else -along
    return heights, along @ along / np.square(rows.data).sum()


def _by_cluster(heights: NDArray, clusters: NDArray) -> NDArray:
    """From (visits, subjects) to the means of the subjects seen, as (visits, clusters)."""
    members = 1.0 * (clusters[:, None] == np.unique(clusters))
    counts = ~np.isnan(heights) @ members
    return np.nan_to_num(heights) @ members / np.where(counts > 0, counts, np.nan)


def _draw_subjects(ax: "Axes", places: NDArray, heights: NDArray, colour: str, n_all: int) -> None:
    for subject in heights.T:
        is_seen = ~np.isnan(subject)
        faint = {"linewidth": 0.6, "alpha": np.clip(8 / n_all, 0.06, 0.35), "zorder": 1}
        ax.plot(places[is_seen], subject[is_seen], color=colour, **faint)


def _draw_means(ax: "Axes", places: NDArray, heights: NDArray, style: dict[str, Any]) -> None:
    counts = np.count_nonzero(~np.isnan(heights), axis=1)
    places, heights, counts = places[counts > 0], heights[counts > 0], counts[counts > 0]
    means = np.nanmean(heights, axis=1)
    df = np.where(counts > 1, counts - 1, np.nan)
    errors = stdtrit(df, 0.975) * np.sqrt(
        np.nansum(np.square(heights.T - means), axis=0) / df / counts
    )
    ax.errorbar(places, means, errors, linewidth=2, elinewidth=1.2, capsize=3, zorder=3, **style)
