"""Looks at the first records, to learn which fields there are and what each of them holds."""

from __future__ import annotations

import numbers
from collections import defaultdict
from collections.abc import Iterable, Iterator

import attrs

from skart_stream._base.inputs.tables import bare_name, is_counter_name
from skart_stream.readers._columns.sample import Sample
from skart_stream.readers._notes import Notes
from skart_stream.readers._options import Column, Options
from skart_stream.readers._tables.interpreter import Interpreter
from skart_stream.readers._tables.records.scanner import Fields, Piece, Scanner
from skart_stream.readers._values.cells import Kind, Values, of_text
from skart_stream.readers._values.meaning import matches

_RECORDS, _MATCHES = 1000, 100  # The sample has so many, and so many that ``where`` lets through.
_LARGEST = 1 << 25  # Bytes, roughly. The search for a field or a match stops there.
_FIELD_COST = 100


def asked_for(options: Options) -> list[Column]:
    """Every column that the options name."""
    columns = [*options.columns, *options.where, options.time_column, *options.by]
    return [column for column in columns if column is not None]


def _is_wanted(fields: Fields, where: Fields) -> bool:
    return all(matches(fields.get(name, ""), value) for name, value in where.items())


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

    def interpreter(self, notes: Notes) -> Interpreter:
        scanner, names, options = self._scanner, self.names, self._with_defaults()
        where = self._where(options)
        rows = [fields for fields in self.sample if _is_wanted(fields, where)] or self.sample
        present: dict[str, list[str]] = defaultdict(list)
        for fields in rows:
            for name, field in fields.items():
                present[name].append(field)

        def cells(index: int) -> Values:
            return of_text(fields.get(names[index], "") for fields in rows[:_RECORDS])

        sample = Sample(
            ["" if name == str(i) else name for i, name in enumerate(names, 1)],
            [Kind.UNDECLARED] * len(names),
            cells,
            options,
            None if self.full or options.growing else lambda i: present[names[i]],
            judged_by=lambda i: present[names[i]][:_RECORDS],
        )
        counts = {i: len(present[name]) for i, name in enumerate(names) if sample.numeric[i]}
        keys = dict.fromkeys(scanner.keys, True) | dict.fromkeys(scanner.hints, False)
        return Interpreter(
            sample,
            options,
            notes,
            {i: keys[name] for i, name in enumerate(names) if name in keys},
            left_out=self._left_out(counts),
            aliases={i: scanner.aliases(name) for i, name in enumerate(names)},
            sparse=scanner.sparse,
            steps=scanner.counter,
        )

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
                    self._scanner.check_width(len(self.names) - len(self._scanner.names), line)
                    where, missing = self._where(self._options), not all(map(self._name, asked))
                self.sample.append(fields)
                size += sum(map(len, fields.values())) + _FIELD_COST * (len(fields) + 1)
                found += not missing and _is_wanted(fields, where)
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
