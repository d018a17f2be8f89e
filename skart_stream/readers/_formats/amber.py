"""AMBER's mdout: each step is several lines of ``name = value``, from ``NSTEP`` to a rule."""

from __future__ import annotations

import re
from collections.abc import Collection, Iterable
from typing import Any, ClassVar

from skart_stream._base.wording import Message
from skart_stream.readers._io.input import Input
from skart_stream.readers._notes import LONGEST_NAME, shown
from skart_stream.readers._tables.records.scanner import Fields, Record, Scanner, named
from skart_stream.readers._tables.text.fields import spaced_pairs

_BANNER = re.compile(r"\s*Amber +\d+ +(?:PMEMD|SANDER)\b", re.IGNORECASE)
_STEP = re.compile(r"\s*NSTEP *= *[\d*]+ +TIME\(PS\) *=")
_REGION = re.compile(r"\| *TI region +(\d{1,9})\s*")
# Each of these heads a record that looks like a step, at the end and every ntave steps.
_SUMMARIES = "A V E R A G E S", "R M S  F L U C T U A T I O N S", "DV/DL, AVERAGES OVER"
_ENDS = "---", "===", *_SUMMARIES


def recognises(source: Input) -> bool:
    head = source.head()
    if any(_BANNER.match(line) for line in head[:20]):
        return True
    # The NSTEP lines alone, as grep leaves them, make a plain table.
    return any(map(_STEP.match, head)) and any(x.lstrip().startswith("Etot ") for x in head)


class Amber(Scanner):
    start: ClassVar[dict[str, Any]] = {
        "pairs": [],  # Of the step that is being read.
        "line": 0,  # Where it began, or 0 between steps.
        "width": 0,  # The number of values in the step before.
        "summary": False,
        "region": "",
    }
    shapes: ClassVar = {"pairs": [(str, str)]}
    nothing = "There are no steps of dynamics. Minimisation steps have no steady state to estimate."

    def scan(self, line: str, number: int) -> Iterable[Record]:
        state, text = self.state, line.strip()
        begins, region = text.startswith("NSTEP") and "=" in text, _REGION.fullmatch(text)
        done = self._closed() if begins or region or text.startswith(_ENDS) else []
        if text.startswith(_SUMMARIES):
            state["summary"] = True
        elif region:
            state["region"] = region[1]
        elif begins and state["summary"]:
            message = "Left out a record of averages or fluctuations, which is not a step."
            self.notes.add("block", message, number, about="summary")
            state["summary"] = False
        elif begins or (state["line"] and "=" in text and not text.startswith("|")):
            state["line"] = state["line"] or number
            self._add(text, number)
        return done

    def is_whole(self, line: str, number: int) -> bool:
        return line.lstrip().startswith("---") or not (self.state["line"] or "NSTEP" in line)

    def finish(self) -> Iterable[Record]:
        if self.state["line"] and len(self.state["pairs"]) < self.state["width"]:
            self.notes.add("cut_short", "Left out the unfinished last step.", self.state["line"])
            return ()
        return self._closed()

    def left_out(self, name: str) -> str | None:
        return "printed only while a restraint acts" if name.startswith("EAMBER") else None

    def usual_where(self, names: Collection[str]) -> Fields:
        if "region" not in names:
            return {}
        message = Message(
            "Each step is printed for each region of thermodynamic integration, and only region 1 "
            "was read. For region 2, give {term.where:region=2}."
        )
        self.notes.add("block", message, count=0, about="region")
        return {"region": "1"}

    def _add(self, text: str, number: int) -> None:
        pairs = self.state["pairs"]
        for name, value in spaced_pairs(text):
            if not name or len(name) > LONGEST_NAME or (pairs and name.endswith("NSTEP")):
                self.damaged(f"The step has a garbled line, {shown(text)}.", number)
                self.state["pairs"], self.state["line"] = [], 0
                return
            pairs.append([name, value])
        self.check_width(len(pairs), number)

    def _closed(self) -> list[Record]:
        state = self.state
        if not state["line"]:
            return []
        fields, line = named(state["pairs"]), state["line"]
        state.update(pairs=[], line=0, width=len(fields))
        if state["region"]:
            fields["region"] = state["region"]
        return [(line, fields)]
