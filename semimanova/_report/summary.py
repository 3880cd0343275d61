"""A result as text and as a notebook table. ASCII wording, so that any console can print it."""

import textwrap
from html import escape
from typing import Any

import numpy as np

from .._messages import USUAL_LEVEL

Result = Any  # a MANOVAResult, which imports this module
_GROUPS_SHOWN = 8
KINDS_OF_DIFFERENCE = {
    "profile": "a different composition",
    "magnitude": "shifts among the present values",
    "richness": "more or fewer features present",
    "level": "larger or smaller values overall",
    "spread": "more or less variable values",
    "outlyingness": "unusual samples, as from more spread or broken correlations",
    "peak": "a change in one feature, or in a few",
}


def statistic_label(result: Result) -> str:
    name = result.statistic_name
    return name.replace("_", " ") if "_" in name else f"{name} statistic"


def as_text(result: Result) -> str:
    rows = _rows(result)
    width = max(len(name) for name, _ in rows)
    lines = [_title(result), *(f"  {name:<{width}}  {value}" for name, value in rows)]
    lines += [textwrap.fill(f"Note: {note}", 88, subsequent_indent="  ") for note in result.notes]
    return "\n".join(lines)


def as_html(result: Result) -> str:
    left = 'style="text-align: left"'
    cells = [
        f"<tr><th {left}>{_literal(name)}</th><td {left}>{_literal(value)}</td></tr>"
        for name, value in _rows(result) + [("note", note) for note in result.notes]
    ]
    caption = f"<caption {left}><b>{escape(_title(result))}</b></caption>"
    return f'<table style="max-width: 48em">{caption}{"".join(cells)}</table>'


def _literal(text: str) -> str:
    """Safe from HTML, and from notebooks, which typeset text between two dollar signs."""
    return escape(text).replace("$", "<span>$</span>")


def _title(result: Result) -> str:
    return f"Semicontinuous MANOVA, {statistic_label(result)}"


def _rows(result: Result) -> list[tuple[str, str]]:
    groups = [f"{name} ({size})" for name, size in result.group_sizes.items()]
    if len(groups) > _GROUPS_SHOWN:
        groups[_GROUPS_SHOWN:] = [f"and {len(groups) - _GROUPS_SHOWN} more"]
    design = {"within {} strata": result.n_strata, "in {} clusters": result.n_clusters}
    moves = ", ".join(text.format(count) for text, count in design.items() if count is not None)
    effects = ", ".join(f"{name} {share:.3f}" for name, share in result.effect_size.items())

    rows = [
        ("p-value", f"{result.pvalue:.4g} ({_source(result)})"),
        ("statistic", f"{result.statistic:.6g}"),
        ("groups", ", ".join(groups))
        if groups
        else ("y", f"continuous ({result.n_samples} samples)"),
    ]
    if lead := result.leading_component:
        kind = f"{KINDS_OF_DIFFERENCE[lead]} ({lead} leads)"
        rows.insert(
            1,
            (
                "difference",
                kind
                if result.pvalue <= USUAL_LEVEL
                else f"none shown at {USUAL_LEVEL}; nearest is {kind}",
            ),
        )
    if result.covariates:
        rows.append(("adjusted for", ", ".join(result.covariates)))
    if result.covariate_forms:
        forms = zip(result.covariates, result.covariate_forms, strict=True)
        rows.append(("entered as", "; ".join(f"{name}: {form}" for name, form in forms)))
    if moves:
        rows.append(("labels move", moves))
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
    if result.exact:
        return f"exact, all {result.n_permutations} partitions; at least {result.min_pvalue:.3g}"
    drawn = f"{'stopped after ' * result.stopped_early}{result.n_permutations} permutations"
    drawn = f"{'approximate; ' * result.approximate}{drawn}"
    return f"{drawn}, Monte Carlo error {result.monte_carlo_error:.2g}"


def _penalty(penalty: float | tuple[float, ...] | None) -> str:
    values = np.asarray(penalty)
    return f"{values.min():.4g} to {values.max():.4g}" if values.ndim else f"{penalty:.4g}"
