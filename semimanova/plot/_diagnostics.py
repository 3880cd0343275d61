"""How a test came to its result: the null distribution, and the choice of the penalty."""

from typing import TYPE_CHECKING

import numpy as np

from .._base.numerics import usual_float_errors
from .._manova import PermutationMANOVA
from .._report.overall_summary import statistic_label
from .._results import MANOVAResult
from .._selector import PenaltySelector
from ._style import COLOURS, new_axes

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from ._style import DrawnAxes

_WIDEST_RANGE = 1e4


@usual_float_errors()
def null_distribution(
    result: MANOVAResult | PermutationMANOVA, ax: "Axes | None" = None
) -> "DrawnAxes":
    """Plot the statistic's distribution over permutations, with the observed value.

    Parameters
    ----------
    result : MANOVAResult or PermutationMANOVA
        A permutation test's result, or the fitted test.
    ax : matplotlib.axes.Axes, default=None
        Where to draw; a new figure by default.

    Returns
    -------
    matplotlib.axes.Axes
        The Axes drawn on.

    Examples
    --------
    >>> from semimanova import PermutationMANOVA, datasets, plot
    >>> X, y = datasets.make_semicontinuous((15, 15), 40, random_state=0)
    >>> result = PermutationMANOVA(statistic="omnibus", random_state=0).test(X, y)
    >>> ax = plot.null_distribution(result)
    """
    if isinstance(result, PermutationMANOVA):
        result = result.test()
    if not isinstance(result, MANOVAResult):
        raise TypeError(
            f"result must come from PermutationMANOVA.test; got {type(result).__name__}."
        )
    if result.method == "asymptotic":
        raise ValueError(
            'An asymptotic test has no permutations to plot. Use method="permutation".'
        )
    ax = new_axes(ax)
    values = result.null_distribution[np.isfinite(result.null_distribution)]
    label = f"{len(values)} {'possible permutations' if result.exact else 'permutations'}"
    if n_failed := result.n_permutations - len(values):
        label += f" ({n_failed} more not computable)"

    span, is_cut = np.append(values, result.statistic), False
    if result.penalty is None:  # no model, so a sum of reciprocals, with a very long tail
        ax.set_xscale("log")
        # A component's top row can lie so far out that all the rest would share one bar.
        if is_cut := span.max() > (edge := _WIDEST_RANGE * span.min()):
            span = span.clip(max=edge)
        bins = np.geomspace(span.min() / 1.05, span.max() * 1.05, 41)
    else:
        padding = max(np.ptp(span) / 80, 1e-6 * (1 + np.abs(span).max()))
        bins = np.linspace(span.min() - padding, span.max() + padding, 41)
    ax.hist(span[:-1], bins=bins.tolist(), color="0.7", edgecolor="white", label=label)
    observed = f"observed, p = {result.pvalue:.3g}"
    ax.axvline(span[-1], color="black", linestyle="--", label=observed)
    name = statistic_label(result).capitalize() + " (larger values at the right edge)" * bool(
        is_cut
    )
    ax.set(xlabel=name, ylabel="Count")
    ax.legend()
    return ax


@usual_float_errors()
def penalty_path(selector: PenaltySelector, ax: "Axes | None" = None) -> "DrawnAxes":
    """Plot the criterion against the penalty, marking the smallest usable penalty and the best.

    Parameters
    ----------
    selector : PenaltySelector
        A fitted selector, such as a default test's ``estimator_``.
    ax : matplotlib.axes.Axes, default=None
        Where to draw; a new figure by default.

    Returns
    -------
    matplotlib.axes.Axes
        The Axes drawn on.

    Examples
    --------
    >>> from semimanova import PenaltySelector, datasets, plot
    >>> X, y = datasets.make_semicontinuous((15, 15), 10, random_state=0)
    >>> ax = plot.penalty_path(PenaltySelector().fit(X, y))
    """
    if not isinstance(selector, PenaltySelector):
        raise TypeError(
            "selector must be a fitted PenaltySelector, such as a default test's estimator_; "
            f"got {type(selector).__name__}."
        )
    penalties, values = selector.criterion_path()
    ax = new_axes(ax)
    shown = [j for j in np.argsort(penalties) if np.isfinite(values[j])]
    marker = None if selector.penalties is None else "."
    ax.plot(penalties[shown], values[shown], color=COLOURS[0], marker=marker, label="criterion")
    bound = f"feasibility bound, {selector.min_penalty_:.3g}"
    ax.axvline(selector.min_penalty_, color="0.3", linestyle=":", label=bound)
    best, lowest = selector.best_penalty_, selector.best_criterion_
    if np.ndim(best):
        ax.axhline(
            lowest, color="black", linestyle="--", label="optimum with a penalty for each feature"
        )
    else:
        ax.plot(best, lowest, "o", color="black", label=f"optimum, {best:.3g}")
    # Where a sample holds every kept feature, the criterion has a pole at the bound.
    bottom = min(values[shown].min(), lowest)
    rise = max(values[shown[-1]], np.median(values[shown])) - bottom
    if values[shown].max() - bottom > 3 * rise > 0:
        ax.set_ylim(bottom - 0.1 * rise, bottom + 2 * rise)
    name = (
        "Negative held-out log-likelihood"
        if selector.criterion == "cv"
        else "Information criterion"
    )
    ax.set(xlabel="Penalty λ", ylabel=name)
    ax.legend()
    return ax
