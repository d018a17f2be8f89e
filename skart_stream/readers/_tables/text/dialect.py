"""Works out the delimiter and the number of fields, by trying each and seeing which explains most.

In a log that mixes several kinds of row, they are those of the kind that ``where`` picks.
"""

from __future__ import annotations

import itertools
import re
from collections import Counter
from collections.abc import Iterable

import attrs

from skart_stream._base.inputs.tables import bare_name
from skart_stream._base.wording import Message
from skart_stream.readers._notes import MOST_COLUMNS, Notes, shown
from skart_stream.readers._options import WHITESPACE, Column, Options
from skart_stream.readers._tables.text.fields import EveryLine, Line, is_comment, is_value, split
from skart_stream.readers._values import numbers as _numbers
from skart_stream.readers._values import times as _times
from skart_stream.readers._values.meaning import matches

_DELIMITERS = "\t", ";", ",", "|", WHITESPACE
_LINES_TRIED = 60
_ROWS_SOUGHT = 200
_NUMBERS_IN_A_ROW = re.compile(r"[-+\d.eE]+(?:[\s;|,]+[-+\d.eE]+)+")


@attrs.frozen
class _Trial:
    delimiter: str
    width: int
    rows: list[list[str]]
    digits: int  # How many of the sample's digits it puts inside numbers.
    texts: list[str]
    header: int  # The number of the last line above the rows that could name them, or 0.

    @property
    def merit(self) -> tuple[bool, bool, int, bool, int]:
        # A title has as many words as there are columns by chance, but hardly as many semicolons.
        telling_header = self.header > 0 and self.width > 1 and self.delimiter != WHITESPACE
        unsplit = sum(bool(_NUMBERS_IN_A_ROW.fullmatch(text)) for text in self.texts)
        clean = 2 * unsplit < len(self.rows)
        return clean, telling_header, self.digits, self.width > 1, -len(self.texts)


def find(sample: list[Line], options: Options, notes: Notes) -> tuple[str, int]:
    """The delimiter and the number of fields. One column counts as delimited by tabs."""
    body = [(number, line) for number, line in sample if not is_comment(line)]
    for number, line in body:
        if len(line) > MOST_COLUMNS:
            most = max(len(line.split(None, MOST_COLUMNS)), *(line.count(x) + 1 for x in "\t;,|"))
            notes.check_limit("line", most, MOST_COLUMNS, "columns", number)
    tried = body[:: len(body) // _LINES_TRIED + 1]
    candidates = [options.delimiter] if options.delimiter else _DELIMITERS
    trials = [trial for each in candidates if (trial := _try(each, tried, sample))]
    if not trials:
        raise notes.no_numbers(sample[0][1] if sample else None)
    best = max(trials, key=lambda trial: trial.merit)
    # A title with a comma is no header if a later line names rows whose commas are all decimal.
    later = (x for x in trials if x.header > best.header > 0 and "," not in "".join(x.texts))
    fuller = (x for x in later if x.digits > best.digits and len(x.rows) >= len(best.rows))
    best = next(fuller, best) if best.delimiter == "," else best
    single = next((trial for trial in trials if trial.width == 1), None)
    if single and best.width > 1 and single.digits >= best.digits:
        has_comma = any("," in row[0] for row in single.rows)
        if best.delimiter == ",":
            best = _columns_or_decimals(best, single, body, options.decimal, notes)
        elif _has_units(single, best) or (has_comma and single.header and not best.header):
            best = single
    return (best.delimiter if best.width > 1 else options.delimiter or "\t"), best.width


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
    header = 0
    for number, line in sample:
        fields = split(line.lstrip("#%!/ "), delimiter)
        if any(map(is_value, fields)):
            if len(fields) == width and not is_comment(line):
                break
        elif len(fields) == width and any(map(_numbers.is_text, fields)):
            # Any remark has the shape of a header for one column, but a real one is not prose.
            is_prose = width == 1 and is_comment(line) and len(fields[0].split()) != 1
            header = header if is_prose else number
    return _Trial(delimiter, width, rows, digits, texts, header)


def _has_units(single: _Trial, columns: _Trial) -> bool:
    """Whether lines such as ``12 ms`` are one column of durations, and not two."""
    if any(_numbers.is_number(row[0]) for row in single.rows if row[0] != "0"):
        return False
    return bool(single.header and not columns.header) or len(set(columns.texts)) > 1


def _columns_or_decimals(
    columns: _Trial, single: _Trial, body: list[Line], decimal: str | None, notes: Notes
) -> _Trial:
    """Every line is like ``12,5`` or ``1,234.5``: one number, or a row of them."""
    padded = any(re.fullmatch(r"0\d+(\.\d*)?", field) for row in columns.rows for field in row[1:])
    firsts = [_numbers.parse(row[0], ".") or 0 for row in columns.rows]
    counts_up = len(firsts) > 2 and all(a < b for a, b in itertools.pairwise(firsts))
    if decimal == ",":
        return single
    above = list(itertools.takewhile(lambda each: not is_value(each[1]), body))
    if columns.header and above and "," not in above[-1][1] and not counts_up:
        # What looked like the header may be a title with a comma, above the name of one column.
        if padded:
            return single
    elif columns.header and not padded:
        return columns
    if not columns.header:
        if counts_up and not padded:
            return columns
        if single.header or padded or len(single.rows) > len(columns.rows):
            return single
    number, line = next(each for each in body if split(each[1], ",") == columns.rows[0])
    template = (
        "{text} could be one number or {width} columns. Give {term.delimiter:comma} for columns. "
        "For one number, give {term.decimal:,} if the comma is a decimal mark, or both "
        "{term.delimiter:tab} and {term.decimal:.} if the commas mark thousands."
    )
    raise notes.error(Message(template, text=shown(line), width=columns.width), number)


def narrowed(
    sample: list[Line], delimiter: str, options: Options, whole_file: EveryLine
) -> tuple[list[Line], str, int] | None:
    """The sample without the rows that ``where`` drops, and the others' delimiter and length.

    It is None if the dropped rows would not mislead, since more rows are better to judge by.
    """
    where = options.where
    word = next(filter(_numbers.is_text, where.values()), None)
    likely = [each for each in sample if word and word in each[1] and not is_comment(each[1])]
    if word and not likely and whole_file:  # This kind of row may begin further down.
        further = (each for each in whole_file() if word in each[1] and each[0] > sample[-1][0])
        likely = list(itertools.islice(further, _ROWS_SOUGHT))
        sample = sample + likely
    # In rows of several lengths, spaces may have explained more than the tabs did.
    guessed = delimiter == WHITESPACE and not options.delimiter
    if guessed and likely and all("\t" in line for _, line in likely):
        tabbed = [split(line, "\t") for _, line in sample if not is_comment(line)]
        if len({len(row) for row in tabbed if any(map(is_value, row))}) > 1:
            delimiter = "\t"
    places = [place for column in where if (place := _place(column, sample, delimiter))]
    if len(places) < len(where):
        return None
    keys = {index: value for (index, _), value in zip(places, where.values(), strict=True)}
    header = max(number for _, number in places)
    below = {n: split(line, delimiter) for n, line in sample if n > header and not is_comment(line)}
    rows = _rows_among(below, min(keys))
    kept = {
        number: row
        for number, row in rows.items()
        if all(i < len(row) and matches(row[i], value) for i, value in keys.items())
    }
    if not kept:
        return None
    own, usual, first = _shape(kept.values()), _shape(rows.values()), min(kept)
    alike = len(own) == len(usual) and all(b for a, b in zip(own, usual, strict=True) if a)
    earlier = [row for number, row in rows.items() if number < first]
    if alike and all(len(row) == len(own) and any(map(is_value, row)) for row in earlier):
        return None
    return [each for each in sample if each[0] in kept or each[0] not in rows], delimiter, len(own)


def _rows_among(lines: dict[int, list[str]], key: int) -> dict[int, list[str]]:
    """The lines that are no header: they have a value, or share their key with other lines."""
    kinds = Counter(row[key] for row in set(map(tuple, lines.values())) if key < len(row))
    return {
        number: row
        for number, row in lines.items()
        if any(map(is_value, row)) or (key < len(row) and kinds[row[key]] > 1)
    }


def _place(column: Column, sample: list[Line], delimiter: str) -> tuple[int, int] | None:
    """The column's index, and the number of the line that names it, or 0."""
    text = str(column).strip()
    if text.isascii() and text.isdigit():
        return (int(text) - 1, 0) if len(text) < 10 and int(text) else None
    for number, line in sample:
        if bare_name(text) in line.casefold():
            header = line.lstrip("#%!/") if line.startswith(("#", "%")) else line
            names = [bare_name(name) or name.casefold() for name in split(header, delimiter)]
            if (name := bare_name(text) or text.casefold()) in names:
                return names.index(name), number
    return None


def _shape(rows: Iterable[list[str]]) -> list[bool]:
    """For each field of the rows of the commonest length, whether it mostly holds a value."""
    rows = list(rows)
    width = Counter(map(len, rows)).most_common(1)[0][0]
    columns = zip(*(row for row in rows if len(row) == width), strict=True)
    return [2 * sum(map(is_value, column)) > len(column) for column in columns]
