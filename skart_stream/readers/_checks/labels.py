"""Watches the labels of the rows as they go by.

A label that had one value in the first rows may change later, as in a sorted file. Unless the
format says that it names what was measured, only one row in every ``_STRIDE`` is looked at. That
costs little, and gives the same answer however the file is cut into pieces.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from typing import TypeAlias

from skart_stream._base.inputs.totals import FOOTER_ROWS, TOTAL
from skart_stream._base.wording import Message
from skart_stream.readers._columns.choosing import ChosenColumns
from skart_stream.readers._columns.groups import NO_GROUP, label_of
from skart_stream.readers._columns.mixtures import mixed
from skart_stream.readers._columns.sample import FirstRows
from skart_stream.readers._notes import Notes, shown
from skart_stream.readers._options import Rows

# Gives the text of each column that it can, for the rows with these line numbers.
Peek: TypeAlias = Callable[[list[int]], Iterable[Mapping[int, str]]]

_STRIDE = 251  # It is prime, so that rows which take turns are all seen.


class Labels:
    """``firsts`` has the first label of each group, in each column that is watched.

    ``keys`` are the columns that name what a row measures, and whether a change is an error.
    """

    def __init__(
        self, chosen: ChosenColumns, sample: FirstRows, keys: Mapping[int, bool], notes: Notes
    ) -> None:
        self._sample, self._notes = sample, notes
        self.keys = {i: hard for i, hard in keys.items() if i not in (*chosen.where, *chosen.by)}
        # Those that would split the rows into series, all at once.
        self._splitting = [*chosen.by_names, *(sample.titles[i] for i in self.keys if keys[i])]
        self.steady = {i: x for i, x in chosen.steady_labels.items() if i not in keys}
        # With ``by``, each group may well have a label of its own.
        self.firsts = {(0, i): label for i, label in self.steady.items() if not chosen.by}
        self._strayed: set[tuple[int, int]] = set()
        self._count = 0
        self._last: dict[int, Mapping[int, str]] = {}

    def check(self, rows: Rows, peek: Peek) -> list[int]:
        """Returns the latest lines with a word such as "Total" that is rare in its column."""
        for look in self._looks(rows, slice(None), peek) if self.keys else ():
            self._check_keys(*look)
        sampled = slice(-self._count % _STRIDE, None, _STRIDE)
        for look in self._looks(rows, sampled, peek) if self.steady else ():
            self._check_steady(*look)
        self._count += len(rows.lines)
        lines = rows.lines[-FOOTER_ROWS:].tolist()
        latest = [*self._last.items(), *zip(lines, peek(lines), strict=True)]
        self._last = dict(latest[-FOOTER_ROWS:])
        return [x for x, row in self._last.items() if any(map(self._is_total, row, row.values()))]

    def _is_total(self, column: int, field: str) -> bool:
        if not TOTAL.fullmatch(field) or column >= len(self._sample.names):
            return False
        late = [row.get(column) for row in self._last.values()]
        return max(self._sample.texts(column).count(field), late.count(field)) < 2

    def _looks(
        self, rows: Rows, some: slice, peek: Peek
    ) -> list[tuple[int, int, Mapping[int, str]]]:
        lines = rows.lines[some].tolist()
        groups = [0] * len(lines) if rows.groups is None else rows.groups[some].tolist()
        return [x for x in zip(lines, groups, peek(lines), strict=True) if x[1] != NO_GROUP]

    def _check_keys(self, line: int, group: int, row: Mapping[int, str]) -> None:
        for column, is_error in list(self.keys.items()):
            label, name = row.get(column, ""), self._sample.titles[column]
            if label != (first := self.firsts.setdefault((group, column), label)):
                message = Message(
                    "Column {label!r} has {first} and also {other}, so these rows {verb} not one "
                    "series. Pick one with {term.where}, or read each with {term.split:{names}}.",
                    label=name,
                    names="\n".join(self._splitting + [name] * (not is_error)),
                    first=shown(first),
                    other=shown(label),
                    verb="are" if is_error else "are probably",
                )
                if is_error:
                    raise self._notes.error(message, line)
                self._notes.add("mixed", message, line, count=0, about=name)
                del self.keys[column]

    def _check_steady(self, line: int, group: int, row: Mapping[int, str]) -> None:
        """It takes two sampled rows in succession, since one may be only a stray."""
        for column in self.steady:
            key, label = (group, column), label_of(row.get(column, ""))
            if label is None or label == (first := self.firsts.setdefault(key, label)):
                self._strayed.discard(key)
            elif key not in self._strayed:
                self._strayed.add(key)
            else:
                template = "it has {groups[0]!r} at first, and {groups[1]!r} by here"
                message = mixed(
                    self._sample.titles[column], Message(template, groups=(first, label)), first
                )
                self._notes.add("mixed", message, line, count=0, about=self._sample.titles[column])
                self.steady = {}
                return
