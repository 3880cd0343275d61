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

_NAME_WIDTH, _LABEL_WIDTH, _TITLE_WIDTH = 30, 32, 95
_BATCHES: dict[str, dict[str, Any]] = {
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
    shown = result.distributions[: min(top, np.count_nonzero(changes != "") or top)]
    names = shortened(result.columns["column"][: len(shown)], _NAME_WIDTH)
    titles = [
        textwrap.wrap(f"{name}: {change or 'no change stands out'}", _TITLE_WIDTH)
        for name, change in zip(names, changes, strict=False)
    ]
    n_lines = sum(map(len, titles)) + sum(len(own["labels"]) + 0.6 for own in shown)
    ax, line = new_axes(ax, (9.5, 1.1 + 0.3 * n_lines)), 0.0
    ticks: list[float] = []
    labels: list[str] = []
    for title, own in zip(titles, shown, strict=True):
        heading = {"size": 8.5, "weight": "bold", "va": "top", "parse_math": False}
        ax.text(0.005, line - 0.2, "\n".join(title), heading, transform=ax.get_yaxis_transform())
        places = line + len(title) + np.arange(len(own["labels"]))
        for offset, (batch, style) in zip((-0.2, 0.2), _BATCHES.items(), strict=True):
            shares = 100 * np.array(own[batch])
            bars = ax.barh(places + offset, shares, 0.4, label=batch * (not ticks), **style)
            ax.bar_label(bars, [f"{share:.3g}" for share in shares], padding=2, size=6.5)
        ticks, labels = [*ticks, *places], [*labels, *shortened(own["labels"], _LABEL_WIDTH)]
        line = places[-1] + 1.6
    ax.set_yticks(ticks, labels, parse_math=False, fontsize="small")
    ax.set(xlabel="Share of the batch's rows (%)", ylabel="Values", ylim=(line - 0.8, -0.4))
    ax.margins(x=0.08)
    ax.tick_params(left=False)
    ax.spines[["top", "right"]].set_visible(False)
    ax.legend(ncols=2, loc="lower center", bbox_to_anchor=(0.5, 1), frameon=False)
    return ax
