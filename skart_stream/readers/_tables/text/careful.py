"""Reads lines one at a time. This defines what a row is, and what each field in it means."""

from __future__ import annotations

import math
import re
from collections.abc import Iterator

import attrs
import numpy as np

from skart_stream._base.inputs.observations import LARGEST
from skart_stream._base.wording import Message
from skart_stream._storage.schema import Maybe, is_count
from skart_stream.readers._checks import totals as _totals
from skart_stream.readers._columns.choosing import ChosenColumns
from skart_stream.readers._columns.groups import Groups
from skart_stream.readers._notes import Notes, shown
from skart_stream.readers._options import Options, Rows
from skart_stream.readers._tables.text import faults, headers, kinds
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
class Memory:
    """What the parser carries from one block of lines to the next."""

    decimal: str | None = None  # None until a number has shown which it is.
    seen_point: bool = False
    open_record: str = ""
    open_line: int = 0
    rows: int = 0
    damaged: int = 0
    reads_times: bool = False  # An earlier release left date-times and durations out.


class CarefulParser:
    """Reads the lines of one table."""

    def __init__(
        self,
        layout: Layout,
        selection: ChosenColumns,
        options: Options,
        notes: Notes,
        quirks: Quirks,
    ) -> None:
        self._layout, self._selection, self._options = layout, selection, options
        self._notes, self._quirks, self._amid_text = notes, quirks, quirks.amid_text
        self._wanted = selection.wanted
        self._labels = {i: name for name, i in selection.series.items()}
        self.memory = Memory(options.decimal or self._first_decimal(), reads_times=True)
        # A step or date that was not asked for is only watched, so the result does not need it.
        self._needed = set(self._labels if options.time_column is None else self._wanted)
        self._times = {i: each for i, each in layout.times.items() if i in self._wanted}
        self._checked = [i for i in self._wanted if i in self._needed or i not in self._times]
        for i, column in layout.times.items():
            if i in self._wanted or (i not in layout.dates and not layout.numeric[i]):
                column.announce(layout.names[i] or str(i + 1), i in self._needed, notes)
        self.groups: Groups | None = None
        if selection.by is not None:
            # The mark is settled now, so that a field names the same group throughout the file.
            decimal = "," if self.memory.decimal == "unsure" else self.memory.decimal
            self.groups = Groups(selection.by_name, options.skip_missing, notes, decimal)

    def parse_unterminated(self, line: str, number: int) -> Iterator[Rows]:
        """The last line, which has no end: a run that is killed can stop anywhere in a line."""
        if is_blank(line):
            return
        fields = split(line, self._layout.delimiter)
        whole = len(fields) >= len(self._layout.names) and not any(
            fields[i] in ("", "-", ".") or self._is_text(fields, i) for i in self._checked
        )
        if len(fields) != len(self._layout.names) and self._is_other_kind(fields):
            whole = True
        if whole and self._selection.by == len(fields) - 1:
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

    def _first_decimal(self) -> str | None:
        sample = self._layout.sample
        own = _numbers.proven_mark(row[i] for i in self._labels for row in sample)
        if own:
            return own
        numeric = [i for i, is_numeric in enumerate(self._layout.numeric) if is_numeric]
        others = _numbers.proven_mark(row[i] for i in numeric for row in sample)
        # Another column's commas do not make this one's 1.234 a thousand.
        pointed = any("." in row[i] for i in self._labels for row in sample)
        return "unsure" if others == "," and pointed else others

    def _matches(self, field: str, value: str) -> bool:
        return kinds.matches(field, value, "," if self.memory.decimal == "," else ".")

    def _is_text(self, fields: list[str], column: int) -> bool:
        if column in self._times:
            return self._times[column].seconds(fields) is None
        return _numbers.is_text(fields[column])

    def _is_other_kind(self, fields: list[str]) -> bool:
        """Whether ``where`` drops the row, however long. A key that is cut short is a fault."""
        for i, value in self._selection.where.items():
            if i >= len(fields) or self._matches(fields[i], value):
                continue
            cut = i == len(fields) - 1 and value.startswith(fields[i])
            # Where damage has shifted the fields, a number would stand in the key's place.
            if not cut and (i == 0 or _numbers.is_text(fields[i])):
                return True
        return False

    def _careful(self, lines: list[str], first: int) -> Rows:
        numbers, table, groups, by = [], [], [], self._selection.by
        for number, line in self._records(lines, first):
            fields = self._fields(line, number)
            if fields is None:
                continue
            self.memory.rows += 1
            if all(self._matches(fields[i], value) for i, value in self._selection.where.items()):
                if self._options.skip_damaged and self._is_garbled(fields):
                    self._skip_damaged(line, number)
                    continue
                if self.groups and by is not None:
                    groups.append(self.groups.number(fields[by], number))
                table.append([self._value(fields, i, number) for i in self._wanted])
                numbers.append(number)
            self.memory.seen_point |= "." in line
        columns = np.array(table, dtype=np.float64).reshape(-1, len(self._wanted)).T.copy()
        return Rows(
            np.array(numbers, dtype=np.int64),
            dict(zip(self._wanted, columns, strict=True)),
            np.array(groups, dtype=np.int64) if self.groups else None,
        )

    def _records(self, lines: list[str], first: int) -> Iterator[tuple[int, str]]:
        memory = self.memory
        for number, line in enumerate(lines, first):
            stays_open = memory.open_record and '"' not in line  # This saves searching it all.
            if memory.open_record:
                number, line = memory.open_line, f"{memory.open_record} {line}"
            elif is_blank(line):
                continue
            if stays_open or (
                has_open_quote(line, self._layout.delimiter) and not is_comment(line)
            ):
                if len(line) > LONGEST_QUOTE:
                    raise self._notes.error(_OPEN_QUOTE, number)
                memory.open_record, memory.open_line = line, number
                continue
            if memory.open_record and line.strip() not in self._layout.above:
                self._notes.add("long_field", "A quoted field spans several lines.", number)
            memory.open_record = ""
            yield number, line

    def _fields(self, line: str, number: int) -> list[str] | None:
        """The fields of a row, or None for a line that is not one."""
        layout = self._layout
        if line.strip() in layout.above:
            return None
        fields, width = split(line, layout.delimiter), len(layout.names)
        fits = len(fields) >= width and not any(fields[width:])
        if is_comment(line):
            # Where the first column is text, a row may well begin with # or @.
            labelled = fits and not layout.numeric[0] and not line.lstrip().startswith("# ")
            if labelled and not self._has_stray_text(fields):
                return fields
            self._check_comment(line, number)
            return None
        if len(fields) > 1 and not any(fields):
            return None
        if not fits and self._is_other_kind(fields):
            return None
        has_number = any(map(_numbers.is_number, fields))
        if not has_number and headers.names_in(line, layout.delimiter, width) == layout.names:
            return None
        if not self._is_row(line, fields, fits):
            self._notes.note_text_line(line, number)
            return None
        if fits:
            return fields
        self._leave_out_misfit(line, fields, number)
        return None

    def _has_stray_text(self, fields: list[str]) -> bool:
        return any(self._is_text(fields, i) for i in self._checked)

    def _is_garbled(self, fields: list[str]) -> bool:
        return any(self._is_text(fields, i) and faults.is_garbled(fields[i]) for i in self._checked)

    def _leave_out_misfit(self, line: str, fields: list[str], number: int) -> None:
        """A row of the wrong length is an error, unless an option lets it be left out."""
        width, where = len(self._layout.names), self._selection.where
        if len(fields) < width and self._options.skip_missing:
            self._notes.add("short_row", f"Left out the short row {shown(line)}.", number)
        elif not all(i < len(fields) and self._matches(fields[i], x) for i, x in where.items()):
            template = (
                "Left out {text}, which has a different number of fields and does not match "
                "{term.where}."
            )
            self._notes.add("other_row", Message(template, text=shown(line)), number)
        elif self._options.skip_damaged:
            self._skip_damaged(line, number)
        else:
            message = faults.wrong_length(line, fields, self._layout, self.memory.rows)
            raise self._notes.error(message, number)

    def _skip_damaged(self, line: str, number: int) -> None:
        memory = self.memory
        memory.damaged += 1
        if memory.damaged > max(_FEW_DAMAGED, _MOST_DAMAGED_SHARE * memory.rows):
            message = Message(
                "{count:,} lines so far are like {text}, too many to skip as damaged. Check the "
                "columns, or pick one kind of row with {term.where}.",
                count=memory.damaged,
                text=shown(line),
            )
            raise self._notes.error(message, number)
        self._notes.add("damaged", f"Left out the damaged line {shown(line)}.", number)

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

    def _value(self, fields: list[str], column: int, number: int) -> float:
        field, label = fields[column], self._labels.get(column, self._selection.counter_name)
        if column in self._times:
            value = self._times[column].seconds(fields)
        else:
            value = _numbers.parse(field, self._decimal_for(field, label, number))
        if value is None and column not in self._checked:
            return math.nan
        if value is None and column not in self._needed and _totals.LABEL.fullmatch(field):
            return math.nan  # It stands in the place of a step.
        if value is None:
            message = faults.wrong_value(field, column, label, self._layout, self.memory.rows)
            raise self._notes.error(message, number)
        if abs(value) > LARGEST:
            raise self._notes.too_large(label, field, number)
        if math.isnan(value) and column in self._needed and not self._options.skip_missing:
            raise self._notes.missing_value(label, field, number)
        return value

    def _decimal_for(self, field: str, label: str, number: int) -> str:
        memory = self.memory
        if "," not in field and "." not in field:
            return "."
        ambiguous = _numbers.is_ambiguous(field)
        if memory.decimal is None and not ambiguous and not memory.seen_point:
            # A point is only marked as seen, which the quick parsers can do too.
            memory.decimal = _numbers.proven_mark([field]) if "," in field else None
        if ambiguous and (memory.decimal == "unsure" or (memory.decimal is None and "," in field)):
            template = (
                "{text} in column {column!r} may have a decimal or a thousands mark. Say which is "
                "the decimal mark, with {term.decimal:,} or {term.decimal:.}"
            )
            raise self._notes.error(Message(template, text=shown(field), column=label), number)
        memory.seen_point |= "." in field
        decimal = "," if memory.decimal in (",", "unsure") else "."
        if ambiguous and decimal not in field and not self._options.decimal:
            message = (
                f"Read {shown(field)} as {_numbers.parse(field, decimal):g}, since other numbers "
                f"have {decimal!r} for their decimal mark."
            )
            self._notes.add("thousands", message, number)
        return decimal
