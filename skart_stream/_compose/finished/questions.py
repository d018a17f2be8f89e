"""What can be asked of finished data, and the loop that answers for each series in turn."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import Any, TypeAlias, TypeVar

import attrs

from skart_stream._base.display.report import as_share
from skart_stream._base.errors import InvalidArgumentError, SkartError
from skart_stream._base.formula.parsing import checked_formula
from skart_stream._base.goal import Goal
from skart_stream._base.inputs.observations import name_source
from skart_stream._base.results.group_estimate import Part
from skart_stream._base.results.outcomes import caveat
from skart_stream._base.results.verdicts import with_verdict, with_warnings
from skart_stream._compose.finished.pooled import RunSet
from skart_stream._engine.machine import Machine
from skart_stream._methods.finished import summary_of
from skart_stream._methods.formula import FORMULA
from skart_stream._methods.pooling.means import FOR_CYCLES
from skart_stream._methods.quantile import QUANTILE, checked_p
from skart_stream._methods.steps.cycles import checked_period
from skart_stream._summaries.recording import Recording

# A recording asks for its mean, and a set of runs says what it asks for. A machine that is never
# started asks for its best estimate.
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
    threshold: float | None

    def questions(self, series: Mapping[Part, Recording | RunSet]) -> dict[Part, Question]:
        """Each formula, or a series' mean and then its quantiles, named like ``"wait p95"``."""
        asked: dict[Part, Question] = {}
        goal = Goal(confidence_level=self.level)
        for part, data in series.items():
            if self.period and isinstance(data, RunSet):
                raise InvalidArgumentError(f"Runs with a period cannot be pooled. {FOR_CYCLES}")
            if part.column in self.formulas:
                asked[part] = (
                    data if isinstance(data, RunSet) else Machine(FORMULA, {}, goal, data.stream)
                )
                continue
            asked[part] = data
            for p in self.quantiles:
                if (own := part._replace(column=f"{part.column} p{100 * p:.12g}")) in series:
                    raise InvalidArgumentError("A column has the name of a quantile. Rename it.")
                if isinstance(data, RunSet):
                    asked[own] = attrs.evolve(data, p=p)
                else:
                    asked[own] = Machine(QUANTILE, {"p": p}, goal, data.distribution())
        return asked

    def answer(self, question: Question) -> Any:
        estimate = as_share(self._estimate(question))
        return with_verdict(estimate, self.threshold) if self.is_claim(estimate) else estimate

    def is_claim(self, estimate: Any) -> bool:
        """A threshold is for the quantiles and formulas if there are any, else for the means."""
        return not (is_mean(estimate) and (self.quantiles or self.formulas))

    def _estimate(self, question: Question) -> Any:
        if isinstance(question, Recording):
            return summary_of(question, self.level, self.period)
        if isinstance(question, RunSet):
            return question.estimate(self.level)
        unused = "The period is used only for means, so this interval may be much too wide."
        note = caveat("periodic", unused) if self.period else None
        return with_warnings(question.best_estimate(), note)


def is_mean(estimate: Any) -> bool:
    """Whether this answer is a series' mean, and not a quantile or a formula."""
    return estimate.method in ("adaptive", "pooled")


def answers(
    asked: Mapping[Part, _T], method: Callable[[_T], Any], noun: str, where: str = ""
) -> Iterator[tuple[Part, Any]]:
    """Each series' result, or else the error that refuses it, so that one spoils no other."""
    for part, question in asked.items():
        try:
            yield part, method(question)
        except SkartError as error:
            yield part, name_source(error, f"{noun} {part.name!r}{where}")
