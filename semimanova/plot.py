"""Plots of results. Each draws on an Axes and returns it, and none relies on colour alone."""

from collections.abc import Mapping
from itertools import cycle
from typing import TYPE_CHECKING, Any

import numpy as np

from ._manova import PermutationMANOVA
from ._optional import require
from ._report.summary import statistic_label
from ._results import MANOVAResult
from ._selector import PenaltySelector
from ._validation.parameters import check_integer

if TYPE_CHECKING:
    from matplotlib.axes import Axes

__all__ = ["features", "null_distribution", "penalty_path"]

# Okabe and Ito's palette, which stays distinct under the common colour deficiencies.
_COLOURS = ["#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000"]
_MARKERS = "os^DvPX<>*"
_FULL_MARKER_AREA = 90


def null_distribution(result: MANOVAResult | PermutationMANOVA, ax: "Axes | None" = None) -> "Axes":
    """Plot the statistic's distribution over relabellings, with the observed value.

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
    """
    if isinstance(result, PermutationMANOVA):
        result = result.test()
    if not isinstance(result, MANOVAResult):
        raise TypeError(
            f"result must come from PermutationMANOVA.test; got {type(result).__name__}."
        )
    if result.method == "asymptotic":
        raise ValueError(
            'An asymptotic test has no relabellings to plot. Use method="permutation".'
        )
    ax = _axes(ax)
    values = result.null_distribution[np.isfinite(result.null_distribution)]
    label = f"{len(values)} {'partitions' if result.exact else 'relabellings'}"
    if n_failed := result.n_permutations - len(values):
        label += f" ({n_failed} more not computable)"

    span = np.append(values, result.statistic)
    if result.statistic_name != "likelihood_ratio":  # a sum of reciprocals, with a very long tail
        ax.set_xscale("log")
        bins = np.geomspace(span.min() / 1.05, span.max() * 1.05, 41)
    else:
        padding = max(np.ptp(span) / 80, 1e-6 * (1 + np.abs(span).max()))
        bins = np.linspace(span.min() - padding, span.max() + padding, 41)
    ax.hist(values, bins=bins.tolist(), color="0.7", edgecolor="white", label=label)
    observed = f"observed, p = {result.pvalue:.3g}"
    ax.axvline(span[-1], color="black", linestyle="--", label=observed)
    ax.set(xlabel=statistic_label(result).capitalize(), ylabel="Count")
    ax.legend()
    return ax


def penalty_path(selector: PenaltySelector, ax: "Axes | None" = None) -> "Axes":
    """Plot the criterion against the penalty, with the feasibility bound and the optimum.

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
    """
    if not isinstance(selector, PenaltySelector):
        raise TypeError(
            "selector must be a fitted PenaltySelector, such as a default test's estimator_; "
            f"got {type(selector).__name__}."
        )
    penalties, values = selector.criterion_path()
    ax = _axes(ax)
    shown = [j for j in np.argsort(penalties) if np.isfinite(values[j])]
    marker = None if selector.penalties is None else "."
    ax.plot(penalties[shown], values[shown], color=_COLOURS[0], marker=marker, label="criterion")
    bound = f"feasibility bound, {selector.min_penalty_:.3g}"
    ax.axvline(selector.min_penalty_, color="0.3", linestyle=":", label=bound)
    best, lowest = selector.best_penalty_, selector.best_criterion_
    if np.ndim(best):
        ax.axhline(lowest, color="black", linestyle="--", label="optimum, one penalty a feature")
    else:
        ax.plot(best, lowest, "o", color="black", label=f"optimum, {best:.3g}")
    name = "Minus the held-out score" if selector.criterion == "cv" else "Information criterion"
    ax.set(xlabel="Penalty λ", ylabel=name)
    ax.legend()
    return ax


def features(table: Mapping[str, Any], ax: "Axes | None" = None, *, top: int = 10) -> "Axes":
    """Plot the top features by group: magnitude as position, and prevalence as marker area.

    Parameters
    ----------
    table : dict or DataFrame
        What :func:`~semimanova.feature_tests` returned, or some of its rows.
    ax : matplotlib.axes.Axes, default=None
        Where to draw; a new figure by default.
    top : int, default=10
        How many features to show, from the largest statistic down.

    Returns
    -------
    matplotlib.axes.Axes
        The Axes drawn on.
    """
    check_integer("top", top, 1)
    names = getattr(table, "columns", table if isinstance(table, Mapping) else ())
    columns = {str(name): np.asarray(table[name]) for name in names}
    groups = [
        name.removeprefix("prevalence_") for name in columns if name.startswith("prevalence_")
    ]
    needed = {"feature", "statistic", "adjusted_pvalue", *(f"mean_log_{g}" for g in groups)}
    if not groups or needed - set(columns) or not len(columns["feature"]):
        raise ValueError(
            "table must have the columns that feature_tests returns, and a row or more."
        )
    rows = np.argsort(-columns["statistic"], kind="stable")[:top]
    ax = _axes(ax, figsize=(8.5, 1.6 + len(rows) * max(0.35, 0.11 * len(groups))))
    line = require("matplotlib.lines", "plot").Line2D

    means = np.array([columns[f"mean_log_{group}"][rows] for group in groups], dtype=float)
    present = means[np.isfinite(means)] if np.isfinite(means).any() else np.zeros(1)
    span = np.ptp(present) or 1.0
    absent_at = present.min() - 0.15 * span
    offsets = np.linspace(-0.4, 0.4, len(groups) + 2)[1:-1]
    handles = []
    for group, mean, offset, colour, marker in zip(
        groups, means, offsets, cycle(_COLOURS), cycle(_MARKERS)
    ):
        heights, absent = np.arange(len(rows)) + offset, np.isnan(mean)
        area = _FULL_MARKER_AREA * columns[f"prevalence_{group}"][rows][~absent]
        ax.scatter(mean[~absent], heights[~absent], area, color=colour, marker=marker)
        ax.scatter(
            np.full(absent.sum(), absent_at),
            heights[absent],
            25,
            facecolors="none",
            edgecolors=colour,
            marker=marker,
        )
        handles.append(line([], [], color=colour, marker=marker, linestyle=""))
    labels = list(groups)
    for share in (1, 0.25, 0):
        size, fill = np.sqrt(_FULL_MARKER_AREA * share) or 5, "full" if share else "none"
        handles.append(line([], [], color="0.4", marker="o", linestyle="", ms=size, fillstyle=fill))
        labels.append(f"present in {share:.0%}" if share else "absent (at far left)")

    for row in range(0, len(rows), 2):
        ax.axhspan(row - 0.5, row + 0.5, color="0.95", zorder=0)
    ticks = [f"{columns['feature'][j]} (p = {columns['adjusted_pvalue'][j]:.2g})" for j in rows]
    ax.set_yticks(range(len(rows)), ticks, parse_math=False)
    if np.isnan(means).any():
        edge = present.min() - 0.08 * span
        ax.axvline(edge, color="0.5", linewidth=0.8)
        marks = [x for x in ax.get_xticks() if edge < x <= ax.get_xlim()[1]]
        ax.set_xticks([absent_at, *marks], ["absent", *(f"{x:g}" for x in marks)])
    ax.set(xlabel="Mean log where present", ylabel="Feature (adjusted p-value)")
    ax.set_ylim(len(rows) - 0.5, -0.5)
    # Labels are set afterwards, as a legend hides those that start with an underscore.
    legend = ax.legend(handles, [" "] * len(labels), loc="upper left", bbox_to_anchor=(1, 1))
    for text, label in zip(legend.get_texts(), labels, strict=True):
        text.set(text=label, parse_math=False)
    return ax


def _axes(ax: "Axes | None", figsize: tuple[float, float] = (6, 4)) -> "Axes":
    if ax is not None:
        return ax
    return require("matplotlib.pyplot", "plot").subplots(figsize=figsize, layout="constrained")[1]
