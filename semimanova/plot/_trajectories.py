"""How subjects move from the baseline."""

import math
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
from .._input.containers import variable_names
from .._input.parameters import check_flag
from .._input.table import by_column
from .._scores.log_table import LogTable
from ._style import group_style, legend_beside, legend_handle, new_axes, shortened

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from ._style import DrawnAxes

_NAME_WIDTH = 24
_MOST_GROUPS_IN_LEGEND = 36
_MOST_TICKS = 12
_MOST_LEVEL_CHARACTERS = 45  # in all the ticks' labels together; more are slanted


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
    review_panel(panel, is_baseline_given=baseline is not None)
    scores, share = _first_principal_scores(panel, LogTable(panel.values, takes_logs))
    n_visits, n_subjects = scores.shape

    is_numeric = all(isinstance(name, int | float) for name in panel.visit_names)
    is_to_scale = is_numeric and bool((np.diff(panel.visit_names) > 0).all())
    visit_x = np.array(panel.visit_names if is_to_scale else range(n_visits), dtype=float)

    ax = new_axes(ax, (7.5, 4.6))
    names = shortened(panel.group_names, _NAME_WIDTH)
    offsets = np.linspace(-0.15, 0.15, len(names) + 2)[1:-1] * np.diff(visit_x).min()
    legend_labels = []
    for group, offset in enumerate(offsets):
        in_group = panel.group_of == group
        group_scores = scores[:, in_group]
        n_drawn = np.count_nonzero(~np.isnan(group_scores[panel.baseline]))
        group_size = group_scores.shape[1] + panel.n_left_out[group]
        count = f"{n_drawn} of {group_size}" if n_drawn < group_size else f"{n_drawn}"
        legend_labels.append(f"{names[group]} ({count})")

        style = group_style(group)
        _draw_subjects(ax, visit_x + offset, group_scores, style["color"], n_subjects)
        if panel.subject_layout.clusters is not None:
            group_scores = _cluster_means(group_scores, panel.subject_layout.clusters[in_group])
        _draw_means(ax, visit_x + offset, group_scores, style)

    # The interval of two or three subjects can be so wide that nothing else would show.
    low = np.nanmin(scores)
    high = np.nanmax(scores)
    margin = 0.15 * (high - low or 1)
    ax.set_ylim(*np.clip(ax.get_ylim(), low - margin, high + margin))
    ax.axhline(0, color="0.3", linewidth=0.8, zorder=0)

    _label_visits(ax, visit_x, panel.visit_names, is_to_scale)
    ax.set_xlabel(str(variable_names(time)[0] or "Time"), parse_math=False)
    start = "the first visit" if panel.baseline == 0 else "the baseline"
    ax.set_ylabel(f"Change from {start}\n(first principal axis, {share:.0%} of all change)")
    ax.set_title("Means with 95% intervals; thin lines are subjects", fontsize="small", loc="left")
    if len(names) <= _MOST_GROUPS_IN_LEGEND:
        handles = [legend_handle(**group_style(group)) for group in range(len(names))]
        legend_beside(ax, handles, legend_labels, "Group (subjects)")
    return ax


def _first_principal_scores(panel: Panel, log_table: LogTable) -> tuple[NDArray, float]:
    """Project the relative changes from the baseline onto their first (uncentred) principal axis.

    Returns the scores as (visits, subjects), with NaN where a subject missed that visit or the
    baseline, and the axis's share of the changes' sum of squares.
    """
    has_change = panel.attended & panel.attended[panel.baseline]
    blocks = []
    for cube in VisitLogs(panel, log_table).cubes():
        by_visit = []
        for logs in cube:
            (_, relative_changes), _ = changes_between(logs, cube[panel.baseline])
            by_visit.append(relative_changes)
        blocks.append(by_column(np.array(by_visit)[has_change]))
    changes = sparse.csc_array(sparse.hstack(blocks))  # (visits of subjects, features)

    scores = np.where(has_change, 0, np.nan)
    if changes.nnz == 0:
        return scores, 0
    loadings = randomized_svd(changes, 1, n_iter=20, random_state=0)[2][0]
    projected = changes @ loadings

    # Up means more abundant if the features mostly agree, and else the way that most subjects go.
    features_agree = abs(loadings.sum()) >= np.abs(loadings).sum() / 2
    orientation = loadings.sum() if features_agree else projected.sum()
    scores[has_change] = projected if orientation > 0 else -projected
    share = projected @ projected / np.square(changes.data).sum()
    return scores, share


def _cluster_means(scores: NDArray, clusters: NDArray) -> NDArray:
    """Average (visits, subjects) scores over each cluster's subjects seen: (visits, clusters)."""
    membership = (clusters[:, None] == np.unique(clusters)).astype(float)
    n_seen = ~np.isnan(scores) @ membership
    sums = np.nan_to_num(scores) @ membership
    return sums / np.where(n_seen > 0, n_seen, np.nan)


def _draw_subjects(ax: "Axes", x: NDArray, scores: NDArray, colour: str, n_subjects: int) -> None:
    """Draw a thin line for each column of (visits, subjects), fainter in a larger study."""
    alpha = np.clip(8 / n_subjects, 0.06, 0.35)
    for subject in scores.T:
        is_seen = ~np.isnan(subject)
        ax.plot(x[is_seen], subject[is_seen], color=colour, linewidth=0.6, alpha=alpha, zorder=1)


def _draw_means(ax: "Axes", x: NDArray, scores: NDArray, style: dict[str, Any]) -> None:
    """Draw each visit's mean of (visits, subjects or clusters) scores, with a 95% t interval."""
    n_seen = np.count_nonzero(~np.isnan(scores), axis=1)
    is_attended = n_seen > 0
    x = x[is_attended]
    scores = scores[is_attended]
    n_seen = n_seen[is_attended]

    means = np.nanmean(scores, axis=1)
    df = np.where(n_seen > 1, n_seen - 1, np.nan)
    variances = np.nansum(np.square(scores.T - means), axis=0) / df
    half_widths = stdtrit(df, 0.975) * np.sqrt(variances / n_seen)
    ax.errorbar(x, means, half_widths, linewidth=2, elinewidth=1.2, capsize=3, zorder=3, **style)


def _label_visits(ax: "Axes", x: NDArray, visit_names: list[Any], is_to_scale: bool) -> None:
    """Put ticks at the visits. Numeric times that are many or crowded keep Matplotlib's ticks."""
    step = math.ceil(len(x) / _MOST_TICKS)
    has_room = step == 1 and np.diff(x).min() > np.ptp(x) / 16
    if is_to_scale and not has_room:
        return
    labels = shortened(visit_names, _NAME_WIDTH)[::step]
    slant: dict[str, Any] = {}
    if len("".join(labels)) > _MOST_LEVEL_CHARACTERS:
        slant = {"rotation": 30, "ha": "right"}
    ax.set_xticks(x[::step], labels, parse_math=False, **slant)
