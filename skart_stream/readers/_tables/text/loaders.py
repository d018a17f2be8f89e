"""Splits regular lines into columns, with numpy or on other threads with pyarrow.

Each loader gives None for any other lines.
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

from skart_stream.readers._io.input import Block
from skart_stream.readers._notes import ReadError
from skart_stream.readers._options import WHITESPACE
from skart_stream.readers._values.cells import Array, Coded, coded, of_text
from skart_stream.readers._values.times import LONGEST_TIME

# An older numpy reads 1.5 into an integer field as 1.
_REFUSES_FRACTIONS = np.lib.NumpyVersion(np.__version__) >= "2.3.0"
_MINUS_ZERO = re.compile(r"-0+(?![\d.])")
_THREADS, _BLOCKS_AHEAD = 2, 4

Job = Callable[[], "Loaded | None"]


@attrs.frozen
class Plan:
    """What to make of the columns, by index. The others are only counted."""

    delimiter: str
    width: int
    numbers: Sequence[int]
    labels: Sequence[int] = ()
    stamps: Sequence[int] = ()


@attrs.frozen(eq=False)
class Loaded:
    count: int
    cells: dict[int, Any]  # Floats for numbers, ``Coded`` for labels, and byte strings for stamps.


class NumpyLoader:
    """``whole`` has the columns that seem to hold whole numbers, which parse faster than floats."""

    def __init__(self, plan: Plan, whole: Sequence[int] = ()) -> None:
        self._plan, self._whole = plan, whole if _REFUSES_FRACTIONS else ()

    def load(self, lines: list[str]) -> Loaded | None:
        plan, table = self._plan, self._table(lines, self._whole)
        if self._whole and (table is None or self._lost_a_sign(table, lines)):
            table = self._table(lines, ())
            if table is not None:
                self._whole = ()  # The numbers have stopped being whole.
        if table is None:
            return None
        stamps = {i: np.ascontiguousarray(table[str(i)]) for i in plan.stamps}
        if any(x.view(np.uint8)[LONGEST_TIME :: x.itemsize].any() for x in stamps.values()):
            return None  # A field was cut to fit.
        numbers = {i: np.ascontiguousarray(table[str(i)], np.float64) for i in plan.numbers}
        labels = {i: coded(table[str(i)]) for i in plan.labels}
        return Loaded(len(table), {**numbers, **labels, **stamps})

    def _table(self, lines: list[str], whole: Sequence[int]) -> Array | None:
        plan = self._plan
        kinds = dict.fromkeys(plan.numbers, "f8") | dict.fromkeys(whole, "i8")
        kinds |= dict.fromkeys(plan.labels, "O")
        kinds |= dict.fromkeys(plan.stamps, f"S{LONGEST_TIME + 1}")
        dtype = np.dtype([(str(i), kinds.get(i, "U0")) for i in range(plan.width)])
        delimiter = None if plan.delimiter == WHITESPACE else plan.delimiter
        try:
            return np.loadtxt(
                lines, dtype, comments=None, delimiter=delimiter, quotechar='"', ndmin=1
            )
        except ValueError:
            return None

    def _lost_a_sign(self, table: Array, lines: list[str]) -> bool:
        """Whether a -0 was read as the integer 0."""
        if all(table[str(i)].all() for i in self._whole):
            return False
        return bool(_MINUS_ZERO.search("\n".join(lines)))


@functools.cache
def pyarrow() -> Any:
    """The module, or None if it is not installed."""
    try:
        importlib.import_module("pyarrow.csv")
    except ImportError:
        return None
    return importlib.import_module("pyarrow")


class ArrowLoader:
    """For ASCII with no quotes. Several threads may use it at once."""

    def __init__(self, plan: Plan) -> None:
        self._plan = plan

    def load(self, data: bytes) -> Loaded | None:
        plan, arrow = self._plan, pyarrow()
        if plan.delimiter == WHITESPACE and not _has_single_spaces(data):
            return None
        try:
            table = arrow.csv.read_csv(arrow.py_buffer(data), *self._options)
        except arrow.ArrowInvalid:
            return None
        cells = {i: _joined(table.column(str(i)).chunks, np.float64) for i in plan.numbers}
        for i in plan.labels:
            text = table.column(str(i)).combine_chunks()
            cells[i] = Coded(
                of_text(text.dictionary.to_pylist()), _joined([text.indices], np.int32)
            )
        cells |= {i: _padded(table.column(str(i)).combine_chunks()) for i in plan.stamps}
        return None if any(x is None for x in cells.values()) else Loaded(table.num_rows, cells)

    @functools.cached_property
    def _options(self) -> tuple[Any, ...]:
        plan, arrow = self._plan, pyarrow()
        # Even whole numbers are read as floats, since pyarrow takes 0x1F for an integer.
        kinds = dict.fromkeys(plan.numbers, arrow.float64())
        kinds |= dict.fromkeys(plan.labels, arrow.dictionary(arrow.int32(), arrow.string()))
        kinds |= dict.fromkeys(plan.stamps, arrow.binary())
        types = {str(i): kind for i, kind in kinds.items()}
        names = [str(i) for i in range(plan.width)]
        return (
            arrow.csv.ReadOptions(column_names=names, use_threads=False),
            arrow.csv.ParseOptions(
                delimiter=plan.delimiter, quote_char=False, ignore_empty_lines=False
            ),
            arrow.csv.ConvertOptions(
                column_types=types, include_columns=list(types), null_values=[], check_utf8=False
            ),
        )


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
