"""OpenFOAM's probes, forces and other tables that have vectors and tensors in parentheses.

Each component is a column. A table of scalars under a row of names is a plain table.
"""

from __future__ import annotations

import itertools
import re
from typing import Any

import attrs

from skart_stream.readers._io.input import Block, Input
from skart_stream.readers._notes import MOST_COLUMNS, Notes
from skart_stream.readers._tables.text.fields import is_comment
from skart_stream.readers._tables.text.quirks import LinePicker, Quirks

_PROBE = re.compile(r"#\s*Probe\s+\d+\s+\(")
_PROBE_NUMBERS = re.compile(r"#\s*(?:Time|Probe)((?:\s+\d+)++)\s*")
_OLD_PROBES = re.compile(r"^# *x +[-\d].*\n# *y +[-\d].*\n# *z +[-\d].*\n# *Time *$", re.MULTILINE)
_TIME = re.compile(r"#\s*Time\b")
_VECTOR = re.compile(r"[\s(]\(\s*[-+\d.eE]++(?: ++[-+\d.eE]++){2,8}\s*\)")
_STARTS_WITH_VECTOR = re.compile(r"\s*[-+\d.eE]++\s++\(")
_VALUE = re.compile(r"\([^()]*+\)|[^\s(),]+")
_LABEL = re.compile(r"(?:[^\s()]|\((?:[^()]|\([^()]*+\))*+\))++")
_LIST = re.compile(r"([^()]*)\(([^()]*)\)")
_FLATTEN = str.maketrans("(),", "   ")
_COMPONENTS = {
    3: ["x", "y", "z"],
    6: ["xx", "xy", "xz", "yy", "yz", "zz"],
    9: [row + column for row in "xyz" for column in "xyz"],
}
# A probe outside the mesh gives -1e+300, or in single precision -1e+37. In the Foundation's version
# it gives minus a tenth of the largest float, whatever the precision.
_NO_VALUE = re.compile(r"-\d(?:\.\d*+)?e\+0?(?:37|300|307|4931)\b")
_OUTSIDE = "null"  # It takes the place of such a value, which is then missing.


@attrs.define
class _Components(LinePicker):
    """Takes the parentheses out of the rows, and remembers the first row as it was."""

    first_row: str = ""

    def rewritten(self, block: Block, notes: Notes) -> Block:
        if block.unterminated and block.lines[-1].count("(") > block.lines[-1].count(")"):
            notes.note_last_line_left_out(block.lines[-1], block.first + len(block.lines) - 1)
            block = attrs.evolve(block, lines=[*block.lines[:-1], ""])
        return super().rewritten(block, notes)

    def plain(self, line: str, number: int, notes: Notes) -> str:
        if "#" in line and is_comment(line):
            return line.lstrip()
        if not self.first_row and _is_row(line):
            self.first_row = line
        return (_NO_VALUE.sub(_OUTSIDE, line) if "e+" in line else line).translate(_FLATTEN)


class OpenFoam(Quirks):
    picker = _Components

    def begin(self, lines: list[str]) -> None:
        values = itertools.islice(_VALUE.finditer(self.opening.first_row), MOST_COLUMNS + 1)
        sizes = [len(value[0].translate(_FLATTEN).split()) for value in values]
        above = list(itertools.takewhile(is_comment, lines))
        self.declared = _names(above, sizes)
        if self.declared is None:
            self.declared = ["Time", *[""] * (sum(sizes) - 1)]
            if any(map(_TIME.match, above)):
                message = "The header does not fit the rows, so the columns go by their numbers."
                self.notes.add("header", message)

    def hints(self, names: list[str], rows: list[list[str]]) -> dict[str, Any]:
        lost = [i for i in range(len(names)) if all(row[i] == _OUTSIDE for row in rows)]
        return {"left_out": dict.fromkeys(lost, "outside the mesh")}

    def comment(self, line: str, number: int, names: list[str], rows: int) -> None:
        """A header that is repeated exactly does not come here."""
        if _PROBE.match(line) or _TIME.match(line):
            raise self.notes.columns_change(line, number)


def _is_row(line: str) -> bool:
    return bool(line.strip()) and not is_comment(line)


def _names(above: list[str], sizes: list[int]) -> list[str] | None:
    """A name for each component, where the values of a row have so many components each."""
    if _has_probes(above):
        listed = [match[1].split() for line in above if (match := _PROBE_NUMBERS.fullmatch(line))]
        # Probes outside the mesh may be left out, so their numbers come from the header.
        numbers = listed[-1] if listed else map(str, range(len(sizes) - 1))
        choices = [["Time", *(f"probe_{number}" for number in numbers)]]
    else:
        header = next((line for line in reversed(above) if _TIME.match(line)), "")
        labels = _LABEL.findall(header[1:])
        choices = [[part for label in labels for part in _parts(label)], labels]
    for labels in choices:
        if len(labels) == sum(sizes):
            return labels
        if len(labels) == len(sizes):
            return [name for each in map(_components, labels, sizes) for name in each]
    return None


def _parts(label: str) -> list[str]:
    """The names in a list of them. Parentheses round one word belong to a name.

    >>> _parts("forces(pressure viscous)"), _parts("(total_x total_y)"), _parts("max(U)")
    (['forces_pressure', 'forces_viscous'], ['total_x', 'total_y'], ['max(U)'])
    """
    match = _LIST.fullmatch(label)
    if not match or len(words := match[2].replace(",", " ").split()) < 2:
        return [label]
    return [f"{match[1]}_{word}" if match[1] else word for word in words]


def _components(label: str, size: int) -> list[str]:
    parts = _COMPONENTS.get(size, map(str, range(size)))
    return [label] if size == 1 else [f"{label}_{part}" for part in parts]


def _has_probes(above: list[str]) -> bool:
    return any(map(_PROBE.match, above)) or bool(_OLD_PROBES.search("\n".join(above)))


def recognises(source: Input) -> bool:
    head = [line.lstrip() for line in source.head()]
    start = next((i for i, line in enumerate(head) if _is_row(line)), len(head))
    above, row = head[:start], "".join(head[start : start + 1])
    has_time = any(map(_TIME.match, above)) or _STARTS_WITH_VECTOR.match(row)
    return _has_probes(above) or bool(has_time and _VECTOR.search(row))
