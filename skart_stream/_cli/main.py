"""Picks the command, and turns every way of ending into an exit code with no traceback.

Each command is a module with ``EXAMPLES``, ``configure`` and ``run``. Only the one that was asked
for is imported, since the commands bring in every file format, which is slow.
"""

from __future__ import annotations

import argparse
import glob
import importlib
import io
import os
import re
import signal
import sys
import warnings
from collections.abc import Collection, Sequence
from typing import Any, NoReturn

from skart_stream._base.display.formatting import did_you_mean, printable, wrapped
from skart_stream._base.errors import InvalidArgumentError, SkartError, SkartWarning
from skart_stream._cli import terminal
from skart_stream._version import __version__

_GOAL_FLAG = re.compile(r"-[ra]$|--\w+-(precision|observations)")
_COMMANDS = {
    "summary": "the steady-state mean of each column of finished output, short or long",
    "compare": "the change from an old run to a new one, or between two sets of runs",
    "estimate": "the steady-state mean of finished output, by a named method such as N-Skart",
    "watch": "read a pipe or a growing file until the estimate is precise enough",
    "review": "show how the interval changes each time the run doubles (LABATCH.2)",
    "inspect": "show the goal, history and outcome in a checkpoint",
    "demo": "run Skart on a built-in model, and compare with its true mean",
}
_DESCRIPTION = "Confidence intervals for the steady-state mean of simulation output."
_EPILOG = """\
examples:
  skart-stream demo
  skart-stream summary run.csv
  ./simulate | skart-stream watch - --relative-precision 0.05
  skart-stream summary --help

exit codes: 0 converged, 3 more data needed or not converged, 2 usage or input error;
with --below or --above: 0 confirmed, 1 refuted, 3 undecided"""


def build_parser(wanted: Collection[str] = tuple(_COMMANDS)) -> argparse.ArgumentParser:
    """It lists every command, and has the flags of those that are ``wanted``."""
    parser = _CommandParser(prog="skart-stream", description=_DESCRIPTION, epilog=_EPILOG)
    parser.add_argument("--version", action="version", version=f"%(prog)s {__version__}")
    commands = parser.add_subparsers(dest="command", metavar="COMMAND")
    for name, purpose in _COMMANDS.items():
        command = commands.add_parser(name, help=purpose, description=purpose)
        if name in wanted:
            from skart_stream._cli.flags import Section  # This too brings in the formats.

            module = importlib.import_module(f"skart_stream._cli.{name}")
            command.epilog = f"examples:\n{module.EXAMPLES}"
            command.set_defaults(run=module.run, claim=None, by=None, formula=None)
            module.configure(Section(command))
            add = Section(command).group("output")
            add.switch("--json", "print one line of JSON for each series")
            add.value("--plot", "FILE", str, "save a figure (needs the plot extra)")
    return parser


def main(arguments: Sequence[str] | None = None) -> int:
    for name, mode in ("stdin", "r"), ("stdout", "w"), ("stderr", "w"):
        if getattr(sys, name) is None:  # A daemon or a job script has closed it.
            setattr(sys, name, open(os.devnull, mode))  # noqa: SIM115
    for stream in sys.stdout, sys.stderr:
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    try:
        try:
            return _run(_parsed(sys.argv[1:] if arguments is None else arguments))
        finally:
            sys.stdout.flush()
    except BrokenPipeError:
        terminal.drop_output()
        return 141  # As a shell reports SIGPIPE.
    except KeyboardInterrupt:
        terminal.say("interrupted")
        return 128 + signal.SIGINT


def _parsed(arguments: Sequence[str]) -> argparse.Namespace:
    parser = build_parser([word for word in arguments if word in _COMMANDS][:1])
    first = next(iter(arguments), "-")
    if first not in _COMMANDS and not first.startswith("-"):
        hint = " For a file, put summary before its name." if os.path.isfile(first) else ""
        parser.error(
            f"There is no command {first!r}, only {', '.join(_COMMANDS)}."
            + (hint or did_you_mean(first, _COMMANDS))
        )
    options = parser.parse_args(arguments)
    if options.command is None:  # argparse would say this before it named a mistyped flag.
        parser.error("the following arguments are required: COMMAND")
    if "files" in options:
        options.matches = [(each, _expanded(each)) for each in options.files]
        options.files = [path for _, paths in options.matches for path in paths]
    elif "file" in options:
        path, *more = _expanded(options.file)
        if more:
            parser.error(
                f"{options.file!r} matches {len(more) + 1} files, and {options.command} takes one"
            )
        options.file = path
    return options


def _expanded(pattern: str) -> list[str]:
    """The files that a wildcard matches, since Windows shells pass it on as it was typed."""
    matches = [] if os.path.lexists(pattern) else sorted(glob.glob(pattern))
    return matches or [pattern]


def _run(options: argparse.Namespace) -> int:
    from skart_stream._cli import report

    options.notes = []  # What the readers have said, until it is printed.
    # Each warning is printed with its estimate.
    with warnings.catch_warnings(action="ignore", category=SkartWarning), terminal.layout():
        try:
            if getattr(options, "files", []).count("-") > 1:
                raise InvalidArgumentError("Standard input can be read only once.")
            report.check_plot(options.plot)
            return int(options.run(options))
        except BrokenPipeError:
            raise
        except (SkartError, OSError) as error:
            report.notes(options.notes)
            return report.failure(error)


class _CommandParser(argparse.ArgumentParser):
    """Its errors fit the window, and offer the nearest flag or choice."""

    def __init__(self, **settings: Any) -> None:
        # Abbreviated flags would stop working whenever a new flag shared their first letters.
        super().__init__(**settings, formatter_class=_HelpFormatter, allow_abbrev=False)
        self.color = False  # Python 3.14 colours by standard output, even if errors go to a file.
        self.register("action", None, _Last)
        self._negative_number_matcher = re.compile(r"-\.?\d")  # So that -2% and -1e3 are values.

    def parse_known_args(self, *args: Any, **kwargs: Any) -> Any:
        """Each command refuses what it does not know, so that the usage shown is the command's."""
        options, unknown = super().parse_known_args(*args, **kwargs)
        if unknown:
            self.error(f"unrecognized arguments: {' '.join(unknown)}{self._hint(unknown)}")
        return options, unknown

    def error(self, message: str) -> NoReturn:
        text = f"{self.format_usage()}{self.prog}: error: {printable(message)}"
        self.exit(2, terminal.fitted(text, sys.stderr) + "\n")

    def _hint(self, unknown: list[str]) -> str:
        flags = [each.partition("=")[0] for each in unknown if each.startswith("-")]
        known = self._option_string_actions
        hint = next(filter(None, (did_you_mean(flag, known) for flag in flags)), "")
        if not hint and "--max-observations" not in known and any(map(_GOAL_FLAG.match, flags)):
            hint = " To read until a goal is met, use the watch command"
        return hint and f".{hint}"

    def _check_value(self, action: argparse.Action, value: Any) -> None:
        try:
            super()._check_value(action, value)
        except argparse.ArgumentError as error:
            if hint := did_you_mean(value, action.choices or ()):
                error.message += f".{hint}"
            raise


class _Last(argparse.Action):
    """Stores a flag's value. If the flag is given twice the last value counts, and it says so."""

    given: Any = None  # The latest options in which it stored a value.

    def __call__(self, _: Any, options: Any, value: Any, flag: str | None = None) -> None:
        if self.given is options and (earlier := getattr(options, self.dest)) != value:
            terminal.say(f"warning: {flag} was given twice. {value} replaces {earlier}.")
        self.given = options
        setattr(options, self.dest, value)


class _HelpFormatter(argparse.HelpFormatter):
    """Never breaks a line inside a flag, such as ``--skip-missing``."""

    def _split_lines(self, text: str, width: int) -> list[str]:
        return wrapped(" ".join(text.split()), width, indent="").splitlines()

    def _fill_text(self, text: str, width: int, indent: str) -> str:
        """An example is indented, and stays on one line so that it can be copied."""
        return "\n".join(
            line if line.startswith(" ") else terminal.fitted(line, sys.stdout)
            for line in text.splitlines()
        )
