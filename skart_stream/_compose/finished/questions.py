"""What can be asked of finished data, and the loop that answers for each series in turn."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import Any, TypeAlias, TypeVar

import attrs

from skart_stream._base.errors import InvalidArgumentError, SkartError
from skart_stream._base.formula.parsing import checked_formula
from skart_stream._base.goal import Goal
from skart_stream._base.inputs.observations import name_source
from skart_stream._base.results.group_estimate import Part
from skart_stream._base.results.outcomes import caveat
from skart_stream._base.results.verdicts import with_warnings
from skart_stream._compose.finished.pooled import RunSet, pooled_with_parts
from skart_stream._engine.machine import Machine
from skart_stream._methods.finished import checked_period, summary_of
from skart_stream._methods.formula import FORMULA
from skart_stream._methods.quantile import QUANTILE, checked_p
from skart_stream._summaries.aligned import Aligned
from skart_stream._summaries.recording import Recording
from skart_stream._summaries.stream import Stream

# A recording asks for its mean, and several runs by name ask for their pooled mean. A machine that
# is never started asks for its best estimate.
Question: TypeAlias = Recording | RunSet | Machine[Any, Any]
_T = TypeVar("_T")


def _quantiles(given: Any) -> list[float]:
    return _distinct(checked_p, "quantiles", given)


def _formulas(given: Any) -> list[str]:
    if isinstance(given, Mapping):
        raise InvalidArgumentError("formulas must be a list. Each result is found by its text.")
    return _distinct(checked_formula, "formulas", given)


def _distinct(check: Callable[[str, Any], _T], name: str, given: Any) -> list[_T]:
    several = isinstance(given, Iterable) and not isinstance(given, str)
    return list(dict.fromkeys(check(name, each) for each in (given if several else [given])))


@attrs.frozen
class Inquiry:
    """The checked options of ``summarize`` or the summary command, which apply to every series."""

    level: float
    period: float | None = attrs.field(converter=checked_period)
    quantiles: list[float] = attrs.field(converter=_quantiles)
    formulas: list[str] = attrs.field(converter=_formulas)

    def about_series(self, series: Mapping[Part, Recording]) -> Iterator[tuple[Part, Question]]:
        """The mean of each series, and then its quantiles, which are named like ``"wait p95"``."""
        for part, recording in series.items():
            yield part, recording
            for p in self.quantiles:
                goal = Goal(confidence_level=self.level)
                machine = Machine(QUANTILE, {"p": p}, goal, recording.distribution())
                yield part._replace(column=f"{part.column} p{100 * p:.12g}"), machine

    def about_rows(self, stream: Stream[Aligned]) -> Question:
        return Machine(FORMULA, {}, Goal(confidence_level=self.level), stream)

    def answer(self, question: Question) -> Any:
        if isinstance(question, Recording):
            return summary_of(question, self.level, self.period)
        if isinstance(question, RunSet):
            return pooled_with_parts(question, self.level)[0]
        unused = "The period is used only for means, so this interval may be much too wide."
        note = caveat("periodic", unused) if self.period else None
        return with_warnings(question.best_estimate(), note)


def answers(
    asked: Mapping[Part, _T], method: Callable[[_T], Any], noun: str, where: str = ""
) -> Iterator[tuple[Part, Any]]:
    """Each series' result, or else the error that refuses it, so that one spoils no other."""
    for part, question in asked.items():
        try:
            yield part, method(question)
        except SkartError as error:
            yield part, name_source(error, f"{noun} {part.name!r}{where}")
