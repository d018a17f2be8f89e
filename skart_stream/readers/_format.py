"""What a file format is: it recognises a file, and opens it as a table."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from typing import Any

import attrs

from skart_stream.readers._columns.choosing import ChosenColumns
from skart_stream.readers._columns.groups import Groups
from skart_stream.readers._io.input import Input
from skart_stream.readers._options import Resume, Rows

Recogniser = Callable[[Input], object]


class Table:
    """An open file. Iterating gives the selected columns of its rows, in bounded pieces.

    The table applies ``where``, and numbers the ``groups`` if there is a ``by``. It refuses a
    missing value that is needed, unless ``skip_missing`` lets it through as NaN. A position that
    has only a mark checks the file, which is then read from the beginning.
    """

    selection: ChosenColumns
    groups: Groups | None
    position: Resume  # The place after the latest piece, as JSON, from which to open it again.
    blocks: Sequence[int] = ()  # The numbers, as for ``block``, of separate runs.
    source: Input
    format: str  # Its name.

    @property
    def share_read(self) -> float | None:
        return self.source.share_read

    def __iter__(self) -> Iterator[Rows]:
        raise NotImplementedError


@attrs.frozen
class Format:
    """One kind of file. Each has a module in ``_formats``, and a line in the table there.

    Attributes:
        name: As for ``format=``, and in positions. It must never change.
        title: What a note calls it, such as "a LAMMPS log".
        recognises: Whether a file is of this kind, from ``source.magic`` and ``source.head()``.
        open: ``open(source, position)``, where the position may be None.
        position_shape: The shape of its tables' positions, as ``misfit`` takes it.
        ignores: Options that mean nothing here, though a user may count on them to pick the rows.
    """

    name: str
    title: str
    recognises: Recogniser
    open: Callable[[Input, Resume], Table]
    position_shape: Any
    ignores: tuple[str, ...] = ("series_in",)
