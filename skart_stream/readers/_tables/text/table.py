"""A text file as a table: settles the layout from a sample, and reads on."""

from __future__ import annotations

import copy
import itertools
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from functools import partial
from typing import Any

import attrs

from skart_stream._base.wording import Message
from skart_stream._storage.checkpoint import Maybe, is_count
from skart_stream.readers._columns.sample import FirstRows
from skart_stream.readers._format import Format, Recogniser, Table
from skart_stream.readers._io.input import MARK_SHAPE, Block, Input, Mark
from skart_stream.readers._notes import NoRowsError, Notes, ReadError, as_no_rows_yet
from skart_stream.readers._options import Resume, Rows
from skart_stream.readers._tables.interpreter import Interpreter
from skart_stream.readers._tables.text import layout as _layout
from skart_stream.readers._tables.text.careful import MEMORY_SHAPE, Memory
from skart_stream.readers._tables.text.fields import EveryLine, Line, is_comment, split
from skart_stream.readers._tables.text.quick import Job, Parser, with_jobs
from skart_stream.readers._tables.text.quirks import FEWEST_ROWS, Quirks
from skart_stream.readers._values.cells import Kind, of_text
from skart_stream.readers._values.times import is_date_time

_Piece = tuple[Block, Rows]  # The lines as rewritten, and their rows.
_NO_JOINING = Message("This format has no runs that can be joined. Leave out {term.join_blocks}.")


def text_format(name: str, title: str, recognises: Recogniser, quirks: type[Quirks]) -> Format:
    shape = {
        "mark": MARK_SHAPE,
        "memory": Maybe(MEMORY_SHAPE),
        "provisional": Maybe(bool),
        "last_line_read": Maybe(is_count),
    }
    shape |= {key: Maybe(each) for key, each in quirks.saved.items()}
    return Format(name, title, recognises, partial(TextTable, quirks), shape)


class TextTable(Table):
    def __init__(self, kind: type[Quirks], source: Input, resume: Resume) -> None:
        self.source, self.position = source, resume
        options, notes = source.options, source.notes
        self._blank: int | None = None
        self._quirks = quirks = kind(options, notes)
        if resume:
            source.verify(Mark(**resume["mark"]))
        resume = resume if resume and "memory" in resume else None

        quirks.open(source, resume)
        lines = [line for _, line in quirks.first_lines]
        quirks.begin(lines)
        self.blocks = quirks.blocks
        # With so few rows, a fault in the layout may vanish with more.
        is_scant = sum(not is_comment(line) for line in lines) < FEWEST_ROWS
        early = options.growing and not resume and is_scant
        # A file will be read again when it has more rows, but a pipe's rows would be lost.
        self._early = early and source.size is not None
        every_line = _lines_of(source, quirks)
        with as_no_rows_yet(early):
            if quirks.declared is None:
                layout = _layout.find(quirks.first_lines, quirks, every_line)
            else:
                layout = _layout.as_declared(quirks.first_lines, quirks.declared, notes)
        # A mark stays before a last line with no ending. If that line gave a row, this is its
        # number, so that a later reader does not count the row again.
        self._last_line_read: int = resume.get("last_line_read", 0) if resume else 0
        layout = attrs.evolve(layout, first_line=max(layout.first_line, self._last_line_read + 1))
        self._layout = layout
        with as_no_rows_yet(self._early):
            if options.block is not None and not quirks.has_blocks:
                raise notes.no_blocks()
            if options.join_blocks and not quirks.joins_blocks:
                raise notes.error(_NO_JOINING)
            hints = quirks.hints(layout.names, layout.sample)
            first = FirstRows(
                layout.names,
                [Kind.UNDECLARED] * len(layout.names),
                lambda column: of_text(row[column] for row in layout.sample),
                options,
                every_line and partial(_dates_in, every_line, layout.delimiter),
                reads_times=not resume or bool(resume["memory"].get("reads_times")),
            )
            self._cells = Interpreter(first, options, notes, **hints)
        self.selection, self.groups = self._cells.selection, self._cells.groups
        quirks.selected(self.selection)
        self._parser = Parser(layout, self._cells, quirks)
        if resume:
            self._parser.remember(Memory(**resume["memory"]))
            quirks.input = source.blocks(Mark(**resume["mark"]))

    def __iter__(self) -> Iterator[Rows]:
        for block, rows in self._pieces():
            rows = self._cells.watched(rows, partial(self._fields_at, block))
            for line, fault in self.source.notes.deferred.items() if self._early else ():
                self.source.notes.deferred[line] = NoRowsError(fault.args[0], line)
            self.position = {
                "mark": attrs.asdict(block.end),
                "memory": attrs.asdict(self._parser.memory),
                "provisional": not self._quirks.full,
                **self._quirks.position(),
            }
            if block.unterminated and len(rows.lines):
                self._last_line_read = block.first
            if self._last_line_read >= block.end.line:
                self.position["last_line_read"] = self._last_line_read
            yield rows
        self._quirks.finish(self._parser.memory.rows)
        if not self.source.options.growing:
            self._parser.refuse_open_quote()

    def _pieces(self) -> Iterator[_Piece]:
        size, is_live = self.source.size, self.source.is_live_pipe
        job_for = partial(self._parser.job_for, size=size)
        for block, job in with_jobs(self._quirks.input, job_for, read_ahead=size is not None):
            state = is_live and copy.deepcopy((self._parser.memory, self._quirks.scanner))
            yield from self.source.up_to_fault(partial(self._piece, block, job, state))

    def _piece(self, block: Block, job: Job | None, state: Any, end: int | None) -> _Piece:
        if end is not None:  # The whole block has been tried, so go back to the state before it.
            memory, self._quirks.scanner = copy.deepcopy(state)
            self._parser.remember(memory)
            block, job = block.before(end), None
        block = self._quirks.rewritten(block)
        with as_no_rows_yet(self._early):
            # A block that was rewritten has no data.
            if job and block.data and (rows := self._parser.take(block, job())):
                self._note_blank([], block.first, rows)
                return block, rows
            return block, self._from_lines(block)

    def _from_lines(self, block: Block) -> Rows:
        skipped = max(self._layout.first_line - block.first, 0)
        lines, first = block.lines[skipped:] if skipped else block.lines, block.first + skipped
        if block.unterminated:
            parts = self._parser.parse_unterminated("".join(lines), first + max(len(lines) - 1, 0))
        else:
            parts = self._parser.parse(lines, first)
        rows = Rows.joined(list(parts), self.selection.wanted)
        if not self._quirks.amid_text:
            self._note_blank(lines, first, rows)
        return rows

    def _fields_at(self, block: Block, lines: list[int]) -> Iterator[dict[int, str]]:
        """A row whose quoted field spans several lines gives none."""
        for line in block.lines_at(lines):
            fields = split(line, self._layout.delimiter)
            yield dict(enumerate(fields)) if len(fields) >= len(self._layout.names) else {}

    def _note_blank(self, lines: list[str], first: int, rows: Rows) -> None:
        """A blank row and a row whose values are all missing are written alike."""
        empty = self._layout.delimiter * (self._layout.width - 1)
        if self._blank is None and len(rows.lines) < len(lines) and empty in lines:
            self._blank = first + lines.index(empty)
        if self._blank is not None and len(rows.lines) and rows.lines[-1] > self._blank:
            self.source.notes.note_blank_row(self._blank)


def _lines_of(source: Input, quirks: Quirks) -> EveryLine:
    options = quirks.options

    def read_again() -> Iterator[Line]:
        # A fault will be reported when the rows are read.
        with source.reopened(Notes("")) as again, suppress(ReadError):
            lines = itertools.chain.from_iterable(block.lines for block in again.blocks())
            yield from itertools.islice(enumerate(lines, 1), options.skip_lines, None)

    if options.growing or (source.size is None and quirks.full):
        return None
    return (lambda: quirks.first_lines) if source.size is None else read_again


def _dates_in(lines: Callable[[], Iterable[Line]], delimiter: str, column: int) -> Iterator[str]:
    """A column's cells, without those of the latest day, which saves splitting most lines."""
    latest = "\n"
    for _, line in lines():
        if latest not in line:
            for field in split(line, delimiter)[column : column + 1]:
                latest = field.partition(" ")[0] if is_date_time(field) else latest
                yield field
