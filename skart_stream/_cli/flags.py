"""Flags that several commands share, and the readers of their values."""

from __future__ import annotations

import argparse
from collections.abc import Callable, Collection
from typing import Any, TypeVar

import attrs

from skart_stream._base.errors import InvalidArgumentError
from skart_stream._base.goal import Goal
from skart_stream._base.inputs import arguments
from skart_stream._base.results.verdicts import low_confidence
from skart_stream._cli import terminal
from skart_stream._storage.checkpoint import is_count
from skart_stream.readers._formats import NAMES as FORMATS

_T = TypeVar("_T")

GOAL = tuple(attrs.fields_dict(Goal))
# The flags that go to the reader, each with the shape that it has in a checkpoint.
READING = {
    "columns": [str],
    "where": [(str, str)],
    "time_column": str,
    **dict.fromkeys(["skip_missing", "skip_damaged", "drop_superseded", "join_blocks"], bool),
    **dict.fromkeys(["format", "delimiter", "decimal", "encoding"], str),
    **dict.fromkeys(["skip_lines", "block"], is_count),
    "series_in": str,
}


@attrs.frozen
class Section:
    """Declares flags in a parser, or in a group of its flags. ``"-c/--column"`` has two names."""

    parser: Any

    def value(self, name: str, metavar: str, convert: Any, text: str, **more: Any) -> None:
        self.parser.add_argument(*name.split("/"), metavar=metavar, type=convert, help=text, **more)

    def values(self, name: str, metavar: str, convert: Any, text: str, **more: Any) -> None:
        self.value(name, metavar, convert, f"{text}; repeat for more", action="append", **more)

    def choice(self, name: str, names: Collection[str], text: str, convert: Any = str) -> None:
        self.value(name, "NAME", convert, f"{text}; one of {', '.join(names)}", choices=names)

    def switch(self, name: str, text: str) -> None:
        self.parser.add_argument(*name.split("/"), action="store_true", help=text)

    def group(self, title: str) -> Section:
        return Section(self.parser.add_argument_group(title))

    def exclusive(self) -> Section:
        return Section(self.parser.add_mutually_exclusive_group())


def _number(check: Callable[[str, object], _T], percent: bool = False) -> Callable[[str], _T]:
    def convert(text: str) -> _T:
        try:
            # Shifting the point gives exactly the float that 0.075 would, where dividing may not.
            value = float(f"{text[:-1]}e-2" if percent and text.endswith("%") else text)
        except ValueError:
            raise argparse.ArgumentTypeError(f"{text!r} is not a number") from None
        try:
            return check("it", value)
        except InvalidArgumentError as error:
            raise argparse.ArgumentTypeError(str(error)) from None

    return convert


fraction = _number(arguments.fraction, percent=True)
positive = _number(arguments.positive)
count = _number(arguments.count)
number = _number(arguments.finite, percent=True)


def _level(text: str) -> float:
    level = fraction(text)
    if doubt := low_confidence(level, "--confidence-level"):
        terminal.say(f"warning: {doubt.message}")
    return level


def _condition(text: str) -> list[str]:
    name, found, value = text.partition("=")
    if not found or not name.strip():
        raise argparse.ArgumentTypeError(f"expected NAME=VALUE, not {text!r}")
    return [name, value]


def given(options: argparse.Namespace, names: tuple[str, ...]) -> dict[str, Any]:
    """Those of the named options that the user set."""
    found = {name: getattr(options, name, None) for name in names}
    return {name: x for name, x in found.items() if x is not None and x is not False}


def add_level(add: Section, default: float | None = 0.95) -> None:
    text = "the confidence level, such as 0.9 or 90%% (default: 0.95)"
    add.value("--confidence-level/--confidence", "P", _level, text, default=default)


def add_precision(add: Section, default: float | None = None) -> None:
    text = "stop when the interval is within this share of the estimate: 0.05 or 5%%"
    add.value("-r/--relative-precision", "R", fraction, text, default=default)


def add_gate(add: Section, convert: Callable[[str], Any] = number) -> None:
    """``--below`` and ``--above``, which set ``threshold``, and ``claim`` to their own name."""
    either = add.exclusive()
    for side in "below", "above":
        text = f"exit with 0 if the result is {side} X, 1 if it is not, and 3 if that is unsure"
        either.value(f"--{side}", "X", convert, text, action=_Claim, dest="threshold", const=side)


class _Claim(argparse.Action):
    def __call__(self, _: Any, options: Any, value: Any, flag: str | None = None) -> None:
        options.threshold, options.claim = value, self.const


def add_input(command: Section, several_files: bool = False, several_blocks: bool = False) -> None:
    name, nargs = ("files", "+") if several_files else ("file", None)
    command.value(name, "FILE", str, "a data file or log; - for stdin", nargs=nargs)

    add = command.group("what to analyse")
    text = "a name, or a number from 1 (default: all numeric but step or time)"
    add.values("-c/--column", "NAME", str, text, dest="columns")
    add.values("--where", "NAME=VALUE", _condition, "only rows with this value in this column")
    add.value("--discard", "N", count, "drop the first N observations")
    if several_files:  # Only finished runs have an end.
        add.value("--discard-end", "N", count, "drop the last N, such as a ramp-down")
    add.value("--time-column", "NAME", str, "weight by time: each value holds until the next row")
    text = "average over intervals this long; a quantile or formula uses the level at each end"
    add.value("--interval", "T", positive, f"with --time-column, {text}")
    add.switch("--skip-missing", "leave out missing or non-finite values and short rows")
    add.switch("--skip-damaged", "leave out and count lines that were cut or run together")
    add.switch("--drop-superseded", "if a restart wrote some steps again, count them once")

    add = command.group("file format, where it cannot be detected")
    add.choice("--format", FORMATS, "the kind of file")
    add.value("--delimiter", "D", str, "comma, semicolon, tab, space or any one mark")
    add.value("--decimal", "MARK", str, "the decimal mark: . or ,", choices=[".", ","])
    add.value("--encoding", "NAME", str, "the text encoding, such as cp1251 or shift_jis")
    add.value("--skip-lines", "N", count, "ignore the first N lines")
    text = "which run, set, chain or sheet of the file to read, counting from 1"
    if several_blocks:
        add.values("--block", "N", count, text, dest="blocks")
    else:
        add.value("--block", "N", count, text)
    add.switch("--join-blocks", "read blocks that continue one another as one run")
    text = "where a 2-D array has its series (default: time runs along the longer axis)"
    add.choice("--series-in", ["rows", "columns"], text)
