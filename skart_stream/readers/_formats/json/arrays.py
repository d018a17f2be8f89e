"""Finds the rows in a JSON document: an array of records, or arrays of values side by side.

An array of objects may instead list entries, such as benchmarks, that each have rows of their
own. Those rows carry their entry's labels, so that they can be told apart. The layout of a
known tool says more than the shape of its document does.
"""

from __future__ import annotations

import itertools
import re
from collections import defaultdict
from collections.abc import Iterable, Iterator
from typing import Any

import attrs

from skart_stream._base.display.formatting import listed
from skart_stream.readers._formats.json.lines import LONGEST_TUPLE, flattened, path_to, text_of
from skart_stream.readers._notes import LONGEST_NAME, MOST_FIELDS, Notes
from skart_stream.readers._tables.records.scanner import Fields
from skart_stream.readers._values import numbers as _numbers
from skart_stream.readers._values import times as _times

MOST_ENTRIES = 100_000
MOST_LABELS = 64  # Of an entry. Its number tells it from the others in any case.
ENTRY, FORK = "entry", "fork"

_JUDGED = 100  # So many objects show whether they are entries or records.
_TITLES = "name", "label", "benchmark", "command"  # An object with one is probably an entry.
_PARAMETERS = "parameters.", "params."
_HISTOGRAM = "primaryMetric.rawDataHistogram"
_TUPLE = re.compile(r"[(\[].*,.*[)\]]")  # A row's label in a pandas MultiIndex.


@attrs.frozen
class Tool:
    """Where a benchmark tool keeps its timings."""

    rows: str  # The path of their array, from the object that holds it.
    unit: str = ""  # The label that has their unit.


HYPERFINE = Tool("times")
JMH = Tool("primaryMetric.rawData", unit="primaryMetric.scoreUnit")
PYTEST = Tool("stats.data")
PYPERF = Tool("values", unit="unit")
GOOGLE = Tool("benchmarks", unit="time_unit")
PYTEST_SUMMARIES = Tool("benchmarks")
# These are known by that path alone, wherever it is in a document.
UNMARKED = {tool.rows: tool for tool in (HYPERFINE, JMH, PYTEST)}


@attrs.define
class Entry:
    """The arrays of one entry by their paths, or those of the document outside any entry."""

    path: str  # Of the array that lists it.
    labels: Fields
    arrays: dict[str, list[Any]] = attrs.Factory(dict)
    header: list[str] = attrs.Factory(list)  # Names for an array of rows, as pandas writes them.


class Document:
    """``asked`` has the names of the columns that the caller chose, in lower case."""

    def __init__(self, tree: Any, asked: list[str], notes: Notes) -> None:
        self._asked, self._notes = asked, notes
        self.tool, self.index = _marked_tool(tree), _pandas_index(tree)
        self._entries = [Entry("", {})]
        self._walk(_without_index(tree), "", self._entries[0])
        self._sizes: dict[str, int] = defaultdict(int)
        self._firsts: dict[str, Any] = {}
        for entry in self._entries:
            for path, items in entry.arrays.items():
                self._sizes[path] += len(items)
                if self._firsts.get(path) is None:
                    self._firsts[path] = next((item for item in items if item is not None), None)
        self.path = max(self._sizes, key=self._merit, default="")
        self._entries = [entry for entry in self._entries if self.path in entry.arrays]
        self._first = self._firsts.get(self.path)
        # A label must not hide a field of the same name in the records.
        taken = {*self._sizes, *(self._first if isinstance(self._first, dict) else ())}
        self.labels = [
            {f"{ENTRY}.{name}" if name in taken else name: x for name, x in entry.labels.items()}
            for entry in self._entries
        ]
        if not (self.tool and self.tool.rows == self.path):
            self.tool = UNMARKED.get(self.path) if any(self.labels) else None
        names = dict.fromkeys(x for own in self.labels for x in own if x.startswith(_PARAMETERS))
        for own in self.labels if self.tool else ():  # Benchmarks may differ in their parameters.
            own.update({name: "none" for name in names if name not in own})

    def paths_to(self, name: str) -> list[str]:
        """Longer spellings of a column's name, from the array or the top of the document."""
        ends = [name, f"{self.path}.{name}"] if self.path else [name]
        return [*ends, *(f"{self._entries[0].path}.{end}" for end in ends if any(self.labels))]

    def rows(self) -> Iterator[Fields]:
        for entry, labels in zip(self._entries, self.labels, strict=True):
            columns = {} if isinstance(self._first, dict | list) else self._beside(entry)
            if entry is self._entries[0]:
                self._note_others({self.path, *columns})
            for fields in _zipped(columns) if columns else self._of_containers(entry):
                yield fields | labels

    def _walk(self, node: Any, path: str, entry: Entry) -> None:
        if isinstance(node, dict) and _is_indexed(node):
            node = list(node.values())
        if isinstance(node, dict):
            if isinstance(node.get("columns"), list) and isinstance(node.get("data"), list):
                entry.header = [text_of(x) for x in node["columns"] if isinstance(x, str)]
            for key, value in node.items():
                if isinstance(value, dict | list):
                    self._walk(value, path_to(path, key, self._notes, None), entry)
        elif isinstance(node, list) and self._lists_entries(node, path):
            for item in node:
                self._enter(item, path, entry)
        elif isinstance(node, list) and node:
            entry.arrays[path] = node
            self._notes.check_limit("document", len(entry.arrays), MOST_FIELDS, "arrays", None)

    def _enter(self, item: dict[str, Any], path: str, outer: Entry) -> None:
        self._notes.check_limit("document", len(self._entries), MOST_ENTRIES, "entries", None)
        labels = {name: text for name, text in outer.labels.items() if name != ENTRY}
        own = itertools.islice(self._labels(item, ""), max(MOST_LABELS - len(labels), 0))
        entry = Entry(path, labels | dict(own) | {ENTRY: str(len(self._entries))})
        self._entries.append(entry)
        self._walk(item, "", entry)
        if any(known in entry.arrays for known in UNMARKED):  # Its other numbers sum them up.
            entry.labels = {name: x for name, x in entry.labels.items() if _is_label(name, x)}
        if entry.arrays.pop(_HISTOGRAM, None):
            message = "Left out a benchmark in JMH's sample mode, whose values are in no order."
            self._notes.add("histogram", message)

    def _labels(self, node: dict[str, Any], path: str) -> Iterator[tuple[str, str]]:
        for key, value in node.items():
            name = path_to(path, key, self._notes, None)
            if not isinstance(value, dict | list):
                yield name, text_of(value)
            elif isinstance(value, dict) and f"{name}." in _PARAMETERS:
                yield from self._labels(value, name)
            elif isinstance(value, dict) and name == "primaryMetric" and "scoreUnit" in value:
                yield JMH.unit, text_of(value["scoreUnit"])

    def _lists_entries(self, items: list[Any], own_path: str) -> bool:
        """Whether these objects each hold rows. A short array in a record is only a tuple."""
        if not items or not all(isinstance(item, dict) for item in items):
            return False
        # pyperf's runs are records to a caller who asks for another of their fields.
        holds_values = self.tool is PYPERF and own_path in ("benchmarks", "runs")
        if holds_values and self._asked in ([], [PYPERF.rows]):
            return True
        for item in items[:_JUDGED]:
            fewest = len(items) if item.keys().isdisjoint(_TITLES) else 0
            for path, length in _arrays_in(item, ""):
                if path in UNMARKED or path == _HISTOGRAM or self._is_asked(path):
                    return True
                if length > (1 if len(items) == 1 else max(fewest, LONGEST_TUPLE)):
                    return True
        return False

    def _is_asked(self, path: str) -> bool:
        own = f".{path.casefold()}"
        return any(own.endswith(f".{name}") for name in self._asked)

    def _merit(self, path: str) -> tuple[int, ...]:
        first, lower = self._firsts[path], path.casefold()
        fields = flattened(first, self._notes, None) if isinstance(first, dict) else {}
        own = {name.casefold() for name in fields}
        inside = (name in own or name.startswith(f"{lower}.") for name in self._asked)
        asked = self._is_asked(path) or any(inside)
        texts = fields.values() if fields else [first] if isinstance(first, str) else []
        numeric = isinstance(first, list) or any(map(_numbers.is_number, texts))
        usual = path in (*UNMARKED, self.tool and self.tool.rows, self.index and "data")
        return asked, usual, numeric, self._sizes[path], isinstance(first, dict | list)

    def _beside(self, entry: Entry) -> dict[str, list[Any]]:
        """The arrays of values that are as long as the one that is read."""
        length, found = len(entry.arrays[self.path]), {}
        for other, items in entry.arrays.items():
            if len(items) == length and not isinstance(self._firsts[other], dict | list):
                found[other] = items
            elif self._is_asked(other):
                raise self._notes.error(
                    f"The arrays {self.path!r} and {other!r} differ in length, so they are not "
                    "the columns of one table. Read them one at a time."
                )
        if failed := sum(code != "0" for code in entry.arrays.get("exit_codes", ())):
            message = "A run of the command failed, and its time is among those read."
            self._notes.add("failed", message, count=failed)
        return found

    def _of_containers(self, entry: Entry) -> Iterator[Fields]:
        path, items, notes = self.path, entry.arrays[self.path], self._notes
        nested = all(isinstance(item, list) for item in items)
        if nested and path.endswith("rawData"):  # JMH has an array for each fork.
            for fork, values in enumerate(items, 1):
                for value in values:
                    yield {path: text_of(value), FORK: str(fork)}
        elif nested and len(items[0]) > max(len(items), LONGEST_TUPLE) and not entry.header:
            if len(set(map(len, items))) > 1:
                raise notes.error(f"The arrays in {path or 'the document'!r} differ in length.")
            notes.add("orientation", "Read each inner array as a series.", count=0)
            names = (f"{path}.{i}" if path else str(i + 1) for i in range(len(items)))
            yield from _zipped(dict(zip(names, items, strict=True)))
        else:
            for item in items:
                if isinstance(item, list) and len(item) == len(entry.header):
                    item = dict(zip(entry.header, item, strict=True))
                yield flattened(item, notes, None, path if isinstance(item, list) else "")

    def _note_others(self, read: set[str]) -> None:
        if self.path and isinstance(self._first, dict):
            self._notes.add("block", f"Read the records in {self.path!r}.", count=0)
        others = [path for path, size in self._sizes.items() if path not in read and size > 1]
        if others and not self.tool:
            text = f"Left out the arrays {listed(others, 10)}. To read one, choose it by its path."
            self._notes.add("columns", text, count=0, about="arrays")


def _zipped(columns: dict[str, list[Any]]) -> Iterator[Fields]:
    names = [name or "1" for name in columns]
    for values in zip(*columns.values(), strict=True):
        yield dict(zip(names, map(text_of, values), strict=True))


def _is_label(name: str, text: str) -> bool:
    return name in (ENTRY, "command") or name.startswith(_PARAMETERS) or _numbers.is_text(text)


def _is_indexed(node: dict[str, Any]) -> bool:
    """Whether it is an array written as an object, as pandas writes a column."""
    return len(node) > 1 and all(key == str(i) for i, key in enumerate(node))


def _arrays_in(node: dict[str, Any], path: str) -> Iterator[tuple[str, int]]:
    """The path and length of each array in an object, and of those in their first items."""
    for key, value in node.items():
        name = f"{path[-LONGEST_NAME:]}.{key}" if path else key
        if isinstance(value, dict):
            yield from _arrays_in(value, name)
        elif isinstance(value, list) and value:
            yield name, len(value)
            if isinstance(value[0], dict):
                yield from _arrays_in(value[0], "")
            elif isinstance(value[0], list):
                yield name, len(value[0])


def _marked_tool(tree: Any) -> Tool | None:
    """The tool that wrote the document, if it shows. pyperf's entries are given their labels."""
    match tree:
        case {"benchmarks": [{"cpu_time": _}, *_], "context": _}:
            return GOOGLE
        case {"benchmarks": [{"runs": _}, *_], "version": _}:
            _label_pyperf(tree)
            return PYPERF
        case {"benchmarks": [{"fullname": _, "stats": dict(stats)}, *_]} if "data" not in stats:
            return PYTEST_SUMMARIES
    return None


def _label_pyperf(tree: dict[str, Any]) -> None:
    """Number the runs, and give each benchmark its name and unit, which the suite may hold."""
    for benchmark in tree["benchmarks"]:
        if isinstance(benchmark, dict) and isinstance(runs := benchmark.get("runs"), list):
            for holder in tree, benchmark:
                if isinstance(known := holder.get("metadata"), dict):
                    benchmark |= {key: known[key] for key in ("name", "unit") if key in known}
            measured = (run for run in runs if isinstance(run, dict) and run.get("values"))
            for number, run in enumerate(measured, 1):
                run["run"] = str(number)


def _pandas_index(tree: Any) -> list[Any]:
    """The fields that hold the index, if pandas wrote it with ``orient`` "split" or "table"."""
    match tree:
        case {"index": list(index), "data": list(data)} if len(index) == len(data):
            return ["index"]
        case {"schema": {"primaryKey": list(names), "pandas_version": _}, "data": list()}:
            return names
    return []


def _without_index(tree: Any) -> Any:
    """A pandas table whose rows are keyed by its index, as arrays. Anything else stays as it is."""
    if not isinstance(tree, dict) or not tree:
        return tree
    parts = list(tree.values())
    if _are_cells(parts):  # A Series.
        return parts if _is_index(tree) else tree
    if not all(
        isinstance(part, dict) and part.keys() == parts[0].keys() and _are_cells(part.values())
        for part in parts
    ):
        return tree
    # If the columns are numbered too, the rows are along the longer side.
    is_long = len(parts[0]) > max(len(parts), LONGEST_TUPLE)
    if _is_index(parts[0]) and (is_long or not _is_index(tree)):
        return {name: [part[key] for key in parts[0]] for name, part in tree.items()}
    return parts if _is_index(tree) else tree


def _are_cells(values: Iterable[Any]) -> bool:
    return not any(isinstance(value, dict | list) for value in values)


def _is_index(keys: dict[str, Any]) -> bool:
    return len(keys) > 1 and all(
        _numbers.is_number(key)
        or _times.is_date_time(key)
        or _times.duration(key) is not None
        or _TUPLE.fullmatch(key[:100])
        for key in keys
    )
