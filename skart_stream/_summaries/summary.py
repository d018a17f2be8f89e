"""What the engine needs of a summary. The ladder is one.

A summary is immutable, and grows only at its end. Its bits depend on the observations and their
order alone, never on how they were cut into chunks. It can go back to its earlier self at certain
lengths, called edges, which is what lets a procedure be replayed.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, Protocol, Self, TypeVar

from skart_stream._base.arrays import Floats


class OutOfRangeError(Exception):
    """A value was not finite, or too large. The caller finds it and says which."""


class Summary(Protocol):
    @property
    def length(self) -> int:
        """How many observations it has had."""

    @property
    def resolution(self) -> int | None:
        """How many edges it keeps for each doubling of its length. None keeps them all."""

    @property
    def width_of_row(self) -> int:
        """How many values make one observation, or 0 if an observation is one plain number."""

    def converted(self, chunk: Any, position: int, /) -> Any:
        """What a caller fed, as floats with one observation in each row. They may not be finite.

        ``position`` is that of the first in the stream, for messages.
        """

    def check(self, values: Any, position: int, /) -> None:
        """Raise ``InvalidObservationError`` for the first observation that cannot be taken."""

    def extended(self, values: Any, /) -> Self:
        """With more observations. It copies what it keeps, and may raise ``OutOfRangeError``."""

    def floor(self, length: int) -> int:
        """The last edge at or before ``length``."""

    def ceil(self, length: int) -> int:
        """The first edge at or after ``length``."""

    def prefix(self, length: int) -> Self:
        """As it was at ``length``, which is an edge."""

    def compacted(self) -> Self:
        """The same summary, laid out to be read many times."""

    def arrays(self) -> dict[str, Floats]:
        """All that it holds, for a checkpoint. The first array must vary if the output does."""

    def restored(self, length: int, arrays: Mapping[str, Floats]) -> Self:
        """This empty summary, filled from ``arrays()``. Raises ``ValueError`` for a misfit."""


SummaryT = TypeVar("SummaryT", bound=Summary)
