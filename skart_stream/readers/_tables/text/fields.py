"""Splits one line into fields, and tells comments from the rest."""

from __future__ import annotations

import csv
import re
from collections.abc import Callable, Iterable

from skart_stream.readers._options import WHITESPACE
from skart_stream.readers._values.numbers import SPREADSHEET_ERROR, is_number
from skart_stream.readers._values.times import is_duration

Line = tuple[int, str]  # With its number.
EveryLine = Callable[[], Iterable[Line]] | None  # None if the input has more than can be seen yet.

LONGEST_QUOTE = 1 << 16

# GROMACS uses @ and &, MATLAB %, Fortran !, and MrBayes brackets.
COMMENT_STARTS = "#@&%![/"
_COMMENT = re.compile(r'\s*(?:"?#|[@&%!]|//|\[(?![-+\d.\s,]++\]?\s*$))')
_WORD = re.compile(r'"([^"]*)"(?=\s|$)|(\S+)')


def is_value(field: str) -> bool:
    """Whether it is a number or a duration. In 12:00:01,45 the comma is more likely a delimiter."""
    return is_number(field) or is_duration(field, "," if "," in field and ":" not in field else ".")


def is_comment(line: str) -> bool:
    return bool(_COMMENT.match(line)) and not SPREADSHEET_ERROR.match(line.lstrip(' \t"'))


def is_blank(line: str) -> bool:
    """Whether it is empty, or only the delimiters that a spreadsheet writes for an empty row."""
    return not line.strip(" \t,;|\f\u00a0")


def split(line: str, delimiter: str) -> list[str]:
    """The fields, without quotes, outer spaces or a comment at the end of the line."""
    if delimiter == WHITESPACE:
        fields = [a or b for a, b in _WORD.findall(line)] if '"' in line else line.split()
    elif '"' in line:
        try:
            fields = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
        except csv.Error:
            fields = line.split(delimiter)
    else:
        fields = line.split(delimiter)
    if "#" in line:
        fields = _before_comment(fields, delimiter)
    return [field.strip() for field in fields]


def spaced_pairs(line: str) -> list[tuple[str, str]]:
    """Each ``name = value``. A name may have spaces, as ``1-4 NB`` has, but a value has none."""
    pairs, (name, *rest) = [], line.split("=")
    for part in rest:
        value, _, following = part.strip().partition(" ")
        pairs.append((" ".join(name.split()), value))
        name = following
    return pairs


def has_open_quote(line: str, delimiter: str) -> bool:
    """Whether a quoted field goes on to the next line."""
    if delimiter == WHITESPACE or line.count('"') % 2 == 0:
        return False
    return bool(re.search(rf'(?:^|{re.escape(delimiter)}) *"[^"]*(?:""[^"]*)*$', line))


def rejoined(sample: list[Line], delimiter: str) -> list[Line]:
    """With each quoted field that spans lines on one line."""
    joined: list[Line] = []
    for number, line in sample:
        if joined and not is_comment(joined[-1][1]) and has_open_quote(joined[-1][1], delimiter):
            if len(joined[-1][1]) > LONGEST_QUOTE:
                return sample
            joined[-1] = joined[-1][0], f"{joined[-1][1]} {line}"
        else:
            joined.append((number, line))
    return sample if has_open_quote(joined[-1][1], delimiter) else joined


def _before_comment(fields: list[str], delimiter: str) -> list[str]:
    """A # starts a comment only after a number, so that a text field may hold one."""
    for i, field in enumerate(fields):
        before, found, _ = field.partition("#")
        if not found or SPREADSHEET_ERROR.match(field.strip()):
            continue
        if is_number(before.strip()) and not before.endswith("."):  # 1.#INF is no comment.
            return [*fields[:i], before]
        if i and not before and delimiter in " \t" and (field == "#" or is_number(fields[i - 1])):
            return fields[:i]
    return fields
