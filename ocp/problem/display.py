"""Tables as a notebook shows them. Every cell is escaped, since names and messages are users' own text."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from html import escape
from typing import Any

_MOST_ROWS = 30


def html_table(rows: Sequence[Mapping[str, Any]], caption: str) -> str:
    """Rows with the same keys, without the columns that are empty. A long table is cut short, and says so."""
    keys = [key for key in (rows[0] if rows else ()) if any(row[key] not in (None, "") for row in rows)]
    if len(rows) > _MOST_ROWS:
        caption += f" (the first {_MOST_ROWS} of {len(rows):,} rows)"
    body = "".join(_row("td", (row[key] for key in keys)) for row in rows[:_MOST_ROWS])
    # The classes keep Jupyter from reading a name between dollar signs as a formula.
    return (
        f'<table class="tex2jax_ignore mathjax_ignore"><caption>{escape(caption)}</caption>'
        f"<thead>{_row('th', keys)}</thead><tbody>{body}</tbody></table>"
    )


def _row(tag: str, values: Iterable[object]) -> str:
    return "<tr>" + "".join(f"<{tag}>{escape(_text(value))}</{tag}>" for value in values) + "</tr>"


def _text(value: object) -> str:
    if isinstance(value, float):
        return f"{value:,.0f}" if 1e4 <= abs(value) < 1e12 else f"{value:.4g}"
    return "" if value is None else str(value)
