"""Records as a table: each field is a column, and each record that has a chosen one is a row."""

from __future__ import annotations

import itertools
import math
from collections import defaultdict
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np

from skart_stream._base.arrays import Flags, Floats, Positions
from skart_stream._base.display.formatting import listed
from skart_stream._base.inputs.observations import LARGEST
from skart_stream._base.wording import Message
from skart_stream._storage.schema import Maybe, is_count
from skart_stream.readers._checks.labels import LaterLabels
from skart_stream.readers._columns.groups import NO_GROUP, Groups
from skart_stream.readers._format import Format
from skart_stream.readers._io.input import MARK_SHAPE, Input, Mark
from skart_stream.readers._io.pipes import up_to_fault
from skart_stream.readers._notes import Notes, as_no_rows_yet, shown
from skart_stream.readers._options import Options, Rows
from skart_stream.readers._tables.records.sample import RecordSample, matches
from skart_stream.readers._tables.records.scanner import Fields, Piece, Record, Scanner
from skart_stream.readers._tables.records.values import NO_NUMBER

_FEWEST_RECORDS = 12  # A growing file with fewer may not have shown its fields yet.
# In any file, text under one of these names says what was measured.
_KEYS = "metric", "metric_name", "benchmark", "run_name", "run_type"


def record_format(
    name: str, title: str, recognises: Callable[[Input], bool], scanner: type[Scanner], **state: Any
) -> Format:
    """A format that is a stream of records. ``state`` is the shape of the scanner's."""
    return Format(
        name=name,
        title=title,
        recognises=recognises,
        open=partial(RecordTable, scanner),
        position_shape={
            "mark": MARK_SHAPE,
            "state": Maybe(state),
            "given": Maybe(is_count),
            "labels": Maybe([(str, str)]),
            "provisional": Maybe(bool),
        },
    )


class RecordTable:
    """Iterating gives rows. After each yield, ``position`` is a place from which to resume.

    A position that has only a mark checks the file, and then reads it from the beginning.
    """

    def __init__(
        self,
        kind: type[Scanner],
        source: Input,
        options: Options,
        notes: Notes,
        resume: dict[str, Any] | None,
    ) -> None:
        self._source, self._options, self._notes = source, options, notes
        self.position = resume
        if resume:
            source.verify(Mark(**resume["mark"]))
        saved = resume if resume and "state" in resume else None

        # On resuming, the first records are only looked at again, and their notes were given.
        scanner = kind(options, Notes(notes.name) if saved else notes, saved and saved["state"])
        pieces = scanner.pieces(source, Mark(), 0)
        survey = RecordSample(scanner, pieces, options)
        self._settled, self._names = survey.full and kind.final, survey.names
        self.blocks = list(scanner.blocks)
        if options.block is not None and not scanner.has_blocks:
            raise notes.no_blocks()
        early = options.growing and not saved and len(survey.sample) < _FEWEST_RECORDS
        with as_no_rows_yet(early and (source.size is not None or not survey.sample)):
            if not survey.sample:
                raise notes.error(scanner.nothing)
            self.selection, self._meanings = survey.select(notes)
        self._note_durations()
        self.groups: Groups | None = None
        if self.selection.by is not None:
            self.groups = Groups(
                self.selection.by_name, options.skip_missing, notes, options.decimal
            )
        self._keys = self._keys_of(scanner)
        keys = [i for i, name in enumerate(self._names) if name in self._keys]
        self._later = LaterLabels(self.selection, notes, known=keys)
        self._labels = {(0, name): label for name, label in (saved or {}).get("labels", ())}
        self._watching_names = not (options.columns or scanner.series)
        self._pieces: Iterator[Piece] = itertools.chain(iter(survey.held), pieces)
        if saved:
            scanner.resume(notes, saved["state"])
            self._pieces = scanner.pieces(source, Mark(**saved["mark"]), saved.get("given", 0))
        self._scanner = scanner

    @property
    def share_read(self) -> float | None:
        return self._source.share_read

    def __iter__(self) -> Iterator[Rows]:
        for piece in self._pieces:
            read = partial(self._rows_before, piece.records)
            for rows in up_to_fault(read, self._source, self._notes):
                labels = [[name, x] for (group, name), x in self._labels.items() if not group]
                self.position = piece.place | {"labels": labels, "provisional": not self._settled}
                yield rows

    def _rows_before(self, records: list[Record], end: int | None) -> Rows:
        if end is not None:
            records = [record for record in records if record[0] < end]
        return self._rows(self._chosen(records))

    def _note_durations(self) -> None:
        wanted = [i for i in self.selection.wanted if self._meanings[i].kind == "duration"]
        if wanted:
            names = listed([self._names[i] for i in wanted])
            message = f"Read the durations in {names} as seconds."
            self._notes.add("columns", message, count=0, about="durations")

    def _keys_of(self, scanner: Scanner) -> dict[str, bool]:
        """The fields that should not change within a series, and whether a change is an error."""
        kinds = {name: each.kind for name, each in zip(self._names, self._meanings, strict=True)}
        keys = [*(name for name in _KEYS if kinds.get(name) == "text"), *scanner.keys]
        settled = {
            self._names[i] for i in (*self.selection.where, self.selection.by) if i is not None
        }
        found = dict.fromkeys(keys, True) | dict.fromkeys(scanner.hints, False)
        return {name: hard for name, hard in found.items() if name in kinds and name not in settled}

    def _chosen(self, records: list[Record]) -> list[Record]:
        """Those that ``where`` lets through, and that have a value of any of the series."""
        if where := {self._names[i]: value for i, value in self.selection.where.items()}:
            records = [record for record in records if matches(record[1], where)]
        if self._watching_names:
            self._note_new_names(records)
        series = {self._names[i] for i in self.selection.series.values()}
        kept = [record for record in records if not record[1].keys().isdisjoint(series)]
        if len(kept) < len(records) and not self.selection.sparse:
            line = next(line for line, fields in records if fields.keys().isdisjoint(series))
            message = f"Skipped a record with no value of {listed(self.selection.series, 5)}."
            self._notes.add("other_record", message, line, count=len(records) - len(kept))
        return kept

    def _note_new_names(self, records: list[Record]) -> None:
        known = set(self._names)
        for line, fields in records:
            if not known.issuperset(fields):
                name = shown(next(name for name in fields if name not in known))
                message = f"Left out {name}, and any other field that the first records lack."
                self._notes.add("columns", message, line, count=0, about="late")
                self._watching_names = False
                return

    def _rows(self, records: list[Record]) -> Rows:
        lines = np.array([line for line, _ in records], dtype=np.int64)
        sound, values = np.ones(len(records), dtype=bool), {}
        for column, places, fields in self._columns(records):
            values[column] = np.full(len(records), math.nan)
            if fields:
                values[column][places], unreadable = self._values(column, fields, lines[places])
                sound[places] &= ~unreadable
        rows = Rows(lines, values)
        if not sound.all():
            rows, records = rows.where(sound), list(itertools.compress(records, sound))
        groups = None
        if self.groups and self.selection.by is not None:
            name = self._names[self.selection.by]
            groups = self.groups.number_all([each.get(name, "") for _, each in records], rows.lines)
        self._check_keys(records, [0] * len(records) if groups is None else groups.tolist())
        rows = Rows(rows.lines, rows.values, groups)
        self._later.check(rows, lambda places: (self._texts(records[i][1]) for i in places))
        return rows

    def _texts(self, fields: Fields) -> dict[int, str]:
        return {i: fields.get(self._names[i], "") for i in self._later.columns}

    def _columns(self, records: list[Record]) -> Iterator[tuple[int, slice | list[int], list[str]]]:
        """Each wanted column, with the rows that should have a value of it, and their fields."""
        places: dict[str, list[int]] = defaultdict(list)
        for row, (_, fields) in enumerate(records if self.selection.sparse else ()):
            for name in fields:
                places[name].append(row)
        for column in self.selection.wanted:
            name = self._names[column]
            if self.selection.sparse and column != self.selection.counter:
                yield column, places[name], [records[row][1][name] for row in places[name]]
            else:
                yield column, slice(None), [fields.get(name, "") for _, fields in records]

    def _values(self, column: int, fields: list[str], lines: Positions) -> tuple[Floats, Flags]:
        """The values, and which of their records are damaged and may be skipped."""
        meaning, name, selection = self._meanings[column], self._names[column], self.selection
        values = meaning.values(fields)
        only_checked = column == selection.counter and self._options.time_column is None
        if only_checked and column not in selection.series.values():
            values[np.abs(values) > LARGEST] = math.nan
            return values, np.zeros(len(fields), dtype=bool)
        unreadable = values == NO_NUMBER
        for row in np.flatnonzero(np.abs(values) > LARGEST):
            field, line = fields[row], int(lines[row])
            if not unreadable[row]:
                raise self._notes.too_large(name, field, line)
            where = f"{shown(field)} in column {name!r}"
            fault = Message("{where} {fault}", where=where, fault=meaning.fault(field))
            if not meaning.is_damaged(field):
                raise self._notes.error(fault, line)
            self._scanner.damaged(fault, line)
        if len(missing := np.flatnonzero(np.isnan(values))):
            field, line = fields[missing[0]], int(lines[missing[0]])
            if not self._options.skip_missing:
                raise self._notes.missing_value(name, field, line)
            if selection.sparse:  # The reader cannot tell these from the rows of other series.
                text = f"Skipped a missing value of {name!r}."
                self._notes.add("missing", text, line, count=len(missing), about=text)
        return values, unreadable

    def _check_keys(self, records: list[Record], groups: list[int]) -> None:
        faults = []
        for name in self._keys:
            for (line, fields), group in zip(records, groups, strict=True):
                label = fields.get(name, "")
                first = self._labels.setdefault((group, name), label)
                if label != first and group != NO_GROUP:
                    faults.append((not self._keys[name], line, name, first, label))
                    break
        for mild, line, name, first, label in sorted(faults, key=lambda fault: fault[:2]):
            message = Message(
                "Column {label!r} has {first} and also {other}, so these rows {verb} not one "
                "series. Pick one with {term.where}, or read each with {term.split:{label}}.",
                label=name,
                first=shown(first),
                other=shown(label),
                verb="are probably" if mild else "are",
            )
            if not mild:
                raise self._notes.error(message, line)
            self._notes.add("mixed", message, line, count=0, about=name)
            del self._keys[name]
