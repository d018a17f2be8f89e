"""GROMACS's ``.xvg`` files, whose names are in commands for the plotting program Grace.

A line with ``&`` ends a set of rows, and each set is a block.
"""

from __future__ import annotations

import re
from typing import Any

import attrs

from skart_stream.readers._io.input import any_line
from skart_stream.readers._tables.text.quirks import Sectioned, Sections

_LEGEND = re.compile(r'@\s*(?:s(\d{1,6})\s+legend|legend\s+string\s+(\d{1,6}))\s+"(.*)"')
_AXIS = re.compile(r'@\s*([xy])axis\s+label\s+"(.*)"')
_GRAPH = re.compile(r"@\s*with\s+g\d", re.IGNORECASE)
_TARGET = re.compile(r"@\s*target\s+(?:g\d+\.)?s(\d{1,6})", re.IGNORECASE)
_SIGN = re.compile(r'&$|@\s*(?:type\s+xy|title\s+")', re.IGNORECASE)

_ESCAPE = re.compile(r"\\(?:[A-Za-z]\{[^{}]{0,40}\}|[A-Za-z0-9+-])")
_SYMBOL = re.compile(r"\\[x8]([A-Za-z])(?=\\|$)")  # A letter in the font that has Greek.
_GREEK = {"a": "alpha", "b": "beta", "c": "chi", "d": "delta", "f": "phi", "l": "lambda"}
_GREEK |= {"m": "mu", "q": "theta", "r": "rho", "t": "tau", "w": "omega", "y": "psi"}

recognises = any_line(_LEGEND, _AXIS, _SIGN)


@attrs.define
class _Sets(Sections):
    """Also gathers the labels that are in force at the first row of the chosen set."""

    marks = ("&", "@")

    axes: dict[str, str] = attrs.Factory(dict)
    legends: dict[int, str] = attrs.Factory(dict)
    index: int = 0  # Of the set within its graph, as the legends count.

    def take(self, line: str) -> None:
        if line.lstrip().startswith("&"):
            self.index += self.begun and self.current < self.chosen
            self.divide()
        elif line.startswith("@") and (self.current, self.begun) <= (self.chosen, False):
            self._command(line)

    def _command(self, line: str) -> None:
        if match := _AXIS.match(line):
            self.axes[match[1]] = match[2]
        elif match := _LEGEND.match(line):
            index = int(match[1] or match[2])
            if index == 0 and self.index:  # Another file was appended.
                self.legends, self.index = {}, 0
            self.legends[index] = match[3]
        elif match := _TARGET.match(line):
            self.index = int(match[1])
        elif _GRAPH.match(line) and self.index:
            self.legends, self.index = {}, 0


class Gromacs(Sectioned):
    picker, noun = _Sets, "set"
    opening: _Sets

    def names(self, above: list[str], width: int) -> list[str] | None:
        axes, legends, index = self.opening.axes, self.opening.legends, self.opening.index
        if not axes and not legends:
            return None
        if width == 2:
            names = [legends.get(index, axes.get("y", ""))]
        elif index and len(legends) != width - 1:  # A legend for each set, which has error bars.
            names = [legends.get(index, ""), *[""] * (width - 2)]
        else:
            names = [legends.get(i, "") for i in range(width - 1)]
        return [axes.get("x", ""), *names][:width]

    def hints(self, names: list[str], rows: list[list[str]]) -> dict[str, Any]:
        return {"aliases": {i: _spellings(name) for i, name in enumerate(names) if "\\" in name}}

    def comment(self, line: str, number: int, names: list[str], rows: int) -> None:
        if match := _LEGEND.match(line):
            column = int(match[1] or match[2]) - self.opening.index + 1
            if 0 < column < len(names) and names[column] not in ("", match[3]):
                raise self.notes.columns_change(line, number)


def _spellings(name: str) -> list[str]:
    r"""A name without Grace's escape codes, as people would type it.

    >>> _spellings(r"Rg\sX\N")
    ['Rg X', 'RgX', 'Rg_X']
    """
    spelt = _SYMBOL.sub(lambda match: _GREEK.get(match[1].lower(), match[1]), name)
    return sorted(
        {
            " ".join(_ESCAPE.sub("", each.replace("\\s", joint).replace("\\S", power)).split())
            for each in (name, spelt)
            for joint in ("", "_", " ")
            for power in ("", "^")
        }
    )
