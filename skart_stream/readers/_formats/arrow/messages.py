"""Checks the messages of Arrow's IPC format before pyarrow loads them, since it sets no limits.

A message is a marker, a length, a FlatBuffers table (``Message.fbs``) and a body.
"""

from __future__ import annotations

import io
import struct
from collections.abc import Iterator
from typing import IO

LARGEST_BATCH = 1 << 30  # Bytes in memory. Writers usually keep to a few million.
LONGEST_METADATA = 1 << 26  # Bytes.
MARKER = b"\xff\xff\xff\xff"

_SCHEMA, _DICTIONARY, _RECORDS = 1, 2, 3


def within_limit(size: int) -> int:
    if size > LARGEST_BATCH:
        raise ValueError(
            f"a batch of rows is over the limit of {LARGEST_BATCH >> 20:,} MiB, so write the file "
            "with smaller batches or row groups"
        )
    return size


class _Table:
    """A FlatBuffers table, whose fields go by their order in its definition."""

    def __init__(self, data: bytes, pointer: int = 0) -> None:
        self.data = data
        self.start = pointer + self._at(pointer, "I")  # The pointer to the root comes first.

    def number(self, field: int, code: str) -> int:
        place = self._place(field)
        return self._at(place, code) if place else 0

    def table(self, field: int) -> _Table | None:
        place = self._place(field)
        return _Table(self.data, place) if place else None

    def structs(self, field: int, codes: str) -> Iterator[tuple[int, ...]]:
        if vector := self.table(field):
            size = self._at(vector.start, "I") * struct.calcsize(f"<{codes}")
            yield from struct.iter_unpack(f"<{codes}", self.data[vector.start + 4 :][:size])

    def _place(self, field: int) -> int:
        index, entry = self.start - self._at(self.start, "i"), 4 + 2 * field
        offset = self._at(index + entry, "H") if entry < self._at(index, "H") else 0
        return offset and self.start + offset

    def _at(self, place: int, code: str) -> int:
        return int(struct.unpack_from(f"<{code}", self.data, place)[0])


def _length(data: bytes) -> int:
    length = int.from_bytes(data, "little")
    if length > LONGEST_METADATA:
        raise ValueError("a message has an impossible length")
    return length


def _check(message: _Table, file: IO[bytes], body: int) -> None:
    """``body`` is the place in the file where the message's body begins."""
    kind, batch, size = message.number(1, "B"), message.table(2), 0
    if kind == _DICTIONARY and batch:
        batch = batch.table(1)
    if kind in (_DICTIONARY, _RECORDS) and batch and batch.table(3):  # It is compressed.
        for start in (start for start, length in batch.structs(2, "qq") if length):
            size = within_limit(size + max(struct.unpack("<q", _read(file, body + start))[0], 0))


def _read(file: IO[bytes], offset: int, size: int = 8) -> bytes:
    file.seek(offset)
    return file.read(size)


def check_file(file: IO[bytes]) -> None:
    """Check each batch that the footer of an IPC file lists."""
    end = file.seek(0, io.SEEK_END) - 10
    length = _length(_read(file, end, 4))
    footer = _Table(_read(file, end - length, length))
    for field in 2, 3:
        for start, size, _ in footer.structs(field, "qi4xq"):
            framed = _read(file, start, min(max(size, 0), LONGEST_METADATA))
            _check(_Table(framed.removeprefix(MARKER)[4:]), file, start + size)


def stream_messages(pieces: Iterator[bytes]) -> Iterator[tuple[bool, list[bytes]]]:
    """Whether each message is a schema, and its head and body. Joined streams are all read.

    It raises ``EOFError`` if the last message is cut short.
    """
    file = Joined(pieces)

    def read(size: int) -> bytes:
        if len(data := file.read(size)) < size:
            raise EOFError
        return data

    while lead := file.read(1):
        if not (lead := lead + read(7)).startswith(MARKER):
            raise ValueError("a message does not begin where the one before it ends")
        if metadata := read(_length(lead[4:])):  # Otherwise it marks the end of a stream.
            message = _Table(metadata)
            body = read(within_limit(message.number(3, "Q")))
            _check(message, io.BytesIO(body), 0)
            yield message.number(1, "B") == _SCHEMA, [lead + metadata, body]


class Joined(io.RawIOBase):
    """Pieces of bytes as a file. It takes a piece only when it must, since a pipe may wait."""

    def __init__(self, pieces: Iterator[bytes]) -> None:
        self._pieces, self._current = pieces, io.BytesIO()

    def readable(self) -> bool:
        return True

    def read(self, size: int = -1) -> bytes:
        parts = [self._current.read(size)]
        while (size := size - len(parts[-1])) and (piece := next(self._pieces, b"")):
            self._current = io.BytesIO(piece)
            parts.append(self._current.read(size))
        return b"".join(parts)
