"""A result as text and as a notebook table. ASCII wording, so that any console can print it."""

import textwrap
from collections.abc import Iterable
from html import escape
from typing import Any, NamedTuple

import numpy as np

from .._messages import USUAL_LEVEL

Result = Any  # one of the results, which import this module
_GROUPS_SHOWN = 8
LINE_WIDTH = 88
LEFT = 'style="text-align: left"'
KINDS_OF_DIFFERENCE = {
    "profile": "a different composition",
    "magnitude": "shifts among the present values",
    "richness": "more or fewer features present",
    "level": "larger or smaller values overall",
    "spread": "more or less variable values",
    "outlyingness": "unusual samples, as from more spread or broken correlations",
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


class Summary(NamedTuple):
    title: str
    rows: list[tuple[str, str]]
    notes: tuple[str, ...]

    def as_text(self) -> str:
        width = max(len(name) for name, _ in self.rows)
        lines = [self.title, *(f"  {name:<{width}}  {value}" for name, value in self.rows)]
        return "\n".join(lines + notes_as_lines(self.notes))

    def as_html(self) -> str:
        cells = [
            f"<tr><th {LEFT}>{literal(name)}</th><td {LEFT}>{literal(value)}</td></tr>"
            for name, value in self.rows + [("note", note) for note in self.notes]
        ]
        caption = f"<caption {LEFT}><b>{escape(self.title)}</b></caption>"
        return f'<table style="max-width: 48em">{caption}{"".join(cells)}</table>'


def notes_as_lines(notes: Iterable[str]) -> list[str]:
    return [textwrap.fill(f"Note: {note}", LINE_WIDTH, subsequent_indent="  ") for note in notes]


def literal(text: str) -> str:
    """Safe from HTML, and from notebooks, which typeset text between two dollar signs."""
    return escape(text).replace("$", "<span>$</span>")


def summary_of_test(result: Result) -> Summary:
    return Summary(f"Semicontinuous MANOVA, {statistic_label(result)}", _rows(result), result.notes)


def summary_of_change(result: Result) -> Summary:
    question = (
        "Do the groups change differently?"
        if len(result.n_subjects) > 1
        else "Do the subjects change?"
    )
    visits = list(next(iter(result.n_subjects.values())))
    rows = [
        ("p-value", f"{result.pvalue:.4g} ({_permutations(result)})"),
        ("statistic", f"{result.statistic:.6g}"),
        ("visits", _listed(visits)),
    ]
    groups = list(result.n_subjects.items())
    rows += [
        ("subjects" * (k == 0), f"{_listed(of.values())} in {name}")
        for k, (name, of) in enumerate(groups[:_GROUPS_SHOWN])
    ]
    if len(groups) > _GROUPS_SHOWN:
        rows.append(("", f"and {len(groups) - _GROUPS_SHOWN} more groups"))
    if result.n_strata:
        rows.append(("labels move", f"within {result.n_strata} strata"))
    later = zip(visits[1:], result.visits["adjusted_pvalue"], strict=True)
    adjusted = _listed(f"{pvalue:.3g} at {visit}" for visit, pvalue in later)
    rows.append(("by visit", f"adjusted p against {visits[0]}: {adjusted}"))
    n_found = np.count_nonzero(result.features["qvalue"] <= USUAL_LEVEL)
    rows.append(
        ("features", f"{len(result.features['qvalue'])}, of which {n_found} at q <= {USUAL_LEVEL}")
    )
    if result.arrivals_pvalue is not None:
        named = f" ({_listed(result.arrivals)})" if result.arrivals else ""
        rows.append(("arrivals", f"p = {result.arrivals_pvalue:.4g}{named}"))
    return Summary(question, rows, result.notes)


def _listed(items: Iterable[Any]) -> str:
    shown = list(map(str, items))
    if len(shown) > _GROUPS_SHOWN:
        shown[_GROUPS_SHOWN:] = [f"and {len(shown) - _GROUPS_SHOWN} more"]
    return ", ".join(shown)


def _rows(result: Result) -> list[tuple[str, str]]:
    groups = _listed(f"{name} ({size})" for name, size in result.group_sizes.items())
    design = {"within {} strata": result.n_strata, "in {} clusters": result.n_clusters}
    moves = ", ".join(text.format(count) for text, count in design.items() if count is not None)
    effects = ", ".join(f"{name} {share:.3f}" for name, share in result.effect_size.items())

    rows = [
        ("p-value", f"{result.pvalue:.4g} ({_source(result)})"),
        ("statistic", f"{result.statistic:.6g}"),
        ("groups", groups) if groups else ("y", f"continuous ({result.n_samples} samples)"),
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
    return _permutations(
        result, "approximate; " * result.approximate + "stopped after " * result.stopped_early
    )


def _permutations(result: Result, prefix: str = "") -> str:
    if result.exact:
        return f"exact, all {result.n_permutations} partitions; at least {result.min_pvalue:.3g}"
    drawn = f"{prefix}{result.n_permutations} permutations"
    return f"{drawn}, Monte Carlo error {result.monte_carlo_error:.2g}"


def _penalty(penalty: float | tuple[float, ...] | None) -> str:
    values = np.asarray(penalty)
    return f"{values.min():.4g} to {values.max():.4g}" if values.ndim else f"{penalty:.4g}"
