"""Reads a file up to a faulty line, to recover the good rows that were in the same piece."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

from skart_stream.readers._input import Block, Input, Mark
from skart_stream.readers._notes import Notes
from skart_stream.readers._reader import Reader


class ReaderBefore(Reader):
    """Ends before the line numbered ``end``. Do not resume from its last ``position``."""

    def __init__(self, *arguments: Any, end: int, **options: Any) -> None:
        self._end = end
        super().__init__(*arguments, **options)

    def _input(self, notes: Notes) -> Input:
        options = self._options
        return _InputBefore(self._path, notes, options.encoding, options.growing, end=self._end)


class _InputBefore(Input):
    def __init__(self, *arguments: Any, end: int) -> None:
        self._end_line = end
        super().__init__(*arguments)

    def blocks(self, start: Mark | None = None) -> Iterator[Block]:
        for block in super().blocks(start):
            if block.first + len(block.lines) > self._end_line:
                yield block.before(self._end_line)
                return
            yield block
