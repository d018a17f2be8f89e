"""Flags that several commands share, and the readers of their values."""

from __future__ import annotations

import argparse
from collections.abc import Callable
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
    return {name: value for name in names if (value := getattr(options, name, None)) is not None}


def add_level(parser: argparse.ArgumentParser, default: float | None = 0.95) -> None:
    parser.add_argument(
        "--confidence-level",
        "--confidence",
        type=_level,
        default=default,
        metavar="P",
        help="the confidence level, such as 0.9 or 90%% (default: 0.95)",
    )


def add_precision(parser: argparse.ArgumentParser, default: float | None = None) -> None:
    parser.add_argument(
        "-r",
        "--relative-precision",
        type=fraction,
        default=default,
        metavar="R",
        help="stop when the interval is within this share of the estimate: 0.05 or 5%%",
    )


def add_gate(parser: argparse.ArgumentParser, convert: Callable[[str], Any] = number) -> None:
    """``--below`` and ``--above``, which set ``threshold``, and ``claim`` to their own name."""
    either = parser.add_mutually_exclusive_group()
    for side in "below", "above":
        either.add_argument(
            f"--{side}",
            action=_Claim,
            dest="threshold",
            const=side,
            type=convert,
            metavar="X",
            help=f"exit with 0 if the result is {side} X, 1 if it is not, and 3 if that is unsure",
        )


class _Claim(argparse.Action):
    def __call__(self, _: Any, options: Any, value: Any, flag: str | None = None) -> None:
        options.threshold, options.claim = value, self.const


def add_quantile(parser: Any, purpose: str) -> None:
    parser.add_argument("--quantile", action="append", type=fraction, metavar="P", help=purpose)


def add_formula(parser: Any, purpose: str) -> None:
    parser.add_argument("--formula", action="append", metavar="TEXT", help=purpose)


def add_input(parser: Any, several_files: bool = False, several_blocks: bool = False) -> None:
    name, nargs = ("files", "+") if several_files else ("file", None)
    parser.add_argument(name, nargs=nargs, metavar="FILE", help="a data file or log; - for stdin")
    add = parser.add_argument_group("what to analyse").add_argument
    add(
        "-c",
        "--column",
        action="append",
        dest="columns",
        metavar="NAME",
        help="a name, or a number from 1; repeat for more (default: all numeric but step or time)",
    )
    add(
        "--where",
        action="append",
        type=_condition,
        metavar="NAME=VALUE",
        help="only rows with this value; repeat for more columns",
    )
    add("--discard", type=count, metavar="N", help="drop the first N observations")
    if several_files:  # Only finished runs have an end.
        add("--discard-end", type=count, metavar="N", help="drop the last N, such as a ramp-down")
    add("--time-column", metavar="NAME", help="weight by time: each value holds until the next row")
    add(
        "--interval",
        type=positive,
        metavar="T",
        help="with --time-column, average over intervals this long; a quantile or formula uses the "
        "level at the end of each",
    )
    switch: dict[str, Any] = {"action": "store_true", "default": None}
    add("--skip-missing", **switch, help="leave out missing or non-finite values and short rows")
    add("--skip-damaged", **switch, help="leave out and count lines that were cut or run together")
    add("--drop-superseded", **switch, help="if a restart wrote some steps again, count them once")

    add = parser.add_argument_group("file format, where it cannot be detected").add_argument
    add("--format", choices=FORMATS, metavar="NAME", help=f"one of {', '.join(FORMATS)}")
    add("--delimiter", metavar="D", help="comma, semicolon, tab, space or any one mark")
    add("--decimal", choices=[".", ","], metavar="MARK", help="the decimal mark: . or ,")
    add("--encoding", metavar="NAME", help="the text encoding, such as cp1251 or shift_jis")
    add("--skip-lines", type=count, metavar="N", help="ignore the first N lines")
    repeated: dict[str, Any] = {"action": "append", "dest": "blocks"} if several_blocks else {}
    add(
        "--block",
        **repeated,
        type=count,
        metavar="N",
        help="which run, set, chain or sheet of the file to read, counting from 1",
    )
    add("--join-blocks", **switch, help="read blocks that continue one another as one run")
    add(
        "--series-in",
        choices=["rows", "columns"],
        help="where a 2-D array has its series (default: time runs along the longer axis)",
    )
