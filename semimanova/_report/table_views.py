"""A table of results as text and for a notebook."""

import textwrap
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._base.messages import USUAL_LEVEL, plain
from .summary import LEFT, LINE_WIDTH, literal, notes_as_lines

Columns = Mapping[str, NDArray]

_MOST_ROWS, _ROWS_OF_A_LONG_TABLE = 20, 10
_MOST_COLUMNS = 30
_NAME_WIDTH, _TABLE_WIDTH = 40, 100
# What decides a finding, in the order in which a table may have them.
_EVIDENCE = ("qvalue", "adjusted_pvalue", "pvalue")
# A line of text has room for few columns. After the rows' names, it gives those that start so.
_FIRST_IN_TEXT = (
    "group_",
    "pvalue",
    "qvalue",
    "log2_fold_change",
    "ci_",
    "adjusted_pvalue",
    "change",
)


def table_as_text(columns: Columns, notes: tuple[str, ...]) -> str:
    rows, caption = _rows_to_show(columns)
    cells = {
        name: [str(name), *(_cut(_cell(value)) for value in column[rows])]
        for name, column in columns.items()
    }
    widths = {name: max(map(len, own)) for name, own in cells.items()}
    by_priority = sorted(columns, key=lambda name: _priority(name, columns))
    ends = np.cumsum([widths[name] + 2 for name in by_priority]) - 2
    fitting = by_priority[: max(int(np.count_nonzero(ends <= _TABLE_WIDTH)), 1)]
    aligned = [
        [(str.ljust if _is_text(columns[name]) else str.rjust)(c, widths[name]) for c in own]
        for name, own in cells.items()
        if name in fitting
    ]
    lines = [caption] * bool(caption) + [
        "  ".join(row).rstrip() for row in zip(*aligned, strict=True)
    ]
    if others := [name for name in columns if name not in fitting]:
        lines.append(textwrap.fill(_other_columns(others), LINE_WIDTH, subsequent_indent="  "))
    return "\n".join(lines + notes_as_lines(notes))


def table_as_html(columns: Columns, notes: tuple[str, ...]) -> str:
    (rows, caption), names = _rows_to_show(columns), list(columns)
    shown = sorted(names, key=lambda name: _priority(name, columns))[:_MOST_COLUMNS]
    shown = [name for name in names if name in shown]

    def line(tag: str, texts: list[str]) -> str:
        styles = (f" {LEFT}" * _is_text(columns[name]) for name in shown)
        cells = (f"<{tag}{s}>{literal(t)}</{tag}>" for s, t in zip(styles, texts, strict=True))
        return f"<tr>{''.join(cells)}</tr>"

    body = "".join(line("td", [_cell(columns[name][row]) for name in shown]) for row in rows)
    remarks = [f"Note: {note}" for note in notes]
    if others := [name for name in names if name not in shown]:
        remarks.insert(0, _other_columns(others))
    return (
        f"<div><table>{f'<caption {LEFT}>{literal(caption)}</caption>' * bool(caption)}"
        f"<thead>{line('th', list(map(str, shown)))}</thead><tbody>{body}</tbody></table>"
        f"{''.join(f'<p>{literal(remark)}</p>' for remark in remarks)}</div>"
    )


def _rows_to_show(columns: Columns) -> tuple[NDArray, str]:
    """All of a short table in its own order, or else the strongest with a caption that says so."""
    n_rows = len(next(iter(columns.values())))
    if n_rows <= _MOST_ROWS:
        return np.arange(n_rows), ""
    if not (evidence := [name for name in _EVIDENCE if name in columns]):
        return np.arange(
            _ROWS_OF_A_LONG_TABLE
        ), f"The first {_ROWS_OF_A_LONG_TABLE} of {n_rows:,} rows"
    # Pairs of groups have statistics of different scales, so those only break ties.
    keys = [-columns.get("statistic", np.zeros(n_rows)), *(columns[k] for k in evidence[::-1])]
    n_found = np.count_nonzero(columns[evidence[0]] <= USUAL_LEVEL)
    return np.lexsort(keys)[:_ROWS_OF_A_LONG_TABLE], (
        f"The {_ROWS_OF_A_LONG_TABLE} strongest of {n_rows:,} rows, of which {n_found:,} have "
        f"{evidence[0]} <= {USUAL_LEVEL}"
    )


def _priority(name: Any, columns: Columns) -> int:
    if name == next(iter(columns)):
        return -1
    if str(name).startswith("log2_fold_change_se") and any(str(n)[:3] == "ci_" for n in columns):
        return len(_FIRST_IN_TEXT)  # the limits say more
    starts = (k for k, start in enumerate(_FIRST_IN_TEXT) if str(name).startswith(start))
    return next(starts, len(_FIRST_IN_TEXT))


def _other_columns(names: list[Any]) -> str:
    more = f" and {len(names) - _MOST_COLUMNS:,} more" * (len(names) > _MOST_COLUMNS)
    return f"Other columns: {', '.join(map(str, names[:_MOST_COLUMNS]))}{more}"


def _is_text(column: NDArray) -> bool:
    return column.dtype.kind not in "iuf"


def _cell(value: Any) -> str:
    value = plain(value)
    return f"{value:.4g}" if isinstance(value, float) else " ".join(str(value).splitlines())


def _cut(text: str) -> str:
    """A lineage says most at its end, and a group of proteins at its start, so both stay."""
    half = (_NAME_WIDTH - 3) // 2
    return text if len(text) <= _NAME_WIDTH else f"{text[:half]}...{text[-half - 1 :]}"
