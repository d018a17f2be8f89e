"""Adds warnings to a result, sets the status that they call for, words them and issues them."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from typing import Any, TypeVar

import attrs

from skart_stream._base.display.report import by_kind, named
from skart_stream._base.errors import warn
from skart_stream._base.results.outcomes import (
    Caveat,
    IntervalRecord,
    NeedMore,
    Record,
    ResultT,
    Status,
    caveat,
    message_of,
)
from skart_stream._base.wording import Message, Terms, worded

_Answer = TypeVar("_Answer", bound=Record)

LOW_CONFIDENCE, UNDECIDED = "low_confidence", "undecided"


def status_of(caveats: Iterable[Caveat]) -> Status:
    """The gravest status that is also the code of one of these warnings."""
    codes = {each.code for each in caveats}
    grave = Status.CONSTANT, Status.STUCK, Status.BUDGET_EXHAUSTED, Status.INSUFFICIENT_DATA
    return next((status for status in grave if status in codes), Status.OK)


def with_warnings(result: ResultT, *found: Caveat | list[Caveat] | None) -> ResultT:
    """``result`` with more warnings, and the status that they call for."""
    added = [x for each in found if each for x in (each if isinstance(each, list) else [each])]
    if not added:
        return result
    caveats = (*result.warnings, *added)
    if (status := status_of(caveats)) is Status.OK:
        return changed(result, warnings=caveats)
    return changed(result, warnings=caveats, status=status, verdict=result.verdict and UNDECIDED)


def side_of(interval: Any, threshold: float) -> str:
    """The verdict of an estimate's or a review's limits."""
    if interval.high < threshold:
        return "below"
    return "above" if interval.low > threshold else UNDECIDED


def with_verdict(result: ResultT, threshold: float | None, is_final: bool = True) -> ResultT:
    """``result`` beside a threshold, if there is one. Only a sound result can decide."""
    if threshold is None:
        return result
    verdict = side_of(result, threshold) if is_final and result.converged else UNDECIDED
    return changed(result, threshold=threshold, verdict=verdict)


def cut_short(result: ResultT, why: Caveat) -> ResultT:
    """Mark the best estimate from a run that ended early. The code of ``why`` is its status."""
    if result.status is Status.CONSTANT:
        return result
    others = (each for each in result.warnings if each.code != Status.INSUFFICIENT_DATA)
    return changed(result, status=Status(why.code), warnings=(why, *others))


def out_of_budget(result: ResultT, budget: int, reason: str, unit: str = "observations") -> ResultT:
    """Mark the best estimate from a run that would have gone on, for this reason."""
    # The estimate's own warning has later figures than the review that gave the same finding.
    kept = (message_of(each) for each in result.warnings if each.code != Status.INSUFFICIENT_DATA)
    own, *others = (x.template if isinstance(x, Message) else x for x in (reason, *kept))
    template = (
        "The budget of {budget:,} {unit} ran out first, so this is the best estimate from them. "
        + ("" if own in others else "{reason} ")
        + "To carry on, raise the budget with {term.new_budget}."
    )
    why = caveat(Status.BUDGET_EXHAUSTED, template, budget=budget, unit=unit, reason=reason)
    return cut_short(result, why)


def source_ran_dry(result: ResultT, request: NeedMore) -> ResultT:
    """Mark the best estimate from a run whose source could not meet this request."""
    why = caveat(
        Status.INSUFFICIENT_DATA,
        "The source ran dry after {seen:,} observations, so this is the best estimate from them. "
        "{reason} To carry on, feed the session {needed:,} more.",
        seen=request.total - request.count,
        reason=message_of(request),
        needed=request.count,
    )
    return cut_short(result, why)


def in_terms(record: _Answer, terms: Terms) -> _Answer:
    """A request, a warning or a result, with its advice worded in these terms."""
    if isinstance(record, NeedMore):
        return changed(record, reason=worded(message_of(record), terms))
    if isinstance(record, Caveat):
        text = worded(message_of(record), terms)
        return changed(record, message=Message("{worded}", **record.data | {"worded": text}))
    if isinstance(record, IntervalRecord):
        return changed(record, warnings=tuple(in_terms(each, terms) for each in record.warnings))
    return record


def after_dropping(record: _Answer, count: int) -> _Answer:
    """An estimate or a review, with so many more observations, all of them warm-up."""
    own: Any = record
    warmup = None if own.warmup is None else own.warmup + count
    return changed(record, warmup=warmup, n_observations=own.n_observations + count)


def changed(record: _Answer, **changes: Any) -> _Answer:
    """A copy of any kind of record, with these fields changed."""
    return attrs.evolve(record, **changes)


def with_doubts(result: ResultT, *doubts: Caveat | None) -> ResultT:
    """``result`` with these doubts about its input, and with one about its level if that is odd."""
    known = {each.code for each in result.warnings}
    found = (*doubts, low_confidence(result.confidence_level))
    added = [each for each in found if each and each.code not in known]
    return changed(result, warnings=(*result.warnings, *added)) if added else result


def low_confidence(level: float, name: str = "confidence_level") -> Caveat | None:
    """For someone who seems to have given the chance of a miss."""
    if level >= 0.5:
        return None
    return caveat(
        LOW_CONFIDENCE,
        "{name} is {level:g}, so the interval will miss the true value more often than not. For an "
        "interval that misses {percent:g}% of the time, pass {other:g}.",
        name=name,
        level=level,
        percent=100 * level,
        other=1 - level,
    )


def saved_doubts(doubts: Sequence[Caveat]) -> dict[str, Any]:
    """The field for a checkpoint, which has none if there are no doubts."""
    return {"doubts": [[each.code, each.message] for each in doubts]} if doubts else {}


def restored_doubts(fields: Mapping[str, Any]) -> tuple[Caveat, ...]:
    return tuple(Caveat(str(code), str(message)) for code, message in fields.get("doubts", ()))


def issue(caveats: Iterable[Caveat], series: str | None = None) -> None:
    """One ``SkartWarning`` for all of these."""
    issue_each({series: caveats})


def issue_each(warnings: Mapping[Any, Iterable[Caveat]], noun: str = "Series") -> None:
    """Each kind once, with the names that have it. A low level was warned of when it was given."""
    for names, (caveats, aside) in by_kind(warnings).items():
        whose = named([repr(name) for name in names] if noun == "Series" else names)
        if text := " ".join(f"[{x.code}] {x.message}" for x in caveats if x.code != LOW_CONFIDENCE):
            warn(text if names == (None,) else f"{noun} {whose}{aside}: {text}")


def announce(estimate: ResultT, series: str | None = None) -> ResultT:
    """Issue an estimate's warnings, and return it as the caller is to get it."""
    issue(estimate.warnings, series)
    return with_doubts(estimate)


def news(before: Any, result: Any) -> list[Caveat]:
    """The warnings of ``result`` that were not issued with the result ``before``, if any."""
    if before is None or changed(result, warnings=before.warnings) != before:
        return list(result.warnings)
    told = {(each.code, each.data.get("system")) for each in before.warnings}
    return [each for each in result.warnings if (each.code, each.data.get("system")) not in told]
