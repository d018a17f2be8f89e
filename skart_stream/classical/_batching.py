"""Cuts a series into adjacent batches."""

from __future__ import annotations

import attrs
import numpy as np

from skart_stream._base.arrays import Floats, Positions
from skart_stream._base.errors import InvalidArgumentError
from skart_stream._base.inputs import arguments


@attrs.frozen
class Batching:
    """The caller's choice: ``count`` batches, or with a ``size``, as many as will fit."""

    count: int
    size: int | None
    least: int  # The fewest observations that these batches need.

    @classmethod
    def chosen(
        cls, count: int | None, size: int | None, *, default: int, smallest: int = 1
    ) -> Batching:
        if size is None:
            count = arguments.count("batch_count", default if count is None else count, minimum=2)
            return cls(count, None, count * smallest)
        if count is not None:
            raise InvalidArgumentError("Give batch_count or batch_size, not both.")
        size = arguments.count("batch_size", size, minimum=smallest)
        return cls(2, size, 2 * size)

    def edges(self, length: int) -> Positions:
        """Where each batch starts, and where the last one ends."""
        if self.size is None:
            return even_edges(length, self.count)
        return np.arange(0, length + 1, self.size)


def even_edges(length: int, count: int) -> Positions:
    """The edges of batches that use every value, and differ in size by one at most."""
    return np.arange(count + 1) * length // count


def sums(values: Floats, edges: Positions) -> Floats:
    return np.add.reduceat(values[: edges[-1]], edges[:-1])


def averages(values: Floats, count: int) -> Floats:
    """The means of ``count`` even batches, or the values themselves if they are fewer."""
    edges = even_edges(len(values), min(count, len(values)))
    return sums(values, edges) / np.diff(edges)


def scores(centred: Floats, edges: Positions) -> Floats:
    """Each batch's mean times the root of its size, so that unequal batches have equal variance."""
    return sums(centred, edges) / np.sqrt(np.diff(edges))


def running_totals(values: Floats) -> Floats:
    """The sum of the first j values, for each j from 0 to their number."""
    return np.concatenate([[0.0], np.cumsum(values)])
