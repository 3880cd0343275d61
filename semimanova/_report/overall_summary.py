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
    name = result.statistic_name
    return name.replace("_", " ") if "_" in name else f"{name} statistic"


def summary_of_test(result: Result) -> Summary:
    return Summary(f"Semicontinuous MANOVA, {statistic_label(result)}", _rows(result), result.notes)


def _rows(result: Result) -> list[tuple[str, str]]:
    groups = listed(f"{name} ({size})" for name, size in result.group_sizes.items())
    effects = ", ".join(f"{name} {share:.3f}" for name, share in result.effect_size.items())

    rows = [
        ("p-value", f"{result.pvalue:.4g} ({_source(result)})"),
        ("statistic", f"{result.statistic:.6g}"),
        ("groups", groups) if groups else ("y", f"continuous ({result.n_samples} samples)"),
    ]
    if lead := result.leading_component:
        kind = f"{KINDS_OF_DIFFERENCE[lead]} ({lead} component)"
        rows.insert(
            1,
            (
                "difference",
                kind
                if result.pvalue <= USUAL_LEVEL
                else f"not significant at {USUAL_LEVEL}; most evidence for {kind}",
            ),
        )
    if result.covariates:
        rows.append(("adjusted for", ", ".join(result.covariates)))
    if result.covariate_forms:
        forms = zip(result.covariates, result.covariate_forms, strict=True)
        rows.append(("entered as", "; ".join(f"{name}: {form}" for name, form in forms)))
    rows += rows_of_moves(result)
    if result.penalty is None:
        rows.append(("features", str(result.n_features)))
    else:
        kept = f"{result.n_features}, of which {result.n_features_kept} in the Gaussian part"
        penalties = f"{_penalty(result.penalty)} grouped, {_penalty(result.null_penalty)} null"
        rows += [("features", kept), ("penalties", penalties)]
    rows.append(("effect size", effects))
    rows += [
        (name, f"p = {part.pvalue:.4g} (statistic {part.statistic:.4g})")
        for name, part in result.components.items()
    ]
    if (check := result.presence_assumption) is not None:
        pvalue = f"= {check.pvalue:.4g}" if check.pvalue > 1e-16 else "< 1e-16"
        detail = f"chi-square {check.statistic:.4g}, df {check.df}"
        rows.append(("assumption", f"p {pvalue} for equally likely presence patterns ({detail})"))
    return rows


def _source(result: Result) -> str:
    if result.method == "asymptotic":
        return f"asymptotic chi-square, df {result.df}"
    return permutations_in_words(
        result, "approximate; " * result.approximate + "stopped after " * result.stopped_early
    )


def _penalty(penalty: float | tuple[float, ...] | None) -> str:
    values = np.asarray(penalty)
    return f"{values.min():.4g} to {values.max():.4g}" if values.ndim else f"{penalty:.4g}"
