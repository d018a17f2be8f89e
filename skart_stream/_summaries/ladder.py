"""The ladder: a summary of a stream, in O(log n) memory, that can be re-batched at any size.

It holds sums of adjacent observations, called cells. With resolution R, the first 2R cells are one
observation wide, and each later doubling of the stream adds R cells of twice the previous width.

Invariants:

- A ladder is immutable. Extending it gives a new one that shares the closed cells.
- Its bits depend on the values and their positions alone, never on how they were cut into chunks.
  A cell is summed in leaves of at most ``LEAF`` values, a leaf only once it is whole, and the
  leaves are combined as a binary tree.
- Every sum it holds is finite.
"""

from __future__ import annotations

import math
from collections.abc import Mapping

import attrs
import numpy as np

from skart_stream._base.arrays import Floats, Positions
from skart_stream._base.errors import InvalidArgumentError
from skart_stream._base.inputs import arguments
from skart_stream._base.inputs.observations import LARGEST, as_array, in_range, require_in_range
from skart_stream._summaries.stream import OutOfRangeError

LEAF = 4096
_BLOCK = 8192  # A block of cells this long is never copied again.
_EMPTY: Floats = np.empty(0)
_DOUBLINGS = 2 << np.arange(52, dtype=np.int64)


@attrs.frozen(eq=False)
class Batches:
    """Adjacent batches that cover ``[start, stop)``. ``mean`` is the total over the count."""

    means: Floats
    mean: float
    start: int
    stop: int


@attrs.frozen(eq=False)
class Ladder:
    """Cell sums of the first ``length`` observations. With no resolution, every cell is one."""

    resolution: int | None
    length: int = 0
    # The closed cells, in a few arrays so that appending does not copy them all.
    blocks: tuple[Floats, ...] = ()
    # The open cell: sums of its finished subtrees, largest first, and its unfinished leaf.
    subtrees: tuple[float, ...] = ()
    leaf: Floats = _EMPTY

    width_of_row = 0
    converted = staticmethod(as_array)
    check = staticmethod(require_in_range)

    @classmethod
    def empty(cls, resolution: int | None, coarsest: int = 4096) -> Ladder:
        """A ladder for a session. Skart has up to 1,302 batches, and each must span two cells."""
        if resolution is None:
            return cls(None)
        cells = arguments.count("resolution", resolution)
        if cells.bit_count() != 1 or cells < coarsest:
            raise InvalidArgumentError(
                f"resolution must be None or a power of two, at least {coarsest} so that a batch "
                f"spans two cells or more, not {resolution!r}."
            )
        return cls(cells)

    @classmethod
    def over(cls, values: Floats) -> Ladder:
        """An exact ladder that reads values already checked, without copying them."""
        return cls(None, len(values), (values,))

    def width(self, position: int) -> int:
        """The width of the cell that holds the observation at ``position``."""
        if self.resolution is None:
            return 1
        return 1 << (position // self.resolution >> 1).bit_length()

    def floor(self, position: int) -> int:
        """The last cell edge at or before ``position``."""
        return position - position % self.width(position)

    def ceil(self, position: int) -> int:
        """The first cell edge at or after ``position``."""
        return position + -position % self.width(position)

    def cells_before(self, position: int) -> int:
        """How many cells are closed in a stream of this length."""
        level = self.width(position).bit_length() - 1
        return level * (self.resolution or 0) + (position >> level)

    @property
    def is_exact(self) -> bool:
        """Whether every cell is still a single observation."""
        return self.cells_before(self.length) == self.length

    def extended(self, values: Floats) -> Ladder:
        """This ladder with ``values`` added. It keeps no reference to their memory.

        Raises ``OutOfRangeError``. Values are checked here because a bad one shows in the sum of
        its leaf, which saves a pass over the data.
        """
        position = self.length - len(self.leaf)
        blocks, subtrees = list(self.blocks), list(self.subtrees)
        pieces = [values]
        if len(self.leaf):
            missing = min(self.width(position), LEAF) - len(self.leaf)
            pieces = [np.concatenate([self.leaf, values[:missing]]), values[missing:]]
        leaf = _EMPTY
        for piece in pieces:
            while len(piece):
                width = self.width(position)
                leaf_width = min(width, LEAF)
                usable = len(piece) - len(piece) % leaf_width
                if self.resolution is not None:
                    usable = min(usable, 2 * self.resolution * width - position)
                if usable == 0:
                    leaf = _checked(piece).copy()
                    break
                sums = _leaf_sums(piece[:usable], leaf_width)
                if width > LEAF:
                    sums = _close_cells(sums, subtrees, position % width // LEAF, width // LEAF)
                _append(blocks, sums)
                piece, position = piece[usable:], position + usable
        length = self.length + len(values)
        return Ladder(self.resolution, length, tuple(blocks), tuple(subtrees), leaf)

    def prefix(self, length: int) -> Ladder:
        """The ladder as it was at ``length``, which must be a cell edge."""
        remaining, blocks = self.cells_before(length), []
        for block in self.blocks:
            if remaining <= 0:
                break
            blocks.append(block[:remaining])
            remaining -= len(block)
        return Ladder(self.resolution, length, tuple(blocks))

    def cells(self) -> Floats:
        """The sums of the closed cells, for reading only."""
        return self.blocks[0] if len(self.blocks) == 1 else np.concatenate([_EMPTY, *self.blocks])

    def cell_widths(self) -> Floats:
        """The width of each closed cell."""
        index = np.arange(self.cells_before(self.length))
        levels = np.maximum(index // self.resolution - 1, 0) if self.resolution else 0 * index
        return np.asarray(2.0**levels)

    def compacted(self) -> Ladder:
        """This ladder in one block, which can be batched many times over with no more copying."""
        return Ladder(self.resolution, self.length, (self.cells(),), self.subtrees, self.leaf)

    def batches(self, start: int, stop: int, count: int) -> Batches:
        """``count`` batches from ``start`` to ``stop``, as nearly equal as the cells allow.

        Their means are for reading only.
        """
        if count == stop - start and self.resolution is None:
            values = self.cells()[start:stop]
            return Batches(values, float(values.sum()) / count, start, stop)
        boundaries = np.arange(count + 1, dtype=np.int64)
        boundaries *= stop - start
        boundaries //= count
        boundaries += start
        sums, edges = self.sums(boundaries)
        start, stop = edges.item(0), edges.item(-1)
        return Batches(
            sums / (edges[1:] - edges[:-1]), float(sums.sum()) / (stop - start), start, stop
        )

    def means(self, boundaries: Positions) -> Floats:
        """The averages between boundaries, each moved to a cell edge as in ``sums``."""
        sums, edges = self.sums(boundaries)
        return sums / (edges[1:] - edges[:-1])

    def sums(self, boundaries: Positions) -> tuple[Floats, Positions]:
        """The sums between boundaries, and the edges used. One between equal edges is meaningless.

        Each boundary moves to the nearest cell edge, except that the last moves up, as a request
        for data does, or to the end of the data if that comes first.
        """
        stop = min(self.ceil(boundaries.item(-1)), self.length)
        if self.resolution is None or stop <= 2 * self.resolution:
            edges = indices = boundaries.copy()
        else:
            levels = _DOUBLINGS.searchsorted(boundaries // self.resolution, "right")
            in_widths = (boundaries + (1 << levels >> 1)) >> levels
            edges, indices = in_widths << levels, levels * self.resolution + in_widths
        edges[-1] = stop
        cells = self.cells()[: self.cells_before(stop)]
        if stop % self.width(stop):
            cells = np.append(cells, math.fsum([*self.subtrees, self.leaf.sum()]))
        return np.add.reduceat(cells, indices[:-1]), edges

    def arrays(self) -> dict[str, Floats]:
        subtrees = np.array(self.subtrees, dtype=np.float64)
        return {"cells": self.cells(), "subtrees": subtrees, "leaf": self.leaf}

    def restored(self, length: int, arrays: Mapping[str, Floats]) -> Ladder:
        subtrees = tuple(arrays["subtrees"].tolist())
        ladder = Ladder(self.resolution, length, (arrays["cells"],), subtrees, arrays["leaf"])
        if not ladder.is_consistent():
            raise ValueError("its sums do not fit the number of observations that it claims")
        return ladder

    def is_consistent(self, largest: float = LARGEST) -> bool:
        """Whether the parts fit the length and are in range, as those from a file might not."""
        width = self.width(self.length)
        leaves, leaf_length = divmod(self.length % width, LEAF)
        sums = np.concatenate([*self.blocks, self.subtrees])
        return (
            sum(map(len, self.blocks)) == self.cells_before(self.length)
            and len(self.subtrees) == leaves.bit_count()
            and len(self.leaf) == leaf_length
            and in_range(self.leaf, largest)
            and in_range(sums, 2 * width * largest)
        )


def _checked(values: Floats) -> Floats:
    if not in_range(values):
        raise OutOfRangeError
    return values


def _leaf_sums(values: Floats, width: int) -> Floats:
    if width == 1:
        return _checked(values).copy()
    with np.errstate(over="ignore", invalid="ignore"):
        sums: Floats = values.reshape(-1, width).sum(axis=1)
    if not in_range(sums):
        _checked(values)
    return sums


def _close_cells(leaf_sums: Floats, subtrees: list[float], filled: int, per_cell: int) -> Floats:
    """Carry leaves into ``subtrees`` as in a binary counter, and return the cells that close.

    ``filled`` leaves of the open cell are there already.
    """
    closed = [_EMPTY]
    while len(leaf_sums):
        # The largest whole subtree that can start here, or as many whole cells as there are.
        size = min(filled & -filled or per_cell, 1 << len(leaf_sums).bit_length() - 1)
        used = len(leaf_sums) // size * size if size == per_cell else size
        sums, leaf_sums = leaf_sums[:used], leaf_sums[used:]
        while len(sums) > used // size:
            sums = sums[::2] + sums[1::2]
        carries, filled = filled // size, (filled + used) % per_cell
        while carries & 1:
            sums, carries = sums + subtrees.pop(), carries >> 1
        if filled:
            subtrees.append(float(sums[0]))
        else:
            closed.append(sums)
    return np.concatenate(closed)


def _append(blocks: list[Floats], cells: Floats) -> None:
    """Add cells, merging short blocks of like size, so that the list stays short."""
    if not len(cells):
        return
    while blocks and len(blocks[-1]) < min(_BLOCK, 2 * len(cells)):
        cells = np.concatenate([blocks.pop(), cells])
    blocks.append(cells)
