"""A text file as a table: samples its first lines, settles the layout, and reads on."""

from __future__ import annotations

import itertools
import math
import re
from collections.abc import Iterable, Iterator
from typing import Any

import attrs
import numpy as np

from skart_stream._statistics import Floats
from skart_stream.readers import _columns, _lammps, _layout, _numbers
from skart_stream.readers._dialect import Line
from skart_stream.readers._fields import is_blank, is_comment
from skart_stream.readers._notes import NoRowsError, Notes, ReadError
from skart_stream.readers._options import Options, Rows
from skart_stream.readers._rows import Memory, Parser
from skart_stream.readers._source import Block, Mark, Source

# The layout is judged from so many rows, or from fewer if they are long.
_SAMPLE_ROWS, _FEWEST_SAMPLE_ROWS, _SAMPLE_SIZE = 1000, 12, 1 << 18
_MOST_ABOVE = 1 << 25  # Characters that may come before the table.
_HAS_NUMBER = re.compile(r"\d|true|false", re.IGNORECASE)


class TextTable:
    """Iterating gives rows. After each yield, ``position`` is a place from which to resume."""

    def __init__(
        self, source: Source, options: Options, notes: Notes, resume: dict[str, Any] | None
    ) -> None:
        self._source, self._options, self._notes = source, options, notes
        self._scanner: _lammps.Scanner | None = None
        self._blank: int | None = None
        mark = Mark(**resume["mark"]) if resume else None
        if mark:
            source.verify(mark)

        sample, self._blocks = self._sampled(source.blocks())
        if _lammps.is_log(line for _, line in sample):
            sample = self._sampled_block(
                options.block or (resume or {}).get("lammps", {}).get("chosen")
            )
        elif options.block is not None:
            raise notes.error("--block is for LAMMPS logs, and this is not one.")
        try:
            self._layout = layout = _layout.find(sample, options, notes)
        except ReadError as error:
            # A few rows can be ambiguous where more will not be, and a preamble can be long.
            plain = sum(not is_comment(line) for _, line in sample)
            if options.growing and not resume and plain < _FEWEST_SAMPLE_ROWS:
                raise _early(error) from None
            raise
        self.selection = _columns.select(layout.names, layout.numeric, self._column, options, notes)
        self._parser = Parser(layout, self.selection, options, notes, self._scanner is not None)

        self.position = resume
        if resume:
            self._parser.memory = Memory(**resume["memory"])
            self._blocks = source.blocks(mark)
            if self._scanner:
                self._scanner = _lammps.Scanner(**resume["lammps"])

    def __iter__(self) -> Iterator[Rows]:
        last_lines: list[str] = []
        for block in self._blocks:
            if self._scanner:
                block = self._scanner.filtered(block)
            skipped = max(self._layout.first_line - block.first, 0)
            lines, first = block.lines[skipped:] if skipped else block.lines, block.first + skipped
            if block.unterminated:
                parts = self._parser.parse_unterminated(
                    "".join(lines), first + max(len(lines) - 1, 0)
                )
            else:
                parts = self._parser.parse(lines, first)
            rows = _joined(list(parts), self.selection.wanted)
            if self._layout.width == 1 and not self._scanner:
                self._note_blank(lines, first, rows)
            last_lines = (last_lines + lines[-4:])[-4:]
            self.position = {
                "mark": attrs.asdict(block.end),
                "memory": attrs.asdict(self._parser.memory),
            }
            if self._scanner:
                self.position["lammps"] = attrs.asdict(self._scanner)
            yield rows
        if self._scanner:
            chosen, count = self._scanner.chosen, self._scanner.count
            advice = " Choose another with --block." if count > 1 else ""
            self._notes.add("block", f"Read thermo block {chosen} of {count}.{advice}")
        if not self._options.growing:
            self._parser.finish(last_lines)

    def _note_blank(self, lines: list[str], first: int, rows: Rows) -> None:
        """In a single column, an empty cell and a blank line are the same thing."""
        if self._blank is None and len(rows.lines) < len(lines) and "" in lines:
            self._blank = first + lines.index("")
        if self._blank is not None and len(rows.lines) and rows.lines[-1] > self._blank:
            message = "Skipped a blank line, which in a single column may be a missing value."
            self._notes.add("blank", message, self._blank, count=0)

    def _sampled(
        self, blocks: Iterator[Block], scanner: _lammps.Scanner | None = None
    ) -> tuple[list[Line], Iterator[Block]]:
        """The first lines that are not blank, and the blocks again from the same point."""
        held: list[Block] = []
        sample: list[Line] = []
        rows = row_size = size = 0
        for block in blocks:
            if scanner and not sample:  # What comes before the chosen block need not be held.
                held, self._scanner = [], attrs.evolve(scanner)
            held.append(block)
            for number, line in enumerate(
                (scanner.filtered(block) if scanner else block).lines, block.first
            ):
                size += 0 if scanner and not sample else len(line) + 32
                if (
                    number <= self._options.skip_lines
                    or is_blank(line)
                    or (block.unterminated and rows > 2)
                ):
                    continue
                sample.append((number, line))
                if not is_comment(line) and _HAS_NUMBER.search(line):
                    rows, row_size = rows + 1, row_size + len(line)
                if rows >= _SAMPLE_ROWS or (
                    rows >= _FEWEST_SAMPLE_ROWS and row_size > _SAMPLE_SIZE
                ):
                    return sample, itertools.chain(held, blocks)
            if size > _MOST_ABOVE + row_size or row_size > _MOST_ABOVE:
                break
        return sample, itertools.chain(held, blocks)

    def _sampled_block(self, chosen: int | None) -> list[Line]:
        """By default the last block, which is usually the production run. On a pipe, the first."""
        if self._source.size is not None:
            count = _count_blocks(self._blocks)
            if not count or (chosen or 0) > count:
                missing = f", so there is no block {chosen}" if chosen else ""
                error = self._notes.error(f"The log has {count} thermo blocks in columns{missing}.")
                raise _early(error) if self._options.growing else error
            chosen, self._blocks = chosen or count, self._source.blocks()
        sample, self._blocks = self._sampled(self._blocks, _lammps.Scanner(chosen or 1))
        width = len(sample[0][1].split()) if sample else 0
        rows = [each for each in sample[1:] if _is_thermo_row(each[1].split(), width)]
        return sample[:1] + rows

    def _column(self, index: int) -> Floats:
        fields = [row[index] for row in self._layout.sample]
        decimal = self._options.decimal or _numbers.proven_mark(fields) or "."
        values = (_numbers.parse(field, decimal) for field in fields)
        return np.array([math.nan if value is None else value for value in values])


def _early(error: ReadError) -> NoRowsError:
    return NoRowsError(str(error), error.line)


def _is_thermo_row(fields: list[str], width: int) -> bool:
    return len(fields) == width and not any(map(_numbers.is_text, fields))


def _count_blocks(blocks: Iterable[Block]) -> int:
    scanner = _lammps.Scanner(0)
    for block in blocks:
        scanner.filtered(block)
    return scanner.count


def _joined(parts: list[Rows], columns: list[int]) -> Rows:
    if len(parts) == 1:
        return parts[0]
    return Rows(
        np.concatenate([np.empty(0, np.int64), *(part.lines for part in parts)]),
        {i: np.concatenate([np.empty(0), *(part.values[i] for part in parts)]) for i in columns},
    )
