"""The fold changes behind an interaction."""

from typing import TYPE_CHECKING

import numpy as np

from .._base.numerics import usual_float_errors
from .._features.experiments.result import InteractionResult
from .._input.parameters import check_integer
from ._features import draw_comparisons, feature_labels
from ._style import shortened
from ._tables import GROUP_WIDTH, FoldChanges

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from ._style import DrawnAxes


@usual_float_errors()
def interaction(
    result: InteractionResult, ax: "Axes | None" = None, *, top: int = 10
) -> "DrawnAxes":
    """Plot the fold changes at each level of the second factor, for the strongest interactions.

    Each fold change has its 95% confidence interval, with an arrow where that has no end. Each
    feature is labelled with the q-value of its interaction.

    Parameters
    ----------
    result : InteractionResult
        What :func:`~semimanova.interaction_test` returned.
    ax : matplotlib.axes.Axes, default=None
        Where to draw; a new figure by default.
    top : int, default=10
        How many features to show, from the largest statistic down.

    Returns
    -------
    matplotlib.axes.Axes
        The Axes drawn on.

    Examples
    --------
    >>> from semimanova import datasets, interaction_test, plot
    >>> X, cell = datasets.make_semicontinuous((8, 8, 8, 8), 40, random_state=0)
    >>> X[cell == 3, :4] *= 100
    >>> ax = plot.interaction(interaction_test(X, cell % 2, by=cell // 2, random_state=0), top=5)
    """
    if not isinstance(result, InteractionResult):
        raise TypeError(
            f"result must be what interaction_test returned; got a {type(result).__name__}. For "
            "the table of contrast_tests, use plot.features or plot.volcano."
        )
    check_integer("top", top, 1)
    rows = np.argsort(-result.features["statistic"], kind="stable")[:top]
    columns = {name: column[rows] for name, column in result.features.items()}

    # Each kind of column has every comparison at every level in turn.
    values, lows, highs = (
        np.array([column for name, column in columns.items() if name.startswith(kind)])
        for kind in ("log2_fold_change_", "ci_low_", "ci_high_")
    )
    levels = shortened(result.cell_sizes, GROUP_WIDTH)
    pairs = [name.replace("_vs_", " vs ") for name in result.comparisons]
    pairs = shortened(pairs, 2 * GROUP_WIDTH)
    if len(pairs) == 1:
        label = f"log₂ fold change, {pairs[0]}"
        series = [f"in {level}" for level in levels]
    else:
        label = "log₂ fold change"
        series = [f"{pair} in {level}" for pair in pairs for level in levels]
    fold_changes = FoldChanges(values, lows, highs, label, has_limits=True)
    return draw_comparisons(ax, fold_changes, series, feature_labels(columns))
