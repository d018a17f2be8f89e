"""What a reader has to say about a file: errors that stop it, and notes that do not."""

from __future__ import annotations

import contextlib
from collections.abc import Callable, Iterator

from skart_stream._base.errors import SkartError
from skart_stream._base.results.outcomes import Caveat
from skart_stream._base.wording import Message

MOST_COLUMNS, MOST_FIELDS = 100_000, 10_000  # Of a table, and of a file's records.
LONGEST_NAME = 500  # Characters, with the path that leads to a nested field.

# Notes with these codes say how a file was understood. All others are warnings.
ROUTINE = frozenset(
    {
        "blank",
        "block",
        "coarse_time",
        "columns",
        "encoding",
        "first_row",
        "format",
        "orientation",
        "title",
        "totals",
        "unterminated",
    }
)
# Quote it as a value of another ``Message``. In an f-string it would keep Python's words.
SKIP_ADVICE = Message("To leave such values out, give {term.skip_missing}.")


class ReadError(SkartError, ValueError):
    """A file is damaged, is ambiguous, or does not fit the options given.

    The message names the file and the cause. ``line`` is the number of the faulty line, row or
    record, counting from 1, or None if the fault is not in one place.
    """

    def __init__(self, message: str, line: int | None = None) -> None:
        super().__init__(message)
        self.line = line


class NoRowsError(ReadError):
    """A file that is still being written has too little in it to be understood yet."""


@contextlib.contextmanager
def as_no_rows_yet(early: bool) -> Iterator[None]:
    """If ``early``, turn a ``ReadError`` into ``NoRowsError``: more rows may clear it up."""
    try:
        yield
    except ReadError as error:
        if early:
            raise NoRowsError(error.args[0], error.line) from None
        raise


class Notes:
    """Keeps the first note of each kind, and counts the rest.

    A message that names an option is a ``Message``, so that the command line can word it with
    flags. ``message_in`` gets it back from an error.
    """

    def __init__(self, name: str, unit: str = "line") -> None:
        self.name, self.unit = name, unit
        self._found: dict[tuple[str, str], tuple[str, int]] = {}
        # The faults of a piece's last rows, by line. They are raised unless the row is a total.
        self.deferred: dict[int, ReadError] = {}

    def add(
        self, code: str, message: str, line: int | None = None, *, count: int = 1, about: str = ""
    ) -> None:
        first, before = self._found.get((code, about), (self._placed(message, line), 0))
        self._found[code, about] = first, before + count

    def reword(self, code: str, message: str, line: int | None = None) -> None:
        """Replace the words of a note, now that more is known, and keep its count."""
        self._found[code, ""] = self._placed(message, line), self._found.get((code, ""), ("", 0))[1]

    def undoing(self) -> Callable[[], None]:
        """A function that forgets all that is noted from now on."""
        found, deferred = dict(self._found), dict(self.deferred)

        def undo() -> None:
            self._found, self.deferred = dict(found), dict(deferred)

        return undo

    def defer(self, check: Callable[[], object]) -> None:
        """Check a row that may turn out to be a total, and keep any fault in ``deferred``."""
        earlier, self.deferred = self.deferred, {}
        try:
            check()
        except ReadError as error:
            earlier.setdefault(error.line or 0, error)
        self.deferred = earlier

    def has(self, code: str) -> bool:
        return (code, "") in self._found

    def error(self, message: str, line: int | None = None) -> ReadError:
        """The error for this fault, or for a deferred one that comes before it."""
        if self.deferred and line is not None and min(self.deferred) < line:
            return self.deferred[min(self.deferred)]
        return ReadError(self._placed(message, line), line)

    def caveats(self) -> tuple[Caveat, ...]:
        found = []
        for (code, _), (message, count) in self._found.items():
            if count > 1:
                message = Message("{text} ({count:,} in all.)", text=message, count=count)
            found.append(Caveat(code, message))
        return tuple(found)

    # What several formats say, so that each is worded in one place.

    def check_limit(self, what: str, size: int, limit: int, unit: str, line: int | None) -> None:
        if size > limit:
            raise self.error(f"The {what} is over the limit of {limit:,} {unit}.", line)

    def changed(self, how: str) -> ReadError:
        return self.error(
            f"The file was {how} since it was last read, so reading cannot carry on where it "
            "stopped. Restore the file, or start afresh with a new checkpoint."
        )

    def no_numbers(self, first_line: str | None = None) -> ReadError:
        first = "" if first_line is None else f" The first line is {shown(first_line)}."
        return self.error(f"Found no rows of numbers.{first}")

    def no_blocks(self) -> ReadError:
        text = "This format has no blocks (separate runs) to choose among. Leave out {term.block}."
        return self.error(Message(text))

    def columns_change(self, line: str, number: int) -> ReadError:
        message = f"The columns change, to {shown(line)}. Split the file at this line."
        return self.error(message, number)

    def note_text_line(self, line: str, number: int) -> None:
        self.add("text", f"Skipped {shown(line)}, which is not a row.", number)

    def note_blank_row(self, number: int) -> None:
        message = "Skipped a blank row, which may stand for missing values."
        self.add("blank", message, number, count=0)

    def note_last_line_left_out(self, line: str, number: int) -> None:
        self.add("cut_short", f"Left out the unfinished last line {shown(line)}.", number)

    def note_last_line_read(self, number: int) -> None:
        message = "The last line has no line ending. It was read, but may have been cut short."
        self.add("unterminated", message, number)

    def _placed(self, message: str, line: int | None) -> str:
        template = "{file}: {text}" if line is None else "{file}, {unit} {line}: {text}"
        return Message(template, file=self.name, unit=self.unit, line=line, text=message)


def shown(text: str, longest: int = 60) -> str:
    """Text from a file, quoted and cut short for a message."""
    text = text.strip()
    return repr(text if len(text) <= longest else f"{text[:longest]}...")
