"""Reads lines one at a time. This defines which of them are rows, and what their fields are."""

from __future__ import annotations

import re
from collections.abc import Iterator

import attrs
import numpy as np

from skart_stream._base.wording import Message
from skart_stream._storage.checkpoint import Maybe, is_count
from skart_stream.readers._notes import shown
from skart_stream.readers._options import Rows
from skart_stream.readers._tables.interpreter import Interpreter, Marks
from skart_stream.readers._tables.text import headers
from skart_stream.readers._tables.text.fields import (
    COMMENT_STARTS,
    LONGEST_QUOTE,
    has_open_quote,
    is_blank,
    is_comment,
    split,
)
from skart_stream.readers._tables.text.layout import Layout
from skart_stream.readers._tables.text.quirks import Quirks
from skart_stream.readers._values import numbers as _numbers
from skart_stream.readers._values.cells import Kind, of_text
from skart_stream.readers._values.meaning import GLUED, UNREADABLE

_RUN_TOGETHER = re.compile(r"(?=.*\d\.\d)[-+.*\deEdD]*")  # Fortran's overfull fields.
_OPEN_QUOTE = 'A quote is never closed. Add the closing ", or remove the opening one.'
# If damaged lines exceed both this number and this share of the rows, the layout was misjudged.
_FEW_DAMAGED, _MOST_DAMAGED_SHARE = 20, 0.1

MEMORY_SHAPE = {
    "decimal": lambda mark: mark in (None, ".", ",", "unsure"),
    "seen_point": bool,
    "open_record": str,
    "open_line": is_count,
    "rows": is_count,
    "damaged": Maybe(is_count),
    "reads_times": Maybe(bool),
}


@attrs.define
class Memory(Marks):
    """What the parser carries from one block of lines to the next."""

    open_record: str = ""
    open_line: int = 0
    rows: int = 0
    damaged: int = 0
    reads_times: bool = False  # An earlier release left date-times and durations out.


class CarefulParser:
    """Reads the lines of one table."""

    def __init__(self, layout: Layout, cells: Interpreter, quirks: Quirks) -> None:
        self._layout, self._cells, self._selection = layout, cells, cells.selection
        self._quirks, self._options, self._notes = quirks, quirks.options, quirks.notes
        self._amid_text, self._wanted = quirks.amid_text, cells.selection.wanted
        kinds = {i: cells.sample.meanings[i].kind for i in self._wanted}
        self._times = {i: kind for i, kind in kinds.items() if kind in (Kind.DATE, Kind.DURATION)}
        # A time that was not asked for is only watched, so a row can do without it.
        self._checked = [i for i in self._wanted if i in cells.required or i not in self._times]
        self.remember(Memory(cells.marks.decimal, reads_times=True))
        cells.damaged = self._skip_damaged

    def remember(self, memory: Memory) -> None:
        self.memory = self._cells.marks = memory

    def parse_unterminated(self, line: str, number: int) -> Iterator[Rows]:
        """The last line, which has no end: a run that is killed can stop anywhere in a line."""
        if is_blank(line):
            return
        fields = split(line, self._layout.delimiter)
        whole = len(fields) >= len(self._layout.names) and not any(
            fields[i] in ("", "-", ".") or self._is_text(fields, i) for i in self._checked
        )
        whole |= len(fields) != len(self._layout.names) and self._is_other_kind(fields)
        if whole and len(fields) - 1 in self._selection.by:
            whole = bool(fields[-1])
        # A person may leave off the last line's end, but a program that writes a log does not.
        if (whole and not self._amid_text) or is_comment(line) or self.memory.open_record:
            rows = self._careful([line], number)
            if len(rows.lines):
                self._notes.note_last_line_read(number)
            yield rows
        else:
            self._notes.note_last_line_left_out(line, number)

    def refuse_open_quote(self) -> None:
        """For the end of a finished file."""
        if self.memory.open_record:
            raise self._notes.error(_OPEN_QUOTE, self.memory.open_line)

    def _is_text(self, fields: list[str], column: int) -> bool:
        if column not in self._times:
            return _numbers.is_text(fields[column])
        field = " ".join(fields[i] for i in self._cells.sample.pairs.get(column, [column]))
        return self._cells.sample.meanings[column].value(field) == UNREADABLE

    def _is_other_kind(self, fields: list[str]) -> bool:
        """Whether ``where`` drops the row, however long. A key that is cut short is a fault."""
        for i, value in self._selection.where.items():
            if i >= len(fields) or self._cells.is_wanted(i, fields[i]):
                continue
            cut = i == len(fields) - 1 and value.startswith(fields[i])
            # Where damage has shifted the fields, a number would stand in the key's place.
            if not cut and (i == 0 or _numbers.is_text(fields[i])):
                return True
        return False

    def _careful(self, lines: list[str], first: int) -> Rows:
        """Rows are held, and interpreted together before anything is said of a later line."""
        self._parts: list[Rows] = []
        self._held: list[tuple[int, str, list[str]]] = []
        for number, line in enumerate(lines, first):
            if self.memory.open_record or has_open_quote(line, self._layout.delimiter):
                self._interpret()
                line, number = self._record(line, number)
            if (fields := self._fields(line, number)) is None:
                continue
            mark_unknown = not (self.memory.decimal or self.memory.seen_point)
            if may_prove_comma := mark_unknown and any("," in fields[i] for i in self._wanted):
                self._interpret()  # The rows before it may have shown a point.
            self.memory.rows += 1
            self._held.append((number, line, fields))
            if may_prove_comma:
                self._interpret()
        self._interpret(even_none=True)
        return Rows.joined(self._parts, self._wanted)

    def _interpret(self, even_none: bool = False) -> None:
        held, self._held = self._held, []
        if held or even_none:
            cells = {i: of_text(fields[i] for *_, fields in held) for i in self._cells.needed}
            lines = np.array([number for number, *_ in held], np.int64)
            self._parts.append(self._cells.rows(lines, cells))
            self.memory.seen_point |= any("." in line for _, line, _ in held)

    def _fits(self, fields: list[str]) -> bool:
        """A last column that was empty in the first rows, and has no name, may hold a remark."""
        spare = list(filter(None, fields[len(self._layout.names) :]))
        are_remarks = len(fields) == self._layout.width and all(map(_numbers.is_text, spare))
        return len(fields) >= len(self._layout.names) and (are_remarks or not spare)

    def _record(self, line: str, number: int) -> tuple[str, int]:
        """The line joined to those whose quoted field it closes, or "" while that is open."""
        memory = self.memory
        stays_open = memory.open_record and '"' not in line  # This saves searching it all.
        if memory.open_record:
            number, line = memory.open_line, f"{memory.open_record} {line}"
        if stays_open or (has_open_quote(line, self._layout.delimiter) and not is_comment(line)):
            if len(line) > LONGEST_QUOTE:
                raise self._notes.error(_OPEN_QUOTE, number)
            memory.open_record, memory.open_line = line, number
            return "", number
        if memory.open_record and line.strip() not in self._layout.above:
            self._notes.add("long_field", "A quoted field spans several lines.", number)
        memory.open_record = ""
        return line, number

    def _fields(self, line: str, number: int) -> list[str] | None:
        """The fields of a row, or None for a line that is not one."""
        layout = self._layout
        if line.strip() in layout.above:
            return None
        fields, width = split(line, layout.delimiter), len(layout.names)
        fits = self._fits(fields)
        if is_comment(line):
            # Where the first column is text, a row may well begin with # or @.
            labelled = fits and not layout.numeric[0] and not line.lstrip().startswith("# ")
            if labelled and not self._has_stray_text(fields):
                return fields
            self._interpret()
            self._check_comment(line, number)
            return None
        if not fits and self._is_other_kind(fields):
            return None
        if not any(map(_numbers.is_number, fields)):
            is_empty = is_blank(line) or (len(fields) > 1 and not any(fields))
            if is_empty or headers.names_in(line, layout.delimiter, width) == layout.names:
                return None
        if (is_row := self._is_row(line, fields, fits)) and fits:
            return fields
        self._interpret()
        if is_row:
            self._leave_out_misfit(line, fields, number)
        else:
            self._notes.note_text_line(line, number)
        return None

    def _has_stray_text(self, fields: list[str]) -> bool:
        return any(self._is_text(fields, i) for i in self._checked)

    def _leave_out_misfit(self, line: str, fields: list[str], number: int) -> None:
        """A row of the wrong length is an error, unless an option lets it be left out."""
        width, where = len(self._layout.names), self._selection.where
        if len(fields) < width and self._options.skip_missing:
            self._notes.add("short_row", f"Left out the short row {shown(line)}.", number)
        elif not all(i < len(fields) and self._cells.is_wanted(i, fields[i]) for i in where):
            template = "Left out {text}, which has another length and does not match {term.where}."
            self._notes.add("other_row", Message(template, text=shown(line)), number)
        elif self._options.skip_damaged:
            self._skip_damaged(f"the damaged line {shown(line)}", number)
        else:
            raise self._notes.error(self._wrong_length(line, fields), number)

    def _wrong_length(self, line: str, fields: list[str]) -> Message:
        sample, first = self._layout.sample, fields[0]
        width, kinds = len(self._layout.names), {row[0] for row in sample}
        few_kinds = 10 * len(kinds) <= len(sample) and all(map(str.isidentifier, kinds))
        if few_kinds and first.isidentifier() and not any(x in first or first in x for x in kinds):
            advice = "If the file has several kinds of row, pick one by column 1 with {term.where}."
        elif "=" in line:
            advice = "To read the numbers that it names, give {term.format:key_value}."
        elif len(fields) < width:
            advice = "To leave such rows out, give {term.skip_missing} or {term.skip_damaged}."
        elif len(fields) < 2 * width and self.memory.rows:
            advice = GLUED
        else:
            advice = "Check the line, or give {term.delimiter} and {term.decimal}."
        template = "Expected {expected:,} fields and found {found:,}, in {text}. " + advice
        return Message(template, expected=width, found=len(fields), text=shown(line))

    def _skip_damaged(self, what: str, number: int) -> None:
        memory = self.memory
        memory.damaged += 1
        if memory.damaged > max(_FEW_DAMAGED, _MOST_DAMAGED_SHARE * memory.rows):
            fault = f"{memory.damaged:,} lines so far are like {what}, too many to skip."
            template = "{fault} Check the columns, or pick one kind of row with {term.where}."
            raise self._notes.error(Message(template, fault=fault), number)
        self._notes.add("damaged", f"Left out {what}.", number)

    def _is_row(self, line: str, fields: list[str], fits: bool) -> bool:
        """Whether it is meant as a row, however faulty, and is not a program's remark."""
        wordless = not any(map(_numbers.is_text, fields))
        if self._amid_text:
            return fits and wordless
        # Any text fits a table of one column, but a value does not run to three words.
        if wordless or (fits and (len(fields) > 1 or len(line.split()) < 3)):
            return True
        start = re.split(r"[\s,;|]+", line.strip())[0]
        if self._layout.numeric[0] and start[:1].isalpha() and _numbers.is_text(start):
            return False
        numbered = any(map(_numbers.is_number, [start, *fields]))
        return fits or numbered or bool(_RUN_TOGETHER.fullmatch(start))

    def _check_comment(self, line: str, number: int) -> None:
        layout, width = self._layout, len(self._layout.names)
        self._quirks.comment(line, number, layout.names, self.memory.rows)
        names = headers.names_in(line, layout.delimiter, width) or []
        if names != layout.names and width > 1 and 2 * len(set(names) & set(layout.names)) >= width:
            raise self._notes.columns_change(line, number)
        fields = split(line.strip().lstrip(COMMENT_STARTS), layout.delimiter)
        if len(fields) == width and all(_numbers.is_number(fields[i]) for i in self._wanted):
            self._notes.add("commented_row", "Left out a row that is commented out.", number)
