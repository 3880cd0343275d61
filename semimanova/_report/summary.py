"""A result as text and as a notebook table. ASCII wording, so that any console can print it."""

import textwrap
from collections.abc import Iterable, Mapping
from html import escape
from typing import Any, NamedTuple

_GROUPS_SHOWN = 8
LINE_WIDTH = 88
LEFT = 'style="text-align: left"'


class Summary(NamedTuple):
    """A title, rows that each hold a label and a text, and the result's notes."""

    title: str
    rows: list[tuple[str, str]]
    notes: tuple[str, ...]

    def as_text(self) -> str:
        width = max(len(label) for label, _ in self.rows)
        lines = [f"  {label:<{width}}  {text}" for label, text in self.rows]
        return "\n".join([self.title, *lines, *notes_as_lines(self.notes)])

    def as_html(self) -> str:
        rows = self.rows + [("note", note) for note in self.notes]
        body = "".join(
            f"<tr><th {LEFT}>{literal(label)}</th><td {LEFT}>{literal(text)}</td></tr>"
            for label, text in rows
        )
        caption = f"<caption {LEFT}><b>{escape(self.title)}</b></caption>"
        return f'<table style="max-width: 48em">{caption}{body}</table>'


def notes_as_lines(notes: Iterable[str]) -> list[str]:
    return [textwrap.fill(f"Note: {note}", LINE_WIDTH, subsequent_indent="  ") for note in notes]


def literal(text: str) -> str:
    """Escape text for HTML, and for notebooks, which typeset what is between two dollar signs."""
    return escape(text).replace("$", "<span>$</span>")


def rows_by_group(label: str, texts: Mapping[str, str]) -> list[tuple[str, str]]:
    """Make a row for each of the first groups. Only the first row shows the label."""
    lines = [f"{text} in {name}" for name, text in texts.items()]
    if len(lines) > _GROUPS_SHOWN:
        lines[_GROUPS_SHOWN:] = [f"and {len(lines) - _GROUPS_SHOWN} more groups"]
    return [(label if index == 0 else "", line) for index, line in enumerate(lines)]


def listed(items: Iterable[Any]) -> str:
    """Join the first few items with commas, and count the rest."""
    shown = list(map(str, items))
    if len(shown) > _GROUPS_SHOWN:
        shown[_GROUPS_SHOWN:] = [f"and {len(shown) - _GROUPS_SHOWN} more"]
    return ", ".join(shown)


def permutations_in_words(result: Any, prefix: str = "") -> str:
    """Say how many permutations gave the p-value, and how precise it is."""
    if result.exact:
        return (
            f"exact, all {result.n_permutations} permutations; smallest possible p = "
            f"{result.min_pvalue:.3g}"
        )
    drawn = f"{prefix}{result.n_permutations} permutations"
    return f"{drawn}, Monte Carlo error {result.monte_carlo_error:.2g}"


def rows_of_moves(result: Any) -> list[tuple[str, str]]:
    """Make the row that says how strata and clusters restrict the permutations, if they do."""
    restrictions = []
    if result.n_strata is not None:
        restrictions.append(f"within {result.n_strata} strata")
    if result.n_clusters is not None:
        restrictions.append(f"as {result.n_clusters} whole clusters")
    if not restrictions:
        return []
    return [("permuted", ", ".join(restrictions))]
