"""argparse, with errors that fit the window and offer the nearest flag or choice."""

from __future__ import annotations

import argparse
import re
import sys
from typing import Any, NoReturn

from skart_stream._base.display.formatting import did_you_mean, printable, wrapped
from skart_stream._cli import terminal

_GOAL_FLAG = re.compile(r"-[ra]$|--\w+-(precision|observations)")


class Parser(argparse.ArgumentParser):
    def __init__(self, **settings: Any) -> None:
        # Abbreviated flags would stop working whenever a new flag shared their first letters.
        super().__init__(**settings, formatter_class=_HelpFormatter, allow_abbrev=False)
        self.color = False  # Python 3.14 colours by standard output, even if errors go to a file.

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
