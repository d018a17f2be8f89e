"""Cuts a series into adjacent batches."""

from __future__ import annotations

import numpy as np

from skart_stream._base.arrays import Floats, Positions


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
