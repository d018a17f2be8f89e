"""The state of a ``watch``: its sessions, and its place in the input. Both go in one checkpoint.

Invariant: the place moves only after every session has had the rows before it, and rows are always
fed with their positions. A checkpoint taken at any moment, even between two sessions, therefore
resumes with each row counted once.

While a file is too short to settle its layout, each read starts again with new sessions, so that
the result does not depend on when the file was first seen.
"""

from __future__ import annotations

import hashlib
import itertools
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import attrs
import numpy as np

from skart_stream._base.errors import CheckpointError, InvalidArgumentError
from skart_stream._base.formula.parsing import parsed
from skart_stream._base.inputs.observations import OPENING, is_distinctive
from skart_stream._base.results.outcomes import Caveat, Outcome
from skart_stream._base.results.verdicts import in_terms
from skart_stream._base.wording import FLAGS, flag
from skart_stream._cli import flags, inputs, terminal
from skart_stream._compose.finished.doubts import DOUBTS, left_after_discard, without_formula_advice
from skart_stream._compose.group import SessionGroup
from skart_stream._compose.time.weighted import TimeWeighted, unwrapped
from skart_stream._engine.consumer import intake_of
from skart_stream._engine.machine import Machine
from skart_stream._engine.session import Session, session_methods
from skart_stream._methods.formula import FormulaSession
from skart_stream._methods.quantile import QuantileSession
from skart_stream._storage.checkpoint import Maybe, is_count, misfit
from skart_stream._storage.resumable import load_any
from skart_stream.readers import Columns, Reader
from skart_stream.readers._formats import position_misfit, rewound
from skart_stream.readers._reader import joined

# A pipe has no place to resume from, so a repeat is recognised by its first values.
_MOST_OPENINGS = 100
_NO_PRECISION = dict.fromkeys(["relative_precision", "absolute_precision"])

# The methods for the mean of one continuing run. The others have flags of their own.
METHODS = {
    method.name: cls
    for cls, method in session_methods().items()
    if method.unit == "observations" and not method.parameters.keys() & {"p", "streams"}
}
KEY = "skart-stream watch"

_SETTINGS = {
    "method": lambda method: method in list(METHODS),
    "interval": float,
    "quantile": float,
    "formula": str,
    "period": float,
    "discard": is_count,
    **flags.READING,
}
_DOUBTS = [(str, str)]


class Watch:
    """``settings`` are the flags that cannot change between calls, and ``goal`` those that can."""

    def __init__(self, settings: dict[str, Any], goal: dict[str, Any], pipe: bool) -> None:
        self.settings, self._goal, self.pipe = settings, goal, pipe
        self.members: dict[str, Session[Any] | TimeWeighted] = {}
        self._holder: Session[Any] | TimeWeighted | SessionGroup | None = None
        self._saved: dict[str, Any] = {"settings": settings, "pipe": pipe, "openings": []}
        self._place: dict[str, Any] = {"position": None, "counts": {}}
        self._formula = parsed(settings["formula"]) if "formula" in settings else None
        if self._formula and "interval" in settings and len(self._formula.columns) > 1:
            raise InvalidArgumentError(
                "With time weighting, watch takes a formula of one column. For more, use summary."
            )
        self.new_session()  # A bad goal is refused before any input is read.

    @classmethod
    def resumed(
        cls, path: str, settings: dict[str, Any], goal: dict[str, Any], pipe: bool
    ) -> Watch:
        holder = load_any(path)
        saved = holder.metadata.get(KEY)
        if not (isinstance(holder, Session | TimeWeighted | SessionGroup) and type(saved) is dict):
            raise CheckpointError(f"{path}: This checkpoint was not made by watch. Name a new one.")
        members = members_of(holder)
        if fault := _fault_in(saved, members):
            raise CheckpointError(
                f"{path}: The checkpoint is malformed: its metadata's {fault} is missing or wrong."
            )
        for name in "skip_missing", "skip_damaged":
            if settings.get(name):  # It changes no row counted so far, as none was faulty.
                saved["settings"][name] = True
        for name, value in settings.items():
            if saved["settings"].get(name, {"method": "skart", "discard": 0}.get(name)) != value:
                raise InvalidArgumentError(
                    f"{path}: This checkpoint began with another {flag(name)}. Leave the flag out "
                    "to carry on, or give a new checkpoint to start afresh with it."
                )
        if saved["pipe"] != pipe:
            was = "a pipe" if saved["pipe"] else "a file"
            raise InvalidArgumentError(f"{path}: This checkpoint follows {was}. Give it the same.")
        first = unwrapped(next(iter(members.values())))  # A method may refuse an empty goal.
        watch = cls(saved["settings"], attrs.asdict(first.goal), pipe)
        watch._holder, watch._saved, watch._place = holder, saved, saved.pop("place")
        watch.members = members
        if goal.keys() & _NO_PRECISION:  # Meeting either is enough, so the old one must not stay.
            goal = _NO_PRECISION | goal
        for member in members.values():
            session = unwrapped(member)
            if goal:
                session.refine(**goal)
            watch._goal = attrs.asdict(session.goal)
        return watch

    @property
    def done(self) -> bool:
        return self._holder is not None and self._holder.done

    @property
    def outcomes(self) -> dict[str, Outcome]:
        if self.members:
            return {name: member.outcome for name, member in self.members.items()}
        names = [self._formula.text] if self._formula else self.settings.get("columns", ["1"])
        return dict.fromkeys(names, self.new_session().outcome)

    @property
    def has_precision(self) -> bool:
        return any(self._goal.get(name) is not None for name in [*_NO_PRECISION, "threshold"])

    @property
    def doubts(self) -> list[Caveat]:
        """The first warning of each kind about the rows counted, in this call or an earlier one."""
        return doubts_in(self._saved)

    def claim(self, given: str | None) -> str | None:
        """The side that was last claimed. It is kept with its threshold, which is in the goal."""
        if given:
            self._saved["claim"] = given
        return self._saved.get("claim")

    def notes(self, reader: Reader) -> list[Caveat]:
        notes = left_after_discard(reader.notes, self.settings.get("discard", 0))
        return without_formula_advice(notes) if self._formula else notes

    def new_session(self) -> Session[Any]:
        make: Callable[..., Session[Any]] = METHODS[self.settings.get("method", "skart")]
        if self._formula:
            make = partial(FormulaSession, self._formula.text)
        elif "quantile" in self.settings:
            make = partial(QuantileSession, self.settings["quantile"])
        elif "period" in self.settings:
            make = partial(make, period=self.settings["period"])
        return make(**self._goal, discard=self.settings.get("discard", 0))

    def reader(self, path: str, **more: Any) -> Reader:
        """Opens the input so as to carry on from the place, with the same columns."""
        position = self._place["position"]
        again = rewound(position)
        columns = self.settings.get("columns") or (None if again else self._saved.get("numbers"))
        more |= {"growing": True, "resume": again or position, "columns": columns}
        more |= {"columns": self._formula.columns, "whole_rows": True} if self._formula else {}
        return inputs.open_reader(path, self.settings, **more)

    def consume(self, reader: Reader, keep_place: bool = False) -> Iterator[None]:
        """Feed the sessions, pausing after each piece.

        A pipe is left once they are done. The rows already in a file are all read, since they may
        contradict the estimates. With ``keep_place``, the next read gives these rows again.
        """
        afresh = not self.members or rewound(self._place["position"]) is not None
        names = reader.names if afresh else list(self.members)
        if self._formula:
            names = [self._formula.text]
        elif reader.names not in (names, list(map(str, self._saved.get("numbers", [])))):
            raise InvalidArgumentError(f"The columns were {names}, and are now {reader.names}.")
        pieces, pipe = iter(reader), self.pipe
        first = _gathered(pieces, reader, OPENING if pipe else 1)
        if not any(map(len, first.values())) or (afresh and not self._begin(first, reader)):
            return
        counts = self._start_of_pipe(first) if pipe else self._place["counts"]
        for piece in itertools.chain([first], pieces):
            series = self._series(piece)
            for name, (label, values) in zip(names, series.items(), strict=True):
                member = self.members[name]
                if isinstance(member, TimeWeighted):
                    member.feed(piece.times[label], values, start=counts[name])
                else:
                    member.feed(values, start=counts[name])
            lengths = map(len, series.values())
            counts = {name: counts[name] + n for name, n in zip(names, lengths, strict=True)}
            self._keep_doubts(reader)
            if not keep_place:
                self._place = {"position": None if pipe else reader.position, "counts": counts}
            yield
            if self.done and (pipe or reader.share_read == 1):
                return
        self._keep_doubts(reader)

    def save(self, path: str | None) -> None:
        if path is not None and self._holder is not None:
            self._holder.metadata[KEY] = self._saved | {"place": self._place}
            self._holder.save(path)

    def _series(self, piece: Columns) -> dict[str, Any]:
        """What each session is fed: a column, or for a formula the rows of all its columns."""
        if self._formula is None or "interval" in self.settings:
            return piece
        return {self._formula.text: inputs.formula_rows(self._formula, list(piece), piece)}

    def _keep_doubts(self, reader: Reader) -> None:
        known = {doubt.code for doubt in self.doubts}
        for note in self.notes(reader):
            if note.code in DOUBTS - known:
                text = in_terms(note, FLAGS).message
                self._saved.setdefault("doubts", []).append([note.code, text])

    def _begin(self, first: Columns, reader: Reader) -> bool:
        interval = self.settings.get("interval", 0.0)
        if interval and not all(map(len, first.values())):
            return False  # The clock starts at a series' first row.
        warmup = [note.data["rows"] for note in reader.notes if note.code == "warmup"]
        if warmup and not interval and "discard" not in self.settings:
            # Otherwise it could stop before the warm-up has ended.
            self.settings["discard"] = max(warmup)
            terminal.say(f"note: Discarding the first {max(warmup):,} rows, the declared warm-up.")
        names = [self._formula.text] if self._formula else list(first)
        members: dict[str, Session[Any] | TimeWeighted] = {x: self.new_session() for x in names}
        sample = bool(self.settings.keys() & {"quantile", "formula"})
        for name, times in zip(names, first.times.values(), strict=False):  # None, if not weighted.
            inputs.check_interval(times, interval)
            members[name] = TimeWeighted(
                self.new_session(), interval=interval, start_time=times[0], sample=sample
            )
        self._holder = None  # An interrupt must not save the old sessions with the new place.
        self._saved |= {"names": list(members), "numbers": reader.column_numbers}
        self._saved.pop("doubts", None)
        self._place = {"position": None, "counts": dict.fromkeys(members, 0)}
        self.members = members
        # One series is saved as a plain session, which Python code can load as such.
        self._holder = SessionGroup(members) if len(members) > 1 else next(iter(members.values()))
        return True

    def _start_of_pipe(self, first: Columns) -> dict[str, int]:
        """Where this pipe's rows go: after all others, unless it opens as an earlier pipe did."""
        shortest = min(OPENING, *map(len, first.values()))
        heads = [values[:shortest] for values in first.values()]
        for length, digest, counts in self._saved["openings"]:
            if _digest(heads, length) == digest:
                terminal.say("note: This input repeats earlier input, whose rows count only once.")
                return dict(counts)
        counts = {
            name: member.n_changes if isinstance(member, TimeWeighted) else member.n_observations
            for name, member in self.members.items()
        }
        if any(map(is_distinctive, heads)):
            openings = [*self._saved["openings"], [shortest, _digest(heads, shortest), counts]]
            self._saved["openings"] = openings[:1] + openings[1:][-_MOST_OPENINGS:]
        return counts


def _gathered(pieces: Iterator[Columns], reader: Reader, fewest: int) -> Columns:
    """The first pieces as one, with so many values of each series if the input has them."""
    held, lengths = [], np.zeros(len(reader.names), dtype=int)
    for piece in pieces:
        held.append(piece)
        lengths += [len(values) for values in piece.values()]
        if lengths.min() >= fewest or (lengths.min() > 0 and lengths.max() > 100 * fewest):
            break
    return joined(held, reader.names)


def _digest(heads: list[np.ndarray[Any, Any]], length: int) -> str:
    data = np.concatenate([head[:length] for head in heads]).astype("<f8").tobytes()
    return hashlib.sha256(data).hexdigest()[:32]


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
    """The reader's warnings about the rows counted so far, if ``saved`` is a watch's, with any."""
    doubts = saved.get("doubts", []) if isinstance(saved, dict) else []
    return [] if misfit(doubts, _DOUBTS, "doubts") else [Caveat(*each) for each in doubts]


def were_chosen(saved: Any) -> bool:
    """Whether the user named the series. Only ``watch`` takes every column by default."""
    settings = saved.get("settings") if isinstance(saved, dict) else None
    return not isinstance(settings, dict) or "columns" in settings


def _fault_in(saved: dict[str, Any], members: dict[str, Any]) -> str | None:
    """The part of the metadata that is out of shape, if any. Other code may have changed it."""
    counts = dict.fromkeys(members, is_count)
    has_formula = any(isinstance(unwrapped(x), FormulaSession) for x in members.values())
    shape = {
        "settings": {name: Maybe(each) for name, each in _SETTINGS.items()},
        "pipe": bool,
        "names": (str,) * len(members),
        "numbers": [is_count] if has_formula else (is_count,) * len(members),
        "openings": [(is_count, str, counts)],
        "doubts": Maybe(_DOUBTS),
        "claim": Maybe(lambda side: side in ("below", "above")),
        "place": {"position": lambda _: True, "counts": counts},
    }
    if fault := misfit(saved, shape, "watch"):
        return fault
    settings = saved["settings"]
    given = [settings.get(name) for name in ("interval", "formula", "quantile", "period")]
    for member in members.values():
        session, interval = unwrapped(member), getattr(member, "interval", None)
        own = [interval, *(getattr(session, name, None) for name in ("formula", "p", "period"))]
        is_timed = "time_column" in settings
        if not isinstance(session, Session) or own != given or is_timed != bool(interval):
            return "watch.settings"
    return position_misfit(saved["place"]["position"], "watch.place.position")
