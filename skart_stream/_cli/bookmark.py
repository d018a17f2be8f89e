"""Checks what ``watch`` keeps in a checkpoint's metadata, which other code may have changed."""

from __future__ import annotations

from typing import Any

from skart_stream._base.results.outcomes import Caveat
from skart_stream._compose.time.weighted import TimeWeighted, unwrapped
from skart_stream._engine.consumer import intake_of
from skart_stream._engine.machine import Machine
from skart_stream._engine.session import Session, method_of, session_classes
from skart_stream._methods.formula import FormulaSession
from skart_stream._storage.schema import Maybe, is_count, misfit
from skart_stream.readers._position import position_misfit

# The methods for the mean of one continuing run. The others have flags of their own.
METHODS = {
    name: cls
    for name, cls in session_classes().items()
    if method_of(cls).unit == "observations" and "p" not in method_of(cls).parameters
}
KEY = "skart-stream watch"

_SETTINGS = {
    "method": lambda method: method in list(METHODS),
    "columns": [str],
    "where": [(str, str)],
    "interval": float,
    "quantile": float,
    "formula": str,
    **dict.fromkeys(["discard", "skip_lines", "block"], is_count),
    **dict.fromkeys(["skip_missing", "skip_damaged", "drop_superseded", "join_blocks"], bool),
    **dict.fromkeys(
        ["time_column", "format", "delimiter", "decimal", "encoding", "series_in"], str
    ),
}
_DOUBTS = [(str, str)]


def members_of(holder: Any) -> dict[str, Any]:
    """The series in a checkpoint, under the names that it has for them."""
    if hasattr(holder, "items"):
        return dict(holder.items())
    match holder.metadata.get(KEY):
        case {"names": [str(name)]}:
            return {name: holder}
    return {"series": holder}


def final_outcomes(members: dict[str, Any]) -> dict[str, Any]:
    """Each outcome, after any estimate has been compared with every observation that followed."""
    for session in map(unwrapped, members.values()):
        if isinstance(session, Session):
            intake_of(session).change(Machine.compared_to_the_end)
    return {name: member.outcome for name, member in members.items()}


def doubts_in(saved: Any) -> list[Caveat]:
    """The reader's warnings about the rows counted so far, if ``saved`` is a bookmark with any."""
    doubts = saved.get("doubts", []) if isinstance(saved, dict) else []
    return [] if misfit(doubts, _DOUBTS, "doubts") else [Caveat(*each) for each in doubts]


def were_chosen(saved: Any) -> bool:
    """Whether the user named the series. Only ``watch`` takes every column by default."""
    settings = saved.get("settings") if isinstance(saved, dict) else None
    return not isinstance(settings, dict) or "columns" in settings


def fault_in(saved: dict[str, Any], members: dict[str, Any]) -> str | None:
    """The part of the metadata that is out of shape, or does not fit the series, if any."""
    counts = dict.fromkeys(members, is_count)
    has_formula = any(isinstance(each, FormulaSession) for each in members.values())
    shape = {
        "settings": {flag: Maybe(each) for flag, each in _SETTINGS.items()},
        "pipe": bool,
        "names": (str,) * len(members),
        "numbers": [is_count] if has_formula else (is_count,) * len(members),
        "openings": [(is_count, str, counts)],
        "doubts": Maybe(_DOUBTS),
        "place": {"position": lambda _: True, "counts": counts},
    }
    if fault := misfit(saved, shape, "watch"):
        return fault
    settings = saved["settings"]
    for member in members.values():
        weighted = isinstance(member, TimeWeighted)
        if (
            not isinstance(unwrapped(member), Session)
            or settings.get("interval") != (member.interval if weighted else None)
            or settings.get("formula") != getattr(member, "formula", None)
            or settings.get("quantile") != getattr(member, "p", None)
            or ("time_column" in settings) != weighted
        ):
            return "watch.settings"
    return position_misfit(saved["place"]["position"], "watch.place.position")
