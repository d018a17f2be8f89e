"""Several results as a table of text, with their warnings under it."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any, TypeAlias

from skart_stream._base.formatting import aligned, percent, printable, rounded_alike, wrapped

# Marks up a status, given whether the result has converged and whether it has a warning.
Paint: TypeAlias = Callable[[str, bool, bool], str]

_SPREADS = {
    "Std. dev.": "standard_deviation",
    "Eff. size": "effective_size",
    "Autocorr. time": "autocorrelation_time",
}


def summary_table(
    estimates: Mapping[str, Any], doubted: bool = False, paint: Paint | None = None
) -> str:
    rows = estimate_rows(estimates, doubted, paint)
    return aligned(rows, left=(0, len(rows[0]) - 1))


def remarks(outcomes: Mapping[str, Any]) -> list[str]:
    """A paragraph for each request, and for each estimate that has warnings."""
    found = []
    for name, outcome in outcomes.items():
        if not outcome:
            found.append(f"{printable(name)}: {outcome}")
        elif outcome.warnings:
            text = " ".join(each.message for each in outcome.warnings)
            found.append(f"Warning for {printable(name)}: {text}")
    return [wrapped(remark) for remark in found]


def odd_runs(estimate: Any) -> set[Any]:
    """The runs that a pooled estimate's warnings name as disagreeing with the rest."""
    return {name for each in estimate.warnings for name in each.data.get("runs", ())}


def status_text(status: str) -> str:
    return "converged" if status == "ok" else f"NOT CONVERGED ({status})"


def verdict(result: Any, doubted: bool = False, paint: Paint | None = None) -> str:
    """A result's status. ``doubted`` says that there is a warning about its input."""
    warned = result.converged and bool(result.warnings or doubted)
    text = status_text(result.status) + (", with a warning" if warned else "")
    return paint(text, result.converged, warned) if paint else text


def estimate_rows(
    estimates: Mapping[str, Any],
    doubted: bool = False,
    paint: Paint | None = None,
    every_column: bool = True,
) -> list[list[str]]:
    """A heading, and a row of text for each estimate. The last column is the status."""
    levels = {each.confidence_level for each in estimates.values()}
    plain = all(hasattr(x, "mean") and x.method != "formula" for x in estimates.values())
    shares = {getattr(each, "p", None) for each in estimates.values()}
    centre = "Mean" if plain else "Value"
    if len(shares) == 1 and None not in shares:
        centre = f"{shares.pop():g}-quantile"
    spreads = {
        heading: name
        for heading, name in _SPREADS.items()
        if every_column or any(getattr(each, name, None) for each in estimates.values())
    }
    interval = f"{percent(min(levels))} interval" if len(levels) == 1 else "Interval"
    rows = [["Series", centre, interval, *spreads, "Warm-up", "Observations", "Status"]]
    for name, each in estimates.items():
        value, low, high = rounded_alike([each.value, each.low, each.high], each.half_width)
        level = "" if len(levels) == 1 else f" ({percent(each.confidence_level)})"
        figures = (_three_digits(getattr(each, field, None)) for field in spreads.values())
        counts = f"{each.warmup:,}", f"{each.n_observations:,}"
        cells = [value, f"[{low}, {high}]{level}", *figures, *counts]
        rows.append([printable(name), *cells, verdict(each, doubted, paint)])
    return rows


def _three_digits(value: float | None) -> str:
    if value is None:
        return "-"
    return f"{value:,.0f}" if 100 <= value < 1e12 else f"{value:.3g}"
