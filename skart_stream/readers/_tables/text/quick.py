"""Turns lines into rows of numbers, quickly.

Pyarrow, if it is installed and the file is large, reads the blocks that are plainly regular, and
``numpy.loadtxt`` reads most others. Lines that numpy refuses are halved until only a few are left,
and ``CarefulParser`` reads those. Both quick parsers must refuse every stretch in which the careful
parser would drop a line, add a note or raise an error.
"""

from __future__ import annotations

import functools
import importlib
import re
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import attrs
import numpy as np

from skart_stream._base.arrays import Positions
from skart_stream._base.inputs.observations import in_range
from skart_stream.readers._io.input import Block
from skart_stream.readers._notes import ReadError
from skart_stream.readers._options import WHITESPACE, Rows
from skart_stream.readers._tables.interpreter import Interpreter
from skart_stream.readers._tables.text.careful import CarefulParser
from skart_stream.readers._tables.text.fields import COMMENT_STARTS, split
from skart_stream.readers._tables.text.layout import Layout
from skart_stream.readers._tables.text.quirks import Quirks
from skart_stream.readers._values import numbers as _numbers
from skart_stream.readers._values.cells import Array, Coded, Kind, coded, of_text
from skart_stream.readers._values.meaning import UNSURE
from skart_stream.readers._values.times import LONGEST_TIME

_FEW_LINES = 32
_WORTH_PYARROW = 1 << 23  # Bytes. On fewer, it saves less time than its import takes.
_COMMENT_LINE = re.compile(rf'^(?:[^\S\n]|")*[{re.escape(COMMENT_STARTS)}]', re.MULTILINE)
_COMMENT_AFTER_NUMBER = re.compile(r"(?:\d|true|false)\s*#", re.IGNORECASE)
# An older numpy reads 1.5 into an integer field as 1.
_REFUSES_FRACTIONS = np.lib.NumpyVersion(np.__version__) >= "2.3.0"
_MINUS_ZERO = re.compile(r"-0+(?![\d.])")
_THREADS, _BLOCKS_AHEAD = 2, 4

Cells = dict[int, Any]  # Floats for numbers, ``Coded`` for labels, and byte strings for stamps.
Job = Callable[[], Cells | None]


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
        whole = [i for i in numbers if _REFUSES_FRACTIONS and all(x[i].isdigit() for x in sample)]
        kinds = map(sorted, (numbers, labels, dates, whole))
        self._loader = Loader(layout.delimiter, layout.width, *kinds)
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
        return functools.partial(self._loader.by_pyarrow, data) if pyarrow() else None

    def take(self, block: Block, cells: Cells | None) -> Rows | None:
        """The rows of a block that pyarrow has loaded. If None, ``parse`` its lines."""
        # The blocks since the job began may have opened a quote, or shown a decimal comma.
        if cells is None or not self._is_plain_so_far:
            return None
        lines = np.arange(block.first, block.end.line)
        return self._rows(cells, lines, b"." in (block.data or b""))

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
        memory, loader, meanings = self.memory, self._loader, self._cells.sample.meanings
        twice_read = not self._keys.isdisjoint([*self._wanted, *loader.stamps])
        marks = {meanings[i].decimal for i in loader.numbers if i in self._wanted}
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
        return 0 in self._loader.numbers or not _has_comment_line(data.decode())

    def _quick(self, lines: list[str], first: int) -> Rows | None:
        if self._needs_care:
            return None
        text = "\n".join(lines)
        if (
            ('"' in text and text.count('"') % 2)
            or ("#" in text and self._layout.delimiter in " \t")
            or ("#" in text and _COMMENT_AFTER_NUMBER.search(text))
            or (0 not in self._loader.numbers and _has_comment_line(text))
            or text.isspace()
            or not text
            or (self._false_rows and not self._false_rows.isdisjoint(map(str.strip, lines)))
        ):
            return None
        respelt = self.memory.decimal == "," or self._fortran
        cells = self._respelt(lines, text) if respelt else self._loader.by_numpy(lines)
        if cells is None:
            return None
        numbers = np.arange(first, first + len(lines))
        if len(cells[self._wanted[0]]) != len(lines):
            numbers = numbers[[bool(line.strip()) for line in lines]]
        return self._rows(cells, numbers, "." in text)

    def _respelt(self, lines: list[str], text: str) -> Cells | None:
        """The numbers are read in Python's spelling, and any text as it was written."""
        loader = self._loader
        if self.memory.decimal == loader.delimiter:
            return None
        if self.memory.decimal == ",":
            text = text.replace(".", "x").replace(",", ".")
        cells = loader.by_numpy(text.replace("D", "e").replace("d", "e").split("\n"))
        if cells is None or not (loader.labels or loader.stamps):
            return cells
        texts = attrs.evolve(loader, numbers=(), whole=()).by_numpy(lines)
        return texts and cells | texts

    def _rows(self, cells: Cells, lines: Positions, has_point: bool) -> Rows | None:
        labels = (field for i in self._keys for field in cells[i].distinct)
        if (
            len(cells[self._wanted[0]]) != len(lines)
            or any(field.strip(' "') for i in self._spare for field in cells[i].distinct)
            or not all(map(self._is_plain_label, labels))
            or any(b'"' in cells[i].tobytes() for i in self._loader.stamps)
        ):
            return None
        cells |= {i: self._cells.floats(i, cells) for i in self._times}
        if not all(in_range(cells[i]) for i in self._checked):
            return None
        self.memory.rows += len(lines)
        self.memory.seen_point |= has_point
        return self._cells.rows(lines, cells)

    def _is_plain_label(self, field: str) -> bool:
        """Whether the careful parser would find the same label, and take its line for a row."""
        if self._amid_text and _numbers.is_text(field):
            return False
        field, delimiter = field.strip().strip('"'), self._layout.delimiter
        return '"' not in field and ("#" not in field or split(field, delimiter) == [field])


@attrs.define
class Loader:
    """Splits regular lines into the columns with these indices. Other lines give None."""

    delimiter: str
    width: int
    numbers: Sequence[int]
    labels: Sequence[int]
    stamps: Sequence[int]
    whole: Sequence[int] = ()  # The numbers that seem to be whole, which parse faster than floats.

    def by_numpy(self, lines: list[str]) -> Cells | None:
        table = self._table(lines, self.whole)
        if self.whole and (table is None or self._lost_a_sign(table, lines)):
            table = self._table(lines, ())
            if table is not None:
                self.whole = ()  # The numbers have stopped being whole.
        if table is None:
            return None
        stamps = {i: np.ascontiguousarray(table[str(i)]) for i in self.stamps}
        if any(x.view(np.uint8)[LONGEST_TIME :: x.itemsize].any() for x in stamps.values()):
            return None  # A field was cut to fit.
        numbers = {i: np.ascontiguousarray(table[str(i)], np.float64) for i in self.numbers}
        labels = {i: coded(table[str(i)]) for i in self.labels}
        return {**numbers, **labels, **stamps}

    def _table(self, lines: list[str], whole: Sequence[int]) -> Array | None:
        kinds = self._kinds("f8", "O", f"S{LONGEST_TIME + 1}") | dict.fromkeys(whole, "i8")
        dtype = np.dtype([(str(i), kinds.get(i, "U0")) for i in range(self.width)])
        delimiter = None if self.delimiter == WHITESPACE else self.delimiter
        try:
            return np.loadtxt(
                lines, dtype, comments=None, delimiter=delimiter, quotechar='"', ndmin=1
            )
        except ValueError:
            return None

    def _lost_a_sign(self, table: Array, lines: list[str]) -> bool:
        """Whether a -0 was read as the integer 0."""
        has_zero = not all(table[str(i)].all() for i in self.whole)
        return has_zero and bool(_MINUS_ZERO.search("\n".join(lines)))

    def by_pyarrow(self, data: bytes) -> Cells | None:
        """For ASCII with no quotes. Several threads may call it at once."""
        if self.delimiter == WHITESPACE and not _has_single_spaces(data):
            return None
        arrow, csv = pyarrow(), pyarrow().csv
        # Even whole numbers are read as floats, since pyarrow takes 0x1F for an integer.
        label = arrow.dictionary(arrow.int32(), arrow.string())
        types = {str(i): x for i, x in self._kinds(arrow.float64(), label, arrow.binary()).items()}
        options = (
            csv.ReadOptions(column_names=list(map(str, range(self.width))), use_threads=False),
            csv.ParseOptions(delimiter=self.delimiter, quote_char=False, ignore_empty_lines=False),
            csv.ConvertOptions(
                column_types=types, include_columns=list(types), null_values=[], check_utf8=False
            ),
        )
        try:
            table = csv.read_csv(arrow.py_buffer(data), *options)
        except arrow.ArrowInvalid:
            return None
        cells = {i: _joined(table[str(i)].chunks, np.float64) for i in self.numbers}
        for i in self.labels:
            text = table[str(i)].combine_chunks()
            places = _joined([text.indices], np.int32)
            cells[i] = Coded(of_text(text.dictionary.to_pylist()), places)
        cells |= {i: _padded(table[str(i)].combine_chunks()) for i in self.stamps}
        return None if any(x is None for x in cells.values()) else cells

    def _kinds(self, number: Any, label: Any, stamp: Any) -> dict[int, Any]:
        parts = (self.numbers, number), (self.labels, label), (self.stamps, stamp)
        return {i: kind for columns, kind in parts for i in columns}


@functools.cache
def pyarrow() -> Any:
    """The module, or None if it is not installed."""
    try:
        importlib.import_module("pyarrow.csv")
    except ImportError:
        return None
    return importlib.import_module("pyarrow")


def _has_single_spaces(data: bytes) -> bool:
    """Whether pyarrow, which splits at each space, finds the fields that any white space gives."""
    codes = np.frombuffer(data, np.uint8)
    gaps = codes <= ord(" ")
    if gaps[0] or (gaps[1:] & gaps[:-1]).any():
        return False
    return not ((codes < ord(" ")) & (codes != ord("\n"))).any()


def _joined(chunks: list[Any], dtype: Any) -> Any:
    """A copy in numpy's memory. Pyarrow's own conversion would import pandas."""
    return np.concatenate([np.frombuffer(x.buffers()[1], dtype, len(x)) for x in chunks])


def _padded(column: Any) -> Array | None:
    _, offsets, data = column.buffers()
    ends = np.frombuffer(offsets, np.int32, len(column) + 1)
    lengths = np.diff(ends)
    width = int(lengths.max())
    if not 0 < width <= LONGEST_TIME:
        return None
    characters = np.frombuffer(data, np.uint8, int(ends[-1]))
    if lengths.min() < width:
        packed, characters = characters, np.zeros(len(column) * width, np.uint8)
        characters[(np.arange(width) < lengths[:, None]).ravel()] = packed
    return characters.view(f"S{width}")


def with_jobs(
    blocks: Iterator[Block], job_for: Callable[[Block], Job | None], *, read_ahead: bool
) -> Iterator[tuple[Block, Job | None]]:
    """Each block in turn, with a function that gives it loaded, if ``job_for`` has one.

    A job must change nothing, since the caller may stop before its block. On a pipe, to read ahead
    would hold back rows that have arrived.
    """
    waiting: deque[tuple[Block, Job | None]] = deque()
    with ThreadPoolExecutor(_THREADS) as pool:  # It starts no thread before its first job.
        try:
            for block in blocks:
                job = job_for(block)
                waiting.append((block, pool.submit(job).result if job and read_ahead else job))
                while len(waiting) > (_BLOCKS_AHEAD if job and read_ahead else 0):
                    yield waiting.popleft()
        except ReadError:
            yield from waiting  # The rows before a fault still count.
            raise
        yield from waiting


def _has_comment_line(text: str) -> bool:
    """It need not be asked if the first field is read as a number."""
    return any(mark in text for mark in COMMENT_STARTS) and bool(_COMMENT_LINE.search(text))
