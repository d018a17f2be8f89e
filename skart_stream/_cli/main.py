"""Picks the command, and turns every way of ending into an exit code with no traceback."""

from __future__ import annotations

import argparse
import io
import os
import signal
import sys
import warnings
from collections.abc import Sequence

from skart_stream._base.display.formatting import did_you_mean, window
from skart_stream._base.errors import SkartError, SkartWarning
from skart_stream._cli import (
    demo,
    estimate,
    inputs,
    inspection,
    report,
    review,
    summary,
    terminal,
    watch,
)
from skart_stream._cli.parser import Parser
from skart_stream._version import __version__

_COMMANDS = {
    "summary": summary,
    "estimate": estimate,
    "watch": watch,
    "review": review,
    "inspect": inspection,
    "demo": demo,
}
_DESCRIPTION = "Confidence intervals for the steady-state mean of simulation output."
_EPILOG = """\
examples:
  skart-stream demo
  skart-stream summary run.csv
  ./simulate | skart-stream watch - --relative-precision 0.05
  skart-stream summary --help

exit codes: 0 converged, 3 more data needed or not converged, 2 usage or input error"""


def build_parser() -> argparse.ArgumentParser:
    parser = Parser(prog="skart-stream", description=_DESCRIPTION, epilog=_EPILOG)
    parser.add_argument("--version", action="version", version=f"%(prog)s {__version__}")
    commands = parser.add_subparsers(dest="command", metavar="COMMAND")
    for name, module in _COMMANDS.items():
        command = commands.add_parser(
            name,
            help=module.SUMMARY,
            description=module.SUMMARY,
            epilog=f"examples:\n{module.EXAMPLES}",
        )
        module.configure(command)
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
            return _run(_parsed(arguments))
        finally:
            sys.stdout.flush()
    except BrokenPipeError:
        # Python flushes again as it exits, and would complain then.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141  # As a shell reports SIGPIPE.
    except KeyboardInterrupt:
        report.say("interrupted")
        return 128 + signal.SIGINT


def _parsed(arguments: Sequence[str] | None) -> argparse.Namespace:
    parser = build_parser()
    first = next(iter(sys.argv[1:] if arguments is None else arguments), "-")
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
        options.files = [path for each in options.files for path in inputs.expanded(each)]
    elif "file" in options or options.command == "inspect":
        name = "file" if "file" in options else "checkpoint"
        path, *more = inputs.expanded(pattern := getattr(options, name))
        if more:
            parser.error(
                f"{pattern!r} matches {len(more) + 1} files, and {options.command} takes one"
            )
        setattr(options, name, path)
    return options


def _run(options: argparse.Namespace) -> int:
    # Each warning is printed with its estimate.
    with warnings.catch_warnings(action="ignore", category=SkartWarning), window(terminal.room()):
        try:
            return int(_COMMANDS[options.command].run(options))
        except BrokenPipeError:
            raise
        except (SkartError, OSError) as error:
            return report.failure(error)
