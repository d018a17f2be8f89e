"""Sorts rows into groups by the label in one column, for ``Reader(by=...)``."""

from __future__ import annotations

import itertools
import math
import re
import unicodedata
from collections.abc import Iterable, Iterator
from decimal import Decimal

import numpy as np

from skart_stream._base.arrays import Positions
from skart_stream._base.wording import Message
from skart_stream.readers._notes import SKIP_ADVICE, Notes, shown
from skart_stream.readers._options import Rows
from skart_stream.readers._values import numbers as _numbers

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
    # An accented letter can be encoded in two ways that look the same.
    field = unicodedata.normalize("NFC", field.strip().strip('"').strip())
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
    """Numbers the labels in the column called ``name``, from 0, in order of first appearance."""

    def __init__(self, name: str, skip_missing: bool, notes: Notes, decimal: str | None) -> None:
        self._name, self._skip_missing, self._notes = name, skip_missing, notes
        self._decimal = decimal
        self.numbers: dict[str, int] = {}

    def number(self, field: str, line: int) -> int:
        label = label_of(field, self._decimal)
        if label is None:
            if self._skip_missing:
                return NO_GROUP
            found = f"{shown(field)}, which is missing" if field.strip(' "') else "no value"
            raise self._notes.error(
                Message(
                    "Column {column!r} has {found}, so the row is in no group. {advice}",
                    column=self._name,
                    found=found,
                    advice=SKIP_ADVICE,
                ),
                line,
            )
        if label not in self.numbers and len(self.numbers) == MOST_GROUPS:
            raise self._notes.error(
                Message(
                    "Column {column!r} has more than {most:,} different values, so it is probably "
                    "the wrong column for {term.by}. Choose one that names the run or the group.",
                    column=self._name,
                    most=MOST_GROUPS,
                ),
                line,
            )
        return self.numbers.setdefault(label, len(self.numbers))

    def number_all(self, fields: list[str], lines: Positions) -> Positions:
        """The group of each row. A field that repeats is interpreted only once."""
        first_rows: dict[str, int] = {}
        firsts = np.fromiter(map(first_rows.setdefault, fields, itertools.count()), np.int64)
        numbers = np.empty(len(fields), np.int64)
        for field, row in first_rows.items():
            numbers[row] = self.number(field, int(lines[row]))
        return numbers[firsts]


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
