"""NAMD's log: ``ENERGY:`` lines under the names of an ``ETITLE:`` line, among other text."""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator
from typing import Any, ClassVar

from skart_stream._storage.checkpoint import is_count
from skart_stream.readers._io.input import any_line
from skart_stream.readers._notes import shown
from skart_stream.readers._tables.records.scanner import Record, Scanner, named

_MINIMIZING = "TCL: Minimizing for", "MINIMIZER ", "LINE MINIMIZER "
_ZERO = re.compile(r"-?0\.0*")
# The names come with every tenth row, so a run that is restarted may begin without them.
_MOST_UNNAMED = 100

recognises = any_line(re.compile(r"ETITLE: +TS |Info: NAMD \S+ for "))


class Namd(Scanner):
    """The label that begins a line is column 1, so that the numbers are those that awk uses."""

    start: ClassVar[dict[str, Any]] = {
        "names": [],
        "unnamed": [],
        "minimizing": False,
        "new_run": False,
        "step": "",
    }
    shapes: ClassVar = {"names": [str], "unnamed": [(is_count, str)]}
    counter = "TS"
    nothing = "The log has no ENERGY lines of dynamics under an ETITLE line."

    def scan(self, line: str, number: int) -> Iterable[Record]:
        state = self.state
        if line.startswith("ENERGY:"):
            if state["names"]:
                return self._row(line, number)
            if len(state["unnamed"]) >= _MOST_UNNAMED:
                raise self.notes.error("No ETITLE line names the values on these lines.", number)
            state["unnamed"].append([number, line])
        elif line.startswith("ETITLE:") and (words := line.split()) != state["names"]:
            self.check_width(len(words), number)
            state["names"] = list(named([(word, None) for word in words]))
            waiting, state["unnamed"] = state["unnamed"], []
            return (record for earlier, row in waiting for record in self._row(row, earlier))
        elif line.startswith(_MINIMIZING):
            state["minimizing"] = True
        elif line.startswith("TCL: Running for"):
            state["minimizing"], state["new_run"] = False, True
        return ()

    def _row(self, line: str, number: int) -> Iterator[Record]:
        state, words = self.state, line.split()
        if len(words) != len(state["names"]):
            counts = f"{len(state['names']) - 1:,} values and found {len(words) - 1:,}"
            self.damaged(f"Expected {counts}, in {shown(line)}.", number)
            return
        fields = dict(zip(state["names"], words, strict=True))
        # Nothing moves in a minimisation, which the configuration may ask for without a command.
        still = all(_ZERO.fullmatch(fields.get(name, "")) for name in ("KINETIC", "TEMP"))
        if state["minimizing"] or still:
            self.notes.add("block", "Left out a step of minimisation.", number, about="minimize")
            return
        step, before, new_run = fields.get("TS", ""), state["step"], state["new_run"]
        state["step"], state["new_run"] = step, False
        if new_run and before:
            message = (
                "Another run command begins, and its steps were read as part of the same series. "
                "Check that the conditions stayed the same."
            )
            self.notes.add("runs", message, number)
        if new_run and step and step == before:
            message = "Left out the first step of a run, which repeats the last step before it."
            self.notes.add("block", message, number, about="repeat")
        else:
            yield number, fields
