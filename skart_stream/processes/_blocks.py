"""Serving a random stream in pieces of any size.

A model generates blocks whose sizes depend on their position alone, and callers get copies of
slices of them. So the values do not depend on how many are asked for at a time, and only one block
is held in memory.
"""

from __future__ import annotations

import abc
from typing import ClassVar, TypeAlias

import numpy as np

from skart_stream._base.arrays import Floats
from skart_stream._base.inputs import arguments

Seed: TypeAlias = int | np.random.SeedSequence | np.random.Generator | None

# Blocks start small, so that a short run is cheap, and stop growing while they fit the CPU cache.
# Changing either size changes every seeded stream.
_FIRST_BLOCK = 2048
_LARGEST_BLOCK = 16384


class BlockSource(abc.ABC):
    """An endless stream of items. ``parameters`` are the model's, for the printed form."""

    # Items run along the last axis of a block; these are the axes before it.
    _item_shape: ClassVar[tuple[int, ...]] = ()

    def __init__(self, rng: Seed, **parameters: object) -> None:
        self._rng = arguments.generator(rng)
        self._parameters = parameters
        self._unserved: Floats = np.empty((*self._item_shape, 0))
        self._block_size = _FIRST_BLOCK
        self._drawn = 0

    def __repr__(self) -> str:
        parameters = ", ".join(f"{name}={value!r}" for name, value in self._parameters.items())
        return f"<{type(self).__name__}({parameters}): {self._drawn:,} drawn>"

    @abc.abstractmethod
    def _next_block(self, size: int) -> Floats:
        """The next items. ``size`` is a guide: any number will do, even none."""

    def _take(self, n: int) -> Floats:
        n = arguments.count("n", n)
        items = np.empty((*self._item_shape, n))
        filled = 0
        while filled < n:
            if not self._unserved.size:
                self._unserved = self._next_block(self._block_size)
                self._block_size = min(2 * self._block_size, _LARGEST_BLOCK)
            count = min(n - filled, self._unserved.shape[-1])
            items[..., filled : filled + count] = self._unserved[..., :count]
            self._unserved = self._unserved[..., count:]
            filled += count
        self._drawn += n
        return items


class Process(BlockSource):
    """A running simulation whose true mean is known. ``process(n)`` gives the next n observations.

    Use `create`, or a subclass such as `AR1`. ``mean`` is the true steady-state mean.
    ``asymptotic_variance`` is the limit of n times the variance of an average of n observations,
    or None if the package has no formula for it. With the same seed, the observations are the same
    however many are drawn at a time:

    >>> from skart_stream.processes import create
    >>> whole, cut = create("ar1", rng=7), create("ar1", rng=7)
    >>> [*whole(5)] == [*cut(2), *cut(3)]
    True
    """

    mean: float
    asymptotic_variance: float | None = None

    def __call__(self, n: int) -> Floats:
        """The next ``n`` observations, as a new array."""
        return self._take(n)
