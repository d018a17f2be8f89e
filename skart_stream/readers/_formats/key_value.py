"""Lines of ``key=value`` or ``key = value`` fields, as in logfmt. Each line is a record."""

from __future__ import annotations

import functools
import itertools
import re
from collections import Counter
from collections.abc import Collection, Iterable, Sequence
from typing import Any, ClassVar

from skart_stream._base.display.formatting import listed
from skart_stream._base.inputs.tables import bare_name
from skart_stream._base.wording import Message
from skart_stream.readers._columns.groups import label_of
from skart_stream.readers._format import Table
from skart_stream.readers._io.input import Input
from skart_stream.readers._notes import MOST_FIELDS, Notes, shown
from skart_stream.readers._options import Options, Resume
from skart_stream.readers._tables.records.scanner import Fields, Record, Scanner, named
from skart_stream.readers._tables.records.table import RecordTable
from skart_stream.readers._tables.text.quirks import Quirks
from skart_stream.readers._tables.text.table import TextTable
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

# These tell the unit after a number from the first word of a message.
_PREFIX = (
    r"(?:[KMGTPE]i|[fpnuµμmcdhkKMGTPE]|(?i:pico|nano|micro|milli|centi|kilo|mega|giga|tera|kibi"
    r"|mebi|gibi))"
)
_SYMBOL = (
    r"[smgtlLbBKVAWJNFHCTΩÅ]|Hz|Pa|Wh|Ah|VA|eV|Da|Sv|Gy|Bq|Nm|[bBp]ps|iB|dBm?|mol|cal|bar|rad"
    r"|(?i:(?:sec|second|bit|byte|met(?:er|re)|gram|lit(?:er|re)|watt|volt|amp|joule|ohm|flop|op"
    r"|iop|cycle|tonne)s?|hertz|torr)"
)
_UNPREFIXED = (
    r"[%‰$€£¥kMGhd]|[KMGT]i|°[CFK]?|pp[mb]|atm|psi|mmHg|ft|yd|mi|oz|lbs?|[mk]ph|rp[ms]|[qtf]ps"
    r"|[kmgt]i?b(?:ps)?|[kmg]?hz|USD|EUR|GBP|JPY|deg[CF]?|Ha|Ry"
    r"|(?i:(?:min|minute|hr|hour|day|week|month|year|mile|degree|cent|hartree)s?|percent|kelvin"
    r"|celsius|fahrenheit|inch(?:es)?|feet|angstroms?|bohr)"
)
_FACTOR = re.compile(rf"(?:{_PREFIX}?(?:{_SYMBOL})|{_UNPREFIXED})(?:\^?-?\d|[²³])?")
_UNIT_WORD = r"(?:[^\W\d_]|[%‰$€£¥°/])[\w%°/*·^()-]{0,30}?"
# The word that begins the text after a number, if it could be a unit.
_FOLLOWING = re.compile(rf"[ \t]+[(\[]?({_UNIT_WORD})[)\].:]?(?![^\s,;|])")
_ATTACHED = re.compile(rf"([-+]?[\d.]++(?:[eE][-+]?\d+)?+) ?({_UNIT_WORD})")
_SYNONYMS = {"byte": "B", "sec": "s", "second": "s", "msec": "ms", "usec": "us", "minute": "min"}

_bare = functools.lru_cache(maxsize=1024)(bare_name)


def _is_comment(line: str) -> bool:
    return line.lstrip().startswith("#")


def _lines(source: Input) -> list[str]:
    return [line[:_JUDGED] for line in source.head() if line.strip()]


def _words(line: str) -> list[str]:
    return _MARKS.split(line.strip(" \t#"))


def _is_measure(text: str) -> bool:
    return _numbers.is_number(text) or _times.duration(text) is not None or bool(_with_unit(text))


def recognises(source: Input) -> bool:
    """Most lines have a number under a key, one key recurs, and there is no sign of a table."""
    lines = _lines(source)
    body = [line for line in lines if not _is_comment(line)]
    if 2 * sum("=" in line for line in body) <= len(body):
        return False
    keys = [{key for key, x, y, _ in _PAIR.findall(line) if _is_measure(x or y)} for line in body]
    records = list(itertools.compress(body, keys))
    most = max(Counter(itertools.chain(*keys)).values(), default=0)
    others = (_words(line) for line in body if "=" not in line)
    rows = sum(2 * sum(map(_numbers.is_number, words)) >= len(words) for words in others)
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


class _Amount(str):
    """A number that remembers the word after it, with the space if there was one."""

    unit: str


def _is_units(units: object) -> bool:
    return isinstance(units, dict) and all(isinstance(unit, str) for unit in units.values())


class KeyValues(Scanner):
    start: ClassVar[dict[str, Any]] = {"units": {}}  # The first after a label, or after "series=".
    shapes: ClassVar = {"units": _is_units}
    nothing = "No line has a key=value field."
    hints = (_TEXT,)
    _keys: Sequence[str] = ()  # Of the latest line.

    def __init__(self, options: Options, notes: Notes, saved: Resume) -> None:
        super().__init__(options, notes, saved)
        self._labels = {bare_name(str(label)) for label in options.labels}
        self._where = {bare_name(str(key)): label_of(x) for key, x in options.where.items()}
        self._firsts: dict[tuple[str | None, ...], str] = {}  # Units, by series and labels.
        self._attached: dict[str, dict[str, None]] = {}  # The units written as part of a value.

    def scan(self, line: str, number: int) -> Iterable[Record]:
        if _is_comment(line) or line.isspace():
            return ()
        parts = _PAIR.split(line)  # The text before each pair, and then the pair's four groups.
        if len(parts) == 1:
            self.notes.add("text", f"Skipped {shown(line)}, which has no fields.", number)
            return ()
        self.check_width(len(parts) // 5, number)
        pairs = []
        for i in range(1, len(parts), 5):
            key, quoted, value, unit, after = parts[i : i + 5]
            if quoted is not None:
                value = _ESCAPE.sub(r"\1", quoted) if "\\" in quoted else quoted
            elif value.endswith((")", "]", "}")) and _is_measure(value[:-1]):
                value = value[:-1]
            if unit or after.strip() or not value[-1:].isdigit():
                value = self._amount(key, value, unit, after)
            pairs.append((key, value))
        if loose := " ".join(parts[::5]).strip():
            if stamp := _STAMP.match(loose):
                pairs.append(("timestamp", stamp[1]))
            if words := [word for word in _WORD.findall(loose) if not _CALENDAR.fullmatch(word)]:
                pairs.append((_TEXT, " ".join(words)))
        self._keys, fields = parts[1::5], named(pairs)
        if _Amount in map(type, fields.values()):
            self._remember(fields)
        return [(number, fields)]

    def is_whole(self, line: str, number: int) -> bool:
        """A record must have the fields of the line before it, and end with a value."""
        if _is_comment(line) or not (keys := _PAIR.split(line)[1::5]):
            return True
        if is_whole := keys == self._keys and not line.rstrip().endswith(("=", ".", "-")):
            self.notes.note_last_line_read(number)
        return is_whole

    def left_out(self, name: str) -> str | None:
        units = self._attached.get(name)
        return (units and f"written in {listed(units, 2)}") or None

    def check(self, records: list[Record], series: Collection[str]) -> None:
        """Refuse a series whose unit changes within a group, and doubt one that may have."""
        saved = self.saved["units"] if self.saved else {}
        clock = bare_name(str(self.options.time_column))
        for line, fields in records:
            group = [label for key, label in self._labels_in(fields).items() if key != clock]
            for name, value in fields.items():
                if name not in series:
                    continue
                unit = value.unit if isinstance(value, _Amount) else ""
                first = self._firsts.get((name, *group))
                if unit == first or (not unit and (value == "0" or _numbers.is_missing(value))):
                    continue
                if first is None:  # An earlier release kept a series' unit as it did a label's.
                    before = f" {saved[name]}" if name in saved and not self._where else unit
                    first = self._firsts[name, *group] = saved.get(f"{name}=", before)
                _compare_units(name, first, unit, line, self.notes)

    def _labels_in(self, fields: Fields) -> dict[str, str | None]:
        if not self._labels:
            return {}
        return {key: label_of(fields[x]) for x in fields if (key := _bare(x)) in self._labels}

    def _remember(self, fields: Fields) -> None:
        """Keep the first unit of each field in the chosen lines, for a reader that resumes."""
        units = self.state["units"]
        new = {f"{x}=": y.unit for x, y in fields.items() if isinstance(y, _Amount)}
        is_new = not new.keys() <= units.keys() and len(units) < MOST_FIELDS
        if is_new and self._where.items() <= self._labels_in(fields).items():
            self.state["units"] = new | units

    def _amount(self, key: str, value: str, unit: str | None, after: str) -> str:
        """The value without its unit. A label keeps any but its first: 4 kB is not 4 MB."""
        if self._labels and _bare(key) in self._labels:
            units = self.state["units"]
            if unit and len(units) < MOST_FIELDS:
                units.setdefault(key, unit)
            return f"{value} {unit}" if unit and unit != units.get(key) else value
        if not unit and (found := _with_unit(value)) and _times.duration(value) is None:
            value, word = found
            if len(self._attached) < MOST_FIELDS and len(self._attached.setdefault(key, {})) < 3:
                self._attached[key][word] = None
        elif (match := unit or _FOLLOWING.match(after)) and _numbers.is_number(value):
            word = f" {unit or match[1]}"
        else:
            return value
        amount = _Amount(value)
        amount.unit = word
        return amount


def records_or_table(source: Input, resume: Resume) -> Table:
    """Lines such as ``step = 1 energy = 2.5`` are a plain table too, whose columns go by number.

    They are read as one, unless the caller names a key or this format.
    """
    lines, options = _lines(source), source.options
    keys = {bare_name(pair[0]) for line in lines for pair in _PAIR.findall(line)}
    by_key = options.format or any(bare_name(str(each)) in keys for each in options.named)
    if resume and resume.keys() != {"mark"}:
        as_table = "state" not in resume
    else:
        as_table = not by_key and bool(options.delimiter or _is_also_table(lines))
    if not as_table:
        return RecordTable(KeyValues, source, resume)
    message = Message(
        "The lines also make a plain table, so the columns go by number. To read the fields by "
        "name, choose one with {term.column}, or give {term.format:key_value}."
    )
    source.notes.add("format", message, count=0, about="table")
    return TextTable(Quirks, source, resume)


def _with_unit(value: str) -> tuple[str, str] | None:
    """The number and the unit of a value such as ``1.5MB/s``."""
    match = _ATTACHED.fullmatch(value)
    return (match[1], match[2]) if match and _is_unit(match[2]) else None


def _compare_units(name: str, first: str, unit: str, line: int, notes: Notes) -> None:
    """Refuse a change of unit, or warn of a change of word. Each keeps any space before it."""
    old, new = first.strip(), unit.strip()
    if _singular(old) == _singular(new):
        return
    change = " to ".join(repr(word) if word else "nothing" for word in (old, new))
    advice = "Write all values in the same unit."
    if _are_units(name, old, new) if old and new else not (first + unit).startswith(" "):
        raise notes.error(f"The unit of {name!r} changes from {change}. {advice}", line)
    message = f"The word after {name!r} changes from {change}, which may be a change of unit."
    notes.add("mixed", message, line, count=0, about=f"{name}=")


def _singular(word: str) -> str:
    word = word.removesuffix("s") if len(word) > 3 else word
    return _SYNONYMS.get(word.casefold(), word)


def _are_units(name: str, old: str, new: str) -> bool:
    if re.fullmatch("[A-Z]{2}", old + new):
        scale = "KCF" if re.search(r"temp|^t$", name, re.IGNORECASE) else "BKMGT"
        return old in scale and new in scale  # Other capitals are as likely to be grades.
    rescaled = re.fullmatch(r"[kMG]?(\w{3,}) [kMG]?\1", f"{old} {new}")  # As tokens, ktokens.
    return bool(rescaled) or (_is_unit(old) and _is_unit(new))


@functools.lru_cache(maxsize=1024)
def _is_unit(word: str) -> bool:
    """A compound is one if its last factor is, as in ``requests/s``."""
    return bool(_FACTOR.fullmatch(re.split(r"[/*·]", word)[-1].strip("()")))
