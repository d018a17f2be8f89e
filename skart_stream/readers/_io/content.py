"""The bytes of a file or pipe, with gzip, bzip2 or xz compression undone.

The standard library's ``bz2.open`` and ``lzma.open`` take a damaged later stream for the end of
the file, and would lose its rows in silence. So the streams are followed here.
"""

from __future__ import annotations

import contextlib
import importlib
import io
import os
import re
import stat
import sys
import tempfile
import zlib
from collections.abc import Iterator
from typing import IO, Any, cast

from skart_stream._storage.files import PathLike
from skart_stream.readers._notes import Notes, ReadError
from skart_stream.readers._options import Options

# The strongest preset of xz needs 65 MiB. The other two never need more than 4 MiB.
MOST_DECOMPRESSOR_MEMORY = 1 << 28  # Bytes.
MOST_COPIED = 1 << 31  # Bytes of a piped or compressed binary file, held in a temporary file.

_TAKEN, _PIECE = 1 << 16, 1 << 19  # Bytes at a time, into a decompressor and out of it.
_LONGEST_SIGNATURE = 10
_MAGIC = 520  # HDF5 may put its signature after 512 bytes.
_SIGNATURES = {
    "gzip": re.compile(rb"\x1f\x8b"),
    "bzip2": re.compile(rb"BZh[1-9](?:1AY&SY|\x17rE8P\x90|\Z)"),
    "xz": re.compile(rb"\xfd7zXZ"),
}


class Content(contextlib.ExitStack):
    """An open file, named pipe or standard input (``"-"``), with its ``options`` and ``notes``.

    ``magic`` has its first bytes, after decompression. ``size`` is None for a pipe. Damage raises
    an error when reading reaches it, and ever after.
    """

    size: int | None = None

    def __init__(self, path: PathLike, options: Options, notes: Notes) -> None:
        super().__init__()
        self.path, self.options, self.notes = path, options, notes
        if path == "-":
            if sys.stdin is None or sys.stdin.isatty():
                raise notes.error("Nothing is piped in. Name a file, or pipe a program's output.")
            self._raw = cast(io.BufferedReader, sys.stdin.buffer)
            if not hasattr(self._raw, "peek"):  # A caller has put its own stream there.
                self._raw = io.BufferedReader(io.BytesIO(self._raw.read()))
        else:
            self._raw = self.enter_context(open(path, "rb"))  # noqa: SIM115
            status = os.fstat(self._raw.fileno())
            self.size = status.st_size if stat.S_ISREG(status.st_mode) else None
        start = self._raw.read(_LONGEST_SIGNATURE)
        self.compression = next((k for k, sign in _SIGNATURES.items() if sign.match(start)), None)
        self._begin(start, 0)
        self.magic = self._peek(_MAGIC)

    def _begin(self, start: bytes, offset: int) -> None:
        self._held, self._offset = b"" if self.compression else start, offset
        self._fault: Exception | None = None
        self._pieces = iter(lambda: self._raw.read1(_TAKEN), b"")
        if self.compression:
            self._pieces = _decompressed(self.compression, start, self._pieces)

    @property
    def share_read(self) -> float | None:
        return min(self._raw.tell() / self.size, 1) if self.size else None

    def read(self, size: int, line: int | None = None) -> bytes:
        """Up to ``size`` bytes, without waiting for more than one. It is empty at the end."""
        if not (self._held or self.compression):
            self._held = self._raw.read1(size)
        elif not self._peek(1) and self._fault:
            if not (self.options.growing and isinstance(self._fault, EOFError)):
                raise self.notes.error(str(self._fault), line)
            text = f"The {self.compression} data are unfinished, and were read as far as they go."
            self.notes.add("unterminated", text, count=0, about="compression")
        data, self._held = self._held[:size], self._held[size:]
        self._offset += len(data)
        return data

    def pieces(self) -> Iterator[bytes]:
        """The bytes of a binary file, from the beginning. A pipe can be read only once."""
        if self.size is not None:
            self._seek(0)
        return iter(lambda: self.read(_PIECE), b"")

    def seekable(self) -> IO[bytes]:
        """A binary file in which to move about. One that is piped or compressed is copied."""
        if self.size is not None and not self.compression:
            self._raw.seek(0)
            return self._raw
        copy = self.enter_context(tempfile.TemporaryFile())  # noqa: SIM115
        for piece in self.pieces():
            if copy.tell() + len(piece) > MOST_COPIED:
                raise self.notes.error(
                    f"The data are over the limit of {MOST_COPIED >> 30} GiB for a binary file "
                    "that is piped or compressed. Save them as an uncompressed file."
                )
            copy.write(piece)
        copy.seek(0)
        return copy

    def ends(self, offset: int, size: int) -> tuple[bytes, bytes]:
        """The first and the last ``size`` bytes before ``offset``. It leaves the file there."""
        self._seek(0)
        first = self._peek(min(offset, size))
        self._seek(max(offset - size, 0))
        last = self._peek(min(offset, size))
        self._seek(offset)
        return first, last

    def _peek(self, size: int) -> bytes:
        """The next ``size`` bytes, or as many as are sound, without moving on."""
        try:
            while len(self._held) < size and (more := next(self._pieces, b"")):
                self._held += more
        except (ReadError, EOFError) as error:
            self._fault = error
        return self._held[:size]

    def _seek(self, offset: int) -> None:
        """Go to this place in a file that is no pipe, or as far as it is sound."""
        if not self.compression:
            self._begin(b"", self._raw.seek(offset))
        elif offset < self._offset:
            self._begin(b"", self._raw.seek(0))
        while self._offset < offset and self._peek(1):
            self.read(offset - self._offset)


def _decompressor(kind: str) -> tuple[Any, type[Exception]]:
    """A decompressor for a single stream, and the class of its errors."""
    if kind == "gzip":
        return zlib.decompressobj(zlib.MAX_WBITS | 16), zlib.error
    name = "bz2" if kind == "bzip2" else "lzma"
    try:
        module = importlib.import_module(name)
    except ImportError:
        message = f"This Python was built without {name}. Decompress the file with {kind} -d."
        raise ReadError(message) from None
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
                if "usage limit" not in str(error):
                    raise ReadError(f"The {kind} data are corrupt ({error}).") from None
                raise ReadError(
                    f"The {kind} data need over the limit of {MOST_DECOMPRESSOR_MEMORY >> 20} MiB "
                    f"of memory to decompress. Decompress the file with {kind} -d."
                ) from None
            data = getattr(stream, "unconsumed_tail", b"")  # Only zlib hands it back.
            if piece:
                yield piece
            elif not (stream.eof or data or (data := next(rest, b""))):
                raise EOFError(f"The {kind} data are cut short.")
        data = stream.unused_data
