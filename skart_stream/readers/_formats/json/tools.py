"""The layouts of known tools, which say more than the shape of a document does."""

from __future__ import annotations

import re
from collections.abc import Iterable
from typing import Any

import attrs

from skart_stream.readers._formats.json.lines import LONGEST_TUPLE
from skart_stream.readers._values import numbers as _numbers
from skart_stream.readers._values import times as _times

_TUPLE = re.compile(r"[(\[].*,.*[)\]]")  # A row's label in a pandas MultiIndex.


@attrs.frozen
class Tool:
    """Where a benchmark tool keeps its timings.

    Attributes:
        rows: The path of their array, from the object that holds it.
        lists: Arrays whose objects hold the rows.
        unit: The label that has their unit.
        repeats: Labels that tell the runs of one benchmark apart.
    """

    rows: str
    lists: tuple[str, ...] = ()
    unit: str = ""
    repeats: tuple[str, ...] = ()


HYPERFINE = Tool("times")
JMH = Tool("primaryMetric.rawData", unit="primaryMetric.scoreUnit")
PYTEST = Tool("stats.data")
PYPERF = Tool("values", ("benchmarks", "runs"), "unit", ("run", "entry"))
GOOGLE = Tool("benchmarks", unit="time_unit")
PYTEST_SUMMARIES = Tool("benchmarks")
# These are known by that path alone, wherever it is in a document.
UNMARKED = {tool.rows: tool for tool in (HYPERFINE, JMH, PYTEST)}


def marked_tool(tree: Any) -> Tool | None:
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
        match benchmark:
            case {"runs": list(runs)}:
                for holder in tree, benchmark:
                    if isinstance(known := holder.get("metadata"), dict):
                        benchmark |= {key: known[key] for key in ("name", "unit") if key in known}
                measured = (run for run in runs if isinstance(run, dict) and run.get("values"))
                for number, run in enumerate(measured, 1):
                    run["run"] = str(number)


def pandas_index(tree: Any) -> list[Any]:
    """The fields that hold the index, if pandas wrote it with ``orient`` "split" or "table"."""
    match tree:
        case {"index": list(index), "data": list(data)} if len(index) == len(data):
            return ["index"]
        case {"schema": {"primaryKey": list(names), "pandas_version": _}, "data": list()}:
            return names
    return []


def without_index(tree: Any) -> Any:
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
    if _is_index(parts[0]) and (
        len(parts[0]) > max(len(parts), LONGEST_TUPLE) or not _is_index(tree)
    ):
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
