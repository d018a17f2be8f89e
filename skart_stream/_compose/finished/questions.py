"""What a summary can ask of finished data: a mean, a quantile, or a formula."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping
from typing import Any, TypeAlias

from skart_stream._base.errors import InvalidArgumentError
from skart_stream._base.formula.parsing import checked_formula
from skart_stream._base.goal import Goal
from skart_stream._base.results.group_estimate import Part
from skart_stream._base.results.outcomes import caveat
from skart_stream._base.results.verdicts import with_warnings
from skart_stream._engine.machine import Machine
from skart_stream._methods.finished import summary_of
from skart_stream._methods.formula import FORMULA
from skart_stream._methods.quantile import QUANTILE, checked_p
from skart_stream._summaries.aligned import Aligned
from skart_stream._summaries.recording import Recording
from skart_stream._summaries.stream import Stream

# A recording asks for its mean. A machine that is never started asks for its best estimate.
Question: TypeAlias = Recording | Machine[Any, Any]


def checked_quantiles(quantiles: Any) -> list[float]:
    several = isinstance(quantiles, Iterable) and not isinstance(quantiles, str)
    return list(
        dict.fromkeys(checked_p("quantiles", p) for p in (quantiles if several else [quantiles]))
    )


def checked_formulas(formulas: Any) -> list[str]:
    if isinstance(formulas, Mapping):
        raise InvalidArgumentError("formulas must be a list. Each result is found by its text.")
    several = isinstance(formulas, Iterable) and not isinstance(formulas, str)
    return list(
        dict.fromkeys(checked_formula("formulas", x) for x in (formulas if several else [formulas]))
    )


def about_series(
    series: Mapping[Part, Recording], quantiles: list[float], level: float
) -> Iterator[tuple[Part, Question]]:
    """The mean of each series, and then its quantiles, which are named like ``"wait p95"``."""
    for part, recording in series.items():
        yield part, recording
        for p in quantiles:
            machine = Machine(
                QUANTILE, {"p": p}, Goal(confidence_level=level), recording.distribution()
            )
            yield part._replace(column=f"{part.column} p{100 * p:.12g}"), machine


def about_rows(stream: Stream[Aligned], level: float) -> Question:
    return Machine(FORMULA, {}, Goal(confidence_level=level), stream)


def answer(question: Question, level: float, period: float | None) -> Any:
    if isinstance(question, Recording):
        return summary_of(question, level, period)
    unused = "The period is used only for means, so this interval may be much too wide."
    return with_warnings(question.best_estimate(), caveat("periodic", unused) if period else None)
