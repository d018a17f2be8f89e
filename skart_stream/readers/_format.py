"""What a file format is: it recognises a file, and opens it as a table."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import Any, Protocol

import attrs

from skart_stream.readers._columns.choosing import ChosenColumns
from skart_stream.readers._columns.groups import Groups
from skart_stream.readers._io.input import Input
from skart_stream.readers._notes import Notes
from skart_stream.readers._options import Options, Resume, Rows


class Table(Protocol):
    """An open file. Iterating gives the selected columns of its rows, in bounded pieces.

    The table applies ``where``, and numbers the ``groups`` if there is a ``by``. It refuses a
    missing value that is needed, unless ``skip_missing`` lets it through as NaN.
    """

    selection: ChosenColumns
    groups: Groups | None
    position: Resume  # The place after the latest piece, as JSON, from which to open it again.
    blocks: list[int]  # The numbers, as for ``block``, of separate runs. Most files have none.

    @property
    def share_read(self) -> float | None: ...
    def __iter__(self) -> Iterator[Rows]: ...


@attrs.frozen
class Format:
    """One kind of file. Each has a module in ``_formats``, and a line in the table there.

    Attributes:
        name: As for ``format=``, and in positions. It must never change.
        title: What a note calls it, such as "a LAMMPS log".
        recognises: Whether a file is of this kind, from ``source.magic`` and ``source.head()``.
        open: ``open(source, options, notes, position)``, where the position may be None.
        position_shape: The shape of its tables' positions, as in ``_storage/schema.py``.
        ignores: Options that mean nothing here, though a user may count on them to pick the rows.
    """

    name: str
    title: str
    recognises: Callable[[Input], bool]
    open: Callable[[Input, Options, Notes, Resume], Table]
    position_shape: Any
    ignores: tuple[str, ...] = ("series_in",)
