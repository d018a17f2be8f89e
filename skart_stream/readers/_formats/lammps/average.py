"""The files of LAMMPS's ``fix ave/time`` in vector mode, ``ave/chunk`` and their like.

After three titles, each output is a line with the step and a count, and then so many numbered
rows. They are read as one long table, with the step put before each row. In YAML, a step
stands alone above rows with no numbers, or in scalar mode it begins its only row.
"""

from __future__ import annotations

import itertools
import re
from typing import Any, ClassVar

import attrs

from skart_stream._base.wording import Message
from skart_stream._storage.checkpoint import is_count
from skart_stream.readers._columns.choosing import ChosenColumns
from skart_stream.readers._formats.lammps.thermo import YAML_MARKS, keywords, yaml_row
from skart_stream.readers._io.input import Block, Input
from skart_stream.readers._notes import Notes, ReadError, shown
from skart_stream.readers._tables.text.quirks import LinePicker, Quirks

_TITLES = 3
_FEWEST_LINES = 6  # Fewer could have the shape of outputs by chance.
_USUAL_TITLE = re.compile(r"Number-of-(?:rows|chunks|bins|time-windows)")
_USUAL_NAMES = "# Row ", "# Chunk ", "# Bin ", "# Index "
_OUTPUT = re.compile(r"\s*(\d{1,18})\s+(\d{1,18})(?:\s+[-+\d.eE]+){0,4}\s*", re.ASCII)
_YAML_OUTPUT = re.compile(r"\s*(\d{1,18}):\s*", re.ASCII)
_PLACE = re.compile(r"Coord\d?|OrigID|TimeDelta")


@attrs.define
class _Outputs(LinePicker):
    titles: list[str] = attrs.Factory(list)  # The lines above the first output.
    outputs: int = 0
    step: int = 0
    rows: int = 0  # In the latest output,
    row: int = 0  # of which so many have gone by.

    def rewritten(self, block: Block, notes: Notes) -> Block:
        # The parser leaves out a last line with no end, and says so.
        return block if block.unterminated else super().rewritten(block, notes)

    def plain(self, line: str, number: int, notes: Notes) -> str:
        if names := keywords(line):
            return self.declare(names, line, number, notes)
        if self.names:
            return self._yaml(line, number, notes)
        row = line.replace(",", " ")
        if self.row < self.rows and row.split(None, 1)[:1] == [str(self.row + 1)]:
            self.row += 1
            return f"{self.step} {row}"
        if self.row == self.rows and (match := _OUTPUT.fullmatch(line)):
            self.outputs += 1
            self.step, self.rows, self.row = int(match[1]), int(match[2]), 0
        elif line.lstrip()[:1].isdigit():
            wanted = f"row {self.row + 1:,}" if self.row < self.rows else "a step and a count"
            raise notes.error(f"Expected {wanted}, and found {shown(line)}.", number)
        elif line.strip() not in ("", *YAML_MARKS):
            self._title(line, number, notes)
        return ""

    def _yaml(self, line: str, number: int, notes: Notes) -> str:
        if row := " ".join(yaml_row(line)):
            self.rows = self.row = self.row + bool(self.outputs)
            return f"{self.step} {self.row} {row}" if self.outputs else row
        if match := _YAML_OUTPUT.fullmatch(line):
            self.outputs, self.step, self.row = self.outputs + 1, int(match[1]), 0
        elif line.strip() not in ("", *YAML_MARKS) and line not in self.titles and line[0] != "#":
            notes.note_text_line(line, number)
        return ""

    def _title(self, line: str, number: int, notes: Notes) -> None:
        if not self.outputs:
            self.titles = [*self.titles, line][-_TITLES:]
        elif line in self.titles:  # A restart has appended to the file.
            self.rows = self.row
        elif line.startswith(_USUAL_NAMES):
            raise notes.columns_change(line, number)
        elif not line.startswith("#"):
            notes.note_text_line(line, number)


class Averages(Quirks):
    amid_text, picker = True, _Outputs
    scanner: _Outputs
    saved: ClassVar = {"outputs": dict.fromkeys(["outputs", "step", "rows", "row"], is_count)}

    def begin(self, lines: list[str]) -> None:
        width, opening = len(lines[0].split()) if lines else 2, self.opening
        steps, names = (title.lstrip("# ").split() for title in ["", "", *opening.titles][-2:])
        if len(names) != width - 1:  # A custom title need not name the columns.
            names = ["Row", *[""] * (width - 2)]
        self.declared = ["Timestep" if steps[:1] == ["Timestep"] else "TimeStep", *names]
        if opening.names:
            self.declared = ["TimeStep", "Row"] * bool(opening.outputs) + opening.names

    def hints(self, names: list[str], rows: list[list[str]]) -> dict[str, Any]:
        if not self.opening.outputs:
            return {}
        places = [i for i, name in enumerate(names) if i == 1 or _PLACE.fullmatch(name)]
        left_out = {0: "step or time"} | dict.fromkeys(places, "row number or position")
        return {"left_out": left_out, "aliases": {1: ["Row"]}}

    def selected(self, selection: ChosenColumns) -> None:
        self._unsplit = not selection.by and not selection.where.keys() - {0}
        self._check(self.opening)

    def rewritten(self, block: Block) -> Block:
        block = super().rewritten(block)
        self._check(self.scanner)  # The number of chunks may grow.
        return block

    def _check(self, outputs: _Outputs) -> None:
        if self._unsplit and outputs.rows > 1:
            assert self.declared
            template = (
                "LAMMPS wrote this in vector mode or by chunks: it has {rows:,} rows for each time "
                "step, not one series. Pick one value of column {column!r} with {term.where}, or "
                "split by that column with {term.by}."
            )
            raise self.notes.error(Message(template, rows=outputs.rows, column=self.declared[1]))


def recognises(source: Input) -> bool:
    """The titles can be anything, so the shape of the outputs must be enough."""
    head = source.head()
    if any(map(_USUAL_TITLE.search, head[: _TITLES + 2])):
        return True
    if any(a == "---" and keywords(b) for a, b in itertools.pairwise(head[: _TITLES + 2])):
        return True
    start = next((i for i, line in enumerate(head[: _TITLES + 1]) if _OUTPUT.fullmatch(line)), None)
    if start is None:
        return False
    body = list(itertools.takewhile(lambda line: line.lstrip()[:1].isdigit(), head[start:]))
    outputs, notes = _Outputs(), Notes("")
    try:
        for line in body:
            outputs.plain(line, 0, notes)
    except ReadError:
        return False
    if outputs.outputs > 1:
        return len(body) >= max(2 * outputs.outputs - 1, _FEWEST_LINES)
    # One long output looks like a table that counts from 0, unless its first line stands out.
    if start != _TITLES or outputs.row < 2:
        return False
    return outputs.step > 1 or len(body[0].split()) != len(body[1].split())
