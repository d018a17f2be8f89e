"""Takes a text table's first lines, and says where one tool's may differ from a plain one."""

from __future__ import annotations

import copy
import itertools
import re
from collections.abc import Iterator
from typing import Any, ClassVar

import attrs

from skart_stream._base.wording import Message
from skart_stream._storage.schema import is_count
from skart_stream.readers._columns.choosing import ChosenColumns
from skart_stream.readers._io.input import Block, Input
from skart_stream.readers._notes import Notes, as_no_rows_yet
from skart_stream.readers._options import Options, Resume
from skart_stream.readers._tables.text.fields import Line, is_blank, is_comment

# The layout is judged from so many rows, or from fewer if they are long.
ROWS, _FEWEST_ROWS, _SIZE = 1000, 12, 1 << 18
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


@attrs.frozen
class FirstLines:
    lines: list[Line]  # Without the blank lines.
    full: bool  # Whether the sample would be the same if the file were longer.
    blocks: Iterator[Block]  # The input again, from the sample's beginning.
    scanner: LinePicker | None  # As it was at that point.

    @property
    def scant(self) -> bool:
        """Whether there are so few rows that a fault in the layout may vanish with more rows."""
        return sum(not is_comment(line) for _, line in self.lines) < _FEWEST_ROWS


def first_lines_in(
    blocks: Iterator[Block], skip: int, notes: Notes, scanner: LinePicker | None = None
) -> FirstLines:
    """The scanner is left at the sample's end. Its notes come when the lines are read again."""
    notes = Notes(notes.name)
    held: list[Block] = []
    lines: list[Line] = []
    rows = row_size = size = 0
    full, at_start = False, copy.deepcopy(scanner)
    for block in blocks:
        if scanner and not lines:  # What comes before the chosen block need not be held.
            held, at_start = [], copy.deepcopy(scanner)
        held.append(block)
        kept = scanner.rewritten(block, notes) if scanner else block
        for number, line in enumerate(kept.lines, block.first):
            size += 0 if scanner and not lines else len(line) + 32
            if number <= skip or is_blank(line) or (block.unterminated and rows > 2):
                continue
            lines.append((number, line))
            if not is_comment(line) and _HAS_NUMBER.search(line):
                rows, row_size = rows + 1, row_size + len(line)
            if full := rows >= ROWS or (rows >= _FEWEST_ROWS and row_size > _SIZE):
                break
        if full := full or size > MOST_ABOVE + row_size or row_size > MOST_ABOVE:
            break
        if scanner and scanner.ended:
            break
    return FirstLines(lines, full, itertools.chain(held, blocks), at_start)


class Quirks:
    """The defaults suit a plain table. A tool's format overrides what it needs."""

    # Whether the rows stand among other text, as in a log. A line with words is then never a row.
    amid_text = False
    has_blocks = False  # Whether the file can hold several runs, for ``block`` to choose among.
    joins_blocks = False  # Whether one of them can continue another.
    picker: ClassVar[type[LinePicker] | None] = None
    # For each entry that it adds to a position, the shape of those of the scanner's attributes.
    saved: ClassVar[dict[str, dict[str, Any]]] = {}

    opening: Any

    def __init__(self, options: Options, notes: Notes) -> None:
        self.options, self.notes = options, notes
        # ``first_lines`` and ``begin`` may set these.
        self.blocks: list[int] = []
        self.scanner: LinePicker | None = None  # As it is at the next line to be read.
        # The names of all the fields, which spaces separate. With these, no layout is guessed.
        self.declared: list[str] | None = None

    def first_lines(self, source: Input, position: Resume) -> FirstLines:
        """The lines from which to judge the layout. A ``position`` says where to go on."""
        self.opening = self.picker() if self.picker else None  # It stays at the sample's end.
        first = self.sampled(source, self.opening)
        if self.opening:
            self.declared = self.opening.names or None
            if position and position.keys() >= self.saved.keys():
                saved = {key: x for name in self.saved for key, x in position[name].items()}
                self.scanner = attrs.evolve(self.opening, **saved)
        return first

    def sampled(self, source: Input, scanner: LinePicker | None) -> FirstLines:
        """The first lines as this scanner gives them. A copy of it will rewrite the whole file."""
        first = first_lines_in(source.blocks(), self.options.skip_lines, self.notes, scanner)
        self.scanner = first.scanner
        return first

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
    kind: ClassVar[type[Sections]]
    noun: ClassVar[str]  # What the tool calls one of the tables.
    unchosen_code = "block"  # For the note that there are several, if none was asked for.

    def first_lines(self, source: Input, position: Resume) -> FirstLines:
        # A position with no sections is from a release that read all the tables as one.
        saved = position and position.get("sections", {"chosen": 1, "begun": True})
        chosen = saved["chosen"] if saved else self.options.block or 1
        self.opening = self.kind(chosen)  # It stays at the end of the first lines.
        self._counted = source.size is not None and not (saved and self.options.growing)
        if self._counted:
            census = self.kind(0)
            for block in source.blocks():
                census.rewritten(block, self.notes)
            self.blocks = list(range(1, census.count + 1)) if census.count > 1 else []
            self._tell(census, "")
        first = self.sampled(source, self.opening)
        if chosen > max(self.opening.count, 1):
            template = "There is no block {block}: the last {noun} is number {count}."
            message = Message(template, block=chosen, noun=self.noun, count=self.opening.count)
            with as_no_rows_yet(self.options.growing):
                raise self.notes.error(message)
        if saved:
            self.scanner = self.kind(**saved)
        return first

    def rewritten(self, block: Block) -> Block:
        block = super().rewritten(block)
        assert isinstance(self.scanner, Sections)
        if not self._counted and self.scanner.count >= self.scanner.chosen:
            self._tell(self.scanner, "at least ")
        return block

    def _tell(self, seen: Sections, bound: str) -> None:
        if seen.count > 1:
            message = Message(
                "The file has {bound}{count} {noun}s, and only {noun} {block} was read. Choose "
                "another with {term.block}.",
                bound=bound,
                count=seen.count,
                noun=self.noun,
                block=self.opening.chosen,
            )
            self.notes.add("block" if self.options.block else self.unchosen_code, message, count=0)
