"""Ansys Fluent's report files, whose names are quoted in parentheses below two lines of titles."""

from __future__ import annotations

import re
from typing import Any

import attrs

from skart_stream.readers._io.input import Block, Input
from skart_stream.readers._notes import Notes
from skart_stream.readers._tables.text import sample
from skart_stream.readers._tables.text.quirks import Hints, Quirks
from skart_stream.readers._tables.text.table import text_format

_NAMES = re.compile(r'\s*\(\s*(?:"[^"]*"\s*){2,}+\)\s*')
_TITLE = re.compile(r'\s*(?:"[^"]*"\s*)++')
_CLOCKS = "flow-time", "delta-time"
_TOP = 5  # The names are among so many lines.


@attrs.define
class _Report:
    """Blanks the titles and names, which a restarted run writes again."""

    names: list[str] | None = None
    ended = False

    def rewritten(self, block: Block, notes: Notes) -> Block:
        lines = [
            self._quoted(line, number, notes) if '"' in line else line
            for number, line in enumerate(block.lines, block.first)
        ]
        return attrs.evolve(block, lines=lines)

    def _quoted(self, line: str, number: int, notes: Notes) -> str:
        if not _NAMES.fullmatch(line):
            return "" if _TITLE.fullmatch(line) else line
        names = [" ".join(name.split()) for name in line.split('"')[1::2]]
        if self.names not in (None, names):
            raise notes.columns_change(line, number)
        self.names = names
        return ""


class _Fluent(Quirks):
    def first_lines(self, source: Input, position: dict[str, Any] | None) -> sample.FirstLines:
        report = _Report()
        first = self.sampled(source, report)
        self.declared = report.names
        if position:
            self.scanner = report
        return first

    def hints(self, names: list[str], rows: list[list[str]]) -> Hints:
        clocks = [i for i, name in enumerate(names) if name in _CLOCKS]
        return Hints(left_out=dict.fromkeys(clocks, "step or time"))


def _recognises(source: Input) -> bool:
    return any(map(_NAMES.fullmatch, source.head()[:_TOP]))


FLUENT = text_format("fluent", "a Fluent report", _recognises, _Fluent)
