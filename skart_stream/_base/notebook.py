"""Results as HTML, for a notebook. All text is escaped, and the page's theme sets the colours."""

from __future__ import annotations

import html
from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import Any

from skart_stream._base.formatting import printable
from skart_stream._base.report import estimate_rows

# A tint over the page's own background can be read in a light theme and in a dark one.
_NOTICE = "margin:4px 0;padding:2px 8px;border-left:4px solid #e69f00;background:#e69f0022"
# Without these classes, a notebook would typeset a name between two dollar signs as maths.
_PAGE = '<div class="tex2jax_ignore mathjax_ignore" style="max-width:60em">{}</div>'


def page(
    rows: Sequence[Sequence[str]],
    *,
    left: Collection[int] = (0,),
    title: str = "",
    notes: Iterable[str] = (),
    warnings: Iterable[str] = (),
) -> str:
    """A title, a table whose first row is its heading, and paragraphs under it."""

    def row(tag: str, cells: Sequence[str]) -> str:
        parts = []
        for index, cell in enumerate(cells):
            wraps = tag == "th" or (index > 0 and index in left)  # Not a name or a figure.
            style = f"padding:2px 8px;text-align:{'left' if index in left else 'right'}"
            style += "" if wraps else ";white-space:nowrap"
            parts.append(f'<{tag} style="{style}">{_text(cell)}</{tag}>')
        return f"<tr>{''.join(parts)}</tr>"

    parts = [f"<p><strong>{_text(title)}</strong></p>"] if title else []
    if len(rows) > 1:
        body = "".join(row("td", cells) for cells in rows[1:])
        table = f"<table><thead>{row('th', rows[0])}</thead><tbody>{body}</tbody></table>"
        parts.append(f'<div style="overflow-x:auto">{table}</div>')
    parts += (f"<p>{_text(each)}</p>" for each in notes)
    parts += (f'<p style="{_NOTICE}">{_text(each)}</p>' for each in warnings)
    return _PAGE.format("".join(parts))


def outcomes_page(outcomes: Mapping[str, Any], title: str = "", notes: Iterable[str] = ()) -> str:
    """A row for each estimate, and a line for each request and warning. A lone one has no name."""
    estimates = {name: each for name, each in outcomes.items() if each}
    rows = estimate_rows(estimates, every_column=False) if estimates else []
    # The status follows the interval, so that it stays in view in a narrow window.
    is_named = list(outcomes) != [""]
    rows = [[*row[0 if is_named else 1 : 3], row[-1], *row[3:-1]] for row in rows]
    requests = (f"{name}: {x}" if name else str(x) for name, x in outcomes.items() if not x)
    warnings = (
        f"Warning{name and f' for {name}'} ({each.code}): {each.message}"
        for name, estimate in estimates.items()
        for each in estimate.warnings
    )
    left = {0, 3} if is_named else {2}
    return page(rows, left=left, title=title, notes=[*requests, *notes], warnings=warnings)


def _text(text: str) -> str:
    return html.escape(printable(text))
