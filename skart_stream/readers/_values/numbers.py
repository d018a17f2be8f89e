"""What one field of text means: a number, a missing value, or neither."""

from __future__ import annotations

import math
import re
import unicodedata
from collections.abc import Iterable

_EXPONENT = r"(?:[eEdD][+-]?\d+)?"
_SPACES = " '\u2019\u00a0\u202f\u2009"
_PLAIN = {
    ".": re.compile(rf"[+-]?(?:\d+(?:\.\d*)?|\.\d+){_EXPONENT}", re.ASCII),
    ",": re.compile(rf"[+-]?(?:\d+(?:,\d*)?|,\d+){_EXPONENT}", re.ASCII),
}
_GROUPED = {
    ".": re.compile(rf"[+-]?[1-9]\d{{0,2}}(?:[,{_SPACES}]\d{{3}})+(?:\.\d+)?", re.ASCII),
    ",": re.compile(rf"[+-]?[1-9]\d{{0,2}}(?:[.{_SPACES}]\d{{3}})+(?:,\d+)?", re.ASCII),
}
_UNGROUP = {
    ".": str.maketrans("", "", f",{_SPACES}"),
    ",": str.maketrans(",", ".", f".{_SPACES}"),
}
_TO_PYTHON = str.maketrans(",dD", ".ee")
# Fortran drops the letter from an exponent of three digits.
_BARE_EXPONENT = re.compile(r"([+-]?\d?\.\d+)([+-]\d{3})", re.ASCII)
_TRUTH = {"true": 1.0, "false": 0.0}

SPREADSHEET_ERROR = re.compile(r"#(?:N/A|NV|NUM!|VALUE!|WERT!|DIV/0!|REF!|NAME\?|NULL!)")
_MISSING = re.compile(
    rf"|[-–—?.]+|\*+|na|n/a|<na>|null|none|nil|missing|{SPREADSHEET_ERROR.pattern}"
    r"|[+-]?(?:nan(?:\(\w*\))?|inf(?:inity)?|∞|1\.#(?:inf|ind|qnan)\d*)",
    re.IGNORECASE,
)


class Numeral(str):
    """A number among cells of text, as in JSON or a spreadsheet. Its decimal mark is a point."""

    __slots__ = ()


def _tidy(field: str) -> str:
    return field.strip().replace("\u2212", "-")


def composed(text: str) -> str:
    """An accented letter can be encoded in two ways that look the same."""
    return unicodedata.normalize("NFC", text)


def parse(field: str, decimal: str) -> float | None:
    """The value: NaN if it is missing or not finite, and None if the field is no number."""
    field = _tidy(field)
    if _PLAIN[decimal].fullmatch(field):
        value = float(field.translate(_TO_PYTHON))
    elif _GROUPED[decimal].fullmatch(field):
        value = float(field.translate(_UNGROUP[decimal]))
    elif decimal == "." and (match := _BARE_EXPONENT.fullmatch(field)):
        value = float("e".join(match.groups()))
    else:
        return math.nan if _MISSING.fullmatch(field) else _TRUTH.get(field.lower())
    return value if math.isfinite(value) else math.nan


def readings(field: str) -> dict[str, float]:
    """The finite value that the field has under each decimal mark that fits it."""
    if field.endswith(","):  # It is a delimiter, unless the decimal mark is known already.
        return {}
    found = {decimal: parse(field, decimal) for decimal in ".,"}
    return {mark: value for mark, value in found.items() if value is not None and value == value}


def is_number(field: str) -> bool:
    return bool(_PLAIN["."].fullmatch(field) or readings(field))


def is_missing(field: str) -> bool:
    return bool(_MISSING.fullmatch(_tidy(field)))


def is_text(field: str) -> bool:
    return not is_number(field) and not is_missing(field)


def is_ambiguous(field: str) -> bool:
    """Whether it is like ``1,234``, which has one value in London and another in Paris."""
    return len(set(readings(field).values())) == 2


def proven_mark(fields: Iterable[str]) -> str | None:
    """The decimal mark that most of the fields that fit only one of them fit."""
    fields = list(fields)
    proofs = (next(iter(fits)) for fits in map(readings, fields) if len(fits) == 1)
    if not any("," in field for field in fields):  # Then the first proof is as good as all.
        return next(proofs, None)
    votes = list(proofs)
    return max(".,", key=votes.count) if votes else None
