"""Checks the messages of Arrow's IPC format before pyarrow loads them, since it sets no limits.

A message is a marker, a length, a FlatBuffers table (``Message.fbs``) and a body.
"""

from __future__ import annotations

import io
import struct
from collections.abc import Callable, Iterator
from typing import IO

import attrs

LARGEST_BATCH = 1 << 30  # Bytes in memory. Writers usually keep to a few million.
LONGEST_METADATA = 1 << 26  # Bytes.
MARKER = b"\xff\xff\xff\xff"

_SCHEMA, _DICTIONARY, _RECORDS = 1, 2, 3


class TooLargeError(Exception):
    """A batch that is over the limit."""


@attrs.frozen
class _Table:
    """A FlatBuffers table, whose fields go by their order in its definition."""

    data: bytes
    start: int

    @classmethod
    def root(cls, data: bytes) -> _Table:
        return cls(data, struct.unpack_from("<I", data)[0])

    def number(self, field: int, code: str) -> int:
        place = self._place(field)
        return self._at(place, code) if place else 0

    def table(self, field: int) -> _Table | None:
        place = self._place(field)
        return _Table(self.data, place + self._at(place, "I")) if place else None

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


def _check(message: _Table, read: Callable[[int], bytes], body: int) -> None:
    """``read(i)`` gives 8 bytes from offset ``i``, and the message's body begins at ``body``."""
    kind, batch = message.number(1, "B"), message.table(2)
    if kind == _DICTIONARY and batch:
        batch = batch.table(1)
    if kind in (_DICTIONARY, _RECORDS) and batch and batch.table(3):  # It is compressed.
        starts = (start for start, length in batch.structs(2, "qq") if length)
        if sum(max(struct.unpack("<q", read(body + i))[0], 0) for i in starts) > LARGEST_BATCH:
            raise TooLargeError


def check_file(file: IO[bytes]) -> None:
    """Check each batch that the footer of an IPC file lists."""

    def read(offset: int, size: int = 8) -> bytes:
        file.seek(offset)
        return file.read(size)

    end = file.seek(0, io.SEEK_END) - 10
    length = _length(read(end, 4))
    footer = _Table.root(read(end - length, length))
    for field in 2, 3:
        for start, size, _ in footer.structs(field, "qi4xq"):
            framed = read(start, min(max(size, 0), LONGEST_METADATA))
            _check(_Table.root(framed.removeprefix(MARKER)[4:]), read, start + size)


def stream_messages(pieces: Iterator[bytes]) -> Iterator[tuple[bool, bytes]]:
    """Whether each message is a schema, and its bytes. Streams that were joined are all read.

    It raises ``EOFError`` if the last message is cut short.
    """
    held = bytearray()

    def has(size: int) -> bool:
        while len(held) < size and (piece := next(pieces, b"")):
            held.extend(piece)
        return len(held) >= size

    def first(size: int) -> bytes:
        if not has(size):
            raise EOFError
        return bytes(memoryview(held)[:size])

    while has(1):
        if not first(8).startswith(MARKER):
            raise ValueError("a message does not begin where the one before it ends")
        size = start = 8 + _length(first(8)[4:])
        if start > 8:  # Otherwise it marks the end of a stream.
            message = _Table.root(first(start)[8:])
            if (body := message.number(3, "Q")) > LARGEST_BATCH:
                raise TooLargeError
            data = first(size := start + body)
            _check(message, lambda i: bytes(held[i : i + 8]), start)
            yield message.number(1, "B") == _SCHEMA, data
        del held[:size]


class Joined(io.RawIOBase):
    """Messages as a file for pyarrow to read."""

    def __init__(self, messages: Iterator[bytes]) -> None:
        self._messages, self._current = messages, io.BytesIO()

    def readable(self) -> bool:
        return True

    def read(self, size: int = -1) -> bytes:
        if not (data := self._current.read(size)) and size:
            self._current = io.BytesIO(next(self._messages, b""))
            return self._current.read(size)
        return data
