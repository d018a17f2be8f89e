"""Ansys Fluent's report files, whose names are quoted in parentheses below two lines of titles."""

from __future__ import annotations

import re
from typing import Any

from skart_stream.readers._io.input import Input
from skart_stream.readers._notes import Notes
from skart_stream.readers._tables.text.quirks import LinePicker, Quirks

_NAMES = re.compile(r'\s*\(\s*(?:"[^"]*"\s*){2,}+\)\s*')
_TITLE = re.compile(r'\s*(?:"[^"]*"\s*)++')
_CLOCKS = "flow-time", "delta-time"
_TOP = 5  # The names are among so many lines.


class _Report(LinePicker):
    """Blanks the titles and names, which a restarted run writes again."""

    def plain(self, line: str, number: int, notes: Notes) -> str:
        if '"' not in line:
            return line
        if not _NAMES.fullmatch(line):
            return "" if _TITLE.fullmatch(line) else line
        names = [" ".join(name.split()) for name in line.split('"')[1::2]]
        return self.declare(names, line, number, notes)


class Fluent(Quirks):
    picker = _Report

    def hints(self, names: list[str], rows: list[list[str]]) -> dict[str, Any]:
        clocks = [i for i, name in enumerate(names) if name in _CLOCKS]
        return {"left_out": dict.fromkeys(clocks, "step or time")}


def recognises(source: Input) -> bool:
    return any(map(_NAMES.fullmatch, source.head()[:_TOP]))
