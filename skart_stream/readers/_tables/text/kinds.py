"""Picks one kind of row from a log that mixes several, each with its own columns, for ``where``."""

from __future__ import annotations

import itertools
from collections import Counter
from collections.abc import Callable, Iterable

from skart_stream._base.inputs.tables import bare_name
from skart_stream.readers._options import WHITESPACE, Column, Options
from skart_stream.readers._tables.text.fields import (
    COMMENT_STARTS,
    Line,
    is_comment,
    is_value,
    split,
)
from skart_stream.readers._values import numbers as _numbers
from skart_stream.readers._values.meaning import matches

_ROWS_SOUGHT = 200


def narrowed(
    sample: list[Line],
    delimiter: str,
    options: Options,
    whole_file: Callable[[], Iterable[Line]] | None,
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
            header = line.lstrip(COMMENT_STARTS) if line.startswith(("#", "%")) else line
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
