"""Decodes JSON within limits, and flattens it into fields that are named by their dotted paths.

Numbers stay as text, like the fields of any other record, so no digit of an identifier is lost.
"""

from __future__ import annotations

import json
import re
from typing import Any

import numpy as np

from skart_stream.readers._notes import Notes
from skart_stream.readers._tables.records.scanner import (
    LONGEST_NAME,
    MOST_FIELDS,
    Fields,
    named,
    too_many_fields,
)
from skart_stream.readers._values.cells import Numeral

DEEPEST = 64  # Arrays and objects, one inside another.
LONGEST_TUPLE = 16  # A longer array in a record is a series in itself, and gives no columns.

DECODER = json.JSONDecoder(
    object_pairs_hook=named,
    parse_float=Numeral,
    parse_int=Numeral,
    parse_constant=str,
    strict=False,
)
ARRAY_START = re.compile(
    r'\s*\[\s*(?:[\[{"\]]|(?:[-\d][-+.\deE]*|null|true|false|NaN|-?Infinity)\s*(?:[,\]]|$))'
)

_STRING = re.compile(r'"(?:[^"\\\n]++|\\.)*+"?')
_WORDS = {None: "", True: "true", False: "false"}
_TOKENS = re.compile(r"(?:[-+.\deE\s,:\[\]{}]++|null|true|false|NaN|Infinity)*+")
_JUDGED = 10_000  # Characters.


def without_strings(text: str) -> str:
    return _STRING.sub("", text) if '"' in text else text


def depths(bare: str) -> np.ndarray[Any, np.dtype[np.int32]]:
    """The depth of nesting after each byte of text that has no strings in it."""
    codes = np.frombuffer(bare.encode("ascii", "replace"), np.uint8) | 0x20  # [ becomes {.
    steps = (codes == ord("{")).astype(np.int8) - (codes == ord("}"))
    return np.cumsum(steps, dtype=np.int32)


def depth_after(bare: str, before: int, notes: Notes, first_line: int) -> int:
    """Refuses nesting past the limit, before the decoder would recurse into it."""
    found = depths(bare) + before
    if (deep := found > DEEPEST).any():
        line = first_line + bare.count("\n", 0, int(deep.argmax()))
        raise notes.error(f"The JSON is nested over {DEEPEST} deep, which is the limit.", line)
    return int(found[-1]) if len(found) else before


def printable(text: str) -> str:
    """JSON can spell half of a surrogate pair, which no output can encode."""
    return text if text.isascii() else text.encode("utf-8", "backslashreplace").decode()


def text_of(value: str | bool | None) -> str:
    return printable(value) if isinstance(value, str) else _WORDS[value]


def path_to(path: str, key: object, notes: Notes, line: int | None) -> str:
    name = f"{path}.{key}" if path else str(key)
    if len(name) > LONGEST_NAME:
        message = f"A field's path is over the limit of {LONGEST_NAME} characters: {name[:40]!r}."
        raise notes.error(message, line)
    return printable(name)


def flattened(record: Any, notes: Notes, line: int | None, path: str = "") -> Fields:
    """The fields of an object. Those of a bare array or a lone value are numbered from 1."""
    if not path and not isinstance(record, dict):
        items = record if isinstance(record, list) else [record]
        record = {str(number): item for number, item in enumerate(items, 1)}
    pairs: list[tuple[str, str]] = []
    _flatten(record, path, pairs, notes, line)
    return named(pairs)


def _flatten(
    node: Any, path: str, pairs: list[tuple[str, str]], notes: Notes, line: int | None
) -> None:
    for key, value in node.items() if isinstance(node, dict) else enumerate(node):
        name = path_to(path, key, notes, line)
        if not isinstance(value, dict | list):
            pairs.append((name, text_of(value)))
        elif isinstance(value, list) and len(value) > LONGEST_TUPLE:
            pairs.append((name, f"an array of {len(value):,} values"))
        else:
            _flatten(value, name, pairs, notes, line)
        if len(pairs) > MOST_FIELDS:
            raise too_many_fields(notes, line)


def has_only_tokens(bare: str) -> bool:
    """Whether text with no strings in it has nothing that JSON cannot have."""
    return bool(_TOKENS.fullmatch(bare))


def is_one_array(text: str) -> bool:
    """Whether a line looks like a JSON array, and not like an interval or a remark in brackets."""
    if not text.endswith("]"):
        return False
    bare = without_strings(text[:_JUDGED])
    return len(text) > _JUDGED or (has_only_tokens(bare) and bool((depths(bare)[:-1] > 0).all()))
