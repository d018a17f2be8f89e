"""The bytes of a file or pipe, with gzip, bzip2 or xz compression undone.

The standard library's ``bz2.open`` and ``lzma.open`` take a damaged later stream for the end of
the file, and would lose its rows in silence. So the streams are followed here.
"""

from __future__ import annotations

import importlib
import io
import re
import zlib
from collections.abc import Iterator
from typing import Any

# The strongest preset of xz needs 65 MiB. The other two never need more than 4 MiB.
MOST_DECOMPRESSOR_MEMORY = 1 << 28  # Bytes.

_TAKEN, _PIECE = 1 << 16, 1 << 19  # Bytes at a time, into a decompressor and out of it.
_LONGEST_SIGNATURE = 10
_SIGNATURES = {
    "gzip": re.compile(rb"\x1f\x8b"),
    "bzip2": re.compile(rb"BZh[1-9](?:1AY&SY|\x17rE8P\x90|\Z)"),
    "xz": re.compile(rb"\xfd7zXZ"),
}


class CompressionError(Exception):
    """Data that cannot be decompressed. The message is a whole sentence."""


class CutShortError(CompressionError):
    """Compressed data that stop before their end."""


class Content:
    """The decompressed bytes. Damage raises an error when reading reaches it, and ever after."""

    def __init__(self, raw: io.BufferedReader) -> None:
        self._raw = raw
        start = raw.read(_LONGEST_SIGNATURE)
        self.compression = next((k for k, sign in _SIGNATURES.items() if sign.match(start)), None)
        self._begin(start, 0)

    def _begin(self, start: bytes, offset: int) -> None:
        self._held, self._offset = b"" if self.compression else start, offset
        self._fault: CompressionError | None = None
        self._pieces = iter(lambda: self._raw.read1(_TAKEN), b"")
        if self.compression:
            self._pieces = _decompressed(self.compression, start, self._pieces)

    def peek(self, size: int) -> bytes:
        """The next ``size`` bytes, or as many as are sound, without moving on."""
        try:
            while len(self._held) < size and (more := next(self._pieces, b"")):
                self._held += more
        except CompressionError as error:
            self._fault = error
        return self._held[:size]

    def read1(self, size: int) -> bytes:
        """Up to ``size`` bytes, without waiting for more than one. It is empty at the end."""
        if not (self._held or self.compression):
            self._held = self._raw.read1(size)
        elif not self.peek(1) and self._fault:
            raise self._fault
        data, self._held = self._held[:size], self._held[size:]
        self._offset += len(data)
        return data

    def seek(self, offset: int) -> None:
        """Go to this place in a file that is no pipe, or as far as it is sound."""
        if not self.compression:
            self._begin(b"", self._raw.seek(offset))
        elif offset < self._offset:
            self._begin(b"", self._raw.seek(0))
        while self._offset < offset and self.peek(1):
            self.read1(offset - self._offset)

    def ends(self, offset: int, size: int) -> tuple[bytes, bytes]:
        """The first and the last ``size`` bytes before ``offset``. It leaves the file there."""
        self.seek(0)
        first = self.peek(min(offset, size))
        self.seek(max(offset - size, 0))
        last = self.peek(min(offset, size))
        self.seek(offset)
        return first, last


def _decompressor(kind: str) -> tuple[Any, type[Exception]]:
    """A decompressor for a single stream, and the class of its errors."""
    if kind == "gzip":
        return zlib.decompressobj(zlib.MAX_WBITS | 16), zlib.error
    name = "bz2" if kind == "bzip2" else "lzma"
    try:
        module = importlib.import_module(name)
    except ImportError:
        raise CompressionError(
            f"This Python was built without {name}. Decompress the file with {kind} -d."
        ) from None
    if kind == "bzip2":
        return module.BZ2Decompressor(), OSError
    return module.LZMADecompressor(module.FORMAT_XZ, MOST_DECOMPRESSOR_MEMORY), module.LZMAError


def _decompressed(kind: str, data: bytes, rest: Iterator[bytes]) -> Iterator[bytes]:
    while data or (data := next(rest, b"")):
        if not (data := data.lstrip(b"\0")):  # Zeros may pad the space after a stream.
            continue
        stream, failure = _decompressor(kind)
        while not stream.eof:
            try:
                piece = stream.decompress(data, _PIECE)
            except failure as error:
                raise _explained(kind, error) from None
            data = getattr(stream, "unconsumed_tail", b"")  # Only zlib hands it back.
            if piece:
                yield piece
            elif not (stream.eof or data or (data := next(rest, b""))):
                raise CutShortError(f"The {kind} data are cut short.")
        data = stream.unused_data


def _explained(kind: str, error: Exception) -> CompressionError:
    if "usage limit" in str(error):
        return CompressionError(
            f"The {kind} data need over the limit of {MOST_DECOMPRESSOR_MEMORY >> 20} MiB of "
            f"memory to decompress. Decompress the file with {kind} -d."
        )
    return CompressionError(f"The {kind} data are corrupt ({error}).")
