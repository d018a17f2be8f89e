"""A ``.npy`` array as a table, or several that were saved to one file. Nothing is unpickled."""

from __future__ import annotations

import functools
import io
import itertools
import math
import sys
import warnings
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import attrs
import numpy as np

from skart_stream._base.wording import Message
from skart_stream.readers._io.input import Input
from skart_stream.readers._notes import MOST_COLUMNS
from skart_stream.readers._tables.arrays import Batch, Source
from skart_stream.readers._values.cells import Array, Kind, kind_of

LONGEST_HEADER = 1 << 17  # Bytes.

_MAGIC = b"\x93NUMPY"
_BYTES_AT_ONCE = 1 << 23
_WIDEST_ROW = 16  # Many arrays that are no longer than this may each be one row of a table.
_FEWEST_STEPS = 12
_AXES_ADVICE = "Save an array with 1 or 2 axes, or with 1 axis if it has named fields."


@attrs.frozen
class _Header:
    shape: tuple[int, ...]
    fortran_order: bool
    dtype: np.dtype[Any]
    size: int  # Bytes.


@functools.lru_cache(maxsize=64)
def _header(data: bytes, version: int) -> _Header:
    """What a header's text says."""
    if version == 3:  # It is version 2 in UTF-8, and NumPy has no public function for it.
        data = data.decode().encode("ascii", "backslashreplace")
    with warnings.catch_warnings(action="ignore"):
        shape, order, dtype = np.lib.format.read_array_header_2_0(
            io.BytesIO(len(data).to_bytes(4, "little") + data), max_header_size=LONGEST_HEADER
        )
    if dtype.hasobject:
        raise ValueError("it has objects")
    if min(shape, default=0) < 0 or dtype.shape or not dtype.itemsize:
        raise ValueError("its shape or type is impossible")
    return _Header(tuple(map(int, shape)), order, dtype, math.prod(shape) * dtype.itemsize)


def recognises(source: Input) -> bool:
    return source.magic.startswith(_MAGIC)


class Arrays(Source):
    """The arrays in a file, or the one that ``block`` picks, as the rows of one table."""

    def __init__(self, source: Input) -> None:
        options, notes = source.options, source.notes
        self._options, self._notes, self._file = options, notes, source.seekable()
        self._end = self._file.seek(0, io.SEEK_END)
        counts = Counter(header for _, header in self._chosen())
        if not counts:
            raise notes.error(f"There is no array {options.block or 1} in the file.")
        headers = [header for header in counts if header.size] or list(counts)
        self._count = sum(counts[header] for header in headers)
        for header in headers:
            if not header.size:
                raise notes.error(f"The array has shape {header.shape}, so it is empty.")
            fewest, most = (0, 1) if header.dtype.names else (int(self._count == 1), 2)
            if not fewest <= len(header.shape) <= most:
                raise notes.error(f"The array has shape {header.shape}. {_AXES_ADVICE}")
        self._axis = self._time_axis(headers)
        (width, self._fields, kinds), *others = set(map(self._layout, headers))
        if others:
            raise self._ask("They differ in shape or type, so they cannot be joined.")
        notes.check_limit("array", width, MOST_COLUMNS, "series", None)
        self.names, self.kinds = list(self._fields or [""] * width), kinds * width
        self.length = sum(self._shape(header)[0] * counts[header] for header in headers)
        if self._count > 1:
            self._check_joining(headers)

    def batches(self, columns: Sequence[int], start: int, size: int) -> Iterator[Batch]:
        parts = self._parts(self._chosen(), columns, start, size)
        for first in parts:  # Small arrays are gathered, since each batch costs time.
            held, count = [first], len(first[0])
            while count < size and len(held) < 4096 and (part := next(parts, None)):
                held.append(part)
                count += len(part[0])
            joined = list(map(np.concatenate, zip(*held, strict=True)))  # In native byte order.
            if any(x.dtype.kind == "U" and (x.view("u4") > sys.maxunicode).any() for x in joined):
                raise self._notes.error("The array is damaged: its text is not Unicode.")
            yield np.arange(count) + start + 1, dict(zip(columns, joined, strict=True))
            start += count

    def _walk(self) -> Iterator[tuple[int, _Header]]:
        """The offset of each array's values, and its header."""
        offset = latest = 0
        for number in itertools.count(1):
            if offset >= self._end:
                return
            start = self._bytes(offset, 12)
            if not _MAGIC.startswith(start[:6]):
                if number == 1:
                    raise self._notes.error("This is not a .npy array.")
                return self._left_over(number - 1, latest, offset)
            lead = 10 if start[6:7] == b"\x01" else 12
            length = int.from_bytes(start[8:lead], "little")
            if len(start) < 12 or offset + lead + length > self._end:
                return self._cut_short(number)
            try:
                if length > LONGEST_HEADER or start[6] not in (1, 2, 3):
                    raise ValueError("its header is too long, or of an unknown version")
                header = _header(self._bytes(offset + lead, length), start[6])
            except Exception as error:  # NumPy evaluates the header, which can fail in any way.
                raise self._notes.error(
                    f"Array {number} is damaged, or holds objects, which are never unpickled "
                    f"({error!s:.200})."
                ) from None
            latest = offset + lead + length
            offset = latest + header.size
            if offset > self._end:
                return self._cut_short(number)
            yield latest, header

    def _left_over(self, number: int, start: int, end: int) -> None:
        """What follows an array is no array. ``start`` and ``end`` are those of its values."""
        for offset in range(start, self._end, _BYTES_AT_ONCE):
            if _MAGIC in self._bytes(offset, _BYTES_AT_ONCE + len(_MAGIC)):
                raise self._notes.error(
                    f"Array {number} is damaged: the next does not begin where it ends. A restart "
                    "may have appended to a half-written array."
                )
        message = f"Left out {self._end - end:,} bytes at the end, which are not an array."
        self._notes.add("trailing_bytes", message, count=0)

    def _cut_short(self, number: int) -> None:
        if number == 1:
            raise self._notes.error("The array is damaged: the file is cut short.")
        code = "unterminated" if self._options.growing else "cut_short"
        self._notes.add(code, f"Left out array {number}, the last, which is unfinished.", count=0)

    def _chosen(self) -> Iterator[tuple[int, _Header]]:
        block = self._options.block
        return itertools.islice(self._walk(), (block or 1) - 1, block)

    def _bytes(self, offset: int, size: int) -> bytes:
        self._file.seek(offset)
        return self._file.read(size)

    def _time_axis(self, headers: list[_Header]) -> int:
        """The axis that time runs along. It is 1 in a flat array that is one row of a table."""
        given, shape = self._options.series_in, headers[0].shape
        if len(shape) < 2:
            if self._count == 1 or not shape or headers[0].dtype.names:
                return 0
            like_rows = len(headers) == 1 and 1 < shape[0] < min(self._count, _WIDEST_ROW + 1)
            if like_rows and not given and not self._options.join_blocks:
                raise self._ask(
                    "If each is one row of a table, give {term.series_in:columns}. If they "
                    "continue one series, give {term.join_blocks}."
                )
            return int(given == "columns")
        if given:
            return int(given == "rows")
        rows, columns = shape
        if len({header.shape[1:] for header in headers}) > 1:
            axis = 1
        elif len({header.shape[0] for header in headers}) > 1:
            axis = 0
        elif rows == columns > 1 or rows < columns <= rows * self._count:
            what = "array is square" if self._count == 1 else f"arrays have shape {shape}"
            template = (
                "The {what}, so time could run along either axis. Say where the series are, with "
                "{term.series_in:rows} or {term.series_in:columns}."
            )
            raise self._notes.error(Message(template, what=what))
        else:
            axis = int(rows < columns)
        if axis:
            message = f"The array has shape {shape}, so each of its rows was taken as a series."
            self._notes.add("orientation", message)
        return axis

    def _shape(self, header: _Header) -> tuple[int, int]:
        """The array's numbers of rows and of columns in the table."""
        shape = (*header.shape, 1, 1)
        return shape[self._axis], shape[1 - self._axis]

    def _layout(self, header: _Header) -> tuple[int, tuple[str, ...] | None, tuple[Kind, ...]]:
        """The width, fields and kinds, which must be alike in arrays that are joined."""
        dtype = header.dtype
        types = [dtype[name] for name in dtype.names or ()] or [dtype]
        return self._shape(header)[1], dtype.names, tuple(map(kind_of, types))

    def _check_joining(self, headers: list[_Header]) -> None:
        flat = len(self.names) == 1 and self.kinds[0] is Kind.NUMBER
        rows = flat and len(headers) == 1 and 1 < self._shape(headers[0])[0] < self._count
        as_rows = " If each is one row of a table, give {term.series_in:columns}." if rows else ""
        if flat and not self._options.join_blocks:
            # Times or steps are often saved first, and then the values.
            starts = [
                next(self._parts([(offset, header)], [0], 0, 100))[0]
                for offset, header in itertools.islice(self._chosen(), 8)
                if self._shape(header)[0] >= _FEWEST_STEPS and header.size
            ]
            if len({bool((x[1:] > x[:-1]).all()) for x in starts}) > 1:
                raise self._ask(
                    "Only some of them rise steadily, as times do, so they seem to be different "
                    "quantities. To join them all the same, give {term.join_blocks}." + as_rows
                )
        template = (
            "Joined {arrays:,} arrays that were saved one after another. If they are separate "
            "series, pick one with {term.block}."
        )
        self._notes.add("block", Message(template + as_rows, arrays=self._count), count=0)

    def _ask(self, advice: str) -> Exception:
        template = "The file has {arrays:,} arrays. " + advice
        template += " To read only one array, give {term.block}."
        return self._notes.error(Message(template, arrays=self._count))

    def _parts(
        self, arrays: Iterable[tuple[int, _Header]], columns: Sequence[int], skip: int, size: int
    ) -> Iterator[list[Array]]:
        for offset, header in (each for each in arrays if each[1].size):
            (length, width), fields = self._shape(header), self._fields
            by_column = len(header.shape) == 2 and header.fortran_order != bool(self._axis)
            step = size if by_column else max(_BYTES_AT_ONCE * length // header.size, 1)
            first = skip
            while (count := min(step, length - first, size - (first - skip) % size)) > 0:
                if by_column:
                    yield [self._items(offset, header, i * length + first, count) for i in columns]
                else:
                    rows = self._items(offset, header, first * width, count * width)
                    yield [(rows[fields[i]] if fields else rows[i::width]).copy() for i in columns]
                first += count
            skip = max(skip - length, 0)

    def _items(self, offset: int, header: _Header, start: int, count: int) -> Array:
        """It reads, and does not map, so that memory stays flat and a file may shrink meanwhile."""
        item = header.dtype.itemsize
        if len(data := self._bytes(offset + start * item, count * item)) < count * item:
            raise self._notes.error("The file was truncated while it was read.")
        return np.frombuffer(data, header.dtype)
