"""A LAMMPS log: chooses one block of thermodynamic output, or several that continue one another."""

from __future__ import annotations

import copy
import itertools
from collections.abc import Iterator
from typing import Any, ClassVar

import attrs

from skart_stream._base.wording import Message
from skart_stream._storage.checkpoint import Maybe, is_count
from skart_stream.readers._formats.lammps.thermo import AFTER, BEFORE, RECORD, Thermo, ThermoLines
from skart_stream.readers._io.input import Block, Input, any_line
from skart_stream.readers._notes import Notes
from skart_stream.readers._options import Resume
from skart_stream.readers._tables.text import quirks

_POSITION = {
    **{"chosen": is_count, "count": is_count, "inside": bool},
    # Earlier releases saved these too.
    **dict.fromkeys(["rows", "last_run", "constraints_step"], Maybe(is_count)),
    "expecting": Maybe(bool),
}
_NO_RUN = Message("The log has no run so far. To read a minimisation, give {term.block}.")

recognises = any_line(*BEFORE, *AFTER, RECORD)


def _stretches(source: Input, notes: Notes) -> list[list[Thermo]]:
    """The thermo blocks of a whole log. Those that continue one another are listed together."""
    scanner, found = ThermoLines(), []
    for block in source.blocks():
        scanner.rewritten(block, notes)
        found += [attrs.evolve(each, header="", names=[]) for each in scanner.closed]
    stretches: list[list[Thermo]] = []
    for thermo in [*found, scanner.latest]:
        if not thermo.continues or thermo.kind == "minimisation":
            stretches.append([])
        stretches[-1].append(thermo)
    return stretches


class LammpsLog(quirks.Quirks):
    amid_text = has_blocks = joins_blocks = True
    saved: ClassVar = {"lammps": _POSITION}
    scanner: ThermoLines

    def open(self, source: Input, position: Resume) -> None:
        """By default at the last run, which is usually the production run. On a pipe, the first."""
        options, saved = self.options, (position or {}).get("lammps")
        self._resumed = bool(saved)
        self._took_first = source.size is None and not options.block
        self.opening = ThermoLines(options.block or 0, options.join_blocks)
        if source.size is not None:
            self._choose(self.opening, source, saved)
        resumed = position and saved and self._caught_up(source, saved, position["mark"]["line"])
        self.sample(self._from_first_run(source.blocks()) if self._took_first else source.blocks())
        if self.opening.kept is None:
            raise self._no_block(self.opening.count, options.block)
        self.scanner, self.declared = resumed or self.scanner, self.opening.kept.names
        if options.growing and not options.block:
            # Reading may stop long before the end, where the number of blocks is known.
            template = (
                "Reading thermo block {block}. If that is not the production run, give "
                "{term.block}."
            )
            self.notes.add("block", Message(template, block=self.opening.chosen), count=0)

    def _choose(self, scanner: ThermoLines, source: Input, saved: Resume) -> None:
        options = self.options
        if saved:
            scanner.chosen = saved["chosen"]
            if options.growing and not options.join_blocks:
                return
        stretches = _stretches(source, self.notes)
        every, count = list(itertools.chain(*stretches)), stretches[-1][-1].number
        choices = stretches if options.join_blocks else [[thermo] for thermo in every]
        runs = [each[0].number for each in choices if any(thermo.is_run for thermo in each)]
        minimisations = [thermo.number for thermo in every if thermo.kind == "minimisation"]
        self.blocks = runs or minimisations
        if not count or scanner.chosen > count:
            raise self._no_block(count, scanner.chosen)
        if not scanner.chosen and options.growing and minimisations and not runs:
            raise self.not_yet(_NO_RUN)
        scanner.chosen = scanner.chosen or max(self.blocks, default=count)
        scanner.stop = next((n for n in minimisations if n > scanner.chosen), None)
        joinable = next(each for each in stretches if each[-1].number >= scanner.chosen)
        if not options.join_blocks and len(joinable) > 1:
            template = (
                "Thermo blocks {first} to {last} continue one another. If they are one run under "
                "the same conditions, {term.join_blocks} reads them as one."
            )
            message = Message(template, first=joinable[0].number, last=joinable[-1].number)
            self.notes.add("block", message, count=0, about="join")

    def _from_first_run(self, blocks: Iterator[Block]) -> Iterator[Block]:
        """Go through a pipe until a block is surely a run, and give the lines again from there."""
        # The lines since the latest block began, and with ``opening`` as it was before them.
        held: list[Block] = []
        scanner, size = copy.deepcopy(self.opening), 0
        for block in blocks:
            before = copy.deepcopy(scanner)
            scanner.rewritten(block, Notes(self.notes.name))
            held.append(block)
            size += sum(len(line) + 32 for line in block.lines)
            latest, is_long = scanner.latest, size > quirks.MOST_ABOVE
            is_sure = latest.kind == "run" or latest.rows >= quirks.ROWS or is_long
            runs = [each for each in (*scanner.closed, *[latest] * is_sure) if each.is_run]
            if runs:
                self.opening.chosen = runs[0].number
                return itertools.chain(held, blocks)
            if latest.number > before.count or is_long:
                held, self.opening, size = [block], before, 0
        latest = scanner.latest
        if latest.number and not latest.is_run:
            waits = self.options.growing and latest.kind == "minimisation"
            if waits or self.opening.count == latest.number:
                raise self.not_yet(_NO_RUN)
        self.opening.chosen = latest.number or 1
        return iter(held)

    def _caught_up(self, source: Input, saved: dict[str, Any], line: int) -> ThermoLines:
        """The scanner as it is at this line. The log is the record of all that it must know."""
        scanner: ThermoLines = copy.deepcopy(self.opening)
        for block in itertools.takewhile(lambda each: each.first < line, source.blocks()):
            scanner.rewritten(block.before(line), Notes(self.notes.name))
        count = scanner.count
        if saved["inside"] and saved["chosen"] == saved["count"] < count:
            # The position is from a release that missed some blocks, and so numbered them lower.
            self.opening.chosen = count
            return self._caught_up(source, {**saved, "count": count}, line)
        return scanner

    def _no_block(self, count: int, chosen: int | None) -> Exception:
        missing = f", so there is no block {chosen}" if chosen else ""
        return self.not_yet(f"The log has {count} thermo blocks{missing}.")

    def rewritten(self, block: Block) -> Block:
        block, scanner = super().rewritten(block), self.scanner
        kept = scanner.kept
        if kept and kept.kind == "minimisation" and self.options.block != kept.number:
            template = "Thermo block {block} is a minimisation, which has no steady state."
            self.notes.add("minimisation", Message(template, block=kept.number), count=0)
        if kept and scanner.last_run > kept.number and self._took_first:
            template = (
                "Thermo block {block} has ended, and a later run is not being read. Choose that "
                "run with {term.block}{or_join}."
            )
            may_join = scanner.latest.continues and not scanner.join
            or_join = Message(", or read both as one with {term.join_blocks}") if may_join else ""
            message = Message(template, block=kept.number, or_join=or_join)
            self.notes.add("later_run", message, count=0)
        return block

    def finish(self, rows: int) -> None:
        first, count = self.scanner.chosen, self.scanner.count
        last = self.scanner.kept.number if self.scanner.kept else first
        if self._resumed and self.scanner.last_run > last:  # Waiting for more would never end.
            template = (
                "Thermo block {block} has ended, and the log has gone on to block {count}. Start "
                "afresh, with a new checkpoint, or with {term.block} or {term.join_blocks}."
            )
            raise self.notes.error(Message(template, block=last, count=count))
        template = "Read thermo block {block} of {count}."
        if last > first:
            template = "Joined thermo blocks {block} to {last} of {count}."
        elif self.options.join_blocks:
            template += " Nothing was joined: no block begins at its last step with its columns."
        if count > last - first + 1:
            template += " Choose another with {term.block}."
        self.notes.add("block", Message(template, block=first, last=last, count=count), count=0)
