"""Picks one block of thermodynamic output from among the other text of a LAMMPS log."""

from __future__ import annotations

import re
from collections.abc import Iterable

import attrs

from skart_stream.readers._source import Block

_BEFORE = "Per MPI rank memory", "Memory usage per processor"
_AFTER = "Loop time of", "LAMMPS (", "Total wall time"
_HEADER = re.compile(r"\s*Step(?:\s+[A-Za-z]\S*)+\s*")


def is_log(lines: Iterable[str]) -> bool:
    return any(line.startswith(_BEFORE + _AFTER) for line in lines)


@attrs.define
class Scanner:
    """Counts the blocks as lines go by, and keeps those of block ``chosen``."""

    chosen: int
    count: int = 0
    inside: bool = False
    expecting: bool = False

    def filtered(self, block: Block) -> Block:
        """The block with every other line blank, so that line numbers stay true."""
        return attrs.evolve(
            block, lines=[line if self._keeps(line) else "" for line in block.lines]
        )

    def _keeps(self, line: str) -> bool:
        if line[:1] == " " and self.inside and "Step" not in line:
            pass
        elif line.startswith(_BEFORE + _AFTER):
            self.inside, self.expecting = False, line.startswith(_BEFORE)
        elif _HEADER.fullmatch(line) or (self.expecting and _is_names(line)):
            self.count += 1
            self.inside, self.expecting = True, False
        return self.inside and self.count == self.chosen


def _is_names(line: str) -> bool:
    return line.lstrip()[:1].isalpha() and "=" not in line and ":" not in line
