"""Lines of ``key=value`` or ``key = value`` fields, as in logfmt. Each line is a record."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Iterable, Sequence
from typing import Any, ClassVar

import attrs

from skart_stream._base.inputs.tables import bare_name
from skart_stream._base.wording import Message
from skart_stream.readers._format import Table
from skart_stream.readers._io.input import Input
from skart_stream.readers._notes import Notes, shown
from skart_stream.readers._options import Options
from skart_stream.readers._tables.records.sample import asked_for
from skart_stream.readers._tables.records.scanner import (
    MOST_FIELDS,
    Record,
    Scanner,
    named,
    too_many_fields,
)
from skart_stream.readers._tables.records.table import record_format
from skart_stream.readers._tables.text.table import PLAIN
from skart_stream.readers._values import numbers as _numbers
from skart_stream.readers._values import times as _times

_KEY = r"[^\W\d](?:[\w./%@-]|\([\w/%]{1,20}\)|\[[\w/%]{1,20}\]){0,99}+"
_UNIT = r"[nuµμm]?s|m?sec|min|h|[kKMGT]?i?B|%"
_PAIR = re.compile(
    rf"(?<![^\s,;|(\[{{])({_KEY})[ \t]*+=(?!=)(?:[ \t]++(?!{_KEY}[ \t]*+=))?"
    r'(?:"((?:[^"\\]++|\\.)*+)"|((?:[^\s,;|]++|,(?=\d))*+))'
    rf"(?: ({_UNIT})(?![^\s,;|)\]])(?![ \t]*+=))?"
)
_STAMP = re.compile(r"\[?(\d{4}[-/]\d\d[-/]\d\d[T ]\d\d:\d\d:\d\d(?:[.,]\d+)?(?:Z|[+-][\d:]+)?)")
_ESCAPE = re.compile(r'\\(["\\])')
_MARKS = re.compile(r"[\s,;|]+")
_WORD = re.compile(r"(?<!\S)[\[(]?([^\W\d]\w{0,99})[\]):,.]*+(?!\S)")
_CALENDAR = re.compile(r"Mon|Tue|Wed|Thu|Fri|Sat|Sun|Jan|Feb|Ma[ry]|Apr|Ju[nl]|Aug|Sep|Oct|Nov|Dec")
_JUDGED = 1000  # Characters at the start of a line, which show what kind it is.
_TEXT = "(text)"  # The name of the words on a line that belong to no field.


def _is_comment(line: str) -> bool:
    return line.lstrip().startswith("#")


def _lines(source: Input) -> list[str]:
    return [line[:_JUDGED] for line in source.head() if line.strip()]


def _words(line: str) -> list[str]:
    return _MARKS.split(line.strip(" \t#"))


def _is_measure(field: str) -> bool:
    return _numbers.is_number(field) or _times.duration(field) is not None


def _recognises(source: Input) -> bool:
    """Most lines have a number under a key, one key recurs, and there is no sign of a table."""
    lines = _lines(source)
    body = [line for line in lines if not _is_comment(line)]
    if 2 * sum("=" in line for line in body) <= len(body):
        return False
    keys, records, rows = Counter[str](), [], 0
    for line in body:
        own = {key for key, quoted, bare, _ in _PAIR.findall(line) if _is_measure(quoted or bare)}
        keys.update(own)
        records += [line] if own else []
        words = _words(line)
        rows += "=" not in line and 2 * sum(map(_numbers.is_number, words)) >= len(words)
    most = max(keys.values(), default=0)
    if rows > 1 or 4 * len(records) < len(body) or most < max(2, len(records) // 20):
        return False
    above = lines[: lines.index(records[0])][-1:]
    header = above and "=" not in above[0] and len(_words(above[0])) == len(_words(records[0]))
    return not (header and _is_also_table(records))


def _is_also_table(lines: list[str]) -> bool:
    """Whether nearly all of the lines have one width, and a number that stands by itself."""
    rows = [_words(line) for line in lines if "=" in line and not _is_comment(line)]
    widths = Counter(len(words) for words in rows if any(map(_numbers.is_number, words)))
    return 10 * max(widths.values(), default=0) > 9 * len(rows)


class _KeyValues(Scanner):
    start: ClassVar[dict[str, Any]] = {"units": {}}  # The first unit that followed each key.
    nothing = "No line has a key=value field."
    hints = (_TEXT,)
    _keys: Sequence[str] = ()  # Of the latest line.

    def scan(self, line: str, number: int) -> Iterable[Record]:
        if _is_comment(line) or line.isspace():
            return ()
        parts = _PAIR.split(line)  # The text before each pair, and then the pair's four groups.
        if len(parts) == 1:
            self.notes.add("text", f"Skipped {shown(line)}, which has no fields.", number)
            return ()
        if len(parts) > 5 * MOST_FIELDS:
            raise too_many_fields(self.notes, number)
        pairs = []
        for i in range(1, len(parts), 5):
            key, quoted, value, unit = parts[i : i + 4]
            if quoted is not None:
                value = _ESCAPE.sub(r"\1", quoted) if "\\" in quoted else quoted
            elif value.endswith((")", "]", "}")) and _is_measure(value[:-1]):
                value = value[:-1]
            pairs.append((key, self._in_unit(key, value, unit) if unit else value))
        if loose := " ".join(parts[::5]).strip():
            if stamp := _STAMP.match(loose):
                pairs.append(("timestamp", stamp[1]))
            if words := [word for word in _WORD.findall(loose) if not _CALENDAR.fullmatch(word)]:
                pairs.append((_TEXT, " ".join(words)))
        self._keys = parts[1::5]
        return [(number, named(pairs))]

    def scan_unterminated(self, line: str, number: int) -> Iterable[Record]:
        """It is read if it has the fields of the line before it, and ends with a value."""
        keys, records = self._keys, list(self.scan(line, number))
        if records and (self._keys != keys or line.rstrip().endswith(("=", ".", "-"))):
            return super().scan_unterminated(line, number)
        if records:
            self.notes.note_last_line_read(number)
        return records

    def _in_unit(self, key: str, value: str, unit: str) -> str:
        """The number alone while its unit stays the same. Another unit makes it unreadable."""
        units = self.state["units"]
        first = units.setdefault(key, unit) if len(units) < MOST_FIELDS else units.get(key)
        return value if first == unit else f"{value} {unit}"


def _is_units(units: object) -> bool:
    return isinstance(units, dict) and all(isinstance(unit, str) for unit in units.values())


_RECORDS = record_format("key_value", "key=value lines", _recognises, _KeyValues, units=_is_units)


def _open(source: Input, options: Options, notes: Notes, resume: dict[str, Any] | None) -> Table:
    """Lines such as ``step = 1 energy = 2.5`` are a plain table too, whose columns go by number.

    They are read as one, unless the caller names a key or this format.
    """
    lines = _lines(source)
    keys = {bare_name(pair[0]) for line in lines for pair in _PAIR.findall(line)}
    by_key = options.format or any(bare_name(str(each)) in keys for each in asked_for(options))
    if resume and resume.keys() != {"mark"}:
        as_table = "state" not in resume
    else:
        as_table = not by_key and bool(options.delimiter or _is_also_table(lines))
    if not as_table:
        return _RECORDS.open(source, options, notes, resume)
    message = Message(
        "The lines also make a plain table, so the columns go by number. To read the fields by "
        "name, choose one with {term.column}, or give {term.format:key_value}."
    )
    notes.add("format", message, count=0, about="table")
    return PLAIN.open(source, options, notes, resume)


KEY_VALUE = attrs.evolve(
    _RECORDS, open=_open, position_shape=PLAIN.position_shape | _RECORDS.position_shape
)
