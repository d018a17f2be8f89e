"""Works out a text table from its first lines: where the rows begin, and the columns' names."""

from __future__ import annotations

import itertools
import re

import attrs

from skart_stream._base.wording import Message
from skart_stream.readers._notes import MOST_COLUMNS, Notes, shown
from skart_stream.readers._options import WHITESPACE
from skart_stream.readers._tables.text import dialect, headers
from skart_stream.readers._tables.text.fields import EveryLine, Line, is_comment, rejoined, split
from skart_stream.readers._tables.text.quirks import Quirks
from skart_stream.readers._values import numbers as _numbers
from skart_stream.readers._values import times as _times
from skart_stream.readers._values.meaning import duration_mark, holds_numbers

_STEADY_RUN = 3  # So many sound rows together show that the table has begun.
_FEWEST_TO_COMPARE = 20
_WIDEST_LONE_ROW = 100
_SPOILT_NUMBER = re.compile(r"\S{0,40}(?:\s\d+|\d)[.,．]\d(?:\d*\s)?\S*")
_NO_RESULT = re.compile(r"pending|failed|unknown|undefined|tbd|n\.a\.|timed out", re.IGNORECASE)


@attrs.frozen
class Layout:
    delimiter: str
    width: int  # The number of fields in a row, with any empty ones at its end.
    names: list[str]  # Without those empty fields. "" where a column has no name.
    numeric: list[bool]
    first_line: int
    above: frozenset[str]  # The lines above the rows, which a restart may write again.
    sample: list[list[str]]


def find(sample: list[Line], quirks: Quirks, whole_file: EveryLine) -> Layout:
    """``sample`` has the first lines that are not blank, with their numbers."""
    options, notes = quirks.options, quirks.notes
    delimiter, width = dialect.find(sample, options, notes)
    sample = rejoined(sample, delimiter)
    if options.where:
        narrow = dialect.narrowed(sample, delimiter, options, whole_file)
        sample, delimiter, width = narrow or (sample, delimiter, width)
    as_written = {
        i: split(line, delimiter) for i, (_, line) in enumerate(sample) if not is_comment(line)
    }
    full = [row for row in as_written.values() if len(row) == width]
    marks = (duration_mark(column, options.decimal) for column in zip(*full, strict=True))
    durations = {i: mark for i, mark in enumerate(marks) if mark}
    split_lines = {i: _as_numbers(row, durations) for i, row in as_written.items()}
    shaped = [row for row in split_lines.values() if len(row) == width and _has_number(row)]
    if not shaped:
        raise notes.no_numbers()
    numeric = list(map(holds_numbers, zip(*shaped, strict=True)))
    used = max(i for i, column in enumerate(zip(*shaped, strict=True)) if any(column)) + 1

    start = _first_sound_row(split_lines, numeric)
    start = _with_faulty_rows(start, split_lines, numeric)
    if numbered := start == 0 and _is_numbered_header(shaped):
        message = f"Took {shown(sample[0][1])} for a header that numbers the columns."
        notes.add("header", message, sample[0][0])
        start = 1
    above = [line for _, line in sample[:start]]
    rows = [row for i, row in as_written.items() if i >= start and len(row) == width]
    names, header = headers.find(above, delimiter, width, used, _has_row_numbers(rows), quirks)
    if not any(names):
        _check_headless(rows, sample[start], notes)
    elif header is not None and _lacks_first_name(above[header], names, delimiter):
        message = "The header is one name short, so the first column was taken for row numbers."
        notes.add("header", message, sample[header][0])
    elif header is not None and delimiter == WHITESPACE and names[0]:
        below = [sample[i][1] for i, row in split_lines.items() if i >= start and _has_number(row)]
        names = headers.realigned(sample[header], names, below, notes)
    for i, (number, line) in enumerate(sample[:start]):
        if i != header and i in split_lines and not (numbered and i == 0):
            notes.add("title", f"Skipped {shown(line)}, above the table.", number)
        elif i == header and _is_like_a_row(split_lines[i], shaped, numeric):
            notes.add("header", f"Took {shown(line)} for the header.", number)
    repeats = frozenset(line.strip() for line in above)
    follows_header = header == start - 1 and width == 1
    first_line = sample[start - 1][0] + 1 if follows_header else sample[start][0]
    return Layout(delimiter, width, names, numeric[: len(names)], first_line, repeats, rows)


def _as_numbers(row: list[str], durations: dict[int, str]) -> list[str]:
    """The row with a number in the place of each duration, since only its shape matters here."""
    shape = row.copy()
    for i, mark in durations.items():
        if i < len(row) and _times.duration(row[i], mark) is not None:
            shape[i] = "0.5"
    return shape


def _has_number(row: list[str]) -> bool:
    return any(map(_numbers.is_number, row))


def _has_stray_text(row: list[str], numeric: list[bool]) -> bool:
    return any(map(_numbers.is_text, itertools.compress(row, numeric)))


def _is_numbered_header(rows: list[list[str]]) -> bool:
    """Whether the first row is what pandas writes for columns with no names: 0,1,2 or ,0,1."""
    first = rows[0]
    rest = [row for row in rows if row != first]  # A restart writes it again.
    labels = first[1:] if first[0] == "" else first
    if len(first) < 2 or not rest or labels != [str(i) for i in range(len(labels))]:
        return False
    return first[0] == "" or not any(field.isdigit() for row in rest for field in row)


def _has_row_numbers(rows: list[list[str]]) -> bool:
    labels = [row[0] for row in rows]
    return any(labels == [str(i) for i in range(start, start + len(rows))] for start in (0, 1))


def _lacks_first_name(line: str, names: list[str], delimiter: str) -> bool:
    return '"' not in line and not names[0] and len(split(line, delimiter)) < len(names)


def _check_headless(rows: list[list[str]], first: Line, notes: Notes) -> None:
    """With no names above it, the first line may not be the row that it seems."""
    number, line = first
    if len(rows) == 1 and len(rows[0]) > _WIDEST_LONE_ROW:
        raise notes.error("The values are all in one row. Write one on each line.", number)
    if len(rows) < _FEWEST_TO_COMPARE or not all(map(str.isdigit, rows[0])):
        return
    counts = len(rows[0]) > 2 and rows[0] == [str(i) for i in range(len(rows[0]))]
    if counts or not all(any(map(str.isdigit, column)) for column in zip(*rows[1:], strict=True)):
        template = (
            "Read {text} as a row, though it is unlike the rest. If it is a header or a count, "
            "give {term.skip_lines:{line}}."
        )
        notes.add("first_row", Message(template, text=shown(line), line=number), number)


def _first_sound_row(rows: dict[int, list[str]], numeric: list[bool]) -> int:
    shaped = [i for i, row in rows.items() if len(row) == len(numeric) and _has_number(row)]
    sound = {i for i in shaped if not _has_stray_text(rows[i], numeric)}
    order = list(rows)
    for place, i in enumerate(order):
        if sound.issuperset(order[place : place + _STEADY_RUN]):
            # A header that came back within a row or two does not move the start.
            repeated = [j for j in order[:place] if place and rows[j] == rows[order[place - 1]]]
            return min((j for j in sound if repeated and j > repeated[0]), default=i)
    return min(sound or shaped)


def _with_faulty_rows(start: int, rows: dict[int, list[str]], numeric: list[bool]) -> int:
    """Move the start up over faulty rows, so that they are refused and not taken for titles."""
    earlier = [i for i in rows if i < start]
    full = {i: row for i, row in rows.items() if len(row) == len(numeric)}
    below = [row for i, row in full.items() if i >= start and _has_number(row)]
    for place in reversed(range(len(earlier))):
        row = rows[earlier[place]]
        headed = any(i in full and not _has_number(rows[i]) for i in earlier[:place])
        if _has_stray_text(row, numeric):
            # Text among numbers is a faulty row if there is a header, or a sound row, just above.
            before = rows[earlier[place - 1]] if place else []
            is_sound = len(before) == len(numeric) and not _has_stray_text(before, numeric)
            after_row = is_sound and _has_number(before) and (_has_number(row) or len(row) == 1)
            like_row = _has_number(row) or bool(_SPOILT_NUMBER.fullmatch(row[0]))
            alike = _has_labels_of_a_row(row, below, numeric, headed)
            faulty = headed + like_row + alike > 1  # One sign alone would be a guess.
            if not (after_row or (faulty and len(row) == len(numeric))):
                break
        elif row != [""] and not any(field.strip("-–—") for field in row):
            break  # A rule under the header, or a row of dashes for units.
        elif len(row) != len(numeric) and not (headed and _has_number(row)):
            break
        start = earlier[place]
    return start


def _is_like_a_row(header: list[str], rows: list[list[str]], numeric: list[bool]) -> bool:
    failed = all(map(_NO_RESULT.fullmatch, itertools.compress(header, numeric)))
    return failed or _has_number(header) or _has_labels_of_a_row(header, rows, numeric, False)


def _has_labels_of_a_row(
    row: list[str], below: list[list[str]], numeric: list[bool], headed: bool
) -> bool:
    """Whether its columns of text hold what the rows below hold there, as no header's do."""
    verdicts = []
    for i, field in enumerate(row[: len(numeric)]):
        if numeric[i] or _numbers.is_missing(field):
            continue
        # Labels such as job1 and job2 are alike. With no header above, it takes more to be sure.
        pattern = re.sub(r"\d+", "0", field)
        alike = sum(re.sub(r"\d+", "0", other[i]) == pattern for other in below)
        verdicts.append(alike > (not headed) or _times.is_date_time(field))
    return 2 * sum(verdicts) >= max(len(verdicts), 1)


def as_declared(sample: list[Line], names: list[str], notes: Notes) -> Layout:
    """The lines of ``sample`` are comments, or rows with spaces between their fields."""
    body = [(number, line) for number, line in sample if not is_comment(line)]
    if not body:
        raise notes.no_numbers()
    (first, line), width = body[0], len(names)
    notes.check_limit("line", width, MOST_COLUMNS, "columns", first)
    rows = [row for _, each in body if len(row := split(each, WHITESPACE)) == width]
    if not rows:
        template = "The header names {count:,} columns, which do not fit rows such as {row}."
        raise notes.error(Message(template, count=width, row=shown(line)), first)
    numeric = list(map(holds_numbers, zip(*rows, strict=True)))
    above = frozenset(each.strip() for number, each in sample if number < first)
    return Layout(WHITESPACE, width, names, numeric, first, above, rows)
