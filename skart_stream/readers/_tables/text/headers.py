"""Finds the names of the columns among the lines above a table."""

from __future__ import annotations

import itertools
import re

from skart_stream._base.wording import Message
from skart_stream.readers._notes import Notes
from skart_stream.readers._options import WHITESPACE
from skart_stream.readers._tables.text.fields import Line, is_comment, split
from skart_stream.readers._tables.text.quirks import Quirks
from skart_stream.readers._values.numbers import is_number

_GAP = re.compile(r"\s{2,}")
_TWO_FIELDS = re.compile(r"\s*+(\S++)\s++(\S+)")
_NAME_WITH_UNIT = re.compile(r"\S+(?:\s+(?:\([^()]*\)|\[[^\[\]]*\]))?")
_UNIT = re.compile(
    r"|-+|%|[(\[].*[)\]]|\S[^\s/]*/\S+|°\w|[fpnuµμmk]?[smgVAWJ]|K|[kMG]?(?:Pa|Hz|B)|h|min|sec"
    r"|bar|atm|eV|(?:milli|micro)?seconds|minutes|hours|days|units?|count|steps|customers|jobs|percent"
)


def find(
    above: list[str], delimiter: str, width: int, used: int, row_numbers: bool, quirks: Quirks
) -> tuple[list[str], int | None]:
    """The names, and the index of the line that has them if it is no comment.

    The rows have ``width`` fields, of which only the first ``used`` are ever filled.
    """
    # A header may name columns that are empty so far, and R leaves out the name of its row labels.
    # A spreadsheet may write thousands of empty columns, so only likely counts are tried.
    likely = {width, used, *(len(names) for line in above for names in _splits(line, delimiter))}
    counts = [(count, 0) for count in range(width, used - 1, -1) if count in likely]
    counts += [(used - 1, 1)] if used > 1 else []
    short = None
    for loosely, (count, padding) in itertools.product((False, True), counts):
        names, header = _of_width(above, delimiter, count, loosely, quirks.names(above, count))
        if any(names) and (not padding or (header is not None and '"' in above[header])):
            return [""] * padding + names, header
        if any(names) and header is not None and row_numbers:
            short = short or (["", *names], header)  # With no quotes, it is a last resort.
    return short or ([""] * used, None)


def _of_width(
    above: list[str], delimiter: str, width: int, loosely: bool, declared: list[str] | None
) -> tuple[list[str], int | None]:
    """Names that the format has ``declared`` come before any in a comment."""
    plain = [
        (index, names)
        for index, line in enumerate(above)
        if not is_comment(line) and (names := names_in(line, delimiter, width, loosely))
    ]
    while len(plain) > 1 and _are_units(plain[-1][1]) and not _is_apart(above, plain[-1][0]):
        plain.pop()
    comments = [line for line in above if is_comment(line)]
    commented = [names for line in comments if (names := names_in(line, delimiter, width, loosely))]
    while len(commented) > 1 and _are_units(commented[-1]):
        commented.pop()
    if plain and not (commented and _are_units(plain[-1][1]) and plain[-1][0]):
        return plain[-1][1], plain[-1][0]
    return declared or (commented or [[""] * width])[-1], None


def realigned(header: Line, names: list[str], rows: list[str], notes: Notes) -> list[str]:
    """The names, moved along if the header leaves a first column of labels unnamed.

    That header is one name short, and fits all the same if a name has a space in it, or if most
    rows lack the last column. ``rows`` has the lines below it, which spaces split.
    """
    number, line = header
    spaced, widths = _GAP.split(line.strip()), {len(row.split()) for row in rows}
    left = len(line) - len(line.lstrip())
    starts = [match for row in rows if (match := _TWO_FIELDS.match(row))]
    over_second = [
        x for x in starts if x.end(1) <= left < x.end(2) and x.start(2) < left + len(spaced[0])
    ]
    is_short = (
        (spaced != line.split() or len(names) + 1 in widths)
        and len(spaced) >= max(len(names) - 1, 2)
        and 2 * len(over_second) > len(rows)
    )
    if is_short and not any(is_number(x[1]) for x in over_second[:1]):
        message = "The header has no name above the first column, so the names begin at the second."
        notes.add("header", message, number)
        return ["", *spaced][: len(names)]
    if is_short or (1 < len(spaced) == len(names) - 1 and len(spaced) in widths):
        message = Message(
            "The header may be one name short, and its names then stand for the wrong columns. "
            "Check them, or choose columns by number with {term.column}."
        )
        notes.add("shifted_names", message, number)
    return names


def names_in(line: str, delimiter: str, width: int, loosely: bool = True) -> list[str] | None:
    """The line as a header of this width, if it can be one."""
    if line.lstrip().startswith(("@", "#!")) or line.lower().startswith("sep="):
        return None
    for names in _splits(line, delimiter, loosely and width > 1):
        if len(names) == width and _could_be_names(names, is_comment(line)):
            return [" ".join(name.split()) for name in names]
    return None


def _splits(line: str, delimiter: str, loosely: bool = True) -> list[list[str]]:
    line = line.lstrip(" ").lstrip("#%!/") if is_comment(line) else line
    # Split at its spaces, "a, b" would give a name that ends in a comma.
    splits = [split(line.replace(", ", " ") if delimiter == WHITESPACE else line, delimiter)]
    if loosely:
        # A header is often written apart from its rows, and in another way.
        splits += [split(line, other) for other in "\t;," if other in line]
        splits += [_GAP.split(line.strip()), _NAME_WITH_UNIT.findall(line)]
    for names in splits:
        while names and not names[-1]:
            names.pop()
    return splits


def _could_be_names(names: list[str], commented: bool) -> bool:
    worded = [name for name in names if re.search(r"[^\W\d_]", name) and not is_number(name)]
    if commented:
        return 2 * len(worded) >= len(names) and not any(map(is_number, names)) and "=" not in names
    return bool(worded) or _are_units(names)


def _is_apart(above: list[str], index: int) -> bool:
    """Whether a line of values comes just before this one, where units would have their names."""
    before = above[index - 1]
    has_digits, has_letters = re.search(r"\d", before), re.search(r"[^\W\d_]", before)
    return bool(has_digits and not has_letters and not is_comment(before))


def _are_units(names: list[str]) -> bool:
    if "[run number]" in names:  # NetLogo puts the names of its own columns in brackets.
        return False
    return 2 * sum(bool(_UNIT.fullmatch(name)) for name in names) > len(names)
