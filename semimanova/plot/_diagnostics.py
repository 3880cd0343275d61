"""How a test came to its result: the null distribution, and the choice of the penalty."""

from typing import TYPE_CHECKING, cast

import numpy as np

from .._base.numerics import usual_float_errors
from .._manova import PermutationMANOVA
from .._report.overall_summary import statistic_label
from .._results import MANOVAResult
from .._selector import PenaltySelector, final_model, is_shrunk
from ._style import COLOURS, new_axes

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from ._style import DrawnAxes

_N_BINS = 40
_WIDEST_RATIO = 1e4  # of the largest to the smallest statistic on a log scale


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
    null = result.null_distribution[np.isfinite(result.null_distribution)]
    null_label = f"{len(null)} {'possible permutations' if result.exact else 'permutations'}"
    n_failed = result.n_permutations - len(null)
    if n_failed:
        null_label += f" ({n_failed} more not computable)"

    statistics = np.append(null, result.statistic)  # the observed one is last
    xlabel = statistic_label(result).capitalize()
    if result.penalty is None:  # no model, so a sum of reciprocals, with a very long tail
        ax.set_xscale("log")
        # A component's top row can lie so far out that all the rest would share one bar.
        edge = _WIDEST_RATIO * statistics.min()
        if statistics.max() > edge:
            statistics = statistics.clip(max=edge)
            xlabel += " (larger values at the right edge)"
        bins = np.geomspace(statistics.min() / 1.05, statistics.max() * 1.05, _N_BINS + 1)
    else:
        half_a_bin = np.ptp(statistics) / (2 * _N_BINS)
        padding = max(half_a_bin, 1e-6 * (1 + np.abs(statistics).max()))
        bins = np.linspace(statistics.min() - padding, statistics.max() + padding, _N_BINS + 1)

    ax.hist(statistics[:-1], bins=bins.tolist(), color="0.7", edgecolor="white", label=null_label)
    observed_label = f"observed, p = {result.pvalue:.3g}"
    ax.axvline(statistics[-1], color="black", linestyle="--", label=observed_label)
    ax.set(xlabel=xlabel, ylabel="Count")
    ax.legend()
    return ax


@usual_float_errors()
def penalty_path(selector: PenaltySelector, ax: "Axes | None" = None) -> "DrawnAxes":
    """Plot the criterion against the penalty, marking the smallest usable penalty and the best.

    Parameters
    ----------
    selector : PenaltySelector
        A fitted selector, such as a default test's ``estimator_``, or a pipeline that ends in one.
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
    if isinstance(final_model(selector), PenaltySelector):
        selector = cast(PenaltySelector, final_model(selector))
    else:
        raise TypeError(
            "selector must be a fitted PenaltySelector, such as a default test's estimator_; "
            f"got {type(selector).__name__}."
        )
    penalties, criteria = selector.criterion_path()
    shown = [index for index in np.argsort(penalties) if np.isfinite(criteria[index])]
    penalties = penalties[shown]
    criteria = criteria[shown]

    ax = new_axes(ax)
    marker = None if selector.penalties is None else "."
    ax.plot(penalties, criteria, color=COLOURS[0], marker=marker, label="criterion")
    if is_shrunk(selector):  # which has no bound, and tries powers of 2
        ax.set_xscale("log")
    else:
        bound_label = f"feasibility bound, {selector.min_penalty_:.3g}"
        ax.axvline(selector.min_penalty_, color="0.3", linestyle=":", label=bound_label)

    best_penalty = selector.best_penalty_
    best_criterion = selector.best_criterion_
    if np.ndim(best_penalty) > 0:
        best_label = "optimum with a penalty for each feature"
        ax.axhline(best_criterion, color="black", linestyle="--", label=best_label)
    else:
        best_label = f"optimum, {best_penalty:.3g}"
        ax.plot(best_penalty, best_criterion, "o", color="black", label=best_label)

    # Where a sample holds every kept feature, the criterion has a pole at the bound.
    bottom = min(criteria.min(), best_criterion)
    usual_rise = max(criteria[-1], np.median(criteria)) - bottom
    if usual_rise > 0 and criteria.max() - bottom > 3 * usual_rise:
        ax.set_ylim(bottom - 0.1 * usual_rise, bottom + 2 * usual_rise)

    if selector.criterion == "cv" or is_shrunk(selector):
        ylabel = "Negative held-out log-likelihood"
    else:
        ylabel = "Information criterion"
    ax.set(xlabel="Penalty λ", ylabel=ylabel)
    ax.legend()
    return ax
