"""A file or pipe as blocks of whole lines: encodings, line endings and resuming."""

from __future__ import annotations

import codecs
import hashlib
import itertools
import re
from collections.abc import Callable, Iterator
from functools import cached_property
from typing import TypeVar

import attrs
import numpy as np

from skart_stream._base.wording import Message
from skart_stream._storage.checkpoint import is_count
from skart_stream.readers._io.content import Content
from skart_stream.readers._notes import Notes, ReadError

LONGEST_LINE = 1 << 24  # Bytes.
MARK_SHAPE = {"offset": is_count, "line": is_count, "after_return": bool, "head": str, "tail": str}

_T = TypeVar("_T")
_READ = 1 << 21  # Bytes. On smaller blocks, the threads that parse them spend much time waiting.
_HEAD_LINES, _FEW_LINES = 1000, 50
_WINDOW = 1 << 14  # Bytes at each end of what was read, by which a file is recognised.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32-le",
    codecs.BOM_UTF32_BE: "utf-32-be",
    codecs.BOM_UTF16_LE: "utf-16-le",
    codecs.BOM_UTF16_BE: "utf-16-be",
}
_UNMARKED = {"utf-8-sig": "utf-8", "utf-16": "utf-16-le", "utf-32": "utf-32-le"}


@attrs.frozen
class Mark:
    """A place between two lines, with digests of the first and last bytes before it."""

    offset: int = 0
    line: int = 1
    after_return: bool = False
    head: str = ""
    tail: str = ""


@attrs.frozen(slots=False)
class Block:
    """Lines without their endings. ``unterminated`` is for a last line that had none.

    Plain ASCII stays as ``data``, with "\\n" after each line, until someone needs the lines.
    """

    _lines: list[str] | bytes
    first: int
    end: Mark
    unterminated: bool = False

    @property
    def data(self) -> bytes | None:
        return self._lines if isinstance(self._lines, bytes) else None

    @cached_property
    def lines(self) -> list[str]:
        if not isinstance(self._lines, bytes):
            return self._lines
        lines = self._lines.decode().split("\n")
        lines.pop()
        return lines

    def before(self, line: int | None) -> Block:
        """The lines before the one with this number, or with None all of them."""
        if line is None:
            return self
        return attrs.evolve(self, lines=self.lines[: max(line - self.first, 0)])

    def blanked(self) -> Block:
        return attrs.evolve(self, lines=[""] * len(self.lines))

    def lines_at(self, numbers: list[int]) -> list[str]:
        """A few lines, without making a string of every one. One in an earlier block is empty."""
        places = [number - self.first for number in numbers]
        if (data := self.data) is None:
            return [self.lines[i] if i >= 0 else "" for i in places]
        count = self.end.line - self.first
        if count - min(places, default=count) < _FEW_LINES:
            last = data.rsplit(b"\n", _FEW_LINES)
            return [last[i - count - 1].decode() if i >= 0 else "" for i in places]
        ends = np.append(-1, np.flatnonzero(np.frombuffer(data, np.uint8) == ord("\n")))
        return [data[ends[i] + 1 : ends[i + 1]].decode() if i >= 0 else "" for i in places]


class Input(Content):
    """The content as lines of text."""

    _head: list[Block] | None = None
    _rest: Iterator[Block] | None = None  # The blocks after the head, until they are asked for.

    @property
    def is_live_pipe(self) -> bool:
        """Whether the caller may act on each piece, and can never have it again."""
        return self.options.growing and self.size is None

    def reopened(self, notes: Notes) -> Input:
        """The same file, to be read from its first byte to its last."""
        return Input(self.path, attrs.evolve(self.options, growing=False, end=None), notes)

    def up_to_fault(self, attempt: Callable[[int | None], _T]) -> Iterator[_T]:
        """Give what ``attempt(None)`` makes of a whole piece.

        If that fails at a line of a live pipe, give what ``attempt(line)`` makes of the lines
        before, and then raise. They may be all that an estimate needs, and cannot be read again.
        """
        undo, end, fault = self.notes.undoing() if self.is_live_pipe else None, None, None
        while True:
            try:
                result = attempt(end)
                break
            except ReadError as error:
                if not undo or error.line is None or (end is not None and error.line >= end):
                    raise
                undo()
                end, fault = error.line, error
        yield result
        if fault:
            raise fault

    def verify(self, mark: Mark) -> None:
        """Raise unless this is still the file in which the mark was made."""
        if not self.compression and mark.offset > (self.size or 0):  # Too far even to seek.
            raise self.notes.changed("truncated")
        head, tail = self.ends(mark.offset, _WINDOW)
        if len(tail) < min(mark.offset, _WINDOW):
            raise self.notes.changed("truncated")
        if mark.offset and (digest(head), digest(tail)) != (mark.head, mark.tail):
            raise self.notes.changed("replaced or rewritten")

    def head(self) -> list[str]:
        """The first lines of text, to recognise the format by. ``blocks`` will give them again."""
        if self._head is None:
            self._head, self._rest, size = [], self._blocks(None), 0
            for block in self._rest:
                self._head.append(block)
                size += sum(map(len, block.lines))
                count = block.first + len(block.lines)
                if count > _HEAD_LINES or size > (_READ if count > 60 else LONGEST_LINE):
                    break
        lines = itertools.chain.from_iterable(block.lines for block in self._head)
        return list(itertools.islice(lines, _HEAD_LINES))

    def blocks(self, start: Mark | None = None) -> Iterator[Block]:
        """From the beginning, or from a mark. A pipe can be read only once."""
        rest, self._rest = self._rest, None
        if rest is not None and self.size is None:
            return itertools.chain(self._head or (), rest)
        blocks, end = self._blocks(start), self.options.end
        if end is None:
            return blocks
        return (x.before(end) for x in itertools.takewhile(lambda x: x.first < end, blocks))

    def _blocks(self, start: Mark | None) -> Iterator[Block]:
        mark, head, tail = start or Mark(), b"", b""
        if self.size is not None:
            head, tail = self.ends(mark.offset, _WINDOW)
        buffer, codec = bytearray(), self._codec(head) if head else None
        while True:
            data = self.read(_READ, mark.line)
            buffer += data
            if codec is None and (len(buffer) >= min(4, len(self.magic)) or not data):
                codec = self._codec(bytes(buffer[:64]))
            if not data:
                break
            cut = _last_line_end(buffer, len(buffer) - len(data), codec) if codec else 0
            if len(buffer) > LONGEST_LINE and not re.search(b"[\r\n]", buffer[:LONGEST_LINE]):
                fault = f"The line is over the limit of {LONGEST_LINE >> 20} MiB."
                raise self.notes.error(f"{fault} Write one observation on each line.", mark.line)
            if cut:
                whole = bytes(memoryview(buffer)[:cut])
                del buffer[:cut]
                lines: list[str] | bytes
                if codec == "utf-8" and (plain := _plain_ascii(whole, mark)):
                    lines = plain
                    count = int(np.count_nonzero(np.frombuffer(plain, np.uint8) == ord("\n")))
                else:
                    lines = self._lines(whole, codec, mark)[:-1]
                    count = len(lines)
                head += whole[: _WINDOW - len(head)]
                tail = (tail + whole[-_WINDOW:])[-_WINDOW:]
                returned = whole.endswith("\r".encode(codec or "ascii"))
                first = mark.line
                mark = Mark(mark.offset + cut, first + count, returned, digest(head), digest(tail))
                yield Block(lines, first, mark)
        if buffer and self.options.growing:
            message = "The last line has no line ending. It may be half written, and was not read."
            self.notes.add("unterminated", message, mark.line)
        elif buffer:
            yield Block(self._lines(bytes(buffer), codec, mark), mark.line, mark, unterminated=True)

    def _codec(self, start: bytes) -> str:
        for mark, codec in _MARKS.items():
            if start.startswith(mark):
                return codec
        given = codecs.lookup(self.options.encoding or "utf-8").name
        if given in ("utf-8", "utf-16") and start.count(0) > len(start) // 3:
            # UTF-16 with no mark: the high byte of a digit or a Latin letter is zero.
            if not any(start[1::2][:4]) and all(start[::2][:4]):
                return "utf-16-le"
            if not any(start[::2][:4]) and all(start[1::2][:4]):
                return "utf-16-be"
        return _UNMARKED.get(given, given)

    def _lines(self, data: bytes, codec: str | None, mark: Mark) -> list[str]:
        try:
            text = data.decode(codec or "utf-8")
        except UnicodeError as error:
            if self.options.encoding or codec != "utf-8":
                line = mark.line + data.count(b"\n", 0, getattr(error, "start", 0))
                template = "The text is not valid {codec}. Give its encoding with {term.encoding}."
                raise self.notes.error(Message(template, codec=codec), line) from None
            text = "".join(map(_utf8_or_windows, data.splitlines(keepends=True)))
            if not mark.offset:
                message = Message(
                    "Lines that are not UTF-8 were read as Windows-1252. If names look wrong, give "
                    "{term.encoding}."
                )
                self.notes.add("encoding", message, count=0)
        if mark.after_return:
            text = text.removeprefix("\n")
        if "\r" in text:
            text = text.replace("\r\n", "\n").replace("\r", "\n")
        if "\0" in text:
            line = mark.line + text.count("\n", 0, text.index("\0"))
            raise self.notes.error("There is a zero byte: the file is binary or damaged.", line)
        # Joined files have byte-order marks in the middle, and DOS ends a file with Ctrl-Z.
        return text.replace("\ufeff", "").removesuffix("\x1a").split("\n")


def any_line(*signs: str | re.Pattern[str]) -> Callable[[Input], bool]:
    """Recognises a file in which one of the first lines begins with one of these."""
    patterns = [re.compile(re.escape(x)) if isinstance(x, str) else x for x in signs]
    return lambda source: any(any(map(each.match, source.head())) for each in patterns)


def _plain_ascii(data: bytes, mark: Mark) -> bytes | None:
    """Whole lines that need no decoding, each with "\\n" at its end."""
    if not data.isascii() or b"\0" in data:
        return None
    if mark.after_return:
        data = data.removeprefix(b"\n")
    return data.replace(b"\r\n", b"\n").replace(b"\r", b"\n") if b"\r" in data else data


def _utf8_or_windows(line: bytes) -> str:
    try:
        return line.decode()
    except UnicodeDecodeError:
        return line.decode("cp1252", "replace")


def digest(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()[:32]


def _last_line_end(buffer: bytearray, searched: int, codec: str) -> int:
    """Where the last whole line ends, or 0. The first ``searched`` bytes have no line end."""
    cut = 0
    for ending in "\n".encode(codec), "\r".encode(codec):
        start = max(cut, searched - 4, 0)
        found = buffer.rfind(ending, start)
        while found > 0 and found % len(ending):
            found = buffer.rfind(ending, start, found + len(ending) - 1)
        if found >= 0:
            cut = found + len(ending)
    return cut
