"""Records as a table: each field is a column, and each record that has a chosen one is a row."""

from __future__ import annotations

import itertools
import numbers
from collections import defaultdict
from collections.abc import Iterable, Iterator
from functools import partial

import attrs
import numpy as np

from skart_stream._base.display.formatting import listed
from skart_stream._base.inputs.counters import is_counter_name
from skart_stream._base.inputs.tables import bare_name
from skart_stream._storage.checkpoint import Maybe, is_count
from skart_stream.readers._columns.sample import FirstRows
from skart_stream.readers._format import Format, Recogniser, Table
from skart_stream.readers._io.input import MARK_SHAPE, Input, Mark
from skart_stream.readers._notes import Notes, as_no_rows_yet, shown
from skart_stream.readers._options import Column, Options, Resume, Rows
from skart_stream.readers._tables.interpreter import Interpreter
from skart_stream.readers._tables.records.scanner import Fields, Piece, Record, Scanner
from skart_stream.readers._values.cells import Coded, Kind, Values, of_text
from skart_stream.readers._values.meaning import matches

_FEWEST_RECORDS = 12  # A growing file with fewer may not have shown its fields yet.
_RECORDS, _MATCHES = 1000, 100  # The sample has so many, and so many that ``where`` lets through.
_LARGEST = 1 << 25  # Bytes, roughly. The search for a field or a match stops there.
_FIELD_COST = 100
_IGNORES = "series_in", "join_blocks"


def record_format(name: str, title: str, recognises: Recogniser, scanner: type[Scanner]) -> Format:
    plain = {key: is_count if type(x) is int else type(x) for key, x in scanner.start.items()}
    shape = {
        "mark": MARK_SHAPE,
        "state": Maybe(plain | scanner.shapes),
        "given": Maybe(is_count),
        "labels": Maybe([(str, str)]),
        "provisional": Maybe(bool),
    }
    return Format(name, title, recognises, partial(RecordTable, scanner), shape, _IGNORES)


class RecordTable(Table):
    def __init__(self, kind: type[Scanner], source: Input, resume: Resume) -> None:
        self.source, self.position = source, resume
        self._options, self._notes = options, notes = source.options, source.notes
        if resume:
            source.verify(Mark(**resume["mark"]))
        saved = resume if resume and "state" in resume else None

        # On resuming, the first records are only looked at again, and their notes were given.
        scanner = kind(options, Notes(notes.name) if saved else notes, saved and saved["state"])
        self._scanner, self._pieces = scanner, scanner.pieces(source, Mark(), 0)
        self._names: list[str] = []  # The fields, in order of first appearance.
        self._places: dict[str, int] = {}
        self._spellings: dict[str, str] = {}
        sample, full = self._first_records()
        self._learn(scanner.names)
        self._settled, self.blocks = full and kind.final, scanner.blocks
        if options.block is not None and not scanner.has_blocks:
            raise notes.no_blocks()
        early = options.growing and not saved and len(sample) < _FEWEST_RECORDS
        with as_no_rows_yet(early and (source.size is not None or not sample)):
            if not sample:
                raise notes.error(scanner.nothing)
            self._cells = cells = self._interpreter(sample, is_whole=not (full or options.growing))
        self.selection, self.groups = cells.selection, cells.groups
        for name, label in (saved or {}).get("labels", ()):
            cells.labels.firsts[0, self._places.get(name, -1)] = label
        self._watching_names = not (options.columns or scanner.series)
        if saved:
            scanner.resume(notes, saved["state"])
            self._pieces = scanner.pieces(source, Mark(**saved["mark"]), saved.get("given", 0))

    def __iter__(self) -> Iterator[Rows]:
        for records, place in self._pieces:
            for rows in self.source.up_to_fault(partial(self._rows_before, records)):
                keys, firsts = self._cells.labels.keys, self._cells.labels.firsts
                labels = [[self._names[i], str(firsts[0, i])] for i in keys if (0, i) in firsts]
                self.position = place | {"labels": labels, "provisional": not self._settled}
                yield rows

    def _rows_before(self, records: list[Record], end: int | None) -> Rows:
        if end is not None:
            records = [record for record in records if record[0] < end]
        records = self._chosen(records)
        lines = np.array([line for line, _ in records], dtype=np.int64)
        rows = self._cells.rows(lines, dict(self._columns(records)))
        return self._cells.watched(rows, partial(self._fields_at, dict(records)))

    def _fields_at(self, records: dict[int, Fields], lines: list[int]) -> Iterator[dict[int, str]]:
        places = self._places
        return ({places[k]: x for k, x in records[line].items() if k in places} for line in lines)

    def _chosen(self, records: list[Record]) -> list[Record]:
        """Those that ``where`` lets through, and that have a value of any of the series."""
        for i in self.selection.where:
            name, is_wanted = self._names[i], self._cells.is_wanted
            records = [record for record in records if is_wanted(i, record[1].get(name, ""))]
        if self._watching_names:
            self._note_new_names(records)
        series = {self._names[i] for i in self.selection.series.values()}
        kept = [record for record in records if not record[1].keys().isdisjoint(series)]
        if len(kept) < len(records) and not self.selection.sparse:
            line = next(line for line, fields in records if fields.keys().isdisjoint(series))
            message = f"Skipped a record with no value of {listed(self.selection.series, 5)}."
            self._notes.add("other_record", message, line, count=len(records) - len(kept))
        self._scanner.check(kept, series)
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

    def _columns(self, records: list[Record]) -> Iterator[tuple[int, Values]]:
        """The cells of each column that is needed. In a sparse table, most of them are absent."""
        chosen, rows = self.selection, defaultdict[str, list[int]](list)
        for row, (_, fields) in enumerate(records if chosen.sparse else ()):
            for name in fields:
                rows[name].append(row)
        for column in self._cells.needed:
            name = self._names[column]
            if chosen.sparse and column != chosen.counter:
                places = np.full(len(records), -1)
                places[rows[name]] = np.arange(len(rows[name]))
                yield column, Coded(of_text(records[row][1][name] for row in rows[name]), places)
            else:
                yield column, of_text([fields.get(name, "") for _, fields in records])

    def _interpreter(self, records: list[Fields], is_whole: bool) -> Interpreter:
        scanner, names, options = self._scanner, self._names, self._with_defaults()
        where = self._where(options)
        rows = [fields for fields in records if _is_wanted(fields, where)] or records
        present: dict[str, list[str]] = defaultdict(list)
        for fields in rows:
            for name, field in fields.items():
                present[name].append(field)

        def cells(index: int) -> Values:
            return of_text(fields.get(names[index], "") for fields in rows[:_RECORDS])

        sample = FirstRows(
            ["" if name == str(i) else name for i, name in enumerate(names, 1)],
            [Kind.UNDECLARED] * len(names),
            cells,
            options,
            (lambda i: present[names[i]]) if is_whole else None,
            judged_by=lambda i: present[names[i]][:_RECORDS],
        )
        counts = {i: len(present[name]) for i, name in enumerate(names) if sample.numeric[i]}
        keys = dict.fromkeys(scanner.keys, True) | dict.fromkeys(scanner.hints, False)
        return Interpreter(
            sample,
            options,
            self._notes,
            left_out=self._left_out(counts),
            keys={self._places[name]: is_error for name, is_error in keys.items() if name in names},
            aliases={i: scanner.aliases(name) for i, name in enumerate(names)},
            sparse=scanner.sparse,
            steps=scanner.counter,
        )

    def _first_records(self) -> tuple[list[Fields], bool]:
        """A sample, however the pieces are cut, and whether a longer file would give the same."""
        scanner, asked, size, found = self._scanner, self._options.named, 0, 0
        held: list[Piece] = []
        sample: list[Fields] = []
        pieces, self._pieces = self._pieces, itertools.chain(iter(held), self._pieces)
        for records, place in pieces:
            if not sample:  # What comes before the first record need not be held.
                held.clear()
                self._learn(scanner.names)
            held.append((records, place))
            for line, fields in records:
                if not sample or not fields.keys() <= self._places.keys():
                    self._learn(fields)
                    scanner.check_width(len(self._names) - len(scanner.names), line)
                    where, missing = self._where(self._options), not all(map(self._name, asked))
                sample.append(fields)
                size += sum(map(len, fields.values())) + _FIELD_COST * (len(fields) + 1)
                found += not missing and _is_wanted(fields, where)
                if size > _LARGEST or (len(sample) >= _RECORDS and found >= _MATCHES):
                    return sample, True
        return sample, False

    def _learn(self, names: Iterable[str]) -> None:
        for name in names:
            if name not in self._places:
                self._places[name] = len(self._names)
                self._names.append(name)
                for spelling in name, bare_name(name), *self._scanner.aliases(name):
                    self._spellings.setdefault(spelling.casefold(), name)

    def _name(self, column: Column) -> str | None:
        """The field that is probably meant. The selection has the last word."""
        text = str(column)
        if not isinstance(column, numbers.Integral):
            if text in self._places:
                return text
            if text.casefold() in self._spellings:
                return self._spellings[text.casefold()]
        number = int(text) if text.isdecimal() and len(text) < 10 else 0
        return self._names[number - 1] if 1 <= number <= len(self._names) else None

    def _where(self, options: Options) -> Fields:
        return {self._name(column) or "": value for column, value in options.where.items()}

    def _with_defaults(self) -> Options:
        options, scanner = self._options, self._scanner
        taken = {self._name(column) for column in options.labels}
        free = [name for name in self._names if name not in taken]
        usual = [self._places[name] + 1 for name in scanner.series if name in self._places]
        where = options.where | scanner.usual_where(free)
        return attrs.evolve(options, columns=options.columns or usual, where=where)

    def _left_out(self, counts: dict[int, int]) -> dict[int, str]:
        """``counts`` says how many records of the sample have each column of numbers."""
        reasons = {i: why for i in counts if (why := self._scanner.left_out(self._names[i]))}
        others = {i: count for i, count in counts.items() if i not in reasons}
        most = max((n for i, n in others.items() if not is_counter_name(self._names[i])), default=0)
        return reasons | {i: "in few records" for i, count in others.items() if 2 * count < most}


def _is_wanted(fields: Fields, where: Fields) -> bool:
    return all(matches(fields.get(name, ""), value) for name, value in where.items())
