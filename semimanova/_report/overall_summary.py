"""The summary of the overall test."""

from typing import Any

import numpy as np

from .._base.messages import USUAL_LEVEL
from .summary import Summary, listed, permutations_in_words, rows_of_moves

Result = Any  # a MANOVAResult, which imports this module
KINDS_OF_DIFFERENCE = {
    "profile": "a different composition",
    "magnitude": "shifts in abundance where features are present",
    "richness": "more or fewer features present",
    "level": "larger or smaller values overall",
    "spread": "more or less variable values",
    "outlyingness": "outlying samples, as from more spread or changed correlations",
    "peak": "a change in one feature, or in a few",
    "overall": "shifts in several columns",
    "column": "a shift in one column, or in a few",
    "missing": "more or fewer missing values",
    "rare": "new or rare categories",
    "shape": "a column's spread, tails or repeated values",
    "relation": "a column that no longer follows the others",
    "relations": "columns that no longer go together",
}


def statistic_label(result: Result) -> str:
    """Name the statistic in words, as in "likelihood ratio" or "omnibus statistic"."""
    name = result.statistic_name
    if result.metric is not None:
        return "pseudo-F"
    return name.replace("_", " ") if "_" in name else f"{name} statistic"


def summary_of_test(result: Result) -> Summary:
    if result.metric is not None:
        return Summary(f"PERMANOVA on {result.metric} distances", _rows(result), result.notes)
    return Summary(f"Semicontinuous MANOVA, {statistic_label(result)}", _rows(result), result.notes)


def _rows(result: Result) -> list[tuple[str, str]]:
    """List the summary's rows in order, each as a label and a text."""
    rows = [("p-value", f"{result.pvalue:.4g} ({_source_of_pvalue(result)})")]
    if result.leading_component:
        rows.append(("difference", _kind_of_difference(result)))
    if result.r_squared is None:
        rows.append(("statistic", f"{result.statistic:.6g}"))
    else:
        rows.append(("pseudo-F", f"{result.statistic:.6g}"))
        rows.append(("R-squared", f"{result.r_squared:.4f}"))

    if result.group_sizes:
        groups = listed(f"{name} ({size})" for name, size in result.group_sizes.items())
        rows.append(("groups", groups))
    else:
        rows.append(("y", f"continuous ({result.n_samples} samples)"))
    if result.covariates:
        rows.append(("adjusted for", ", ".join(result.covariates)))
    if result.covariate_forms:
        forms = zip(result.covariates, result.covariate_forms, strict=True)
        rows.append(("entered as", "; ".join(f"{name}: {form}" for name, form in forms)))
    rows += rows_of_moves(result)

    if not result.n_features:
        return rows
    if result.penalty is None:
        rows.append(("features", str(result.n_features)))
    else:
        kept = f"{result.n_features}, of which {result.n_features_kept} in the Gaussian part"
        rows.append(("features", kept))
        grouped = _penalty_in_words(result.penalty)
        null = _penalty_in_words(result.null_penalty)
        rows.append(("penalties", f"{grouped} grouped, {null} null"))

    effects = ", ".join(f"{name} {share:.3f}" for name, share in result.effect_size.items())
    rows.append(("effect size", effects))
    for name, component in result.components.items():
        rows.append((name, f"p = {component.pvalue:.4g} (statistic {component.statistic:.4g})"))

    assumption = result.presence_assumption
    if assumption is not None:
        pvalue = f"= {assumption.pvalue:.4g}" if assumption.pvalue > 1e-16 else "< 1e-16"
        detail = f"chi-square {assumption.statistic:.4g}, df {assumption.df}"
        rows.append(("assumption", f"p {pvalue} for equally likely presence patterns ({detail})"))
    return rows


def _source_of_pvalue(result: Result) -> str:
    if result.method == "asymptotic":
        return f"asymptotic chi-square, df {result.df}"
    prefix = ""
    if result.approximate:
        prefix += "approximate; "
    if result.stopped_early:
        prefix += "stopped after "
    return permutations_in_words(result, prefix)


def _kind_of_difference(result: Result) -> str:
    component = result.leading_component
    kind = f"{KINDS_OF_DIFFERENCE[component]} ({component} component)"
    if result.pvalue <= USUAL_LEVEL:
        return kind
    return f"not significant at {USUAL_LEVEL}; most evidence for {kind}"


def _penalty_in_words(penalty: float | tuple[float, ...] | None) -> str:
    """Write one penalty, or the range of the features' penalties."""
    penalties = np.asarray(penalty)
    if penalties.ndim == 0:
        return f"{penalty:.4g}"
    return f"{penalties.min():.4g} to {penalties.max():.4g}"
