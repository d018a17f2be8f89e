"""Several results as a table with their warnings under it, in text or in HTML for a notebook."""

from __future__ import annotations

import html
from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import Any

from skart_stream._base.display.formatting import (
    aligned,
    painted,
    percent,
    printable,
    rounded_alike,
    wrapped,
)

_SPREADS = {
    "Std. dev.": "standard_deviation",
    "Eff. size": "effective_size",
    "Autocorr. time": "autocorrelation_time",
    "Runs": "runs",
    "R-hat": "rhat",
}


def outcomes_text(
    outcomes: Mapping[str, Any], estimates: Mapping[str, Any], said: Collection[str] = ()
) -> list[str]:
    """A table of ``estimates``, then the requests and warnings of ``outcomes`` not yet ``said``."""
    rows = estimate_rows(estimates) if estimates else []
    table = [aligned(rows, left=(0, len(rows[0]) - 1))] if rows else []
    found = [f"{name}: {outcome}" for name, outcome in outcomes.items() if not outcome]
    for names, caveats in _warnings_by_series(outcomes, said).items():
        found.append(f"Warning for {names}: {' '.join(each.message for each in caveats)}")
    return table + [wrapped(printable(remark)) for remark in found]


def _warnings_by_series(outcomes: Mapping[str, Any], said: Collection[str] = ()) -> dict[str, Any]:
    """Each warning once, under the names of all the series that have it."""
    owners: dict[Any, list[str]] = {}
    for name, outcome in outcomes.items():
        for each in outcome.warnings if outcome else ():
            if each.code not in said:
                owners.setdefault(each, []).append(name)
    found: dict[str, list[Any]] = {}
    for each, names in owners.items():
        label = "every series" if len(names) == len(outcomes) > 1 else ", ".join(map(str, names))
        found.setdefault(label, []).append(each)
    return found


def odd_runs(estimate: Any) -> set[Any]:
    """The runs that a pooled estimate's warnings name as disagreeing with the rest."""
    return {name for each in estimate.warnings for name in each.data.get("runs", ())}


def status_text(status: str) -> str:
    return "converged" if status == "ok" else f"NOT CONVERGED ({status})"


def verdict_text(estimate: Any) -> str:
    if estimate.verdict is None:
        return "-"
    return (
        f"{estimate.verdict}{' about' * (estimate.verdict == 'undecided')} {estimate.threshold:g}"
    )


def estimate_rows(
    estimates: Mapping[Any, Any], spreads: Mapping[str, str] = _SPREADS
) -> list[list[str]]:
    """A heading, and a row for each estimate, with any ``cells`` of its own. The status is last."""
    first = next(iter(estimates.values()), None)
    levels = {each.confidence_level for each in estimates.values()}
    plain = all(hasattr(x, "mean") and x.method != "formula" for x in estimates.values())
    shares = {getattr(each, "p", None) for each in estimates.values()}
    centre = "Mean" if plain else getattr(first, "kind", "value").capitalize()
    if len(shares) == 1 and None not in shares:
        centre = f"{shares.pop():g}-quantile"
    spreads = {
        heading: name
        for heading, name in spreads.items()
        if any(getattr(each, name, None) is not None for each in estimates.values())
    }
    interval = f"{percent(min(levels))} interval" if len(levels) == 1 else "Interval"
    verdicts = ["Verdict"] * any(each.verdict for each in estimates.values())
    middle = [*getattr(first, "cells", ()), *verdicts, *spreads]
    rows = [["Series", centre, interval, *middle, "Warm-up", "Observations", "Status"]]
    for name, each in estimates.items():
        value, low, high = rounded_alike([each.value, each.low, each.high], each.half_width)
        level = "" if len(levels) == 1 else f" ({percent(each.confidence_level)})"
        figures = (_figure(each, field) for field in spreads.values())
        spare = getattr(each, "remainder", 0)  # Dropped only to fill whole batches.
        warmup = f"{each.warmup - spare:,}" + f" (+ {spare:,} left over)" * bool(spare)
        counts = warmup, f"{each.n_observations:,}"
        cells = [
            value,
            f"[{low}, {high}]{level}",
            *getattr(each, "cells", {}).values(),
            *(verdict_text(each) for _ in verdicts),
            *figures,
            *counts,
        ]
        warned = each.converged and bool(each.warnings)
        status = status_text(each.status) + ", with a warning" * warned
        rows.append([printable(str(name)), *cells, painted(status, each.converged, warned)])
    return rows


def _figure(estimate: Any, field: str) -> str:
    if (value := getattr(estimate, field, None)) is None:
        return "-"
    if field == "rhat":
        return f"{value:.3f}"
    return f"{value:,.0f}" if 100 <= value < 1e12 else f"{value:.3g}"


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
    """A title, a table whose first row is its heading, and paragraphs, with all text escaped."""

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
    rows = estimate_rows(estimates) if estimates else []
    # The status follows the interval, so that it stays in view in a narrow window.
    is_named = list(outcomes) != [""]
    rows = [[*row[0 if is_named else 1 : 3], row[-1], *row[3:-1]] for row in rows]
    requests = (f"{name}: {x}" if name else str(x) for name, x in outcomes.items() if not x)
    warnings = (
        f"Warning{names and f' for {names}'} ({each.code}): {each.message}"
        for names, caveats in _warnings_by_series(outcomes).items()
        for each in caveats
    )
    left = {0, 3} if is_named else {2}
    return page(rows, left=left, title=title, notes=[*requests, *notes], warnings=warnings)


def _text(text: str) -> str:
    return html.escape(printable(text))
