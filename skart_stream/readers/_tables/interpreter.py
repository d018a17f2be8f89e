"""Turns cells into rows of numbers. Every format's cells pass through here, and so mean the same.

It chooses the columns, applies ``where`` and ``by``, and refuses or skips what cannot be read. Its
notes and errors come in the order of the rows, however those were cut into batches.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Mapping
from functools import lru_cache, partial
from typing import Any, TypeAlias

import attrs
import numpy as np

from skart_stream._base.arrays import Flags, Floats, Positions
from skart_stream._base.inputs.observations import LARGEST, in_range
from skart_stream._base.inputs.totals import FOOTER_ROWS
from skart_stream._base.wording import Message
from skart_stream.readers._checks.labels import Labels, Peek
from skart_stream.readers._columns.choosing import ChosenColumns
from skart_stream.readers._columns.groups import Groups
from skart_stream.readers._columns.sample import FirstRows
from skart_stream.readers._columns.surveying import FAILED
from skart_stream.readers._notes import SKIP_ADVICE, Notes, shown
from skart_stream.readers._options import Options, Rows
from skart_stream.readers._values.cells import Coded, Kind, Values, coded, texts
from skart_stream.readers._values.meaning import UNREADABLE, UNSURE, is_garbled, matches
from skart_stream.readers._values.numbers import Numeral, is_ambiguous, parse, proven_mark

Cells: TypeAlias = Mapping[int, Values]  # Of some rows, in each column that is needed.
_Event: TypeAlias = tuple[int, Callable[[], object]]  # A row's place, and what to say or raise.


@attrs.define
class Marks:
    """What the rows so far have shown of the decimal mark."""

    decimal: str | None = None  # None until a number has shown which it is.
    seen_point: bool = False


class Interpreter:
    """``hints`` are what the format knows about its columns, as for ``ChosenColumns``.

    Attributes:
        needed: The columns that a batch must have. A format may apply ``where`` itself instead.
        keys: Those of them that are read as labels.
        required: The columns whose values the result depends on. A step is only watched.
        damaged: Is told of each row that ``skip_damaged`` leaves out.
    """

    def __init__(self, sample: FirstRows, options: Options, notes: Notes, **hints: Any) -> None:
        self.sample, self._options, self._notes = sample, options, notes
        self.selection = chosen = ChosenColumns(sample, options, notes, **hints)
        self._titles = {i: name for name, i in chosen.series.items()}
        self.required = set(self._titles if options.time_column is None else chosen.wanted)
        self._titles = dict.fromkeys(chosen.wanted, chosen.counter_name) | self._titles
        paired = (j for i in chosen.wanted for j in sample.pairs.get(i, ()))
        self.keys = {*chosen.where, *chosen.by}
        if chosen.verdicts and chosen.verdicts.column not in chosen.wanted:
            self.keys.add(chosen.verdicts.column)
        self.needed = sorted({*chosen.wanted, *self.keys, *paired})
        for i in self.needed:
            if sample.declared[i] is Kind.OTHER:
                raise notes.error(
                    f"Column {sample.names[i] or i + 1!r} does not hold one real number or one "
                    "label for each row. Choose another column."
                )
        self.marks = Marks(sample.decimal(chosen.series.values()))
        sample.announce(self._titles, self.required, notes)
        # The mark is settled now, so that a cell names the same group throughout the file.
        marks = [sample.meanings[i].decimal or self.marks.decimal for i in chosen.by]
        marks = ["," if mark == UNSURE else mark for mark in marks]
        self.groups = Groups(chosen.by_names, marks, options.skip_missing, notes) if marks else None
        self.labels = Labels(chosen, sample, notes)
        self.damaged = lambda what, line: notes.add("damaged", f"Left out {what}.", line)
        self._matches = lru_cache(maxsize=4096, typed=True)(matches)

    def is_wanted(self, column: int, field: str) -> bool:
        """Whether a cell of a column in ``where`` has the value asked for."""
        decimal = self.sample.meanings[column].decimal or self.marks.decimal
        return self._matches(field, self.selection.where[column], decimal)

    def floats(self, column: int, values: Cells) -> Floats:
        """As ``Meaning.floats``. It notes nothing."""
        cells = values[column]
        if not (isinstance(cells, np.ndarray) and cells.dtype.kind == "f"):
            cells = self.sample.joined(column, values.__getitem__)
        return self.sample.meanings[column].floats(cells, self.marks.decimal)

    def rows(self, lines: Positions, cells: Cells) -> Rows:
        chosen = self.selection
        for column in chosen.where.keys() & cells.keys():
            own = coded(cells[column])
            verdicts = [self.is_wanted(column, field) for field in (*texts(own.distinct), "")]
            keep = np.array(verdicts)[own.places]
            lines, cells = lines[keep], {i: each[keep] for i, each in cells.items()}
        values, sound = {}, np.ones(len(lines), dtype=bool)
        events: list[_Event] = []
        for column in chosen.wanted:
            events += self._about_marks(column, cells[column], lines)
            values[column] = found = self.floats(column, cells)
            if not in_range(found):
                values[column] = np.where(np.abs(found) <= LARGEST, found, math.nan)
                events += self._about_faults(column, cells[column], found, lines, sound)
        if chosen.verdicts:
            values[FAILED] = chosen.verdicts.failed(cells[chosen.verdicts.column])
        groups = None
        if self.groups:
            keys = [cells[i] if sound.all() else cells[i][sound] for i in chosen.by]
            firsts, groups = self.groups.met(keys, lines[sound])
            events += [(int(np.flatnonzero(sound)[row]), meet) for row, meet in firsts]
        for row, event in sorted(events, key=lambda event: event[0]):
            if row < len(lines) - FOOTER_ROWS:
                event()
            else:
                self._notes.defer(event)
        rows = Rows(lines, values) if sound.all() else Rows(lines, values).where(sound)
        return attrs.evolve(rows, groups=groups and groups())

    def watched(self, rows: Rows, peek: Peek) -> Rows:
        """These rows, once their labels have been checked. Each piece must pass here in turn."""
        return attrs.evolve(rows, labelled=self.labels.check(rows, peek))

    def _about_marks(self, column: int, cells: Values, lines: Positions) -> Iterator[_Event]:
        """Learn the decimal mark if a cell proves it, and warn of a mark taken for thousands."""
        meaning, marks = self.sample.meanings[column], self.marks
        is_read = isinstance(cells, np.ndarray) and cells.dtype.kind in "biuf"
        if is_read or meaning.kind is not Kind.NUMBER or self._options.decimal:
            return
        fields = texts(cells)
        text = "".join(fields)
        if "," in text and not (meaning.decimal or marks.decimal or marks.seen_point):
            first = next(x for x in fields if "," in x or "." in x)
            marks.decimal = proven_mark([first]) if "," in first else None
        marks.seen_point |= "." in text
        decimal = meaning.decimal or marks.decimal or ""
        if not (other := {".": ",", ",": "."}.get(decimal)) or other not in text:
            return
        template = (
            "Read {text} in column {column!r} as {value:g}, since other numbers have {mark!r} for "
            "their decimal mark. If that is wrong, keep to one mark."
        )
        title = self._titles[column]
        add = partial(self._notes.add, "thousands", about=title)
        for row, field in enumerate(fields):
            if other in field and type(field) is not Numeral and is_ambiguous(field):
                value = parse(field, decimal)
                note = Message(template, text=shown(field), column=title, value=value, mark=decimal)
                yield row, partial(add, note, int(lines[row]))

    def _about_faults(
        self, column: int, cells: Values, found: Floats, lines: Positions, sound: Flags
    ) -> Iterator[_Event]:
        """For the values that cannot be summed. A damaged row is marked as not ``sound``."""
        chosen, options, title = self.selection, self._options, self._titles[column]
        meaning, is_required = self.sample.meanings[column], column in self.required
        may_miss = options.skip_missing or column in chosen.lenient or not is_required
        odd = np.abs(found) > LARGEST if may_miss else ~(np.abs(found) <= LARGEST)
        if chosen.sparse and is_required and isinstance(cells, Coded):
            odd = ~(np.abs(found) <= LARGEST) & (cells.places >= 0)  # Others are of other series.
        places = np.flatnonzero(odd)
        for row, field in zip(places.tolist(), texts(cells[places]), strict=True):
            line, is_unreadable = int(lines[row]), found[row] == UNREADABLE
            is_damaged = is_unreadable and meaning.kind is not Kind.TEXT and is_garbled(field)
            is_watched_time = not is_required and meaning.kind is not Kind.NUMBER
            if is_damaged and options.skip_damaged and not is_watched_time:
                if sound[row]:
                    sound[row] = False
                    what = f"the row with {shown(field)} in column {title!r}"
                    yield row, partial(self.damaged, what, line)
            elif math.isnan(found[row]) and may_miss:
                text = f"Skipped a missing value of {title!r}."
                yield row, partial(self._notes.add, "missing", text, line, about=text)
            elif is_required and not (is_damaged and column in chosen.lenient):
                yield row, partial(self._refuse, column, field, found[row], line, sound, row)

    def _refuse(
        self, column: int, field: str, value: float, line: int, sound: Flags, row: int
    ) -> None:
        if not sound[row]:
            return
        template, why = "{text} in column {column!r} {why}", "is too large to sum. Rescale it."
        if value == UNREADABLE:
            why = self.sample.meanings[column].fault(field.strip())
        elif math.isnan(value):
            found = "{text}, which is missing or not finite" if field else "no value"
            found = "no value (empty, null or nan)" if type(field) is Numeral else found
            template = "Column {column!r} has " + found + ". {why}"
            # It may be missing only because its row is of another kind, which skipping would hide.
            why = self.selection.mixture or SKIP_ADVICE
        message = Message(template, text=shown(field), column=self._titles[column], why=why)
        raise self._notes.error(message, line)
