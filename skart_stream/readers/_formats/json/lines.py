"""JSON Lines, as k6 and most structured loggers write, and the decoding that a document shares.

A record is flattened into fields that are named by their dotted paths. Numbers stay as text, like
the fields of any other record, so no digit of an identifier is lost.
"""

from __future__ import annotations

import json
import re
from collections.abc import Iterable
from typing import Any

import numpy as np

from skart_stream.readers._io.input import Input
from skart_stream.readers._notes import LONGEST_NAME, MOST_FIELDS, Notes, shown
from skart_stream.readers._tables.records.scanner import Fields, Record, Scanner, named
from skart_stream.readers._values.numbers import Numeral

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
# All that JSON can have outside its strings.
TOKENS = re.compile(r"(?:[-+.\deE\s,:\[\]{}]++|null|true|false|NaN|Infinity)*+")

_STRING = re.compile(r'"(?:[^"\\\n]++|\\.)*+"?')
_WORDS = {None: "", True: "true", False: "false"}
_JUDGED = 10_000  # Characters.
_Pairs = list[tuple[str, str]]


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


def text_of(value: Any) -> str:
    """A value as a cell. JSON can spell half of a surrogate pair, which no output can encode."""
    if not isinstance(value, str):
        return "an array or an object" if isinstance(value, dict | list) else _WORDS[value]
    return value if value.isascii() else value.encode("utf-8", "backslashreplace").decode()


def path_to(path: str, key: object, notes: Notes, line: int | None) -> str:
    name = f"{path}.{key}" if path else str(key)
    if len(name) > LONGEST_NAME:
        message = f"A field's path is over the limit of {LONGEST_NAME} characters: {name[:40]!r}."
        raise notes.error(message, line)
    return text_of(name)


def flattened(record: Any, notes: Notes, line: int | None, path: str = "") -> Fields:
    """The fields of an object. Those of a bare array or a lone value are numbered from 1."""
    if not path and not isinstance(record, dict):
        items = record if isinstance(record, list) else [record]
        record = {str(number): item for number, item in enumerate(items, 1)}
    pairs: _Pairs = []
    _flatten(record, path, pairs, notes, line)
    notes.check_limit("record", len(pairs), MOST_FIELDS, "fields", line)
    return named(pairs)


def _flatten(node: Any, path: str, pairs: _Pairs, notes: Notes, line: int | None) -> None:
    for key, value in node.items() if isinstance(node, dict) else enumerate(node):
        name = path_to(path, key, notes, line)
        if not isinstance(value, dict | list):
            pairs.append((name, text_of(value)))
        elif isinstance(value, list) and len(value) > LONGEST_TUPLE:
            pairs.append((name, f"an array of {len(value):,} values"))
        else:
            _flatten(value, name, pairs, notes, line)
        if len(pairs) > MOST_FIELDS:
            return


def _is_whole(text: str) -> bool:
    """Whether a line looks like JSON, and not like an interval or a remark in brackets."""
    if text.startswith("{"):
        return text[1:].lstrip().startswith('"') and text.endswith("}")
    if not (ARRAY_START.match(text) and text.endswith("]")):
        return False
    bare = without_strings(text[:_JUDGED])
    return len(text) > _JUDGED or bool(TOKENS.fullmatch(bare) and (depths(bare)[:-1] > 0).all())


def recognises(source: Input) -> bool:
    lines = [text for line in source.head() if (text := line.strip()) and text[0] != "#"]
    return 2 * sum(map(_is_whole, lines)) > len(lines)


class JsonLines(Scanner):
    nothing = "No line holds a JSON record."

    def scan(self, line: str, number: int) -> Iterable[Record]:
        if line.count("[") + line.count("{") > DEEPEST:
            depth_after(without_strings(line), 0, self.notes, number)
        try:
            fields = flattened(DECODER.decode(line), self.notes, number)
        except json.JSONDecodeError as error:
            text = line.strip()
            is_array = "," in text and ARRAY_START.match(text)
            if text.startswith("{") or '":' in text or text.endswith("}") or is_array:
                cause = f"{error.msg.removesuffix(' at')} at character {error.colno:,}"
                self.damaged(f"{shown(text)} is not valid JSON ({cause}).", number)
            elif text and not text.startswith("#"):
                self.notes.add("text", f"Skipped {shown(text)}, which is not JSON.", number)
            return ()
        if fields.get("type") == "Metric" and "data.contains" in fields:  # k6 declares a metric.
            return []
        if fields.get("type") == "Point":  # k6 has a record for each value of each metric.
            self.keys = ("metric",)
        return [(number, fields)]

    def is_whole(self, line: str, number: int) -> bool:
        return _is_whole(line.strip())

    def left_out(self, name: str) -> str | None:
        return "tags" if name.startswith(("data.tags.", "data.metadata.")) else None
