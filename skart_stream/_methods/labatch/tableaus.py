"""LABATCH.2's two tables, as text for people or as CSV at full precision."""

from __future__ import annotations

import csv
import io
import operator
from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import Literal, TypeAlias

import attrs

from skart_stream._base.display.formatting import (
    aligned,
    percent,
    printable,
    rounded_alike,
    spreadsheet_safe,
)
from skart_stream._base.display.report import Report
from skart_stream._base.inputs import arguments
from skart_stream._base.results.outcomes import Estimate
from skart_stream._methods.labatch.analysis import Analysis, LabatchReview

Format: TypeAlias = Literal["text", "csv"]

_FINAL_FIELDS = "n_observations", "mean", "standard_error", "low", "high", "confidence_level"


def final(estimates: Mapping[str, Estimate], format: Format, said: Collection[str] = ()) -> str:
    """A row for each series, and the warnings whose codes were not already ``said``."""
    if _is_csv(format):
        header = ["series", *_FINAL_FIELDS, "relative_width", "share_reviewed", "status"]
        fields = operator.attrgetter(*_FINAL_FIELDS)
        records = (
            [spreadsheet_safe(name), *fields(each), *_ratios(each), each.status.value]
            for name, each in estimates.items()
        )
        return _csv(header, records)
    cells = {}
    for name, each in estimates.items():
        width, share = _ratios(each)
        cells[name] = {
            "Std. error": f"{each.standard_error:.3g}",
            "Width/|mean|": "-" if width is None else f"{width:.3g}",
            "Reviewed": f"{share:.2%}",
        }
    own = {name: [x for x in y.warnings if x.code not in said] for name, y in estimates.items()}
    return str(Report(estimates, "Final tableau", cells=cells, warnings=own))


def _ratios(each: Estimate) -> tuple[float | None, float]:
    """The interval's width over the mean, and the share of the data in the latest review."""
    width = (each.high - each.low) / abs(each.mean) if each.mean else None
    return width, each.batch_count * each.batch_size / (each.n_observations - each.warmup)


def interim(analyses: Mapping[str, Analysis], format: Format) -> str:
    """A row for each review of each series, and one that takes the data to be independent."""
    if _is_csv(format):
        records = (
            [spreadsheet_safe(name), label, *attrs.astuple(review)]
            for name, analysis in analyses.items()
            for label, review in _labelled(analysis, "independent")
        )
        return _csv(["series", "review", *attrs.fields_dict(LabatchReview)], records)
    return "\n\n".join(_interim_text(name, analysis) for name, analysis in analyses.items())


def _interim_text(name: str, analysis: Analysis) -> str:
    plan = analysis.plan
    rows = [
        ["Review", "Observations", "Batches", "Size", "Mean", "Low", "High", "Sigma", "p-value"]
    ]
    for label, review in _labelled(analysis, "If data are independent"):
        counts = review.n_observations, review.batch_count, review.batch_size
        limits = rounded_alike([review.mean, review.low, review.high], review.high - review.mean)
        tests = f"{review.sigma:.4g}", f"{review.p_value:.4f}"
        rows.append([label, *(f"{count:,}" for count in counts), *limits, *tests])
    title = (
        f"Interim reviews of {printable(name)}: {plan.rule.upper()} rule, "
        f"{percent(plan.confidence_level)} intervals, "
        f"independence tested at {plan.significance_level:g}"
    )
    return f"{title}\n{aligned(rows)}"


def _labelled(analysis: Analysis, last_label: str) -> list[tuple[str, LabatchReview]]:
    numbered = [(str(number), review) for number, review in enumerate(analysis.reviews, 1)]
    return [*numbered, (last_label, analysis.if_independent())]


def _is_csv(format: str) -> bool:
    return arguments.choice("format", format, ("text", "csv")) == "csv"


def _csv(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows([header, *rows])
    return text.getvalue()
