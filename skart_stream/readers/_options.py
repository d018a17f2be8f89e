"""What the caller says about a file, and what a table gives back."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import Any, TypeAlias

import attrs
import numpy as np

from skart_stream._base.arrays import Flags, Floats, Positions
from skart_stream._base.errors import InvalidArgumentError
from skart_stream._base.inputs import arguments

Column: TypeAlias = str | int
Saved: TypeAlias = dict[str, Any]  # A reader's position, or a part of it, as JSON.
Resume: TypeAlias = Saved | None  # None is for the beginning.

WHITESPACE = " "
_DELIMITERS = {"comma": ",", "semicolon": ";", "tab": "\t", "\\t": "\t", "space": WHITESPACE}


def _several(columns: Column | Iterable[Column] | None) -> tuple[Column, ...]:
    if isinstance(columns, Iterable) and not isinstance(columns, str):
        return tuple(columns)
    return () if columns is None else (columns,)


def _pairs(where: Mapping[Any, object] | None) -> dict[Column, str]:
    return {column: str(value).strip() for column, value in (where or {}).items()}


def _delimiter(given: str | None) -> str | None:
    delimiter = _DELIMITERS.get(given or "", given)
    if delimiter is not None and (len(delimiter) != 1 or delimiter in '".+-\r\n0123456789'):
        raise InvalidArgumentError(
            f"delimiter must be comma, semicolon, tab, space or one mark such as |, not {given!r}."
        )
    return delimiter


@attrs.frozen(kw_only=True)
class Options:
    columns: tuple[Column, ...] = attrs.field(default=None, converter=_several)
    where: dict[Column, str] = attrs.field(default=None, converter=_pairs)
    by: tuple[Column, ...] = attrs.field(default=None, converter=_several)
    time_column: Column | None = None
    skip_missing: bool = False
    skip_damaged: bool = False
    drop_superseded: bool = False
    join_blocks: bool = False
    format: str | None = None
    delimiter: str | None = attrs.field(default=None, converter=_delimiter)
    decimal: str | None = None
    encoding: str | None = None
    skip_lines: int = 0
    block: int | None = None
    series_in: str | None = None
    growing: bool = False
    whole_rows: bool = False
    first_is_measured: bool = False  # The first column rises at first, but is no counter.
    end: int | None = None  # The number of a line before which to stop.

    @property
    def labels(self) -> list[Column]:
        """The columns that pick, group or time the rows."""
        return [x for x in (*self.where, self.time_column, *self.by) if x is not None]

    @property
    def named(self) -> list[Column]:
        """Every column that the options name."""
        return [*self.columns, *self.labels]

    def __attrs_post_init__(self) -> None:
        arguments.count("skip_lines", self.skip_lines)
        if self.block is not None:
            arguments.count("block", self.block, minimum=1)
        if self.decimal not in (None, ".", ","):
            raise InvalidArgumentError(f"decimal must be '.' or ',', not {self.decimal!r}.")
        if self.series_in not in (None, "rows", "columns"):
            message = f"series_in must be 'rows' or 'columns', not {self.series_in!r}."
            raise InvalidArgumentError(message)
        try:
            "".encode(self.encoding or "ascii")
        except (LookupError, ValueError):
            raise InvalidArgumentError(f"There is no text encoding {self.encoding!r}.") from None


@attrs.frozen(eq=False)
class Rows:
    """Some rows of a table: their line numbers, and values by column. NaN marks a missing one."""

    lines: Positions
    values: dict[int, Floats]
    groups: Positions | None = None  # With ``by``, the number of each row's group.
    labelled: list[int] = attrs.Factory(list)  # The latest lines with a word such as "Total".

    def where(self, keep: Flags | Positions) -> Rows:
        values = {i: column[keep] for i, column in self.values.items()}
        return Rows(self.lines[keep], values, None if self.groups is None else self.groups[keep])

    @staticmethod
    def joined(parts: list[Rows], columns: Iterable[int]) -> Rows:
        if len(parts) == 1:
            return parts[0]
        columns = parts[0].values if parts else columns
        groups = [part.groups for part in parts if part.groups is not None]
        return Rows(
            np.concatenate([np.empty(0, np.int64), *(part.lines for part in parts)]),
            {i: np.concatenate([np.empty(0), *(p.values[i] for p in parts)]) for i in columns},
            np.concatenate(groups) if groups else None,
        )
