"""Messages that keep their data, so that each edge of the package can word them for its readers.

Advice names a setting through ``{term.discard}`` and the like. Python users read the argument's
name there, and the command line words the same message with its flags. A reading option may
be given a value after a colon: ``{term.block:2}``, or ``{term.block:{number}}``.
"""

from __future__ import annotations

import re
import shlex
from collections.abc import Mapping
from types import SimpleNamespace
from typing import Any, Self, TypeAlias


class Setting(str):
    """The name of an option that takes a value, which a template may put after a colon.

    Several values have a line each.

    >>> f"{Setting('block=')}, {Setting('block='):2}, {Setting('format='):npy}"
    "block=, block=2, format='npy'"
    >>> f"{Setting('--block'):2}, {Setting('--by'):run number}"
    '--block 2, --by "run number"'
    """

    def __format__(self, value: str) -> str:
        if not value:
            return str(self)
        if "--" in self:
            return f"{self} " + f" {self.split()[-1]} ".join(map(_for_shell, value.split("\n")))
        if "\n" in value:
            return f"{self}{value.splitlines()}"
        if self == "where=":
            return f"where={dict([value.partition('=')[::2]])}"
        return f"{self.removesuffix('=')}={value if value.isdecimal() else repr(value)}"


def _for_shell(word: str) -> str:
    """Double quotes suit Windows too, but a name from a file must never expand inside them."""
    quoted = shlex.quote(word)
    return quoted if quoted == word or re.search(r'["$`!\\]', word) else f'"{word}"'


def flag(name: str) -> str:
    """An argument's name at the command line."""
    return "--column" if name == "columns" else f"--{name.replace('_', '-')}"


_LIMITS = "min_observations", "max_observations", "absolute_precision"
_SWITCHES = "skip_missing", "skip_damaged", "drop_superseded", "join_blocks", "runs_differ"
_ROWS = "where", "by", "time_column", "block"
_LAYOUT = "format", "delimiter", "decimal", "encoding", "skip_lines", "series_in"
# What a reader would type to follow a piece of advice: in Python, and at the command line.
_TERMS = {
    **{name: (name, flag(name)) for name in _LIMITS},
    **{name: (f"{name}=True", flag(name)) for name in _SWITCHES},
    **{name: (Setting(f"{name}="), Setting(flag(name))) for name in _ROWS + _LAYOUT},
    "discard": (Setting("discard"), Setting("--discard")),
    "discard_end": (Setting("discard_end="), Setting("--discard-end")),
    "column": (Setting("columns="), Setting("--column")),
    "split": (Setting("by="), Setting("summary --by")),  # As "by", with the command that has it.
    "interval": ("an interval for TimeWeighted", Setting("--interval")),
    "difference": ("difference=True", "--difference"),
    "growing": ("growing=True", "the watch command"),
    "resume": ("resume=", "--checkpoint"),
    "new_budget": ("refine(max_observations=...)", "--max-observations"),
    "run_longer": (
        "run longer (in a session, raise min_observations)",
        "run longer (with watch, raise --min-observations)",
    ),
    "period": ("summarize(), adaptive() or AdaptiveSession period=", "summary or watch --period "),
    "pooled": ("pooled()", "summary --pool"),
    "formula": ("summarize() with formulas=", "summary or watch with --formula "),
    "short_runs": ("summarize()", "the summary command"),
    "whole_run": ("estimate()", "the summary command"),
    "deciding": ("AdaptiveSession", "--method adaptive"),
    "adaptive": ("AdaptiveSession or adaptive()", "--method adaptive"),
}
Terms: TypeAlias = SimpleNamespace
PYTHON = Terms(**{name: python for name, (python, _) in _TERMS.items()})
FLAGS = Terms(**{name: command for name, (_, command) in _TERMS.items()})


class Message(str):
    """A string, worded for Python, that remembers its template and the values in it.

    >>> message = Message("Drop {count:,} more ({term.discard}).", count=1500)
    >>> print(message, worded(message, FLAGS), data_in(message), sep="\\n")
    Drop 1,500 more (discard).
    Drop 1,500 more (--discard).
    {'count': 1500}
    """

    template: str
    values: Mapping[str, Any]

    def __new__(cls, template: str, /, **values: Any) -> Self:
        message = super().__new__(cls, template.format(term=PYTHON, **values))
        message.template, message.values = template, values
        return message

    def __getnewargs_ex__(self) -> tuple[tuple[str], Mapping[str, Any]]:
        return (self.template,), self.values


def worded(text: str, terms: Terms) -> str:
    """``text`` in these terms, with any messages that it quotes. A plain string stays as it is."""
    if not isinstance(text, Message):
        return text
    values = {
        name: worded(value, terms) if isinstance(value, Message) else value
        for name, value in text.values.items()
    }
    return text.template.format(term=terms, **values)


def message_in(error: BaseException) -> str:
    """An error's text, with its template and data if it has them."""
    given = error.args[0] if len(error.args) == 1 else None
    return given if isinstance(given, Message) else str(error)


def data_in(text: str) -> dict[str, Any]:
    """The values in a message, with those of any messages that it quotes."""
    found: dict[str, Any] = {}
    for name, value in text.values.items() if isinstance(text, Message) else ():
        found |= data_in(value) if isinstance(value, Message) else {name: value}
    return found
