"""Looks at the first records, to learn which fields there are and what each of them holds."""

from __future__ import annotations

import functools
import numbers
from collections import defaultdict
from collections.abc import Iterable, Iterator

import attrs
import numpy as np

from skart_stream._base.arrays import Floats
from skart_stream._base.inputs.tables import bare_name, is_counter_name
from skart_stream.readers._columns import choosing as _columns
from skart_stream.readers._columns.groups import label_of
from skart_stream.readers._notes import Notes
from skart_stream.readers._options import Column, Options
from skart_stream.readers._tables.records.scanner import (
    MOST_FIELDS,
    Fields,
    Piece,
    Scanner,
    too_many_fields,
)
from skart_stream.readers._tables.records.values import NO_NUMBER, Meaning

_RECORDS, _MATCHES = 1000, 100  # The sample has so many, and so many that ``where`` lets through.
_LARGEST = 1 << 25  # Bytes, roughly. The search for a field or a match stops there.
_FIELD_COST = 100

_label = functools.lru_cache(maxsize=4096)(label_of)


def asked_for(options: Options) -> list[Column]:
    """Every column that the options name."""
    columns = [*options.columns, *options.where, options.time_column, options.by]
    return [column for column in columns if column is not None]


def matches(fields: Fields, where: Fields) -> bool:
    for name, value in where.items():
        field = fields.get(name, "")
        if field != value and (len(field) > 64 or (_label(field) or field) != _label(value)):
            return False
    return True


class RecordSample:
    """Takes pieces until it has a sample, which is the same however the pieces are cut.

    Attributes:
        held: The pieces that it took.
        names: The fields, in order of first appearance.
        full: Whether the sample would be the same if the file were longer.
    """

    def __init__(self, scanner: Scanner, pieces: Iterator[Piece], options: Options) -> None:
        self._scanner, self._options = scanner, options
        self._spellings: dict[str, str] = {}
        self._known: set[str] = set()
        self.held: list[Piece] = []
        self.names: list[str] = []
        self.sample: list[Fields] = []
        self.full = self._take(pieces)
        self._learn(scanner.names)

    def select(self, notes: Notes) -> tuple[_columns.ChosenColumns, list[Meaning]]:
        """The columns to read, and the meaning of every column."""
        scanner, names, options = self._scanner, self.names, self._with_defaults()
        where = self._where(options)
        rows = [fields for fields in self.sample if matches(fields, where)] or self.sample
        present: dict[str, list[str]] = defaultdict(list)
        for fields in rows:
            for name, field in fields.items():
                present[name].append(field)
        meanings = [Meaning.of(present[name], options.decimal) for name in names]

        def texts(index: int) -> list[str]:
            return [fields.get(names[index], "") for fields in rows[:_RECORDS]]

        def values(index: int) -> Floats:
            found = meanings[index].values(texts(index))
            return np.where(found == NO_NUMBER, np.nan, found)

        numeric = [each.kind in ("number", "duration") for each in meanings]
        dates = {i for i, each in enumerate(meanings) if each.kind == "date"}
        dates = {i for i in dates if not np.isnan(values(i)).all()}
        counts = {i: len(present[name]) for i, name in enumerate(names) if numeric[i]}
        selection = _columns.select(
            ["" if name == str(i) else name for i, name in enumerate(names, 1)],
            numeric,
            values,
            texts,
            options,
            notes,
            left_out=self._left_out(counts),
            aliases={i: scanner.aliases(name) for i, name in enumerate(names)},
            dates=dates,
            sparse=scanner.sparse,
        )
        if scanner.counter is not None and options.time_column is None:
            counter = names.index(scanner.counter) if scanner.counter in names else None
            selection = attrs.evolve(selection, counter=counter, counter_name=scanner.counter)
        return selection, meanings

    def _take(self, pieces: Iterator[Piece]) -> bool:
        asked, size, found = asked_for(self._options), 0, 0
        where, missing = self._where(self._options), bool(asked)
        for piece in pieces:
            if not self.sample:  # What comes before the first record need not be held.
                self.held.clear()
                self._learn(self._scanner.names)
            self.held.append(piece)
            for line, fields in piece.records:
                if not self.sample or not self._known.issuperset(fields):
                    self._learn(fields)
                    if len(self.names) > MOST_FIELDS + len(self._scanner.names):
                        raise too_many_fields(self._scanner.notes, line)
                    where, missing = self._where(self._options), not all(map(self._name, asked))
                self.sample.append(fields)
                size += sum(map(len, fields.values())) + _FIELD_COST * (len(fields) + 1)
                found += not missing and matches(fields, where)
                if size > _LARGEST or (len(self.sample) >= _RECORDS and found >= _MATCHES):
                    return True
        return False

    def _learn(self, names: Iterable[str]) -> None:
        for name in names:
            if name not in self._known:
                self._known.add(name)
                self.names.append(name)
                for spelling in name, bare_name(name), *self._scanner.aliases(name):
                    self._spellings.setdefault(spelling.casefold(), name)

    def _name(self, column: Column) -> str | None:
        """The field that is probably meant. The selection has the last word."""
        text = str(column)
        if not isinstance(column, numbers.Integral):
            if text in self._known:
                return text
            if text.casefold() in self._spellings:
                return self._spellings[text.casefold()]
        number = int(text) if text.isdecimal() and len(text) < 10 else 0
        return self.names[number - 1] if 1 <= number <= len(self.names) else None

    def _where(self, options: Options) -> Fields:
        return {self._name(column) or "": value for column, value in options.where.items()}

    def _with_defaults(self) -> Options:
        options, scanner = self._options, self._scanner
        taken = {self._name(column) for column in asked_for(attrs.evolve(options, columns=()))}
        free = [name for name in self.names if name not in taken]
        numbered = {name: i for i, name in enumerate(self.names, 1)}
        usual = [numbered[name] for name in scanner.series if name in numbered]
        where = dict(options.where)
        where.update(scanner.usual_where(free).items())
        return attrs.evolve(options, columns=options.columns or usual, where=where)

    def _left_out(self, counts: dict[int, int]) -> dict[int, str]:
        """``counts`` says how many records of the sample have each column of numbers."""
        reasons = {i: why for i in counts if (why := self._scanner.left_out(self.names[i]))}
        others = {i: count for i, count in counts.items() if i not in reasons}
        most = max((n for i, n in others.items() if not is_counter_name(self.names[i])), default=0)
        return reasons | {i: "in few records" for i, count in others.items() if 2 * count < most}
