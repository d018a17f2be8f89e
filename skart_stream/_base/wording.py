"""Messages that keep their data, so that each edge of the package can word them for its readers.

Advice names a setting through ``{term.discard}`` and the like. Python users read the argument's
name there, and the command line words the same message with its flags. A reading option may
be given a value after a colon: ``{term.block:2}``, or ``{term.block:{number}}``.
"""

from __future__ import annotations

import re
import shlex
from collections.abc import Mapping
from typing import Any, Self

import attrs


class Setting(str):
    """The name of an option that takes a value, which a template may put after a colon.

    >>> f"{Setting('block=')}, {Setting('block='):2}, {Setting('format='):npy}"
    "block=, block=2, format='npy'"
    >>> f"{Setting('--block'):2}, {Setting('--by'):run number}"
    '--block 2, --by "run number"'
    """

    def __format__(self, value: str) -> str:
        if not value:
            return str(self)
        if "--" in self:
            return f"{self} {_for_shell(value)}"
        if self == "where=":
            return f"where={dict([value.partition('=')[::2]])}"
        return f"{self.removesuffix('=')}={value if value.isdecimal() else repr(value)}"


def _for_shell(word: str) -> str:
    """Double quotes suit Windows too, but a name from a file must never expand inside them."""
    quoted = shlex.quote(word)
    return quoted if quoted == word or re.search(r'["$`!\\]', word) else f'"{word}"'


@attrs.frozen(kw_only=True)
class Terms:
    """What a reader would type to follow a piece of advice. The defaults are for Python."""

    discard: str = Setting("discard")
    min_observations: str = "min_observations"
    max_observations: str = "max_observations"
    absolute_precision: str = "absolute_precision"
    new_budget: str = "refine(max_observations=...)"
    run_longer: str = "run longer (in a session, raise min_observations)"
    period: str = "summarize() or adaptive() period="
    pooled: str = "pooled()"
    runs_differ: str = "runs_differ=True"
    formula: str = "summarize() with formulas="
    short_runs: str = "summarize()"
    whole_run: str = "estimate()"
    adaptive: str = "AdaptiveSession or adaptive()"
    # The options of a reader.
    column: str = Setting("columns=")
    where: str = Setting("where=")
    by: str = Setting("by=")
    split: str = Setting("by=")  # The same, with the command that has it.
    time_column: str = Setting("time_column=")
    skip_missing: str = "skip_missing=True"
    skip_damaged: str = "skip_damaged=True"
    drop_superseded: str = "drop_superseded=True"
    join_blocks: str = "join_blocks=True"
    format: str = Setting("format=")
    delimiter: str = Setting("delimiter=")
    decimal: str = Setting("decimal=")
    encoding: str = Setting("encoding=")
    skip_lines: str = Setting("skip_lines=")
    block: str = Setting("block=")
    series_in: str = Setting("series_in=")
    growing: str = "growing=True"
    resume: str = "resume="
    interval: str = "an interval for TimeWeighted"


PYTHON = Terms()


class Message(str):
    """A string, worded for Python, that remembers its template and the values in it.

    >>> message = Message("Drop {count:,} more ({term.discard}).", count=1500)
    >>> print(message, worded(message, Terms(discard="--discard")), data_in(message), sep="\\n")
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
