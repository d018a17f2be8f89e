"""PLUMED's COLVAR and HILLS files, whose names are in a ``#! FIELDS`` line."""

from __future__ import annotations

import math
import re
from typing import Any

from skart_stream._base.formula.parsing import quoted
from skart_stream._base.wording import Message
from skart_stream.readers._columns.choosing import ChosenColumns
from skart_stream.readers._io.input import Input
from skart_stream.readers._tables.text import sample
from skart_stream.readers._tables.text.quirks import Quirks
from skart_stream.readers._tables.text.table import text_format

_FIELDS = re.compile(r"\s*#!\s*FIELDS\s+(.*)")
_SET = re.compile(r"\s*#!\s*SET\s+(\S+)\s+(\S+)")
_TIMES_PI = re.compile(r"([+-]?)(?:(\d+(?:\.\d*)?)\*?)?pi", re.IGNORECASE)


class _Plumed(Quirks):
    def first_lines(self, source: Input, position: dict[str, Any] | None) -> sample.FirstLines:
        first = super().first_lines(source, position)
        self._settings = {m[1]: m[2] for _, line in first.lines if (m := _SET.match(line))}
        return first

    def selected(self, selection: ChosenColumns) -> None:
        """Only a periodic variable has a range, except in a grid, which says which are periodic."""
        for name in selection.series:
            low, high, wraps = (
                self._settings.get(f"{key}_{name}") for key in ("min", "max", "periodic")
            )
            if low and high and wraps != "false":
                angle, back = _in_radians(quoted(name), _bound(low), _bound(high))
                message = Message(
                    "Column {column!r} is periodic: its range, {span}, wraps round. A plain mean "
                    "is wrong if the values cross the ends. For the circular mean, use "
                    "{term.formula}{formula!r}.",
                    formula=f"atan2(mean(sin({angle})), mean(cos({angle}))){back}",
                    column=name,
                    span=f"{low} to {high}",
                    low=_bound(low),
                    high=_bound(high),
                )
                self.notes.add("periodic_variable", message, about=name)

    def names(self, above: list[str], width: int) -> list[str] | None:
        declared = [match[1].split() for line in above if (match := _FIELDS.match(line))]
        return next((names for names in reversed(declared) if len(names) == width), None)

    def comment(self, line: str, number: int, names: list[str], rows: int) -> None:
        if (match := _FIELDS.match(line)) and match[1].split() != names:
            raise self.notes.columns_change(line, number)


def _in_radians(column: str, low: float | None, high: float | None) -> tuple[str, str]:
    """The column as an angle in a formula, and what turns an angle back into its unit."""
    turn = high - low if low is not None and high is not None and high > low else 2 * math.pi
    factor = f"{2 * math.pi / turn:.9g}"
    return (
        (column, "")
        if math.isclose(turn, 2 * math.pi)
        else (f"{factor} * {column}", f" / {factor}")
    )


def _bound(text: str) -> float | None:
    """The end of a range as a number, or None if it is some other expression."""
    try:
        if match := _TIMES_PI.fullmatch(text):
            value = float(match[1] + (match[2] or "1")) * math.pi
        else:
            value = float(text)
    except ValueError:
        return None
    return value if math.isfinite(value) else None


def _recognises(source: Input) -> bool:
    return any(map(_FIELDS.match, source.head()))


PLUMED = text_format("plumed", "PLUMED output", _recognises, _Plumed)
