"""Text for people: numbers with the digits that their uncertainty supports, and plain tables."""

from __future__ import annotations

import contextlib
import difflib
import itertools
import math
import re
import textwrap
from collections.abc import Collection, Iterable, Iterator, Sequence
from contextvars import ContextVar

WIDTH = 100

_GREEN, _YELLOW, _RED = 32, 33, 31
_WINDOW: ContextVar[tuple[int | None, bool]] = ContextVar("window", default=(None, False))


@contextlib.contextmanager
def window(columns: int | None, colour: bool = False) -> Iterator[None]:
    """Within this block, text is laid out for a window of this width, if any, and in colour."""
    token = _WINDOW.set((columns, colour))
    try:
        yield
    finally:
        _WINDOW.reset(token)


def painted(status: str, converged: bool, warned: bool) -> str:
    """The status in colour, if the ``window`` has it."""
    code = (_YELLOW if warned else _GREEN) if converged else _RED
    return f"\x1b[{code}m{status}\x1b[0m" if _WINDOW.get()[1] else status


def rounded(value: float, uncertainty: float) -> str:
    """``value``, to the place of the second digit of ``uncertainty``.

    >>> rounded(9.01234, 0.64), rounded(-235497.41, 312.0), rounded(1.23456e-250, 2e-252)
    ('9.01', '-235497', '1.235e-250')
    """
    return rounded_alike([value], uncertainty)[0]


def rounded_alike(values: Sequence[float], uncertainty: float) -> list[str]:
    """As ``rounded``, with all the values in one notation.

    >>> rounded_alike([9.76e-6, 1.006e-5], 1.5e-7)
    ['0.00000976', '0.00001006']
    >>> rounded_alike([1000 / 3, math.inf], math.inf)
    ['333.333', 'inf']
    """
    if not 0 < uncertainty < math.inf:
        return [f"{value:.{6 if uncertainty else 15}g}" for value in values]
    place = math.floor(math.log10(uncertainty)) - 1
    sizes = (max(abs(x), uncertainty) if math.isfinite(x) else uncertainty for x in values)
    leading = [math.floor(math.log10(size)) for size in sizes]
    if -5 <= max(leading) <= 15 and place <= 4:
        return [f"{value:z.{min(max(-place, 0), 16 - max(leading))}f}" for value in values]
    return [f"{x:z.{min(n - place, 16)}e}" for x, n in zip(values, leading, strict=True)]


def plus_minus(value: float, half_width: float) -> str:
    return " ± ".join(rounded_alike([value, half_width], half_width))


def roughly(count: float) -> int:
    """A count to two digits, for a guess."""
    return int(float(f"{count:.2g}"))


def percent(share: float) -> str:
    """A share that the caller chose, such as a confidence level, without rounding it away."""
    return f"{100 * share:.12g}%"


def printable(text: str) -> str:
    r"""``text`` with control codes spelled out, so that a terminal shows them and obeys none.

    >>> print(printable("wait\x1b[2J"))
    wait\x1b[2J
    """
    return "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in text)


def listed(names: Collection[object], most: int = 30) -> str:
    """Names for a message, quoted, and cut short if they are long or many.

    >>> listed(["wait", "late", "cost"], most=2)
    "'wait', 'late' and 1 more"
    """
    shown = ", ".join(
        repr(name[:60] if isinstance(name, str) else name) for name in itertools.islice(names, most)
    )
    return f"{shown} and {len(names) - most:,} more" if len(names) > most else shown


def did_you_mean(given: object, known: Iterable[object]) -> str:
    """A sentence that offers the nearest known name, or nothing if none is near.

    >>> did_you_mean("wiat", ["wait", "cost"])
    " Did you mean 'wait'?"
    """
    names = {str(name)[:100].casefold(): name for name in itertools.islice(known, 10_000)}
    close = difflib.get_close_matches(str(given)[:100].casefold(), names, 1, 0.7)
    return f" Did you mean {listed([names[close[0]]])}?" if close else ""


def wrapped(text: str, width: int | None = None, indent: str = "  ") -> str:
    """A paragraph whose lines break only between words."""
    width = width or min(_WINDOW.get()[0] or WIDTH, WIDTH)
    return textwrap.fill(
        text, width, subsequent_indent=indent, break_on_hyphens=False, break_long_words=False
    )


def spreadsheet_safe(text: str) -> str:
    """``text`` for a CSV cell, marked so that a spreadsheet does not take it for a formula."""
    text = printable(text)
    return f"'{text}" if text.lstrip().startswith(("=", "+", "-", "@")) else text


def visible_length(text: str) -> int:
    """Without the codes for colour."""
    return len(re.sub(r"\x1b\[\d+m", "", text))


def aligned(rows: Sequence[Sequence[str]], *, left: Collection[int] = (0,)) -> str:
    """Rows as columns of text, flush right but for those numbered in ``left``.

    Columns that do not fit the ``window`` go in a further table, which repeats the first column.
    """
    widths = [max(map(visible_length, column)) for column in zip(*rows, strict=True)]
    tables, room = [[0]], _WINDOW.get()[0] or math.inf
    for index in range(1, len(widths)):
        if index > 1 and sum(widths[i] + 2 for i in tables[-1]) + widths[index] > room:
            tables.append([0])
        tables[-1].append(index)

    def padded(row: Sequence[str], index: int) -> str:
        gap = " " * (widths[index] - visible_length(row[index]))
        return row[index] + gap if index in left else gap + row[index]

    return "\n\n".join(
        "\n".join("  ".join(padded(row, index) for index in table).rstrip() for row in rows)
        for table in tables
    )
