"""Takes the first lines of a text table, from which its layout is judged."""

from __future__ import annotations

import contextlib
import copy
import itertools
import re
from collections.abc import Callable, Iterable, Iterator

import attrs

from skart_stream.readers._io.input import Block, Input
from skart_stream.readers._notes import Notes, ReadError
from skart_stream.readers._options import Options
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


def take(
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


def lines_of(
    source: Input, sample: FirstLines, options: Options
) -> Callable[[], Iterable[Line]] | None:
    """A function that gives every line, or None if the input has more that cannot be seen yet."""

    def read_again() -> Iterator[Line]:
        again = Input(source.path, Notes(""), options.encoding, False)
        # A fault will be reported when the rows are read.
        with contextlib.closing(again), contextlib.suppress(ReadError):
            for block in again.blocks():
                skipped = max(options.skip_lines + 1 - block.first, 0)
                yield from enumerate(block.lines[skipped:], block.first + skipped)

    if options.growing:
        return None
    if source.size is not None:
        return read_again
    return None if sample.full else lambda: sample.lines
