"""JSON Lines: an object or an array on each line, as k6 and most structured loggers write."""

from __future__ import annotations

import json
from collections.abc import Iterable

from skart_stream.readers._formats.json import text as json_text
from skart_stream.readers._io.input import Input
from skart_stream.readers._notes import shown
from skart_stream.readers._tables.records.scanner import Record, Scanner
from skart_stream.readers._tables.records.table import record_format


def _is_meant_as_json(text: str) -> bool:
    return text.startswith("{") or bool(json_text.ARRAY_START.match(text))


def _is_whole(text: str) -> bool:
    if text.startswith("{"):
        return text[1:].lstrip().startswith('"') and text.endswith("}")
    return _is_meant_as_json(text) and json_text.is_one_array(text)


def _recognises(source: Input) -> bool:
    lines = [text for line in source.head() if (text := line.strip()) and text[0] != "#"]
    return 2 * sum(map(_is_whole, lines)) > len(lines)


class _JsonLines(Scanner):
    nothing = "No line holds a JSON record."

    def scan(self, line: str, number: int) -> Iterable[Record]:
        try:
            return self._records(line, number)
        except json.JSONDecodeError as error:
            text = line.strip()
            if text.startswith("{") or '":' in text or text.endswith("}") or _is_numbers(text):
                cause = f"{error.msg.removesuffix(' at')} at character {error.colno:,}"
                self.damaged(f"{shown(text)} is not valid JSON ({cause}).", number)
            elif text and not text.startswith("#"):
                self.notes.add("text", f"Skipped {shown(text)}, which is not JSON.", number)
            return ()

    def scan_unterminated(self, line: str, number: int) -> Iterable[Record]:
        if _is_whole(line.strip()):
            return self.scan(line, number)
        return super().scan_unterminated(line, number)

    def left_out(self, name: str) -> str | None:
        return "tags" if name.startswith(("data.tags.", "data.metadata.")) else None

    def _records(self, line: str, number: int) -> list[Record]:
        if line.count("[") + line.count("{") > json_text.DEEPEST:
            json_text.depth_after(json_text.without_strings(line), 0, self.notes, number)
        fields = json_text.flattened(json_text.DECODER.decode(line), self.notes, number)
        if fields.get("type") == "Metric" and "data.contains" in fields:  # k6 declares a metric.
            return []
        if fields.get("type") == "Point":  # k6 has a record for each value of each metric.
            self.keys = ("metric",)
        return [(number, fields)]


def _is_numbers(text: str) -> bool:
    return "," in text and bool(json_text.ARRAY_START.match(text))


JSON_LINES = record_format("jsonl", "JSON Lines", _recognises, _JsonLines)
