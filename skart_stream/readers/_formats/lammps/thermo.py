"""Finds the blocks of thermodynamic output in a LAMMPS log, and gives their rows in one form.

Every ``run`` and ``minimize`` writes a block, in columns or in the ``multi`` or ``yaml`` style.
Whether it was a minimisation is said before it only if the input is echoed, or on the screen.
Otherwise that comes out after the block has ended.
"""

from __future__ import annotations

import copy
import itertools
import operator
import re

import attrs

from skart_stream._base.wording import Message
from skart_stream.readers._io.input import Block
from skart_stream.readers._notes import MOST_COLUMNS, Notes
from skart_stream.readers._tables.text.fields import is_comment, spaced_pairs
from skart_stream.readers._tables.text.quirks import LinePicker
from skart_stream.readers._values import numbers as _numbers

BEFORE = "Per MPI rank memory", "Memory usage per processor"
AFTER = "Loop time of", "LAMMPS ("
RECORD = re.compile(r"-{4,} Step\s+(\d{1,18}) -{4,} CPU")  # It begins a row of the multi style.
YAML_MARKS = "---", "data:", "..."
_MARKS = *BEFORE, *AFTER, "Total wall time"
_HEADER = re.compile(r"\s*Step(?:\s+[A-Za-z]\S*)+\s*")
_MINIMIZE = re.compile(r"\s*minimize(?:/kk)?\s|Setting up (?:\S+ style )?minimization")
_RUN = re.compile(r"\s*(?:run|rerun)\s+[\d$]|Setting up (?:\S+ )?run")
_FIX_PRINT = re.compile(r"""\s*fix\s+(\S+)\s+\S+\s+print\s+\S+\s+(["'])(.*?)\2(.*)""")
_VARIABLE = re.compile(r"\$(?:\{\w+\}|\([^$]*\)|\w)")
_CONSTRAINTS = re.compile(r"(?:SHAKE|RATTLE) stats .{0,80} on step (\d{1,18})")
_CONSTRAINT = re.compile(r"\s+([1-9]\d{0,2})(?:\s+\S+){2,3}\s*")
_COLUMN_NAME = re.compile(r"""\bcolname\s+\S+\s+(["'])(.+?)\1""")
# Each name is centred in 11 or 14 places, so only long names can be a single space apart.
_GAP = re.compile(r" {2,}|(?<=\S{10}) (?=\S{10})")
_PAIRS_IN_A_LINE, _NAME_WIDTH = 3, 8  # In the multi style.
_MOST_NAMES = 100
_IN_NUMBERS = " \t0123456789.+-eE"
_NO_NUMBERS = str.maketrans("", "", _IN_NUMBERS)
_ITEM = re.compile(r"""'[^']*+'|"[^"]*+"|[^\s,[\]]+""")
_SEPARATOR = re.compile("[,;|]")  # A format may put one after any number.


@attrs.define
class Thermo:
    """One block, as far as it has been read. Steps are kept as they were written."""

    number: int = 0
    style: str = "columns"
    header: str = ""
    phrases: int = 0  # The parts of the header between wide gaps.
    names: list[str] = attrs.Factory(list)
    kind: str = ""  # "run" or "minimisation", once the log has said.
    rows: int = 0
    last_step: str = ""
    continues: bool = False  # It begins at the last step of the block before, with its columns.
    clock: int | None = None  # The column of steps, or failing that of times.
    counts_steps: bool = False
    margin: int = 0  # Where the first field ends, if spaces pad it to there.
    separators: list[str] = attrs.Factory(list)  # Those of the first row.

    def __deepcopy__(self, memo: object) -> Thermo:
        """A scanner is copied for each piece of input. The names may be many, and never change."""
        return copy.copy(self)

    @property
    def is_run(self) -> bool:
        """Several rows of dynamics, which "run 0" and a crash do not write."""
        return self.rows > 1 and self.kind != "minimisation"

    def name_columns(self, names: list[str]) -> None:
        folded = [name.casefold().replace(" ", "") for name in names]
        clock = next((each for each in ("step", "timestep", "time") if each in folded), None)
        self.names, self.counts_steps = names, clock in ("step", "timestep")
        self.clock = folded.index(clock) if clock else None

    def fit_names(self, width: int) -> None:
        """If the first row has fewer fields than the header has words, some names have spaces."""
        if 1 < self.phrases <= width < len(self.names):
            names = _GAP.split(self.header)
            if len(names) < width:  # Long names have run together. The rest go by their numbers.
                names = list(itertools.takewhile(lambda name: " " not in name, names))
            self.name_columns(names + [""] * (width - len(names)))


@attrs.define
class ThermoLines(LinePicker):
    """Counts the blocks as lines go by, and keeps the rows of block ``chosen``.

    With ``join``, it also keeps those of the blocks that continue it, short of block ``stop``.
    """

    chosen: int = 0
    join: bool = False
    stop: int | None = None
    kept: Thermo | None = None  # The last block whose rows were kept.
    latest: Thermo = attrs.Factory(Thermo)
    previous: Thermo = attrs.Factory(Thermo)
    closed: list[Thermo] = attrs.Factory(list)  # Those that the last lines left behind for good.
    last_closed_run: int = 0
    inside: bool = False
    expecting: bool = False  # A header comes next.
    announced: str = ""  # The kind of the next block.
    maybe_header: str = ""  # It is one if a row comes next.
    given_names: tuple[str, ...] = ()  # The latest that the input, if it is echoed, gave in quotes.
    constraints_step: int = 0  # Set while SHAKE's statistics, which look like rows, go by.
    record: list[str] = attrs.Factory(list)  # The values so far of a row in the multi style,
    record_names: list[str] = attrs.Factory(list)  # and their names.
    printer: str = ""  # A "fix print" that writes nothing but numbers to the log,
    printed_width: int = 0  # and how many.

    @property
    def ended(self) -> bool:
        return not self.join and self.count > self.chosen

    @property
    def count(self) -> int:
        return self.latest.number

    @property
    def last_run(self) -> int:
        return self.count if self.latest.is_run else self.last_closed_run

    def rewritten(self, block: Block, notes: Notes) -> Block:
        self.closed, lines = [], block.lines
        if block.unterminated and not lines[-1].startswith(_MARKS):
            # The parser leaves it out, and says so.
            return block if self.inside and self.kept is self.latest else block.blanked()
        if self._is_all_rows(lines):
            self.latest.rows += len(lines)
            if self.latest.clock is not None:
                self.latest.last_step = lines[-1].split()[self.latest.clock]
            return block if self.kept is self.latest else block.blanked()
        return super().rewritten(block, notes)

    def _is_all_rows(self, lines: list[str]) -> bool:
        """Whether the lines are so regular that they need not be looked at one by one."""
        thermo, width = self.latest, len(self.latest.names)
        if not (self.inside and thermo.style == "columns" and thermo.rows > 1 and lines):
            return False
        text, unusual = " ".join(lines), self.constraints_step or thermo.separators
        if unusual or len(lines[-1].split()) != width or text.translate(_NO_NUMBERS):
            return False
        if thermo.margin:  # Padded rows all have one length.
            aligned = _margin(lines[0]) == _margin(lines[-1]) == thermo.margin
            return aligned and len(set(map(len, lines))) == 1
        fields = text.split()
        if not thermo.counts_steps or len(fields) != width * len(lines):
            return False
        try:
            steps = list(map(int, [thermo.last_step, *fields[thermo.clock :: width]]))
        except ValueError:
            return False
        return all(map(operator.lt, steps, steps[1:]))

    def plain(self, line: str, number: int, notes: Notes) -> str:
        """The row that this line is, or completes, if it is to be kept."""
        if line.startswith(_MARKS):
            self.inside, self.expecting = False, line.startswith(BEFORE)
            return self._end_record(number, notes) if self.record else ""
        if not (self.inside or self._begins(line)):
            return ""
        if self.constraints_step:
            match = _CONSTRAINT.fullmatch(line)
            if match and int(match[1]) < self.constraints_step:  # It is a bond type, and no step.
                return ""
            self.constraints_step = 0
        styles = {"columns": self._columns, "multi": self._multi, "yaml": self._yaml}
        if (row := styles[self.latest.style](line, number, notes)) is None:
            if match := _CONSTRAINTS.match(line):
                self.constraints_step = int(match[1])
            if self.kept is self.latest and line.strip() and not is_comment(line):
                notes.note_text_line(line, number)
        return row or ""

    def _begins(self, line: str) -> bool:
        """Take a line between blocks, and say whether it is the first of a block's rows."""
        fields, maybe_header, self.maybe_header = line.split(), self.maybe_header, ""
        if RECORD.match(line):
            self._open("multi", "")
            return True
        row = cells(line)
        if maybe_header and len(row) == len(self._names(maybe_header)) and _are_numbers(line, row):
            self._open("columns", maybe_header)
            return True
        if keywords(line):
            self._open("yaml", line)
        elif fields[:1] == ["thermo_modify"]:
            names = [name.strip() for _, name in _COLUMN_NAME.findall(line) if name.strip()]
            self.given_names = (*self.given_names, *names)[-_MOST_NAMES:]
        elif line.startswith("Minimization stats"):
            self.latest.kind = "minimisation"
        elif _MINIMIZE.match(line):
            self.announced = "minimisation"
        elif _RUN.match(line):
            self.announced = "run"
        elif match := _FIX_PRINT.match(line):
            text = _VARIABLE.sub("0", match[3])
            if _are_numbers(text, text.split()) and "screen no" not in " ".join(match[4].split()):
                self.printer, self.printed_width = match[1], len(text.split())
        elif fields[:2] == ["unfix", self.printer]:
            self.printer, self.printed_width = "", 0
        elif _HEADER.fullmatch(line) or (self.expecting and fields[:1] == ["Step"]):
            self._open("columns", line)
        elif line.lstrip()[:1].isalpha() and "=" not in line and ":" not in line:
            # With "pre no", nothing comes before the header.
            if self.expecting or line.strip() == self.latest.header:
                self._open("columns", line)
            elif self.announced and not any(map(_numbers.is_number, fields)):
                self.maybe_header = line
        return False

    def _names(self, header: str) -> list[str]:
        given = map(re.escape, sorted(self.given_names, key=len, reverse=True))
        name = "|".join([*given, r"\S+"])
        return keywords(header) or re.findall(rf"(?:{name})(?!\S)", header)

    def _open(self, style: str, header: str) -> None:
        self.previous = before = self.latest
        if before.number:
            self.closed.append(before)
            self.last_closed_run = self.last_run
        text = header.strip()
        phrases = len(_GAP.split(text))
        self.latest = Thermo(self.count + 1, style, text, phrases, kind=self.announced)
        self.latest.name_columns(self._names(header))
        self.inside, self.expecting, self.announced, self.constraints_step = True, False, "", 0
        if self.latest.number == self.chosen:
            self.kept = self.latest

    def _columns(self, line: str, number: int, notes: Notes) -> str | None:
        """Each style gives None for a line that is no part of a row."""
        thermo, fields, separators = self.latest, line.split(), []
        if line.strip(_IN_NUMBERS):
            fields, separators = cells(line), _SEPARATOR.findall(line)
            if not _are_numbers(line, fields):
                return "" if line.strip() == thermo.header else None
        if not thermo.rows:
            thermo.fit_names(len(fields))
            thermo.separators = separators
            thermo.margin = _margin(line) if line.startswith("  ") else 0
        if len(fields) != len(thermo.names) or separators != thermo.separators:
            return None
        if line[0] != " " and len(fields[0]) < thermo.margin:
            return None  # Only "fix print" would leave out the padding.
        if thermo.counts_steps and thermo.clock is not None:
            step, last = _step(fields[thermo.clock]), _step(thermo.last_step)
            if step is None and last is not None:
                return None
            if step is not None and last is not None and step <= last:
                self._doubt(f"Step {step} follows step {last} within one run", number, notes)
        if thermo.rows == 1 and not thermo.margin and self.printed_width == len(fields):
            self._doubt("A fix prints as many numbers as a row has", number, notes)
        return self._counted(fields)

    def _doubt(self, cause: str, number: int, notes: Notes) -> None:
        if self.kept is self.latest:
            template = (
                "{cause}, so lines from fix print may have been read as thermo rows. Give that fix "
                "a separate file, and the option 'screen no'."
            )
            notes.add("mixed", Message(template, cause=cause), number, about="fix print")

    def _yaml(self, line: str, number: int, notes: Notes) -> str | None:
        fields = yaml_row(line)
        if fields and len(fields) == len(self.latest.names):
            return self._counted(fields)
        return "" if line.strip() in YAML_MARKS else None

    def _multi(self, line: str, number: int, notes: Notes) -> str | None:
        """The first row shows which names there are, so it may end only at the next line."""
        if match := RECORD.match(line):
            row = self._end_record(number, notes) if self.record else ""
            self.record, self.record_names = [match[1]], ["Step"]
            return row
        pairs = spaced_pairs(line) if self.record else []
        is_pairs = pairs and all(map(all, pairs)) and line.rstrip().endswith(pairs[-1][1])
        # A printed "T = 300" that follows the first row lacks the padding of a name or a value.
        may_be_printed = len(self.record) > 1 and not self.latest.names
        is_prose = "=  " not in line and any(" " in name for name, _ in pairs)
        if not is_pairs or (may_be_printed and (is_prose or line.find("=") <= _NAME_WIDTH)):
            return None
        self.record += [value.rstrip(",;|") for _, value in pairs]
        self.record_names += [name for name, _ in pairs]
        notes.check_limit("row", len(self.record), MOST_COLUMNS, "columns", number)
        width = len(self.latest.names)
        is_whole = len(self.record) >= width if width else len(pairs) < _PAIRS_IN_A_LINE
        return self._end_record(number, notes) if is_whole else ""

    def _end_record(self, number: int, notes: Notes) -> str:
        fields, self.record = self.record, []
        if not self.latest.names and len(fields) > 1:
            self.latest.name_columns(self.record_names)
        if self.record_names == self.latest.names:
            return self._counted(fields)
        if self.kept is self.latest:
            message = f"Left out step {fields[0]}, whose names are not those of the first step."
            notes.add("short_row", message, number)
        return ""

    def _counted(self, fields: list[str]) -> str:
        """Take a row of the latest block, and give it as a line if it is to be kept."""
        thermo, before = self.latest, self.previous
        thermo.rows += 1
        thermo.last_step = "" if thermo.clock is None else fields[thermo.clock]
        if thermo.rows == 1:
            thermo.continues = (
                thermo.last_step == before.last_step != ""
                and thermo.names == before.names
                and "minimisation" not in (thermo.kind, before.kind)
            )
            if self.join and thermo.continues and self.kept is before:
                self.kept = before if thermo.number == self.stop else thermo
                return ""  # The block before gave this step.
        return " ".join(fields) if self.kept is thermo else ""


def _margin(line: str) -> int:
    text = line.lstrip()
    return len(line) - len(text) + len(text.partition(" ")[0])


def _step(field: str) -> int | None:
    return int(field) if field.isdecimal() and len(field) < 20 else None


def _are_numbers(line: str, fields: list[str]) -> bool:
    return not line.strip(_IN_NUMBERS) or not any(map(_numbers.is_text, fields))


def cells(line: str) -> list[str]:
    return _SEPARATOR.sub(" ", line).split()


def keywords(line: str) -> list[str]:
    """The names of the columns, if this line of YAML gives them."""
    found = _ITEM.findall(line) if line.startswith("keywords: [") else []
    return [name.strip("'\"") for name in found[1:]]


def yaml_row(line: str) -> list[str]:
    """The fields, if this line of YAML is a row."""
    text = line.strip()
    return cells(text[3:-1]) if text.startswith("- [") and text.endswith("]") else []
