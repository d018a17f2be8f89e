"""Watches the labels of the rows as they go by, and those that say that a request failed.

A label that had one value in the first rows may change later, as in a sorted file. Unless the
format says that it names what was measured, only one row in every ``_STRIDE`` is looked at. That
costs little, and gives the same answer however the file is cut into pieces.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from typing import TypeAlias

import numpy as np

from skart_stream._base.arrays import Floats
from skart_stream._base.inputs.totals import FOOTER_ROWS, TOTAL
from skart_stream._base.wording import Message
from skart_stream.readers._columns.choosing import ChosenColumns
from skart_stream.readers._columns.groups import NO_GROUP, label_of
from skart_stream.readers._columns.mixtures import mixed
from skart_stream.readers._columns.sample import FirstRows
from skart_stream.readers._columns.surveying import Verdicts
from skart_stream.readers._notes import Notes, shown
from skart_stream.readers._options import Rows

# Gives the text of each column that it can, for the rows with these line numbers.
Peek: TypeAlias = Callable[[list[int]], Iterable[Mapping[int, str]]]

_STRIDE = 251  # It is prime, so that rows which take turns are all seen.
_ERRORS = 5  # Failures matter if their mean is so many standard errors from the others'.


class Labels:
    """``firsts`` has the first label of each group, in each column that is watched."""

    def __init__(self, chosen: ChosenColumns, sample: FirstRows, notes: Notes) -> None:
        self._sample, self._notes = sample, notes
        self.keys, self.steady = dict(chosen.keys), chosen.steady_labels
        # Those that would split the rows into series, all at once.
        self._splitting = [*chosen.by_names, *(sample.titles[i] for i in self.keys if self.keys[i])]
        # With ``by``, each group may well have a label of its own.
        self.firsts = {(0, i): label for i, label in self.steady.items() if not chosen.by}
        self._strayed: set[tuple[int, int]] = set()
        self._count = 0
        self._last: dict[int, Mapping[int, str]] = {}

    def check(self, rows: Rows, peek: Peek) -> list[int]:
        """Returns the latest lines with a word such as "Total" that is rare in its column."""
        for look in _looks(rows, slice(None), peek) if self.keys else ():
            self._check_keys(*look)
        sampled = slice(-self._count % _STRIDE, None, _STRIDE)
        for look in _looks(rows, sampled, peek) if self.steady else ():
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

    def _check_keys(self, line: int, group: int, row: Mapping[int, str]) -> None:
        for column, is_error in list(self.keys.items()):
            label, name = row.get(column, ""), self._sample.titles[column]
            if label == (first := self.firsts.setdefault((group, column), label)):
                continue
            template = (
                "Column {label!r} has {first} and also {other}, so these rows {verb} not one "
                "series. Pick one with {term.where}, or read each with {term.split:{names}}."
            )
            data = {"label": name, "first": shown(first), "other": shown(label)}
            names = "\n".join(self._splitting if is_error else [*self._splitting, name])
            verb = "are" if is_error else "are probably"
            message = Message(template, **data, names=names, verb=verb)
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
                title = self._sample.titles[column]
                message = mixed(title, Message(template, groups=(first, label)), first)
                self._notes.add("mixed", message, line, count=0, about=title)
                self.steady = {}
                return


def _looks(rows: Rows, some: slice, peek: Peek) -> list[tuple[int, int, Mapping[int, str]]]:
    lines = rows.lines[some].tolist()
    groups = [0] * len(lines) if rows.groups is None else rows.groups[some].tolist()
    return [x for x in zip(lines, groups, peek(lines), strict=True) if x[1] != NO_GROUP]


class Failures:
    """Notices requests that failed, whose times a load test lists among those that worked.

    A failure is often very quick or very slow, and may come late and seldom. So every row is looked
    at. The rows are those of one group, which ``within`` names in messages.
    """

    def __init__(self, verdicts: Verdicts, notes: Notes, within: str) -> None:
        self._verdicts, self._notes, self._within = verdicts, notes, within
        self._count = 0
        # For each series, its first value. About that, the count, sum and squares of each kind.
        self._sums: dict[str, tuple[float, Floats]] = {}

    @np.errstate(all="ignore")
    def add(self, failed: Floats, series: Mapping[str, Floats]) -> None:
        self._count += int(failed.sum())
        for name, values in series.items():
            if (known := ~np.isnan(values)).any():
                first, sums = self._sums.setdefault(name, (values[known][0], np.zeros((3, 2))))
                kinds, offsets = failed[known].astype(np.intp), values[known] - first
                sums += [np.bincount(kinds, x, 2) for x in (None, offsets, offsets * offsets)]

    @np.errstate(all="ignore")
    def judge(self) -> None:
        """With no series to judge by, such as only start and end times, any failure counts."""
        if not self._count:
            return
        evidence = None if self._sums else Message("")
        for name, (first, (counts, sums, squares)) in reversed(self._sums.items()):
            means = sums / counts
            variance = max(squares[0] / counts[0] - means[0] ** 2, 0) * (1 / counts).sum()
            if counts[0] > 2 and (means[1] - means[0]) ** 2 > _ERRORS**2 * variance:
                template = (
                    " {column!r} averages {means[0]:.6g} without them, and {means[1]:.6g} in them."
                )
                evidence = Message(template, column=name, means=tuple((first + means).tolist()))
        if evidence is not None:
            template = (
                "By column {label!r}, {count:,} rows{within} are failures, and they are averaged "
                "with the rest.{evidence} To leave them out, give {term.where:{label}={example}}."
            )
            column = {"label": self._verdicts.title, "example": self._verdicts.success}
            rows = {"count": self._count, "within": self._within}
            message = Message(template, **column, **rows, evidence=evidence)
            self._notes.add("mixed", message, count=0, about="failures")
