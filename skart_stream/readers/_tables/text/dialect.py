"""Works out the delimiter from a sample of lines, by trying each and seeing which explains most."""

from __future__ import annotations

import itertools
import re
from collections import Counter

import attrs

from skart_stream._base.wording import Message
from skart_stream.readers._notes import Notes, shown
from skart_stream.readers._options import WHITESPACE, Options
from skart_stream.readers._tables.text.fields import MOST_COLUMNS, Line, is_comment, is_value, split
from skart_stream.readers._values import numbers as _numbers
from skart_stream.readers._values import times as _times

_DELIMITERS = "\t", ";", ",", "|", WHITESPACE
_LINES_TRIED = 60
_NUMBERS_IN_A_ROW = re.compile(r"[-+\d.eE]+(?:[\s;|,]+[-+\d.eE]+)+")


@attrs.frozen
class _Trial:
    delimiter: str
    width: int
    rows: list[list[str]]
    digits: int  # How many of the sample's digits it puts inside numbers.
    texts: list[str]
    has_header: bool

    @property
    def merit(self) -> tuple[bool, bool, int, bool, int]:
        # A title has as many words as there are columns by chance, but hardly as many semicolons.
        telling_header = self.has_header and self.width > 1 and self.delimiter != WHITESPACE
        unsplit = sum(bool(_NUMBERS_IN_A_ROW.fullmatch(text)) for text in self.texts)
        clean = 2 * unsplit < len(self.rows)
        return clean, telling_header, self.digits, self.width > 1, -len(self.texts)


def find(sample: list[Line], options: Options, notes: Notes) -> tuple[str, int]:
    """The delimiter and the number of fields. One column counts as delimited by tabs."""
    body = [(number, line) for number, line in sample if not is_comment(line)]
    for number, line in body:
        if len(line) > MOST_COLUMNS and _most_fields(line) > MOST_COLUMNS:
            raise notes.error(f"The line is over the limit of {MOST_COLUMNS:,} columns.", number)
    tried = body[:: len(body) // _LINES_TRIED + 1]
    candidates = [options.delimiter] if options.delimiter else _DELIMITERS
    trials = [trial for each in candidates if (trial := _try(each, tried, sample))]
    if not trials:
        raise notes.no_numbers(sample[0][1] if sample else None)
    best = max(trials, key=lambda trial: trial.merit)
    single = next((trial for trial in trials if trial.width == 1), None)
    if single and best.width > 1 and single.digits >= best.digits:
        if best.delimiter == ",":
            best = _columns_or_decimals(best, single, body, tried, options, notes)
        elif _has_units(single, best) or (
            single.has_header and not best.has_header and _has_decimal_comma(single)
        ):
            best = single
    return (best.delimiter if best.width > 1 else options.delimiter or "\t"), best.width


def _most_fields(line: str) -> int:
    return max(len(line.split(None, MOST_COLUMNS)), *(line.count(mark) + 1 for mark in "\t;,|"))


def _try(delimiter: str, tried: list[Line], sample: list[Line]) -> _Trial | None:
    rows = [split(line, delimiter) for _, line in tried]
    rows = [row for row in rows if any(map(is_value, row))]
    if not rows:
        return None
    # On a tie the later rows win, since titles come first.
    width = Counter(map(len, reversed(rows))).most_common(1)[0][0]
    rows = [row for row in rows if len(row) == width]
    digits, texts = 0, []
    for field in itertools.chain.from_iterable(rows):
        if _numbers.is_number(field):
            digits += sum(map(str.isdigit, field)) or 1
        elif is_value(field) or (width > 1 and _times.is_date_time(field)):
            # Cut at its spaces, a remark may give a time by chance, and a time gives numbers.
            digits += 0 if delimiter == WHITESPACE else sum(map(str.isdigit, field))
        elif not _numbers.is_missing(field):
            texts.append(field)
    has_header = False
    for _, line in sample:
        fields = split(line.lstrip("#%!/ "), delimiter)
        if any(map(is_value, fields)):
            if len(fields) == width and not is_comment(line):
                break
        elif len(fields) == width and any(map(_numbers.is_text, fields)):
            # Any remark has the shape of a header for one column, but a real one is not prose.
            has_header |= width > 1 or not is_comment(line) or len(fields[0].split()) == 1
    return _Trial(delimiter, width, rows, digits, texts, has_header)


def _has_decimal_comma(trial: _Trial) -> bool:
    return any("," in row[0] for row in trial.rows)


def _has_units(single: _Trial, columns: _Trial) -> bool:
    """Whether lines such as ``12 ms`` are one column of durations, and not two."""
    if any(_numbers.is_number(row[0]) for row in single.rows if row[0] != "0"):
        return False
    return (single.has_header and not columns.has_header) or len(set(columns.texts)) > 1


def _columns_or_decimals(
    columns: _Trial,
    single: _Trial,
    body: list[Line],
    tried: list[Line],
    options: Options,
    notes: Notes,
) -> _Trial:
    """Every line is like ``12,5`` or ``1,234.5``: one number, or a row of them."""
    padded = any(re.fullmatch(r"0\d+(\.\d*)?", field) for row in columns.rows for field in row[1:])
    firsts = [_numbers.parse(row[0], ".") or 0 for row in columns.rows]
    counts_up = len(firsts) > 2 and all(a < b for a, b in itertools.pairwise(firsts))
    if options.decimal == ",":
        return single
    above = list(itertools.takewhile(lambda each: not is_value(each[1]), body))
    if columns.has_header and above and "," not in above[-1][1] and not counts_up:
        # What looked like the header may be a title with a comma, above the name of one column.
        if padded:
            return single
    elif columns.has_header and not padded:
        return columns
    if not columns.has_header:
        if counts_up and not padded:
            return columns
        if single.has_header or padded or len(single.rows) > len(columns.rows):
            return single
    number, line = next(each for each in tried if split(each[1], ",") == columns.rows[0])
    template = (
        "{text} could be one number or {width} columns. Give {term.delimiter:comma} for columns. "
        "For one number, give {term.decimal:,} if the comma is a decimal mark, or both "
        "{term.delimiter:tab} and {term.decimal:.} if the commas mark thousands."
    )
    raise notes.error(Message(template, text=shown(line), width=columns.width), number)
