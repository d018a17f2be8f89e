"""OMNeT++ output vectors (``.vec``): each vector is a series, with times of its own.

A line ``vector id module name columns`` declares a vector, at any point before its values. A
line of values begins with that id. A ``run`` line starts a block, whose ids are its own.
"""

from __future__ import annotations

import itertools
import re
from collections import Counter
from collections.abc import Collection, Iterable, Iterator
from typing import Any, ClassVar

import attrs

from skart_stream._base.display.formatting import listed
from skart_stream._base.wording import Message
from skart_stream.readers._io.input import Block, Input, Mark
from skart_stream.readers._notes import LONGEST_NAME, as_no_rows_yet, shown
from skart_stream.readers._tables.records.scanner import Piece, Record, Scanner, named

MOST_VECTORS = 200_000  # In one run.
MOST_SERIES = 1000  # Read at once.

_TOKEN = rf'("(?:[^"\\]|\\.){{0,{LONGEST_NAME}}}+"|(?:[^\s"\\]|\\.){{1,{LONGEST_NAME}}}+)'
_VECTOR = re.compile(rf"vector\s+(\d{{1,18}})\s+{_TOKEN}\s+{_TOKEN}(?:\s+(1|[ETV]{{2,3}}))?\s*")
_ESCAPE = re.compile(r"\\(.)")
_ENTRIES = "version ", "attr ", "itervar ", "config ", "param ", "file ", "#"
_SCALARS = "scalar ", "statistic ", "par "
_TIME = "time"


def recognises(source: Input) -> bool:
    head = [line for line in source.head() if line.strip() and not line.startswith("#")]
    if len(head) > 1 and re.fullmatch(r"version \d\s*", head[0]) and head[1].startswith("run "):
        return True
    return bool(head) and '"' in head[0] and bool(_VECTOR.fullmatch(head[0]))  # Before version 4.


@attrs.define
class _Vector:
    module: str
    name: str
    columns: str  # E for the event's number, T for the time and V for the value.
    label: str = ""
    used: bool = False


def _declared(line: str) -> tuple[str, _Vector] | None:
    match = _VECTOR.fullmatch(line)
    if match is None:
        return None
    module, name = (
        _ESCAPE.sub(r"\1", token[1:-1] if token[0] == '"' else token) for token in match.group(2, 3)
    )
    columns = "TV" if match[4] in (None, "1") else match[4]
    return (match[1], _Vector(module, name, columns)) if {"T", "V"} <= set(columns) else None


class Vectors(Scanner):
    start: ClassVar[dict[str, Any]] = {"run": 0, "surveyed": 0, "late": []}
    shapes: ClassVar = {"late": [str]}
    sparse = has_blocks = True
    counter = _TIME
    nothing = "There are no values of any vector."
    _vectors: dict[str, _Vector]  # By id.

    def pieces(self, source: Input, mark: Mark, given: int) -> Iterator[Piece]:
        if self.options.where or self.options.by:
            message = Message(
                "Each vector is a series already, so {term.where} and {term.by} cannot be used. "
                "Choose vectors by name, with {term.column}."
            )
            raise self.notes.error(message)
        if not self.names:  # The vectors have not been surveyed yet.
            self._survey(source)
        self._late = set(self.state["late"])
        return super().pieces(source, mark, given)

    def aliases(self, name: str) -> Collection[str]:
        vector = self._by_label.get(name)
        if vector is None:
            return ()
        short = vector.name.removesuffix(":vector")
        return [vector.name, short, f"{vector.module}.{vector.name}", f"{vector.module}.{short}"]

    def scan(self, line: str, number: int) -> Iterable[Record]:
        if line.startswith("run "):
            self.state["run"] += 1
            if self.state["run"] > 1 and self.options.block is None:
                message = Message("Only the first run was read. Choose another with {term.block}.")
                self.notes.add("runs", message, number, count=0)
        elif max(self.state["run"], 1) != (self.options.block or 1) or line.startswith(_ENTRIES):
            pass
        elif line.startswith("vector"):
            self._declaration(line, number)
        elif line.startswith(_SCALARS):
            fault = "This file has scalars, which only summarise a run. Give the run's .vec file."
            raise self.notes.error(fault, number)
        elif words := line.split():
            vector = self._vectors.get(id := words.pop(0))
            if vector and len(words) == len(vector.columns):
                time, value = words[vector.columns.index("T")], words[vector.columns.index("V")]
                return [(number, {_TIME: time, vector.label: value})]
            if id not in self._late:
                self.damaged(f"{shown(line)} fits no vector that has been declared.", number)
        return ()

    def _declaration(self, line: str, number: int) -> None:
        found = _declared(line)
        if found is None:
            self.damaged(f"{shown(line)} does not declare a vector.", number)
        elif number > self.state["surveyed"] and found[0] not in self._late:
            self._check_count(self._late, found[0], number)
            self._late.add(found[0])
            self.state["late"].append(found[0])
            # A caller that resumes gives the numbers of the vectors that it found at first.
            if not any(isinstance(column, str) for column in self.options.columns):
                text = f"Left out {shown(found[1].name)}, which was declared after reading began."
                self.notes.add("late_vector", text, number)

    def _check_count(self, ids: Collection[str], new: str, number: int) -> None:
        if new in self._vectors:
            message = f"Vector {new} is declared a second time in one run. Split the file."
            raise self.notes.error(message, number)
        self.notes.check_limit("run", len(ids) + 1, MOST_VECTORS, "vectors", number)

    def _survey(self, source: Input) -> None:
        """Find the vectors: in a whole file, or as far as an earlier reader or a pipe lets us."""
        blocks = source.blocks() if source.size is not None else [Block(source.head(), 1, Mark())]
        lines = (line for block in blocks if not block.unterminated for line in block.lines)
        self._vectors = vectors = dict[str, _Vector]()
        chosen, runs, number = self.options.block or 1, 0, 0
        last = self.saved["surveyed"] if self.saved else None
        for number, line in enumerate(itertools.islice(lines, last), 1):
            runs += line.startswith("run ")
            if max(runs, 1) != chosen or number <= self.options.skip_lines:
                continue
            if line.startswith("vector"):
                if found := _declared(line):
                    self._check_count(vectors, found[0], number)
                    vectors[found[0]] = found[1]
            elif (words := line.split(None, 1)) and (vector := vectors.get(words[0])):
                vector.used = True
        self.state["surveyed"] = number
        self.blocks = range(1, runs + 1) if runs > 1 and source.size is not None else ()
        if chosen > max(runs, 1):
            with as_no_rows_yet(self.options.growing):
                raise self.notes.error(f"There is no run {chosen}: found {max(runs, 1):,}.")
        self._name(list(vectors.values()), whole=source.size is not None)

    def _name(self, vectors: list[_Vector], whole: bool) -> None:
        counts = Counter([_TIME, *(vector.name for vector in vectors)])
        self._by_label = named(
            [(x.name if counts[x.name] == 1 else f"{x.module}.{x.name}", x) for x in vectors]
        )
        for label, vector in self._by_label.items():
            vector.label = label
        self.names = [_TIME, *self._by_label]
        self.series = [vector.label for vector in vectors if vector.used or not whole]
        if len(self.options.columns or self.series) > MOST_SERIES:
            template = "Over {most:,} vectors cannot be read at once. Give {term.column}: {names}."
            message = Message(template, most=MOST_SERIES, names=listed(self.series, 10))
            raise self.notes.error(message)
        if len(self.series) < len(vectors) and not self.options.columns:
            empty = listed([vector.label for vector in vectors if not vector.used])
            self.notes.add("columns", f"Left out {empty} (no values).", count=0, about="empty")
