"""Sorts rows into groups by their labels, for ``Reader(by=...)``."""

from __future__ import annotations

import math
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from decimal import Decimal
from functools import partial

import numpy as np

from skart_stream._base.arrays import Positions
from skart_stream._base.wording import Message
from skart_stream.readers._notes import SKIP_ADVICE, Notes, shown
from skart_stream.readers._options import Rows
from skart_stream.readers._values import numbers as _numbers
from skart_stream.readers._values.cells import Values, coded, texts

MOST_GROUPS = 1000
NO_GROUP = -1  # The number of a row that is skipped because it has no label.

_WHOLE = re.compile(r"([+-]?)(\d+)(?:\.0*)?", re.ASCII)
# As observations these are missing, but they are common settings: no policy, or no limit.
_SETTING = re.compile(r"none|nil|[+-]?(?:inf(?:inity)?|∞)", re.IGNORECASE)
_LONGEST_IN_FULL = 1e21  # A larger number is shown with an exponent.
_ROWS_PER_GROUP, _MOST_VALUES = 256, 1 << 20


def label_of(field: str, decimal: str | None = None) -> str | None:
    """The group that a field names, or None if it is missing. Equal numbers get the same label.

    >>> [label_of(field) for field in ("03", "3.0", "2.50", "north", "NA")]
    ['3', '3', '2.5', 'north', None]
    """
    decimal = "." if type(field) is _numbers.Numeral else decimal
    field = _numbers.composed(str(field).strip().strip('"').strip())
    if _numbers.is_missing(field) and not _SETTING.fullmatch(field):
        return None
    if field.lower() in ("true", "false"):
        return field.lower()
    if decimal is None and "," in field:
        if _numbers.is_ambiguous(field):
            return field
        decimal = _numbers.proven_mark([field])
    whole = _WHOLE.fullmatch(field)
    if whole and not (decimal == "," and "." in field):  # A long identifier fits in no float.
        digits = whole[2].lstrip("0")
        return whole[1].strip("+") + digits if digits else "0"
    value = _numbers.parse(field, decimal or ".")
    if value is None or math.isnan(value):
        return field
    if value.is_integer() and abs(value) < _LONGEST_IN_FULL:
        return str(int(Decimal(repr(value))))
    return repr(value)


class Groups:
    """Numbers the combinations of labels in the columns ``names``, in order of first appearance.

    ``marks`` has the decimal mark of each column.
    """

    def __init__(
        self, names: Sequence[str], marks: Sequence[str | None], skip_missing: bool, notes: Notes
    ) -> None:
        self._names, self._marks = names, marks
        self._skip_missing, self._notes = skip_missing, notes
        self.numbers: dict[tuple[str, ...], int] = {}

    def met(
        self, columns: Sequence[Values], lines: Positions
    ) -> tuple[list[tuple[int, Callable[[], None]]], Callable[[], Positions]]:
        """The first row with each combination of cells, and a function to call on reaching it.

        Once all those have been called, the last function gives the group of each row.
        """
        keys, places = list(map(coded, columns)), np.zeros(len(lines), np.int64)
        for each in keys:
            places = places * (len(each.distinct) + 1) + each.places + 1
            places = np.unique(places, return_inverse=True)[1] if len(keys) > 1 else places
        firsts = np.full(places.max(initial=0) + 1, -1)
        firsts[places[::-1]] = np.arange(len(lines))[::-1]
        rows, numbers = firsts[firsts >= 0], np.full(len(firsts), NO_GROUP)

        def meet(row: int, fields: tuple[str, ...]) -> None:
            numbers[places[row]] = self._number(fields, int(lines[row]))

        cells = zip(rows.tolist(), zip(*(texts(x[rows]) for x in keys), strict=True), strict=True)
        return [(row, partial(meet, row, x)) for row, x in cells], lambda: numbers[places]

    def _number(self, fields: tuple[str, ...], line: int) -> int:
        key = []
        for name, field, mark in zip(self._names, fields, self._marks, strict=True):
            if (label := label_of(field, mark)) is not None:
                key.append(label)
            elif self._skip_missing:
                return NO_GROUP
            else:
                text = field.strip().strip('"').strip()
                found = f"{shown(text)}, which is missing" if text else "no value"
                template = "Column {column!r} has {found}, so the row is in no group. {advice}"
                message = Message(template, column=name, found=found, advice=SKIP_ADVICE)
                raise self._notes.error(message, line)
        if tuple(key) not in self.numbers and len(self.numbers) == MOST_GROUPS:
            template = (
                "Column {column!r} has more than {most:,} different values, so it is probably "
                "the wrong column for {term.by}. Choose one that names the run or the group."
            )
            message = Message(template, column=" with ".join(self._names), most=MOST_GROUPS)
            raise self._notes.error(message, line)
        return self.numbers.setdefault(tuple(key), len(self.numbers))


def split_by_group(rows: Rows) -> dict[int, Rows]:
    """The rows of each group that has any, in the file's order. Ungrouped rows are group 0."""
    if rows.groups is None:
        return {0: rows}
    order = np.argsort(rows.groups.astype(np.int16), kind="stable")  # A radix sort, at this width.
    starts = np.flatnonzero(np.diff(rows.groups[order], prepend=NO_GROUP))
    return {int(rows.groups[own[0]]): rows.where(own) for own in np.split(order, starts)[1:]}


def gathered(table: Iterable[Rows], groups: Groups | None) -> Iterator[Rows]:
    """The table in longer stretches if it has many groups, since each costs time in every one."""
    if groups is None:
        yield from table
        return
    held: list[Rows] = []
    count = 0
    for rows in table:
        if len(rows.lines):
            held.append(rows)
            count += len(rows.lines)
        enough = min(_ROWS_PER_GROUP * len(groups.numbers), _MOST_VALUES // len(rows.values))
        if held and count >= enough:
            yield Rows.joined(held, rows.values)
            held, count = [], 0
    if held:
        yield Rows.joined(held, held[0].values)
