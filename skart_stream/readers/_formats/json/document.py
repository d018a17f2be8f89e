"""A JSON document, such as hyperfine and JMH write. It is read whole, within the limits below."""

from __future__ import annotations

import contextlib
import itertools
import json
import re
from collections.abc import Collection, Iterator, Sequence
from typing import Any, ClassVar

import attrs
import numpy as np

from skart_stream._base.display.formatting import listed
from skart_stream._base.wording import Message
from skart_stream.readers._columns.groups import label_of
from skart_stream.readers._formats import google_benchmark
from skart_stream.readers._formats.json import arrays
from skart_stream.readers._formats.json import lines as json_lines
from skart_stream.readers._formats.json.arrays import ENTRY, FORK, Document
from skart_stream.readers._io.input import Input, Mark, digest
from skart_stream.readers._notes import as_no_rows_yet
from skart_stream.readers._tables.records.scanner import Fields, Piece, Scanner, in_pieces

LARGEST_DOCUMENT = 1 << 27  # Characters.
MOST_VALUES = 10_000_000  # Each takes up to about 100 bytes of memory.

_OBJECT_START = re.compile(r'\s*\{\s*(?:"|$)')
_REMARK = re.compile(r"^[ \t]*+(?://|#|```).*", re.MULTILINE)  # A comment, or a Markdown fence.
_SPACE = re.compile(r"\s*")
_SERIES_START = re.compile(r'\{"[-\d(][^"]*":')  # pandas keys a Series by its index.
_JUDGED = 1 << 20  # Characters.
_NO_DATA = "The file has only summaries of the timings. Give pytest --benchmark-save-data."


def recognises(source: Input) -> bool:
    lines = [line[:_JUDGED] for line in source.head() if line.strip()]
    if not lines:  # While a file may be growing, a lone line with no end is held back.
        return source.magic.startswith((b'{"', b"[{", b"[["))
    lines = list(itertools.dropwhile(_is_title, (x for x in lines if not _REMARK.match(x))))
    text = "\n".join(lines)[:_JUDGED]
    if not (_OBJECT_START.match(text) or json_lines.ARRAY_START.match(text)):
        return False
    bare = json_lines.without_strings(text).strip()
    depths = json_lines.depths(bare)
    if len(lines) == 1:
        if "[" not in bare and bare.count("{") == 1:  # It may be the first of some JSON Lines.
            return bool(_SERIES_START.match(text)) and bare.count(",") > json_lines.LONGEST_TUPLE
    elif depths[bare.index("\n") if "\n" in bare else -1] <= 0 or _is_whole(lines[1:3]):
        return False
    outside = (bare[i] for i in np.flatnonzero(depths <= 0))
    if any(each not in "]}" and not each.isspace() for each in outside):  # A table follows.
        return False
    opening = bare[:1000].rpartition(",")[0]  # A table of intervals may begin with [0,1).
    return bare[0] == "{" or bool(json_lines.TOKENS.fullmatch(opening))


def _is_title(line: str) -> bool:
    """Whether it is a program's remark, and no row of a table or part of the JSON."""
    return line[0].isalpha() and not re.search(r'[\d"]', line)


def _is_whole(lines: list[str]) -> bool:
    """Whether they are JSON Lines, after a first line that was cut short."""
    return len(lines) > 1 and all(x.startswith('{"') and x.rstrip().endswith("}") for x in lines)


def _telling_apart(entries: list[Fields], but: Collection[str]) -> list[str]:
    """The first labels that together tell the entries apart. None is missing from any entry."""
    names: list[str] = []
    groups: list[tuple[str | None, ...]] = [()] * len(entries)
    for name in sorted(entries[0] if entries else (), key=lambda name: name == ENTRY):
        own = [label_of(entry.get(name, "")) for entry in entries]
        finer = [(*group, label) for group, label in zip(groups, own, strict=True)]
        if name not in but and None not in own and len(set(finer)) > len(set(groups)):
            names, groups = [*names, name], finer
    return names


class Json(Scanner):
    """A place in it is a count of records, with a digest of the text."""

    start: ClassVar[dict[str, Any]] = {"digest": ""}
    final = False
    nothing = (
        "The JSON document has no array of numbers or of records. If pandas wrote it, give "
        "to_json the argument orient='records'."
    )
    _document: Document | None = None
    _rows: Sequence[Fields] = ()  # Google Benchmark's, which are empty if they are not read.

    def pieces(self, source: Input, mark: Mark, given: int) -> Iterator[Piece]:
        if self._document is None:
            self._document = self._read(source)
            self._describe(self._document)
        self.notes.unit = "record"
        start = {"mark": attrs.asdict(mark), "state": dict(self.state)}
        rows = self._rows or self._document.rows()
        for records, place in in_pieces(enumerate(rows, 1), start, given):
            yield [x for x in records if x[1] or not self._rows], place

    def left_out(self, name: str) -> str | None:
        return self._reasons.get(name)

    def _describe(self, document: Document) -> None:
        tool, labels = document.tool, document.labels
        self._reasons = {name: "the same throughout an entry" for own in labels for name in own}
        self._reasons |= {str(name): "the index" for name in document.index}
        if tool is arrays.GOOGLE:
            labels = self._take_timings(document)
        elif tool is arrays.PYTEST_SUMMARIES:
            if not self.options.named:
                raise self.notes.error(_NO_DATA)
        elif tool:
            self.series, self.hints = [tool.rows], [FORK]
        # pyperf has an entry for each run of one benchmark.
        self.keys = _telling_apart(labels, ("run", ENTRY) if tool is arrays.PYPERF else ())
        self.counter = "" if tool or document.index == ["index"] else None
        units = dict.fromkeys(own[tool.unit] for own in labels if tool and tool.unit in own)
        if tool and len(units) > 1:
            message = f"Each benchmark keeps its own unit, and they differ: {listed(units)}."
            self.notes.add("columns", message, count=0, about="units")
            self.keys = list(dict.fromkeys([*self.keys, tool.unit]))

    def _take_timings(self, document: Document) -> list[Fields]:
        """Keep Google Benchmark's timings, and give the labels of each."""
        timings = google_benchmark.Timings(self.options)
        self._rows = [row if timings.is_read(row, self.notes) else {} for row in document.rows()]
        if not (kept := [row for row in self._rows if row]):
            raise self.notes.error(google_benchmark.NO_TIMINGS)
        chosen = [row for row in kept if timings.is_chosen(row)] or kept
        common = set(chosen[0]).intersection(*chosen)
        self._reasons = {x: "not in every benchmark" for y in kept for x in y if x not in common}
        self._reasons |= dict.fromkeys(google_benchmark.SETTINGS, "settings")
        return [{x: row.get(x, "") for x in ("name", "family_index", "time_unit")} for row in kept]

    def aliases(self, name: str) -> Collection[str]:
        paths = self._document.paths_to(name) if self._document else []
        return [*super().aliases(name), *paths]

    def _read(self, source: Input) -> Document:
        growing = self.options.growing and source.size is not None
        # Its last line may well have no end, and its brackets show if it is whole.
        with source.reopened(self.notes) if growing else contextlib.nullcontext(source) as whole:
            text, depth = self._text(whole)
        self.state["digest"] = digest(text.encode(errors="replace"))
        if self.saved and self.saved != self.state:
            raise self.notes.changed("rewritten")
        with as_no_rows_yet(growing and depth > 0):
            tree = self._decoded(text, depth)
        asked = [str(column).casefold() for column in self.options.columns]
        return Document(tree, asked, self.notes)

    def _text(self, source: Input) -> tuple[str, int]:
        """The text, and how many brackets are open at its end."""
        parts, size, values, depth = [], 0, 0, 0
        for block in source.blocks():
            skipped = min(max(self.options.skip_lines + 1 - block.first, 0), len(block.lines))
            part = "\n".join([""] * skipped + block.lines[skipped:])
            part = _REMARK.sub("", part)
            bare = json_lines.without_strings(part)
            size += len(part) + 1
            values += sum(map(bare.count, ",[{"))
            if size > LARGEST_DOCUMENT or values > MOST_VALUES:
                limit = f"{LARGEST_DOCUMENT >> 20} MiB or {MOST_VALUES:,} values"
                advice = "JSON Lines, with one record on each line, can be of any size."
                fault = f"The document is over the limit of {limit}. {advice}"
                raise self.notes.error(fault, block.first)
            depth = json_lines.depth_after(bare, max(depth, 0), self.notes, block.first)
            parts += [part] if block.lines else []
        return "\n".join(parts).rstrip(), depth

    def _decoded(self, text: str, depth: int) -> Any:
        """Several values in a row, as jq prints them, are taken for an array."""
        found, end = [], 0
        try:
            while (space := _SPACE.match(text, end)) and space.end() < len(text):
                value, end = json_lines.DECODER.raw_decode(text, space.end())
                found.append(value)
        except json.JSONDecodeError as error:
            if not found and text.lstrip()[:1].isalpha():
                message = Message("There is text before the JSON. Skip it with {term.skip_lines}.")
                raise self.notes.error(message, error.lineno) from None
            cause = f"{error.msg.removesuffix(' at')} at character {error.colno:,}"
            short = " It may have been cut short: a bracket is never closed." * (depth > 0)
            fault = f"The JSON is not valid ({cause}).{short}"
            raise self.notes.error(fault, error.lineno) from None
        return found[0] if len(found) == 1 else found
