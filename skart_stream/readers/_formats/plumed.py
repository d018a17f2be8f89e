"""PLUMED's COLVAR and HILLS files, whose names are in a ``#! FIELDS`` line."""

from __future__ import annotations

import math
import re

from skart_stream._base.formula.parsing import quoted
from skart_stream._base.wording import Message
from skart_stream.readers._columns.choosing import ChosenColumns
from skart_stream.readers._io.input import any_line
from skart_stream.readers._tables.text.quirks import Quirks

_FIELDS = re.compile(r"\s*#!\s*FIELDS\s+(.*)")
_SET = re.compile(r"\s*#!\s*SET\s+(\S+)\s+(\S+)")
_TIMES_PI = re.compile(r"([+-]?)(?:(\d+(?:\.\d*)?)\*?)?pi", re.IGNORECASE)
_PERIODIC = (
    "Column {column!r} is periodic: its range, {span}, wraps round. A plain mean is wrong if the "
    "values cross the ends. For the circular mean, use {term.formula}{formula!r}."
)

recognises = any_line(_FIELDS)


class Plumed(Quirks):
    def selected(self, selection: ChosenColumns) -> None:
        """Only a periodic variable has a range, except in a grid, which says which are periodic."""
        settings = {m[1]: m[2] for _, line in self.first_lines if (m := _SET.match(line))}
        for name in selection.series:
            low, high, wraps = (settings.get(f"{key}_{name}") for key in ("min", "max", "periodic"))
            if low and high and wraps != "false":
                self._warn(name, f"{low} to {high}", _bound(low), _bound(high))

    def _warn(self, name: str, span: str, low: float | None, high: float | None) -> None:
        angle, back = quoted(name), ""
        turn = high - low if low is not None and high is not None and high > low else math.tau
        if not math.isclose(turn, math.tau):
            angle, back = f"{math.tau / turn:.9g} * {angle}", f" / {math.tau / turn:.9g}"
        formula = f"atan2(mean(sin({angle})), mean(cos({angle}))){back}"
        message = Message(_PERIODIC, formula=formula, column=name, span=span, low=low, high=high)
        self.notes.add("periodic_variable", message, about=name)

    def names(self, above: list[str], width: int) -> list[str] | None:
        declared = [match[1].split() for line in above if (match := _FIELDS.match(line))]
        return next((names for names in reversed(declared) if len(names) == width), None)

    def comment(self, line: str, number: int, names: list[str], rows: int) -> None:
        if (match := _FIELDS.match(line)) and match[1].split() != names:
            raise self.notes.columns_change(line, number)


def _bound(text: str) -> float | None:
    """The end of a range as a number, or None if it is some other expression."""
    match = _TIMES_PI.fullmatch(text)
    try:
        value = float(match[1] + (match[2] or "1")) * math.pi if match else float(text)
    except ValueError:
        return None
    return value if math.isfinite(value) else None
