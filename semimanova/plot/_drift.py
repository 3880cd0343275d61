"""Two batches side by side, for the columns that changed most."""

import textwrap
from typing import TYPE_CHECKING, Any

import numpy as np

from .._base.numerics import usual_float_errors
from .._drift.result import DriftResult
from .._input.parameters import check_integer
from ._style import COLOURS, new_axes, shortened

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from ._style import DrawnAxes

# In characters.
_NAME_WIDTH = 30
_BIN_LABEL_WIDTH = 32
_HEADING_WIDTH = 95

_BATCH_STYLES: dict[str, dict[str, Any]] = {
    "reference": {"color": "0.75"},
    "new": {"color": COLOURS[1], "hatch": "////", "edgecolor": "white", "linewidth": 0},
}


@usual_float_errors()
def drift(result: DriftResult, ax: "Axes | None" = None, *, top: int = 4) -> "DrawnAxes":
    """Plot the reference beside the new batch, for each of the columns that changed most.

    Each column's values are cut into a few bins, and each bar is the percentage of a batch's rows
    in one bin. A column that only lost its relation to the others looks the same in both batches,
    and its heading says what happened.

    Parameters
    ----------
    result : DriftResult
        What :func:`~semimanova.drift_test` returned, or one that was restored from JSON.
    ax : matplotlib.axes.Axes, default=None
        Where to draw; a new figure by default.
    top : int, default=4
        The most columns to draw, of the twelve that a result holds. Only columns that are broken or
        changed significantly are drawn. If there are none, those that changed most are drawn.

    Returns
    -------
    matplotlib.axes.Axes
        The Axes drawn on.

    Examples
    --------
    >>> from semimanova import datasets, drift_test, plot
    >>> X, _ = datasets.make_semicontinuous([300], 10, random_state=0)
    >>> X[200:, 3] *= 10
    >>> ax = plot.drift(drift_test(X[:200], X[200:]))
    """
    check_integer("top", top, 1)
    if not isinstance(result, DriftResult):
        raise TypeError(
            f"result must be a DriftResult; got {type(result).__name__}. Pass what drift_test "
            "returns, or the .result of a failure of assert_no_drift."
        )
    changes = result.columns["change"]
    n_changed = int(np.count_nonzero(changes != ""))
    n_shown = min(top, n_changed) if n_changed else top
    distributions = result.distributions[:n_shown]
    names = shortened(result.columns["column"][: len(distributions)], _NAME_WIDTH)
    headings = [
        textwrap.wrap(f"{name}: {change or 'no change stands out'}", _HEADING_WIDTH)
        for name, change in zip(names, changes, strict=False)
    ]

    # The y axis counts lines from the top: a heading's lines, a line for each bin, then a gap.
    n_heading_lines = sum(map(len, headings))
    n_bin_lines = sum(len(distribution["labels"]) + 0.6 for distribution in distributions)
    ax = new_axes(ax, (9.5, 1.1 + 0.3 * (n_heading_lines + n_bin_lines)))
    line = 0.0
    ticks: list[float] = []
    tick_labels: list[str] = []
    for heading, distribution in zip(headings, distributions, strict=True):
        font = {"size": 8.5, "weight": "bold", "va": "top", "parse_math": False}
        ax.text(0.005, line - 0.2, "\n".join(heading), font, transform=ax.get_yaxis_transform())
        bin_lines = line + len(heading) + np.arange(len(distribution["labels"]))
        for offset, (batch, style) in zip((-0.2, 0.2), _BATCH_STYLES.items(), strict=True):
            percentages = 100 * np.array(distribution[batch])
            legend_label = "" if ticks else batch  # only the first column's bars enter the legend
            bars = ax.barh(bin_lines + offset, percentages, 0.4, label=legend_label, **style)
            ax.bar_label(bars, [f"{percent:.3g}" for percent in percentages], padding=2, size=6.5)
        ticks.extend(bin_lines)
        tick_labels.extend(shortened(distribution["labels"], _BIN_LABEL_WIDTH))
        line = bin_lines[-1] + 1.6

    ax.set_yticks(ticks, tick_labels, parse_math=False, fontsize="small")
    ax.set(xlabel="Share of the batch's rows (%)", ylabel="Values", ylim=(line - 0.8, -0.4))
    ax.margins(x=0.08)
    ax.tick_params(left=False)
    ax.spines[["top", "right"]].set_visible(False)
    ax.legend(ncols=2, loc="lower center", bbox_to_anchor=(0.5, 1), frameon=False)
    return ax
