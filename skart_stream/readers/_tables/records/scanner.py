"""What a format of records supplies: a scanner, which turns lines into records."""

from __future__ import annotations

import copy
import functools
import itertools
from collections import Counter
from collections.abc import Collection, Iterable, Iterator, Sequence
from typing import Any, ClassVar, TypeAlias

import attrs

from skart_stream._base.wording import Message
from skart_stream.readers._io.input import Block, Input, Mark
from skart_stream.readers._notes import MOST_FIELDS, Notes
from skart_stream.readers._options import Options, Resume, Saved

LONGEST_RECORD = 1 << 20  # Characters.
_PIECE = 4096  # Records. It bounds the cells of a piece that has many sparse series.

Fields: TypeAlias = dict[str, str]
Record: TypeAlias = tuple[int, Fields]  # With the line where it begins.
# Some records, and the place after them: a mark, the state there, and records to pass over.
Piece: TypeAlias = tuple[list[Record], Saved]


class Scanner:
    """Reads one file's lines. A format overrides ``scan``, and whatever else differs.

    Attributes:
        state: All that is carried from line to line, as JSON. It begins as ``start``.
        shapes: Those of the state's entries that ``start`` does not show, as ``misfit`` takes them.
        names: Fields that are known before any record has them.
        series: The fields to read by default, if the format knows them.
        counter: The field whose order is checked, if the format knows. "" is for none.
        keys: Fields whose values name different things, which must not be read as one series.
        hints: Fields whose values may well name different things, which deserves a warning.
        nothing: The error for a file with no records.
    """

    start: ClassVar[dict[str, Any]] = {}
    shapes: ClassVar[dict[str, Any]] = {}
    sparse: ClassVar[bool] = False  # Each record has a value of only one series.
    has_blocks: ClassVar[bool] = False
    final: ClassVar[bool] = True  # Whether what has been read stays as it is when the file grows.
    nothing: str = "There are no records."
    names: Sequence[str] = ()
    series: Sequence[str] = ()
    counter: str | None = None
    keys: Sequence[str] = ()
    hints: Sequence[str] = ()
    blocks: Sequence[int] = ()

    def __init__(self, options: Options, notes: Notes, saved: Resume) -> None:
        """``saved`` is the state of an earlier reader, whose fields this one must find again."""
        self.options, self.notes, self.saved = options, notes, saved
        self.state = copy.deepcopy(self.start)

    def resume(self, notes: Notes, state: Saved) -> None:
        """Having seen the first records again, go to where an earlier reader stopped."""
        self.notes, self.state = notes, copy.deepcopy(state)

    def scan(self, line: str, number: int) -> Iterable[Record]:
        """The records that this line completes."""
        raise NotImplementedError

    def is_whole(self, line: str, number: int) -> bool:
        """Whether to read a last line with no end. A program that is killed stops anywhere."""
        return False

    def finish(self) -> Iterable[Record]:
        """Any record that the end of the file completes."""
        return ()

    def left_out(self, name: str) -> str | None:
        """Why this field is read only if it is chosen, or None if it is read by default."""
        return "step or time" if name == self.counter else None

    def aliases(self, name: str) -> Collection[str]:
        """Other spellings for this field. By default, the ends of its dotted path."""
        parts = name.split(".")
        ends = (".".join(parts[i:]) for i in range(max(len(parts) - 3, 1), len(parts)))
        return [end for end in ends if not end.isdigit()]

    def usual_where(self, names: Collection[str]) -> Fields:
        """The records to read, if the caller does not choose by these fields."""
        return {}

    def check(self, records: list[Record], series: Collection[str]) -> None:
        """Judge the records that ``where`` lets through, in the fields that are read."""

    def pieces(self, source: Input, mark: Mark, given: int) -> Iterator[Piece]:
        """The records after ``mark``, but for the first ``given``."""
        before, last = self._place(mark), []
        for block in source.blocks(mark if mark.offset else None):
            scan = functools.partial(self._scan_before, block, before["state"])
            if block.unterminated:
                last = scan(None)
                break
            for records in source.up_to_fault(scan):
                after = self._place(block.end)
                rest = after | {"given": max(given - len(records), 0)}
                yield from in_pieces(records, before, given, rest)
                before, given = after, rest["given"]
        if not self.options.growing:
            yield from in_pieces([*last, *self.finish()], before, given)

    def damaged(self, what: str, number: int) -> None:
        """Refuse a damaged record, or count it if the caller lets it be skipped."""
        if not self.options.skip_damaged:
            template = "{what} Correct it, or give {term.skip_damaged} to leave it out."
            raise self.notes.error(Message(template, what=what), number)
        self.notes.add("damaged", Message("{what} It was left out.", what=what), number)

    def check_width(self, fields: int, number: int) -> None:
        self.notes.check_limit("record", fields, MOST_FIELDS, "fields", number)

    def _place(self, mark: Mark) -> dict[str, Any]:
        return {"mark": attrs.asdict(mark), "state": copy.deepcopy(self.state)}

    def _scan_before(self, block: Block, state: Saved, end: int | None) -> list[Record]:
        if end is not None:  # The whole block has been tried.
            self.resume(self.notes, state)
        records: list[Record] = []
        unended = block.first + len(block.lines) - 1 if block.unterminated else 0
        for number, line in enumerate(block.before(end).lines, block.first):
            if number > self.options.skip_lines and line and (number != unended or line.strip()):
                self.notes.check_limit("record", len(line), LONGEST_RECORD, "characters", number)
                if number != unended or self.is_whole(line, number):
                    records += self.scan(line, number)
                else:
                    self.notes.note_last_line_left_out(line, number)
        return records


def in_pieces(
    records: Iterable[Record], start: Saved, given: int, end: Resume = None
) -> Iterator[Piece]:
    """The records that follow ``start``, but for the first ``given``. ``end`` follows them all."""
    rest = itertools.islice(records, given, None)
    while len(some := list(itertools.islice(rest, _PIECE))) == _PIECE:
        given += _PIECE
        yield some, start | {"given": given}
    yield some, end or start | {"given": given + len(some)}


def named(pairs: Sequence[tuple[str, Any]]) -> dict[str, Any]:
    """The pairs as a dictionary that loses none: a second ``x`` is called ``x (2)``."""
    found = dict(pairs)
    if len(found) == len(pairs):
        return found
    taken, counts, found = set(found), Counter[str](), {}
    for name, value in pairs:
        label = name
        while label in found or (label != name and label in taken):
            counts[name] += 1
            label = f"{name} ({counts[name] + 1})"
        found[label] = value
    return found
