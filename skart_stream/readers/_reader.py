"""``Reader`` and ``read``: a table's rows, checked and cleaned, as named series."""

from __future__ import annotations

import contextlib
import os
from collections.abc import Iterable, Iterator, Mapping
from typing import Any, Self

import attrs
import numpy as np

from skart_stream._base.arrays import Floats
from skart_stream._base.display.formatting import listed
from skart_stream._base.errors import InvalidArgumentError, warn
from skart_stream._base.inputs import arguments
from skart_stream._base.inputs.counters import half_steps, keeps_rising
from skart_stream._base.results.group_estimate import Group, Part, as_group
from skart_stream._base.results.outcomes import Caveat
from skart_stream._base.wording import Message
from skart_stream._storage.files import PathLike, checked_path
from skart_stream.readers._checks.rows import Checks, Totals, without
from skart_stream.readers._columns.groups import NO_GROUP, gathered, split_by_group
from skart_stream.readers._format import Table
from skart_stream.readers._formats import NAMES, open_table, position_misfit
from skart_stream.readers._io.input import Input
from skart_stream.readers._notes import ROUTINE, Notes, ReadError
from skart_stream.readers._options import Column, Options, Resume, Rows


class Columns(dict[str, Floats]):
    """A dictionary from the name of each series to an array of its values.

    Attributes:
        times: If there is a ``time_column``, the time of each value, under the same names.
        notes: How the file was understood, what was left out, and what looks wrong. Each note has
            a ``code`` and a ``message``.
    """

    def __init__(self) -> None:
        super().__init__()
        self.times: dict[str, Floats] = {}
        self.notes: tuple[Caveat, ...] = ()


class Reader:
    """Reads a file piece by piece, so that it need not fit in memory. Each piece is a ``Columns``.

    >>> import pathlib, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "run.csv")
    ...     _ = path.write_text("step,wait\\n1,0.5\\n2,2.0\\n3,1.5\\n")
    ...     with Reader(path, "wait") as reader:
    ...         print(sum(piece["wait"].sum() for piece in reader))
    4.0

    Args:
        path: A table, log, JSON, array or spreadsheet file. ``"-"`` is standard input.
        columns: The columns to read, by name or by number from 1. By default, every numeric column
            except those that count steps or time.
        where: Read only the rows that have these values, as in ``{"station": 3}``.
        by: Split each series by one or more columns, into series such as ``wait (station=3)``.
            Steps and times are checked within each group. There may be up to 1,000 groups. It
            cannot be used with ``growing`` or ``resume``.
        time_column: The column of times, for weighting by time. Its values are given in each
            piece's ``times``, and must not go backwards.
        skip_missing: Leave out missing and non-finite values, and short rows.
        skip_damaged: Leave out, and count, lines that were cut short or run together.
        drop_superseded: If a restarted run wrote some steps again, keep only the last row for each.
        format, delimiter, decimal, encoding: These override what would be detected.
        skip_lines: Lines to ignore at the top.
        block: Which run, chain or sheet (*block*) to read, from 1, in a file that has several.
        join_blocks: Read blocks that continue one another as one run.
        series_in: Whether the series are the ``"rows"`` or the ``"columns"`` of a 2-D ``.npy``
            array. By default, time runs along the longer axis.
        growing: The file may still be being written. A last line with no line ending is not read,
            and ``drop_superseded`` keeps the first row for each step, not the last.
        resume: An earlier reader's ``position``, from which to carry on. It is an error if the
            part of the file that was already read has changed.
        whole_rows: With ``skip_missing``, leave out the whole row if any chosen column is missing,
            so that the series stay aligned.
        label: What messages call the file.
    """

    _end: int | None = None

    def __init__(
        self,
        path: PathLike,
        columns: Column | Iterable[Column] | None = None,
        *,
        where: Mapping[Any, object] | None = None,
        by: Column | Iterable[Column] | None = None,
        time_column: Column | None = None,
        skip_missing: bool = False,
        drop_superseded: bool = False,
        delimiter: str | None = None,
        decimal: str | None = None,
        encoding: str | None = None,
        skip_lines: int = 0,
        block: int | None = None,
        series_in: str | None = None,
        growing: bool = False,
        resume: dict[str, Any] | None = None,
        label: str | None = None,
        format: str | None = None,
        whole_rows: bool = False,
        skip_damaged: bool = False,
        join_blocks: bool = False,
    ) -> None:
        given = {name: x for name, x in locals().items() if name in attrs.fields_dict(Options)}
        given["format"] = format and arguments.choice("format", format, NAMES)
        if fault := position_misfit(resume, "resume"):
            raise InvalidArgumentError(
                f"{fault} is missing or wrong. Pass an earlier reader's position unchanged."
            )
        self._position, saved = resume, resume or {}
        # An earlier release that saved only the format took the first column for a measurement.
        measured = saved.get("first_is_measured", "format" in saved)
        self._options = Options(**given, first_is_measured=measured, end=self._end)
        if self._options.by and (growing or resume is not None):
            raise InvalidArgumentError(
                "by cannot be used with growing=True or resume. Pick one group with where= instead."
            )
        self._path = checked_path(path, 'Pass the name of the file, or "-" for standard input.')
        self._name = label or ("standard input" if path == "-" else os.fspath(path))
        self._met: set[int] = set()  # The groups that have a row.
        self._pieces: Iterator[Columns] | None = None
        with contextlib.ExitStack() as cleanup:
            table = self._open(cleanup, self._options, resume)
            is_new_file = table.source.size is not None and not saved.get("found")
            if is_new_file and table.selection.first_in_doubt and self._first_settles():
                self._options = attrs.evolve(self._options, first_is_measured=True)
                table = self._open(cleanup, self._options, resume)
            self._table, self._notes = table, table.source.notes
            self._totals = Totals(table, saved.get("totals"))
            self._checks = Checks(table.selection, self._options, self._notes, saved)
            if drop_superseded:
                self._find_restarts()
            self._cleanup = cleanup.pop_all()

    @property
    def names(self) -> list[str]:
        """The names of the series that are read. A column with no name goes by its number."""
        return list(self._table.selection.series)

    @property
    def parts(self) -> dict[str, tuple[str, Any]]:
        """With ``by``, the column and group of each series so far, earliest group first.

        An entry is like ``"wait (station=3)": ("wait", "3")``. With several columns the group is a
        tuple. Without ``by`` there are none.
        """
        names = self.names
        return {self._key(name, label): (name, label) for label in self._labels for name in names}

    @property
    def blocks(self) -> list[int]:
        """The separate runs in a file such as a LAMMPS log, numbered as for ``block``.

        It is empty for most files, and for a pipe.
        """
        return list(self._table.blocks)

    @property
    def diagnostics(self) -> list[str]:
        """The series that describe the tool and not the model, such as Stan's step size."""
        return [name for name in self.names if name in self._table.selection.diagnostics]

    @property
    def column_numbers(self) -> list[int]:
        """The column number of each series in ``names``, counting from 1."""
        return [index + 1 for index in self._table.selection.series.values()]

    @property
    def notes(self) -> tuple[Caveat, ...]:
        """How the file was understood, and what was left out, so far."""
        return self._notes.caveats()

    @property
    def position(self) -> dict[str, Any] | None:
        """The place after the latest piece, as JSON, to pass as ``resume``. With ``by``, None."""
        return self._position

    @property
    def share_read(self) -> float | None:
        """How much of the file has been read, from 0 to 1. It is None for a pipe."""
        return self._table.share_read

    def __iter__(self) -> Iterator[Columns]:
        """The pieces that have not been read yet. A second loop carries on from the first."""
        # Tables read ahead, so an iterator that was dropped halfway would take rows with it.
        if self._pieces is None:
            self._pieces = self._read_pieces()
        return self._pieces

    def close(self) -> None:
        """Close the file, as leaving a ``with`` block does."""
        self._pieces = None
        self._cleanup.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _read_pieces(self) -> Iterator[Columns]:
        selection, found = self._table.selection, bool(self._position and self._position["found"])
        for rows in self._stretches():
            found |= len(rows.lines) > 0
            piece = self._grouped(rows) if selection.by else self._whole(rows, found)
            piece.notes = self.notes
            yield piece
        self._checks.finish()
        if selection.where and not found:
            wanted = " and ".join(f"{name}={value}" for name, value in self._options.where.items())
            message = f"No row has {wanted}. Values must match in letter case."
            if not self._options.growing:
                raise self._notes.error(message)
            self._notes.add("no_match", message)

    def _open(self, cleanup: contextlib.ExitStack, options: Options, resume: Resume) -> Table:
        """Each reading of the file has notes of its own."""
        source = cleanup.enter_context(Input(self._path, options, Notes(self._name)))
        return open_table(source, resume)

    def _stretches(self) -> Iterator[Rows]:
        """A clock that goes back is an error, but a live pipe's earlier rows must be given."""
        clock = self._table.selection.clock if self._table.source.is_live_pipe else None
        for rows in gathered(self._totals, self._table.groups):
            if clock is not None and len(back := rows.lines[1:][np.diff(rows.values[clock]) < 0]):
                yield rows.where(rows.lines < back[0])
                rows = rows.where(rows.lines >= back[0])
            yield rows

    def _first_settles(self) -> bool:
        """Reads the first column to its end. A fault is left for the main reading to report."""
        options = attrs.evolve(self._options, columns=1, time_column=None, skip_missing=True)
        with contextlib.ExitStack() as cleanup, contextlib.suppress(ReadError):
            table = self._open(cleanup, options, None)
            return not keeps_rising(half_steps(rows.values[0], rows.groups) for rows in table)
        return False

    def _find_restarts(self) -> None:
        counter = self._table.selection.counter
        if counter is None:
            template = "{term.drop_superseded} needs a step or time column, and found none."
            raise self._notes.error(Message(template))
        if self._options.growing:
            return
        if self._table.source.size is None:
            template = "{term.drop_superseded} cannot read a pipe twice. Save it to a file first."
            raise self._notes.error(Message(template))
        with contextlib.ExitStack() as cleanup:
            table = self._open(cleanup, self._options, None)
            self._checks.look_ahead(gathered(table, table.groups), counter)

    @property
    def _labels(self) -> dict[Group, int]:
        numbers = self._table.groups.numbers if self._table.groups else {}
        return {as_group(key): group for key, group in numbers.items() if group in self._met}

    def _key(self, name: str, label: Group | None) -> str:
        return Part(name, label and as_group(self._table.selection.by_names), label).name

    def _whole(self, rows: Rows, found: bool) -> Columns:
        piece = Columns()
        self._add_series(piece, rows, 0, None)
        self._position = {
            "table": self._table.position,
            "format": self._table.format,
            "found": found,
            "first_is_measured": self._options.first_is_measured,
            "totals": self._totals.state,
            **self._checks.state,
        }
        return piece

    def _grouped(self, rows: Rows) -> Columns:
        """Every group seen so far is in the piece, with empty series if it has no rows here."""
        message = f"Skipped a row with no value in column {listed(self._table.selection.by_names)}."
        rows = without(rows, np.asarray(rows.groups == NO_GROUP), self._notes, "missing", message)
        piece = Columns()
        present, none = split_by_group(rows), rows.where(np.empty(0, np.int64))
        self._met.update(present)
        for label, group in self._labels.items():
            self._add_series(piece, present.get(group, none), group, label)
        return piece

    def _add_series(self, piece: Columns, rows: Rows, group: int, label: Group | None) -> None:
        selection = self._table.selection
        for name, own in self._checks.series(rows, group, self._key("", label)):
            key = self._key(name, label)
            piece[key] = own.values[selection.series[name]]
            if selection.clock is not None:
                piece.times[key] = own.values[selection.clock]


def read(
    path: PathLike, columns: Column | Iterable[Column] | None = None, **options: Any
) -> Columns:
    """Read a whole file, and return an array for each series, by name. Arguments are ``Reader``'s.

    >>> import pathlib, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "run.csv")
    ...     _ = path.write_text("step,wait\\n1,0.5\\n2,2.0\\n3,1.5\\n")
    ...     read(path)["wait"].tolist()
    [0.5, 2.0, 1.5]

    Raises ``ReadError``, naming the file, line and cause. The result's ``notes`` say how the file
    was understood. A note about data that were skipped or look wrong is also issued as a
    ``SkartWarning``.
    """
    with Reader(path, columns, **options) as reader:
        pieces = list(reader)
    is_split = options.get("by") not in (None, [], ())
    whole = joined(pieces, list(reader.parts) if is_split else reader.names)
    whole.notes = reader.notes
    for note in whole.notes:
        if note.code not in ROUTINE:
            warn(note.message)
    return whole


def joined(pieces: list[Columns], names: list[str]) -> Columns:
    whole = Columns()
    for name in names:
        own = [piece for piece in pieces if name in piece]  # A group may begin late.
        whole[name] = np.concatenate([np.empty(0), *(piece[name] for piece in own)])
        if own and own[0].times:
            whole.times[name] = np.concatenate([piece.times[name] for piece in own])
    return whole


class ReaderBefore(Reader):
    """Ends before the line numbered ``end``. Do not resume from its last ``position``."""

    def __init__(self, *arguments: Any, end: int, **options: Any) -> None:
        self._end = end
        super().__init__(*arguments, **options)
