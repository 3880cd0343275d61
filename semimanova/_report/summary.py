"""A result as text and as a notebook table. ASCII wording, so that any console can print it."""

import textwrap
from collections.abc import Iterable, Mapping
from html import escape
from typing import Any, NamedTuple

_GROUPS_SHOWN = 8
LINE_WIDTH = 88
LEFT = 'style="text-align: left"'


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


def rows_by_group(label: str, texts: Mapping[str, str]) -> list[tuple[str, str]]:
    """A row for each of the first groups, under one label."""
    lines = [f"{text} in {name}" for name, text in texts.items()]
    if len(lines) > _GROUPS_SHOWN:
        lines[_GROUPS_SHOWN:] = [f"and {len(lines) - _GROUPS_SHOWN} more groups"]
    return [(label * (place == 0), line) for place, line in enumerate(lines)]


def listed(items: Iterable[Any]) -> str:
    shown = list(map(str, items))
    if len(shown) > _GROUPS_SHOWN:
        shown[_GROUPS_SHOWN:] = [f"and {len(shown) - _GROUPS_SHOWN} more"]
    return ", ".join(shown)


def permutations_in_words(result: Any, prefix: str = "") -> str:
    if result.exact:
        return (
            f"exact, all {result.n_permutations} permutations; smallest possible p = "
            f"{result.min_pvalue:.3g}"
        )
    drawn = f"{prefix}{result.n_permutations} permutations"
    return f"{drawn}, Monte Carlo error {result.monte_carlo_error:.2g}"


def rows_of_moves(result: Any) -> list[tuple[str, str]]:
    """How strata and clusters restrict the relabellings, if they do."""
    design = {"within {} strata": result.n_strata, "as {} whole clusters": result.n_clusters}
    moves = ", ".join(text.format(count) for text, count in design.items() if count is not None)
    return [("permuted", moves)] if moves else []
