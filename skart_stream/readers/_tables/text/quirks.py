"""Takes a text table's first lines, and says where one tool's may differ from a plain one."""

from __future__ import annotations

import copy
import itertools
import re
from collections.abc import Iterator, Sequence
from typing import Any, ClassVar

import attrs

from skart_stream._base.wording import Message
from skart_stream._storage.checkpoint import is_count
from skart_stream.readers._columns.choosing import ChosenColumns
from skart_stream.readers._io.input import Block, Input
from skart_stream.readers._notes import NoRowsError, Notes
from skart_stream.readers._options import Options, Resume
from skart_stream.readers._tables.text.fields import Line, is_blank, is_comment

# The layout is judged from so many rows, or from fewer if they are long.
ROWS, FEWEST_ROWS, _SIZE = 1000, 12, 1 << 18
MOST_ABOVE = 1 << 25  # Characters that may come before the table.
_HAS_NUMBER = re.compile(r"\d|true|false", re.IGNORECASE)


@attrs.define
class LinePicker:
    """Picks the lines of one table from among other text, and puts them in a plain form."""

    names: list[str] = attrs.field(factory=list, kw_only=True)  # If a line has declared them.

    def declare(self, names: list[str], line: str, number: int, notes: Notes) -> str:
        """Take a line of names, which a restart may write again, and give it as blank."""
        if self.names not in ([], names):
            raise notes.columns_change(line, number)
        self.names = names
        return ""

    @property
    def ended(self) -> bool:
        """Whether no later line can belong to the table."""
        return False

    def plain(self, line: str, number: int, notes: Notes) -> str:
        """The next line as a plain table would have it, or "" if it is no part of the table."""
        raise NotImplementedError

    def rewritten(self, block: Block, notes: Notes) -> Block:
        """The next lines. Each keeps its place or is blank, so that line numbers stay true."""
        lines = [self.plain(line, i, notes) for i, line in enumerate(block.lines, block.first)]
        return attrs.evolve(block, lines=lines)


class Quirks:
    """The defaults suit a plain table. A tool's format overrides what it needs."""

    # Whether the rows stand among other text, as in a log. A line with words is then never a row.
    amid_text = False
    has_blocks = False  # Whether the file can hold several runs, for ``block`` to choose among.
    joins_blocks = False  # Whether one of them can continue another.
    picker: ClassVar[Any] = None  # A kind of ``LinePicker``, if the lines need one.
    # For each entry that it adds to a position, the shape of those of the scanner's attributes.
    saved: ClassVar[dict[str, dict[str, Any]]] = {}

    # ``open`` and ``begin`` may set these.
    opening: Any = None  # The picker that took the first lines, which stays at their end.
    scanner: Any = None  # Its copy, which rewrites the whole file, as it is at the next line.
    blocks: Sequence[int] = ()
    # The names of all the fields, which spaces separate. With these, no layout is guessed.
    declared: list[str] | None = None

    def __init__(self, options: Options, notes: Notes) -> None:
        self.options, self.notes = options, notes

    def open(self, source: Input, position: Resume) -> None:
        """Take the lines from which to judge the layout. A ``position`` says where to go on."""
        self.opening = self.picker and self.picker()
        self.sample(source.blocks())
        if self.opening:
            self.declared = self.opening.names or None
            if position and position.keys() >= self.saved.keys():
                saved = {key: x for name in self.saved for key, x in position[name].items()}
                self.scanner = attrs.evolve(self.opening, **saved)

    def sample(self, blocks: Iterator[Block]) -> None:
        """Take ``first_lines`` through ``opening``. Their notes come when they are read again."""
        picker, notes, skip = self.opening, Notes(self.notes.name), self.options.skip_lines
        held: list[Block] = []
        lines: list[Line] = []  # Without the blank lines.
        rows = row_size = size = 0
        full, self.scanner = False, copy.deepcopy(picker)
        for block in blocks:
            if picker and not lines:  # What comes before the chosen block need not be held.
                held, self.scanner = [], copy.deepcopy(picker)
            held.append(block)
            kept = picker.rewritten(block, notes) if picker else block
            for number, line in enumerate(kept.lines, block.first):
                size += 0 if picker and not lines else len(line) + 32
                if number <= skip or is_blank(line) or (block.unterminated and rows > 2):
                    continue
                lines.append((number, line))
                if not is_comment(line) and _HAS_NUMBER.search(line):
                    rows, row_size = rows + 1, row_size + len(line)
                if full := rows >= ROWS or (rows >= FEWEST_ROWS and row_size > _SIZE):
                    break
            full = full or size > MOST_ABOVE + row_size or row_size > MOST_ABOVE
            if full or (picker and picker.ended):
                break
        self.first_lines, self.full = lines, full  # If full, a longer file would give the same.
        self.input: Iterator[Block] = itertools.chain(held, blocks)  # From the sample's beginning.

    def not_yet(self, message: str) -> Exception:
        """An error that may go away once more of the file is written."""
        error = self.notes.error(message)
        return NoRowsError(*error.args) if self.options.growing else error

    def begin(self, lines: list[str]) -> None:
        """Take in the first lines, as rewritten, before the layout is judged from them."""

    def rewritten(self, block: Block) -> Block:
        """The next lines as a plain table would have them. Each keeps its place, or is blank."""
        return self.scanner.rewritten(block, self.notes) if self.scanner else block

    def position(self) -> dict[str, Any]:
        """What to add to the table's position after the lines so far."""
        return {
            name: {key: getattr(self.scanner, key) for key in keys if hasattr(self.scanner, key)}
            for name, keys in self.saved.items()
        }

    def finish(self, rows: int) -> None:
        """The input has ended, after so many rows."""

    def names(self, above: list[str], width: int) -> list[str] | None:
        """The names that the lines above the rows declare for so many columns, if any."""
        return None

    def hints(self, names: list[str], rows: list[list[str]]) -> dict[str, Any]:
        """What it knows of columns with these names and first rows, for ``ChosenColumns``."""
        return {}

    def selected(self, selection: ChosenColumns) -> None:
        """Warn of, or refuse, a choice of columns that would mislead."""

    def comment(self, line: str, number: int, names: list[str], rows: int) -> None:
        """Take in a comment that follows so many rows."""


@attrs.define
class Sections(LinePicker):
    """Counts the tables as lines go by, and keeps the lines of table ``chosen``."""

    marks: ClassVar[tuple[str, ...]] = ()  # ``take`` needs only the lines with one of these.

    chosen: int
    current: int = 1
    begun: bool = False  # Whether the current table has more than comments.

    @property
    def count(self) -> int:
        return self.current if self.begun else self.current - 1

    @property
    def ended(self) -> bool:
        return self.current > self.chosen

    def take(self, line: str) -> None:
        """Look at the next line, and call ``divide`` if it is past the current table."""

    def divide(self) -> None:
        if self.begun:
            self.current, self.begun = self.current + 1, False

    def rewritten(self, block: Block, notes: Notes) -> Block:
        text = "\n".join(block.lines)
        if not self.begun or any(mark in text for mark in self.marks):
            return super().rewritten(block, notes)
        return block if self.current == self.chosen else block.blanked()

    def plain(self, line: str, number: int, notes: Notes) -> str:
        self.take(line)
        self.begun = self.begun or not (is_blank(line) or is_comment(line))
        return line if self.current == self.chosen else ""


class Sectioned(Quirks):
    """Reads the first table by default, so a pipe or a growing file agrees with the whole file."""

    has_blocks = True
    saved: ClassVar = {"sections": {"chosen": is_count, "current": is_count, "begun": bool}}
    noun: ClassVar[str]  # What the tool calls one of the tables.
    unchosen_code = "block"  # For the note that there are several, if none was asked for.

    def open(self, source: Input, position: Resume) -> None:
        # A position with no sections is from a release that read all the tables as one.
        saved = position and position.get("sections", {"chosen": 1, "begun": True})
        chosen = saved["chosen"] if saved else self.options.block or 1
        self.opening = self.picker(chosen)
        self._counted = source.size is not None and not (saved and self.options.growing)
        if self._counted:
            census = self.picker(0)
            for block in source.blocks():
                census.rewritten(block, self.notes)
            self.blocks = range(1, census.count + 1) if census.count > 1 else ()
            self._tell(census, "")
        self.sample(source.blocks())
        if chosen > max(self.opening.count, 1):
            template = "There is no block {block}: the last {noun} is number {count}."
            message = Message(template, block=chosen, noun=self.noun, count=self.opening.count)
            raise self.not_yet(message)
        if saved:
            self.scanner = self.picker(**saved)

    def rewritten(self, block: Block) -> Block:
        block = super().rewritten(block)
        if not self._counted and self.scanner.count >= self.scanner.chosen:
            self._tell(self.scanner, "at least ")
        return block

    def _tell(self, seen: Sections, bound: str) -> None:
        if seen.count > 1:
            template = (
                "The file has {bound}{count} {noun}s, and only {noun} {block} was read. Choose "
                "another with {term.block}."
            )
            chosen = self.opening.chosen
            message = Message(template, bound=bound, count=seen.count, noun=self.noun, block=chosen)
            self.notes.add("block" if self.options.block else self.unchosen_code, message, count=0)
