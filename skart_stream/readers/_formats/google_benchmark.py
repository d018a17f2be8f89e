"""Google Benchmark's rows, in JSON or CSV, where aggregates and failures follow the timings."""

from __future__ import annotations

import csv
import re
from collections.abc import Mapping
from typing import Any

import attrs

from skart_stream.readers._io.input import Input
from skart_stream.readers._notes import Notes, shown
from skart_stream.readers._options import Options, Resume
from skart_stream.readers._tables.text.quirks import LinePicker, Quirks

SETTINGS = (
    *("family_index", "per_family_instance_index", "repetitions", "repetition_index"),
    *("threads", "iterations"),
)
NO_TIMINGS = (
    "The file has no timing of a repetition, only aggregates or failures. Run the benchmark "
    "again without --benchmark_report_aggregates_only."
)
_HEADER = "name,iterations,real_time,cpu_time,time_unit,"
# The CSV, and JSON before version 1.5, mark an aggregate only by its name.
_AGGREGATE = re.compile(r"(.*)_(?:mean|median|stddev|cv)|.*_(?:BigO|RMS)")
_OF_AGGREGATES = {"run_type", "aggregate_name", "rms", "cpu_coefficient", "real_coefficient"}


@attrs.define
class Timings(LinePicker):
    """Picks the rows to read. In a CSV it blanks the others, and the lines above the header."""

    options: Options
    latest: str | None = None  # The name of the latest timing, whose aggregates come next.

    def is_read(self, row: Mapping[str, str], notes: Notes) -> bool:
        """Whether the row is a timing, or an aggregate that the caller asks for."""
        name, options = row.get("name", ""), self.options
        if "true" in (row.get("error_occurred"), row.get("skipped")):
            if self.is_chosen(row):
                notes.add("failed", f"Left out a run of {shown(name)} that failed or was skipped.")
            return False
        by_name = (match := _AGGREGATE.fullmatch(name)) and match[1] in (None, self.latest)
        if row.get("run_type", by_name and "aggregate") != "aggregate":
            self.latest = name
        elif name not in options.where.values() and _OF_AGGREGATES.isdisjoint(options.named):
            notes.add("totals", f"Left out the aggregate {shown(name)}.")
            return False
        return True

    def is_chosen(self, row: Mapping[str, str]) -> bool:
        return all(row.get(str(key), x) == x for key, x in self.options.where.items())

    def plain(self, line: str, number: int, notes: Notes) -> str:
        if not line.startswith('"'):
            return line if line.startswith(_HEADER) else ""
        fields = next(csv.reader([line[: csv.field_size_limit()].replace("\r", "")]))
        return line if self.is_read(dict(zip(self.names, fields, strict=False)), notes) else ""


class AnyTable(Quirks):
    """A plain table, unless it has Google Benchmark's header."""

    def open(self, source: Input, position: Resume) -> None:
        header = next((line for line in source.head() if line.startswith(_HEADER)), None)
        if not header or not any(line.startswith('"') for line in source.head()):
            return super().open(source, position)
        self.opening = Timings(self.options, names=header.split(","))
        self.sample(source.blocks())
        if len(self.first_lines) < 2 and not self.options.growing:
            raise self.notes.error(NO_TIMINGS)
        if position:
            self.scanner = self.opening

    def hints(self, names: list[str], rows: list[list[str]]) -> dict[str, Any]:
        if not self.scanner:
            return {}
        rare = [i for i in range(5, len(names)) if not all(any(row[i : i + 1]) for row in rows)]
        left_out = {1: "settings"} | dict.fromkeys(rare, "not in every benchmark")
        return {"left_out": left_out, "keys": {0: True}}
