"""A table of results as text and for a notebook."""

import textwrap
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._base.messages import USUAL_LEVEL, plain
from .summary import LEFT, LINE_WIDTH, literal, notes_as_lines

Columns = Mapping[str, NDArray]

_MOST_ROWS_IN_FULL = 20
_ROWS_OF_A_LONG_TABLE = 10
_MOST_COLUMNS = 30
# In characters.
_CELL_WIDTH = 40
_TABLE_WIDTH = 100
_COLUMN_GAP = "  "
# The first of these columns that a table has decides which rows are findings.
_EVIDENCE = ("qvalue", "adjusted_pvalue", "pvalue")
# A line of text has room for few columns. After the rows' names, it prefers these, in this order.
_PREFERRED_PREFIXES = (
    "group_",
    "pvalue",
    "qvalue",
    "log2_fold_change",
    "ci_",
    "adjusted_pvalue",
    "r_squared",
    "change",
)


def table_as_text(columns: Columns, notes: tuple[str, ...]) -> str:
    """Print the columns that fit in a line, then the names of the others, then the notes."""
    rows, caption = _rows_to_show(columns)
    cells = {}
    for name, column in columns.items():
        body = [_truncated(_cell(value)) for value in column[rows]]
        cells[name] = [str(name), *body]
    widths = {name: max(map(len, texts)) for name, texts in cells.items()}

    by_priority = sorted(columns, key=lambda name: _priority(name, columns))
    gap = len(_COLUMN_GAP)
    right_edges = np.cumsum([widths[name] + gap for name in by_priority]) - gap
    n_fitting = int(np.count_nonzero(right_edges <= _TABLE_WIDTH))
    shown = by_priority[: max(n_fitting, 1)]

    aligned = []
    for name, texts in cells.items():
        if name in shown:
            justify = str.ljust if _is_text(columns[name]) else str.rjust
            aligned.append([justify(text, widths[name]) for text in texts])

    lines = _rises_and_falls(columns) + ([caption] if caption else [])
    lines += [_COLUMN_GAP.join(row).rstrip() for row in zip(*aligned, strict=True)]
    hidden = [name for name in columns if name not in shown]
    if hidden:
        lines.append(textwrap.fill(_other_columns(hidden), LINE_WIDTH, subsequent_indent="  "))
    return "\n".join(lines + notes_as_lines(notes))


def table_as_html(columns: Columns, notes: tuple[str, ...]) -> str:
    """Show the preferred columns as an HTML table, then the names of the others, then the notes."""
    rows, caption = _rows_to_show(columns)
    preferred = sorted(columns, key=lambda name: _priority(name, columns))[:_MOST_COLUMNS]
    shown = [name for name in columns if name in preferred]
    hidden = [name for name in columns if name not in preferred]
    styles = [f" {LEFT}" if _is_text(columns[name]) else "" for name in shown]

    def html_row(tag: str, texts: list[str]) -> str:
        cells = "".join(
            f"<{tag}{style}>{literal(text)}</{tag}>"
            for style, text in zip(styles, texts, strict=True)
        )
        return f"<tr>{cells}</tr>"

    title = f"<caption {LEFT}>{literal(caption)}</caption>" if caption else ""
    head = html_row("th", [str(name) for name in shown])
    body = "".join(html_row("td", [_cell(columns[name][row]) for name in shown]) for row in rows)
    remarks = [_other_columns(hidden)] if hidden else []
    remarks += [f"Note: {note}" for note in notes]
    footer = "".join(f"<p>{literal(remark)}</p>" for remark in remarks)
    summary = "".join(f"{literal(line)}<br>" for line in _rises_and_falls(columns))
    table = f"<table>{title}<thead>{head}</thead><tbody>{body}</tbody></table>"
    return f"<div>{summary}{table}{footer}</div>"


def _rises_and_falls(columns: Columns) -> list[str]:
    """Count each comparison's findings, if the columns are those of ``contrast_tests``."""
    if not {"group", "reference", "log2_fold_change", "qvalue"} <= columns.keys():
        return []
    naming = [columns[name].tolist() for name in ("group", "reference", "by") if name in columns]
    is_found = columns["qvalue"] <= USUAL_LEVEL
    signs = np.sign(columns["log2_fold_change"]) * is_found
    signs_of: dict[tuple, list[float]] = {}
    for *key, sign in zip(*naming, signs.tolist(), strict=True):
        signs_of.setdefault(tuple(key), []).append(sign)

    lines = [f"Features with qvalue <= {USUAL_LEVEL}:"]
    for (group, reference, *level), found in list(signs_of.items())[:_MOST_ROWS_IN_FULL]:
        name = f"{_cell(group)} vs {_cell(reference)}"
        if level:
            name += f" in {_cell(level[0])}"
        lines.append(f"  {name}: {found.count(1):,} higher, {found.count(-1):,} lower")
    if len(signs_of) > _MOST_ROWS_IN_FULL:
        lines.append(f"  and {len(signs_of) - _MOST_ROWS_IN_FULL:,} more comparisons")
    return lines


def _rows_to_show(columns: Columns) -> tuple[NDArray, str]:
    """Choose all rows of a short table, or else the strongest with a caption that says so."""
    first_column = next(iter(columns.values()))
    n_rows = len(first_column)
    if n_rows <= _MOST_ROWS_IN_FULL:
        return np.arange(n_rows), ""
    evidence = [name for name in _EVIDENCE if name in columns]
    if not evidence:
        caption = f"The first {_ROWS_OF_A_LONG_TABLE} of {n_rows:,} rows"
        return np.arange(_ROWS_OF_A_LONG_TABLE), caption

    # Pairs of groups have statistics of different scales, so those only break ties.
    statistics = columns.get("statistic", np.zeros(n_rows))
    keys = [-statistics, *(columns[name] for name in reversed(evidence))]
    n_found = np.count_nonzero(columns[evidence[0]] <= USUAL_LEVEL)
    strongest = np.lexsort(keys)[:_ROWS_OF_A_LONG_TABLE]  # by the last key first
    caption = (
        f"The {_ROWS_OF_A_LONG_TABLE} strongest of {n_rows:,} rows, of which {n_found:,} have "
        f"{evidence[0]} <= {USUAL_LEVEL}"
    )
    return strongest, caption


def _priority(name: Any, columns: Columns) -> int:
    """Rank a column for display, the lowest first. Those that name the rows lead."""
    if name == next(iter(columns)) or name in ("reference", "by", "feature"):
        return -1
    last_rank = len(_PREFERRED_PREFIXES)
    is_standard_error = str(name).startswith("log2_fold_change_se")
    if is_standard_error and any(str(other).startswith("ci_") for other in columns):
        return last_rank  # the confidence limits say more
    for rank, prefix in enumerate(_PREFERRED_PREFIXES):
        if str(name).startswith(prefix):
            return rank
    return last_rank


def _other_columns(names: list[Any]) -> str:
    text = "Other columns: " + ", ".join(map(str, names[:_MOST_COLUMNS]))
    if len(names) > _MOST_COLUMNS:
        text += f" and {len(names) - _MOST_COLUMNS:,} more"
    return text


def _is_text(column: NDArray) -> bool:
    return column.dtype.kind not in "iuf"


def _cell(value: Any) -> str:
    """Write a value on one line, a float with four significant digits."""
    value = plain(value)
    if isinstance(value, float):
        return f"{value:.4g}"
    return " ".join(str(value).splitlines())


def _truncated(text: str) -> str:
    """Cut out the middle: a lineage says most at its end, and a group of proteins at its start."""
    if len(text) <= _CELL_WIDTH:
        return text
    half = (_CELL_WIDTH - len("...")) // 2
    return f"{text[:half]}...{text[-half - 1 :]}"
