"""The places where one tool's table of text may differ from a plain one."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from typing import Any

import attrs

from skart_stream.readers._columns import Selection
from skart_stream.readers._input import Block, Input
from skart_stream.readers._notes import Notes
from skart_stream.readers._options import Options
from skart_stream.readers._text import sample


@attrs.frozen(kw_only=True)
class Hints:
    """What a tool knows about its columns, by index. They are arguments of ``select``."""

    left_out: Mapping[int, str] = attrs.Factory(dict)
    aliases: Mapping[int, Collection[str]] = attrs.Factory(dict)
    diagnostics: Collection[int] = ()


class Quirks:
    """The defaults suit a plain table. A tool's format overrides what it needs."""

    # Whether the rows stand among other text, as in a log. A line with words is then never a row.
    amid_text = False
    has_blocks = False  # Whether the file can hold several runs, for ``block`` to choose among.
    joins_blocks = False  # Whether one of them can continue another.

    def __init__(self, options: Options, notes: Notes) -> None:
        self.options, self.notes = options, notes
        # ``first_lines`` may set these.
        self.blocks: list[int] = []
        self.scanner: sample.Scanner | None = None  # As it is at the next line to be read.
        # The names of all the fields, which spaces separate. With these, no layout is guessed.
        self.declared: list[str] | None = None

    def first_lines(self, source: Input, position: dict[str, Any] | None) -> sample.FirstLines:
        """The lines from which to judge the layout. A ``position`` says where to go on."""
        return self.sampled(source, None)

    def sampled(self, source: Input, scanner: sample.Scanner | None) -> sample.FirstLines:
        """The first lines as this scanner gives them. A copy of it will rewrite the whole file."""
        first = sample.take(source.blocks(), self.options.skip_lines, self.notes, scanner)
        self.scanner = first.scanner
        return first

    def rewritten(self, block: Block) -> Block:
        """The next lines as a plain table would have them. Each keeps its place, or is blank."""
        return self.scanner.rewritten(block, self.notes) if self.scanner else block

    def position(self) -> dict[str, Any]:
        """What to add to the table's position after the lines so far."""
        return {}

    def finish(self, rows: int) -> None:
        """The input has ended, after so many rows."""

    def names(self, above: list[str], width: int) -> list[str] | None:
        """The names that the lines above the rows declare for so many columns, if any."""
        return None

    def hints(self, names: list[str], rows: list[list[str]]) -> Hints:
        """What should guide the choice among columns with these names and first rows."""
        return Hints()

    def selected(self, selection: Selection) -> None:
        """Warn of, or refuse, a choice of columns that would mislead."""

    def comment(self, line: str, number: int, names: list[str], rows: int) -> None:
        """Take in a comment that follows so many rows."""
