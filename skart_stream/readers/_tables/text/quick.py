"""Turns lines into rows of numbers, quickly.

Pyarrow, if it is installed and the file is large, reads the blocks that are plainly regular, and
``numpy.loadtxt`` reads most others. Lines that numpy refuses are halved until only a few are left,
and ``CarefulParser`` reads those. Both quick parsers must refuse every stretch in which the careful
parser would drop a line, add a note or raise an error.
"""

from __future__ import annotations

import re
from collections.abc import Iterator
from functools import partial

import attrs
import numpy as np

from skart_stream._base.arrays import Positions
from skart_stream._base.inputs.observations import in_range
from skart_stream.readers._io.input import Block
from skart_stream.readers._options import Rows
from skart_stream.readers._tables.interpreter import Batch, Interpreter
from skart_stream.readers._tables.text import loaders
from skart_stream.readers._tables.text.careful import CarefulParser
from skart_stream.readers._tables.text.fields import COMMENT_STARTS, split
from skart_stream.readers._tables.text.layout import Layout
from skart_stream.readers._tables.text.loaders import Job, Loaded, NumpyLoader, Plan, pyarrow
from skart_stream.readers._tables.text.quirks import Quirks
from skart_stream.readers._values import numbers as _numbers
from skart_stream.readers._values.cells import Kind
from skart_stream.readers._values.meaning import UNSURE

_FEW_LINES = 32
_WORTH_PYARROW = 1 << 23  # Bytes. On fewer, it saves less time than its import takes.
_COMMENT_LINE = re.compile(rf'^(?:[^\S\n]|")*[{re.escape(COMMENT_STARTS)}]', re.MULTILINE)
_COMMENT_AFTER_NUMBER = re.compile(r"(?:\d|true|false)\s*#", re.IGNORECASE)


class Parser(CarefulParser):
    def __init__(self, layout: Layout, cells: Interpreter, quirks: Quirks) -> None:
        super().__init__(layout, cells, quirks)
        self._bytes_seen, times, sample = 0, self._times, layout.sample
        self._spare = range(len(layout.names), layout.width)  # These last fields must be empty.
        self._keys = cells.keys  # They are read as text.
        pairs = cells.sample.pairs
        dates = {j for i in times if times[i] is Kind.DATE for j in pairs.get(i, [i])}
        labels = {*self._keys, *self._spare, *times} - dates
        # Amid text, a word in any field shows that the line is no row.
        numbers = set(range(layout.width) if self._amid_text else self._wanted) - labels - dates
        self._plan = Plan(layout.delimiter, layout.width, *map(sorted, (numbers, labels, dates)))
        whole = [i for i in self._plan.numbers if all(row[i].isdigit() for row in sample)]
        self._numpy, self._arrow = NumpyLoader(self._plan, whole), loaders.ArrowLoader(self._plan)
        untimed = set(self._wanted) - set(times)
        self._fortran = any("d" in row[i].lower() for row in sample[:50] for i in untimed)
        # Lines above the table that would pass for rows if a restart wrote them again.
        self._false_rows = {
            line
            for line in layout.above
            if len(fields := split(line, layout.delimiter)) == layout.width
            and not self._has_stray_text(fields)
        }

    def job_for(self, block: Block, size: int | None) -> Job | None:
        """How pyarrow would load a block of a file of this size, if it may. ``take`` is next."""
        data = block.data
        self._bytes_seen += len(data or b"")
        if data is None or max(size or 0, self._bytes_seen) < _WORTH_PYARROW:
            return None
        if block.first < self._layout.first_line or not self._suits_pyarrow(data):
            return None
        return partial(self._arrow.load, data) if pyarrow() else None

    def take(self, block: Block, loaded: Loaded | None) -> Rows | None:
        """The rows of a block that pyarrow has loaded. If None, ``parse`` its lines."""
        lines = np.arange(block.first, block.end.line)
        # The blocks since the job began may have opened a quote, or shown a decimal comma.
        if loaded is None or loaded.count != len(lines) or not self._is_plain_so_far:
            return None
        return self._rows(loaded, lines, b"." in (block.data or b""))

    def parse(self, lines: list[str], first: int) -> Iterator[Rows]:
        """``first`` is the number of the first line."""
        if not lines:
            return
        rows = self._quick(lines, first)
        if rows is None and len(lines) > _FEW_LINES:
            half = len(lines) // 2
            yield from self.parse(lines[:half], first)
            yield from self.parse(lines[half:], first + half)
        else:
            yield rows or self._careful(lines, first)

    @property
    def _needs_care(self) -> bool:
        """Whether no lines can be read quickly for now, however regular."""
        memory = self.memory
        twice_read = not self._keys.isdisjoint([*self._wanted, *self._plan.stamps])
        marks = {
            self._cells.sample.meanings[i].decimal for i in self._plan.numbers if i in self._wanted
        }
        is_mixed = memory.decimal == UNSURE or len({*marks, memory.decimal} - {None}) > 1
        return twice_read or bool(memory.open_record) or is_mixed

    @property
    def _is_plain_so_far(self) -> bool:
        return not (self._needs_care or self._fortran or self.memory.decimal == ",")

    def _suits_pyarrow(self, data: bytes) -> bool:
        if self._amid_text or not self._is_plain_so_far:
            return False
        if b'"' in data or b"#" in data or not self._layout.delimiter.isascii():
            return False
        if any(line.encode() in data for line in self._false_rows):
            return False
        return 0 in self._plan.numbers or not _has_comment_line(data.decode())

    def _quick(self, lines: list[str], first: int) -> Rows | None:
        if self._needs_care:
            return None
        text = "\n".join(lines)
        if (
            ('"' in text and text.count('"') % 2)
            or ("#" in text and self._layout.delimiter in " \t")
            or ("#" in text and _COMMENT_AFTER_NUMBER.search(text))
            or (0 not in self._plan.numbers and _has_comment_line(text))
            or text.isspace()
            or not text
            or (self._false_rows and not self._false_rows.isdisjoint(map(str.strip, lines)))
        ):
            return None
        respelt = self.memory.decimal == "," or self._fortran
        loaded = self._respelt(lines, text) if respelt else self._numpy.load(lines)
        if loaded is None:
            return None
        numbers = np.arange(first, first + len(lines))
        if loaded.count != len(lines):
            numbers = numbers[[bool(line.strip()) for line in lines]]
        return self._rows(loaded, numbers, "." in text) if loaded.count == len(numbers) else None

    def _respelt(self, lines: list[str], text: str) -> Loaded | None:
        """The numbers are read in Python's spelling, and any text as it was written."""
        plan = self._plan
        if self.memory.decimal == plan.delimiter:
            return None
        if self.memory.decimal == ",":
            text = text.replace(".", "x").replace(",", ".")
        loaded = self._numpy.load(text.replace("D", "e").replace("d", "e").split("\n"))
        if loaded is None or not (plan.labels or plan.stamps):
            return loaded
        texts = NumpyLoader(attrs.evolve(plan, numbers=())).load(lines)
        return texts and Loaded(texts.count, loaded.cells | texts.cells)

    def _rows(self, loaded: Loaded, lines: Positions, has_point: bool) -> Rows | None:
        cells = loaded.cells
        if (
            any(field.strip(' "') for i in self._spare for field in cells[i].distinct)
            or not all(
                self._is_plain_label(field) for i in self._keys for field in cells[i].distinct
            )
            or any(b'"' in cells[i].tobytes() for i in self._plan.stamps)
        ):
            return None
        cells |= {i: self._cells.floats(i, cells) for i in self._times}
        if not all(in_range(cells[i]) for i in self._checked):
            return None
        self.memory.rows += len(lines)
        self.memory.seen_point |= has_point
        return self._cells.rows(Batch(lines, cells))

    def _is_plain_label(self, field: str) -> bool:
        """Whether the careful parser would find the same label, and take its line for a row."""
        if self._amid_text and _numbers.is_text(field):
            return False
        field, delimiter = field.strip().strip('"'), self._layout.delimiter
        return '"' not in field and ("#" not in field or split(field, delimiter) == [field])


def _has_comment_line(text: str) -> bool:
    """It need not be asked if the first field is read as a number."""
    return any(mark in text for mark in COMMENT_STARTS) and bool(_COMMENT_LINE.search(text))
